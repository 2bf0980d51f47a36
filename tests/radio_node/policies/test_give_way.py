"""`give-way` with nothing but acknowledgements, on seeds that no default was chosen on."""

import re

import numpy as np
import pytest

import fairband
from benchmarks import stars
from benchmarks.common import GIVE_WAY_IN_C
from benchmarks.games import NO_HELP, games, share_of_gamma_star
from fairband.runs.launch.direct import DirectRun
from monitor.link_figures import worst_figures
from radio_node.policies import give_way
from radio_node.registry import load_policy
from tests.support.waiting import need_tool

SEEDS = (501, 502, 503)
MORE_SEEDS = range(501, 509)  # for outcomes that hold on average, and not in every run

each_seed = pytest.mark.parametrize("seed", SEEDS)


def run(means, slots=60_000, seed=1, transport="inprocess", policy="give-way", **keys):
    scenario = {"channel": {"means": means}, "radio": NO_HELP | {"start_spread_slots": 500}}
    return fairband.run(
        scenario, slots=slots, seed=seed, policy=policy, overrides=keys, transport=transport
    ).summary


def mean_share(summaries):
    return np.mean([share_of_gamma_star(summary, None) for summary in summaries])


def settled_on(summary):
    return summary["exploited"]["channels"]


@pytest.mark.parametrize(
    "name",
    ["U1", "U2", *(pytest.param(n, marks=pytest.mark.slow) for n in ("16×16", "Jammer", "Churn"))],
)
def test_it_reaches_its_target(name):
    game, scores = games(None)[name], []
    for loaded in map(game.make, range(501, 521) if name == "Jammer" else SEEDS):  # it varies most
        summary = DirectRun(loaded.changed({"policy.name": "give-way"})).play().summary()
        scores.append(game.score(summary, loaded))
    assert np.mean(scores) >= game.target


@each_seed
@pytest.mark.parametrize("feedback", ["ack", "flag"])
def test_the_better_off_node_gives_way_even_if_it_came_first(seed, feedback):
    join = [{"slot": 20_000, "action": "join", "site": 1}]
    keys = {"nodes": 1, "events": join, "radio.feedback": feedback}
    summary = run([[0.95, 0.6], [0.6, 0.2]], seed=seed, **keys)
    assert settled_on(summary) == [1, 0]
    assert summary["nodes"][1]["average_mean"] > 0.55


@each_seed
def test_a_newcomers_knocking_is_not_taken_for_fading(seed):
    means = fairband.inspect("paper-u1")["means"]
    join = [{"slot": 30_000, "action": "join", "site": 1}]
    summary = run(means, seed=seed, nodes=[0, 2, 3], events=join, radio={})
    assert summary["nodes"][1]["average_mean"] > 0.42


@each_seed
def test_a_demand_outweighs_a_poorer_neighbour(seed):
    means = [[0.9, 0.6], [0.5, 0.25]]
    assert settled_on(run(means, seed=seed)) == [1, 0]
    assert settled_on(run(means, seed=seed, demands={"0": 0.8, "1": 0.2})) == [0, 1]


@each_seed
def test_an_old_node_soon_takes_over_a_channel_that_another_has_left(seed):
    leave = [{"slot": 600_000, "action": "leave", "site": 1}]
    summary = run([[0.7, 0.6], [0.6, 0.2]], 630_000, seed, events=leave, radio={})
    assert settled_on(summary) == [0]


@each_seed
def test_a_node_that_once_had_to_give_way_tries_again(seed):
    """With no looking, only a healed worth brings the better channel back."""
    keys = {
        "channel.interferers": [{"name": "jammer", "channels": [0]}],
        "policy.look_slots": 10**9,
    }
    events = [{"slot": 10_000, "action": "switch-off", "interferer": "jammer"}]
    assert settled_on(run([[1, 0.9]], 2_000_000, seed, events=events, radio={}, **keys)) == [0]


@each_seed
def test_short_bursts_do_not_make_the_holder_of_their_channel_stubborn(seed):
    bursts = [{"name": "wifi", "channels": [0], "duty": 0.3, "burst_slots": 5}]
    join = [{"slot": 100_000, "action": "join", "site": 1}]
    keys = {"channel.interferers": bursts, "nodes": 1, "events": join}
    summary = run([[0.95, 0.45], [0.6, 0.25]], 130_000, seed, **keys)
    assert settled_on(summary) == [1, 0]


