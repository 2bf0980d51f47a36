"""What would be just enough to mend each short link, and what that would cost.

A change is applied to the scenario, and the bound is worked out again. It is advised only if
the link is then short in none of the *cases*: the trials and seeds that it is judged in.
"""

import re
import shlex
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypedDict

from airlink.errors import InputError
from airlink.wording import named
from fairband.capacity.site import SiteCapacity
from fairband.scenario.loading import Loaded, parse_overrides
from fairband.sweeps.request import setting
from fairband.validation import remedies
from fairband.validation.costs import cost_in_words
from fairband.validation.remedies import Step
from fairband.validation.trials import under_trial

JUST_ENOUGH = (
    "These are alternatives: apply one, and ask again. Each is just enough for a lone link on its "
    "best channel, so a real protocol needs a margin on top."
)

_MOST_OWN = 12  # links get changes of their own, which take a search each. The others share theirs.
_MOST_SEARCH_STEPS = 100_000  # for all changes, since each check in a crowd may take seconds

Case = tuple[str, int]  # a trial and a seed


class Advice(TypedDict):
    """An entry of `site.advice`."""

    link: str
    text: str
    set: list[str]  # the values of `--set` that apply it
    change: str  # the same in a few words
    position: list[float] | None  # of a new gateway


def advise(loaded: Loaded, cases: Mapping[str, Sequence[Case]]) -> list[Advice]:
    """`cases` has those of each short link. The worst link comes first, as does its worst case."""
    if not cases:
        return []
    bound, names = _Bound(loaded), loaded.stage()[0].site_names
    short, advice = [*map(names.index, cases)], list[Advice]()
    for rank, (site, (link, own_cases)) in enumerate(zip(short, cases.items(), strict=True)):
        if not (failing := [case for case in own_cases if bound.is_short(link, {}, case)]):
            continue
        own, ordered = rank < _MOST_OWN, [*dict.fromkeys([*failing, *own_cases])]
        ladders = (
            remedies.more_radios(loaded, site),
            remedies.more_power(loaded, site, own=own),
            remedies.more_tries(loaded),
        )
        steps = [bound.smallest(link, ladder, ordered) for ladder in ladders]
        if not steps[0]:  # more radios are the simpler way to say "another gateway"
            places = remedies.new_gateways(loaded, site, short, own=own)
            steps.insert(0, next((one for one in places if bound.mends(link, one, ordered)), None))
        if bound.steps_left <= 0:  # the search was cut short, so a smaller step might have done
            break
        for step in filter(None, steps):
            before, after = (bound.site(_typed(keys), failing[0]) for keys in ({}, step.keys))
            harmed = bound.newly_short(step, ordered)
            harm = f"It leaves {named('link', harmed)} short in its place." if harmed else ""
            cost = cost_in_words(before, after, link)
            text = " ".join(
                filter(None, (f"Link {link} needs {step.words}.", step.warning, harm, cost))
            )
            advice.append(
                {
                    "link": link,
                    "text": text,
                    "set": [*_typed(step.keys)],
                    "change": step.words,
                    "position": step.position,
                }
            )
    return advice


def as_shown(advice: Iterable[Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
    """The words and the flags of each different change. Those that mend most links come first."""
    alike: dict[tuple[str, ...], list[Mapping[str, Any]]] = {}
    for one in advice:
        alike.setdefault(tuple(one["set"]), []).append(one)
    for keys, (first, *others) in sorted(alike.items(), key=lambda pair: -len(pair[1])):
        also = f" It also mends {named('link', [one['link'] for one in others])}." if others else ""
        yield first["text"] + also, shlex.join(word for key in keys for word in ("--set", key))


def _typed(keys: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(re.sub(r'(?<=[{,])"(\w+)"=', r"\1=", setting(*pair)) for pair in keys.items())


class _Bound:
    """Says which links a changed scenario leaves short."""

    def __init__(self, loaded: Loaded) -> None:
        self._loaded = loaded
        self._short: dict[tuple[tuple[str, ...], Case], set[str] | None] = {}
        self.steps_left: float = _MOST_SEARCH_STEPS
        self._aims: dict[Case, dict[str, Any]] = {}
        self.site, self._changed = lru_cache(4)(self._site), lru_cache(4)(self._change)

    def smallest(self, link: str, steps: list[Step], cases: list[Case]) -> Step | None:
        if not steps or self.is_short(link, steps[-1].keys, cases[0]):
            return None
        place = 0
        while place < len(steps):
            keys = steps[place].keys
            if not (case := next((one for one in cases if self.is_short(link, keys, one)), None)):
                return steps[place]
            place = self._first_that_mends(link, steps, place + 1, case)
        return None

    def mends(self, link: str, step: Step, cases: list[Case]) -> bool:
        return not any(self.is_short(link, step.keys, case) for case in cases)

    def is_short(self, link: str, keys: Mapping[str, Any], case: Case) -> bool:
        return (short := self._short_links(_typed(keys), case)) is None or link in short

    def newly_short(self, step: Step, cases: list[Case]) -> list[str]:
        before, after = (
            {link for case in cases for link in self._short_links(typed, case) or ()}
            for typed in ((), _typed(step.keys))
        )
        return sorted(after - before)

    def _short_links(self, typed: tuple[str, ...], case: Case) -> set[str] | None:
        """None if no scenario can have this change, or if no work is left to check it.

        A trial aims at the weakest link. A change must hold against the interferer where it was,
        and also where the trial would put it afterwards.
        """
        if (typed, case) not in self._short and self.steps_left > 0:
            try:
                sites = [self.site(typed, case)]
                again, aimed = under_trial(self._changed(typed, case), case[0], play=None)
                sites += [SiteCapacity(again)] if aimed != self._trial_keys(case) else []
                self._short[typed, case] = {link for one in sites for link in one.short_links()}
                self.steps_left -= sum(one.search_steps for one in sites) if typed else 0
            except InputError:
                self._short[typed, case] = None
        return self._short.get((typed, case))

    def _first_that_mends(self, link: str, steps: list[Step], first: int, case: Case) -> int:
        return bisect_left(steps, True, first, key=lambda one: self.mends(link, one, [case]))

    def _site(self, typed: tuple[str, ...], case: Case) -> SiteCapacity:
        return SiteCapacity(self._changed(typed, case).changed(self._trial_keys(case)))

    def _trial_keys(self, case: Case) -> dict[str, Any]:
        if case not in self._aims:
            self._aims[case] = under_trial(self._changed((), case), case[0], play=None)[1]
        return self._aims[case]

    def _change(self, typed: tuple[str, ...], case: Case) -> Loaded:
        """Through the written form, so that it is exactly what a user's `--set` would give."""
        return self._loaded.changed({**parse_overrides(typed), "seed": case[1]})
