"""The conformance test that users run on their own policy."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from airlink.messages import LOCAL_TOKEN, Downlink, PlanMessage, Uplink, Welcome
from airlink.plan import CheckedPlan
from channel_broker.radio.radio import Playback
from channel_broker.service.network import feedback_message
from fairband.runs.launch.messages import MessageRun
from fairband.runs.launch.node_orders import NodeOrder
from fairband.scenario.loading import Loaded
from fairband.scenario.model import Scenario
from fairband.scenario.python_input import PythonInput
from fairband.sweeps.isolation import HOW_TO_REPEAT
from radio_node import builds, registry
from radio_node.c_policy.structs import TIMED_OUT
from radio_node.core import NodeCore
from radio_node.policy import Policy

_LATE_BY = 7


class _Misbehaved(Exception):  # noqa: N818
    """What a trial found."""


class _RecordedNode(NodeCore):
    def __init__(self, order: NodeOrder) -> None:
        super().__init__(LOCAL_TOKEN, site=order.site, policy=order.policy, pickled=order.pickled)
        self.order = order
        self.conversation: list[tuple[Downlink, Uplink | None]] = []

    def receive(self, message: Downlink) -> Uplink | None:
        self.conversation.append((message, super().receive(message)))
        return self.conversation[-1][1]


class _Trials:
    def __init__(
        self, policy: str, params: Mapping[str, Any], slots: int, python_input: PythonInput
    ) -> None:
        self._pickled_policies = python_input.pickled_policies
        self._policy = {**params, "name": policy}
        self._slots = slots
        self._nodes: list[_RecordedNode] = []

    def play(
        self, sites: int, channels: int, air: dict[str, Any] | None = None, **keys: Any
    ) -> None:
        means = np.random.default_rng(sites).uniform(0.05, 0.95, (sites, channels))
        table = (
            {"levels": (10 * means).tolist()}
            if air and "model" in air
            else {"means": means.tolist()}
        )
        channel = table | (air or {})
        scenario = {"slots": self._slots, "channel": channel, "policy": self._policy, **keys}
        self._nodes = []
        run = MessageRun(
            Loaded(Scenario.model_validate(scenario), [], pickled_policies=self._pickled_policies),
            make_node=self._node,
        )
        run.play()
        for node in self._nodes:
            if node.error:
                raise _Misbehaved(node.error)

    def churn(self, **keys: Any) -> None:
        quarter = max(1, self._slots // 4)
        events = [
            {"slot": quarter, "action": "join", "site": 2},
            {"slot": 2 * quarter + 1, "action": "leave", "site": 0},
        ]
        self.play(3, 4, events=events, nodes=2, **keys)

    def replay(self) -> None:
        """Given the same feedback, a node on its own must make the plans it made in company."""
        self.play(3, 4)
        for node in self._nodes:
            twin = _RecordedNode(node.order)
            for number, (heard, said) in enumerate(node.conversation):
                if twin.receive(heard) != said:
                    raise _Misbehaved(
                        f"given the same feedback, a node said something else in message {number}. "
                        f"{HOW_TO_REPEAT} Share nothing with other nodes."
                    )

    def lateness(self) -> None:
        """A lone node on a real-time clock, whose feedback keeps arriving late."""
        self.play(1, 3)
        node = _RecordedNode(self._nodes[0].order)
        plan = node.receive(
            next(m for m, _ in self._nodes[0].conversation if isinstance(m, Welcome))
        )
        while isinstance(plan, PlanMessage) and plan.start < self._slots:
            playback = Playback(CheckedPlan(plan.channels, feedback=plan.feedback), plan.slots)
            playback.miss(plan.slots)
            end = plan.start + plan.slots
            about = plan.run, plan.session, plan.seq
            plan = node.receive(
                feedback_message(playback, about, plan.generation, end, end + _LATE_BY)
            )
        if node.error:
            raise _Misbehaved(node.error)

    def _node(self, order: NodeOrder) -> NodeCore:
        self._nodes.append(_RecordedNode(order))
        return self._nodes[-1]


def examine(
    policy: str | type[Policy], params: Mapping[str, Any], slots: int
) -> Iterator[tuple[str, str | None]]:
    """Yield each trial as it ends, with what went wrong in it, or None.

    A time-out ends the test, since every further trial might wait as long for each of its nodes.
    """
    builds.begin()
    python_input = PythonInput()
    name, params = (
        registry.anchor(python_input.policy(policy), Path.cwd()),
        python_input.plain(params),
    )
    registry.read_parameters(
        registry.load_policy(name, python_input.pickled_policies.get(name)), params, "policy"
    )
    trials = _Trials(name, params, slots, python_input)
    alone = {"beacon": False, "start_spread_slots": slots // 8, "drift_ppm": 1000}
    fading = {"model": "survey", "phy": "802.15.4", "fading": "rayleigh", "coherence_slots": 50}
    shift = {"slot": slots // 2 + 1, "action": "set-means", "means": [[0, 0.5, 1], [1, 0, 0]]}
    programme: dict[str, Callable[[], None]] = {
        "one node on one channel": lambda: trials.play(1, 1),
        "fewer nodes than channels": lambda: trials.play(2, 7),
        "as many nodes as channels": lambda: trials.play(4, 4),
        "more nodes than channels": lambda: trials.play(3, 2),
        "rewards of zero": lambda: trials.play(2, 3, {"means": [[0.0] * 3] * 2}),
        "wrong collision flags": lambda: trials.play(3, 4, {"false_alarm": 0.05, "miss": 0.05}),
        "joins and leaves": trials.churn,
        "acknowledgements only": lambda: trials.play(3, 4, radio={"feedback": "ack"}),
        "no beacon, common start or clock": lambda: trials.churn(radio=alone),
        "packets, and fading that lasts": lambda: trials.play(3, 4, fading),
        "means that change": lambda: trials.play(2, 3, events=[shift]),
        "only a packet now and then": lambda: trials.play(5, 3, traffic={"period_slots": 50}),
        "a receiver with one radio": lambda: trials.play(3, 4, radio={"receiver": "hopping"}),
        "missed real-time slots": trials.lateness,
        "nothing but its own feedback": trials.replay,
    }
    for title, trial in programme.items():
        try:
            trial()
        except _Misbehaved as finding:
            if registry.is_c(name) and TIMED_OUT in str(finding):
                yield title, f"{finding}\nAfter a time-out, no further trial is played."
                return
            yield title, str(finding)
        else:
            yield title, None
