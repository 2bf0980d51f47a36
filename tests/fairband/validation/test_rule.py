"""The one rule in whole validations: its properties, the runs' length, and what is excused."""

import os
import re
import shlex
import signal

import numpy as np
import pytest

import fairband
from benchmarks import verdicts
from fairband import SILENT, Parameters, Plan, Policy
from fairband.scenario.trials import TRIAL_NAMES
from fairband.sweeps.request import Request
from fairband.validation import trials
from fairband.validation.running import Validation
from fairband.validation.tables import link_rows, side_by_side, sources_of_failures
from radio_node.c_policy.process import HostProcess

RANK = {False: 0, None: 1, True: 2}
MINUTE = {"period_slots": "1 min", "pattern": "periodic"}
AS_WRITTEN = {"skip": list(TRIAL_NAMES[1:])}


class Fitful(Policy):
    """Stays on the first channel. It sends in one slot of four at first, and may die."""

    class Parameters(Parameters):
        slow_slots: int = 0
        life_slots: int = 10**9

    def run(self):
        if self.params.slow_slots:
            yield Plan([0, SILENT, SILENT, SILENT], self.params.slow_slots)
        yield Plan(0, self.params.life_slots)
        yield Plan(SILENT, 10**9)


@pytest.fixture(autouse=True)
def without_the_short_runs(monkeypatch):
    monkeypatch.setattr("fairband.sweeps.running.Sweep._examine_policies", lambda _: None)


def site(means, slots=None, policy="tsch", **keys):
    scenario = {"channel": {"means": means, "noise": 0}, "radio": {"feedback": "ack"}}
    scenario |= {
        "trials": AS_WRITTEN,
        "policy": policy if type(policy) is dict else {"name": policy},
    }
    return scenario | keys | ({"slots": slots} if slots else {})


def validate(scenario, seeds=3, **options):
    summary = fairband.validate(scenario, seeds=seeds, jobs=1, **options)
    entry = next(iter(summary["policies"].values()))
    return summary, entry | {"text": " ".join(entry["answer"])}


def drawn(seed):
    rng = np.random.default_rng(seed)
    links, slots = int(rng.integers(1, 4)), int(rng.choice([2000, 20_000]))
    means = rng.uniform(0.5, 1, (links, int(rng.integers(2, 5)))).round(2).tolist()
    scenario = site(means, slots, seed=seed)
    if links == 1:
        scenario["policy"] = {"name": Fitful, "life_slots": int(slots * rng.uniform(0.7, 1.2))}
    if seed % 2:
        period, queue, tries = (int(rng.choice(one)) for one in ([2, 3, 50], [1, 2, 8], [1, 2, 8]))
        scenario["traffic"] = {"period_slots": period, "queue": queue, "tries": tries}
        scenario["traffic"]["pattern"] = str(rng.choice(["random", "periodic"]))
    if seed % 3 == 0:
        bursts = {"name": "oven", "channels": [0], "duty": 0.2, "burst_slots": 20}
        scenario["channel"]["interferers"] = [bursts]
    return scenario


@pytest.mark.parametrize("first", [0, pytest.param(5, marks=pytest.mark.slow)])
def test_a_stricter_need_never_gets_a_better_verdict(first):
    seen = set()
    for scenario in map(drawn, range(first, first + 5)):
        needs = 0.2, 0.5, 0.65, 0.8, 0.95, 1
        ranks = [RANK[validate(scenario, need=need)[0]["deploy"]] for need in needs]
        assert ranks == sorted(ranks, reverse=True), scenario
        seen |= set(ranks)
    assert seen == {0, 1, 2}


def test_nor_does_a_stricter_check_beside_a_need():
    late = {"name": Fitful, "slow_slots": 10_000}
    checks = ({"min_delivery": limit, "settle_slots": 10_000} for limit in (0.79, 0.8, 0.95, 1))
    deploys = [
        validate(site([[1]], 20_000, late, checks=one), need=0.8)[0]["deploy"] for one in checks
    ]
    assert deploys == [True, True, True, None]


def test_nor_does_one_whose_longer_runs_would_dilute_an_outage():
    events = [
        {"slot": slot, "action": "set-means", "means": [[mean, 1]]}
        for slot, mean in ((1000, 0), (90_000, 1))
    ]
    hops = {"name": "tsch", "hopping": [0]}
    scenario = site([[1, 1]], policy=hops, traffic=MINUTE, events=events)
    assert [validate(scenario, need=need)[0]["deploy"] for need in (0.9, 0.99)] == [False, False]


