"""What a validation came to: the content of validate.json, and its files."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from fairband.earlier_releases import release_0_3
from fairband.sweeps import isolation
from fairband.sweeps.grid import Combination, Outline
from fairband.sweeps.inference import interval, mean
from fairband.sweeps.store import FORMAT, SweepStore
from fairband.validation.answer import Answer
from fairband.validation.rules import (
    Objection,
    Row,
    TrialJudge,
    fails_more_often,
    is_worse,
    lowest_share,
)
from fairband.validation.site import verdict_on_site
from fairband.validation.trials import ALL, AS_WRITTEN
from fairband.validation.wording import RunTime
from monitor.checks.judge import verdict
from monitor.link_figures import battery_warnings
from monitor.outputs import as_csv, as_json, write_file

SUMMARY_NAME = "validate.json"

_MOST_WARNINGS = 10
_FIGURES = ("share", "interval", "delivered", "delivered_range", "gamma_star", "lowest_share")
_AGAINST_HOPPING = ("over_hopping", "over_hopping_interval")
# What the stored plans of earlier releases lack.
_ADDED_TO_PLANS: dict[str, Any] = {
    "fail_fast": False,
    "baseline_avoids": [],
    "periodic": False,
    "receiver_doubts": None,
}

Runs = dict[str, list[Row]]  # of one policy, by trial


class Standing(NamedTuple):
    """Where a policy stands in a trial, by the runs so far."""

    fails: bool
    certain: bool  # that it fails, whatever further seeds bring
    short: bool  # whether the site left a link short, which no further seed undoes either


def summarise(store: SweepStore) -> dict[str, Any]:
    """The content of validate.json, which docs/reference/outputs.md describes."""
    outline, done, judge = store.outline, store.count(), Judge(store)
    plan = judge.plan
    policies = {policy: judge.policy(policy) for policy in judge.runs}
    judged = [policies[name] for name in plan["judged"]]
    deploys = {entry["deploy"] for entry in judged}
    deploy = False if False in deploys else None if None in deploys else True
    statuses = ["inconclusive" if entry["withheld"] else entry["verdict"] for entry in judged]
    first = [row for name in plan["judged"] for row in judge.runs[name][AS_WRITTEN][:1]]
    every_row = [row for runs in judge.runs.values() for rows in runs.values() for row in rows]
    radio_only = any(row["battery_radio_only"] for row in every_row)
    on_battery = battery_warnings(radio_only, (one for row in every_row for one in row["checks"]))
    warnings = dict.fromkeys([*on_battery, *outline.notes])
    for row in first:  # the answer says in its own words why γ* is 0
        warnings |= {w: None for w in row["warnings"] if not (row["shortfalls"] and "γ*" in w)}
    summary = {
        "format": FORMAT,
        "version": outline.version,
        "name": outline.name,
        "first_seed": outline.first_seed,
        "seeds": outline.seeds,
        "slots": judge.time.slots,
        "status": "finished" if done == outline.runs else "unfinished",
        "runs": done,
        "planned_runs": outline.runs,
        "fail_fast": judge.fail_fast,
        "left_out_runs": sum(entry["left_out_runs"] for entry in policies.values()),
        "stopped_runs": sum(not row["finished"] for row in every_row),
        "deploy": deploy,
        "verdict": "fail" if deploy is False else verdict({"status": one} for one in statuses),
        "site": judge.site(plan["judged"]) | {"draws": judge.draws()},
        **{key: plan[key] for key in ("min_share", "by_checks", "baseline", "baseline_avoids")},
        **{key: plan[key] for key in ("slot_ms", "slot_ms_assumed", "full_rate_bps")},
        "battery_radio_only": radio_only,
        "earlier_rules": judge.earlier,
        "trials": {name: trial["changes"] for name, trial in plan["trials"].items()},
        "policies": policies,
        "receiver_doubts": plan["receiver_doubts"],
        "reading": outline.reading,
        "reading_doubts": outline.reading_doubts,
        "warnings": list(warnings)[:_MOST_WARNINGS],
    }
    for name, entry in policies.items():
        entry |= Answer(name, summary, plan).as_json()
    return summary


def write_results(store: SweepStore) -> dict[str, Any]:
    """Write the files of a validation beside its store, and return the summary."""
    from fairband.validation.report import write_validation_report  # matplotlib is slow to import

    folder, summary = store.path.parent, summarise(store)
    table: list[Sequence[object]] = [
        ("policy", "trial", "seed", "share", "worst_site", "verdict", "digest", "delivered")
    ]
    for number, one in enumerate(store.outline.combinations):
        for row in store.rows(number):
            site = row["worst_node"] and row["worst_node"]["site"]
            place = one.policy, one.values["trial"], row["seed"]
            figures = _over_gamma_star(row), site, row["verdict"], row["digest"], _delivered(row)
            table.append((*place, *figures))
    write_file(folder / "runs.csv", as_csv(table))
    write_file(folder / SUMMARY_NAME, as_json(summary))
    write_validation_report(summary, folder)
    return summary


class Judge:
    """Holds all runs of a validation, and judges each policy by them."""

    def __init__(self, store: SweepStore) -> None:
        self._outline: Outline = store.outline
        plan = store.outline.validation
        assert plan
        self.earlier = release_0_3.wrote(plan)
        self.plan = _ADDED_TO_PLANS | (release_0_3.upgraded_plan(plan) if self.earlier else plan)
        self.fail_fast: bool = self.plan["fail_fast"]
        self.time = RunTime(store.outline.combinations[0].slots, self.plan["slot_ms"])
        self.runs: dict[str, Runs] = {}
        self._combinations: dict[tuple[str, str], Combination] = {}
        for number, one in enumerate(store.outline.combinations):
            rows = store.rows(number)
            rows = map(release_0_3.upgraded_row, rows) if self.earlier else rows
            self.runs.setdefault(one.policy, {})[one.values["trial"]] = list(rows)
            self._combinations[one.policy, one.values["trial"]] = one
        self._standings: dict[tuple[str, str], Standing] = {}

    def add(self, policy: str, trial: str, row: Row) -> None:
        self.runs[policy][trial].append(row)
        self._standings.pop((policy, trial), None)

    def standing(self, policy: str, trial: str) -> Standing:
        if (policy, trial) not in self._standings:
            rows = self.runs[policy][trial]
            found = self._objections(policy, trial, len(rows))
            self._standings[policy, trial] = Standing(
                fails=any(one.status == "fail" for one in found),
                certain=any(one.certain for one in found),
                short=any(row["shortfalls"] for row in rows),
            )
        return self._standings[policy, trial]

    def has_ended(self, policy: str) -> bool:
        """Whether --fail-fast plays no more of a policy, as "Do not deploy" is certain."""
        standings = (self.standing(policy, trial) for trial in self.runs[policy])
        return self.fail_fast and any(s.certain or s.short for s in standings)

    def seeds_due(self, policy: str, trial: str) -> int:
        """How many seeds it plays in all. The baseline plays as many as any policy does."""
        served = self.plan["judged"] if policy == self.plan["baseline"] else [policy]
        if not all(map(self.has_ended, served)):
            return self._outline.seeds
        return max(len(self.runs[one][trial]) for one in (policy, *served))

    def policy(self, policy: str) -> dict[str, Any]:
        plan, runs = self.plan, self.runs[policy]
        trials = {
            name: _skipped(trial["obstacle"]) | (self._trial(policy, name) if name in runs else {})
            for name, trial in plan["trials"].items()
        }
        for name, trial in trials.items():
            if trial["status"] == "fail" and name != AS_WRITTEN:
                trial["blamed"] = self._is_to_blame(policy, name)
        blamed = [name for name, trial in trials.items() if trial["blamed"] and name != ALL]
        status = verdict(trial for trial in trials.values() if trial["status"] != "skipped")
        site, deploy = self.site([policy]), None
        if status == "fail" or site["short_links"]:
            deploy = False
        elif status == "pass" and plan["needs"].keys() == set(plan["links"]):
            deploy = True
        withheld = bool(deploy and plan["receiver_doubts"])  # one radio may not do as well
        hardest = runs.get(ALL, runs[AS_WRITTEN])
        return {
            "verdict": status,
            "deploy": None if self.earlier or withheld else deploy,
            "withheld": withheld,
            "judged": policy in plan["judged"],
            "left_out_runs": sum(self._outline.seeds - self.seeds_due(policy, t) for t in runs),
            "site": site,
            "isolation": self._outline.isolation.get(policy),
            "isolation_checked_slots": self._outline.examined.get(policy),
            "kept_help": hardest[0]["help"] if hardest else [],
            "trials": trials,
            "depends_on": [plan["trials"][name]["assumption"] for name in blamed],
        }

    def site(self, policies: list[str]) -> dict[str, Any]:
        """The verdict on the site, in the trials as these policies met them."""
        found = (
            (trial, row["seed"], shortfall)
            for policy in policies
            for trial, rows in self.runs[policy].items()
            for row in rows
            for shortfall in row["shortfalls"]
        )
        return verdict_on_site(self.plan["needs"], found)

    def draws(self) -> dict[str, Any] | None:
        """How much the site differs from seed to seed, if seeds draw parts of it anew."""
        rows = [row for row in self.runs[self.plan["baseline"]][AS_WRITTEN] if row["links"]]
        if not (self.plan["redrawn"] and rows):
            return None
        best = [min(link["best_channel"] for link in row["links"].values()) for row in rows]
        return {
            "redrawn": self.plan["redrawn"],
            "count": len(rows),
            "weakest_link_range": [min(best), max(best)],
            "unusable_seeds": [row["seed"] for row in rows if row["shortfalls"]],
        }

    def _is_to_blame(self, policy: str, name: str) -> bool:
        """Whether a trial does more harm than chance, as it also changes what a run draws."""
        runs, control = self.runs[policy], self.plan["trials"][name].get("control", AS_WRITTEN)

        def failures(trial: str) -> tuple[int, int]:
            found = self._objections(policy, trial, len(runs[trial]))
            seeds = {row["seed"] for one in found if one.status == "fail" for row in one.runs}
            return len(seeds), len(runs[trial])

        more_often = fails_more_often(*failures(name), *failures(control))
        return more_often or is_worse(runs[name], runs[control])

    def _trial(self, policy: str, name: str) -> dict[str, Any]:
        rows, hopping = self.runs[policy][name], self.runs[self.plan["baseline"]][name]
        objection = next(iter(self._objections(policy, name, self._outline.seeds)), None)
        shown = objection.runs if objection and objection.runs else sorted(rows, key=_served)
        shares, least = [_over_gamma_star(row) for row in rows], self.plan["min_share"] or 0
        links = _links(rows, hopping, self.plan["needs"])
        closest = [row["closest_need"] for row in rows if row["closest_need"]]
        delivered: list[Any] = [_delivered(row) for row in rows]
        entry = {
            "status": objection.status if objection else "pass",
            "reason": objection and objection.reason,
            "cause": objection and objection.kind,
            "runs": len(rows),
            "share": mean(shares),
            "interval": interval(shares, 0),
            "delivered": mean(delivered),
            "delivered_range": None
            if mean(delivered) is None
            else [min(delivered), max(delivered)],
            "gamma_star": mean([_over_gamma_star(row, "gamma_star") for row in rows]),
            "runs_below": sum(share is not None and share < least for share in shares),
            "lowest_share": min((lowest_share(r) for r in rows if r["lowest_share"]), default=None),
            "closest_need": min(closest, key=lambda score: score["share"], default=None),
            "traffic": any(row.get("traffic") for row in rows),
            "latency_p99_ms": mean([_of_worst_link(row, "latency_p99_ms", max) for row in rows]),
            "battery_days": mean([_of_worst_link(row, "battery_days", min) for row in rows]),
            "links": links,
            "weakest_link": min(links, key=lambda site: links[site]["delivered"], default=None),
            "worst": _worst(self._combinations[policy, name], shown[0]) if shown else None,
        }
        return entry if policy == self.plan["baseline"] else entry | _against(rows, hopping)

    def _objections(self, policy: str, name: str, seeds: int) -> list[Objection]:
        rows = self.runs[policy][name]
        if self.earlier:
            return release_0_3.objections(rows, self.plan, name, seeds)
        found = TrialJudge(rows, self.plan, self.time).objections(name, seeds)
        if not (finding := self._outline.isolation.get(policy)):
            return found
        if finding["kind"] == "unrepeatable":
            doubt = Objection("inconclusive", "isolation", "its runs do not repeat", [])
            return sorted([doubt, *found], key=lambda one: one.status != "fail")
        if name != AS_WRITTEN:
            return [Objection("inconclusive", "isolation", "its nodes share state", [])]
        reason = f"its nodes share state. {isolation.evidence(finding).removesuffix('.')}"
        return [Objection("fail", "isolation", reason, [], certain=True)]


def _skipped(reason: str | None) -> dict[str, Any]:
    unknown = dict.fromkeys(
        (
            *_FIGURES,
            *_AGAINST_HOPPING,
            "latency_p99_ms",
            "battery_days",
            "cause",
            "closest_need",
            "weakest_link",
            "worst",
        )
    )
    nothing: dict[str, Any] = {"blamed": False, "traffic": False, "runs_below": 0, "links": {}}
    return {"status": "skipped", "reason": reason, "runs": 0, **nothing, **unknown}


def _over_gamma_star(row: Row, key: str = "share") -> float | None:
    """What the survivors of a failed policy achieved is no figure of the network's."""
    return None if row["error"] or not row["worst_node"] else float(row["worst_node"][key])


