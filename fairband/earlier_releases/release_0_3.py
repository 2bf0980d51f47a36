"""Reads a validation that fairband 0.3 stored.

Its runs kept only one figure, the worst node's whole-run mean over γ*. That is too little for
today's rules, so they are judged by the rule of their time, and never give a `deploy`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from fairband.sweeps.inference import interval

Row = Mapping[str, Any]

_FEWEST_SEEDS = 3
_PLAN_DEFAULTS: dict[str, Any] = {
    "links": [],
    "needs": {},
    "slot_ms": 10,
    "slot_ms_assumed": True,
    "full_rate_bps": None,
    "redrawn": [],
}


def wrote(plan: Mapping[str, Any]) -> bool:
    """Whether this stored plan is of that release."""
    return "needs" not in plan


def upgraded_plan(plan: Mapping[str, Any]) -> dict[str, Any]:
    return _PLAN_DEFAULTS | dict(plan)


def upgraded_row(row: dict[str, Any]) -> dict[str, Any]:
    """The run with every key that today's summary reads."""
    node = row["worst_node"]
    if node:
        sketch = node["sketch"]
        node = node | {
            "sketch": sketch | {"delivered": sketch["mean"], "target": sketch["gamma_star"]}
        }
    unknown = dict.fromkeys(("lowest_share", "overall_share"))
    return row | unknown | {"links": {}, "shortfalls": [], "worst_link": node}


def objections(
    rows: list[Any], plan: Mapping[str, Any], trial: str, seeds: int
) -> tuple[list[tuple[Any, str]], tuple[Any, ...]]:
    """Each status and reason that the release held against a trial, and the runs, worst first."""
    found = [*_of_the_runs(rows, seeds, interferes=plan["trials"][trial]["interferes"])]
    found += _by_checks(rows) if plan["by_checks"] else ()
    found += _by_share(rows, plan["min_share"]) if plan["min_share"] else ()
    failures_first = sorted(found, key=lambda one: one[0] != "fail")
    return failures_first, tuple(sorted(rows, key=_badness, reverse=True))


def _share(row: Row) -> float | None:
    return None if row["error"] or not row["worst_node"] else float(row["worst_node"]["share"])


def _among(runs: list[Row], rows: list[Row]) -> str:
    return f"in {len(runs)} of {len(rows)} runs"


def _of_the_runs(rows: list[Row], seeds: int, *, interferes: bool) -> Iterator[tuple[str, str]]:
    if broken := [row for row in rows if row["error"]]:
        cause = broken[0]["error"].splitlines()[-1]
        yield "fail", f"the policy failed {_among(broken, rows)}: {cause}"
    if short := [row for row in rows if row["short_of_demand"]]:
        site = short[0]["short_of_demand"][0]
        yield "fail", f"a demand was missed on average {_among(short, rows)}, first at site {site}"
    if len(rows) < seeds:
        yield "inconclusive", f"only {len(rows)} of {seeds} runs have been played"
    if interferes and not any(row["jammed"] for row in rows):
        yield "inconclusive", "the interferer cost no node a slot"


def _by_share(rows: list[Row], least: float) -> Iterator[tuple[str, str]]:
    shares = [_share(row) for row in rows]
    span = interval(shares, 0)
    if span and span[1] < least:
        yield "fail", f"the share is below {least:g}"
    elif None in shares or any(row["gamma_star_was_0"] for row in rows):
        yield "inconclusive", "γ* was 0 at some time, which any protocol reaches"
    elif not span or span[0] < least:
        yield "inconclusive", f"too few seeds to tell whether the share reaches {least:g}"
    elif starved := sum((share or 0) < least / 2 for share in shares):  # which a mean would hide
        yield "fail", f"the share was under {least / 2:g} in {starved} of {len(rows)} runs"


def _by_checks(rows: list[Row]) -> Iterator[tuple[str, str]]:
    for status in ("fail", "inconclusive"):
        if runs := [row for row in rows if row["verdict"] == status]:
            checks = max(runs, key=_badness)["checks"]
            check = next(check for check in checks if check["status"] == status)
            yield status, f"{check['name']} did not pass {_among(runs, rows)}: {check['detail']}"
    if len(rows) < _FEWEST_SEEDS:
        yield "inconclusive", f"too few seeds: checks need {_FEWEST_SEEDS}"


def _badness(row: Row) -> tuple[bool, bool, bool, float]:
    failed = row["verdict"] == "fail" or bool(row["short_of_demand"])
    return bool(row["error"]), failed, row["verdict"] == "inconclusive", -(_share(row) or 0)
