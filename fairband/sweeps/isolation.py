"""Finds out whether a policy's nodes behave as they would on separate radios.

A sweep plays all nodes in one process, where they can share a module, a class or a global random
generator. So a short run is first played twice: once with all nodes *together* in one process, and
once *apart*, with a process for each node. Runs repeat exactly, so the two must be the same.

`examine` is for a fresh worker. It runs no policy itself, so the processes that it starts inherit
nothing from one.
"""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, cast

import numpy as np

from airlink.errors import FairbandError, InputError, RunError
from airlink.plan import Feedback, Report
from airlink.wording import percent
from fairband.runs.launch.direct import DirectRun, Node
from fairband.scenario.loading import Loaded
from fairband.sweeps.code_hashes import CodeWatch
from fairband.sweeps.kills import Kills, despite_kills, kills_among
from fairband.sweeps.play import Recipe, scenario_of
from fairband.sweeps.watchdog import play_guarded
from radio_node import registry
from radio_node.runner import Decision, PolicyRunner

HOW_TO_REPEAT = (
    "Draw every random number from self.rng, or in C from node->seed. Read no clock, process ID, "
    "address or uninitialised variable."
)

# The short run ends after so many decisions of all nodes. Apart, each is a round trip between
# processes. A validation decides more than a sweep, so it looks for longer.
_MOST_DECISIONS = {"sweep": 10_000, "validation": 100_000}
_MOST_SECONDS = 5
_ALLOWANCE_APART = 3  # times as many decisions; if nodes need more apart, the runs differ anyway

_PROCESSES: Any = multiprocessing.get_context("fork" if hasattr(os, "fork") else "spawn")


@dataclass(frozen=True)
class _Outcome:
    digest: str
    slots: int
    delivered: float | None  # by the weakest link
    decisions: int
    code: dict[str, str]
    kills: Kills


class Examination(NamedTuple):
    """What the short runs showed of a policy."""

    code: dict[str, str]  # hashes of what it imports and reads
    slots: int  # that they covered
    finding: dict[str, Any] | None  # None if its nodes were independent


def examine(recipe: Recipe, seed: int) -> Examination:
    """Play the short runs of a recipe's policy, and again if a process was killed meanwhile."""
    place = f"seed {seed} of {recipe.name}"
    return despite_kills(lambda: _examine(recipe, seed, place), place)[0]


def _examine(recipe: Recipe, seed: int, place: str) -> tuple[Examination, Kills]:
    code, kills = dict[str, str](), Kills()
    most = _MOST_DECISIONS["validation" if recipe.judge else "sweep"]
    with scenario_of(recipe, seed) as (written, _):
        slots = written.scenario.last_slot
        for judge in dict.fromkeys((None, recipe.judge)):  # harm reaches more of the code
            trial, loaded = None, _shortened(written, slots)
            try:
                trial, loaded = judge.hardest(loaded) if judge else (trial, loaded)
            except InputError:  # it is skipped, or does not fit so short a run
                break
            together = _play_together(loaded, recipe.think_seconds, place, (most, _MOST_SECONDS))
            code |= together.code
            slots = max(together.slots, 1)
            loaded = _shortened(loaded, slots)
            apart = _play_apart(loaded, recipe.think_seconds, together.decisions)
            kills += together.kills + apart.kills
            if apart.digest != together.digest:
                again = _play_together(loaded, recipe.think_seconds, place, (np.inf, np.inf))
                finding = {
                    "kind": "shared" if again.digest == together.digest else "unrepeatable",
                    "trial": trial,
                    "together": together.delivered,
                    "apart": apart.delivered,
                }
                return Examination(code, slots, finding), kills
    return Examination(code, slots, None), kills


def evidence(finding: Mapping[str, Any]) -> str:
    """A sentence on what the short runs showed."""
    run = "a short run" + f" of the trial {finding['trial']}" * bool(finding["trial"])
    if finding["kind"] == "unrepeatable":
        return f"The same seed gave a different result each time in {run}."
    return (
        f"The result of {run} changed when each node had a process of its own: the weakest link "
        f"delivered {percent(finding['apart'])}, against {percent(finding['together'])} with all "
        "nodes in one process."
    )


def advice(finding: Mapping[str, Any]) -> str:
    """A sentence on how to mend the policy."""
    if finding["kind"] == "unrepeatable":
        return HOW_TO_REPEAT
    return (
        "Keep all of the policy's state on self, and none in a module or a class. Draw random "
        "numbers from self.rng, and not from a global generator. In C, share nothing through files."
    )


def warning(policy: str, finding: Mapping[str, Any]) -> str:
    """What a sweep says of a finding."""
    problem = f"The nodes of {policy} share state, so these figures do not hold for real radios."
    if finding["kind"] == "unrepeatable":
        problem = f"Runs of {policy} do not repeat, so its nodes may share state unnoticed."
    return f"{problem} {evidence(finding)} {advice(finding)}"


