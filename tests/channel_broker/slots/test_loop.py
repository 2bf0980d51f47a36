"""Every channel model, key of a real radio and plan, held against a plain slot-by-slot loop."""

import itertools
import math
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st

from airlink.plan import SILENT, Plan
from channel_broker.slots.state import PIECE
from fairband.result import result_of
from fairband.runs.launch.direct import DirectRun
from fairband.runs.launch.messages import MessageRun
from fairband.runs.recording import Recording
from fairband.scenario.loading import load
from radio_node.policies.csma import CsmaParameters
from radio_node.policies.tsch import TschParameters
from radio_node.policy import Policy
from tests.support.channels import CASES
from tests.support.plain_loop import following, plain_loop
from tests.support.resuming import STORED, ResumingRun

SLOTS, LONG_RUN, CHANNELS = 300, 2 * PIECE + 500, 4
# With more links than channels, those of `tsch` must take turns.
CROWDS = {
    "matrix": CASES["matrix"] | {"means": CASES["matrix"]["means"] * 3},
    "sinr": CASES["sinr, troubled"],
    "packets": CASES["shared packets, troubled"],
}


@st.composite
def plans(draw):
    step, stops = draw(st.sampled_from(["slot", "collision"])), draw(st.booleans())
    mode = draw(st.sampled_from(["send", "send", "send", "probe", "probe", "listen"]))
    channel = st.integers(SILENT, CHANNELS - 1)
    return Plan(
        draw(st.lists(channel, min_size=1, max_size=draw(st.sampled_from([1, 1, 4])))),
        draw(st.integers(1, 4) | st.integers(5, 200)),
        step,
        stops,
        draw(st.sampled_from(["totals", "slots"])),
        in_a_row=draw(st.sampled_from([1, 2, 3, 7, 20])) if stops or step == "collision" else 1,
        listen=mode == "listen",
        probe=mode == "probe",
    )


def steady_plans():
    """Plans that do the same for many slots."""
    channel = st.sampled_from([0, 0, 1, 2, 3, 3, SILENT]).map(lambda one: [one])
    slots, detail = (
        st.integers(2, 40) | st.integers(200, 1200),
        st.sampled_from(["totals", "slots"]),
    )
    keys = {"probe": st.booleans(), "feedback": detail}
    patient = {"stop_on_collision": st.just(True), "in_a_row": st.sampled_from([3, 7, 40])}
    return st.builds(Plan, channel, slots, **keys) | st.builds(
        Plan, channel, slots, **keys, **patient
    )


@st.composite
def long_plans(draw):
    """Plans whose list, or whose feedback for each slot, does not fit one piece."""
    plan, rng = draw(plans()), np.random.default_rng(draw(st.integers(0, 1000)))
    entries = draw(st.sampled_from([PIECE + 1, 3, PIECE, 2 * PIECE + 7]))
    return Plan(
        rng.integers(SILENT, CHANNELS, entries).tolist(),
        draw(st.sampled_from([PIECE + 1, PIECE + 300, 2 * PIECE + 1])),
        plan.step,
        plan.stop_on_collision and plan.in_a_row > 3,
        plan.feedback if entries > PIECE else "slots",
        in_a_row=plan.in_a_row if plan.step == "collision" or plan.in_a_row > 3 else 1,
        listen=plan.listen,
        probe=plan.probe,
    )


