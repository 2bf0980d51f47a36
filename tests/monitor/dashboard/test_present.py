"""The page and the report lead with the network as it is now."""

import pytest

from airlink.records import Change
from fairband.cli.display import show_summary
from fairband.runs.running import Run, Setup
from fairband.scenario.loading import load
from monitor.analysis.period import in_words
from monitor.analysis.present import PresentDelivery, Tally
from monitor.core import MonitorCore
from monitor.dashboard.lately import Lately
from monitor.dashboard.snapshot import Snapshot
from monitor.dashboard.updates import PageUpdates
from monitor.report.data import ReportData
from monitor.report.rounds import Rounds
from monitor.report.sentences import story
from monitor.report.time_plots import change_labels
from tests.support.bench import Bench
from tests.support.results import write_scenario
from tests.support.scaled import SCALED


@pytest.fixture
def scaled(tmp_path):
    scenario = write_scenario(tmp_path, SCALED)
    return Run(load(scenario, slots=9000), Setup("inprocess")).play(None)


def test_the_report_leads_with_the_nodes_that_stayed(scaled):
    data = ReportData.of(scaled)
    present, whole_run, *_ = story(data, Rounds((), 9000))
    assert present.startswith("Since the last change, at slot 6,000, the worst link on air")
    assert present.endswith("delivered 1.0000, at site 0.")
    assert "at site 3, whose node has left, delivered 0.0000" in whole_run
    assert data.summary["delivered"]["worst"] == 0


def test_the_terminal_says_that_the_worst_link_has_left(scaled, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    show_summary(scaled.summary(), None, "")
    assert "0.0000 delivered over time, at site 3, whose node has left" in capsys.readouterr().out


def test_changes_that_share_a_label_are_named_by_where_they_led(scaled):
    labels = change_labels(scaled.summary()["periods"][1:], 9000)
    assert labels == [(3000, "join: 8 nodes"), (6000, "leave: 3 nodes")]


def test_a_link_whose_packets_only_pile_up_has_delivered_nothing():
    assert PresentDelivery(Tally(40, 40), Tally(40, 40), overdue=5).in_period == 0


def test_a_change_shows_before_any_slot_has_followed_it():
    bench, core, updates = Bench(nodes=2), MonitorCore("test"), PageUpdates()
    lately = Lately(core)

    def update():
        for record in bench.records[core.taken :]:
            core.take(record)
        return updates.next(Snapshot.of(lately))

    bench.join("a", "b")
    bench.plan("a", [0], 50)
    bench.plan("b", [2], 50)
    before = update()
    assert [(n["last_channel"], n["fairest"]) for n in before["nodes"]] == [(0, 1), (2, 0)]
    assert before["channel_use"]["main_senders"] == ["0", None, "1"]
    assert "means" not in update()

    bench.join("c")
    bench.wait(10)
    after = update()
    assert (after["slots"], after["period_start"]) == (50, 50)
    assert [node.get("in_period", "new") for node in after["nodes"]] == [None, None, "new"]
    assert (before["gamma_star"], after["gamma_star"]) == (0.5, 0.4)
    assert len(after["means"]) == 3


def test_a_log_line_names_the_site_before_the_node():
    assert in_words(Change("join", "3", "9f2c41")) == "site 3 joined (node 9f2c41)"
    assert in_words(Change("crash", "3", "9f2c41", operator=True)).startswith("site 3 rebooted")
