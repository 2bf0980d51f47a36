"""Hosts one policy: starts it, restarts it at a beacon, and checks what it yields and reports.

Every transport goes through here, so a policy behaves, and fails, alike on all of them.
"""

import traceback
from collections.abc import Generator, Mapping
from copy import deepcopy
from functools import cache, lru_cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from airlink.errors import FairbandError, InputError, RunError
from airlink.limits import MAX_SLOT
from airlink.messages import MAX_ERROR_LENGTH
from airlink.packed import INDEXES, Indexes
from airlink.plan import SILENT, CheckedPlan, Feedback, Plan, Report, entries_from
from airlink.section import explain
from radio_node.failures import ForeignPolicy, KilledError, PolicyError
from radio_node.policy import Policy, Schedule
from radio_node.registry import own_traceback, read_parameters

MAX_DETAIL_SLOTS = 50_000_000
_ONE = 1  # `is` tells it from True and 1.0, and another 1 would only take the long way
_BOOLEANS = bool, np.bool_

Decision = int | CheckedPlan  # a plain number is that channel for one slot, under the same report


class BadPlanError(PolicyError, ValueError):
    """The policy yielded something that no radio could play."""


class PolicyRunner:
    """Runs one node's policy.

    Whatever its methods raise ends the node: see `failure_of`.
    """

    def __init__(
        self,
        policy: type[Policy],
        params: Mapping[str, Any],
        channel_count: int,
        seed: str,
        demand: float | None,
        hopping: list[int] | None,
        gateway_channels: list[int] | None = None,
    ) -> None:
        rng = np.random.default_rng(int(seed, 16))
        own = read_parameters(policy, deepcopy(params), "policy")  # nodes must share no object
        self.report: Report | None = None  # as of the latest decision
        self._channel_count = channel_count
        known = {"demand": demand, "gateway_channels": gateway_channels}
        self._policy = _make(policy, known, channel_count, rng, own)
        self._hopping = hopping
        self._schedule: Schedule | None = None

    def decide(self, feedback: Feedback | None, slot: int = 0) -> Decision:
        """Ask for the next plan. Without feedback, the schedule starts afresh in `slot`."""
        if feedback is None:
            self._restart(slot)
        plan = self._schedule.send(feedback)  # type: ignore[union-attr, arg-type]
        try:
            unchanged = self._policy.latest_report is self.report or not self._take_report()
            if (  # the shortest way, for a policy that decides every slot
                unchanged
                and type(plan) is Plan
                and plan.slots is plan.in_a_row is _ONE
                and plan.feedback == "totals"
                and plan.step == "slot"
                and plan.listen is plan.probe is False
            ):
                if type(channel := plan.channels) is np.int64:
                    channel = int(channel)
                if type(channel) is int and SILENT <= channel < self._channel_count:
                    return channel
            return _checked(plan, self._channel_count)
        except BadPlanError as error:
            if isinstance(self._policy, ForeignPolicy):
                raise BadPlanError(self._policy.explain_bad_plan(str(error))) from None
            raise BadPlanError(f"{self._whereabouts()}{error}") from None

    def _restart(self, slot: int) -> None:
        if not {"scheduler", "installer"}.isdisjoint(self._policy.help_needed):
            if not (hopping := self._hopping):
                raise InputError(
                    "this policy needs a scheduler. A channel broker has one only for the policies "
                    "that are named tsch, from release 0.3, and csma, from release 0.6"
                )
            self._policy.hops = list(entries_from(hopping, slot % len(hopping), len(hopping)))
        if self._schedule:
            self._schedule.close()
        schedule: object = self._policy.run()
        if not isinstance(schedule, Generator):
            raise BadPlanError("run() must be a generator: `feedback = yield Plan(...)`")
        self._schedule = schedule

    def _take_report(self) -> bool:
        """Whether it says anything new."""
        report = self._policy.latest_report
        if (new := report != self.report) and report is not None:
            _check_report(report)
        self.report = report
        return new

    def _whereabouts(self) -> str:
        """The policy did not raise, so this shows the yield at which it stands."""
        frames = []
        inner: object = self._schedule
        while frame := getattr(inner, "gi_frame", None):
            frames.append((frame, frame.f_lineno))
            inner = getattr(inner, "gi_yieldfrom", None)
        return "".join(traceback.StackSummary.extract(iter(frames)).format())


