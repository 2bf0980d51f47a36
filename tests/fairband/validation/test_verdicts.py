"""Sites and protocols with one flaw each, and the verdict that each must get."""

import re

import numpy as np
import pytest

import fairband
from fairband import SILENT, Parameters, Plan, Policy
from fairband.validation.trials import TRIALS

GOOD = [[0.98] * 6] * 3
WEAK = [[0.98] * 5, [0.98] * 5, [0.06] * 5]


class Restless(Policy):
    """A sound protocol: it moves after a few losses in a row. It may be told to pause."""

    class Parameters(Parameters):
        pause_from: int = 10**9
        pause_slots: int = 10**9

    age = 0

    def run(self):
        params, channel = self.params, int(self.rng.integers(self.channels))
        while True:
            if 0 <= (paused := self.age - params.pause_from) < params.pause_slots:
                plan = Plan(SILENT, min(params.pause_slots - paused, 500))
            else:
                slots = min(-paused, 500) if paused < 0 else 500
                patience = int(self.rng.integers(4, 8))
                plan = Plan(channel, slots, stop_on_collision=True, in_a_row=patience)
            heard = yield plan
            self.age += heard.slots
            if heard.slots < plan.slots:
                channel = int(self.rng.integers(self.channels))


class SometimesHangs(Restless):
    def run(self):
        if self.rng.random() < 0.04:
            yield Plan(SILENT, 10**9)
        yield from super().run()


class Sits(Policy):
    def run(self):
        while True:
            yield Plan(0, 1000)


@pytest.fixture(autouse=True)
def without_the_short_runs(monkeypatch):
    """They cost each validation a process, and have tests of their own."""
    monkeypatch.setattr("fairband.sweeps.running.Sweep._examine_policies", lambda _: None)


def validate(means, policy, *, seeds=4, slots=10_000, need=None, only=None, **keys):
    """The summary, and the entry of its one policy with the answer as one text."""
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    if only is not None:
        keys["trials.skip"] = [name for name in TRIALS if name not in ("as-written", *only)]
    channel = means if isinstance(means, dict) else {"means": means}
    scenario = {"slots": slots, "channel": channel}
    result = fairband.validate(
        scenario, policies=policy, seeds=seeds, need=need, overrides=keys, jobs=1
    )
    [entry] = [entry for entry in result["policies"].values() if entry["judged"]]
    return result, entry | {"text": " ".join(entry["answer"]), **entry["trials"]}


def test_nodes_that_stop_near_the_end_fail_and_the_answer_says_when():
    result, entry = validate(GOOD, Restless, only=[], policy__pause_from=9300)
    assert (result["deploy"], entry["as-written"]["status"]) == (False, "fail")
    assert entry["as-written"]["share"] > 0.9
    assert re.search(r"delivered nothing from slot 9,\d{3} \(93 s\) to the end", entry["answer"][0])


def test_a_pause_of_less_than_a_twentieth_of_the_run_is_no_darkness():
    _, entry = validate(GOOD, Restless, only=[], policy__pause_from=9600)
    assert entry["verdict"] == "pass"
    assert 400 <= entry["as-written"]["links"]["0"]["longest_outage_slots"] < 410


def test_a_weak_link_does_not_hide_a_strong_one_that_dies():
    own = {"policies.1": {"name": Restless, "pause_from": 2500}}
    _, entry = validate(WEAK, "give-way", only=[], **own)
    assert entry["as-written"]["status"] == "fail"
    assert entry["as-written"]["worst"]["node"]["site"] == "1"
    assert "link 1 delivered nothing" in entry["answer"][0]


def test_the_time_under_a_jammer_does_not_hide_behind_the_rest():
    _, entry = validate([[0.95, 0.25, 0.25]], Sits, only=["jammer"])
    assert [entry[name]["status"] for name in ("as-written", "jammer")] == ["pass", "fail"]
    assert entry["jammer"]["share"] > 0.8
    assert entry["jammer"]["links"]["0"]["longest_outage_slots"] == 4000
    assert entry["depends_on"] == ["keeping its channel"]


def test_one_dead_run_fails_with_the_count_and_a_replay():
    _, entry = validate(GOOD, SometimesHangs, only=[], seeds=20, slots=3000)
    run = lambda seed: fairband.run(  # noqa: E731
        {"channel": {"means": GOOD}},
        policy=SometimesHangs,
        seed=seed,
        slots=200,
        transport="inprocess",
    )
    dead = [seed for seed in range(1, 21) if not run(seed).summary["delivered"]["worst"]]
    assert 0 < len(dead) < 6
    assert f"went dark in {len(dead)} of 20 runs" in entry["answer"][0]
    assert any(entry["replay"].endswith(f"seed={seed})") for seed in dead)


