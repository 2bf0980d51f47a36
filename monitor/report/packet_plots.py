"""A run with traffic: delivery and latency over time, and the channels that each link used."""

import numpy as np
from matplotlib.ticker import PercentFormatter

from monitor.analysis.packet_timeline import PacketPoints, ratio
from monitor.analysis.stretches import Floats, Ints
from monitor.link_figures import MOST_LINKS, nodes_of, worst_links
from monitor.report import drawing
from monitor.report.data import ReportData
from monitor.report.drawing import BLUE, ORANGE, Plot, label
from monitor.report.time_plots import Legend, every, show_events

_PACKETS_A_STEP = 20  # for each link, so that one packet does not decide a step
_FEWEST_STEPS, _MOST_STEPS = 8, 128


def delivery(data: ReportData) -> Plot:
    assert data.packets
    edges, delivered, lost, _ = _steps(data.packets)
    together = ratio(delivered.sum(axis=1), (delivered + lost).sum(axis=1))
    worst = np.fmin.reduce(ratio(delivered, delivered + lost), axis=1, initial=np.nan)
    _, axes = drawing.begin(3.6)
    legend: Legend = [
        (axes.step(edges, _from_0(worst), color=ORANGE)[0], "worst link in each step"),
        (axes.step(edges, _from_0(together), color=BLUE)[0], "all links"),
    ]
    span = max(1 - np.fmin.reduce(worst, initial=1), 0.01)
    axes.set(ylim=(1 - 1.08 * span, 1 + 0.04 * span), ylabel="packets delivered")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend += show_events(axes, data)
    caption = (
        f"Each step is {edges[1]:,} slots, and counts the packets that were delivered or lost in "
        "it. The worst link is picked anew in each step, so that line can lie below what any link "
        "delivered over the whole run."
    )
    return drawing.finish(axes, "delivery", "Packet delivery over time", caption, legend, columns=2)


def latency(data: ReportData) -> Plot:
    assert data.packets
    edges, delivered, _, slots = _steps(data.packets)
    slot_ms = data.summary["slot_length_ms"]
    together = slot_ms * ratio(slots.sum(axis=1), delivered.sum(axis=1))
    slowest = slot_ms * np.fmax.reduce(ratio(slots, delivered), axis=1, initial=np.nan)
    _, axes = drawing.begin(3.6)
    legend: Legend = [
        (axes.step(edges, _from_0(slowest), color=ORANGE)[0], "slowest link in each step"),
        (axes.step(edges, _from_0(together), color=BLUE)[0], "all links"),
    ]
    axes.set(ylim=(0, 1.1 * np.fmax.reduce(slowest, initial=slot_ms)), ylabel="mean latency, ms")
    legend += show_events(axes, data)
    caption = (
        f"The mean latency of the packets that were delivered in each step of {edges[1]:,} slots. "
        f"A slot stands for {slot_ms:g} ms."
    )
    return drawing.finish(axes, "latency", "Latency over time", caption, legend, columns=2)


def channel_use(data: ReportData) -> Plot:
    assert data.packets
    sent, numbers = data.packets.channel_use, data.header.channel_numbers
    names, on_air = data.site_names, nodes_of(data.summary)[: len(data.summary["nodes"])]
    if crowded := len(on_air) > MOST_LINKS:
        worst = [link["site"] for link in worst_links(on_air)]
        sent = np.vstack([sent.sum(axis=0), sent[[names.index(site) for site in worst]]])
        names = ["all links", *worst]
    shares = sent / np.maximum(sent.sum(axis=1, keepdims=True), 1)
    figure, axes = drawing.begin(min(max(3.6, 1.3 + 0.17 * len(sent)), 8))
    top = shares.max() or 1
    image = axes.imshow(shares, "Blues", aspect="auto", interpolation="none", vmin=0, vmax=top)
    meaning, ticks = "share of the link's transmissions", PercentFormatter(1)
    figure.colorbar(image, label=meaning, format=ticks, fraction=0.04, pad=0.02, aspect=40)
    drawing.name_ticks(axes.xaxis, list(map(str, numbers)), 16 if max(numbers) < 100 else 10)
    drawing.name_ticks(axes.yaxis, [label(name) for name in names], 32)
    axes.set(xlabel="channel", ylabel="site")
    caption = (
        "Where each link sent over the whole run, retries and probes included. Links that use the "
        "same channel collide only if they send in the same slot."
    )
    title = f"Which channels {'the worst links' if crowded else 'each link'} used"
    return drawing.finish(axes, "channel-use", title, caption)


def _steps(points: PacketPoints) -> tuple[Ints, Ints, Ints, Ints]:
    """The edges of the steps, and each site's delivered, lost and summed latency in each."""
    ended = int((points.delivered[-1] + points.lost[-1]).sum())
    steps = np.clip(ended // (_PACKETS_A_STEP * len(points.sites)), _FEWEST_STEPS, _MOST_STEPS)
    size = -(-len(points.slots) // int(steps))
    kept = every(size, len(points.slots))
    if len(kept) > 1 and kept[-1] - kept[-2] < size / 2:  # too short to stand alone
        kept = np.delete(kept, -2)
    delivered, lost, slots = (
        np.diff(sums[kept], axis=0, prepend=0)
        for sums in (points.delivered, points.lost, points.latency)
    )
    return np.append(0, points.slots[kept]), delivered, lost, slots


def _from_0(values: Floats) -> Floats:
    return np.append(values[0], values)
