"""One sweep from start to finish. The command and the Python API share it."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from airlink.errors import InputError
from fairband.sweeps import grid, results
from fairband.sweeps.cluster import Cluster
from fairband.sweeps.grid import Outline
from fairband.sweeps.play import FinishedRun, Recipe
from fairband.sweeps.request import Request
from fairband.sweeps.store import SweepStore
from fairband.sweeps.workers import Subprocesses, ThisProcess, Workers, cores
from fairband.validation import judging

MAX_JOBS = 256


def conclusions(store: SweepStore, *, files: bool) -> dict[str, Any]:
    """The summary of a sweep or of a validation. With `files`, also written beside the store."""
    if store.outline.validation:
        return judging.write_results(store) if files else judging.summarise(store)
    return results.write_results(store) if files else results.summarise(store)


class Sweep:
    def __init__(
        self,
        request: Request,
        jobs: int | None,
        scheduler: str | None,
        think_seconds: float = math.inf,
        lay_out: Callable[[Request], tuple[Outline, list[Recipe]]] = grid.lay_out,
    ) -> None:
        """Raises InputError unless every combination can be run."""
        if jobs is not None and not (type(jobs) is int and 1 <= jobs <= MAX_JOBS):
            raise InputError(f"--jobs takes a whole number from 1 to {MAX_JOBS}, not {jobs!r}")
        if jobs and scheduler:
            raise InputError("--jobs counts processes on this machine; drop it or --scheduler")
        if not (isinstance(think_seconds, int | float) and think_seconds > 0):
            raise InputError(f"--think-seconds takes a number above 0, not {think_seconds!r}")
        self.outline, recipes = lay_out(request)
        self._recipes = [replace(recipe, think_seconds=think_seconds) for recipe in recipes]
        self.done = 0
        self.tell: Callable[[str], None] = lambda _: None
        self.watch: Callable[[int], None] = lambda _: None  # given `done`
        self._jobs = jobs or min(cores(), MAX_JOBS)
        self._scheduler = scheduler

    def play(self, folder: Path, *, files: bool = True) -> dict[str, Any]:
        """Play the runs that `folder` lacks, and return the summary."""
        with closing(SweepStore(folder, self.outline)) as store:
            self.done = store.count()
            if self.done:
                self.tell(f"{folder} already holds {self.done:,} of {self.outline.runs:,} runs")
            self.watch(self.done)
            if self.done < self.outline.runs:
                with closing(self._workers()) as workers:
                    try:
                        self._play_the_rest(store, workers)
                    finally:  # Ctrl-C may fall between storing a run and counting it
                        self.done = store.count()
            return conclusions(store, files=files)

    def _workers(self) -> Workers:
        if self._scheduler:
            return Cluster(self._scheduler, self.tell)
        count = min(self._jobs, self.outline.runs - self.done)
        return Subprocesses(count) if count > 1 else ThisProcess()

    def _play_the_rest(self, store: SweepStore, workers: Workers) -> None:
        """Runs are stored in the order of their numbers, whichever ends first."""
        outline = self.outline
        pending: deque[Callable[[], FinishedRun]] = deque()
        while self.done < outline.runs:
            last = min(self.done + workers.ahead(), outline.runs)
            for number in range(self.done + len(pending), last):
                combination, offset = divmod(number, outline.seeds)
                recipe = self._recipes[combination]
                pending.append(workers.start(recipe, outline.first_seed + offset))
            store.add(self.done // outline.seeds, pending.popleft()())
            self.done += 1
            self.watch(self.done)