@pytest.mark.parametrize("seed", range(8))
def test_a_weaker_need_added_changes_nothing(seed):
    scenario, rng = drawn(seed), np.random.default_rng(seed)
    limit = rng.uniform(0.4, 0.9)
    scenario["checks"] = {"min_delivery": limit, "settle_slots": 500, "window_slots": 500}
    if "traffic" in scenario:
        scenario["checks"] = {"min_packet_delivery": limit}
    alone, both = (validate(scenario, need=need)[1] for need in (None, limit * rng.random()))
    assert (alone["deploy"], alone["answer"]) == (both["deploy"], both["answer"])


@pytest.mark.parametrize("seed", range(24))
def test_no_link_beats_a_printed_bound_and_the_best_protocol_reaches_it(seed):
    rng = np.random.default_rng(seed)
    traffic = {
        "period_slots": float(rng.choice([1.5, 2, 3, 7])),
        "pattern": str(rng.choice(["random", "periodic"])),
        "queue": int(rng.choice([1, 2, 8, 40])),
        "tries": int(rng.choice([1, 2, 8, 200])),
    }
    scenario = site([[rng.uniform(0.1, 0.6)] * 2], 200_000, traffic=traffic, seed=seed)
    shortfalls = fairband.inspect(scenario, need=1)["site"]["shortfalls"]
    bound = shortfalls[0]["reach"] if shortfalls else 1
    assert all(one["proven"] for one in shortfalls)
    got = fairband.run(scenario, transport="inprocess").summary["delivered"]["worst"]
    assert got < bound + 0.01
    if traffic["queue"] * traffic["tries"] < 130 and traffic["period_slots"] != 1.5:
        assert got > bound - 0.01  # tsch never backs off


@pytest.mark.parametrize(
    ("mean", "traffic", "bound"),
    [
        (0.6, {"period_slots": 2, "pattern": "periodic", "queue": 1}, 1 - 0.4**2),
        (0.5, {"period_slots": 1000, "tries": 3}, 1 - 0.5**3),
    ],
)
def test_a_known_bound_is_the_sites_fault(mean, traffic, bound):
    summary, entry = validate(site([[mean]], 5000, traffic=traffic), need=0.95)
    assert (summary["deploy"], entry["verdict"] == "fail") == (False, False)
    assert (
        f"whatever the protocol: link 0 needs 95% and can deliver at most {bound:.2%}"
        in entry["text"]
    )


def test_an_estimate_is_called_one_and_the_runs_may_beat_it():
    oven = [
        {"name": "oven", "channels": [channel], "duty": 0.4, "burst_slots": 200}
        for channel in range(4)
    ]
    scenario = site([[1] * 4], 100_000)
    scenario["channel"]["interferers"] = [one | {"name": f"oven{n}"} for n, one in enumerate(oven)]
    _, entry = validate(scenario, need=0.8)
    assert "about 60.00% by an estimate" in entry["answer"][0]
    assert "whatever" not in entry["text"]

    class Flees(Policy):
        def run(self):
            while True:
                yield Plan(range(4), 1000, step="collision")

    assert validate(scenario, policies=Flees, need=0.8)[0]["deploy"] is True


def test_links_that_take_turns_need_no_channel_each():
    summary, _ = validate(site([[1, 1]] * 3, 5000), need=0.2)
    assert summary["site"]["short_links"] == []


def test_nodes_that_are_dead_for_the_last_sixth_get_no_deploy():
    dies = {"name": Fitful, "life_slots": 100_000}
    summary, entry = validate(site([[1]], 120_000, dies, traffic=MINUTE), need=0.9)
    assert summary["deploy"] is False
    assert entry["trials"]["as-written"]["delivered"] == pytest.approx(5 / 6, abs=0.03)


def test_nor_do_they_under_a_need_that_the_rest_of_the_run_would_meet():
    scenario = site([[1]], 120_000, {"name": Fitful, "life_slots": 100_000}, traffic=MINUTE)
    assert [validate(scenario, seeds, need=0.6)[0]["deploy"] for seeds in (3, 10)] == [None, False]


def test_a_slow_packet_of_one_link_does_not_hide_the_death_of_another():
    class Sleeps(Policy):
        def run(self):
            yield Plan(SILENT, 1500)
            yield Plan(1, 10**9)

    own = {"0": {"name": Fitful, "life_slots": 29_000}, "1": {"name": Sleeps}}
    scenario = site([[1, 1]] * 2, 30_000, policies=own, traffic={"period_slots": 5, "queue": 1000})
    links = validate(scenario, need=0.9)[1]["trials"]["as-written"]["links"]
    assert [one["delivered"] for one in links.values()] == pytest.approx([29 / 30, 1], abs=0.005)


