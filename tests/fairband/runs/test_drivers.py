"""One game, whoever drives it: random scenarios and plans, played by every driver."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairband
from fairband.result import result_of
from fairband.runs.launch.direct import DirectRun
from fairband.runs.launch.messages import MessageRun
from fairband.runs.recording import Recording
from fairband.scenario.loading import load
from tests.support.channels import CASES

SLOTS = 250


class Erratic(fairband.Policy):
    """What it does next depends on all that it has heard, so no wrong feedback goes unseen."""

    class Parameters(fairband.Parameters):
        single: float = 0.5
        risk: float = 0.0
        labels: bool = False

    def run(self):
        rng, params, shift = self.rng, self.params, 0
        while True:
            if rng.random() < params.risk:
                raise ValueError("boom")
            if params.labels and rng.random() < 0.2:
                self.report(rng.choice(["exploitation", "scan"]), gamma=shift)
            channels = (rng.integers(5, size=rng.integers(1, 6)) + shift) % (self.channels + 1) - 1
            step, stops = str(rng.choice(["slot", "collision"])), rng.random() < 0.3
            plan = fairband.Plan(
                channels,
                int(rng.integers(1, 30)),
                step,
                stops,
                str(rng.choice(["totals", "slots"])),
                in_a_row=rng.integers(1, 4) if stops or step == "collision" else 1,
                listen=rng.random() < 0.2,
            )
            heard = yield fairband.Plan(channels[0]) if rng.random() < params.single else plan
            shift += round(heard.reward * 1e6) + heard.slots + heard.collisions + heard.channel
            if heard.detail:
                shift += int(heard.each.collided.argmax() + heard.each.rewards.argmax())


@cache
def layout_of(case):
    """Its sites and channels. A long run of a trace would take seconds to inspect."""
    return fairband.inspect({"nodes": 3, "slots": SLOTS, "channel": CASES[case]})


@st.composite
def scenarios(draw):
    case = draw(st.sampled_from(list(CASES)))
    channel, sites = CASES[case], layout_of(case)["sites"]
    first = draw(st.integers(1, 3))
    held, events = set(sites[:first]), []
    for slot in sorted(draw(st.lists(st.integers(1, SLOTS - 1), max_size=5, unique=True))):
        site = draw(st.sampled_from(sites))
        action = draw(st.sampled_from(["leave", "crash"])) if site in held else "join"
        events.append({"slot": slot, "action": action, "site": site})
        held ^= {site}
    if "interferers" in channel:
        slot = draw(st.integers(1, SLOTS - 1))
        events.append({"slot": slot, "action": "switch-off", "interferer": "wifi"})
    return {
        "seed": draw(st.integers(0, 1000)),
        "slots": SLOTS,
        "nodes": first,
        "crash_notice_slots": draw(st.sampled_from([0, 1, 20])),
        "channel": channel,
        "events": events,
        "radio": {
            "feedback": draw(st.sampled_from(["flag", "ack"])),
            "beacon": draw(st.booleans()),
            "start_spread_slots": draw(st.sampled_from([0, 40])),
        },
        "demands": {sites[0]: 0.2},
        "checks": {
            "settle_slots": 5,
            "window_slots": 100,
            "min_delivery": 0.01,
            "min_share": 0.01,
            "max_outage_slots": 12,
        },
        "policy": {"name": Erratic, "single": draw(st.sampled_from([0, 0.5, 0.95, 1]))},
    }


def through(driver, scenario):
    loaded = load(scenario)
    recording = Recording(loaded.scenario)
    return result_of(driver(loaded, on_record=recording.add).play(), None, recording)


def essence(result):
    summary = {k: v for k, v in result.summary.items() if "second" not in k and k != "run"}
    for node in summary["nodes"] + summary["departed"]:
        del node["policy"]
    return summary, result.regret_curve, {k: v.tolist() for k, v in result.slots().items()}


@settings(max_examples=40)
@given(scenarios())
@pytest.mark.slow
def test_the_direct_driver_the_brokers_core_and_the_environment_play_one_run(scenario):
    direct = through(DirectRun, scenario)
    slots, expected = direct.slots(), essence(direct)
    assert essence(through(MessageRun, scenario)) == expected

    env = fairband.parallel_env(scenario)
    env.reset()
    numbers, row = [*fairband.inspect(scenario)["channels"], fairband.SILENT], 0
    while agents := env.agents:
        rows = slice(row, row := row + len(agents))
        actions = dict(zip(agents, map(numbers.index, slots["channel"][rows]), strict=True))
        _, rewards, *_ = env.step(actions)
        assert [rewards[agent] for agent in agents] == slots["reward"][rows].tolist()
    replayed = essence(env.result())
    for summary, *_ in (replayed, expected):  # an agent is silent where the policy listened
        for one in summary["nodes"] + summary["departed"] + summary["links"]:
            del one["battery_days"]
    assert replayed == expected


@settings(max_examples=30)
@given(scenarios(), st.sampled_from([0, 0.02, 0.3]))
@pytest.mark.slow
def test_reports_failures_and_drift_come_to_the_same_with_messages_and_without(scenario, risk):
    scenario["radio"]["drift_ppm"] = 50_000
    scenario["policy"] |= {"risk": risk, "labels": True}
    assert essence(through(DirectRun, scenario)) == essence(through(MessageRun, scenario))


@pytest.mark.parametrize("driver", [DirectRun, MessageRun])
def test_nodes_share_no_parameter(driver):
    class Greedy(fairband.Policy):
        class Parameters(fairband.Parameters):
            free: object = None

        def run(self):
            yield fairband.Plan(self.params.free.pop(), 10)

    channel = {"means": np.ones((2, 2))}
    scenario = {"slots": 5, "channel": channel, "policy": {"name": Greedy, "free": [0, 1]}}
    assert set(through(driver, scenario).slots()["channel"]) == {1}
