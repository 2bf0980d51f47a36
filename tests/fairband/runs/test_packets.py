"""The export of transmissions: as arrays, as CSV, and as a capture that tshark reads."""

import csv
import json
import re
import shutil
import subprocess
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
import tomlkit

import fairband
from airlink.errors import InputError
from channel_broker.service.journal import Journal
from fairband.runs.packet_export import export_packets
from fairband.runs.stored import current_records
from fairband.scenario.trials import TRIAL_NAMES
from monitor.analysis.run import Analysis
from tests.support.buildings import hall
from tests.support.waiting import find_tool

RELEASED = Path(__file__).parents[2] / "fixtures"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    scenario = hall(
        slots=6000, events=[{"slot": 2000, "action": a, "site": 2} for a in ("crash", "join")]
    )
    scenario["traffic"]["tries"] = 3
    scenario["channel"]["sites"][1]["name"] = '=a,"b"'
    scenario["traffic"]["alarms"][0]["sites"] = [0, 3]
    out = tmp_path_factory.mktemp("packets") / "run"
    return fairband.run(scenario, policy="give-way", transport="inprocess", out=out)


def has_slots(path):
    with TemporaryDirectory() as folder:
        shutil.copy(path, folder)
        with closing(Journal(Path(folder))) as journal:
            return journal.slots_played()


def rows_of(folder, first=0, end=None, sites=()):
    text = b"".join(export_packets(folder, first, end, sites, pcap=False)).decode()
    return list(csv.DictReader(text.splitlines()))


def test_each_packet_has_its_tries_in_order_and_the_latency_of_the_summary(result):
    sent = result.packets(sites=["0"])
    carried = {name: column[sent["try"] > 0] for name, column in sent.items()}
    for packet in range(carried["packet"].max() + 1):
        tries = carried["try"][carried["packet"] == packet]
        assert tries.tolist() == list(range(1, len(tries) + 1))
    arrived = np.flatnonzero(carried["arrived"])
    firsts = arrived[np.unique(carried["packet"][arrived], return_index=True)[1]]
    packets = result.summary["nodes"][0]["packets"]
    assert (
        len(firsts) == packets["delivered"] and len(arrived) - len(firsts) == packets["duplicates"]
    )
    latencies = carried["slot"][firsts] + 1 - carried["queued_slot"][firsts]
    assert latencies.mean() == pytest.approx(packets["latency_mean_slots"])
    assert carried["alarm"].any() and set(result.packets(sites=["3"])["gateway"]) == {
        "west",
        "east",
    }


def test_the_level_is_that_of_the_link_budget():
    channel = {"model": "geometry", "shadowing_db": 0, "reference_loss_db": 40, "channels": [11]}
    scenario = {"slots": 3, "channel": channel | {"sites": [{"tx": [0, 0], "rx": [10, 0]}]}}
    sent = fairband.run(scenario, policy="tsch", transport="inprocess").packets()
    assert sent["level_dbm"].tolist() == [-70] * 3 and sent["snr_db"].tolist() == [31] * 3
    assert sent["packet"].tolist() == [0, 1, 2] and np.isnan(sent["sinr_db"]).all()


def test_a_trace_that_is_played_by_its_deliveries_has_no_levels():
    channel = {"model": "trace", "file": str(RELEASED / "first-release" / "trace.k7")}
    sent = fairband.run(
        {"slots": 9, "channel": channel}, policy="tsch", transport="inprocess"
    ).packets()
    assert len(sent["slot"]) and np.isnan([sent["level_dbm"], sent["snr_db"]]).all()


def test_the_file_has_the_arrays_and_a_range_has_its_part_of_them(result):
    rows, sent = rows_of(result.folder), result.packets()
    assert list(rows[0]) == list(sent) and len(rows) == len(sent["slot"])
    for name in ("slot", "packet", "try", "channel"):
        assert [int(row[name] or -1) for row in rows] == sent[name].tolist()
    assert [float(row["level_dbm"]) for row in rows] == sent["level_dbm"].tolist()
    assert {row["site"] for row in rows} == {"0", '\'=a,"b"', "2", "3", "4"}
    part = [row for row in rows if 2500 <= int(row["slot"]) < 4001 and row["site"] in "24"]
    assert rows_of(result.folder, 2500, 4001, ["2", "4"]) == part != []


def tshark(path, *words):
    if not (program := find_tool("tshark")):
        pytest.skip("tshark is not installed")
    return subprocess.run(
        [program, "-r", path, *words], capture_output=True, text=True, check=True
    ).stdout


def fields(path, *names):
    said = tshark(path, "-T", "fields", *(word for name in names for word in ("-e", name)))
    return [line.split("\t") for line in said.splitlines()]


