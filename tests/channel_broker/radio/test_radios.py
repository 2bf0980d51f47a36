"""What `[radio]` takes away, and the plans that real radios need."""

import numpy as np
import pytest

import fairband
from airlink.codec import DOWNLINK
from airlink.messages import Heartbeat, Leave
from channel_broker.radio.drift import DriftingClock
from fairband import SILENT, Plan
from tests.support.bench import MEANS, Bench
from tests.support.channels import CASES, OnAir, build, refusal

REAL = {"feedback": "ack", "beacon": False, "start_spread_slots": 300, "drift_ppm": 2000}


def holding(*entries, **keys):
    class Holds(fairband.Policy):
        def run(self):
            while True:
                yield Plan(entries, 10**9, **keys)

    return Holds


def run(scenario, **options):
    return fairband.run(scenario, **{"transport": "inprocess", **options})


def conversation(bench, node):
    return [DOWNLINK.encode(message) for message in bench.heard[node]]


def listen_in(radio, churn):
    """All that node a is sent, while others come and go on other channels, or do not."""
    events = [
        {"slot": 12, "action": "crash", "site": 1},
        {"slot": 25, "action": "join", "site": 1},
        {"slot": 30, "action": "leave", "site": 1},
    ]
    bench = Bench(nodes=2, radio=radio, events=events * churn, crash_notice_slots=3)
    bench.join("a", "b")
    bench.plan("b", [1], 10**6)
    for turn in range(12):
        if churn and turn in (0, 5, 7):
            bench.join({0: "c", 5: "d", 7: "e"}[turn], site="1" if turn == 0 else None)
        if churn and turn == 9:
            bench.send("d", Leave("d"))
        bench.plan("a", [0], 10, feedback="slots")
        for _ in range(4):
            bench.wait(2)
            for member in bench.core.state.roll.members:
                if member.node != "a" and not member.playback:
                    bench.plan(member.node, [member.site], 10**6)
        bench.send("a", Heartbeat("run", "a", turn + 1))
    return bench


@pytest.mark.parametrize("drift_ppm", [0, 100_000])
def test_without_a_beacon_nothing_sent_to_a_node_reveals_a_change_of_members(drift_ppm):
    radio = {"beacon": False, "drift_ppm": drift_ppm}
    calm, rough = (listen_in(radio, churn) for churn in (False, True))
    changes = [(c.kind, c.unscripted) for one in rough.of_type("conditions") for c in one.changes]
    assert {("crash", False), ("leave", False), ("leave", True)} < set(changes)
    assert changes.count(("join", False)) == 5
    assert conversation(rough, "a") == conversation(calm, "a")
    assert [m.next for m in rough.heard["a"] if m.type == "feedback"][1::2] == [*range(10, 121, 10)]
    assert {
        (m.generation, m.next) for n in "cde" for m in rough.heard[n] if m.type == "welcome"
    } == {(1, 0)}


def test_with_a_beacon_it_does():
    assert conversation(listen_in({}, True), "a") != conversation(listen_in({}, False), "a")


@pytest.mark.parametrize("feedback", ["ack", "flag"])
@pytest.mark.parametrize("plan", [{}, {"feedback": "slots"}, {"step": "collision", "in_a_row": 3}])
def test_with_acknowledgements_nothing_tells_a_collision_from_a_fade(feedback, plan):
    heard = []
    for level, rival in [(30, 0), (-60, 1)]:
        channel = {"model": "survey", "levels": [[level, 0], [9, 9]], "fading": "rayleigh"}
        bench = Bench(channel=channel | {"phy": "802.15.4"}, radio={"feedback": feedback})
        bench.join("a", "b")
        bench.plan("b", [rival], 100)
        bench.plan("a", [0, 0], 50, **plan)
        heard.append(conversation(bench, "a"))
    assert (heard[0] == heard[1]) == (feedback == "ack")