def test_a_link_without_a_packet_that_counts_gets_no_deploy():
    join = [{"slot": 19_995, "action": "join", "site": 1}]
    scenario = site([[1, 1]] * 2, 20_000, nodes=1, events=join, traffic={"period_slots": 100})
    summary, entry = validate(scenario, need=0.9)
    assert (summary["deploy"], "link 1 needs 90%, and delivered no packet" in entry["text"]) == (
        None,
        True,
    )


def test_a_queue_may_carry_packets_through_bad_air():
    events = [
        {"slot": 100 * n, "action": "set-means", "means": [[1 if n % 2 == 0 else 0.05]]}
        for n in range(1, 60)
    ]
    traffic = {"period_slots": 10, "queue": 100, "tries": 200}
    summary, entry = validate(site([[1]], 6000, traffic=traffic, events=events), need=0.9)
    assert (summary["deploy"], "whatever" in entry["text"]) == (True, False)


def test_one_loss_of_a_few_packets_is_no_failure_and_the_named_command_tells(cli, tmp_path):
    (tmp_path / "rare.toml").write_text(
        f"slots = '10 min'\nchannel.means = {[[0.9] * 8] * 8}\npolicy.name = 'tsch'\n"
        f"traffic = {{period_slots = '1 min', tries = 3}}\ntrials.skip = {AS_WRITTEN['skip']}"
    )
    first = cli("validate", "rare.toml", "--need", "99%", "--seeds", 30, "--jobs", 1, "--json")
    assert re.search(r"too short .* takes 459 packets .* they bring 300", first.ends(1).err)
    entry = first.json["policies"]["tsch"]
    assert (first.json["deploy"], entry["trials"]["as-written"]["delivered_range"][0] < 0.99) == (
        None,
        True,
    )
    command = shlex.split(entry["answer"][-1].partition("fairband ")[2])
    assert cli(*command, "--seeds", 3, "--jobs", 1, "--json").ends(0).json["deploy"] is True


@pytest.mark.parametrize(("mean", "deploy"), [(0.996, True), (0.975, False)])
def test_without_a_length_one_is_chosen_that_can_tell(tmp_path, mean, deploy):
    hops = {"name": "tsch", "hopping": [0]}
    scenario = site([[mean, 1]], policy=hops, traffic=MINUTE | {"tries": 1})
    summary, _ = validate(scenario, need=0.99, out=tmp_path / "out")
    assert (summary["deploy"], summary["slots"] > 10**7) == (deploy, True)
    assert validate(scenario, 4, need=0.99, out=tmp_path / "out")[0]["slots"] == summary["slots"]


def test_a_length_that_the_user_gave_stands_and_so_does_a_default_that_can_tell():
    def slots(scenario, **options):
        request = Request(scenario, 8, overrides={"trials.need": 0.9}, **options)
        return Validation(request, 1, None).outline.combinations[0].slots

    rare = site([[1]], traffic={"period_slots": "1 h"})
    assert [slots(rare | {"slots": 10**6}), slots(rare, slots="1 h")] == [10**6, 360_000]
    assert (slots(site([[1]])), slots(rare) > 10**7) == (10**6, True)


def test_a_latency_is_not_failed_on_a_few_packets_and_the_link_that_fails_comes_first():
    traffic, checks = {"period_slots": 500}, {"max_latency_ms": "50 ms"}
    scenario = site([[1] * 3, [0.5] * 3, [1] * 3], 20_000, traffic=traffic, checks=checks)
    scenario["traffic"] |= {"tries": 100}
    assert validate(scenario, 1)[0]["verdict"] == "inconclusive"
    summary, entry = validate(scenario | {"slots": 500_000})
    trial = entry["trials"]["as-written"]
    assert (summary["deploy"], link_rows(summary, trial)[1][0].text) == (False, "1")
    assert trial["links"]["1"]["on_time"] == pytest.approx(1 - 0.5**5, abs=0.01)
    assert entry["against_needs"]["latency_p99_ms"]["site"] == "1"
    assert "of tsch is that of link 1 as written" in sources_of_failures(side_by_side(summary))


def test_of_links_that_deliver_alike_the_slower_is_listed_first():
    traffic = {"period_slots": 50, "tries": 99}
    summary, entry = validate(site([[1] * 3, [1] * 3, [0.5] * 3], 20_000, traffic=traffic), 1)
    trial = entry["trials"]["as-written"] | {"deciding_link": "0"}
    assert [row[0].text for row in link_rows(summary, trial)[1:]] == ["0", "2", "1"]


