"""The early answer of a validation: its order, its provisional state and --fail-fast."""

import json
import shutil
import sqlite3
from contextlib import closing
from functools import partial
from xml.etree import ElementTree

import pytest

import fairband
from fairband.sweeps.request import Request
from fairband.sweeps.running import Sweep
from fairband.validation.layout import lay_out
from fairband.validation.running import Validation
from fairband.validation.trials import TRIALS
from tests.support.results import contents, read_csv

PLAYED = ["as-written", "ack-only", "jammer", "all"]
SEEDS = 3
# It has only acknowledgements as written, so the runs of ack-only are copied and not played.
SITE = f"""
slots = 4000
channel.means = [[0.95, 0.95, 0.95]]
radio.feedback = "ack"
trials.skip = {[name for name in TRIALS if name not in PLAYED]}
"""
POLICIES = """
from fairband import Plan, Policy

class Sits(Policy):
    def run(self):
        while True:
            yield Plan(0, 1000)

class Moves(Policy):
    def run(self):
        while True:
            channel = int(self.rng.integers(self.channels))
            yield Plan(channel, 1000, stop_on_collision=True, in_a_row=4)

class Crashes(Policy):
    def run(self):
        yield Plan(0, 100)
        raise ValueError("oops")

class Shares(Policy):
    def run(self):
        from board import tickets
        channel = next(tickets) % self.channels
        while True:
            yield Plan(channel, 1000)

class Unseeded(Policy):
    def run(self):
        import random
        while True:
            yield Plan(random.randrange(self.channels), 1)
"""
SITS, MOVES = "mine.py:Sits", "mine.py:Moves"

validate = partial(fairband.validate, "site.toml", seeds=SEEDS, need=0.7, jobs=1)


@pytest.fixture(autouse=True)
def _site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "mine.py").write_text(POLICIES)
    (tmp_path / "board.py").write_text("import itertools\ntickets = itertools.count()")


@pytest.fixture
def unexamined(monkeypatch):
    """The short runs cost each validation several processes."""
    monkeypatch.setattr(Sweep, "_examine_policies", lambda _: None)


def command(cli, *words, **options):
    return cli("validate", "site.toml", "--seeds", SEEDS, "--need", 0.7, *words, **options)


def by_trial(result, policy, key):
    return [result["policies"][policy]["trials"][name][key] for name in PLAYED]


def results(folder):
    return {name: data for name, data in contents(folder).items() if name.suffix != ".sqlite"}


def in_store(folder, statement):
    with closing(sqlite3.connect(folder / "sweep.sqlite")) as db, db:
        return db.execute(statement).fetchall()


def told(folder, policy, **overrides):
    """The provisional lines of a validation."""
    request = Request("site.toml", SEEDS, policies=[policy], overrides=overrides)
    job, lines = Validation(request, 1, None), []
    job.tell = lines.append
    job.play(folder, files=False)
    return [line for line in lines if line.startswith("provisional")]


def test_the_first_seed_comes_first_and_is_reported_on_standard_error(cli, tmp_path):
    policies = "--policy", SITS, "--policy", MOVES
    ran = command(cli, *policies, "--json", "--jobs", 2, "--out", "out").ends(1)
    seeds = in_store(tmp_path / "out", "SELECT seed FROM runs ORDER BY rowid")
    assert seeds == [(seed,) for seed in (1, 2, 3) for _ in range(3 * len(PLAYED))]
    assert [line for line in ran.err.splitlines() if not line.startswith("progress: ")] == [
        f"provisional, 1 of 3 seeds: {SITS} fails jammer and the combined trial for certain.",
        f"provisional, 1 of 3 seeds: {MOVES} has failed no trial so far.",
    ]
    assert (ran.json["status"], ran.json["left_out_runs"]) == ("finished", 0)


