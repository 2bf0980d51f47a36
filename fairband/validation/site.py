"""The first question of a validation: can this installation do it, in every trial?"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, TypedDict

from airlink.errors import InputError
from channel_broker.game.settings import USUAL_SLOTS
from fairband.capacity.needs import stated_needs
from fairband.capacity.site import Shortfall, SiteCapacity
from fairband.scenario.loading import Loaded
from fairband.validation.advice import Case, advise
from fairband.validation.trials import AS_WRITTEN, TRIALS, under_trial


class SiteVerdict(TypedDict):
    """The `site` of validate.json."""

    needs: dict[str, float]
    short_links: list[str]
    shortfalls: list[dict[str, Any]]  # each also has its `trial`, `seeds` and `worst_seed`


def verdict_on_site(
    needs: dict[str, float], found: Iterable[tuple[str, int, Shortfall]]
) -> SiteVerdict:
    """The verdict, from each shortfall with its trial and its seed.

    A link is described in the first trial that leaves it short, by its worst period there.
    """
    by_link: dict[str, list[tuple[str, int, Shortfall]]] = {}
    for trial, seed, shortfall in found:
        by_link.setdefault(shortfall["site"], []).append((trial, seed, shortfall))
    shortfalls: list[dict[str, Any]] = []
    for cases in by_link.values():
        trial = min((trial for trial, _, _ in cases), key=[*TRIALS].index)
        there = [(seed, shortfall) for name, seed, shortfall in cases if name == trial]
        seeds = sorted({seed for seed, _ in there})
        seed, worst = min(there, key=lambda case: case[1]["reach"])
        alike = all(
            any(one["reach"] == worst["reach"] for other, one in there if other == each)
            for each in seeds
        )
        shortfalls.append(
            {**worst, "trial": trial, "seeds": seeds, "worst_seed": None if alike else seed}
        )
    shortfalls.sort(key=lambda one: ([*TRIALS].index(one["trial"]), one["reach"]))
    return {
        "needs": needs,
        "short_links": [one["site"] for one in shortfalls],
        "shortfalls": shortfalls,
    }


def judge_without_a_run(loaded: Loaded) -> dict[str, Any]:
    """The verdict and the advice for one seed. With a need, trials that harm the air count too."""
    scenario = loaded.scenario
    if scenario.slots == "endless":
        slots = max([USUAL_SLOTS, *(2 * event.slot for event in scenario.events)])
        loaded = replace(loaded, scenario=scenario.model_copy(update={"slots": slots}))
    needs, cases = stated_needs(loaded), list[Case]()

    def found() -> Iterator[tuple[str, int, Shortfall]]:
        for name, trial in TRIALS.items():
            if name == AS_WRITTEN or (needs and trial.harms_the_air):
                try:
                    capacity = SiteCapacity(under_trial(loaded, name, play=None)[0])
                except InputError:  # the trial does not apply
                    continue
                cases.append((name, scenario.seed))
                for period in capacity.periods:
                    yield from ((name, scenario.seed, one) for one in capacity.shortfalls(period))

    verdict = verdict_on_site(needs, found())
    return {**verdict, "advice": advise(loaded, dict.fromkeys(verdict["short_links"], cases))}