def test_a_check_on_outages_does_not_replace_the_floor_on_delivery():
    _, entry = validate(GOOD, "random", only=[], checks__max_outage_slots=400)
    assert entry["as-written"]["status"] == "fail"
    assert "too little of what was there" in entry["as-written"]["reason"]


def test_too_many_links_are_the_sites_fault_and_their_delivery_is_printed():
    result, entry = validate([[1, 1]] * 4, "random", slots=4000, checks__max_outage_slots=900)
    assert (result["deploy"], result["verdict"]) == (False, "fail")
    assert entry["verdict"] == "inconclusive"
    assert sorted(result["site"]["short_links"]) == ["0", "1", "2", "3"]
    assert "too few channels: 2 for 4 busy links" in entry["answer"][0]
    assert "would deliver 50.00%" in entry["answer"][0]
    assert re.search(r"weakest link.* delivers 1[12]\.\d\d%", entry["text"])  # (1/2)³


@pytest.mark.parametrize(("need", "deploy", "short"), [(None, None, []), (0.9, False, ["2"])])
@pytest.mark.slow
def test_a_hopeless_link_is_named_and_the_protocol_is_not_blamed(need, deploy, short):
    result, entry = validate(WEAK, "give-way", slots=50_000, need=need, only=["jammer", "all"])
    assert (entry["verdict"], result["deploy"]) == ("pass", deploy)
    assert result["site"]["short_links"] == short
    assert "link 2" in entry["answer"][0]
    assert "Deploy" not in entry["text"]
    assert ("--need" in entry["answer"][-1]) == (need is None)


def test_demands_are_needs_and_judge_in_place_of_the_fair_share():
    means, demands = [[0.95, 0.5, 0.5], [0.5, 0.95, 0.5]], {"0": 0.3, "1": 0.3}
    result, entry = validate(means, "random", only=[], demands=demands)  # it delivers 0.47
    assert (result["deploy"], entry["as-written"]["share"] < 0.6) == (True, True)
    assert validate(means, "random", only=[], demands={"0": 0.3, "1": 0.6})[0]["deploy"] is False


def test_a_link_without_a_need_leaves_the_question_open():
    result, entry = validate(GOOD, Restless, only=[], demands={"0": 0.3})
    assert (result["verdict"], result["deploy"]) == ("pass", None)
    assert "links 1 and 2" in entry["answer"][-1]


def test_a_link_without_a_need_is_judged_beside_links_that_have_one():
    means, own = [[0.95] * 4] * 2 + [[0.99, 0.99, 0, 0]], {"name": Restless, "pause_from": 0}
    _, entry = validate(means, Restless, only=[], demands={"0": 0.5}, policies__2=own)
    assert "link 2 delivered nothing over the whole run" in entry["as-written"]["reason"]


@pytest.mark.parametrize(
    ("start", "end", "short"), [(150, 800, ["0"]), (9700, None, ["0"]), (150, 550, [])]
)
def test_an_outage_of_the_site_is_never_the_protocols(start, end, short):
    rows = [(start, 0), *([(end, 0.99)] if end else [])]
    events = [{"slot": s, "action": "set-means", "site": 0, "means": [m] * 2} for s, m in rows]
    result, entry = validate([[0.99] * 2], Sits, need=0.8, only=[], events=events)
    assert (entry["verdict"], result["site"]["short_links"]) == ("pass", short)
    assert result["deploy"] is not bool(short)
    assert all(
        (one["start"], one["end"]) == (start, end or 10_000) for one in entry["site"]["shortfalls"]
    )


def test_the_closest_call_of_a_deploy_is_one_that_was_judged():
    checks = {"min_delivery": 0.9, "settle_slots": 2000}
    keys = {"policy__pause_from": 0, "policy__pause_slots": 450}
    result, entry = validate(
        [[0.93] * 2], Restless, only=[], checks=checks | {"window_slots": 4000}, **keys
    )
    assert (result["deploy"], entry["as-written"]["delivered"] < 0.9) == (True, True)
    assert re.search(r"settled.*needs 90%, and delivered 9\d\.\d\d% of 32,000", entry["answer"][0])
    assert "do not count from the start to slot 2,000" in entry["text"]


