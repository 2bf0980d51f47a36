import ctypes
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

import fairband
from channel_broker.service.journal import FILE_NAME
from fairband.cli import app
from tests.support.results import FLAKY_POLICY, contents, played


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)])


def test_everything_is_made_again_from_the_journal_alone(tmp_path):
    run, copy, xml = tmp_path / "run", tmp_path / "copy", tmp_path / "ci" / "checks.xml"
    overrides = {"checks.max_regret": 10}
    first = fairband.run(slots=5000, overrides=overrides, transport="inprocess", out=run)
    copy.mkdir()
    shutil.copy(run / FILE_NAME, copy)

    again = report(copy, "--json", "--junit", xml)

    assert (again.exit_code, json.loads(again.stdout)) == (1, first.summary)
    assert contents(copy) == contents(run)
    assert (copy / "plots" / "regret.png").read_bytes().startswith(b"\x89PNG")
    assert len(list((copy / "plots").glob("*.svg"))) == 5
    assert ElementTree.parse(xml).getroot().get("failures") == "1"


def test_an_unfinished_run_gets_a_report_and_no_pass(tmp_path):
    played(tmp_path, overrides={"checks.max_regret": 1e9})
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db, db:
        db.execute("DELETE FROM records WHERE seq > 6")

    assert isinstance(report(tmp_path).exception, fairband.RunError)

    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["verdict"]) == ("unfinished", "inconclusive")
    assert "<h1>Did not finish" in (tmp_path / "report.html").read_text()
    lines = report(tmp_path, "--slots", ":", "--csv", "-").stdout.splitlines()
    assert 0 < summary["slots"] < 2000 and len(lines) == 1 + 4 * summary["slots"]


def test_a_sweep_in_which_every_run_stopped_is_reported_again(tmp_path):
    (tmp_path / "flaky.py").write_text(FLAKY_POLICY)
    out, name = tmp_path / "out", f"{tmp_path}/flaky.py:Flaky"
    options = {"policies": [name], "overrides": {"policy.risk": 1}, "jobs": 1}
    summary = fairband.sweep("paper-u1", seeds=2, out=out, **options)
    before = contents(out)
    (out / "report.html").unlink()

    again = report(out, "--junit", tmp_path / "checks.xml")

    assert summary["policies"][name]["regret_mean"] is None
    assert str(again.exception) == "2 of 2 runs stopped before their end"
    assert "boom" in again.stderr and "the worst run: fairband run" in again.stdout
    assert contents(out) == before
    assert ElementTree.parse(tmp_path / "checks.xml").getroot().get("errors") == "1"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--slots", "0:5"], "go together"),
        (["--slots", "5", "--csv", "-"], "FIRST:END"),
        (["--slots", "-1:2.5", "--csv", "-"], "FIRST:END"),
        (["--slots", "0:5", "--csv", "-", "--json"], "only exports"),
        (["--slots", "0:5", "--csv", "."], "never overwritten"),
        ([], "not a run folder"),
    ],
)
def test_bad_options_are_explained(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    error = report(".", *arguments).exception
    assert isinstance(error, fairband.InputError) and message in str(error)
    assert not contents(tmp_path)


def test_nothing_is_drawn_or_imported_for_it_until_a_report_is():
    script = (
        "import sys, fairband, fairband.cli\n"
        "fairband.run(slots=10, transport='inprocess')\n"
        "fairband.sweep('paper-u1', seeds=1, slots=10)\n"
        "assert not {'matplotlib', 'jinja2', 'distributed'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_a_read_only_folder_still_gives_its_json(cli, tmp_path):
    def without_roots_privilege():
        for capability in (1, 2):  # to override the permissions of files
            ctypes.CDLL(None).prctl(24, capability)  # PR_CAPBSET_DROP

    summary = played(tmp_path / "run").summary()
    fairband.sweep("paper-u1", seeds=1, slots=100, out=tmp_path / "sweep")
    for name in ("run", "sweep"):
        before = contents(tmp_path / name)
        for path in (tmp_path / name, *(tmp_path / name).rglob("*")):
            path.chmod(0o555)
        report = cli("report", name, "--json", preexec_fn=without_roots_privilege).ends(0)
        assert report.json["name"] == summary["name"]
        assert "read-only" in report.err
        assert contents(tmp_path / name) == before
