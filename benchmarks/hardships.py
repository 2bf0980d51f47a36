"""Small games, each with one hardship that the tables lack. `benchmarks.mechanisms` plays them."""

from typing import Any

import numpy as np

from benchmarks.games import Game, unaided
from benchmarks.real_links import HOPPING, share_delivered, worst_delivery
from fairband.scenario.loading import Loaded


def means(seed: int, nodes: int, channels: int, least: float = 0.05) -> Any:
    return np.random.default_rng(seed).uniform(least, 0.95, (nodes, channels))


def play(table: Any, seed: int, slots: int, **keys: Any) -> Loaded:
    return unaided({"channel": {"means": table}}, seed, **keys).changed({"slots": slots})


def changing(seed: int, slots: int, tables: dict[int, Any], **keys: Any) -> Loaded:
    """Each table of means holds from its slot on."""
    events = [
        {"slot": slot, "action": "set-means", "means": np.asarray(table).tolist()}
        for slot, table in tables.items()
        if slot
    ]
    return play(tables[0], seed, slots, events=events, **keys)


def equals(seed: int) -> Loaded:
    """Eight nodes start together, and all find the same channels good."""
    return play(means(seed, 1, 8, 0.5).repeat(8, 0), seed, 50_000).changed({"radio": {}})


def outage(seed: int) -> Loaded:
    table = means(seed, 6, 6)
    return changing(seed, 200_000, {0: table, 60_000: 0 * table, 66_000: table})


def worse_for_good(seed: int) -> Loaded:
    table = means(seed, 6, 6, 0.3)
    return changing(seed, 300_000, {0: table, 60_000: table / 3})


def improving(seed: int) -> Loaded:
    """A lone node's worst channel becomes its best."""
    before = np.sort(means(seed, 1, 4)) / 2
    return changing(seed, 10_000_000, {0: before, 100_000: [[0.95, *before[0, 1:]]]})


def bursts(seed: int, duty: float, burst_slots: int, channels: int) -> Loaded:
    oven = {"name": "oven", "channels": [*range(channels)], "duty": duty}
    interferers = [oven | {"burst_slots": burst_slots}]
    return play(means(seed, 6, 8, 0.3), seed, 300_000, channel__interferers=interferers)


def fades_and_churn(seed: int) -> Loaded:
    """In turn, a node of a full band reboots every 50,000 slots."""
    office = unaided("office", seed, channel__coherence_slots=50)
    medium, script = office.stage()
    sites = [medium.site_names[site] for site in script.starters]
    events = [
        {"slot": 50_000 * turn, "action": action, "site": sites[turn % len(sites)]}
        for turn in range(2, 10)
        for action in ("crash", "join")
    ]
    return office.changed({"events": events})


def pair(seed: int) -> Loaded:
    """Two nodes start together, with the same perfect channel and the same second best."""
    return play([[1, 0.5]] * 2, seed, 3000).changed({"radio": {}})


def late_loss(seed: int) -> Loaded:
    """An old network's channels all fail for four seconds."""
    table = means(seed, 4, 4)
    return changing(seed, 300_000, {0: table, 240_000: 0 * table, 240_400: table})


def leaving(seed: int) -> Loaded:
    """Half of the nodes of an old network leave."""
    events = [{"slot": 200_000, "action": "leave", "site": site} for site in range(3)]
    return play(means(seed, 6, 6), seed, 300_000, events=events)


def bursts_and_a_join(seed: int) -> Loaded:
    """A poor node joins one that has long held the only good channel, under short bursts."""
    wifi = [{"name": "wifi", "channels": [0], "duty": 0.3, "burst_slots": 5}]
    keys = {"nodes": 1, "events": [{"slot": 100_000, "action": "join", "site": 1}]}
    return play([[0.95, 0.45], [0.6, 0.25]], seed, 150_000, channel__interferers=wifi, **keys)


def crowded_sensors(seed: int) -> Loaded:
    """Twelve links with a packet a second share four channels."""
    return play(means(seed, 12, 4), seed, 50_000, **HOPPING, traffic={})


def dead_channel(seed: int) -> Loaded:
    """The best channel of a lone link with 30 packets a second dies."""
    before = np.sort(means(seed, 1, 8, 0.5))
    tables = {0: before, 20_000: [[*before[0, :-1], 0]]}
    return changing(seed, 40_000, tables, **HOPPING, traffic={"period_slots": 100 / 30})


def fading_sensor(seed: int) -> Loaded:
    """A lone link with a packet a second has three fair channels, whose fades last."""
    channel = {"model": "survey", "levels": [[4, 3, 2, *[-10] * 5]], "phy": "802.15.4"}
    channel |= {"fading": "rayleigh", "coherence_slots": 50}
    return unaided({"channel": channel}, seed, **HOPPING, traffic={})


def small_queue(seed: int) -> Loaded:
    keys = HOPPING | {"traffic": {"period_slots": 1, "queue": 2}}
    return play(means(seed, 4, 4), seed, 50_000, **keys)


def wide_band(seed: int) -> Loaded:
    return play(means(seed, 3, 256), seed, 300_000, **HOPPING)


def games() -> dict[str, Game]:
    return {
        "Equals": Game(equals, None),
        "Outage": Game(outage, None),
        "Worse for good": Game(worse_for_good, None),
        "Improving": Game(improving, None),
        "Long bursts": Game(lambda seed: bursts(seed, 0.1, 20, 8), None),
        "Short bursts": Game(bursts_and_a_join, None),
        "Pair": Game(pair, None),
        "Late loss": Game(late_loss, None),
        "Leaving": Game(leaving, None),
        "Fades and churn": Game(fades_and_churn, None),
        "Crowded sensors": Game(crowded_sensors, None, worst_delivery),
        "Dead channel": Game(dead_channel, None, worst_delivery),
        "Fading sensor": Game(fading_sensor, None, worst_delivery),
        "Small queue": Game(small_queue, None, worst_delivery),
        "Wide band": Game(wide_band, None, share_delivered),
    }
