"""What would be just enough to mend each short link, and what that would cost.

A change is applied to the scenario, and the site's bound is worked out again. It is advised only if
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
    "Each change is just enough for a lone link on its best channel, by the same bound that found "
    "it short. A real protocol needs a margin on top."
)

_MOST_OWN = 12  # links get changes of their own, which take a search each. The others share theirs.

Case = tuple[str, int]  # a trial and a seed


class Advice(TypedDict):
    """An entry of `site.advice`."""

    link: str
    text: str
    set: list[str]  # the values of `--set` that apply it
    change: str  # the same in a few words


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
        for step in filter(None, steps):
            before, after = (bound.site(_typed(keys), failing[0]) for keys in ({}, step.keys))
            said = (
                f"Link {link} needs {step.words}.",
                step.warning,
                cost_in_words(before, after, link),
            )
            text = " ".join(filter(None, said))
            advice.append(
                {"link": link, "text": text, "set": [*_typed(step.keys)], "change": step.words}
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
        self.site = lru_cache(maxsize=4)(self._site)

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
        if (key := (_typed(keys), case)) not in self._short:
            try:
                self._short[key] = self.site(*key).short_links()
            except InputError:  # no scenario can have this change
                self._short[key] = None
        return (short := self._short[key]) is None or link in short

    def _first_that_mends(self, link: str, steps: list[Step], first: int, case: Case) -> int:
        return bisect_left(steps, True, first, key=lambda one: self.mends(link, one, [case]))

    def _site(self, typed: tuple[str, ...], case: Case) -> SiteCapacity:
        """Through the written form, so that it is exactly what a user's `--set` would give."""
        changed = self._loaded.changed({**parse_overrides(typed), "seed": case[1]})
        return SiteCapacity(under_trial(changed, case[0], play=None)[0])
