"""Packets and batteries on the console, in the CSV files and in sweeps."""

import re
from html import escape

import numpy as np
import pytest
from scipy import stats

import fairband
from airlink.wording import percent
from fairband.cli.display import show_summary
from tests.support.results import played, read_csv
from tests.support.traffic import NO_MEANING_WITH_TRAFFIC, queues


@pytest.mark.slow
def test_the_console_gives_each_links_packets(cli, tmp_path):
    options = ("--transport", "inprocess", "--out", "run")
    shown = cli("run", queues(tmp_path), *options, env={"COLUMNS": "120"}).ends(0).out
    (gone,) = cli("report", "run", "--json").ends(0).json["departed"]
    packets = gone["packets"]
    row = next(line for line in shown.splitlines() if line.startswith("1 (left)"))
    losses = [packets[f"lost_{how}"] for how in ("to_full_queue", "after_tries", "on_leaving")]
    assert all(losses)
    assert row.split()[2:6] == [
        percent(packets["delivery"]),
        *(f"{count:,}" for count in losses),
    ]
    assert f"{10 * packets['latency_p99_slots']:,} ms on the slowest link, at site 1" in shown
    assert not NO_MEANING_WITH_TRAFFIC.search(shown)


def test_a_crowd_is_shown_by_its_gateways_and_its_worst_links(tmp_path, capsys):
    gateways = [{"name": "[b]<i>", "position": [5, 20]}, {"name": "east", "position": [35, 20]}]
    keys = {"nodes": 200, "gateways": gateways, "radio.ack_loss": 0.3, "traffic.tries": 2}
    options = {"policy": "csma", "slots": 3000, "transport": "inprocess", "out": tmp_path / "run"}
    summary = fairband.run("star", overrides=keys, **options).summary
    show_summary(summary, None, "")
    shown, page = capsys.readouterr().out, (tmp_path / "run" / "report.html").read_text()
    rows = [line.split() for line in shown.splitlines() if re.match(r"\d+ +(east|\[b)", line)]
    assert len(rows) == 20 and page.count("<tr><td>") < 30
    assert rows[0][2] == percent(summary["delivered"]["worst"])
    for one in summary["gateways"]:
        counts = [f"{one['load']:.1%}", *(f"{one[k]:,}" for k in ("offered", "received"))]
        row = next(line for line in shown.splitlines() if line.startswith(one["name"]))
        assert row.split()[-4:] == [*counts, str(one["duplicates"])]
        assert f"<td>{escape(one['name'])}</td><td>{counts[0]}</td>" in page
    assert all("the 20 worst of 200 links" in text for text in (shown, page))


def test_a_sweep_gives_the_highest_load_of_a_gateway(tmp_path):
    keys = {"nodes": 4, "traffic": {"period_slots": 20, "pattern": "periodic"}}
    options = {"slots": 400, "jobs": 1, "out": tmp_path / "sweep"}
    summary = fairband.sweep("star", seeds=1, policies=["tsch"], overrides=keys, **options)
    assert summary["policies"]["tsch"]["gateway_load_mean"] == pytest.approx(0.2)
    assert read_csv(tmp_path / "sweep" / "runs.csv")[0]["gateway_load"] == "0.2"


def test_a_link_that_always_sends_shows_its_battery_life(cli):
    options = ("--slots", 100, "--transport", "inprocess", "--policy", "random")
    shown = cli("run", "paper-u1", *options, env={"COLUMNS": "120"}).ends(0).out
    assert "battery days" in shown and " 21.5 " in shown


def test_the_course_of_a_run_adds_up_to_its_summary(tmp_path):
    result = fairband.run(queues(tmp_path), transport="inprocess", out=tmp_path / "run")
    links = [node["packets"] for node in result.summary["nodes"] + result.summary["departed"]]
    last = read_csv(tmp_path / "run" / "packets.csv")[-1]
    for key in ("delivered", "lost"):
        assert int(last[key]) == sum(link[key] for link in links)
    assert float(last["worst_delivery"]) == result.summary["delivered"]["worst"]
    assert not result.regret_curve and not (tmp_path / "run" / "regret.csv").exists()


