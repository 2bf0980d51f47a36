"""Why a trial is no pass, in words."""

import math

from airlink.wording import counted, duration, needed, percent
from fairband.validation.length import FEWEST_SEEDS
from fairband.validation.results import Results
from fairband.validation.verdict import Outcome, TrialVerdict
from fairband.validation.wording import capitalised
from monitor.analysis.counts import fewest_packets

_FAILURES = {
    "dark": "a link went dark",
    "dying": "a link went dark",
    "need": "a link missed its need",
    "latency": "too many packets were late",
    "alarm-need": "too many packets of alarms were lost",
    "alarm-latency": "too many packets of alarms were late",
    "fair": "a link got too little of what was there",
}
_DOUBTS = {
    "site": "the installation offers too little to judge a protocol by",
    "not-hit": "the interferer cost no node a slot",
    "seeds": f"too few seeds: needs and checks take {FEWEST_SEEDS}",
}


def reason(outcome: Outcome, trial: TrialVerdict, results: Results) -> str:
    """Why a trial is no pass, as a clause."""
    runs, finding = outcome.runs, outcome.finding
    among = f"in {len(runs)} of {len(trial.runs)} runs"
    if finding and outcome.status == "fail":
        return f"{_FAILURES[finding.claim]} {among}. {capitalised(fact(outcome, results))}"
    if finding:
        low, high = map(percent, (finding.tally.lower(), finding.tally.upper()))
        fewest = fewest_packets(finding.target) * finding.tally.clump
        lack = f"; it takes {fewest:,.0f} packets to show that much" * bool(
            finding.tally.packets < fewest < math.inf
        )
        return (
            f"{fact(outcome, results)}. By chance, its true share may lie from {low} to "
            f"{high}{lack}"
        )
    if outcome.check:
        return f"{outcome.check['name']} did not pass {among}: {outcome.check['detail']}"
    if outcome.kind == "error":
        return f"the policy failed {among}: {(runs[0]['error'] or '').splitlines()[-1]}"
    unplayed = f"only {len(trial.runs)} of {results.outline.seeds} runs have been played"
    return outcome.words or _DOUBTS.get(outcome.kind, unplayed)


def fact(outcome: Outcome, results: Results) -> str:
    """What a link needed, and what it got."""
    finding = outcome.finding
    assert finding
    tally, span, need = finding.tally, (finding.start, finding.end), needed(finding.target)
    share = f"{percent(tally.share)} of {counted(round(tally.packets), 'packet')}"
    claim = finding.claim.removeprefix("alarm-")
    share += " of alarms" * (claim != finding.claim)
    got = "no packet that counts" if not tally.packets else share if tally.good else "nothing"
    if span != (0, results.time.slots) or finding.claim == "dark":
        got += f" {results.time.stretch(*span)}"
    limit = duration(results.plan.latency_ms, 7)
    facts = {
        "need": f"needs {need}, and delivered {got}",
        "fair": f"delivered {got}, where a pass takes {needed(finding.target, 4)}",
        "latency": f"needs {need} within {limit}, and had {got} on time",
    }
    whose = f"with seed {outcome.runs[0]['seed']}" if outcome.alone else "over all seeds"
    return f"{whose}, link {finding.site} {facts.get(claim, f'delivered {got}')}"