def test_a_state_is_told_again_when_it_changes(unexamined, tmp_path):
    only = [name for name in TRIALS if name != "as-written"]
    keys = {"channel.means": [[0.55, 0.95]], "trials.skip": only}
    assert told(tmp_path / "out", SITS, **keys) == [
        f"provisional, 1 of 3 seeds: {SITS} has failed no trial so far.",
        f"provisional, 2 of 3 seeds: {SITS} fails as-written for certain.",
    ]


@pytest.mark.slow
def test_every_output_says_what_was_left_out(cli, tmp_path):
    out, words = tmp_path / "out", ("--policy", SITS, "--junit", "junit.xml")
    early = command(cli, *words, "--out", out, env={"FAIRBAND_FAIL_FAST": "1"}).ends(1)
    assert early.out.strip().startswith(f"Do not deploy {SITS} here: in the jammer trial")
    assert "left out 9 of its 12 runs" in early.out and "error" not in early.err

    result = json.loads((out / "validate.json").read_text())
    counts = [result[key] for key in ("runs", "left_out_runs", "planned_runs")]
    assert (result["deploy"], result["status"], counts) == (False, "unfinished", [6, 18, 24])
    assert by_trial(result, SITS, "status") == [*["inconclusive"] * 2, "fail", "inconclusive"]
    assert by_trial(result, SITS, "runs") == by_trial(result, "tsch", "runs") == [1, 1, 1, 0]
    assert len(read_csv(out / "runs.csv")) == 6
    page = (out / "report.html").read_text()
    assert "left out 18" in page and "status pass" not in page and "not to blame" not in page
    assert "can give every link" not in page

    ending, policy = ElementTree.parse(tmp_path / "junit.xml").getroot()
    assert "left out 18" in ending.find("testcase/system-out").text
    tags = {case.get("name"): case[0].tag for case in policy.iter("testcase")}
    assert tags == dict.fromkeys([*TRIALS, "site"], "skipped") | {"jammer": "failure"}

    before = results(out)
    assert cli("report", out).ends(1).out == early.out
    assert results(out) == before


@pytest.mark.slow
def test_without_the_flag_the_rest_is_played_as_if_it_had_never_been_given(cli, tmp_path):
    command(cli, "--policy", SITS, "--out", "out", "--fail-fast").ends(1)
    assert "already holds 6 of 24" in command(cli, "--policy", SITS, "--out", "out").ends(1).err
    command(cli, "--policy", SITS, "--out", "whole").ends(1)
    assert results(tmp_path / "out") == results(tmp_path / "whole")


def test_other_policies_go_on_and_any_jobs_give_the_same(unexamined):
    one, three = (validate(policies=[SITS, MOVES], fail_fast=True, jobs=n) for n in (1, 3))
    assert one == three
    assert by_trial(one, SITS, "runs") == [1, 1, 1, 0]
    assert one["policies"][MOVES] == validate(policies=MOVES)["policies"][MOVES]
    assert one["policies"][MOVES]["deploy"] and one["left_out_runs"] == 9


def test_hopping_that_fails_still_plays_for_a_policy_that_goes_on(unexamined):
    keys = {"overrides": {"channel.means": [[0.95, 0.95, 0.01]]}, "fail_fast": True}
    assert by_trial(validate(policies="tsch", **keys), "tsch", "runs") == [1, 0, 0, 0]
    both = validate(policies=["tsch", SITS], **keys)
    assert by_trial(both, "tsch", "runs") == by_trial(both, SITS, "runs") == [1, 1, 1, 0]