@pytest.mark.parametrize("slots", [1, 2048, 2049, 4099])
def test_a_point_of_the_timeline_is_the_run_up_to_it(tmp_path, slots):
    whole = played(tmp_path / "whole", "sensors", slots, policy="random")
    points = whole.packets.points()
    assert points.slots.tolist() == whole.timeline.points().slots.tolist()
    middle = len(points.slots) // 2
    part = played(tmp_path / "part", "sensors", int(points.slots[middle]), policy="random")
    nodes = part.summary()["nodes"]
    assert points.delivered[middle].tolist() == [node["packets"]["delivered"] for node in nodes]
    assert points.sent[middle].sum() == sum(node["sent_slots"] for node in nodes)
    assert np.array_equal(points.channel_use.sum(axis=0), points.sent[-1])
    assert whole.progress == f"worst link delivered {percent(whole.worst_delivered)}"


def test_inspect_takes_more_links_than_channels_as_ordinary(cli):
    shown = cli("inspect", "sensors").ends(0).out
    assert "expected delivery of 20 sites on 16 channels" in shown
    assert "γ*" not in shown and "warning" not in shown


@pytest.mark.slow
def test_a_sweep_compares_by_delivery(cli, tmp_path):
    options = ("--seeds", 3, "--jobs", 1, "--vary", "traffic.tries=1,8", "--out", "sweep")
    shown = cli("sweep", queues(tmp_path), *options).ends(0).out
    assert "percentage points more" in shown and not NO_MEANING_WITH_TRAFFIC.search(shown)
    summary = cli("report", "sweep", "--json").ends(0).json
    few, many = summary["policies"].values()
    assert summary["comparisons"][0]["regret_difference"] is None
    assert few["regret_mean"] is few["optimal_runs"] is None
    assert few["sites"]["2"]["delivered_mean"] < many["sites"]["2"]["delivered_mean"]
    assert few["sites"]["0"]["tries_per_packet_mean"] == few["sites"]["0"]["delivered_mean"] == 1
    runs = read_csv(tmp_path / "sweep" / "runs.csv")[3:]
    for key in ("latency_mean_ms", "latency_p99_ms", "tries_per_packet", "battery_days"):
        expected = stats.ttest_1samp([float(run[key]) for run in runs], 0).confidence_interval()
        assert many[f"{key}_interval"] == pytest.approx(expected)
    assert many["worst_seed"] == int(min(runs, key=lambda r: float(r["delivered_worst"]))["seed"])
    assert not (tmp_path / "sweep" / "regret.csv").exists()


def test_a_sweep_too_short_for_any_packet_says_nothing_of_them(cli):
    options = ("--seeds", 2, "--jobs", 1, "--slots", 1, "--set", "traffic.period_slots=1000000")
    assert "%\n" not in cli("sweep", "paper-u1", "--policy", "random", *options).ends(0).out


def test_a_sweep_without_traffic_gives_battery_life():
    summary = fairband.sweep("paper-u1", seeds=2, slots=100, policies=["random"], jobs=1)
    entry = summary["policies"]["random"]
    assert entry["battery_days_mean"] == pytest.approx(21.6, abs=0.05)
    assert entry["sites"]["0"]["battery_days_mean"] == pytest.approx(21.6, abs=0.05)
    assert entry["latency_p99_ms_mean"] is None


@pytest.mark.parametrize("traffic", [None, {}])
@pytest.mark.parametrize("sleep_ua", [0, 5])
def test_screens_say_radio_only_unless_sleep_is_given(
    traffic, sleep_ua, capsys, monkeypatch, tmp_path
):
    monkeypatch.setattr("monitor.report.run._painters", lambda _: [])  # plots take seconds
    scenario = {"slots": 500, "channel": {"means": [[1]]}, "traffic": traffic}
    scenario["battery"] = {"sleep_ua": sleep_ua}
    result = fairband.run(scenario, policy="tsch", transport="inprocess", out=tmp_path / "run")
    show_summary(result.summary, None, "")
    page = (result.folder / "report.html").read_text()
    assert ("(radio only)" in " ".join(capsys.readouterr().out.split())) == (not sleep_ua)
    assert ("battery, days (radio only)" in page) == ("radio only" in page) == (not sleep_ua)
    drain = f"{result.summary['links'][0]['receiver_ua']:,.0f}"
    assert (f"draws {drain} µA" if traffic is None else f"<td>{drain}</td>") in page
