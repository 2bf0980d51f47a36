"""Lays out a validation as a sweep: each policy, and hopping, under each trial that applies."""

from dataclasses import replace
from typing import Any

from airlink.errors import InputError
from channel_broker.channels.models.geometry import GeometrySection
from channel_broker.radio.scheduler import SCHEDULED_POLICY, hopping
from fairband.scenario.loading import Loaded
from fairband.sweeps import grid
from fairband.sweeps.play import Recipe
from fairband.sweeps.request import Request
from fairband.validation import receiver_doubts
from fairband.validation.needs import links_of, stated_needs
from fairband.validation.trials import AS_WRITTEN, TRIALS
from monitor.phrases import listed
from radio_node import registry

_NO_CHECKS = {"settle_slots", "window_slots", "converged_share"}


def lay_out(request: Request, *, fail_fast: bool = False) -> tuple[grid.Outline, list[Recipe]]:
    """The outline of the validation, and a recipe for each of its combinations."""
    grid.check(request)
    entrants = {}
    for policy in request.policies or [""]:
        loaded = grid.load_one(request, policy, {}, policy)
        entrants[_label(policy, loaded)] = request, policy, loaded
    judged, scenario = list(entrants), loaded.scenario
    trials = {name: kind(loaded) for name, kind in TRIALS.items()}
    avoided: list[int] = []
    if scenario.policies or SCHEDULED_POLICY not in entrants:
        own = _for_hopping(request, by_site=bool(scenario.policies))
        baseline = grid.load_one(own, SCHEDULED_POLICY, {}, "")
        order, avoided = _quiet_channels(baseline)
        if avoided:
            own = replace(own, overrides={**own.overrides, "policy.hopping": order})
            baseline = grid.load_one(own, SCHEDULED_POLICY, {}, "")
        entrants[SCHEDULED_POLICY] = own, SCHEDULED_POLICY, baseline

    obstacles = {name: trial.obstacle() for name, trial in trials.items()}
    variants = (
        grid.Variant(
            label, {"trial": name}, one, grid.replay_of(own, policy, {}, scenario, trial=name), name
        )
        for label, (own, policy, one) in entrants.items()
        for name in trials
        if not obstacles[name]
    )
    outline, recipes = grid.outline_of(request, variants)
    idle = {
        name for name, trial in trials.items() if not obstacles[name] and trial.changes_nothing()
    }
    for number, recipe in enumerate(recipes):
        if recipe.trial == AS_WRITTEN:
            as_written = number
        elif recipe.trial in idle:
            recipes[number] = replace(recipe, same_as=as_written)
    validation = {
        "judged": judged,
        "baseline": SCHEDULED_POLICY,
        "baseline_avoids": avoided,
        "fail_fast": bool(fail_fast),
        "trials": {
            name: {
                "changes": None if obstacles[name] else trial.changes(),
                "obstacle": obstacles[name],
                "assumption": trial.assumption,
                "control": AS_WRITTEN if obstacles[trial.control] else trial.control,
                "interferes": trial.interferes,
            }
            for name, trial in trials.items()
        },
        **_terms(loaded),
    }
    return replace(outline, validation=validation), recipes


def _terms(loaded: Loaded) -> dict[str, Any]:
    """What the rules and the answer must know of the scenario."""
    scenario, (medium, script) = loaded.scenario, loaded.stage()
    channel, links = scenario.channel, links_of(script)
    by_period = {
        "min_share": True,
        "min_reward": True,
        "min_delivery": True,
        "min_throughput_bps": medium.full_rate_bps and not scenario.traffic,
        "meet_demands": script.demands,
    }
    redrawn = {}
    if isinstance(channel, GeometrySection):
        redrawn = {
            "the places": links[-1] >= len(channel.sites),
            "the shadowing": channel.shadowing_db,
        }
    return {
        "by_checks": bool(scenario.checks.model_dump(exclude_defaults=True).keys() - _NO_CHECKS),
        "checks_by_period": [name for name, covered in by_period.items() if covered],
        "min_share": scenario.least_share,
        "links": [medium.site_names[site] for site in links],
        "needs": stated_needs(scenario, medium, script),
        "slot_ms": scenario.slot_length_ms,
        "slot_ms_assumed": not scenario.stated_slot_ms,
        "full_rate_bps": None if getattr(channel, "phy", None) else medium.full_rate_bps,
        "redrawn": [what for what, drawn in redrawn.items() if drawn],
        "periodic": bool(scenario.traffic and scenario.traffic.pattern == "periodic"),
        "receiver_doubts": receiver_doubts.question(loaded),
    }


def _for_hopping(request: Request, *, by_site: bool) -> Request:
    """Every site hops, and none gets the parameters of the user's policy."""
    keys = {
        key: value
        for key, value in request.overrides.items()
        if key.partition(".")[0] not in ("policy", "policies")
    }
    return replace(request, overrides=keys | ({"policies": None} if by_site else {}))


def _quiet_channels(baseline: Loaded) -> tuple[list[int], list[int]]:
    """The channels that no interferer covers, in hopping's order, and those to leave out.

    None is left out if the scenario has its own list, or if too few would remain. Links that
    always send need one each.
    """
    scenario, (medium, script) = baseline.scenario, baseline.stage()
    numbers = medium.channel_numbers
    covered = {number for one in scenario.channel.interferers for number in one.channels}
    quiet = [numbers[index] for index in hopping(numbers) if numbers[index] not in covered]
    fewest = 1 if scenario.traffic else len(script.sites)
    free_to_choose = len(quiet) >= fewest and not scenario.policy.params.get("hopping")
    return quiet, sorted(covered) if free_to_choose else []


def _label(policy: str, loaded: Loaded) -> str:
    """A verdict is about all the policies that played, so it names those of single sites too."""
    (medium, script), own = loaded.stage(), loaded.scenario.policies
    used = [medium.site_names[site] for site in (*script.starters, *(s for _, s in script.joins()))]
    others = [registry.label(own[site].name) for site in used if site in own]
    if len(others) < len(used):
        label = policy or registry.label(loaded.scenario.policy.name)
        others = [*dict.fromkeys(other for other in others if other != registry.label(label))]
        return f"{label} beside {listed(others)}" if others else label
    if policy:
        raise InputError(
            f"--policy {policy} would run nowhere, since [policies] gives every site its own; "
            "--set policies= removes those"
        )
    return listed([*dict.fromkeys(others)])
