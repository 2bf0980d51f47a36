"""Upgrades the rows of a sweep that an earlier release stored, and recognises its scenarios."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from airlink.records import ALL_RADIO_HELP
from fairband.scenario.earlier_releases import as_0_5_stored_it
from fairband.scenario.model import Scenario
from fairband.sweeps.play import Recipe
from monitor.link_figures import FIGURES


def as_stored_by(version: str, recipes: Sequence[Recipe]) -> list[Sequence[Recipe]]:
    """Each list of recipes that this release may have made of the same request."""
    found = [recipes]
    if re.match(r"0\.[1-7]\.", version):
        found.append([*map(_without_need, recipes)])
    if re.match(r"0\.[1-5]\.", version):
        found += [[*map(_of_0_5, one)] for one in found]
    return found


def _without_need(recipe: Recipe) -> Recipe:
    """A bundled scenario has since stated a need, which changes no run of a sweep."""
    scenario = Scenario.model_validate_json(recipe.document)
    trials = scenario.trials.model_copy(update={"need": None})
    return replace(recipe, document=scenario.model_copy(update={"trials": trials}).document())


def _of_0_5(recipe: Recipe) -> Recipe:
    scenario = Scenario.model_validate_json(recipe.document)
    then = as_0_5_stored_it(scenario, bundled_sleep=recipe.bundled_sleep)
    return replace(recipe, document=then.document())


def completed_row(row: dict[str, Any]) -> dict[str, Any]:
    """A run of a sweep, with the keys that have been added since."""
    unknown = ("delivered_worst", "delivered_worst_bps", "delivered_jain_index", "regret_doubt")
    known = {"version": "0.1.0", "sites": {}, "traffic": False, "help": list(ALL_RADIO_HELP)}
    known["battery_radio_only"] = True
    checks = [{"judged_share": None} | check for check in row["checks"]]
    return dict.fromkeys((*unknown, *FIGURES, "gateway_load")) | known | row | {"checks": checks}
