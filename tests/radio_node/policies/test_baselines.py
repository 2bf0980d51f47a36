import math

import numpy as np
import pytest

import fairband
from fairband import Feedback
from radio_node.policies.cfl import Cfl
from radio_node.policies.selfish_klucb import SelfishKlUcb, kl_index
from radio_node.policies.selfish_ucb import SelfishUcb
from tests.support.bench import play

RANKED_ALIKE = [[0.9, 0.1, 0.8, 0.2, 0.7, 0.3]] * 3


def test_random_collides_as_often_as_chance_says():
    for node in play(RANKED_ALIKE, slots=50_000, policy={"name": "random"})["nodes"]:
        assert node["collision_rate"] == pytest.approx(1 - (5 / 6) ** 2, abs=0.01)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", ["musical-chairs", "selfish-ucb"])
def test_learners_share_out_the_best_channels_when_all_rank_them_alike(name, seed):
    policy = {"name": name, "exploration": 0.1} if name == "selfish-ucb" else {"name": name}
    summary = play(RANKED_ALIKE, slots=6000, seed=seed, policy=policy)
    assert {node["channel"] for node in summary["nodes"]} == {0, 2, 4}


def test_a_network_may_mix_policies():
    summary = play(slots=9000, policies={"1": {"name": "musical-chairs", "exploration_slots": 50}})
    assert [n["policy"] for n in summary["nodes"]] == [
        "my-fair-bandit",
        "musical-chairs",
        "my-fair-bandit",
    ]
    assert "mixed" in summary["phases"]


STANDARD = [16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21]
UNAIDED = {"feedback": "ack", "beacon": False, "start_spread_slots": 300, "drift_ppm": 5000}


def hop(scenario, slots, transport="inprocess", **keys):
    return fairband.run(scenario, policy="tsch", slots=slots, overrides=keys, transport=transport)


@pytest.mark.parametrize("scenario", ["paper-u1", "paper-u2", "office", "factory"])
def test_tsch_gives_each_link_the_average_of_its_row(scenario):
    summary, means = hop(scenario, 480).summary, fairband.inspect(scenario)["means"]
    averages = [node["average_mean"] for node in summary["nodes"]]
    assert averages == pytest.approx(np.mean(means, axis=1), abs=1e-9)
    assert "scheduler" in summary["help"]


@pytest.mark.parametrize("radio", [{}, UNAIDED])
@pytest.mark.parametrize("transport", ["inprocess", "mqtt"])
def test_tsch_keeps_the_standard_sequence_and_the_networks_clock(radio, transport):
    events = [
        {"slot": 501, "action": "leave", "site": 0},
        {"slot": 703, "action": "join", "site": 16},  # which takes the offset that came free
    ]
    result = hop("live", 1000, transport, nodes=3, pace=None, radio=radio, events=events)
    slots, offsets = result.slots(), set()
    for site in np.unique(slots["site"]):
        own = slots["site"] == site
        places = [STANDARD.index(channel) for channel in slots["channel"][own]]
        [offset] = set((places - slots["slot"][own]) % 16)
        offsets.add(offset)
    assert offsets == {0, 1, 2}
    assert not slots["collided"].any()


def test_only_tsch_is_helped_in_a_sweep_with_others():
    entries = fairband.sweep("paper-u1", seeds=1, slots=400, policies=["tsch", "cfl"], jobs=1)
    assert ["scheduler" in one["help"] for one in entries["policies"].values()] == [True, False]


def test_with_more_links_than_channels_tsch_pairs_those_far_apart():
    sites = [{"tx": [x, 0], "rx": [x, 10]} for x in (0, 5, 2000, 2005)]
    sites = [sites[n] | {"name": str(n)} for n in (0, 2, 1, 3)]
    channel = {"model": "geometry", "rule": "sinr", "channels": [11, 26], "sites": sites}
    nodes = hop({"channel": channel}, 100).summary["nodes"]
    assert [node["collision_rate"] for node in nodes] == [0] * 4


