"""Blocks that list only the cells that change."""

from contextlib import closing
from dataclasses import asdict

import numpy as np
import pytest

from airlink.errors import InputError
from airlink.limits import MAX_MESSAGE_BYTES
from airlink.plan import SILENT, Plan
from airlink.records import Block, Conditions, as_sent
from channel_broker.game.redraw import Redraw
from channel_broker.game.scene import Scene
from channel_broker.service.journal import JournalWriter
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load
from monitor.analysis.run import Analysis
from radio_node.policy import Policy
from tests.support.channels import CASES

RADIOS = {
    "always sending": {"radio": {"drift_ppm": 2000}},
    "traffic": {
        "traffic": {"period_slots": 9},
        "radio": {"feedback": "ack", "receiver": "hopping"},
    },
}


class Restless(Policy):
    """Holds, hops, probes, listens and keeps silent, each for a while."""

    def run(self):
        while True:
            entries = self.rng.integers(SILENT, self.channels, self.rng.choice([1, 1, 3]))
            mode = self.rng.choice(["send", "send", "probe", "listen"])
            slots = int(self.rng.integers(1, 60))
            yield Plan(entries, slots, listen=bool(mode == "listen"), probe=bool(mode == "probe"))


class Sits(Policy):
    def run(self):
        yield Plan(int(self.rng.integers(self.channels)), 10**9)


def records_of(scenario, policy):
    records = []
    DirectRun(load(scenario, policy=policy), on_record=records.append).play()
    return records


def blocks_in(records):
    return [record for record in records if isinstance(record, Block)]


@pytest.mark.parametrize("radios", RADIOS)
@pytest.mark.parametrize("case", ["matrix", "sinr, troubled", "neighbours", "shared packets"])
def test_filled_blocks_give_the_monitor_the_same_summary_and_timeline(case, radios):
    site = "2-3" if case == "neighbours" else "1"
    events = [
        {"slot": 900, "action": "leave", "site": site},
        {"slot": 1300, "action": "join", "site": site},
    ]
    checks = {"settle_slots": 100, "window_slots": 200, "max_collision_rate": 0.1}
    if radios != "traffic":
        checks |= {"min_delivery": 0.1, "max_outage_slots": 50, "max_regret": 100}
    scenario = {"slots": 3001, "nodes": 3, "channel": CASES[case], "events": events}
    scenario |= {"checks": checks, "demands": {site: 0.5} if radios != "traffic" else {}}
    records = records_of(scenario | RADIOS[radios], Restless)
    sent = [as_sent(record) for record in records]
    listed, all_cells = (sum(len(b.channels) for b in blocks_in(one)) for one in (records, sent))
    assert listed < all_cells
    assert any(block.unheard for block in blocks_in(records)) == (radios == "traffic")

    sparse, filled = Analysis.of(records), Analysis.of(sent)
    assert sparse.summary() == filled.summary()
    np.testing.assert_equal(asdict(sparse.timeline.points()), asdict(filled.timeline.points()))
    if radios == "traffic":
        np.testing.assert_equal(asdict(sparse.packets.points()), asdict(filled.packets.points()))


@pytest.mark.parametrize("rule", ["collision", "sinr"])
@pytest.mark.parametrize(("links", "period"), [(20, 400), (80, 1600), (80, 400)])
def test_the_cells_of_quiet_links_grow_with_their_transmissions(rule, links, period):
    scenario = {"slots": 20_000, "nodes": links, "traffic": {"period_slots": period}}
    records = records_of(scenario | {"channel": {"model": "geometry", "rule": rule}}, Sits)
    blocks = blocks_in(records)
    sent = sum(node["sent_slots"] for node in Analysis.of(records).summary()["nodes"])
    cells = sum(len(block.channels) for block in blocks)
    assert sent > 900
    # A transmission begins and ends, and a block's first stretch lists every link.
    assert cells <= 2 * sent + links * len(blocks)
    assert cells < links * sum(len(block.lengths) for block in blocks) / 10


def test_the_wordiest_blocks_fit_a_message_and_a_journal(tmp_path):
    class Probes(Policy):
        def run(self):
            yield Plan(self.rng.integers(100, 256, 4096), 10**6, probe=True)

    band = {"frequencies_mhz": [2400 + 5 * n for n in range(256)], "bandwidth_mhz": 2}
    scenario = {
        "nodes": 1,
        "slots": 40_000,
        "channel": {"model": "geometry", "plan": "custom", "rule": "sinr", **band},
        "radio": {"receiver": "hopping"},
        "traffic": {"period_slots": 5, "queue": 1000},
        "demands": {"0": 0.3},
        "checks": {"max_outage_slots": 5, "min_delivery": 0.1, "window_slots": 100},
    }
    with closing(JournalWriter(tmp_path)) as journal:
        summary = DirectRun(load(scenario, policy=Probes), journal=journal).play().summary()
        assert max(map(len, journal.payloads())) < MAX_MESSAGE_BYTES / 2
        assert Analysis.of(journal.records()).summary() == summary


@pytest.mark.parametrize(
    ("kind", "key", "damaged"),
    [
        (Conditions, "means", lambda means: means[:1]),
        (Block, "channels", lambda channels: [4, *channels[1:]]),
        (Block, "channels", lambda channels: channels[1:]),
        (Block, "cells", lambda cells: [*cells[:-1], 10**9]),
        (Block, "cells", lambda cells: cells[::-1]),
        (Block, "unheard", lambda _: [10**9]),
    ],
)
def test_a_damaged_record_never_reaches_the_compiled_code(kind, key, damaged):
    records = []
    DirectRun(load("paper-u1", slots=50, policy="random"), on_record=records.append).play()
    record = next(one for one in records if isinstance(one, kind))
    setattr(record, key, damaged(getattr(record, key)))
    with pytest.raises(InputError, match="the journal is damaged"):
        Analysis.of(records)


def test_a_channel_that_does_not_exist_is_not_drawn_again():
    redraw = Redraw(Scene(load("paper-u1").stage()[0], 0, [0, 1], {}))
    with pytest.raises(InputError, match="the journal is damaged"):
        redraw.play(0, np.array([[0, 4]]))