@st.composite
def events(draw, channel, sites, slots):
    slot, listed = st.integers(1, slots - 101), []
    for site in sites[1 : draw(st.integers(1, 3))]:
        gone, action = draw(st.integers(1, slots // 2)), draw(st.sampled_from(["leave", "crash"]))
        listed.append({"slot": gone, "action": action, "site": site})
        if draw(st.booleans()):
            listed.append({"slot": gone + draw(st.integers(0, 40)), "action": "join", "site": site})
    if "means" in channel:
        row = {"site": 0, "means": [0.9, 0, 0.4, 0.1]}
        listed.append({"slot": draw(slot), "action": "set-means", **row})
    if channel.get("model") == "geometry" and draw(st.booleans()):
        place = {"site": draw(st.sampled_from(sites)), "tx": [20, 20], "rx": [25, 12]}
        listed.append({"slot": draw(slot), "action": "move", **place})
    for interferer in channel.get("interferers", ()):
        switches = sorted(draw(st.sets(slot, max_size=2)))
        for at, action in zip(switches, ["switch-off", "switch-on"], strict=False):
            listed.append({"slot": at, "action": action, "interferer": interferer["name"]})
    return listed


@st.composite
def gateways(draw, channel, sites):
    """One or two. In a geometry every site takes one, and elsewhere some may have none."""
    listed, placed = [], channel.get("model") == "geometry"
    for number, own in enumerate(
        draw(st.sampled_from([[sites], [sites[1:]], [sites[::2], sites[1::2]]]))
    ):
        radios = draw(st.sampled_from([1, 1, 2, 3]))
        kind = draw(st.sampled_from(["hopping", "hopping", "fixed", "wideband"]))
        gateway = {"name": f"gw{number}", "sites": own, "radios": radios, "receiver": kind}
        gateway |= {"channel": [12, 14, 11][:radios]} if kind == "fixed" else {}
        listed.append(gateway | ({"position": [40 + 25 * number, 50]} if placed else {}))
    return listed


BASELINES = [
    {"name": "tsch"},
    {"name": "tsch"},
    {"name": "tsch", "hopping": [14, 11, 12]},
    {"name": "csma"},
    {"name": "csma", "channel": 12},
]


@st.composite
def scenarios(draw, channel, nodes=3, slots=SLOTS, star=False):
    sites = [f"{a}-{b}" for a, b in channel.get("links", ())] or [str(n) for n in range(nodes)]
    radio = {
        "feedback": draw(st.sampled_from(["flag", "ack"])),
        "beacon": draw(st.booleans()),
        "start_spread_slots": draw(st.sampled_from([0, 50])),
        "drift_ppm": draw(st.sampled_from([0, 0, 20_000, 100_000])),
        "receiver": draw(st.sampled_from(["wideband", "hopping", "hopping"])),
        "linger_slots": draw(st.sampled_from([0, 1, 6, 32])),
        "carrier_sense": draw(st.booleans()),
    }
    period = st.sampled_from([1, 2.5, 10, 60])
    traffic = st.fixed_dictionaries(
        {
            "period_slots": period,
            "sites": st.dictionaries(st.sampled_from(sites), period, max_size=2),
            "pattern": st.sampled_from(["random", "periodic"]),
            "queue": st.sampled_from([1, 3, 8]),
            "tries": st.sampled_from([1, 3, 1000]),
            "backoff_exponent": st.sampled_from([0, 2, 5]),
        }
    )
    scheduled = draw(
        st.sampled_from([[], [], sites[1:], sites] if nodes == 3 else [sites[1:], sites])
    )
    baselines = draw(st.lists(st.sampled_from(BASELINES), min_size=1, max_size=2))
    traffic = draw(traffic) if star or draw(st.booleans()) else None
    listed, shared = draw(events(channel, sites, slots)), []
    if traffic:
        radio["ack_loss"] = draw(st.sampled_from([0, 0.3, "path"]))
    if traffic and (star or draw(st.booleans())):
        shared, switches = (
            draw(gateways(channel, sites)),
            draw(st.sets(st.integers(0, slots - 1), max_size=2)),
        )
        listed = [{key: event[key] for key in event if key != "rx"} for event in listed]
        for at, action in zip(sorted(switches), ["switch-off", "switch-on"], strict=False):
            listed.append({"slot": at, "action": action, "gateway": "gw0"})
    return {
        "slots": slots,
        "nodes": nodes,
        "seed": draw(st.integers(0, 1000)),
        "channel": channel,
        "radio": radio,
        "traffic": traffic,
        "gateways": shared,
        "events": listed,
        "crash_notice_slots": draw(st.sampled_from([0, 1, 25, 1000])),
        "battery": {"send_uc": 54.5},
        "policy": {"name": "random"},
        "policies": dict(zip(scheduled, itertools.cycle(baselines))),
    }


def scripts_of(plans):
    return st.lists(st.lists(plans, min_size=1, max_size=3), min_size=1, max_size=3)


def resuming(slots):
    crashes = st.dictionaries(
        st.integers(1, slots - 1), st.sampled_from(STORED), min_size=3, max_size=12
    )
    return crashes.map(lambda drawn: partial(ResumingRun, crashes=drawn))


def drivers(slots):
    per_slot = [partial(MessageRun, per_slot=True)] * (slots == SLOTS)
    return st.sampled_from([DirectRun, MessageRun, *per_slot]) | resuming(slots)


ANY_CASE = st.sampled_from(list(CASES.values()))


def any_game(channels=ANY_CASE, driver=None):
    scenario = channels.flatmap(scenarios)
    return st.tuples(
        scenario, scripts_of(plans()), drivers(SLOTS) if driver is None else driver, st.booleans()
    )


def star_game():
    scenario = st.one_of(
        ANY_CASE.flatmap(partial(scenarios, star=True)),
        st.sampled_from(list(CROWDS.values())).flatmap(partial(scenarios, nodes=6, star=True)),
    )
    return st.tuples(scenario, scripts_of(plans()), drivers(SLOTS), st.booleans())


def crowded_game(channels):
    scenario = st.tuples(channels, st.sampled_from([6, 9])).flatmap(lambda pair: scenarios(*pair))
    return st.tuples(scenario, scripts_of(plans()), drivers(SLOTS), st.booleans())


@st.composite
def steady_game(draw):
    scenario = draw(scenarios(draw(ANY_CASE), slots=1500))
    drift = draw(st.sampled_from([0, 0, 5000]))
    scenario["radio"] |= {"carrier_sense": False, "ack_loss": 0, "drift_ppm": drift}
    scenario["events"] = [event for event in scenario["events"] if "gateway" not in event]
    windows = {"min_delivery": 0.5, "settle_slots": 70, "window_slots": 130}  # they end a hold
    scenario |= {
        "traffic": None,
        "gateways": [],
        "policies": {},
        "checks": draw(st.sampled_from([{}, windows])),
    }
    return scenario, draw(scripts_of(steady_plans())), draw(drivers(1500)), False


@st.composite
def long_game(draw):
    scenario = draw(scenarios(draw(ANY_CASE), slots=LONG_RUN))
    scenario["radio"]["beacon"] = False  # which would cut the plans short
    return scenario, draw(scripts_of(long_plans())), draw(drivers(LONG_RUN)), False


def some_quick(quick, slow):
    return pytest.mark.parametrize("examples", [quick, pytest.param(slow, marks=pytest.mark.slow)])


def hold_games(games, examples, name=""):
    @seed(f"{name} {examples}")
    @settings(max_examples=examples, phases=[Phase.generate])  # shrinking would take minutes
    @given(games)
    def hold(game):
        scenario, *others = game
        hold_run(load(scenario), *others)

    hold()


def test_any_radio_and_plan_play_as_in_a_plain_loop():
    hold_games(any_game(), 50)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_radio_and_plan_play_as_in_a_plain_loop(case):
    hold_games(any_game(st.just(CASES[case])), 5, case)


@some_quick(4, 5)
@pytest.mark.parametrize("case", CROWDS)
def test_scheduled_links_take_turns_as_in_a_plain_loop(case, examples):
    hold_games(crowded_game(st.just(CROWDS[case])), examples, case)


@some_quick(20, 40)
def test_gateways_play_as_in_a_plain_loop(examples):
    hold_games(star_game(), examples)


@some_quick(12, 25)
def test_held_slots_play_as_in_a_plain_loop(examples):
    hold_games(steady_game(), examples)


@some_quick(4, 8)
def test_plans_longer_than_a_piece_play_as_in_a_plain_loop(examples):
    hold_games(long_game(), examples)


@some_quick(20, 30)
def test_a_broker_that_is_resumed_at_any_slot_plays_as_in_a_plain_loop(examples):
    hold_games(any_game(driver=resuming(SLOTS)), examples)


def hold_run(loaded, scripts, driver, keep_to_schedule):
    heard = []

    class Scripted(Policy):
        def __init__(self, *arguments):
            self.script, self.heard = scripts[len(heard) % len(scripts)], []
            heard.append(self.heard)

        def run(self):
            script = following(self.hops) if self.hops and keep_to_schedule else self.script
            for plan in itertools.cycle(script):
                self.heard.append((yield plan))

    class Scheduled(Scripted):
        help_needed, Parameters = ("scheduler",), TschParameters

    class Installed(Scripted):
        help_needed, Parameters = ("installer",), CsmaParameters

    recording = Recording(loaded.scenario)
    with (
        mock.patch("radio_node.policies.random_access.RandomAccess", Scripted),
        mock.patch("radio_node.policies.tsch.Tsch", Scheduled),
        mock.patch("radio_node.policies.csma.Csma", Installed),
        # The search for γ* decides no slot, and would take most of the time.
        mock.patch("channel_broker.reuse.optimum.fairest", return_value=None),
    ):
        analysis = driver(loaded, on_record=recording.add).play()
    links, rows = plain_loop(loaded, scripts, keep_to_schedule=keep_to_schedule)
    result = result_of(analysis, None, recording)
    slots = result.slots()
    slots["channel"] = np.maximum(slots["channel"] - 11, SILENT)
    names = "slot", "channel", "reward", "sensed", "collided", "jammed"
    assert list(zip(*(slots[name].tolist() for name in names), strict=True)) == rows
    nodes = {
        (n["site"], n["joined"]): n for n in result.summary["nodes"] + result.summary["departed"]
    }
    for link, feedbacks in zip(links, heard, strict=True):
        for expected, feedback in zip(link.heard, feedbacks, strict=True):
            hold_feedback(feedback, *expected)
        if node := nodes.get((link.name, link.joined)):
            hold_totals(node, link)


def hold_feedback(feedback, plan, seen, waiting):
    channels, rewards, flags = map(list, zip(*seen, strict=True))
    sent = 0 if plan.listen else len(seen) - channels.count(SILENT)
    assert (feedback.slots, feedback.collisions, feedback.sent) == (len(seen), sum(flags), sent)
    assert (feedback.channel, feedback.collided, feedback.waiting) == (*seen[-1][::2], waiting)
    assert feedback.reward == pytest.approx(sum(rewards), rel=0, abs=1e-8)
    if plan.feedback == "slots":
        each = feedback.each
        assert list(zip(each.channels, each.rewards, each.collided, strict=True)) == seen


def hold_totals(node, link):
    used_mah = (54.5 * link.counts["sent"] + 6.4 * link.counts["listened"]) / 3.6e6
    days = node["slots"] / 8_640_000 * 2821.5 / used_mah if used_mah else None
    assert (node["sent_slots"], node["battery_days"]) == (link.counts["sent"], pytest.approx(days))
    assert round(node["sensed_collision_rate"] * node["slots"]) == link.counts["sensed"]
    assert round(node["jammed_rate"] * node["slots"]) == link.counts["jammed"]
    assert node["drawn_reward"] == pytest.approx(link.counts["reward"] / 1e6 / node["slots"])
    if packets := node["packets"]:
        for key in ("offered", "delivered", "duplicates", "lost_to_full_queue", "lost_after_tries"):
            assert packets[key] == link.counts[key], key
        assert packets["waiting"] + packets["lost_on_leaving"] == len(link.queue) - link.arrived
        assert packets["offered"] == packets["delivered"] + packets["lost"] + packets["waiting"]
        if link.latencies:
            p99 = np.percentile(link.latencies, 99, method="inverted_cdf")
            assert packets["latency_mean_slots"] == pytest.approx(np.mean(link.latencies))
            step = 10 if p99 > 1000 else 1  # a long latency is rounded up to three digits
            assert packets["latency_p99_slots"] == math.ceil(p99 / step) * step
