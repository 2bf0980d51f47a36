"""Fills the section of a trace from its K7 file."""

import math
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from airlink.errors import InputError
from channel_broker.channels.air import MEAN_DECIMALS, Floats, as_levels
from channel_broker.channels.keys import MOST_DECIBELS, channel_indices
from channel_broker.channels.models.overlap import measured_overlap
from channel_broker.channels.models.radio import over_noise_db
from channel_broker.channels.models.tables import Origin
from channel_broker.channels.models.trace import SNR_KEYS, TraceSection
from channel_broker.channels.physics.rates import db_to_ratio
from fairband.readers.k7 import Trace, read_k7
from fairband.readers.links import Link, TraceLinks, end_of_changes, looks_like_changes
from fairband.readers.models.measured_losses import BY_DELIVERY, CLEARLY_LESS, compare
from fairband.readers.notes import ReadingNote, best_and_worst
from fairband.readers.values import DELIVERED

_PICKED_LINKS = 8
_MOST_NEIGHBOUR_LEVELS = 300_000  # links × links × channels
_SELF_INTERFERENCE_DBM = 0  # a radio cannot receive on the channel on which it sends


def read_trace(
    section: TraceSection, folder: Path, *, way_back: bool
) -> tuple[TraceSection, list[str]]:
    """With `way_back`, the section also gets what the file says of the reverse links."""
    assert section.file
    changes = section.rows == "changes"
    trace = read_k7(
        folder / section.file, encoding=section.encoding, changes=changes, where=section.where
    )
    notes = list(trace.notes)
    if section.rows is None and looks_like_changes(trace):
        notes.append(
            "the trace looks as if it lists only changes, but was read as bursts, so a link "
            'lost each burst for which it has no row. Set channel.rows to "changes" or "bursts"'
        )
    by_delivery = _by_delivery(section, trace, notes)
    channels = section.channels or trace.channels
    channel_indices(channels, trace.channels, "channel.channels")
    heard = TraceLinks(trace, channels, changes=changes)
    if isinstance(section.links, list):
        links = section.links
        for number, link in enumerate(links):
            heard.check(link, f"channel.links[{number}]")
    else:
        links = _pick(
            section, heard.most_selective() if by_delivery else heard.best_measured(), channels
        )
        notes.append(f"picked links {[list(link) for link in links]}; channel.links sets them")
    if not section.replay and section.model_fields_set & {"frame_seconds", "frame_slots"}:
        notes.append("the trace is averaged: frames count only with channel.replay = true")
    frame_seconds = section.frame_seconds if section.replay else None
    keys: dict[str, Any] = {"links": links, "channels": channels, "reward": None}
    if by_delivery:
        delivery = heard.delivery(links, frame_seconds)
        shares = np.maximum(delivery, 0).round(MEAN_DECIMALS)
        keys |= {"reward": "delivery", "delivery": shares.tolist()}
        if (unstated := np.isnan(trace.pdr).sum()) and changes:
            notes.append(f"{unstated:,} rows have no pdr, so they leave the delivery as it was")
        elif unstated:
            notes.append(
                f"{unstated:,} rows have a level and no pdr. Each counts as its link's average "
                'on that channel, or 0 if there is none; channel.reward = "snr" goes by levels'
            )
        if unsent := np.isinf(delivery[0]).sum():
            notes.append(
                f"nothing was sent for {unsent} pairs of link and channel, whose mean is 0"
            )
    elif not trace.bad_pdr and not np.isnan(trace.pdr).all():
        notes += _contradictions(section, heard, links, channels)
    if section.rule == "sinr":
        keys["neighbours_dbm"] = as_levels(_neighbours(heard, links, len(channels)).round(6))
    origin = Origin(picked_links=not isinstance(section.links, list))
    loaded = section.inlined(as_levels(heard.levels(links, frame_seconds).round(6)), origin, **keys)
    back = [(dst, src) for src, dst in links]
    if by_delivery:
        key, table = "back_delivery", heard.delivery(back, frame_seconds).round(MEAN_DECIMALS)
    else:
        key, levels = "back_dbm", heard.levels(back, frame_seconds)
        table = np.nan_to_num(levels, nan=-MOST_DECIBELS, neginf=np.nan).round(6)
    rowless = [not ((trace.src == src) & (trace.dst == dst)).any() for src, dst in back]
    table[:, rowless] = np.nan
    both_ways = loaded.model_copy(update={key: as_levels(table)})
    notes = [*_reading(section, loaded, trace), *notes, *overlap_warnings(loaded)]
    if not way_back:
        return loaded, [*notes, *way_back_warnings(both_ways)]
    if one_way := list(compress(loaded.receivers(), rowless)):
        notes.append(
            f"the trace has no row from the receiver back to the sender of {one_way[0]}"
            f"{' and others' * (len(one_way) > 1)}, so that way is taken to be as good as "
            "the way there. If the sender listened and heard nothing, the figures are too good"
        )
    return both_ways, notes


