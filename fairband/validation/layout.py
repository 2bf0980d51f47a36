"""Lays out a validation as a sweep: each policy, and hopping, under each trial that applies."""

from collections.abc import Mapping
from dataclasses import asdict, replace

from airlink.errors import InputError
from airlink.wording import listed
from channel_broker.channels.models.geometry.model import GeometrySection
from channel_broker.game.scheduler import SCHEDULED_POLICY, hopping
from fairband.capacity.needs import stated_needs
from fairband.scenario.assumptions import assumptions
from fairband.scenario.loading import Loaded
from fairband.sweeps import grid
from fairband.sweeps.code_hashes import policy_hashes
from fairband.sweeps.play import Recipe
from fairband.sweeps.request import Request
from fairband.validation import receiver_doubts
from fairband.validation.findings import TrialJudge
from fairband.validation.length import Length, drills_for, length_for
from fairband.validation.plan import Plan
from fairband.validation.trials import AS_WRITTEN, TRIALS, Trial, under_trial
from radio_node import registry

_NO_CHECKS = {"settle_slots", "window_slots", "converged_share"}


def lay_out(request: Request, *, fail_fast: bool) -> tuple[grid.Outline, list[Recipe], Plan]:
    """The outline of the validation, a recipe for each of its combinations, and its plan."""
    grid.check(request)
    policies = request.policies or [""]
    loaded = grid.load_one(request, policies[0], {}, policies[0])
    drills = _drills(loaded, request.seeds)
    request = replace(request, overrides={**request.overrides, **drills})
    length = _length(loaded, request.seeds, drills)
    if length and length["chosen"]:
        request = replace(request, slots=length["enough_slots"])
    entrants = {}
    for policy in policies:
        loaded = grid.load_one(request, policy, {}, policy)
        entrants[_label(policy, loaded)] = request, policy, loaded
    judged, scenario = {label: one for label, (_, _, one) in entrants.items()}, loaded.scenario
    avoided: list[int] = []
    if scenario.policies or SCHEDULED_POLICY not in entrants:
        own = _for_hopping(request, by_site=bool(scenario.policies))
        baseline = grid.load_one(own, SCHEDULED_POLICY, {}, "")
        order, avoided = _quiet_channels(baseline)
        if avoided:
            own = replace(own, overrides={**own.overrides, "policy.hopping": order})
            baseline = grid.load_one(own, SCHEDULED_POLICY, {}, "")
        entrants[SCHEDULED_POLICY] = own, SCHEDULED_POLICY, baseline
    trials = {name: kind(loaded) for name, kind in TRIALS.items()}
    plan = replace(
        _plan(request, judged, trials, length),
        baseline_avoids=avoided,
        fail_fast=fail_fast,
        drills=bool(drills),
    )
    variants = (
        grid.Variant(label, {"trial": name}, one, replay, TrialJudge(name))
        for label, (own, policy, one) in entrants.items()
        for name in plan.played
        for replay in [grid.replay_of(own, policy, {}, scenario, trial=name)]
    )
    outline, recipes = grid.outline_of(request, variants)
    for turn, name in enumerate(plan.played):
        if name != AS_WRITTEN and trials[name].changes_nothing():
            for first in range(0, len(recipes), len(plan.played)):
                recipes[first + turn] = replace(recipes[first + turn], same_as=first)
    return replace(outline, validation=asdict(plan)), recipes, plan


def _drills(loaded: Loaded, seeds: int) -> dict[str, int]:
    """A rare alarm is raised more often, so that it does not make the runs far longer."""
    if not (loaded.scenario.traffic and loaded.scenario.traffic.alarms):
        return {}
    length = _length(loaded, seeds, {}, alarms=False)
    slots = length["enough_slots"] if length and length["chosen"] else loaded.scenario.last_slot
    return drills_for(_hardest_to_judge(loaded), slots) if length else {}