def test_tshark_reads_every_transmission_and_its_acknowledgement(result, cli, tmp_path):
    cli("report", result.folder, "--pcap", "all.pcap", "--packets", "all.csv").ends(0)
    assert (
        tshark(tmp_path / "all.pcap", "-Y", "_ws.malformed || _ws.expert.severity >= warning") == ""
    )
    names = "wpan-tap.asn", "wpan-tap.ch_num", "wpan-tap.rss", "wpan.seq_no", "frame.time_epoch"
    frames = fields(
        tmp_path / "all.pcap", "wpan.frame_type", "wpan.src16", "frame.protocols", *names
    )
    data, sent = [one for one in frames if int(one[0], 16) == 1], result.packets()
    links = result.summary["links"]
    assert Counter(int(one[1], 16) for one in data) == {
        n: link["sent_slots"] for n, link in enumerate(links, 1)
    }
    assert len(frames) - len(data) == sent["arrived"].sum() and {one[2] for one in data} == {
        "wpan-tap:data"
    }
    expected = (
        sent["slot"],
        sent["channel"],
        sent["level_dbm"],
        sent["packet"] % 256,
        sent["slot"] / 100,
    )
    assert np.array([one[3:] for one in data], float) == pytest.approx(
        np.column_stack(expected), abs=1e-4
    )
    assert len((tmp_path / "all.csv").read_text().splitlines()) == len(data) + 1


def test_a_table_without_levels_gives_frames_without_them(cli, tmp_path):
    fairband.run(slots=300, transport="inprocess", out=tmp_path / "run")
    cli("report", "run", "--pcap", "some.pcap", "--slots", "1 s:", "--site", "2").ends(0)
    assert tshark(tmp_path / "some.pcap", "-Y", "_ws.malformed") == ""
    frames = fields(tmp_path / "some.pcap", "wpan-tap.rss", "wpan-tap.asn", "wpan.src16")
    assert [one for one in frames if one[2]] == [
        ["", str(slot), "0x0003"] for slot in range(100, 300)
    ]


@pytest.mark.parametrize(
    "journal",
    [*filter(has_slots, sorted(RELEASED.rglob("journal.sqlite")))],
    ids=lambda path: "/".join(path.parts[-3:-1]),
)
def test_the_stored_runs_of_earlier_releases_export(journal, tmp_path):
    shutil.copytree(journal.parent, tmp_path / "run")
    with closing(Journal(tmp_path / "run")) as stored:
        summary = Analysis.of(current_records(stored)).summary()
    assert summary["links"][0]["causes"] is None
    rows = rows_of(tmp_path / "run")
    assert Counter(row["site"] for row in rows) == {
        one["site"]: one["sent_slots"] for one in summary["links"]
    }


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--packets", "a.csv", "--site", "nine"), "there is no site 'nine'"),
        (("--pcap", "a.pcap", "--slots", "0:9999999"), "is not within the run"),
        (("--site", "0"), "--site goes with --packets"),
        (("--packets", "a", "--pcap", "b/../a"), "a file of its own"),
        (("--packets", "a.csv", "--pcap", "-"), "name a file"),
    ],
)
def test_a_wrong_export_is_refused_and_leaves_no_file(result, cli, tmp_path, words, message):
    assert message in cli("report", result.folder, *words).ends(2).err
    assert not list(tmp_path.glob("a*"))


def test_a_wrong_range_of_the_arrays_is_refused(result):
    with pytest.raises(InputError, match=r"packets\(5, 1\) is not within"):
        result.packets(5, 1)


@pytest.mark.slow
def test_a_failed_validation_names_the_cause_and_its_command_exports_the_onset(cli, tmp_path):
    wifi = {"name": "wifi6", "channels": [0], "duty": 0.6, "on": False}
    scenario = {
        "slots": 200_000,
        "channel": {"means": [[1, 1]], "interferers": [wifi]},
        "events": [{"slot": 120_000, "action": "switch-on", "interferer": "wifi6"}],
        "traffic": {"period_slots": 20, "tries": 1},
        "policy": {"name": "tsch", "hopping": [0, 1]},
        "trials": {"need": 0.99, "skip": list(TRIAL_NAMES[1:])},
    }
    (tmp_path / "dock.toml").write_text(tomlkit.dumps(scenario))
    said = cli("validate", "dock.toml", "--seeds", 3, "--out", "v").ends(1).out
    assert re.search(r"link 0 lost \d\d(\.\d)?%.*, all to wifi6", " ".join(said.split()))
    command = json.loads((tmp_path / "v" / "validate.json").read_text())["policies"]["tsch"][
        "export"
    ]
    assert command in said and "--pcap" in (tmp_path / "v" / "report.html").read_text()
    for part in command.split("; "):
        cli(*part.split()[1:]).ends(0)
    [file] = tmp_path.glob("*.csv")
    lost = [
        int(row["slot"])
        for row in csv.DictReader(file.read_text().splitlines())
        if row["lost"] == "1"
    ]
    assert 120_000 <= lost[0] < 120_400 and lost[-1] < 121_000