@pytest.mark.parametrize("case", CASES)
def test_acknowledgements_keep_the_means_of_every_model(case):
    exact = build(CASES[case])
    acked = build(CASES[case])
    acked.radio = acked.radio.model_copy(update={"feedback": "ack"})
    truth, outcome = (OnAir(m, [0, 1, 2]).hold([2, 0, SILENT], 30_000) for m in (exact, acked))
    assert (OnAir(acked, [0, 1]).air.means == exact.air(0, [0, 1]).means).all()
    assert np.isin(outcome.rewards, [0, 1e6]).all()
    assert (outcome.sensed[:2] == (outcome.rewards[:2] == 0)).all() and not outcome.sensed[2].any()
    assert outcome.rewards.mean(axis=1) == pytest.approx(truth.rewards.mean(axis=1), abs=12_000)


def test_the_first_nodes_start_apart_and_count_from_their_start():
    scenario = {
        "slots": 6000,
        "channel": {"means": MEANS},
        "policies": {n: holding(n) for n in range(3)},
    }
    scenario["radio"] = {"start_spread_slots": 5000, "beacon": False}
    starts = {
        tuple(node["joined"] for node in run(scenario, seed=seed).summary["nodes"])
        for seed in range(5)
    }
    assert len(starts) == 5
    assert all(min(one) == 0 and max(one) <= 5000 and len(set(one)) == 3 for one in starts)
    assert len(fairband.inspect(scenario)["sites"]) == 3
    assert run(scenario, slots=2).summary["nodes"][2]["site"] == "2"
    warning, _ = fairband.inspect(scenario, overrides={"radio.beacon": True})["warnings"]
    assert "radio.beacon = false" in warning


def test_the_run_waits_for_every_first_node_however_late_it_is_switched_on():
    bench = Bench(radio={"start_spread_slots": 5000, "beacon": False})
    bench.join("a", "b")
    assert bench.core.network.waiting_for() == "nodes to join (2 of 3)"
    bench.join("c")
    assert len(bench.seats()) == 1


def test_no_check_passes_while_nodes_may_be_off():
    scenario = {"slots": 2000, "channel": {"means": MEANS}, "checks": {"max_regret": 1500}}
    for spread, verdict in [(1000, "pass"), (500_000, "inconclusive")]:
        keys = {"radio.start_spread_slots": spread}
        assert run(scenario, policy=holding(0), overrides=keys).summary["verdict"] == verdict


@pytest.mark.parametrize("culprit", ["collision_rate", "jammed_rate"])
@pytest.mark.parametrize("metres", [17.8, 18.5, 20])
def test_packets_lost_to_others_are_counted_as_such(culprit, metres):
    sites = [{"tx": [20, 0], "rx": [0, 0]}, {"tx": [-metres, 0], "rx": [-metres - 2, 0]}]
    channel = {"model": "geometry", "rule": "sinr", "phy": "802.15.4", "shadowing_db": 0}
    channel |= {"channels": [11], "sites": sites}
    if culprit == "jammed_rate":
        channel["interferers"] = [{"name": "x", "channels": [11], "position": sites.pop()["tx"]}]
    scenario = {"slots": 20_000, "channel": channel}
    scenario["checks"] = {"max_collision_rate": 0.01, "settle_slots": 0}
    summary = run(scenario, policy=holding(0)).summary
    node, lost = summary["nodes"][0], 1 - summary["nodes"][0]["drawn_reward"]
    assert 0.05 < lost == pytest.approx(node[culprit], abs=0.015)
    assert node["sensed_collision_rate"] == pytest.approx(lost)
    assert summary["verdict"] == ("fail" if culprit == "collision_rate" else "pass")


def test_no_reward_comes_twice_when_a_clock_slips():
    for seed in range(4):
        bench = Bench(nodes=1, seed=seed, radio={"drift_ppm": 100_000})
        bench.join("a")
        bench.plan("a", [0], 500, feedback="slots")
        assert np.diff(bench.last("a").slot_rewards).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"radio.phy": "802.15.4"}, r"belongs in \[channel]"),
        ({"channel.beacon": False}, r"belongs in \[radio]"),
        ({"feedback": "ack"}, r"belongs in \[radio]"),
        ({"radio.busy_db": -85}, "looks like dBm"),
    ],
)
def test_a_slip_in_the_keys_is_named(keys, words):
    with pytest.raises(fairband.InputError, match=words):
        fairband.inspect("paper-u1", overrides=keys)