def test_where_seeds_draw_the_site_the_good_ones_do_not_make_up_for_a_bad_one():
    link = {"tx": [0, 0], "rx": [24, 0]}
    channel = {"model": "geometry", "phy": "802.15.4", "noise_figure_db": 25, "sites": [link]}
    scenario = site([], 3000, {"name": "tsch", "hopping": [11]}, traffic={"period_slots": 10})
    scenario |= {"channel": channel | {"fading": "rayleigh"}}
    scenario["traffic"]["tries"] = 1
    figures = validate(scenario, 8, need=0.1)[1]["trials"]["as-written"]["links"]["0"]
    need = figures["delivered_lowest"] + 0.005
    assert figures["delivered"] > need + 0.05
    summary, entry = validate(scenario, 8, need=need)
    assert (summary["deploy"], "with seed" in entry["answer"][0]) == (None, True)


def test_a_demand_without_a_node_gets_no_deploy():
    scenario = site([[1] * 3] * 3, 3000, nodes=2, demands=dict.fromkeys("012", "60%"))
    summary, entry = validate(scenario)
    assert (summary["deploy"], summary["verdict"]) == (None, "inconclusive")
    assert "site 2 has a demand and no node" in entry["answer"][0]


def test_time_to_settle_is_named_and_only_checks_give_it():
    late = {"name": Fitful, "slow_slots": 10_000}
    checks = {"min_delivery": 0.9, "settle_slots": 10_000}
    for need in (None, 0.1, 0.8):
        summary, entry = validate(site([[1]], 20_000, late, checks=checks), need=need)
        assert summary["deploy"] is True
        assert "do not count from the start to slot 10,000" in entry["text"]
    assert validate(site([[1]], 20_000, late), need=0.8)[0]["deploy"] is False


@pytest.fixture
def stays(tmp_path):
    (tmp_path / "stays.c").write_text(
        '#include "fairband.h"\n'
        "const char *policy_init(const struct fairband_node *node) { return 0; }\n"
        "void policy_plan(const struct fairband_feedback *last, struct fairband_plan *next)\n"
        "{ next->slots = 100; }"
    )
    return str(tmp_path / "stays.c")


@pytest.mark.parametrize(("kills", "deploy"), [({5}, True), (range(5, 999, 5), False)])
def test_a_run_that_was_killed_from_outside_is_played_again(stays, monkeypatch, kills, deploy):
    send, calls = HostProcess.send, iter(range(1, 10**6))

    def send_or_kill(host, *arguments, **options):
        if next(calls) in kills:
            os.kill(host._child.pid, signal.SIGKILL)
            host._child.wait()
        send(host, *arguments, **options)

    monkeypatch.setattr(HostProcess, "send", send_or_kill)
    summary, entry = validate(site([[1]], 2000, stays), need=0.9)
    assert summary["deploy"] is deploy
    assert ("in 1 run, which was played again" if deploy else "too much memory") in entry["text"]


@pytest.mark.parametrize(("kills", "own_doing"), [([3, 5], False), ([3, 3], True)])
def test_a_kill_in_a_rehearsal_is_the_policys_only_if_it_comes_again_in_that_slot(
    stays, monkeypatch, kills, own_doing
):
    send, target, planned, left = HostProcess.send, trials.target, iter(kills), [0]

    def send_or_kill(host, *arguments, **options):
        left[0] -= 1
        if left[0] == 0:
            os.kill(host._child.pid, signal.SIGKILL)
            host._child.wait()
        send(host, *arguments, **options)

    def target_with_a_kill(loaded, slot, play):
        left[0] = next(planned, 0) if play and loaded.scenario.policy.name == stays else 0
        return target(loaded, slot, play)

    monkeypatch.setattr(HostProcess, "send", send_or_kill)
    monkeypatch.setattr(trials, "target", target_with_a_kill)
    skip = [name for name in TRIAL_NAMES[1:] if name != "jammer"]
    _, entry = validate(site([[1, 1]], 4000, stays, trials={"skip": skip}), need=0.1)
    assert next(planned, None) is None
    assert ("too much memory" in entry["text"]) is own_doing


@pytest.mark.slow
def test_on_cases_whose_truth_is_known_it_is_not_wrong_and_decides_the_clear_ones():
    cases = [case for case in map(verdicts.draw, range(9001, 9025)) if "traffic" in case.scenario]
    assert verdicts.rates([(case, verdicts.verdict(case)) for case in cases]) == (0, 0, 1)
