"""`give-way` with nothing but acknowledgements, on seeds that no default was chosen on."""

import numpy as np
import pytest

import fairband
from benchmarks.games import NO_HELP, games, share_of_gamma_star
from fairband.runs.launch.direct import DirectRun

SEEDS = (501, 502, 503)


def run(means, slots=60_000, seed=1, transport="inprocess", **keys):
    scenario = {"channel": {"means": means}, "radio": NO_HELP | {"start_spread_slots": 500}}
    return fairband.run(
        scenario, slots=slots, seed=seed, policy="give-way", overrides=keys, transport=transport
    ).summary


def settled_on(summary):
    return summary["exploited"]["channels"]


@pytest.mark.parametrize(
    "name",
    ["U1", "U2", *(pytest.param(n, marks=pytest.mark.slow) for n in ("16×16", "Jammer", "Churn"))],
)
def test_it_reaches_its_target(name):
    game, scores = games(None)[name], []
    for loaded in map(game.make, SEEDS):
        summary = DirectRun(loaded.changed({"policy.name": "give-way"})).play().summary()
        scores.append(game.score(summary, loaded))
    assert np.mean(scores) >= game.target


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("feedback", ["ack", "flag"])
def test_the_better_off_node_gives_way_even_if_it_came_first(seed, feedback):
    join = [{"slot": 20_000, "action": "join", "site": 1}]
    keys = {"nodes": 1, "events": join, "radio.feedback": feedback}
    summary = run([[0.95, 0.6], [0.6, 0.2]], seed=seed, **keys)
    assert settled_on(summary) == [1, 0]
    assert summary["nodes"][1]["average_mean"] > 0.55


@pytest.mark.parametrize("seed", SEEDS)
def test_a_newcomers_knocking_is_not_taken_for_fading(seed):
    means = fairband.inspect("paper-u1")["means"]
    join = [{"slot": 30_000, "action": "join", "site": 1}]
    summary = run(means, seed=seed, nodes=[0, 2, 3], events=join, radio={})
    assert summary["nodes"][1]["average_mean"] > 0.42


@pytest.mark.parametrize("seed", SEEDS)
def test_a_demand_outweighs_a_poorer_neighbour(seed):
    means = [[0.9, 0.6], [0.5, 0.25]]
    assert settled_on(run(means, seed=seed)) == [1, 0]
    assert settled_on(run(means, seed=seed, demands={"0": 0.8, "1": 0.2})) == [0, 1]


@pytest.mark.parametrize("seed", SEEDS)
def test_an_old_node_soon_takes_over_a_channel_that_another_has_left(seed):
    leave = [{"slot": 600_000, "action": "leave", "site": 1}]
    summary = run([[0.7, 0.6], [0.6, 0.2]], 630_000, seed, events=leave, radio={})
    assert settled_on(summary) == [0]


def test_a_node_that_once_had_to_give_way_tries_again():
    """With no looking, only a healed worth brings the better channel back."""
    keys = {
        "channel.interferers": [{"name": "jammer", "channels": [0]}],
        "policy.look_slots": 10**9,
    }
    events = [{"slot": 10_000, "action": "switch-off", "interferer": "jammer"}]
    assert settled_on(run([[1, 0.9]], 600_000, events=events, radio={}, **keys)) == [0]


@pytest.mark.parametrize("seed", SEEDS)
def test_short_bursts_do_not_make_the_holder_of_their_channel_stubborn(seed):
    bursts = [{"name": "wifi", "channels": [0], "duty": 0.3, "burst_slots": 5}]
    join = [{"slot": 100_000, "action": "join", "site": 1}]
    keys = {"channel.interferers": bursts, "nodes": 1, "events": join}
    summary = run([[0.95, 0.45], [0.6, 0.25]], 130_000, seed, **keys)
    assert settled_on(summary) == [1, 0]


def test_it_sits_out_long_bursts():
    bursts = [{"name": "oven", "channels": [*range(8)], "duty": 0.1, "burst_slots": 20}]
    means = np.random.default_rng(3).uniform(0.3, 0.95, (6, 8))
    summary = run(means, 300_000, **{"channel.interferers": bursts})
    assert share_of_gamma_star(summary, None) > 0.85  # taking them for rivals gives 0.67


def test_it_follows_means_that_change():
    swap = [{"slot": 30_000, "action": "set-means", "means": [[0.2, 0.9, 0.1], [0.9, 0.2, 0.1]]}]
    summary = run([[0.9, 0.5, 0.1], [0.5, 0.9, 0.1]], 100_000, events=swap)
    assert settled_on(summary) == [1, 0]


def test_far_links_share_a_channel():
    places = enumerate((0, 10, 3000, 3010))
    sites = [{"name": str(n), "tx": [x, 0], "rx": [x, 30]} for n, x in places]
    channel = {"model": "geometry", "rule": "sinr", "channels": [11, 26], "sites": sites}
    summary = run([], channel=channel)
    a, b, c, d = settled_on(summary)
    assert {a, b} == {c, d} == {11, 26}


def test_it_sits_out_fades_that_last():
    keys = {"radio": NO_HELP, "channel.coherence_slots": 50}
    summary = fairband.run(
        "office", policy="give-way", slots=300_000, overrides=keys, transport="inprocess"
    ).summary
    assert share_of_gamma_star(summary, None) > 0.75  # taking fades for rivals gives about 0.5


def test_every_transport_plays_it_alike():
    means = [[0.9, 0.5, 0.2], [0.8, 0.3, 0.4]]
    assert run(means, 8000)["digest"] == run(means, 8000, transport="mqtt")["digest"]


REAL = {"radio.feedback": "ack", "radio.receiver": "hopping"}


def on_real_links(scenario, slots, policy="give-way", **keys):
    keys = REAL | {key.replace("__", "."): value for key, value in keys.items()}
    options = {"policy": policy, "slots": slots, "transport": "inprocess"}
    return fairband.run(scenario, overrides=keys, **options).summary


def test_busy_links_still_share_fairly_when_receivers_hop():
    summary = on_real_links("paper-u1", 100_000)
    assert summary["delivered"]["worst"] > 0.9 * summary["gamma_star"]


@pytest.mark.parametrize("queue", [2, 8])
def test_a_link_that_is_backed_up_contests_whatever_the_size_of_its_queue(queue):
    summary = on_real_links("paper-u1", 30_000, traffic={"period_slots": 1, "queue": queue})
    assert summary["delivered"]["worst"] > 0.35  # hopping gives 0.275


def test_quiet_links_lose_fewer_packets_than_hopping_with_fewer_transmissions():
    means = np.random.default_rng(5).uniform(0.05, 0.95, (12, 16))
    ours, hopping = (
        on_real_links({"channel": {"means": means}}, 60_000, policy, traffic={})
        for policy in ("give-way", "tsch")
    )
    assert ours["delivered"]["worst"] > 0.99 > hopping["delivered"]["worst"]
    sent = [sum(node["sent_slots"] for node in one["nodes"]) for one in (ours, hopping)]
    assert sent[0] < 0.75 * sent[1]