def way_back_warnings(section: TraceSection) -> list[str]:
    """Warn if the reverse links that the section holds are much worse, and do not count."""
    rate = section.rate(None)
    if section.back_delivery:
        there, returns = np.array(section.delivery), np.array(section.back_delivery, np.float64)
    elif section.back_dbm:
        there, returns = (
            rate.mean(db_to_ratio(over_noise_db(levels, section.noise_floor_dbm)))
            for levels in (section.rssi_dbm, section.back_dbm)
        )
        returns[np.isnan(np.array(section.back_dbm, np.float64))] = np.nan
    else:
        return []
    gaps = np.nan_to_num(there - returns).mean(axis=0)
    if gaps.max() <= CLEARLY_LESS:
        return []
    row, column = np.unravel_index(gaps.argmax(), gaps.shape)
    assert section.channels
    return [
        f"link {list(section.receivers())[row]} has a mean of {there[:, row, column].mean():.2f} "
        f"on channel {section.channels[column]}, but {np.nanmean(returns[:, row, column]):.2f} on "
        "the way back, which its acknowledgements take. That counts only with "
        'radio.ack_loss = "path", under [traffic]'
    ]


def overlap_warnings(section: TraceSection) -> list[str]:
    width = section.bandwidth_mhz if "bandwidth_mhz" in section.model_fields_set else None
    return measured_overlap(section.channels, section.channels, width) if section.channels else []


def _by_delivery(section: TraceSection, trace: Trace, notes: list[str]) -> bool:
    """Whether rewards are measured delivery, and not rates. Assumptions go into `notes`."""
    shaped = not section.model_fields_set.isdisjoint(SNR_KEYS)
    wanted = section.reward == "delivery" or not (section.reward or shaped)
    if wanted and trace.bad_pdr:
        raise InputError(f'{trace.bad_pdr} To go by levels, set channel.reward = "snr".')
    if wanted and not np.isnan(trace.pdr).all():
        return True
    if section.reward == "delivery":
        raise InputError(f'channel.reward: {section.file} has no pdr values; set it to "snr"')
    if wanted:
        notes.append("the trace has no pdr values, so rewards are rates from the SNR")
    if "noise_floor_dbm" not in section.model_fields_set:
        notes.append(
            f"a trace does not record noise, so {section.noise_floor_dbm:g} dBm is assumed; "
            "channel.noise_floor_dbm sets it"
        )
    return False


def _contradictions(
    section: TraceSection, heard: TraceLinks, links: list[Link], channels: list[int]
) -> list[str]:
    """Warn of channels that look good by their levels, but lost their packets."""
    snr_db = heard.levels(links)[0] - section.noise_floor_dbm
    rate = section.rate(None)
    predicted = rate.mean(db_to_ratio(np.nan_to_num(snr_db, nan=-np.inf))) if section.phy else None
    cells = [[(x, math.inf) if x >= 0 else None for x in row] for row in heard.delivery(links)[0]]
    found = compare(snr_db, predicted, cells, [f"{src}-{dst}" for src, dst in links], channels)
    doubt = found.contradiction or found.shortfall
    return [f"the levels were used, but by 'pdr', {doubt}. {BY_DELIVERY}"] if doubt else []


def _reading(section: TraceSection, loaded: TraceSection, trace: Trace) -> list[str]:
    """Return the notes that say how the file was read."""
    floor, changes = f"{section.noise_floor_dbm:g} dBm", section.rows == "changes"
    if loaded.delivery:
        span = "time" if changes else "the bursts sent, where one not heard counts as 0"
        lines, unit = [f"'pdr' was taken for {DELIVERED}, and averaged over {span}"], "%"
        means = np.mean(loaded.delivery, axis=0)
    else:
        lines, unit = [f"'mean_rssi' was taken for each link's own signal, over {floor}"], "dBm"
        frames = np.ma.masked_invalid(np.array(loaded.rssi_dbm, np.float64))
        means = frames.mean(axis=0).filled(np.nan)
    assert loaded.channels
    lines.append(best_and_worst(as_levels(means), list(loaded.receivers()), loaded.channels, unit))
    lines.append("a site is a pair of src and dst")
    if changes:
        end = f"{end_of_changes(trace):,.0f} s"
        lines.append(f"a row holds until the link's next, and the trace ends after {end}")
    if section.rule == "sinr":
        lines.append("mean_rssi between the links' radios decides who can share a channel")
    if section.rule == "sinr" and loaded.delivery:
        lines.append(f"the SNR is only shown, over an assumed {floor}")
    return [ReadingNote(f"{Path(section.file or '').name}: {line}.") for line in lines]


def _pick(section: TraceSection, offered: list[Link], channels: list[int]) -> list[Link]:
    needed = section.links if isinstance(section.links, int) else 1
    if len(offered) < needed:
        raise InputError(
            f"channel.links: wanted {needed}, but picking links that share no radio finds "
            f"{len(offered)} in {section.file}; ask for fewer, or name them as [src, dst] pairs"
        )
    room = _PICKED_LINKS if section.rule == "sinr" else len(channels)
    return offered[: needed if section.links else min(_PICKED_LINKS, room)]


def _neighbours(heard: TraceLinks, links: list[Link], channel_count: int) -> Floats:
    """The RSSI by [sending link, receiving link, channel], averaged over the whole trace."""
    if len(links) ** 2 * channel_count > _MOST_NEIGHBOUR_LEVELS:
        raise InputError(
            f"channel.rule: {len(links)} links × {len(links)} × {channel_count} channels is over "
            f"the limit of {_MOST_NEIGHBOUR_LEVELS:,}; use fewer links or channels"
        )
    paths = [(src, dst) for src, _ in links for _, dst in links]
    levels = heard.levels(paths)[0]
    loudest = np.fmax.reduce(levels, axis=1, keepdims=True)
    levels = np.where(levels == -np.inf, loudest, levels)  # not measured there: assume the worst
    levels[[src == dst for src, dst in paths]] = _SELF_INTERFERENCE_DBM
    return levels.reshape(len(links), len(links), channel_count)