def _length(
    loaded: Loaded, seeds: int, keys: dict[str, int], *, alarms: bool = True
) -> Length | None:
    if not (stated_needs(loaded) or loaded.scenario.checks.max_latency_ms):
        return None
    if length := length_for(_hardest_to_judge(loaded.changed(keys)), seeds, alarms=alarms):
        too_short = length["enough_slots"] > loaded.scenario.last_slot
        length["chosen"] = too_short and "slots" not in loaded.scenario.model_fields_set
    return length


def _hardest_to_judge(loaded: Loaded) -> list[Loaded]:
    """Only the trials that make packets scarcer, or their losses clump, can ask for more."""
    kinds = (k for k in TRIALS.values() if k.harms_the_air or k.name in (AS_WRITTEN, "traffic"))
    return [under_trial(loaded, k.name, None)[0] for k in kinds if not k(loaded).obstacle()]


def _plan(
    request: Request, judged: dict[str, Loaded], trials: dict[str, Trial], length: Length | None
) -> Plan:
    loaded = next(iter(judged.values()))
    scenario, (medium, script) = loaded.scenario, loaded.stage()
    channel, checks = scenario.channel, scenario.checks
    links = [medium.site_names[site] for site in script.sites]
    obstacles = {name: trial.obstacle() for name, trial in trials.items()}
    by_period = dict.fromkeys(("min_share", "min_reward", "min_delivery"), True) | {
        "min_throughput_bps": medium.full_rate_bps and not scenario.traffic,
        "meet_demands": script.demands,
    }
    redrawn = []
    if isinstance(channel, GeometrySection):
        redrawn += ["the places"] * (max(script.sites) >= len(channel.sites))
        redrawn += ["the shadowing"] * bool(channel.shadowing_db)
    from_python = isinstance(request.scenario, Mapping) or request.python_input.pickled_policies
    return Plan(
        judged=[*judged],
        baseline=SCHEDULED_POLICY,
        baseline_avoids=[],
        fail_fast=False,
        trials={
            name: {
                "changes": None if obstacles[name] else trial.changes(),
                "obstacle": obstacles[name],
                "assumption": trial.assumption,
                "control": AS_WRITTEN if obstacles[trial.control] else trial.control,
                "interferes": trial.interferes,
            }
            for name, trial in trials.items()
        },
        links=links,
        needs=stated_needs(loaded),
        needs_without_a_node=sorted(script.demands.keys() - set(links)),
        latency_ms=checks.max_latency_ms,
        battery_days=checks.min_battery_days,
        min_share=scenario.least_share,
        by_checks=bool(checks.model_dump(exclude_defaults=True).keys() - _NO_CHECKS),
        checks_by_period=[name for name, covered in by_period.items() if covered],
        length=length,
        command=None if from_python else request.whole_command("validate"),
        slot_ms=scenario.slot_length_ms,
        slot_ms_assumed=not scenario.stated_slot_ms,
        full_rate_bps=None if getattr(channel, "phy", None) else medium.full_rate_bps,
        redrawn=redrawn,
        periodic=bool(scenario.traffic and scenario.traffic.pattern == "periodic"),
        receiver_doubts=receiver_doubts.question(loaded),
        assumptions=assumptions(scenario),
        code={label: policy_hashes(one) for label, one in judged.items()},
        scenario=scenario.document().decode(),
    )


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
    covered = {number for one in medium.all_interferers() for number in one.channels}
    quiet = [numbers[index] for index in hopping(numbers) if numbers[index] not in covered]
    fewest = 1 if scenario.traffic else len(script.sites)
    free_to_choose = len(quiet) >= fewest and not scenario.policy.params.get("hopping")
    return quiet, sorted(covered) if free_to_choose else []


def _label(policy: str, loaded: Loaded) -> str:
    """A verdict is about all the policies that played, so it names those of single sites too."""
    (medium, script), own = loaded.stage(), loaded.scenario.policies
    used = [medium.site_names[site] for site in script.sites]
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
