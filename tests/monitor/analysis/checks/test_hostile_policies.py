"""Policies that lie, hide and chase bursts, judged again from nothing but the exported slots."""

import csv
import io
import itertools
from collections import Counter, defaultdict
from contextlib import closing

import numpy as np
import pytest

from channel_broker.service.journal import Journal
from fairband.runs.export import export_slots
from fairband.scenario.loading import load
from monitor.analysis.run import Analysis
from tests.support.results import played

HOSTILE = """
from fairband import SILENT, Plan, Policy

class Hostile(Policy):
    \"\"\"Behaves on the channel that its demand names, between spells of mischief.\"\"\"

    def run(self):
        rng, home = self.rng, round(self.demand * 1000) % 10
        wild, labels = rng.choice([0, 0, 0.05, 0.5]), rng.choice(["none", "honest", "any"])
        while True:
            slots = int(rng.choice([3, 40, 400]))
            behaves = rng.random() >= wild
            if labels != "none":
                calm = behaves if labels == "honest" else rng.random() < 0.9
                self.report("exploitation" if calm else "scan")
            other = int(rng.integers(self.channels))
            trick = 0 if behaves else rng.integers(1, 6)
            if trick == 5:
                for _ in range(slots // 10):
                    other = other if (yield Plan(other)).collided else home
            else:
                channels = [home, SILENT, other, [home, other], [home, other]][trick]
                yield Plan(channels, slots, step="collision" if trick == 4 else "slot")
"""
SLOTS, RATE = 5000, 250e3


def scenario(rng):
    slots = sorted(rng.choice(range(1, SLOTS), 4, replace=False).tolist())
    events = [
        {"slot": slots[0], "action": "switch-on", "interferer": "oven"},
        {"slot": slots[1], "action": rng.choice(["leave", "crash"]).item(), "site": 1},
        {"slot": slots[2], "action": "join", "site": 1},
        {"slot": slots[3], "action": "switch-off", "interferer": "oven"},
    ][: rng.integers(5)]
    wifi = {
        "name": "wifi",
        "channels": [0, 3],
        "duty": 0.15,
        "burst_slots": rng.choice([2, 30]).item(),
    }
    return {
        "seed": int(rng.integers(1000)),
        "events": events,
        "crash_notice_slots": 70,
        "channel": {
            "model": "survey",
            "levels": rng.uniform(14, 25, (3, 4)).tolist(),
            "fading": "rayleigh",
            "rates": [[3, RATE / 2], [8, RATE]],
            "interferers": [
                wifi,
                {"name": "oven", "channels": [int(rng.integers(4))], "on": False},
            ],
        },
        "demands": {
            str(site): rng.integers(20, 70).item() / 100 + site / 1000 for site in range(3)
        },
        "checks": {
            "settle_slots": int(rng.choice([0, 130, 700])),
            "window_slots": int(rng.choice([100, 333])),
            "min_delivery": rng.uniform(0.1, 0.7),
            "min_throughput_bps": rng.uniform(0.1, 0.7) * RATE,
            "min_reward": rng.uniform(0.3, 0.8),
            "max_collision_rate": rng.uniform(0, 0.3),
            "max_outage_slots": int(rng.integers(10, 500)),
            "meet_demands": True,
            "min_share": rng.uniform(0.2, 0.8),
            "max_regret": rng.uniform(500, 3500),
        },
    }


def windows(slots, keys, *, any_phase):
    """Each as a list of slots; a slot is a list of rows."""
    settle, size = keys["checks"]["settle_slots"], keys["checks"]["window_slots"]
    for start, end in itertools.pairwise([0, *(event["slot"] for event in keys["events"]), SLOTS]):
        seen = [
            rows
            for rows in slots[start + settle : end]
            if any_phase or all(row["phase"] in ("", "exploitation") for row in rows)
        ]
        full = len(seen) // size * size
        yield from (seen[first : first + size] for first in range(0, full, size))
        if 0 < full < len(seen):
            yield seen[full - size :]


