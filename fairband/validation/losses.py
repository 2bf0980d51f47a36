"""Names what a failed link lost its packets to, and the command that shows them."""

import re
from typing import NamedTuple

from airlink.wording import percent
from fairband.validation.findings import NEEDS, Run
from fairband.validation.results import Results
from fairband.validation.verdict import Outcome
from monitor import cause_words
from monitor.analysis.counts import ON_TIME

EXPORTS = "This exports every transmission from the moments round the first failure:"

_AROUND_SLOTS = 500


class Failure(NamedTuple):
    """A link that failed, in the run that shows it best."""

    site: str
    run: Run
    late: bool  # or it broke another check; if not, its packets were lost
    span: tuple[int, int]  # the slots in which it began


def failure_of(outcome: Outcome | None) -> Failure | None:
    if not (outcome and outcome.status == "fail" and outcome.runs):
        return None
    run = outcome.runs[0]
    if finding := outcome.finding:
        spans = (one[4:] for one in run.get("onsets", ()) if tuple(one[:4]) == finding[:4])
        first, end = next(spans, (finding.start, finding.start))
        return Failure(finding.site, run, NEEDS.get(finding.claim) == "latency", (first, end))
    if outcome.check and (site := run["broken"].get(outcome.check["name"], (0, None))[1]):
        slot = outcome.check["first_slot"] or 0
        return Failure(site, run, True, (slot, slot))
    return None


def main_cause(failure: Failure) -> str:
    """A sentence such as "Link dock lost 3.1%, mostly to wifi6", if its causes explain enough."""
    link = failure.run["links"].get(failure.site)
    if not (link and (causes := link.get("causes"))):
        return ""
    lead = f"With seed {failure.run['seed']}, link {failure.site}"
    failed, lost = link["failed_share"], 1 - link["delivered"]
    if failure.run["traffic"] and not failure.late and (to := cause_words.mainly(causes, "lost")):
        return f"{lead} lost {_share(lost)} of its packets, {to}."
    # A busy link also loses by poor rates and by silence, and packets are also late by waiting.
    if failed > (1 - ON_TIME if failure.run["traffic"] else lost / 2):
        return f"{lead} lost {_share(failed)} of its tries, {cause_words.mainly(causes, 'tries')}."
    return ""


def export_command(failure: Failure, results: Results, policy: str, trial: str) -> str:
    """What plays that run again, and exports the moments round the failure's beginning."""
    first = max(failure.span[0] - _AROUND_SLOTS, 0)
    end = min(failure.span[1] + _AROUND_SLOTS, results.time.slots)
    seed = failure.run["seed"]
    replay = results.outline.combinations[results.places.index((policy, trial))].replay_of(seed)
    if not replay.startswith("fairband "):
        return f"{replay}.packets({first}, {end})"
    name = re.sub(r"\W+", "-", f"{results.outline.name} {policy} {trial} {seed}").strip("-")[-80:]
    return (
        f"{replay} --transport inprocess --out runs/{name}; fairband report runs/{name} "
        f"--slots {first}:{end} --packets {name}.csv --pcap {name}.pcap"
    )


def _share(share: float) -> str:
    return percent(share) if share >= 0.01 else f"{100 * share:.2g}%"