def test_it_sits_out_long_bursts():
    bursts = [{"name": "oven", "channels": [*range(8)], "duty": 0.1, "burst_slots": 20}]
    means = np.random.default_rng(3).uniform(0.3, 0.95, (6, 8))
    runs = (run(means, 300_000, seed, **{"channel.interferers": bursts}) for seed in MORE_SEEDS)
    assert mean_share(runs) > 0.85  # taking them for rivals gives 0.67


@each_seed
def test_it_follows_means_that_change(seed):
    swap = [{"slot": 30_000, "action": "set-means", "means": [[0.2, 0.9, 0.1], [0.9, 0.2, 0.1]]}]
    summary = run([[0.9, 0.5, 0.1], [0.5, 0.9, 0.1]], 100_000, events=swap, seed=seed)
    assert settled_on(summary) == [1, 0]


def jammed_for_a_minute(channels):
    switches = zip((60_000, 66_000), ("switch-on", "switch-off"), strict=True)
    return {
        "channel.interferers": [{"name": "jammer", "channels": channels, "on": False}],
        "events": [{"slot": s, "action": action, "interferer": "jammer"} for s, action in switches],
    }


@pytest.mark.parametrize("jammed", [[0, 1, 2, 3], [0, 2]])
def test_it_soon_recovers_from_a_shortage_of_channels(jammed):
    """By healing alone, the worst link would stay near half of γ* for over 100,000 slots."""
    means, shares = fairband.inspect("paper-u1")["means"], []
    for seed in SEEDS:
        after = run(means, 116_000, seed, **jammed_for_a_minute(jammed))["periods"][-1]
        shares.append(1 - after["regret"] / after["slots"] / after["gamma_star"])
    assert np.median(shares) > 0.9


def test_it_does_not_go_on_contesting_a_shortage_that_lasts():
    before = np.random.default_rng(5).uniform(0.05, 0.95, (8, 8))
    worse = [{"slot": 100_000, "action": "set-means", "means": (before * ([0.6, 1] * 4)).tolist()}]
    afters = [run(before, 300_000, seed, events=worse)["periods"][-1] for seed in SEEDS]
    assert np.mean([one["regret"] / one["slots"] / one["gamma_star"] for one in afters]) < 0.15


@pytest.mark.parametrize("policy", ["give-way", str(GIVE_WAY_IN_C)], ids=["Python", "C"])
@each_seed
def test_an_old_node_that_loses_its_channel_soon_contests_it_again(policy, seed):
    """It never peeks here. At the pace of its age, it would need over 50,000 slots."""
    # The first changes make it learn both channels.
    means = {2000: [0, 0.3], 12_000: [0.9, 0], 12_400: [0.9, 0.3]}
    means |= {240_000: [0, 0.3], 240_400: [0.9, 0.3]}
    events = [{"slot": s, "action": "set-means", "means": [m]} for s, m in means.items()]
    keys = {"events": events, "policy.look_slots": 10**6}
    assert settled_on(run([[0.9, 0.3]], 260_000, policy=policy, seed=seed, **keys)) == [0]


@each_seed
def test_far_links_share_a_channel(seed):
    places = enumerate((0, 10, 3000, 3010))
    sites = [{"name": str(n), "tx": [x, 0], "rx": [x, 30]} for n, x in places]
    channel = {"model": "geometry", "rule": "sinr", "channels": [11, 26], "sites": sites}
    summary = run([], channel=channel, seed=seed)
    a, b, c, d = settled_on(summary)
    assert {a, b} == {c, d} == {11, 26}


def test_it_sits_out_fades_that_last():
    keys = {"radio": NO_HELP, "channel.coherence_slots": 50}
    options = {"policy": "give-way", "slots": 300_000, "overrides": keys, "transport": "inprocess"}
    runs = (fairband.run("office", seed=seed, **options).summary for seed in MORE_SEEDS)
    assert mean_share(runs) > 0.75  # taking fades for rivals gives about 0.5