@pytest.mark.parametrize(
    ("keys", "need", "runs", "words"),
    [
        ({"channel.means": [[0.01, 0.95]]}, None, 1, "went dark"),
        ({"channel.means": [[0.6, 0.95]]}, 0.7, 1, "missed its need"),
        ({"channel.means": [[0.674, 0.95]]}, 0.7, SEEDS, "Over all seeds"),
        ({"channel.means": [[0.25, 0.95]]}, None, 1, "too little of what was there"),
        ({"channel.means": [[0.55, 0.95]]}, None, 2, "too little of what was there"),
        ({"channel.means": [[0.9, 0.95]], "checks.max_regret": 1}, None, 1, "max_regret"),
        ({"channel.means": [[0.5, 0.5]]}, 0.7, 1, "whatever the protocol: link 0 needs 70%"),
    ],
    ids=["dark", "need", "together", "starved", "most runs", "check", "site"],
)
def test_only_a_certain_failure_ends_the_runs(unexamined, keys, need, runs, words):
    keys = keys | {"trials.skip": [name for name in TRIALS if name != "as-written"]}
    result = validate(policies=SITS, need=need, overrides=keys, fail_fast=True)
    entry = result["policies"][SITS]
    assert (entry["trials"]["as-written"]["runs"], entry["left_out_runs"]) == (runs, SEEDS - runs)
    assert entry["answer"][0].startswith("Do not deploy") and words in entry["answer"][0]


@pytest.mark.slow
def test_runs_together_fail_no_trial_that_lacks_some(unexamined, cli, tmp_path):
    keys = {"channel.means": [[0.674, 0.95, 0.95]]}
    whole = validate(policies=SITS, overrides=keys, out="out")
    assert by_trial(whole, SITS, "status")[0] == "fail"
    in_store(tmp_path / "out", "DELETE FROM runs WHERE seed = 3")
    interrupted = cli("report", "out", "--json").ends(3)
    assert "only 16 of 24 runs were played" in interrupted.err
    assert by_trial(interrupted.json, SITS, "status") == [*["inconclusive"] * 2, *["fail"] * 2]


@pytest.mark.parametrize(
    ("policy", "runs", "words"),
    [("Crashes", 2, "oops"), ("Shares", 0, "share state"), ("Unseeded", 2, "of 1 runs")],
)
@pytest.mark.slow
def test_a_broken_policy_gets_its_answer_at_once(cli, tmp_path, policy, runs, words):
    two_links = "--set", "channel.means=[[0.9,0.9,0.9],[0.9,0.9,0.9]]"
    options = "--need", 0.85, "--fail-fast", "--json", "--junit", "junit.xml"
    result = command(cli, "--policy", f"mine.py:{policy}", *two_links, *options).ends(1).json
    lead, left_out, *_ = result["policies"][f"mine.py:{policy}"]["answer"]
    assert lead.startswith("Do not deploy") and words in lead and "left out" in left_out
    assert result["runs"] == runs
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("errors") == "0"


@pytest.mark.slow
def test_a_folder_that_was_played_trial_by_trial_resumes(unexamined, tmp_path):
    whole = validate(policies=SITS, out="out")
    # As an earlier release left it: the policy's trials in turn, and nothing of hopping yet.
    in_store(tmp_path / "out", "DELETE FROM runs WHERE (combination, seed) > (2, 2)")
    forget = "UPDATE outline SET body = json_remove(body, '$.validation.fail_fast')"
    in_store(tmp_path / "out", forget)
    shutil.copytree(tmp_path / "out", tmp_path / "copy")
    early = validate(policies=SITS, out="copy", fail_fast=True)
    assert by_trial(early, SITS, "runs") == by_trial(early, "tsch", "runs") == [3, 3, 2, 0]
    assert validate(policies=SITS, out="out", jobs=2) == whole
    assert validate(policies=SITS, out="copy") == whole


def test_a_trial_that_changes_nothing_is_among_these():
    _, recipes, _ = lay_out(Request("site.toml", SEEDS, policies=[SITS]), fail_fast=False)
    assert [one.judge.trial for one in recipes if one.same_as is not None] == ["ack-only"] * 2


@pytest.mark.slow
def test_a_dask_cluster_ends_at_the_same_run_and_plays_the_rest(unexamined):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "processes": True}
    both = partial(validate, policies=[SITS, MOVES])
    with distributed.LocalCluster(dashboard_address="127.0.0.1:0", **settings) as cluster:
        there = partial(both, jobs=None, scheduler=cluster.scheduler_address, out="out")
        assert there(fail_fast=True) == both(fail_fast=True)
        assert there() == both()