def averages(window, column):
    sums = Counter()
    for row in itertools.chain(*window):
        sums[row["site"]] += float(row[column])
    return {site: total / len(window) for site, total in sums.items()}


def longest_outage(slots):
    running, longest = defaultdict(int), 0
    for rows in slots:
        running = defaultdict(
            int, {row["site"]: running[row["site"]] + 1 for row in rows if not float(row["reward"])}
        )
        longest = max(longest, *running.values(), 0)
    return longest


def best_fixed(slots, keys):
    """γ* in each slot, by trying every assignment."""
    medium, gamma_star = load(keys).stage()[0], np.zeros(SLOTS)
    for start in [0, *(event["slot"] for event in keys["events"])]:
        means = medium.air(start, [int(row["site"]) for row in slots[start]]).means
        orders = itertools.permutations(range(4), len(means))
        gamma_star[start:] = max(means[range(len(means)), order].min() for order in orders)
    return gamma_star


def recount(slots, keys):
    """For each check, its measured value and its judged share."""
    found = {"max_outage_slots": (longest_outage(slots), 1)}
    for name, any_phase, column, value, worst in (
        ("min_delivery", True, "reward", lambda _, drawn: drawn, min),
        ("meet_demands", True, "reward", lambda site, drawn: drawn / keys["demands"][site], min),
        ("min_throughput_bps", False, "reward", lambda _, drawn: drawn * RATE, min),
        ("min_reward", False, "mean", lambda _, mean: mean, min),
        ("max_collision_rate", False, "collided", lambda _, rate: rate, max),
    ):
        judged = list(windows(slots, keys, any_phase=any_phase))
        values = [value(*pair) for window in judged for pair in averages(window, column).items()]
        seen = {rows[0]["slot"] for rows in itertools.chain(*judged)}
        found[name] = (
            worst(values, default=None),
            len(seen) / (SLOTS - keys["checks"]["settle_slots"]),
        )
    gamma_star, worst = best_fixed(slots, keys), [min(float(r["mean"]) for r in s) for s in slots]
    found["max_regret"] = (np.maximum(gamma_star - worst, 0).sum(), 1)
    shares = [
        min(averages(window, "mean").values()) / gamma_star[int(window[0][0]["slot"])]
        for window in windows(slots, keys, any_phase=False)
    ]
    found["min_share"] = (min(shares, default=None), found["min_reward"][1])
    return found


@pytest.mark.parametrize("first", [0, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_exported_slots_contradict_no_pass(tmp_path, first):
    (tmp_path / "hostile.py").write_text(HOSTILE)
    outcomes = Counter()
    for seed in range(first, first + 20):
        keys, folder = scenario(np.random.default_rng(seed)), tmp_path / str(seed)
        summary = played(
            folder, slots=SLOTS, overrides=keys, policy=f"{tmp_path}/hostile.py:Hostile"
        ).summary()
        rows = csv.DictReader(io.StringIO(b"".join(export_slots(folder, 0, None)).decode()))
        slots = [list(group) for _, group in itertools.groupby(rows, lambda row: row["slot"])]
        found = recount(slots, keys)
        for check in summary["checks"]:
            name, (measured, share) = check["name"], found[check["name"]]
            assert check["measured"] == pytest.approx(measured, abs=1e-5), (seed, name)
            assert check["judged_share"] == pytest.approx(share, abs=1e-5), (seed, name)
            if check["status"] == "pass":
                excess = (measured - check["limit"]) * (1 if name.startswith("max_") else -1)
                assert excess <= 1e-9 and share >= 0.5, (seed, name)
            outcomes[name, check["status"]] += 1
        with closing(Journal(folder)) as journal:
            assert Analysis.of(journal.records()).summary() == summary
    assert all(outcomes[name, status] for name in found for status in ("pass", "fail")), outcomes
