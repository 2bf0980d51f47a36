"""`fairband validate`, with policies that each depend on one assumption."""

import json
import re
import shlex
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest

import fairband
from fairband.validation.trials import TRIALS
from tests.support.browser import chromium, overflows

SLOTS = 50_000
SKIPPED = ["slow-fading", "traffic", "one-radio", "lost-acks"]
# Each site has a best channel of its own, and a good spare that no other can use.
MEANS = [[0.9, 0.85, 0.1, 0.1], [0.1, 0.1, 0.9, 0.85]]
POLICIES = """\
import numpy as np
from fairband import SILENT, Plan, Policy

class Robust(Policy):
    '''Holds its best channel, and flees to its second when that one stays dead.'''

    flees, exact_only, restarts = True, False, None

    def run(self):
        self.starts = getattr(self, "starts", 0) + 1
        while self.restarts and self.starts > self.restarts:
            yield Plan(SILENT, 1000)
        while True:
            picks = self.rng.integers(self.channels, size=600)
            each = (yield Plan(picks, 600, feedback="slots")).each
            while self.exact_only and set(each.rewards) <= {0, 1}:
                yield Plan(SILENT, 1000)
            means = np.bincount(picks, each.rewards) / np.bincount(picks)
            for best in np.argsort(-means)[:2].tolist():
                while (yield Plan(best, 200)).reward > 20 or not self.flees:
                    pass

class NeedsTheFlag(Robust):
    exact_only = True

class NeverMoves(Robust):
    flees = False

class DiesAtABeacon(Robust):
    restarts = 1

class Breaks(Policy):
    def run(self):
        while (yield Plan(self.rng.integers(4), 100)).reward % 1:
            pass
        raise ValueError("a whole number")
"""


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(POLICIES)
    text = f"slots = {SLOTS}\n[channel]\nmeans = {MEANS}\n[trials]\nstart_spread_slots = 500\n"
    text += 'skip = ["traffic", "one-radio"]'  # these policies count on every slot
    (tmp_path / "site.toml").write_text(text)
    return "site.toml"


def statuses(result, policy):
    return {name: trial["status"] for name, trial in result["policies"][policy]["trials"].items()}


def with_status(result, policy, wanted):
    return [name for name, status in statuses(result, policy).items() if status == wanted]


@pytest.mark.parametrize(
    ("policy", "trial"), [("NeedsTheFlag", "ack-only"), ("NeverMoves", "jammer")]
)
@pytest.mark.slow
def test_a_policy_with_one_weakness_fails_that_trial_and_all(site, policy, trial):
    name = f"mine.py:{policy}"
    result = fairband.validate(site, policies=[name], seeds=4, jobs=1)
    assert with_status(result, name, "fail") == [trial, "all"]
    assert with_status(result, name, "skipped") == SKIPPED
    assert len(with_status(result, name, "pass")) == 6
    assert result["policies"][name]["depends_on"] == [TRIALS[trial].assumption]
    assert result["verdict"] == "fail"


class NeedsQuickFades(fairband.Policy):
    """Gives up for good once its rewards follow each other."""

    def run(self):
        while True:
            each = (yield fairband.Plan(0, 5000, feedback="slots")).each
            rewards = each.rewards[~each.collided] if set(each.rewards) - {0, 1} else each.rewards
            while np.corrcoef(rewards[1:], rewards[:-1])[0, 1] > 0.06:
                yield fairband.Plan(fairband.SILENT, 1000)


@pytest.mark.slow
def test_so_does_one_that_needs_quick_fades():
    channel = {"model": "survey", "levels": [[12]], "fading": "rayleigh"}
    scenario = {
        "slots": SLOTS,
        "channel": channel,
        "trials": {"burst_slots": 1.5, "burst_duty": 0.1, "skip": ["traffic", "one-radio"]},
    }
    result = fairband.validate(scenario, policies=NeedsQuickFades, seeds=3, jobs=1)
    assert with_status(result, "NeedsQuickFades", "fail") == ["slow-fading", "all"]
    assert with_status(result, "NeedsQuickFades", "skipped") == [
        "jammer",
        "churn",
        *SKIPPED[1:],
    ]
    worst = result["policies"]["NeedsQuickFades"]["trials"]["all"]["worst"]
    assert eval(worst["replay"]).summary["digest"] == worst["digest"]


