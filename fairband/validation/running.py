"""A validation while it is played: a sweep that tells what its runs show so far."""

from collections.abc import Callable
from typing import Any

from fairband.sweeps.grid import Outline
from fairband.sweeps.play import Recipe
from fairband.sweeps.request import Request
from fairband.sweeps.running import Course, Sweep
from fairband.sweeps.store import SweepStore
from fairband.validation import layout, provisional, summary
from fairband.validation.results import Results


class Validation(Sweep):
    """The sweep of each policy, and of hopping, under each trial."""

    conclusions = staticmethod(summary.conclusions)

    def __init__(self, request: Request, *options: Any, fail_fast: bool = False) -> None:
        self._fail_fast = bool(fail_fast)
        super().__init__(request, *options)

    def _lay_out(self, request: Request) -> tuple[Outline, list[Recipe]]:
        outline, recipes, plan = layout.lay_out(request, fail_fast=self._fail_fast)
        self.foreword = provisional.foreword(plan)
        return outline, recipes

    def _course(self, store: SweepStore) -> Course:
        return _Provisional(Results(store), self.tell)


class _Provisional:
    """Judges each stored run, and tells a policy's state after a seed that changed it."""

    def __init__(self, results: Results, tell: Callable[[str], None]) -> None:
        self._results, self._tell, self._told = results, tell, dict[str, tuple[int, str]]()
        trials, baseline = results.plan.played, results.plan.baseline
        # Hopping goes first in each trial, so that a failure finds its comparison already played.
        turns = [(trials.index(trial), policy != baseline) for policy, trial in results.places]
        self.order = sorted(range(len(turns)), key=turns.__getitem__)
        self._review()

    def take(self, number: int, row: Any) -> None:
        self._results.add(number, row)
        self._review()

    def _review(self) -> None:
        results, seeds = self._results, self._results.outline.seeds
        self.seeds_due = [results.seeds_due(*place) for place in results.places]
        if self.seeds_due == [len(results.runs[policy][name]) for policy, name in results.places]:
            return  # the answer itself comes next
        for policy in results.plan.judged:
            played = min(map(len, results.runs[policy].values()))
            if not ((ended := results.has_ended(policy)) or played):
                continue
            state, (then, told) = (
                provisional.so_far(results, policy),
                self._told.get(policy, (-1, "")),
            )
            if played > then or ended:
                self._told[policy] = played, state
                if state != told:
                    self._tell(f"provisional, {max(played, 1)} of {seeds} seeds: {state}")