@pytest.mark.parametrize("policy", ["give-way", str(GIVE_WAY_IN_C)], ids=["Python", "C"])
def test_every_transport_plays_it_alike(policy):
    means = [[0.9, 0.5, 0.2], [0.8, 0.3, 0.4]]
    over_mqtt = run(means, 8000, transport="mqtt", policy=policy)
    assert over_mqtt["digest"] == run(means, 8000)["digest"]


REAL = {"radio.feedback": "ack", "radio.receiver": "hopping"}


def on_real_links(scenario, slots, policy="give-way", seed=1, **keys):
    keys = REAL | {key.replace("__", "."): value for key, value in keys.items()}
    options = {"policy": policy, "slots": slots, "seed": seed, "transport": "inprocess"}
    return fairband.run(scenario, overrides=keys, **options).summary


@each_seed
def test_busy_links_still_share_fairly_when_receivers_hop(seed):
    summary = on_real_links("paper-u1", 100_000, seed=seed)
    assert summary["delivered"]["worst"] > 0.9 * summary["gamma_star"]


WIDE_BAND = {"channel": {"means": np.random.default_rng(3).uniform(0.05, 0.95, (3, 256))}}


@each_seed
def test_a_link_does_not_wait_for_its_receiver_on_every_channel_of_a_wide_band(seed):
    summary = on_real_links(WIDE_BAND, 300_000, seed=seed)
    assert summary["delivered"]["worst"] > 0.8 * summary["gamma_star"]  # trying all gives 0.25


@pytest.mark.parametrize("queue", [2, 8])
@each_seed
def test_a_link_that_is_backed_up_contests_whatever_the_size_of_its_queue(queue, seed):
    summary = on_real_links(
        "paper-u1", 30_000, traffic={"period_slots": 1, "queue": queue}, seed=seed
    )
    assert summary["delivered"]["worst"] > 0.35  # hopping gives 0.275


@each_seed
def test_quiet_links_lose_fewer_packets_than_hopping_with_fewer_transmissions(seed):
    means = np.random.default_rng(5).uniform(0.05, 0.95, (12, 16))
    ours, hopping = (
        on_real_links({"channel": {"means": means}}, 60_000, policy, traffic={}, seed=seed)
        for policy in ("give-way", "tsch")
    )
    assert ours["delivered"]["worst"] > 0.99 > hopping["delivered"]["worst"]
    sent = [sum(node["sent_slots"] for node in one["nodes"]) for one in (ours, hopping)]
    assert sent[0] < 0.75 * sent[1]


@pytest.mark.parametrize(("period", "least"), [(10, 0.97), (100 / 30, 0.95)])
@each_seed
def test_a_weak_link_keeps_up_with_tens_of_packets_a_second(period, least, seed):
    """Backing off after each loss, as hopping does, would overflow its queue."""
    means = [[0.62, 0.3, 0.2], [0.5, 0.9, 0.7]]
    summary = on_real_links(
        {"channel": {"means": means}}, 30_000, traffic={"period_slots": period}, seed=seed
    )
    assert summary["delivered"]["worst"] > least
    assert summary["nodes"][0]["sent_slots"] < 2.2 * summary["nodes"][0]["packets"]["offered"]


@each_seed
def test_a_quiet_link_finds_room_beside_busy_ones(seed):
    means = [[0.9, 0.8, 0.3, 0.2], [0.8, 0.9, 0.2, 0.3], [0.95, 0.95, 0.7, 0.1]]
    traffic = {"period_slots": 100, "sites": {"0": 1, "1": 1}}
    summary = on_real_links({"channel": {"means": means}}, 150_000, traffic=traffic, seed=seed)
    assert summary["nodes"][2]["packets"]["delivery"] > 0.98


@pytest.mark.parametrize("name", stars.games())
def test_in_a_star_it_delivers_more_than_hopping_with_fewer_tries(name):
    """Under overload, nodes that contested and probed would get less than hopping."""

    def figures(policy, seed):
        loaded = stars.games()[name].make(seed).changed({"slots": 30_000, "policy.name": policy})
        summary = DirectRun(loaded).play().summary()
        return summary["delivered"]["worst"], worst_figures(summary)["tries_per_packet"]["value"]

    (delivered, tries), (by_hopping, tries_of_hopping) = (
        np.mean([figures(policy, seed) for seed in SEEDS], axis=0)
        for policy in ("give-way", "tsch")
    )
    assert delivered > by_hopping
    assert tries < tries_of_hopping