@pytest.mark.slow
def test_churn_reaches_the_nodes_that_stay(site):
    result = fairband.validate(site, policies="mine.py:DiesAtABeacon", seeds=3, jobs=1)
    assert with_status(result, "mine.py:DiesAtABeacon", "fail") == ["churn"]  # `all` has no beacon


@pytest.mark.slow
def test_a_sound_policy_passes_and_hopping_is_only_compared(site, cli, tmp_path):
    words = "validate", site, "--policy", "mine.py:Robust", "--seeds", 4, "--out", "out"
    shown = cli(*words, "--junit", "trials.xml").ends(0).out
    assert "The protocol mine.py:Robust passes all 8 trials" in shown
    assert "Not tried: slow-fading" in shown
    assert "The protocol beats hopping clearly in every trial" in shown
    assert re.search(r"\n0 +\d\d.\d\d% +\d\d.\d\d% +[\d.]+ s .*% +\d\d.\d\d%", shown)
    result = json.loads((tmp_path / "out" / "validate.json").read_text())
    hopping = result["policies"]["tsch"]
    assert (result["verdict"], hopping["verdict"], hopping["judged"]) == ("pass", "fail", False)
    assert hopping["trials"]["as-written"]["share"] == pytest.approx(0.4875 / 0.9, abs=0.002)
    cases = ElementTree.parse(tmp_path / "trials.xml").findall(".//testcase")
    assert [case.get("name") for case in cases] == ["finished", *TRIALS]
    assert [case.get("name") for case in cases if case.find("skipped") is not None] == SKIPPED

    with closing(sqlite3.connect(tmp_path / "out" / "sweep.sqlite")) as db, db:
        db.execute("DELETE FROM runs WHERE combination > 2")
    assert cli("report", "out", "--json").ends(3).json["verdict"] == "inconclusive"
    resumed = cli(*words, "--json").ends(0)
    assert "already holds 12 of 64 runs" in resumed.err
    assert resumed.json == result


def test_the_share_is_what_the_worst_node_delivered_over_gamma_star(site):
    trials = fairband.validate(site, policies="random", seeds=1, jobs=1)["policies"]["random"][
        "trials"
    ]
    for name in ("bursts", "jammer"):
        summary = fairband.run(site, policy="random", trial=name, transport="inprocess").summary
        best = sum(period["gamma_star"] * period["slots"] for period in summary["periods"]) / SLOTS
        assert trials[name]["share"] == pytest.approx(summary["delivered"]["worst"] / best)
    assert "pass" not in {trial["status"] for trial in trials.values()}


def test_no_trial_of_busy_links_passes_where_gamma_star_is_0():
    crowded = {"slots": 2000, "channel": {"means": [[0.5], [0.5]]}}
    result = fairband.validate(crowded, policies="random", seeds=2, jobs=1)
    assert with_status(result, "random", "pass") == ["traffic"]  # where they can share the channel
    assert result["deploy"] is False


def test_a_policy_that_raises_fails_with_its_error(site):
    result = fairband.validate(site, policies="mine.py:Breaks", seeds=2, jobs=1)
    trial = result["policies"]["mine.py:Breaks"]["trials"]["ack-only"]
    assert (trial["status"], trial["share"]) == ("fail", None)
    assert "a whole number" in trial["reason"]


def test_parameters_of_the_users_policy_do_not_reach_hopping(site):
    keys = {"policy.c1": 50, "policies.1.name": "random"}
    result = fairband.validate(site, seeds=1, slots=2000, overrides=keys, jobs=1)
    assert result["policies"]["tsch"]["trials"]["churn"]["worst"]["node"]["collision_rate"] == 0


def under(trial, scenario, **keys):
    options = {"policy": "musical-chairs", "slots": 10_000, "transport": "inprocess"}
    return fairband.run(scenario, trial=trial, overrides=keys, **options).summary


