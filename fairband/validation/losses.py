"""Names what a failed link lost its packets to, and the command that shows them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from airlink.wording import needed
from fairband.validation.findings import NEEDS, Miss, Run
from fairband.validation.results import Results
from fairband.validation.verdict import Outcome

EXPORTS = "This exports every transmission from the moments round the first failure:"

_AROUND_SLOTS = 500


class Failure(NamedTuple):
    """A link that failed, in the run that shows it best."""

    run: Run
    onset: Sequence[int]  # the first of the slots in which it began, and their end
    cause: str  # a sentence, or nothing


def failure_of(outcome: Outcome | None, results: Results) -> Failure | None:
    if not (outcome and outcome.status == "fail" and outcome.runs):
        return None
    run = outcome.runs[0]
    if finding := outcome.finding:
        for miss in (one for one in run.get("misses", ()) if tuple(one["key"]) == finding.key):
            whole = (finding.start, finding.end) == (0, results.time.slots)
            lead = f"With seed {run['seed']}, link {finding.site}"
            fact = _fact(
                miss, " in that time" * (not whole), late=NEEDS.get(finding.claim) == "latency"
            )
            return Failure(run, miss["onset"], fact and f"{lead} {fact}.")
        return Failure(run, [finding.start] * 2, "")
    return outcome.check and Failure(run, [outcome.check["first_slot"] or 0] * 2, "")


def _fact(miss: Miss, when: str, *, late: bool) -> str:
    share = needed(miss["share"], 3)  # rounded up, as a loss should be
    if not late:
        return miss["cause"] and f"lost {share}{when}, {miss['cause']}"
    why = (
        f"It lost tries {miss['cause']}"
        if miss["cause"]
        else "Most of those had no failed try, and only waited"
    )
    return f"was late with {share}{when}. {why}"


def export_command(failure: Failure, results: Results, policy: str, trial: str) -> str:
    """What plays that run again, and exports the moments round the failure's beginning."""
    first = max(failure.onset[0] - _AROUND_SLOTS, 0)
    end = min(failure.onset[1] + _AROUND_SLOTS, results.time.slots)
    seed = failure.run["seed"]
    replay = results.outline.combinations[results.places.index((policy, trial))].replay_of(seed)
    if not replay.startswith("fairband "):
        return f"{replay}.packets({first}, {end})"
    name = re.sub(r"\W+", "-", f"{policy} {trial} {failure.run['digest']:.6}")[-60:].strip("-")
    return (
        f"{replay} --transport inprocess --out runs/{name}; fairband report runs/{name} "
        f"--slots {first}:{end} --packets {name}.csv --pcap {name}.pcap"
    )