def test_clocks_slip_both_ways_at_their_own_rates():
    slips = []
    for site in range(200):
        crystal, slot, count = DriftingClock(1, site, 40), 0, 0
        while (slot := crystal.slip_after(slot)) < 10**6:
            count += 1 if crystal.fast else -1
        slips.append(count)
    assert -40 <= min(slips) < -35 and 35 < max(slips) <= 40
    assert len(set(slips)) > 60


def test_drift_brings_hoppers_together_and_costs_holders_nothing():
    scenario = {"slots": 200_000, "channel": {"means": [[0.9, 0.1], [0.1, 0.9]]}}
    hoppers = scenario | {"policies": {0: holding(0, 1), 1: holding(1, 0)}}
    assert run(hoppers).summary["nodes"][0]["collision_rate"] == 0
    drift = {"overrides": {"radio.drift_ppm": 1000}}
    assert run(hoppers, **drift).summary["nodes"][0]["collision_rate"] > 0.1
    holders = scenario | {"policies": {0: holding(0), 1: holding(1)}}
    assert run(holders, **drift).summary["regret"] == 0


def scan(bench, others):
    bench.join("a", "b", "c")
    for node, (channels, keys) in zip("bc", others, strict=True):
        bench.plan(node, channels, 1000, **keys)
    count = len(bench.last("a").channel_numbers)
    bench.plan("a", list(range(count)), count * 200, listen=True, feedback="slots")
    assert bench.last("a").reward == 0
    assert all(
        block.collided[0] == 0 and block.channels[0] == SILENT for block in bench.of_type("block")
    )
    return np.reshape(bench.last("a").slot_collided, (-1, count)).mean(axis=0).tolist()


@pytest.mark.parametrize("feedback", ["flag", "ack"])
def test_a_scan_hears_senders_and_interferers_and_no_other_listener(feedback):
    oven = {"name": "oven", "channels": [3], "duty": 0.5}
    channel = {"means": [[0.5] * 4] * 3, "interferers": [oven]}
    bench = Bench(channel=channel, radio={"feedback": feedback})
    busy = scan(bench, [([1], {}), ([2], {"listen": True})])
    assert busy == [0, 1, 0, pytest.approx(0.5, abs=0.12)]


def test_it_is_the_transmitter_that_listens_so_a_node_can_be_hidden():
    sites = [
        {"tx": [0, 0], "rx": [60, 0]},
        {"tx": [70, 0], "rx": [75, 0]},
        {"tx": [-20, 0], "rx": [-25, 0]},
    ]
    channel = {"model": "geometry", "rule": "sinr", "shadowing_db": 0, "channels": [11, 20]}
    others = [([0], {}), ([1], {})]  # at 5.6 and 21.7 dB over the noise
    assert scan(Bench(channel=channel | {"sites": sites}), others) == [0, 1]
    assert scan(Bench(channel=channel | {"sites": sites}, radio={"busy_db": 5}), others) == [1, 1]


def test_a_retry_limit_ends_or_steps_a_plan_after_so_many_losses_in_a_row():
    bench = Bench(nodes=2)
    bench.join("a", "b")
    bench.plan("b", [0, 0, 2, 0, 0, 0, 0, 2], 1000)
    bench.plan("a", [0], 100, stop_on_collision=True, in_a_row=3)
    assert (bench.last("a").slots, bench.last("a").collisions) == (6, 5)
    bench.plan("a", [0, 1], 10, step="collision", in_a_row=2, feedback="slots")
    assert bench.last("a").slot_channels == [0] * 4 + [1] * 6
    assert bench.plan("a", [0], in_a_row=2, streak=2)[0].code == "malformed"