@pytest.mark.parametrize(
    ("trial", "lost"),
    [
        ("as-written", []),
        ("ack-only", ["collision-flag"]),
        ("no-beacon", ["beacon", "common-start"]),
        ("drift", ["beacon", "common-clock"]),
        ("all", ["collision-flag", "beacon", "common-start", "common-clock", "wideband-receiver"]),
        ("traffic", ["always-sending"]),
        ("one-radio", ["wideband-receiver"]),
    ],
)
def test_a_trial_takes_away_its_help_and_no_other(trial, lost):
    every = ["collision-flag", "beacon", "common-start", "common-clock"]
    every += ["always-sending", "wideband-receiver"]
    kept = [one for one in every if one not in lost]
    # A receiver that hops shares a clock with its sender.
    assert under(trial, "paper-u1")["help"] == kept + ["receiver-clock"] * (every[-1] in lost)


def test_clocks_slip_even_in_a_short_run():
    for seed in range(1, 6):
        drifting, steady = (
            fairband.run(policy="random", slots=5000, seed=seed, trial=trial, transport="inprocess")
            for trial in ("drift", None)
        )
        assert drifting.summary["digest"] != steady.summary["digest"]


def test_churn_adds_to_the_scenarios_own_events():
    summary = under("churn", "paper-u1", events=[{"slot": 9000, "action": "leave", "site": 3}])
    changes = [(p["start"], c["kind"]) for p in summary["periods"][1:] for c in p["changes"]]
    assert changes == [
        (3000, "leave"),
        (5000, "join"),
        (7000, "crash"),
        (7000, "join"),
        (9000, "leave"),
    ]


SHORT_LINK = {
    "model": "geometry",
    "rule": "sinr",
    "sites": [{"name": "a", "tx": [0, 0], "rx": [2, 0]}],
}
MOVE = {"slot": 1, "action": "move", "site": "a", "tx": [900, 0], "rx": [902, 0]}


class SitsOnTheLast(fairband.Policy):
    def run(self):
        while True:
            yield fairband.Plan(self.channels - 1, 1000)


@pytest.mark.parametrize(("trial", "share"), [("bursts", 0.3), ("jammer", 0.4)])
@pytest.mark.parametrize(
    "scenario",
    [
        {"channel": {"means": [[0.99] + [0.98] * 15]}},
        {"channel": SHORT_LINK},
        {"channel": SHORT_LINK, "events": [MOVE]},
        {
            "channel": {
                "means": [[0.9, 0.9]],
                "interferers": [{"name": "jammer", "channels": [0], "on": False}],
            }
        },
    ],
)
def test_an_interferer_hits_the_channel_in_use(scenario, trial, share):
    options = {"policy": SitsOnTheLast, "slots": 20_000, "transport": "inprocess"}
    [node] = fairband.run(scenario, trial=trial, **options).summary["nodes"]
    assert node["jammed_rate"] == pytest.approx(share, abs=0.03)


def test_the_scenarios_own_interferers_stay():
    steady = {"channel.interferers": [{"name": "own", "channels": [2, 3]}], "nodes": 1}
    assert (
        under("all", "paper-u1", **{**steady, "channel.means": [[0.2, 0.2, 1, 1]]})["gamma_star"]
        <= 0.2
    )


class Mute(fairband.Policy):
    def run(self):
        while True:
            yield fairband.Plan(fairband.SILENT, 1000)


def first_trial(policy, means, seeds=3, trial="as-written", **keys):
    scenario = {"slots": 4000, "channel": {"means": means}}
    result = fairband.validate(scenario, policies=policy, seeds=seeds, overrides=keys, jobs=1)
    found = next(iter(result["policies"].values()))["trials"][trial]
    return found["status"], found["reason"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "means", "keys", "status", "reason"),
    [
        (Mute, [[0.9]], {"checks.max_collision_rate": 0.05}, "fail", "went dark"),
        (SitsOnTheLast, [[0.9, 0.8]], {"trials.min_share": 0.95}, "fail", "too little"),
        (SitsOnTheLast, [[0.9, 0.8]], {"checks.max_regret": 1}, "fail", "max_regret"),
        (SitsOnTheLast, [[0.9]], {"trials.need": 0.5, "seeds": 2}, "inconclusive", "too few seeds"),
        (SitsOnTheLast, [[0.9]], {"trials.need": 0.9, "seeds": 6}, "inconclusive", "By chance"),
    ],
)
def test_a_pass_must_be_earned(policy, means, keys, status, reason):
    found = first_trial(policy, means, **keys)
    assert found[0] == status
    assert reason in found[1]


