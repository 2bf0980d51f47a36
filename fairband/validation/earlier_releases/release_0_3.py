"""Reads a validation that fairband 0.3 stored.

Its runs kept only one figure, the worst node's whole-run mean over γ*. That is too little for
today's rules, so they are judged by the rule of their time, and never give a `deploy`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from fairband.sweeps.inference import interval
from fairband.validation.earlier_releases.release_0_6 import LACKING_IN_RUNS, upgraded_plan
from fairband.validation.plan import Plan
from fairband.validation.results import PolicyVerdict, Results
from fairband.validation.verdict import Outcome, TrialVerdict
from fairband.validation.wording import Paragraph, trials_named
from monitor.summary import CheckStatus

Row = Mapping[str, Any]

_FEWEST_SEEDS = 3
_VERBS: dict[CheckStatus, str] = {"pass": "passed", "fail": "failed", "inconclusive": "left open"}
_PLAN_DEFAULTS: dict[str, Any] = {
    "links": [],
    "needs": {},
    "slot_ms": 10,
    "slot_ms_assumed": True,
    "full_rate_bps": None,
    "redrawn": [],
}


class ResultsOf03(Results):
    """The runs of such a validation, with the verdicts and the answer of its rule."""

    def _read_plan(self) -> Plan:
        return upgraded_plan(_PLAN_DEFAULTS | self._stored_plan)

    def _read_run(self, row: dict[str, Any]) -> Any:
        if node := row["worst_node"]:
            sketch = node["sketch"]
            sketch = sketch | {"delivered": sketch["mean"], "target": sketch["gamma_star"]}
            node = node | {"sketch": sketch}
        unknown = dict.fromkeys(("lowest_share", "overall_share"))
        empty = {"links": {}, "shortfalls": [], "findings": [], "worst_link": node}
        return LACKING_IN_RUNS | row | unknown | empty

    def _judge(self, policy: str, name: str) -> TrialVerdict:
        runs = self.runs[policy][name]
        said, worst = _objections(runs, self._stored_plan, name, self.outline.seeds)
        return TrialVerdict(runs, [Outcome(s, "old", worst, words=why) for s, why in said])

    def policy(self, policy: str) -> PolicyVerdict:
        return replace(super().policy(policy), deploy=None)

    def own_answer(self, policy: str) -> list[Paragraph]:
        verdict = self.policy(policy)
        said = "; it ".join(
            f"{verb} {trials_named(names)}"
            for status, verb in _VERBS.items()
            if (names := verdict.with_status(status))
        )
        return [
            Paragraph(
                None,
                f"These trials were played by fairband {self.outline.version}, which judged only "
                "whole-run means and could miss a link that stops delivering.",
            ),
            Paragraph(None, f"By that rule, {policy} {said}."),
            Paragraph(
                "Next",
                "Validate it again into a new folder, with --need to say what every link needs.",
            ),
        ]


def _objections(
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
