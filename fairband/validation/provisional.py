"""A validation while it is played: what its runs show so far, and which are still due."""

from collections.abc import Callable

from fairband.sweeps.store import SweepStore
from fairband.validation.judging import Judge
from fairband.validation.rules import Row
from fairband.validation.wording import trials_named


class Provisional:
    """Judges each run as it is stored, and tells a policy's state whenever that changes."""

    def __init__(self, store: SweepStore, tell: Callable[[str], None]) -> None:
        self._judge, self._tell, self._seeds = Judge(store), tell, store.outline.seeds
        self._places = [(one.policy, one.values["trial"]) for one in store.outline.combinations]
        self._told: dict[str, str] = {}
        trials, baseline = [*self._judge.plan["trials"]], self._judge.plan["baseline"]
        # Hopping goes first in each trial, so that a failure finds its comparison already played.
        turns = [(trials.index(trial), policy != baseline) for policy, trial in self._places]
        self.order = sorted(range(len(turns)), key=turns.__getitem__)
        self._review()

    def take(self, number: int, row: Row) -> None:
        self._judge.add(*self._places[number], row)
        self._review()

    def _review(self) -> None:
        judge = self._judge
        self.seeds_due = [judge.seeds_due(*place) for place in self._places]
        if self.seeds_due == [len(judge.runs[policy][trial]) for policy, trial in self._places]:
            return  # the answer itself comes next
        for policy in judge.plan["judged"]:
            played = [len(rows) for rows in judge.runs[policy].values()]
            if not (all(played) or judge.has_ended(policy)):
                continue
            if (state := self._state(policy)) != self._told.get(policy):
                self._told[policy] = state
                self._tell(f"provisional, {max(min(played), 1)} of {self._seeds} seeds: {state}")

    def _state(self, policy: str) -> str:
        standings = {name: self._judge.standing(policy, name) for name in self._judge.runs[policy]}
        certain = [name for name, one in standings.items() if one.certain]
        open_ = [name for name, one in standings.items() if one.fails and not one.certain]
        short = [name for name, one in standings.items() if one.short]
        failures = [
            f"fails {trials_named(names)} {how}"
            for names, how in ((certain, "for certain"), (open_, "unless further seeds do better"))
            if names
        ]
        sentences = [f"{policy} {', and '.join(failures) or 'has failed no trial so far'}."]
        if short:
            sentences.append(f"The site falls short in {trials_named(short)}.")
        if self._judge.has_ended(policy) and policy != self._judge.plan["baseline"]:
            sentences.append("Its other runs are left out.")
        return " ".join(sentences)
