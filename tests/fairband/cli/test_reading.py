"""How a file was read, and the doubts about it, stand next to every verdict."""

import json
import sqlite3
from contextlib import closing

import pytest

import fairband
from fairband.cli.display import show_summary
from fairband.sweeps.grid import lay_out
from fairband.sweeps.request import Request
from fairband.sweeps.results import summarise, write_results
from fairband.sweeps.store import SweepStore
from monitor.reading import reading_of
from tests.support.waiting import need_tool

HOW, DOUBT = "How plant.csv was read: the values were", "only some values end in %"


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "plant.csv").write_text("site,11,15,<b>\ndoor,90%,0.6,x\ndock,0.3,0.9,y\n")
    return tmp_path / "plant.csv"


def assert_repeated(summary, plant, folder):
    facts = fairband.inspect(plant)
    assert summary["reading"] == facts["reading"] != []
    assert summary["reading_doubts"] == facts["warnings"] == summary["warnings"][:1]
    page = (folder / "report.html").read_text()
    section = page.partition('<section id="reading"')[2].partition("</section>")[0]
    assert HOW in section and "&lt;b&gt;" in section
    assert page.count(DOUBT) == 1


def test_a_run_over_mqtt(plant, tmp_path, capsys):
    need_tool("mosquitto")
    summary = fairband.run(plant, slots=100, policy="random", out=tmp_path / "run").summary
    assert_repeated(summary, plant, tmp_path / "run")
    show_summary(summary, None, "")
    out = " ".join(capsys.readouterr().out.split())
    assert HOW in out and out.count(DOUBT) == out.count("left out: '<b>' (column 4)") == 1


def test_a_validation(plant, tmp_path, cli):
    flags = "--policy", "random", "--slots", "600", "--seeds", "2", "--jobs", "1", "--out", "v"
    out = " ".join(cli("validate", str(plant), *flags, "--junit", "v.xml").ends(1).out.split())
    assert DOUBT in (tmp_path / "v.xml").read_text()
    assert out.index(HOW) < out.index(DOUBT) < out.index("The protocol:")
    assert out.count(DOUBT) == 1
    summary = json.loads((tmp_path / "v" / "validate.json").read_text())
    assert_repeated(summary, plant, tmp_path / "v")


def test_a_sweep_that_stored_no_reading_gains_it_when_resumed(plant, tmp_path):
    wanted = lay_out(Request(str(plant), seeds=1, slots=100))
    SweepStore(tmp_path / "s", *wanted).close()
    with closing(sqlite3.connect(tmp_path / "s" / "sweep.sqlite")) as db, db:
        db.execute(
            "UPDATE outline SET body = json_set(json_remove(body, '$.reading', "
            """'$.reading_doubts'), '$.notes', json('["other words"]'))"""
        )
    with closing(SweepStore(tmp_path / "s")) as store:
        assert summarise(store)["reading"] == []
    SweepStore(tmp_path / "s", *wanted).close()
    with closing(SweepStore(tmp_path / "s")) as store:
        assert_repeated(write_results(store), plant, tmp_path / "s")


def test_the_console_cuts_a_long_reading_between_clauses():
    summary = {"reading": ["a.csv: one.", "a.csv: two.", "a.csv: three.", "b.csv: four."]}
    summary |= {"reading_doubts": [], "warnings": []}
    assert reading_of(summary, 5).sentences == [
        "How a.csv was read: one; two. report.html has the rest.",
        "How b.csv was read: four.",
    ]
