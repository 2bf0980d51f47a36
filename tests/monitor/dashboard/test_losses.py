"""Which of a link's causes count as those of lately, and when the main one is named."""

from itertools import count

import pytest

from airlink.plan import SILENT
from airlink.records import Block
from monitor.core import MonitorCore
from monitor.dashboard.lately import Lately
from monitor.dashboard.snapshot import Snapshot
from monitor.dashboard.updates import PageUpdates
from tests.support.bench import Bench


@pytest.fixture
def play():
    """Two nodes play 1,000 slots on these channels, which takes a second. Returns the update."""
    bench, core, seconds = Bench(nodes=2), MonitorCore("test"), count(1)
    lately = Lately(core)
    bench.join("a", "b")

    def play(first, second):
        bench.plan("a", [first], 1000)
        bench.plan("b", [second], 1000)
        now = next(seconds)
        for record in bench.records[core.taken :]:
            if isinstance(record, Block):
                record.seconds = now
            core.take(record)
        return PageUpdates().next(Snapshot.of(lately))

    return play


def test_collisions_are_named_while_they_last_and_then_forgotten(play):
    update = play(0, 0)
    assert "; it owes its losses all to collisions with 1." in update["judgement"]["text"]
    assert update["links"][0]["why"]["lately"] == ["1,000 failed tries: 100% to collisions with 1"]
    for _ in range(12):
        update = play(0, 2)
    why = update["links"][0]["why"]
    assert "collisions" not in update["judgement"]["text"] + why["lately"][0]
    assert "collisions with 1" in why["whole_run"][0]


def test_a_few_failed_tries_are_not_blamed_for_a_long_silence(play):
    play(0, 0)
    for _ in range(3):
        update = play(SILENT, SILENT)
    assert update["judgement"]["grade"] == "poor"
    assert "collisions" in update["links"][0]["why"]["lately"][0]
    assert "owes" not in update["judgement"]["text"]