def test_a_need_that_the_site_could_meet_is_held_against_the_protocol():
    result, entry = validate([[0.85, 0.95]], Sits, need=0.9, only=[])
    assert (result["deploy"], result["site"]["short_links"]) == (False, [])
    assert re.search(r"needs 90%, and delivered 8[45]\.\d\d%", entry["answer"][0])


def test_needs_that_only_taking_turns_can_meet_are_met_by_hopping_alone():
    means = [[0.99, 0.5], [0.99, 0.5]]
    assert validate(means, "tsch", need=0.7, only=[])[0]["deploy"] is True
    result, entry = validate(means, "give-way", need=0.7, only=[], slots=50_000)
    assert (result["deploy"], result["site"]["short_links"]) == (False, [])
    assert "use tsch" in entry["answer"][-1]


def test_a_need_that_a_trial_puts_out_of_reach_is_not():
    result, entry = validate([[0.95, 0.5]], "give-way", need=0.9, only=["jammer"], slots=50_000)
    [shortfall] = result["site"]["shortfalls"]
    assert (shortfall["trial"], shortfall["cause"]) == ("jammer", "lost-channel")
    assert (shortfall["start"], shortfall["end"], shortfall["reach"]) == (15_000, 35_000, 0.5)
    assert (result["deploy"], entry["as-written"]["status"]) == (False, "pass")


def test_redrawn_shadowing_is_named_with_its_range():
    link = {"name": "yard", "tx": [0, 0], "rx": [60, 0]}
    keys = {"phy": "802.15.4", "noise_figure_db": 25, "shadowing_db": 8, "channels": [11, 26]}
    channel = {"model": "geometry", "sites": [link], **keys}
    result, entry = validate(channel, "give-way", seeds=8, only=[], slots=5000)
    best = [fairband.inspect({"channel": channel}, seed=seed)["gamma_star"] for seed in range(1, 9)]
    dead = [seed for seed, mean in enumerate(best, 1) if mean < 0.001]
    draws = result["site"]["draws"]
    assert draws["weakest_link_range"] == pytest.approx([min(best), max(best)], abs=1e-6)
    assert draws["unusable_seeds"] == dead != []
    assert "Each seed draws the shadowing anew" in entry["text"]
    assert f"{len(dead)} of the 8 draws" in entry["text"]


@pytest.mark.parametrize("checks", [{}, {"min_share": 0.8, "min_delivery": 0.3}])
def test_a_walking_receiver_does_not_make_everything_inconclusive(checks):
    link = {"name": "trolley", "tx": [0, 0], "rx": [20, 0]}
    channel = {"model": "geometry", "sites": [link], "channels": [11, 20], "shadowing_db": 0}
    steps = [
        {"slot": 250 * step, "action": "move", "site": "trolley", "rx": [20 + step % 2, 0]}
        for step in range(1, 40)
    ]
    _, entry = validate(channel, Sits, only=[], events=steps, checks=checks)
    assert entry["as-written"]["status"] == "pass"


def test_a_trial_is_blamed_only_if_it_is_worse_than_as_written():
    _, entry = validate([[0.95] * 8] * 5, "random", only=["jammer", "ack-only"])
    assert {entry[name]["status"] for name in ("as-written", "jammer")} == {"fail"}
    assert (entry["depends_on"], entry["jammer"]["blamed"]) == ([], False)
    assert "jammer" not in entry["answer"][0] + entry["answer"][-1]
    _, entry = validate([[0.5, 0.95, 0.95]], Sits, only=["jammer", "ack-only"])
    assert (entry["as-written"]["status"], entry["depends_on"]) == ("fail", ["keeping its channel"])


def test_a_sound_protocol_is_deployed_with_what_its_seeds_prove():
    result, entry = validate(GOOD, Restless, need=0.8, seeds=8, only=["jammer", "churn"])
    assert (result["deploy"], result["verdict"]) == (True, "pass")
    assert entry["answer"][0].startswith("Deploy Restless here")
    assert "8 of 8 runs" in entry["text"]
    assert "under 31%" in entry["text"]


@pytest.mark.parametrize("policy", ["give-way", "tsch"])
@pytest.mark.slow
def test_under_traffic_more_links_than_channels_are_an_ordinary_case(policy):
    keys = {"traffic__period_slots": "0.5 s", "radio__feedback": "ack"}
    result, entry = validate([[0.9] * 3] * 7, policy, need=0.95, only=["jammer"], seeds=3, **keys)
    assert (result["deploy"], result["warnings"]) == (True, [])
    assert entry["as-written"]["links"]["0"]["battery_days"] > 500


