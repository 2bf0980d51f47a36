"""What a validation says before its first run, and before its last."""

from airlink.wording import needed
from fairband.validation.plan import Plan
from fairband.validation.results import Results
from fairband.validation.wording import RunTime, trials_named


def foreword(plan: Plan) -> list[str]:
    """What a user should know before the runs are played."""
    drills = plan.drills and f"{plan.assumptions['Alarms']} Its key drill_slots sets that time."
    return [one for one in (_on_the_length(plan), drills) if one]


def _on_the_length(plan: Plan) -> str | None:
    if not (length := plan.length):
        return None
    verb = "is on time with" if length["of_latency"] else "delivers"
    claim = f"link {length['site']} {verb} {needed(length['need'])}"
    claim += " of its alarms' packets" * length.get("of_alarms", False)
    enough = RunTime(0, plan.slot_ms).duration(length["enough_slots"])
    if length["chosen"]:
        return f"each run lasts {enough}, to tell whether {claim}; --slots sets another length"
    if length["packets"] < length["fewest_packets"]:
        return (
            f'these runs are too short for a "Deploy": it takes {length["fewest_packets"]:,} '
            f"packets without a loss to show that {claim}, and they bring {length['packets']:,}. "
            "Runs "
            f"of {enough} could tell: --slots {length['enough_slots']}"
        )
    return None


def so_far(results: Results, policy: str) -> str:
    """A policy's state before its last run."""
    trials = {name: results.trial(policy, name) for name in results.runs[policy]}
    failed = trials_named(names) if (names := [n for n in trials if trials[n].certain]) else ""
    words = (
        f"{policy} fails {failed} for certain."
        if failed
        else f"{policy} has failed no trial so far."
    )
    if short := [name for name, trial in trials.items() if trial.shortfalls]:
        words += f" The installation falls short in {trials_named(short)}."
    ended = results.has_ended(policy) and policy != results.plan.baseline
    return words + " Its other runs are left out." * ended
