"""What a sweep came to: sweep.json and the tidy CSV files."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from airlink.version import __version__
from fairband.sweeps import isolation
from fairband.sweeps.curves import Curves
from fairband.sweeps.grid import Combination
from fairband.sweeps.inference import RunFigures, compare, interval, mean, wilson
from fairband.sweeps.request import setting
from fairband.sweeps.store import FORMAT, SweepStore
from monitor.analysis.checks.judge import verdict
from monitor.link_figures import FIGURES, battery_warnings
from monitor.outputs import as_csv, as_json, write_file

SUMMARY_NAME = "sweep.json"

_MOST_LISTED = 20  # failures and warnings of one combination; runs.csv has every failure
_AVERAGED = (
    "regret",
    "gamma_star",
    "worst_mean",
    "exploited_worst_mean",
    "exploited_sum_mean",
    "exploited_jain_index",
)
_DELIVERED = ("delivered_worst", "delivered_worst_bps", "delivered_jain_index")
_OUTCOME = ("optimal", "verdict", "digest", "error")
_RUN_COLUMNS = ("seed", "slots", *_AVERAGED, *_OUTCOME, *_DELIVERED, *FIGURES, "gateway_load")
_SITE_COLUMNS = ("delivered", *FIGURES)
_CHECK_COLUMNS = ("status", "limit", "measured", "first_slot", "judged_share")
_BADNESS = {None: 0, "pass": 0, "inconclusive": 1, "fail": 2}

Rows = Iterator[Sequence[object]]


def summarise(store: SweepStore) -> dict[str, Any]:
    """The content of sweep.json, which docs/reference/outputs.md describes."""
    outline, done = store.outline, store.count()
    policies = {
        combination.name: _summarise_one(combination, store, number)
        for number, combination in enumerate(outline.combinations)
        if store.seeds(number)
    }
    statuses = [{"status": entry["verdict"]} for entry in policies.values()]
    if done < outline.runs and verdict(statuses):
        statuses.append({"status": "inconclusive"})
    warnings = [warning for entry in policies.values() for warning in entry.pop("warnings")]
    apart = [isolation.warning(*found) for found in outline.isolation.items()]
    outcomes = {name: entry.pop("outcomes") for name, entry in policies.items()}
    return {
        "format": FORMAT,
        "version": outline.version,
        "name": outline.name,
        "description": outline.description,
        "first_seed": outline.first_seed,
        "seeds": outline.seeds,
        "status": "finished" if done == outline.runs else "unfinished",
        "runs": done,
        "planned_runs": outline.runs,
        "verdict": verdict(statuses),
        "policies": policies,
        "comparisons": compare(policies, outcomes),
        "reading": outline.reading,
        "reading_doubts": outline.reading_doubts,
        "warnings": [*outline.notes, *apart, *list(dict.fromkeys(warnings))[:_MOST_LISTED]],
    }


def _summarise_one(combination: Combination, store: SweepStore, number: int) -> dict[str, Any]:
    counts: Counter[str] = Counter()
    values: dict[str, list[Any]] = {key: [] for key in (*_AVERAGED, *_DELIVERED, *FIGURES)}
    statuses: dict[str, Counter[str]] = defaultdict(Counter)
    limits = {}
    first_doubts: dict[tuple[str, str], str] = {}
    failures: list[dict[str, Any]] = []
    warnings: dict[str, None] = {}
    worst: dict[str, Any] = {}
    sites: dict[str, list[dict[str, Any]]] = defaultdict(list)
    outcomes: dict[int, RunFigures] = {}
    shares: dict[str, list[Any]] = defaultdict(list)
    bases, loads = set(), []
    for row in store.rows(number):
        counts.update(runs=1, failed=bool(row["error"]), stopped=not row["finished"])
        worst = max(worst or row, row, key=_badness)
        bases.add(row["gamma_star_basis"])
        if row["version"] != __version__:
            warnings[
                f"Runs played by fairband {row['version']} keep that release's figures and "
                "verdicts. To have them judged as today, sweep into a new folder."
            ] = None
        if row["regret_doubt"] and not counts["doubted"]:
            place = f"{combination.name} with seed {row['seed']}"
            warnings[f"The regret misleads for {place}: {row['regret_doubt']}."] = None
        counts["doubted"] += bool(row["regret_doubt"])
        counts["radio_only"] += row["battery_radio_only"]
        warnings |= dict.fromkeys(battery_warnings(row["battery_radio_only"], row["checks"]))
        if len(warnings) < _MOST_LISTED:
            warnings |= dict.fromkeys(row["warnings"])
        for check in _checks_of(row):
            name, status = check["name"], check["status"]
            statuses[name][status] += 1
            limits[name] = check["limit"]
            shares[name].append(check["judged_share"])
            first_doubts.setdefault((name, status), f"seed {row['seed']}: {check['detail']}")
        if not row["error"]:
            counts["optimal"] += bool(row["optimal"])
            for key, column in values.items():
                column.append(row[key])
            loads.append(row["gateway_load"])
            for site, result in row["sites"].items():
                sites[site].append(result)
            if row["delivered_worst"] is not None:
                outcomes[row["seed"]] = RunFigures(row["delivered_worst"], row["regret"])
        elif len(failures) < _MOST_LISTED:
            failures.append({"seed": row["seed"], "error": row["error"]})

    runs, traffic = counts["runs"], worst["traffic"]
    regrets = [] if traffic else values["regret"]
    checks = []
    for name, seen in statuses.items():
        passed = runs - seen["fail"] - seen["inconclusive"]  # a run lists policy_failures if any
        status = "fail" if seen["fail"] else "inconclusive" if seen["inconclusive"] else "pass"
        checks.append(
            {
                "name": name,
                "status": status,
                "limit": limits[name],
                "passed": passed,
                "failed": seen["fail"],
                "inconclusive": seen["inconclusive"],
                "pass_rate": passed / runs,
                "pass_rate_interval": wilson(passed, runs),
                "judged_share": None if None in shares[name] else min(shares[name]),
                "detail": None if status == "pass" else first_doubts[name, status],
            }
        )
    curves = store.curves(number)
    estimate = curves.definition_1() if curves else None
    return {
        "policy": combination.policy,
        "values": combination.values,
        "slots": combination.slots,
        "traffic": traffic,
        "runs": runs,
        "failed_runs": counts["failed"],
        "stopped_runs": counts["stopped"],
        "verdict": verdict(checks),
        **{f"{key}_mean": mean(column) for key, column in values.items()},
        "delivered_worst_interval": interval(values["delivered_worst"], 0, 1),
        **{f"{key}_interval": interval(values[key], 0) for key in FIGURES},
        "gateway_load_mean": mean(loads),
        "battery_radio_only": bool(counts["radio_only"]),
        "sites": _sites(sites),
        "regret_interval": interval(regrets, 0.0),
        "regret_doubted_runs": counts["doubted"],
        "regret_sd": statistics.stdev(regrets) if len(regrets) > 1 else None,
        "regret_definition_1": None if estimate is None else round(float(estimate[-1]), 6),
        "definition_1_withheld": "the scenario has traffic"
        if traffic
        else _why_no_estimate(curves),
        "gamma_star_basis": min(bases - {"exact"}, default="exact"),
        "help": worst["help"],
        "optimal_runs": None if traffic else counts["optimal"],
        "checks": checks,
        "worst_seed": worst["seed"],
        "worst_seed_regret": worst["regret"],
        "replay": combination.replay_of(worst["seed"]),
        "failures": failures,
        "warnings": list(warnings),
        "outcomes": outcomes,
    }


def _sites(sites: dict[str, list[dict[str, Any]]]) -> dict[str, dict[str, Any]]:
    results = {}
    for site, runs in sites.items():
        delivered, met = [run["delivered"] for run in runs], [run["met"] for run in runs]
        results[site] = {
            "runs": len(runs),
            "delivered_mean": mean(delivered),
            "delivered_interval": interval(delivered, 0, 1),
            "demand_met_runs": None if None in met else sum(met),
        }
        for key in FIGURES:
            column = [run.get(key) for run in runs]
            results[site] |= {f"{key}_mean": mean(column), f"{key}_interval": interval(column, 0)}
    return results


def _badness(row: dict[str, Any]) -> tuple[bool, int, float]:
    lost = 0 if row["delivered_worst"] is None else 1 - row["delivered_worst"]
    return bool(row["error"]), _BADNESS[row["verdict"]], lost if row["traffic"] else row["regret"]


def _checks_of(row: dict[str, Any]) -> list[dict[str, Any]]:
    """What the survivors of a failed policy achieved is no pass for the network."""
    doubt = {"status": "inconclusive", "detail": "a policy failed in this run"}
    return [c | doubt if row["error"] and c["status"] == "pass" else c for c in row["checks"]]


def _why_no_estimate(curves: Curves | None) -> str | None:
    if not curves or curves.runs < 2:
        return "it needs two or more runs"
    return None if curves.game else "the seed changes the true means, so each run is another game"


def write_results(store: SweepStore) -> dict[str, Any]:
    """Returns the summary."""
    from monitor.report.sweep import Series, write_sweep_report

    folder, summary = store.path.parent, summarise(store)
    write_file(folder / "runs.csv", as_csv(_table(store, _RUN_COLUMNS, _run_rows)))
    heading = ("seed", "check", *_CHECK_COLUMNS)
    write_file(folder / "checks.csv", as_csv(_table(store, heading, _check_rows)))
    write_file(
        folder / "sites.csv", as_csv(_table(store, ("seed", "site", *_SITE_COLUMNS), _site_rows))
    )
    over_time = ("slot", "runs", "regret_mean", "regret_sd", "regret_definition_1")
    if {entry["traffic"] for entry in summary["policies"].values()} != {True}:
        write_file(folder / "regret.csv", as_csv(_table(store, over_time, _regret_rows)))
    write_file(folder / SUMMARY_NAME, as_json(summary))

    def series_of(name: str) -> Series:
        curves = store.curves(list(summary["policies"]).index(name))
        assert curves
        return Series(curves.slots, curves.mean, curves.sd(), curves.definition_1())

    write_sweep_report(summary, folder, series_of)
    return summary


def _table(
    store: SweepStore, heading: Sequence[str], rows: Callable[[SweepStore, int], Rows]
) -> Rows:
    """Every row starts with the policy and the varied values."""
    combinations = store.outline.combinations
    # The prefix keeps a varied key such as `slots` apart from the column of that name.
    yield ["policy", *(f"vary:{key}" for key in combinations[0].values), *heading]
    for number, combination in enumerate(combinations):
        values = [
            value if isinstance(value, str | int | float) else setting("_", value)[2:]
            for value in combination.values.values()
        ]
        for row in rows(store, number):
            yield [combination.policy, *values, *row]


def _run_rows(store: SweepStore, number: int) -> Rows:
    for row in store.rows(number):
        row["error"] = row["error"] and row["error"].rpartition("\n")[2]
        yield [row[column] for column in _RUN_COLUMNS]


def _check_rows(store: SweepStore, number: int) -> Rows:
    for row in store.rows(number):
        for check in _checks_of(row):
            yield [row["seed"], check["name"], *(check[column] for column in _CHECK_COLUMNS)]


def _site_rows(store: SweepStore, number: int) -> Rows:
    for row in store.rows(number):
        for site, one in row["sites"].items():
            yield [row["seed"], site, *map(one.get, _SITE_COLUMNS)]


def _regret_rows(store: SweepStore, number: int) -> Rows:
    if curves := store.curves(number):
        count = len(curves.slots)
        columns = [
            [None] * count if column is None else (np.round(column, 6) + 0.0).tolist()
            for column in (curves.mean, curves.sd(), curves.definition_1())
        ]
        yield from zip(curves.slots.tolist(), [curves.runs] * count, *columns, strict=True)
