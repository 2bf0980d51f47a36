"""Nodes that share state in one process, and folders that are used again after an edit."""

import sqlite3
from contextlib import closing

import pytest

import fairband
from fairband.validation.trials import TRIALS

POLICIES = """\
import random, time
import numpy as np
import board
from fairband import Plan, Policy

class SeedsNumpy(Policy):
    def run(self):
        np.random.seed(7)
        yield Plan(0)
        while True:
            yield Plan(int(np.random.randint(self.channels)), 10**6, stop_on_collision=True)

class TakesATicket(Policy):
    def run(self):
        channel = next(board.tickets) % self.channels
        while True:
            yield Plan(channel, 1000)

class AsksOnlyWithoutAFlag(Policy):
    def run(self):
        while True:
            heard = yield Plan(self.rng.integers(self.channels), 500, stop_on_collision=True)
            while heard.reward and not heard.reward % 1:
                yield Plan(next(board.tickets) % self.channels, 500)

class SharesOnlyLate(Policy):
    def run(self):
        channel = int(self.rng.integers(self.channels))
        for _ in range(9000):
            yield Plan(channel)
        while True:
            yield Plan(next(board.tickets) % self.channels, 100)

class Unseeded(Policy):
    def run(self):
        while True:
            yield Plan(random.randrange(self.channels), 50, stop_on_collision=True)

class Sound(Policy):
    def run(self):
        while True:
            if (yield Plan(self.rng.integers(self.channels), board.HOLD)).slots < 0:
                from extras import seldom
            open("weights.txt").close()
"""
SKIP = [name for name in TRIALS if name not in ("as-written", "ack-only", "all")]


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    (tmp_path / "extras").mkdir()
    files = {
        "mine.py": POLICIES,
        "board.py": "import itertools\ntickets = itertools.count()\nHOLD = 100\n",
        "extras/__init__.py": "",
        "extras/seldom.py": "",
        "weights.txt": "1",
        "site.toml": f"slots = 3000\n[channel]\nmeans = {[[0.9] * 4] * 2}\n[trials]\nskip = {SKIP}",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return "site.toml"


@pytest.mark.parametrize(
    "name", ["TakesATicket", *slow("SeedsNumpy", "AsksOnlyWithoutAFlag", "SharesOnlyLate")]
)
@pytest.mark.slow
def test_nodes_that_share_state_get_no_pass(site, cli, name):
    words = "validate", site, "--policy", f"mine.py:{name}", "--seeds", 1, "--slots", 10_000
    result = cli(*words, "--json").ends(1).json
    entry = result["policies"][f"mine.py:{name}"]
    assert (result["deploy"], entry["isolation"]["kind"]) == (False, "shared")
    assert "its nodes share state" in entry["answer"][0]
    assert "pass" not in {trial["status"] for trial in entry["trials"].values()}


@pytest.mark.slow
def test_runs_that_do_not_repeat_get_no_pass_either(site, cli):
    shown = cli("validate", site, "--policy", "mine.py:Unseeded", "--seeds", 3).ends(1).out
    assert "runs do not repeat" in shown
    assert "self.rng" in shown


@pytest.mark.slow
def test_a_sweep_warns_of_them_and_of_no_other(site, cli):
    words = "--policy", "mine.py:TakesATicket", "--policy", "mine.py:Sound"
    warnings = cli("sweep", site, *words, "--seeds", 1, "--json").ends(0).json["warnings"]
    [warning] = [warning for warning in warnings if "state" in warning]
    assert "The nodes of mine.py:TakesATicket share state" in warning
    assert "delivered 0.00%" in warning


@pytest.mark.parametrize(
    ("policy", "edited", "named"),
    [
        ("mine.py:Sound", "board.py", "board"),
        ("mine.py:Sound", "extras/seldom.py", "extras.seldom"),
        ("mine.py:Sound", "weights.txt", "weights.txt"),
        ("installed", "mine.py", "mine"),
    ],
)
@pytest.mark.slow
def test_a_folder_notices_an_edit(site, cli, tmp_path, policy, edited, named):
    (info := tmp_path / "mine-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[fairband.policies]\ninstalled = mine:Sound\n")
    words = "sweep", site, "--policy", policy, "--seeds", 1, "--out", "out"
    cli(*words).ends(0)
    with (tmp_path / edited).open("a") as file:
        file.write("\n# edited\n")
    refusal = cli(*words).ends(2).err
    assert "its policy's code differs, in " in refusal
    assert f"{named})" in refusal


@pytest.mark.slow
def test_a_folder_takes_more_seeds_and_gives_what_a_new_one_would(site, cli):
    words = "validate", site, "--policy", "mine.py:Sound", "--json", "--jobs", 1
    cli(*words, "--seeds", 2, "--out", "out").ends(1)
    more = cli(*words, "--seeds", 3, "--out", "out").ends(1)
    assert "already holds 12 of 18 runs" in more.err
    assert more.json == cli(*words, "--seeds", 3).ends(1).json
    assert cli("report", "out", "--json").ends(1).json == more.json


@pytest.mark.parametrize(
    ("release", "need", "complaint"),
    [("0.3.9", None, "by fairband 0.3.9"), (None, 0.5, "other needs")],
)
def test_a_validation_is_not_reused_by_another_release_or_for_another_need(
    site, release, need, complaint
):
    keys = {"policies": "random", "seeds": 1, "jobs": 1, "out": "out"}
    fairband.validate(site, **keys)
    if release:
        with closing(sqlite3.connect("out/sweep.sqlite")) as db, db:
            db.execute("UPDATE outline SET body = json_set(body, '$.version', ?)", (release,))
    with pytest.raises(fairband.InputError, match=complaint):
        fairband.validate(site, need=need, **keys)