def test_the_answer_compares_latency_and_battery_life_with_hopping():
    result, entry = validate(
        [[1, 1]], Sits, only=["traffic", "one-radio"], checks__min_delivery=0.9
    )
    assert (result["deploy"], entry["traffic"]["latency_p99_ms"]) == (True, 10)
    assert entry["as-written"]["battery_days"] == pytest.approx(21.57, abs=0.01)
    for policy in result["policies"].values():
        _, latency, battery = policy["against_needs"].values()
        assert (latency["value"], battery["trial"]) == (10, "traffic")
        assert 2000 < battery["value"] < 3000
    assert "Not modelled: routing" in entry["text"]


class CountsOnEverySlot(Policy):
    def run(self):
        while (yield Plan(0, 200)).reward > 190:
            pass
        yield Plan(SILENT, 10**9)


def test_a_policy_that_counts_on_every_slot_depends_on_both_kinds_of_help():
    _, entry = validate([[1] * 64], CountsOnEverySlot, only=["traffic", "one-radio"])
    assert entry["depends_on"] == [
        "a packet to send in every slot",
        "a receiver that hears all channels",
    ]


@pytest.mark.parametrize("queue", [8, 1000])
def test_a_node_that_stops_is_dark_under_traffic_too(queue):
    keys = {"traffic__queue": queue, "traffic__period_slots": 10, "policy__pause_from": 8500}
    _, entry = validate(GOOD, Restless, only=[], **keys)
    assert re.search(r"delivered nothing from slot 8,\d{3} .* to the end", entry["answer"][0])


def test_a_need_in_bits_a_second_does_not_become_a_share_of_packets():
    link = {"model": "survey", "levels": [[20, 20]], "phy": "802.15.4"}
    _, entry = validate(link, Sits, only=["traffic"], demands={"0": "30 kbit/s"})
    assert [entry[name]["closest_need"] is None for name in ("as-written", "traffic")] == [
        False,
        True,
    ]


def test_a_limit_that_hopping_misses_too_is_put_in_doubt():
    _, entry = validate([[1]], Sits, only=[], traffic={}, checks__min_battery_days=9000)
    assert "See whether min_battery_days asks too much" in entry["answer"][-1]


def test_a_few_clean_packets_do_not_prove_a_high_need():
    result, entry = validate([[1]], Sits, need=0.999, only=[], traffic__period_slots=100)
    assert (result["deploy"], entry["verdict"]) == (None, "inconclusive")
    assert "it takes 4,603 packets to show" in entry["answer"][0]


def test_hopping_keeps_its_scheduler_and_the_answer_says_so():
    _, entry = validate(GOOD, "tsch", slots=2000, seeds=3)
    assert "a scheduler gives tsch its clock" in entry["text"]


@pytest.mark.slow
def test_a_node_that_breaks_for_a_tenth_of_the_run_never_passes_and_a_sound_one_does():
    rng, passes = np.random.default_rng(20), 0
    for number in range(8):
        links = int(rng.integers(2, 5))
        means = rng.uniform(0.9, 1, (links, links + int(rng.integers(4, 7)))).round(3).tolist()
        slots, need = int(rng.integers(8000, 16_000)), [None, 0.7][number % 2]
        keys = {"seed": int(rng.integers(10**6)), "slots": slots, "need": need, "seeds": 3}
        passes += validate(means, Restless, **keys)[0]["verdict"] == "pass"
        pause = {"pause_from": int(rng.integers(0.9 * slots)), "pause_slots": slots // 10}
        own = {f"policies.{rng.integers(links)}": {"name": Restless, **pause}}
        result, entry = validate(means, Restless, only=[], **keys, **own)
        assert (result["deploy"], entry["verdict"]) == (False, "fail"), (number, pause)
    assert passes == 8


def test_a_sketch_has_no_gamma_star_under_traffic():
    keys = {"trials.skip": [name for name in TRIALS if name not in ("as-written", "traffic")]}
    found = fairband.validate("paper-u1", policies="tsch", slots=3000, seeds=1, overrides=keys)
    trials = found["policies"]["tsch"]["trials"]
    sketches = [trials[name]["worst"]["node"]["sketch"] for name in ("as-written", "traffic")]
    assert [set(sketch["gamma_star"]) for sketch in sketches] == [{0.5}, {None}]