def failure_of(error: BaseException) -> tuple[FairbandError, str]:
    """What a runner raised as an error for the user, and as the detail of a record."""
    if not isinstance(error, InputError | KilledError):
        if isinstance(error, StopIteration):
            cause = "run() returned, but it must yield plans for ever"
        else:
            cause = str(error) if isinstance(error, PolicyError) else own_traceback(error)
        error = RunError(f"the policy failed:\n{cause}")
    return error, str(error)[-MAX_ERROR_LENGTH:]


def as_plan(decision: Decision) -> CheckedPlan:
    return CheckedPlan([decision]) if isinstance(decision, int) else decision


@lru_cache(maxsize=64)  # a policy may go back and forth between a few
def _check_report(report: Report) -> None:
    try:
        _report_adapter().validate_json(_report_adapter().dump_json(report))
    except ValidationError as error:
        raise BadPlanError(explain(error, prefix="report")) from None
    if report.gamma is not None and not np.isfinite(report.gamma):
        raise BadPlanError(f"report.gamma must be a finite number, not {report.gamma}")


@cache
def _report_adapter() -> TypeAdapter[Report]:
    return TypeAdapter(Report)


def _make(policy: type[Policy], known: dict[str, Any], *arguments: Any) -> Policy:
    """What a node knows is in place before `__init__`, whose arguments users' subclasses fix."""
    if not (known := {name: value for name, value in known.items() if value is not None}):
        return policy(*arguments)
    made = policy.__new__(policy)
    for name, value in known.items():
        setattr(made, name, value)
    policy.__init__(made, *arguments)
    return made


def _checked(plan: object, channel_count: int) -> CheckedPlan:
    if not isinstance(plan, Plan):
        raise BadPlanError(f"a policy yields Plan(...), not {plan!r:.80}")
    (entries, lowest, highest), slots = _whole_numbers(plan.channels), _count(plan.slots, "slots")
    if lowest < SILENT or highest >= channel_count:
        wrong = lowest if lowest < SILENT else highest
        raise BadPlanError(
            f"channel {wrong} does not exist: use 0 to {channel_count - 1}, or SILENT"
        )
    for name, value in (("listen", plan.listen), ("probe", plan.probe)):
        if not isinstance(value, _BOOLEANS):
            raise BadPlanError(f"{name} must be True or False, not {value!r:.80}")
    listen, probe = bool(plan.listen), bool(plan.probe)
    if listen and probe:
        raise BadPlanError("a plan cannot both listen and probe")
    in_a_row, stops = _count(plan.in_a_row, "in_a_row"), bool(plan.stop_on_collision)
    if in_a_row > 1 and not (stops or plan.step == "collision"):
        raise BadPlanError('in_a_row needs stop_on_collision=True or step="collision"')
    if plan.step not in ("slot", "collision"):
        raise BadPlanError(f'step must be "slot" or "collision", not {plan.step!r:.80}')
    if plan.feedback != "totals":
        if plan.feedback != "slots":
            raise BadPlanError(f'feedback must be "totals" or "slots", not {plan.feedback!r:.80}')
        if slots > MAX_DETAIL_SLOTS:
            raise BadPlanError(f'feedback="slots" is limited to {MAX_DETAIL_SLOTS:,} slots a plan')
    return CheckedPlan(entries, slots, plan.step, stops, plan.feedback, in_a_row, listen, probe)


def _count(value: object, name: str) -> int:
    if type(value) is int and 1 <= value <= MAX_SLOT:
        return value
    if not (type(value) is int or isinstance(value, np.integer)) or value < 1:
        raise BadPlanError(f"{name} must be a whole number from 1 up, not {value!r:.80}")
    return min(int(value), MAX_SLOT)


def _whole_numbers(channels: object) -> tuple[Indexes, int, int]:
    if type(channels) is int or isinstance(channels, np.integer):
        return [channel := int(channels)], channel, channel
    try:
        array = np.atleast_1d(np.asarray(channels))
    except ValueError:
        array = np.empty(0)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iu":
        raise BadPlanError(f"channels must be a whole number or a list of them: {channels!r:.80}")
    return INDEXES.of(array), int(array.min()), int(array.max())
