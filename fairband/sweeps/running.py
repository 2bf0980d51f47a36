"""One sweep from start to finish. The command and the Python API share it."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from airlink.errors import InputError
from fairband.runs.running import compile_beforehand
from fairband.sweeps import grid, isolation, results
from fairband.sweeps.cluster import Cluster
from fairband.sweeps.code_hashes import bundled_code, compiled_code
from fairband.sweeps.grid import Outline
from fairband.sweeps.play import Recipe
from fairband.sweeps.request import Request
from fairband.sweeps.store import SweepStore
from fairband.sweeps.workers import Started, Subprocesses, ThisProcess, Workers, cores
from radio_node import builds, registry

MAX_JOBS = 256

_Pending = deque[tuple[int, int, Started]]  # each with its combination, and its seed less the first


class Course(Protocol):
    """Which runs are played. Both lists go by the numbers of the combinations."""

    order: list[int]  # in which the combinations play each seed
    seeds_due: list[int]  # how many seeds each plays in all; these only ever fall

    def take(self, number: int, row: dict[str, Any]) -> None:
        """Hear of a run that has been stored."""


class _Whole:
    """The course of a plain sweep, which plays every run."""

    def __init__(self, store: SweepStore) -> None:
        self.order = [*range(len(store.outline.combinations))]
        self.seeds_due = [store.outline.seeds] * len(self.order)

    def take(self, number: int, row: dict[str, Any]) -> None:
        pass


class Sweep:
    """A sweep that has been checked, and is ready to be played."""

    foreword: Sequence[str] = ()  # what to tell before anything is played

    def __init__(
        self,
        request: Request,
        jobs: int | None,
        scheduler: str | None,
        think_seconds: float = math.inf,
    ) -> None:
        """Raises InputError unless every combination can be run."""
        if jobs is not None and not (type(jobs) is int and 1 <= jobs <= MAX_JOBS):
            raise InputError(f"--jobs takes a whole number from 1 to {MAX_JOBS}, not {jobs!r}")
        if jobs and scheduler:
            raise InputError("--jobs counts processes on this machine; drop it or --scheduler")
        if not (isinstance(think_seconds, int | float) and think_seconds > 0):
            raise InputError(f"--think-seconds takes a number above 0, not {think_seconds!r}")
        builds.begin()
        self.outline, recipes = self._lay_out(request)
        for recipe in recipes:
            for name in recipe.policy_names if recipe.cflags is not None else ():
                registry.build_failure(name)  # compiles it, if checking the scenario has not
        self._built = built = builds.current
        self._recipes = [replace(one, think_seconds=think_seconds, built=built) for one in recipes]
        compile_beforehand()
        self.done = 0
        self.due = self.outline.runs  # less those that --fail-fast has left out
        self.tell: Callable[[str], None] = lambda _: None
        self.watch: Callable[[int], None] = lambda _: None  # given `done`
        self._jobs = jobs or min(cores(), MAX_JOBS)
        self._scheduler = scheduler

    def play(self, folder: Path, *, files: bool = True) -> dict[str, Any]:
        """Play the runs that `folder` lacks, and return the summary."""
        for news in self.foreword:
            self.tell(news)
        self._examine_policies()
        with closing(SweepStore(folder, self.outline, self._recipes)) as store:
            self.done = store.count()
            if self.done:
                self.tell(f"{folder} already holds {self.done:,} of {self.outline.runs:,} runs")
            course = self._course(store)
            self.due = sum(course.seeds_due)
            self.watch(self.done)
            if self.done < self.due:
                with closing(self._workers()) as workers:
                    try:
                        self._play_the_rest(store, workers, course)
                    finally:  # Ctrl-C may fall between storing a run and counting it
                        self.done = store.count()
            return self.conclusions(store, files=files)

    @staticmethod
    def conclusions(store: SweepStore, *, files: bool) -> dict[str, Any]:
        """The summary. With `files`, it is also written beside the store, with the report."""
        return results.write_results(store) if files else results.summarise(store)

    def _lay_out(self, request: Request) -> tuple[Outline, list[Recipe]]:
        return grid.lay_out(request)

    def _course(self, store: SweepStore) -> Course:
        return _Whole(store)

    def _examine_policies(self) -> None:
        """Note what code the users' policies run, and whether their nodes share any state."""
        found: dict[str, isolation.Examination] = {}
        with ExitStack() as stack:
            worker = None
            for one, recipe in zip(self.outline.combinations, self._recipes, strict=True):
                if one.policy not in found and recipe.has_own_policy:
                    worker = worker or stack.enter_context(closing(Subprocesses(1)))
                    found[one.policy] = worker.call(
                        isolation.examine, recipe, self.outline.first_seed
                    )
        code = bundled_code() | compiled_code(self._built.libraries)
        self.outline = replace(
            self.outline,
            code=code | {k: v for one in found.values() for k, v in one.code.items()},
            isolation={policy: one.finding for policy, one in found.items() if one.finding},
            examined={policy: one.slots for policy, one in found.items()},
        )

    def _workers(self) -> Workers:
        if self._scheduler:
            return Cluster(self._scheduler, self.tell)
        count = min(self._jobs, self.due - self.done)
        return Subprocesses(count) if count > 1 else ThisProcess()

    def _play_the_rest(self, store: SweepStore, workers: Workers, course: Course) -> None:
        """Play the first seed of every combination, then the second, and so on.

        Runs are stored in that order, whichever ends first, and one that is no longer due is
        dropped even if it has ended. So what is stored does not depend on the workers.
        """
        stored = [store.seeds(number) for number in range(len(self._recipes))]
        missing = (
            (number, offset)
            for offset in range(min(stored), self.outline.seeds)
            for number in course.order
            if stored[number] <= offset < course.seeds_due[number]
        )
        pending: _Pending = deque()
        while self.done < self.due:
            for number, offset in islice(missing, max(workers.ahead() - len(pending), 0)):
                recipe, seed = self._recipes[number], self.outline.first_seed + offset
                if recipe.same_as is None:
                    run = workers.start(recipe, seed)
                else:
                    run = Started(partial(store.run, recipe.same_as, seed))
                pending.append((number, offset, run))
            number, _, run = pending.popleft()
            played = run.wait()
            store.add(number, played)
            self.done += 1
            course.take(number, played.row)
            if (due := sum(course.seeds_due)) < self.due:
                self.due, pending = due, _still_due(pending, course)
            self.watch(self.done)


def _still_due(pending: _Pending, course: Course) -> _Pending:
    """The runs that are still due. The others are cancelled."""
    kept: _Pending = deque()
    for number, offset, run in pending:
        if offset < course.seeds_due[number]:
            kept.append((number, offset, run))
        else:
            run.cancel()
    return kept