FIXED = {"name": "hub", "receiver": "fixed"}


@pytest.mark.parametrize("channels", [[2], [1, 2]])
@each_seed
def test_it_keeps_to_the_channels_of_its_gateway(channels, seed):
    """On any other, its packets would wait for ever."""
    gateways = [FIXED | {"channel": channels, "radios": len(channels)}]
    means = [[0.95, 0.3, 0.8, 0.95]] * 3
    summary = on_real_links(
        {"channel": {"means": means}}, 20_000, traffic={}, gateways=gateways, seed=seed
    )
    assert summary["delivered"]["worst"] > 0.99


def test_a_wideband_gateway_with_a_radio_for_each_link_changes_nothing():
    means = [[0.95, 0.7, 0.1], [0.9, 0.2, 0.1], [0.1, 0.1, 0.9]]
    keys = {"traffic.period_slots": 2, "radio.feedback": "ack"}
    hub = [{"name": "hub", "receiver": "wideband", "radios": 3}]
    alone, together = run(means, 10_000, **keys), run(means, 10_000, gateways=hub, **keys)
    assert together["digest"] == alone["digest"]


@each_seed
def test_equal_nodes_part(seed):
    assert sorted(
        settled_on(run([[1, 1, 1]] * 3, 20_000, radio={"feedback": "ack"}, seed=seed))
    ) == [0, 1, 2]


JOIN = [{"slot": 3000, "action": "join", "site": 3}]
BURSTS = [{"name": "oven", "channels": [11, 14], "duty": 0.3, "burst_slots": 20}]
JAMMED = {"events": [{"slot": 2500, "action": "set-means", "means": [[0.5, 0, 0.4, 0.4]] * 4}]}
OUTAGES = [
    {"slot": slot, "action": "set-means", "means": [[mean] * 4] * 4}
    for slot, mean in ((500, 0), (5000, 0.8), (6000, 0), (8000, 0.8))
]
TWIN_GAMES = {
    "flags and a beacon": ("paper-u1", 40_000, {"nodes": 3, "events": JOIN}),
    "demands": ("paper-u1", 20_000, {"radio": NO_HELP, "demands": {"0": 0.3, "2": 0.4}}),
    "parameters": ("paper-u1", 20_000, REAL | {"policy.step": 0.2, "policy.look_slots": 500}),
    "exact rewards": ("office", 20_000, {"channel.phy": None}),
    "lasting fades": ("office", 25_000, REAL | {"channel.coherence_slots": 50}),
    "bursts": ("office", 40_000, {"radio": NO_HELP, "channel.interferers": BURSTS}),
    "an outage": ("paper-u1", 75_000, REAL | jammed_for_a_minute([0, 1, 2, 3])),
    "full queues": ("paper-u1", 9000, REAL | {"traffic.period_slots": 10, "events": OUTAGES}),
    "sparse packets": ("sensors", 20_000, {"nodes": 6}),
    "many packets": ("paper-u1", 6000, REAL | {"traffic.period_slots": 5}),
    "a jammer": ("paper-u1", 5000, REAL | {"nodes": 2, "traffic.period_slots": 4} | JAMMED),
    "a queue of one": ("paper-u1", 6000, REAL | {"traffic": {"period_slots": 1, "queue": 1}}),
    "a wide band": (WIDE_BAND, 60_000, REAL),
    "a crowded gateway": ("star", 1500, {"traffic.period_slots": 30}),
    "some of a gateway's channels": (
        "paper-u1",
        6000,
        REAL | {"traffic.period_slots": 3, "gateways": [FIXED | {"channel": [3, 0], "radios": 2}]},
    ),
    "one channel": ({"channel": {"means": [[0.5], [0]]}}, 10_000, REAL | {"traffic": {}}),
}


