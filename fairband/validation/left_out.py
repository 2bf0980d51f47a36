"""What a verdict leaves out, in words."""

from airlink.wording import counted, named
from fairband.validation.results import PolicyVerdict, Results
from fairband.validation.trials import LostAcks
from fairband.validation.wording import trials_named


def settling(own: PolicyVerdict) -> list[tuple[int, int]]:
    """The stretches that were left for settling, in the first trial that has any."""
    runs = (run for trial in own.trials.values() for run in trial.runs)
    return next((run["settling"] for run in runs if run["settling"]), [])


def left_out(results: Results, policy: str, own: PolicyVerdict) -> str:
    """All that was excused, skipped or not modelled."""
    plan, time, said = results.plan, results.time, list[str]()
    runs = [run for trial in own.trials.values() for run in trial.runs]
    for start, end in settling(own)[:1]:
        said.append(
            f"Your checks allow {time.duration(end - start)} to settle, so needs do not "
            f"count {time.stretch(start, end)}, nor for as long after a change that lasts "
            "twice that. checks.settle_slots sets this."
        )
    if moments := max((run["last_moments"] for run in runs), default=0):
        said.append(
            f"Packets from a run's last moments, up to {time.seconds(moments)}, do not count."
        )
    if plan.needs_without_a_node:
        said.append(
            f"The demand of {named('site', plan.needs_without_a_node)} was not judged, as no "
            "node is there."
        )
    if again := sum(run["played_again"] > 0 for run in runs):
        said.append(
            f"A process was killed from outside in {counted(again, 'run')}, which was played again."
        )
    checked = results.outline.examined.get(policy)
    if checked and checked < time.slots and own.status == "pass":
        said.append(
            f"Its nodes shared no state in a run of {time.duration(checked)}, but longer runs "
            "were not checked for that."
        )
    for why in dict.fromkeys(filter(None, (one["obstacle"] for one in plan.trials.values()))):
        names = [name for name, one in plan.trials.items() if one["obstacle"] == why]
        said.append(f"Not tried: {trials_named(names)} ({why}).")
    acks = "lost acknowledgements, " * (LostAcks.name not in plan.trials)  # by its release
    return " ".join(
        [
            *said,
            f"Not modelled: {acks}routing, and packets that overlap for only part of a slot.",
        ]
    )