class _ShortRun(DirectRun):
    """A run that ends early once its policies have made so many decisions, or taken so long."""

    def __init__(self, loaded: Loaded, decisions: float, seconds: float) -> None:
        super().__init__(loaded)
        self.decisions = 0
        self._most, self._until = decisions, time.monotonic() + seconds

    def outcome(self, code: dict[str, str]) -> _Outcome:
        summary = self.analysis().summary()
        worst = summary["delivered"]["worst"]
        kills = kills_among(summary["failures"])
        return _Outcome(summary["digest"], summary["slots"], worst, self.decisions, code, kills)

    def _step(self, now: float, *, interrupted: bool) -> None:
        spent = self.game.state.slot and (self.decisions > self._most or now > self._until)
        super()._step(now, interrupted=interrupted or bool(spent))

    def _play_single_slots(self, decisions: list[Any]) -> list[Decision | None]:
        return decisions  # so that every decision is counted

    def _ask(self, node: Any) -> Decision | None:
        self.decisions += 1
        return super()._ask(node)


class _RunApart(_ShortRun):
    """A run in which each node's policy lives in a process of its own."""

    def __init__(self, loaded: Loaded, decisions: float, think_seconds: float) -> None:
        self.children: list[_Child] = []
        self._in_c: list[_Child] = []
        self._think_seconds = think_seconds
        super().__init__(loaded, decisions, np.inf)

    def close(self) -> None:
        for child in self._in_c:  # killed, they could not wait for their own children
            child.dismiss()

    def _host(self, node: Node) -> PolicyRunner:
        self.children.append(child := _Child(_serve_node, self._runner_maker(node)))
        policy = self._loaded.scenario.policy_at(self.game.medium.site_names[node.site])
        patience = self._think_seconds
        if registry.is_c(policy.name):
            patience = np.inf  # it has a limit of its own
            self._in_c.append(child)
        return cast(PolicyRunner, _RemoteRunner(child, patience))


class _RemoteRunner:
    """Stands in for a `PolicyRunner` that lives in another process."""

    def __init__(self, child: "_Child", think_seconds: float) -> None:
        self.report: Report | None = None
        self._pipe, self._patience = child.pipe, None if np.isinf(think_seconds) else think_seconds

    def decide(self, feedback: Feedback | None, slot: int = 0) -> Decision:
        self._pipe.send((feedback, slot))
        if not self._pipe.poll(self._patience):
            raise RunError("the policy did not yield a plan")
        reply: tuple[Decision, Report | None] = self._pipe.recv()  # raises if the policy failed
        decision, self.report = reply
        return decision


class _Child:
    """A process that calls `function` with its end of `pipe`, and with the arguments."""

    def __init__(self, function: Callable[..., None], *arguments: Any) -> None:
        self.pipe, theirs = _PROCESSES.Pipe()
        self._process = _PROCESSES.Process(target=_begin, args=(function, theirs, *arguments))
        self._process.start()
        theirs.close()

    def dismiss(self) -> None:
        """Tell a node's process to end, and give it a moment for that."""
        with suppress(OSError):
            self.pipe.send(None)
        self._process.join(1)

    def end(self) -> int:
        """End the process, and return its exit status."""
        self._process.kill()
        self._process.join()
        self.pipe.close()
        return int(self._process.exitcode)


def _begin(function: Callable[..., None], *arguments: Any) -> None:
    np.random.seed()  # a fork would inherit the state that a new process draws
    for stream in (sys.stdout, sys.stderr):  # what a policy prints is for the real runs
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    function(*arguments)


def _serve_node(pipe: Connection, make_runner: Callable[[], PolicyRunner]) -> None:
    runner = make_runner()
    while request := pipe.recv():
        pipe.send((runner.decide(*request), runner.report))


def _serve_run(
    pipe: Connection, loaded: Loaded, think_seconds: float, place: str, budget: tuple[float, float]
) -> None:
    run = _ShortRun(loaded, *budget)
    names = loaded.scenario.policy_names
    for name in names:  # what fairband imports and reads to build it is not the policy's code
        registry.build_failure(name)
    watch = CodeWatch()
    try:
        play_guarded(run, think_seconds, place)
    except FairbandError as error:
        pipe.send(error)
        return
    classes = {}
    for name in names:
        with suppress(InputError):  # the real runs will say why it does not load
            classes[name] = loaded.policy_class(name)
    code = watch.hashes({policy.__module__ for policy in classes.values()})
    # An installed policy's name may come to stand for another class.
    code |= {name: f"{one.__module__}:{one.__qualname__}" for name, one in classes.items()}
    pipe.send(run.outcome(code))


def _play_together(
    loaded: Loaded, think_seconds: float, place: str, budget: tuple[float, float]
) -> _Outcome:
    child = _Child(_serve_run, loaded, think_seconds, place, budget)
    try:
        reply: _Outcome | FairbandError = child.pipe.recv()
    except EOFError:
        raise RunError(f"a worker ended with status {child.end()} in {place}") from None
    child.end()
    if isinstance(reply, FairbandError):
        raise reply
    return reply


def _play_apart(loaded: Loaded, think_seconds: float, decisions_together: int) -> _Outcome:
    most = max(_ALLOWANCE_APART * decisions_together, _MOST_DECISIONS["sweep"])
    run = _RunApart(loaded, most, think_seconds)
    try:
        run.play()
    finally:
        for child in run.children:
            child.end()
    return run.outcome({})


def _shortened(loaded: Loaded, slots: int) -> Loaded:
    events = [event for event in loaded.scenario.events if event.slot < slots]
    scenario = loaded.scenario.model_copy(update={"slots": slots, "events": events})
    return replace(loaded, scenario=scenario)