def test_the_verdict_names_who_played(site):
    one = {"policies.0.name": "random"}
    result = fairband.validate(site, policies="tsch", seeds=1, slots=2000, overrides=one, jobs=1)
    judged = {name: entry["judged"] for name, entry in result["policies"].items()}
    assert judged == {"tsch beside random": True, "tsch": False}
    with pytest.raises(fairband.InputError, match="would run nowhere"):
        fairband.validate(site, policies="cfl", overrides=one | {"policies.1.name": "random"})


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["apartments", "factory", "jammer", "live"])
def test_the_keys_of_a_trial_give_its_run(scenario):
    keys = {"pace": None}
    result = fairband.validate(scenario, policies="musical-chairs", seeds=1, slots=10_000, jobs=1)
    worst = result["policies"]["musical-chairs"]["trials"]["all"]["worst"]
    assert under(None, scenario, **keys, **worst["keys"])["digest"] == worst["digest"]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["run", "paper-u1", "--trial", "jamer"], "did you mean 'jammer'"),
        (["run", "paper-u1", "--trial", "jammer"], "there is no spare channel"),
        (["validate", "live"], "give --slots"),
        (["validate", "paper-u1", "--set", 'trials.skip=["chum"]'], "did you mean 'churn'"),
        (["validate", "paper-u1", "--set", "trials.change_from=0.9"], "must be above"),
    ],
)
def test_a_mistake_is_named(cli, words, complaint):
    assert complaint in cli(*words).ends(2).err


@pytest.mark.slow
def test_a_replay_command_gives_the_digest_of_its_run_over_mqtt(site, cli):
    options = "--policy", "give-way", "--seeds", 1, "--slots", 6000, "--set", "trials.skip=[]"
    result = cli("validate", site, *options, "--json").ends(1).json
    ours, theirs = (result["policies"][name]["trials"] for name in ("give-way", "tsch"))
    for trial in [ours["churn"], ours["jammer"], ours["traffic"], ours["all"], theirs["all"]]:
        worst = trial["worst"]
        assert "inprocess" not in worst["replay"]
        replayed = cli(*shlex.split(worst["replay"])[1:], "--json").ends(0)
        assert replayed.json["digest"] == worst["digest"]


@pytest.mark.slow
def test_on_the_papers_game_its_algorithm_needs_help_and_give_way_does_not():
    keys = {"trials.skip": ["drift", "bursts", "traffic", "one-radio", "all"]}
    result = fairband.validate("paper-u1", seeds=3, slots=400_000, overrides=keys, jobs=1)
    theirs = result["policies"]["my-fair-bandit"]
    assert theirs["trials"]["as-written"]["status"] == "pass"
    assert {"ack-only", "no-beacon"} <= set(with_status(result, "my-fair-bandit", "fail"))
    assert "depends on a collision flag and a beacon" in " ".join(theirs["answer"])
    keys = {"trials.skip": ["bursts", "all"]}  # those take the README's 8 long runs to judge
    ours = fairband.validate(
        "paper-u1", policies="give-way", seeds=3, slots=200_000, overrides=keys
    )
    assert ours["verdict"] == "pass"


@pytest.mark.slow
def test_the_report_answers_on_its_first_screen_and_keeps_names_text(site, tmp_path):
    names = {"channel.site_names": ["<b>door", "<i>dock"], "name": "<u>hall"}
    fairband.validate(
        site, policies="mine.py:NeverMoves", seeds=3, overrides=names, out="out", jobs=1
    )
    with chromium() as browser:
        for width in (1280, 360):
            page = browser.open((tmp_path / "out" / "report.html").as_uri(), width, 800)
            assert page.inner_text("h1") == "Do not deploy: <u>hall"
            assert "in the jammer trial, a link went dark" in page.inner_text("header")
            assert page.locator("header .answer").bounding_box()["y"] < 300
            assert page.get_by_text("Next:").count() == 1
            table = page.locator("#side-by-side table").bounding_box()
            assert table["y"] + table["height"] < 800
            assert "--trial jammer" in page.locator(".replay").inner_text()
            assert page.locator("#plot-failure-1 img").evaluate("image => image.naturalWidth") > 0
            assert re.search(
                r"Fading.*Traffic.*hash \w{16}", page.inner_text("#assumed"), re.DOTALL
            )
            assert not page.locator("main i, main u").count()
            assert not overflows(page)
        assert not browser.errors
