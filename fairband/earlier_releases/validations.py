"""Upgrades the plan and the runs of a validation that an earlier release stored.

Releases 0.4 to 0.6 kept each link's packets over the run, and of its periods only the worst. Those
become findings, which today's rule judges. `release_0_3` has the rule for the release before.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fairband.earlier_releases import release_0_3

_LACKING_IN_PLANS: dict[str, Any] = {
    **dict.fromkeys(("receiver_doubts", "latency_ms", "battery_days", "length", "command")),
    **{key: [] for key in ("baseline_avoids", "needs_without_a_node", "checks_by_period")},
    **{key: {} for key in ("assumptions", "code")},
    **dict.fromkeys(("fail_fast", "periodic"), False),
}
_LACKING_IN_RUNS: dict[str, Any] = {
    "broken": {},
    "settling": [],
    "traffic": False,
    **dict.fromkeys(("played_again", "last_moments"), 0),
}
_WEAK_LINK = 0.15


def upgraded_plan(plan: Mapping[str, Any], version: str) -> dict[str, Any]:
    if "rules" in plan:
        return dict(plan)
    trials = {name: {"control": "as-written"} | one for name, one in plan["trials"].items()}
    if release_0_3.wrote(plan):
        plan, version = release_0_3.upgraded_plan(plan), "0.3"
    return {**_LACKING_IN_PLANS, **plan, "trials": trials, "rules": version}


def upgraded_run(run: dict[str, Any], plan: Mapping[str, Any], slots: int) -> Any:
    if "rules" in plan:
        return run
    if release_0_3.wrote(plan):
        return _LACKING_IN_RUNS | release_0_3.upgraded_row(run) | {"findings": []}
    # Their bound on a link with traffic was an estimate, and said nothing of other links' shares.
    shortfalls = [
        one
        | {"proven": one["proven"] and not one.get("traffic"), "alone": one["cause"] == "weak-link"}
        for one in run["shortfalls"]
    ]
    return (_LACKING_IN_RUNS | run) | {
        "findings": [*_findings(run, plan, slots)],
        "lowest_share": run["lowest_share"] and run["lowest_share"]["share"],
        "shortfalls": shortfalls,
    }


def doubt(rules: str, runs: Sequence[Mapping[str, Any]]) -> str | None:
    """Why these runs cannot give a pass, if they are of such a release."""
    if rules != "counts" and any(run["traffic"] for run in runs):
        return f"fairband {rules} played these runs, and did not count every waiting packet"
    if rules != "counts" and any(map(_was_excused, runs)):
        return (
            f"fairband {rules} played these runs, and excused time to settle that it did not name"
        )
    return None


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
