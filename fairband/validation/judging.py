"""What a validation came to: the content of validate.json, and its files."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fairband.sweeps.grid import Combination
from fairband.sweeps.inference import interval, mean
from fairband.sweeps.store import FORMAT, SweepStore
from fairband.validation.answer import answer
from monitor.checks.judge import verdict
from monitor.outputs import as_csv, as_json, write_file

SUMMARY_NAME = "validate.json"

_FEWEST_SEEDS = 3  # for checks, which give no interval
_MOST_WARNINGS = 10

Row = dict[str, Any]
Findings = Iterator[tuple[str, str]]  # each a status other than a pass, and its reason


def summarise(store: SweepStore) -> dict[str, Any]:
    outline, done = store.outline, store.count()
    plan = outline.validation
    assert plan
    played = {
        (one.policy, one.values["trial"]): (one, list(store.rows(number)))
        for number, one in enumerate(outline.combinations)
    }
    policies: dict[str, Any] = {}
    for policy in dict.fromkeys(policy for policy, _ in played):
        trials = {}
        for name, trial in plan["trials"].items():
            trials[name] = entry = _skipped(trial["obstacle"])
            if not trial["obstacle"]:
                combination, rows = played[policy, name]
                entry |= _judged(combination, rows, outline.seeds, plan)
                if policy != plan["baseline"]:
                    entry |= _against(rows, played[plan["baseline"], name][1])
        policies[policy] = {
            "verdict": verdict([one for one in trials.values() if one["status"] != "skipped"]),
            "judged": policy in plan["judged"],
            "trials": trials,
        }
    for policy, entry in policies.items():
        entry |= answer(policy, entry, plan)
    first = [played[policy, "as-written"][1][:1] for policy in plan["judged"]]
    warnings = dict.fromkeys(
        [*outline.notes, *(w for rows in first for r in rows for w in r["warnings"])]
    )
    return {
        "format": FORMAT,
        "version": outline.version,
        "name": outline.name,
        "first_seed": outline.first_seed,
        "seeds": outline.seeds,
        "slots": outline.combinations[0].slots,
        "status": "finished" if done == outline.runs else "unfinished",
        "runs": done,
        "planned_runs": outline.runs,
        "stopped_runs": sum(not row["finished"] for _, rows in played.values() for row in rows),
        "verdict": verdict([{"status": policies[name]["verdict"]} for name in plan["judged"]]),
        "min_share": plan["min_share"],
        "by_checks": plan["by_checks"],
        "baseline": plan["baseline"],
        "trials": {name: trial["changes"] for name, trial in plan["trials"].items()},
        "policies": policies,
        "warnings": list(warnings)[:_MOST_WARNINGS],
    }


def _skipped(reason: str | None) -> dict[str, Any]:
    figures = ("share", "interval", "delivered", "gamma_star", "over_hopping")
    unknown = dict.fromkeys((*figures, "over_hopping_interval", "worst"))
    return {"status": "skipped", "reason": reason, "runs_below": 0, **unknown}


def _figure(row: Row, key: str = "share") -> float | None:
    """What the survivors of a failed policy achieved is no figure of the network's."""
    return None if row["error"] or not row["worst_node"] else float(row["worst_node"][key])


def _judged(one: Combination, rows: list[Row], seeds: int, plan: Mapping[str, Any]) -> Row:
    shares, least = [_figure(row) for row in rows], plan["min_share"]
    findings = [
        *_of_the_runs(rows, seeds, interferes=plan["trials"][one.values["trial"]]["interferes"])
    ]
    findings += _by_checks(rows) if plan["by_checks"] else ()
    findings += _by_share(rows, least) if least else ()
    status, reason = min(findings, key=lambda one: one[0] != "fail", default=("pass", None))
    return {
        "status": status,
        "reason": reason,
        "share": mean(shares),
        "interval": interval(shares, 0),
        "delivered": mean([_figure(row, "delivered") for row in rows]),
        "gamma_star": mean([_figure(row, "gamma_star") for row in rows]),
        "runs_below": sum(share is not None and share < (least or 0) for share in shares),
        "worst": _worst(one, max(rows, key=_badness)) if rows else None,
    }


def _among(runs: list[Row], rows: list[Row]) -> str:
    return f"in {len(runs)} of {len(rows)} runs"


def _of_the_runs(rows: list[Row], seeds: int, *, interferes: bool) -> Findings:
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


def _by_share(rows: list[Row], least: float) -> Findings:
    shares = [_figure(row) for row in rows]
    span = interval(shares, 0)
    if span and span[1] < least:
        yield "fail", f"the share is below {least:g}"
    elif None in shares or any(row["gamma_star_was_0"] for row in rows):
        yield "inconclusive", "γ* was 0 at some time, which any protocol reaches"
    elif not span or span[0] < least:
        yield "inconclusive", f"too few seeds to tell whether the share reaches {least:g}"
    elif starved := sum((share or 0) < least / 2 for share in shares):  # which a mean would hide
        yield "fail", f"the share was under {least / 2:g} in {starved} of {len(rows)} runs"


def _by_checks(rows: list[Row]) -> Findings:
    for status in ("fail", "inconclusive"):
        if runs := [row for row in rows if row["verdict"] == status]:
            checks = max(runs, key=_badness)["checks"]
            check = next(check for check in checks if check["status"] == status)
            yield status, f"{check['name']} did not pass {_among(runs, rows)}: {check['detail']}"
    if len(rows) < _FEWEST_SEEDS:
        yield "inconclusive", f"too few seeds: checks need {_FEWEST_SEEDS}"


def _badness(row: Row) -> tuple[bool, bool, bool, float]:
    failed = row["verdict"] == "fail" or bool(row["short_of_demand"])
    return bool(row["error"]), failed, row["verdict"] == "inconclusive", -(_figure(row) or 0)


def _worst(one: Combination, row: Row) -> dict[str, Any]:
    return {
        "seed": row["seed"],
        "digest": row["digest"],
        "error": row["error"],
        "replay": one.replay_of(row["seed"]),
        "keys": row["keys"],
        "node": row["worst_node"],
    }


def _against(ours: list[Row], hopping: list[Row]) -> Mapping[str, Any]:
    """Seed by seed, and by what was delivered: each may have lost another channel."""
    gains = [
        None if a["error"] else a["delivered_worst"] - b["delivered_worst"]
        for a, b in zip(ours, hopping, strict=False)
    ]
    return {"over_hopping": mean(gains), "over_hopping_interval": interval(gains)}


def write_results(store: SweepStore) -> dict[str, Any]:
    """Returns the summary."""
    from monitor.report.validation import write_validation_report

    folder, summary = store.path.parent, summarise(store)
    table: list[Sequence[object]] = [
        ("policy", "trial", "seed", "share", "worst_site", "verdict", "digest")
    ]
    for number, one in enumerate(store.outline.combinations):
        for row in store.rows(number):
            site = row["worst_node"] and row["worst_node"]["site"]
            place = one.policy, one.values["trial"], row["seed"]
            table.append((*place, _figure(row), site, row["verdict"], row["digest"]))
    write_file(folder / "runs.csv", as_csv(table))
    write_file(folder / SUMMARY_NAME, as_json(summary))
    write_validation_report(summary, folder)
    return summary