def test_an_event_sets_the_means_and_gamma_star_follows():
    events = [
        {"slot": 100, "action": "set-means", "site": 1, "means": [0.1, 0.2]},
        {"slot": 200, "action": "set-means", "means": [[1, 0], [0, 0.7]]},
    ]
    channel = {"means": [[0.9, 0.1], [0.1, 0.9]], "noise": 0}
    policies = {0: holding(0), 1: holding(1)}
    result = run({"slots": 300, "channel": channel, "events": events, "policies": policies})
    assert [period["gamma_star"] for period in result.summary["periods"]] == [0.9, 0.2, 0.7]
    assert result.slots()["reward"][1::200].tolist() == [0.9, 0.2, 0.7]
    assert result.summary["regret"] == 0
    events[0]["means"] = [0, 0]
    dead = {"channel": channel, "events": events}
    assert run(dead, slots=200).summary["warnings"][-1].startswith("Some node has no usable")
    assert run(dead, slots=300).summary["warnings"][0].startswith("Earlier in the run: Some node")


@pytest.mark.parametrize(
    ("case", "keys", "words"),
    [
        ("matrix", {"means": [0.5] * 4}, "3 rows, each a list of 4"),
        ("matrix", {"means": [[0.5] * 4, [0.5] * 4, [0.5]]}, "3 rows"),
        ("matrix", {"means": [0.5], "site": 0}, "a list of 4"),
        ("matrix", {"means": [0.5] * 4, "site": 7}, "no site '7'"),
        ("matrix", {"means": [2, 0, 0, 0], "site": 0}, "from 0 to 1, not 2"),
        ("geometry", {"means": [0.5]}, '"matrix" has means'),
    ],
)
def test_means_that_do_not_fit_are_refused(case, keys, words):
    assert words in refusal(CASES[case], [{"slot": 5, "action": "set-means", **keys}])


def test_results_name_the_help_that_was_on(cli, tmp_path):
    sets = [f"--set=radio.{k}={v}".lower() for k, v in REAL.items() if k != "start_spread_slots"]
    printed = (
        cli("run", "--slots", 500, "--transport", "inprocess", "--out", "o", *sets).ends(0).out
    )
    assert "a common start" in printed and "beacon" not in printed
    assert (
        "may lack: a common start, a packet to send" in (tmp_path / "o" / "report.html").read_text()
    )
    assert len(run("paper-u1", slots=5).summary["help"]) == 6
    sweep = fairband.sweep("paper-u1", seeds=1, slots=500, overrides={"radio": REAL})
    assert sweep["policies"]["my-fair-bandit"]["help"] == ["always-sending", "wideband-receiver"]


def test_all_of_it_gives_one_digest_over_mqtt(mosquitto):
    class Careful(fairband.Policy):
        def run(self):
            while True:
                order = self.rng.permutation(self.channels)
                scan = yield Plan(order, len(order), listen=True, feedback="slots")
                free = order[scan.each.collided.argsort(kind="stable")]
                yield Plan(free, 100, step="collision", in_a_row=3)
                yield Plan(free[0], 100, stop_on_collision=True, in_a_row=4)

    events = [
        {"slot": 500, "action": "crash", "site": 0},
        {"slot": 600, "action": "join", "site": 0},
    ]
    keys = {"slots": 900, "nodes": 3, "radio": REAL, "events": events, "policy": Careful}
    scenario = keys | {"channel": CASES["slower packets, troubled"]}
    direct = run(scenario).summary
    over_mqtt = run(scenario, transport="mqtt", mqtt=mosquitto.url).summary
    assert (over_mqtt["digest"], over_mqtt["delivered"]) == (direct["digest"], direct["delivered"])


def test_only_tsch_is_granted_the_schedule_that_a_policy_declares():
    class Envious(fairband.Policy):
        help_needed = ("scheduler",)

        def run(self):
            yield fairband.Plan(self.hops, 100)

    with pytest.raises(fairband.RunError, match="only for the policies that are named tsch"):
        fairband.run(policy=Envious, slots=10, transport="inprocess")
