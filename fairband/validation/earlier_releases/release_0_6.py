"""Reads a validation that one of the releases 0.4 to 0.6 stored.

They kept each link's packets over the run, and of its periods only the worst. Those become
findings, which today's rule judges.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fairband.validation.findings import Run
from fairband.validation.plan import Plan
from fairband.validation.results import Results
from fairband.validation.trials import AS_WRITTEN
from fairband.validation.verdict import Outcome, TrialVerdict

_LACKING_IN_PLANS: dict[str, Any] = {
    **dict.fromkeys(("receiver_doubts", "latency_ms", "battery_days", "length", "command")),
    **{key: [] for key in ("baseline_avoids", "needs_without_a_node", "checks_by_period")},
    **{key: {} for key in ("assumptions", "code")},
    **dict.fromkeys(("fail_fast", "periodic"), False),
}
LACKING_IN_RUNS: dict[str, Any] = {
    "broken": {},
    "settling": [],
    "traffic": False,
    **dict.fromkeys(("played_again", "last_moments"), 0),
}
_WEAK_LINK = 0.15


class ResultsOf06(Results):
    """The runs of such a validation, in today's form."""

    def _read_plan(self) -> Plan:
        return upgraded_plan(self._stored_plan)

    def _read_run(self, row: dict[str, Any]) -> Any:
        return _upgraded_run(row, self._stored_plan, self.time.slots)

    def _weigh(self, name: str, runs: list[Run]) -> TrialVerdict:
        verdict = super()._weigh(name, runs)
        if name == AS_WRITTEN and (flaw := _flaw(runs)):
            words = f"fairband {self.outline.version} played these runs, and {flaw}"
            verdict.objections.append(Outcome("inconclusive", "old", words=words))
        return verdict


def upgraded_plan(plan: Mapping[str, Any]) -> Plan:
    trials = {name: {"control": "as-written"} | one for name, one in plan["trials"].items()}
    keys: dict[str, Any] = {**_LACKING_IN_PLANS, **plan, "trials": trials}
    return Plan(**keys)


def _upgraded_run(run: dict[str, Any], plan: Mapping[str, Any], slots: int) -> Any:
    # Their bound on a link with traffic was an estimate, and said nothing of other links' shares.
    shortfalls = [
        {"gateway": None, **one}
        | {"proven": one["proven"] and not one.get("traffic"), "alone": one["cause"] == "weak-link"}
        for one in run["shortfalls"]
    ]
    return (LACKING_IN_RUNS | run) | {
        "findings": [*_findings(run, plan, slots)],
        "lowest_share": run["lowest_share"] and run["lowest_share"]["share"],
        "shortfalls": shortfalls,
    }


def _flaw(runs: Sequence[Mapping[str, Any]]) -> str | None:
    """What that release did to these runs, so that they cannot give a pass."""
    if any(run["traffic"] for run in runs):
        return "did not count every waiting packet"
    return "excused time to settle that it did not name" if any(map(_was_excused, runs)) else None


def _was_excused(run: Mapping[str, Any]) -> bool:
    """Whether a link met its need only in the part of the run that was judged."""
    closest = not run["missed_need"] and run["closest_need"]
    return bool(closest and run["links"][closest["site"]]["delivered"] < closest["target"])


def _findings(run: Mapping[str, Any], plan: Mapping[str, Any], slots: int) -> Iterator[Any]:
    def finding(claim: str, seen: Mapping[str, Any], target: float) -> list[Any]:
        link, span = run["links"][seen["site"]], seen["end"] - seen["start"]
        packets = link.get("packets", slots) * span / slots
        tally = packets, packets * seen["delivered"], 0, 1
        return [claim, seen["site"], seen["start"], seen["end"], target, tally]

    for site, link in run["links"].items():
        whole = {"site": site, "start": 0, "end": slots, "delivered": link["delivered"]}
        slack = (1 - plan["min_share"]) * max(link["fair_share"], _WEAK_LINK)
        need, fair = plan["needs"].get(site), link["fair_share"] - slack
        if need:
            yield from [finding("need", whole, need)] * (not _was_excused(run))
        if fair > 0 and (run["shortfalls"] or not need):
            yield finding("fair", whole, min(fair, need or 1))
    for claim, seen in (("need", run["missed_need"]), ("fair", run["lowest_share"])):
        if seen and seen["enough"] > 0 and (seen["start"], seen["end"]) != (0, slots):
            yield finding(claim, seen, seen["enough"])
    for seen in run["dark"]:
        target = plan["needs"].get(seen["site"]) or run["links"][seen["site"]]["fair_share"]
        yield finding("dark", seen, target)