@pytest.mark.parametrize("game", TWIN_GAMES)
def test_its_twin_in_c_makes_the_same_plans(game):
    need_tool("cc")
    scenario, slots, keys = TWIN_GAMES[game]
    python, c = (
        fairband.run(scenario, policy=policy, slots=slots, overrides=keys, transport="inprocess")
        for policy in ("give-way", str(GIVE_WAY_IN_C))
    )
    assert c.summary["digest"] == python.summary["digest"]
    assert c.summary["exploited"] == python.summary["exploited"]  # so the phases agree too


def test_the_twins_have_the_same_constants_and_parameters():
    """Some only show in runs of millions of slots."""
    need_tool("cc")
    in_c = re.findall(r"^#define (\w+) ([\d.]+)", GIVE_WAY_IN_C.read_text(), re.MULTILINE)
    in_python = {name[1:]: v for name, v in vars(give_way).items() if re.match("_[A-Z]", name)}
    for name in ("ZERO", "TINY", "ONE", "TWO", "DOUBTS"):  # C writes these out where it uses them
        del in_python[name]
    assert {name: np.float32(value) for name, value in in_c} == in_python
    defaults = load_policy(str(GIVE_WAY_IN_C)).Parameters().model_dump()
    assert defaults == give_way.GiveWayParameters().model_dump()


@pytest.mark.parametrize("period", [100, 10, 100 / 30])
@each_seed
def test_a_link_that_keeps_up_soon_leaves_a_dead_channel_for_good(period, seed):
    means = [0.95, 0.7, 0.65, 0.6, 0.6, 0.5, 0.5, 0.5]
    dies = [{"slot": 8000, "action": "set-means", "means": [[0, *means[1:]]]}]
    keys = {"traffic": {"period_slots": period}, "events": dies}
    summary = on_real_links({"channel": {"means": [means]}}, 20_000, seed=seed, **keys)
    assert summary["delivered"]["worst"] > 0.95  # at 30 a second, trusting old samples gives 0.8


@each_seed
def test_a_packet_outlasts_a_fade_by_returning_to_its_good_channels(seed):
    channel = {"model": "survey", "levels": [[4, 3, 2, *[-10] * 5]], "phy": "802.15.4"}
    channel |= {"fading": "rayleigh", "coherence_slots": 50}
    summary = on_real_links({"channel": channel}, 200_000, traffic={}, seed=seed)
    assert summary["delivered"]["worst"] > 0.995


def worst_links(seeds, means, slots, **keys):
    """What the worst link delivered, with each of so many seeds in a row."""
    runs = (run(means, slots, SEEDS[0] + number, **keys) for number in range(seeds))
    return np.array([summary["delivered"]["worst"] for summary in runs])


def test_two_equal_nodes_that_begin_in_step_soon_part():
    """Without a draw that breaks ties, half of all pairs would get nothing."""
    assert worst_links(16, [[1, 1]] * 2, 2000, radio={}).min() > 0.8


def test_a_few_early_contests_are_not_taken_for_fades():
    """A node that did so would shun its best channel, and the mean would be 0.33."""
    assert worst_links(20, fairband.inspect("paper-u1")["means"], 8000).mean() > 0.39


def test_a_newcomer_that_loses_every_contest_soon_bids_in_earnest():
    """With steps that never grow, it would get 0.62."""
    means = np.where(np.eye(6), 0.9, 0.25)
    means[5] = [0.9] * 5 + [0.1]
    join = [{"slot": 5000, "action": "join", "site": 5}]
    keys = {"nodes": 5, "events": join, "radio": {"feedback": "ack"}}
    runs = (run(means, 35_000, SEEDS[0] + number, **keys) for number in range(10))
    assert np.mean([summary["nodes"][5]["average_mean"] for summary in runs]) > 0.66


@each_seed
def test_contests_that_it_wins_do_not_make_its_channel_look_poor(seed):
    """If it counted their losses as samples, it would mostly end on the other channel."""
    events = [
        {"slot": first + later, "action": "set-means", "means": [[mean, 0.5]]}
        for first in range(200, 680, 16)
        for later, mean in ((0, 0), (12, 0.9))
    ]
    summary = run([[0.9, 0.5]], 1200, seed, events=events, radio={"feedback": "ack"})
    assert summary["nodes"][0]["channel"] == 0