def chances_after(flags, channels=4, nodes=6000):
    """Of the next channel, among the nodes whose first plans were all on their first channel."""
    counts = np.zeros(channels)
    policy = Cfl(channels, np.random.default_rng(1), Cfl.Parameters())
    while counts.sum() < nodes:
        policy._succeeded, plans = None, policy.run()
        policy._failed.clear()
        first = plan = next(plans)
        for flag in flags:
            if plan is not first:
                break
            plan = plans.send(Feedback(1, 1 - flag, flag, first.channels, bool(flag)))
        else:
            counts[(plan.channels - first.channels) % channels] += 1
    return counts / nodes


@pytest.mark.parametrize(
    ("flags", "stays"), [([1], 0.225), ([0], 1), ([0, 1], 0.9), ([0, 1, 1], 0.81), ([1, 0], 1)]
)
def test_cfl_takes_the_known_step(flags, stays):
    expected = [stays, *[(1 - stays) / 3] * 3]
    assert chances_after(flags, nodes=60_000) == pytest.approx(expected, abs=0.006)


def test_cfl_with_a_flag_finds_free_channels_and_keeps_them():
    summary = play(RANKED_ALIKE, slots=100_000, policy={"name": "cfl"})
    assert max(node["collision_rate"] for node in summary["nodes"]) < 0.002


def divergence(p, q):
    return sum(a * math.log(a / b) for a, b in ((p, q), (1 - p, 1 - q)) if a)


@pytest.mark.parametrize("mean", [0, 1e-4, 0.3, 0.9, 0.999])
@pytest.mark.parametrize("visits", [10, 1000, 10**6])
def test_the_kl_index_solves_its_equation(mean, visits):
    index = kl_index(mean * visits, visits, 3)
    low, high = index - 1e-7, min(index + 1e-7, 1 - 1e-300)
    assert visits * divergence(mean, low) < 3
    assert high == 1 or visits * divergence(mean, high) > 3


@pytest.mark.parametrize("kind", [SelfishUcb, SelfishKlUcb])
def test_a_selfish_node_always_plays_the_highest_index(kind):
    rng, means = np.random.default_rng(5), [0.5, 0.55, 0.1, 0.52]
    plans = kind(4, rng, kind.Parameters()).run()
    plan, visits, sums = next(plans), np.zeros(4), np.zeros(4)
    for slot in range(1, 4000):
        if visits.all():
            if kind is SelfishUcb:
                indexes, slack = sums / visits + np.sqrt(2 * math.log(slot) / visits), 1e-12
            else:
                indexes = [kl_index(*arm, math.log(slot)) for arm in zip(sums, visits, strict=True)]
                slack = 8 / slot + 5e-4  # its noise, and ln t that is up to 1% old
            assert indexes[plan.channels] >= max(indexes) - slack
        reward = float(rng.random() < means[plan.channels])
        visits[plan.channels] += 1
        sums[plan.channels] += reward
        plan = plans.send(Feedback(1, reward, 0, plan.channels, False))
    assert visits[2] < 0.05 * visits.sum()


def test_its_noise_parts_kl_ucb_nodes_that_are_alike():
    twins = [[1.0, 1.0]] * 2
    summary = play(twins, slots=2000, policy={"name": "selfish-klucb"})
    assert max(node["collision_rate"] for node in summary["nodes"]) < 0.05


@pytest.mark.parametrize("name", ["cfl", "selfish-klucb", "selfish-ucb"])
def test_a_slot_without_a_packet_teaches_nothing(name):
    """So a link needs as many tries to find its good channel as if it were busy."""

    def failures(**keys):
        keys |= {"policy": {"name": name}, "radio": {"feedback": "ack"}}
        node = play([[0, 0, 1, 0]], **keys)["nodes"][0]
        return round(node["sensed_collision_rate"] * node["slots"]), node["sent_slots"]

    quiet, tries = failures(slots=20_000, traffic={"period_slots": 50})
    assert quiet == pytest.approx(failures(slots=tries)[0], abs=3)