def _delivered(row: Row) -> float | None:
    """By the weakest link, over the whole run."""
    if row.get("links") and not row["error"]:  # release 0.3 stored none
        return float(min(link["delivered"] for link in row["links"].values()))
    return _over_gamma_star(row, "delivered")


def _of_worst_link(row: Row, key: str, worst: Callable[..., Any]) -> float | None:
    figures = (link[key] for link in row["links"].values() if link[key] is not None)
    return None if row["error"] else worst(figures, default=None)


def _served(row: Row) -> tuple[float, float]:
    """Sorts the run that served a link worst to the front."""
    return row["overall_share"] or _over_gamma_star(row) or 0, _delivered(row) or 0


def _links(rows: list[Row], hopping: list[Row], needs: Mapping[str, float]) -> dict[str, Any]:
    """Each link's figures over the seeds."""

    def of(site: str, key: str, these: list[Row] = rows) -> list[Any]:
        return [r["links"][site][key] for r in these if site in r["links"] and not r["error"]]

    sites = dict.fromkeys(site for row in rows if not row["error"] for site in row["links"])
    return {
        site: {
            "need": needs.get(site),
            "fair_share": mean(of(site, "fair_share")),
            "best_channel": mean(of(site, "best_channel")),
            "delivered": mean(of(site, "delivered")),
            "delivered_lowest": min(of(site, "delivered")),
            "longest_outage_slots": max(of(site, "longest_outage_slots")),
            "latency_p99_ms": mean(of(site, "latency_p99_ms")),
            "battery_days": mean(of(site, "battery_days")),
            "hopping": mean(of(site, "delivered", hopping)),
        }
        for site in sites
    }


def _worst(one: Combination, row: Row) -> dict[str, Any]:
    return {
        "seed": row["seed"],
        "digest": row["digest"],
        "error": row["error"],
        "replay": one.replay_of(row["seed"]),
        "keys": row["keys"],
        "node": row["worst_link"],
    }


def _against(ours: list[Row], hopping: list[Row]) -> dict[str, Any]:
    """Seed by seed, and by what was delivered: each may have lost another channel."""
    gains = [
        None
        if a["error"] or None in (a["delivered_worst"], b["delivered_worst"])
        else a["delivered_worst"] - b["delivered_worst"]
        for a, b in zip(ours, hopping, strict=False)
    ]
    return dict(zip(_AGAINST_HOPPING, (mean(gains), interval(gains)), strict=True))
