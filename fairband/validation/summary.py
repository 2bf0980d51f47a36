"""The content of validate.json, which docs/reference/outputs.md describes, and the other files."""

from collections.abc import Iterator, Sequence
from typing import Any, NotRequired, TypedDict

from fairband.capacity.coverage import floor_plan
from fairband.sweeps.inference import interval, mean
from fairband.sweeps.store import FORMAT, SweepStore
from fairband.validation.answer import Answer
from fairband.validation.earlier_releases.opening import results_in
from fairband.validation.findings import Finding, Run
from fairband.validation.losses import export_command
from fairband.validation.plan import Plan
from fairband.validation.reasons import reason
from fairband.validation.results import PolicyVerdict, Results, of_node, of_worst_link, weakest
from fairband.validation.trials import ALL, AS_WRITTEN
from fairband.validation.verdict import Outcome, TrialVerdict
from monitor.link_figures import BATTERY_CHECK, battery_warnings
from monitor.outputs import as_csv, as_json, write_file
from monitor.summary import GRAVITY, CheckStatus, gravest

_MOST_WARNINGS = 10
_CAUSES = {
    "need": "delivery",
    "dark": "delivery",
    "dying": "delivery",
    "fair": "delivery",
    "old": "delivery",
    "alarm-need": "check",
    "latency": "check",
    "alarm-latency": "check",
}
_FIGURES = {"latency": "on_time", "alarm-need": "alarms", "alarm-latency": "alarms_on_time"}
_OF_THE_PLAN = "min_share by_checks baseline baseline_avoids slot_ms slot_ms_assumed full_rate_bps"

Json = dict[str, Any]


class Standing(TypedDict):
    """A figure of the link that fares worst by it, against its need."""

    value: float | None
    need: float | None
    status: CheckStatus | None  # None without a need
    trial: str | None
    site: str | None
    on_time: NotRequired[float]  # the share of its packets, if it misses a limit on latency
    of_alarms: NotRequired[bool]  # set if the figure is that of its alarms' packets alone


def conclusions(store: SweepStore, *, files: bool) -> Json:
    """The summary. With `files`, it is also written beside the store, with the report."""
    summary = _summarise(results := results_in(store))
    if files:
        from fairband.validation.report import write_report  # matplotlib is slow to import

        table: list[Sequence[object]] = [
            ("policy", "trial", "seed", "share", "worst_site", "verdict", "digest", "delivered")
        ]
        for policy, trial in results.places:
            for run in results.runs[policy][trial]:
                figures = of_node(run, "share"), run["worst_node"] and run["worst_node"]["site"]
                ending = run["verdict"], run["digest"], weakest(run)
                table.append((policy, trial, run["seed"], *figures, *ending))
        write_file(store.path.parent / "runs.csv", as_csv(table))
        write_file(store.path.parent / "validate.json", as_json(summary))
        write_report(
            summary, floor_plan(results.loaded) if results.loaded else None, store.path.parent
        )
    return summary


def _summarise(results: Results) -> Json:
    outline, plan = results.outline, results.plan
    verdicts = {policy: results.policy(policy) for policy in results.runs}
    judged = [verdicts[policy] for policy in plan.judged]
    deploys = {one.deploy for one in judged}
    deploy = False if False in deploys else None if None in deploys else True
    status = gravest("inconclusive" if one.withheld else one.status for one in judged)
    runs = [run for policy, trial in results.places for run in results.runs[policy][trial]]
    radio_only = any(run["battery_radio_only"] for run in runs)
    on_battery = battery_warnings(radio_only, (check for run in runs for check in run["checks"]))
    warnings = dict.fromkeys([*on_battery, *outline.notes])
    for run in (run for one in judged for run in one.trials[AS_WRITTEN].runs[:1]):
        warnings |= dict.fromkeys(text for text in run["warnings"] if _is_news(text, run))
    return {
        "format": FORMAT,
        **{key: getattr(outline, key) for key in ("version", "name", "first_seed", "seeds")},
        "slots": results.time.slots,
        "status": "finished" if len(runs) == outline.runs else "unfinished",
        "runs": len(runs),
        "planned_runs": outline.runs,
        "fail_fast": plan.fail_fast,
        "left_out_runs": sum(one.left_out_runs for one in verdicts.values()),
        "stopped_runs": sum(not run["finished"] for run in runs),
        "deploy": deploy,
        "verdict": "fail" if deploy is False else status,
        "site": {
            **results.site(plan.judged),
            "draws": (draws := _draws(results)),
            "advice": results.advice,
        },
        **{key: getattr(plan, key) for key in _OF_THE_PLAN.split()},
        "battery_radio_only": radio_only,
        "earlier_rules": any(map(results.own_answer, plan.judged)),
        "assumptions": plan.assumptions,
        "trials": {name: trial["changes"] for name, trial in plan.trials.items()},
        "policies": {policy: _policy(results, policy, verdicts, draws) for policy in verdicts},
        "receiver_doubts": plan.receiver_doubts,
        "reading": outline.reading,
        "reading_doubts": outline.reading_doubts,
        "warnings": list(warnings)[:_MOST_WARNINGS],
    }


def _is_news(warning: str, run: Run) -> bool:
    """The answer says in its own words why γ* is 0, and what a check has excused."""
    on_a_check = any(warning.startswith(check["name"]) for check in run["checks"])
    return not (on_a_check or (run["shortfalls"] and "γ*" in warning))


def _draws(results: Results) -> Json | None:
    """How much the installation differs from seed to seed, if seeds draw parts of it anew."""
    trial = results.trial(results.plan.baseline, AS_WRITTEN)
    links = [run["links"].values() for run in trial.runs if run["links"]]
    best = [min(link["best_channel"] for link in of_a_run) for of_a_run in links]
    if not (results.plan.redrawn and best):
        return None
    return {
        "redrawn": results.plan.redrawn,
        "count": len(best),
        "weakest_link_range": [min(best), max(best)],
        "unusable_seeds": sorted({seed for seed, _ in trial.shortfalls}),
    }


def _policy(
    results: Results, name: str, every: dict[str, PolicyVerdict], draws: Json | None
) -> Json:
    plan, outline, own = results.plan, results.outline, every[name]
    trials = {
        trial: _trial(results, name, trial, blamed=trial in own.blamed) for trial in plan.trials
    }
    answer = Answer(results, name, every, draws)
    paragraphs = results.own_answer(name) or answer.paragraphs()
    failed = [answer.trial] * (answer.decider == "protocol") + own.with_status("fail")
    worst = next((trials[one]["worst"] for one in failed), None)
    return {
        "verdict": own.status,
        "deploy": own.deploy,
        "withheld": own.withheld,
        "judged": name in plan.judged,
        "left_out_runs": own.left_out_runs,
        "site": own.site,
        "isolation": outline.isolation.get(name),
        "isolation_checked_slots": outline.examined.get(name),
        "code": plan.code.get(name),
        "kept_help": next((run["help"] for run in own.hardest_runs), []),
        "against_needs": _against_needs(plan, own, trials),
        "trials": trials,
        "depends_on": [plan.trials[one]["assumption"] for one in own.blamed if one != ALL],
        "answer": [*map(str, paragraphs)],
        "paragraphs": [one._asdict() for one in paragraphs],
        "deciding_trial": answer.trial,
        "replay": worst["replay"] if worst and answer.decider != "isolation" else None,
        "export": answer.failure and export_command(answer.failure, results, name, answer.trial),
    }


def _against_needs(plan: Plan, policy: PolicyVerdict, trials: Json) -> dict[str, Standing]:
    """The worst delivery, latency and battery life of any link in any trial, and their needs."""

    def lowest(key: str, sign: int, names: list[str], need: float | None) -> Standing:
        known = [name for name in names if trials[name][key] is not None and trials[name]["links"]]
        if not (name := min(known, key=lambda one: sign * trials[one][key], default=None)):
            return Standing(value=None, need=need, status=None, trial=None, site=None)
        links = trials[name]["links"]
        site = min(links, key=lambda one: sign * (links[one][key] or 0))
        return Standing(value=trials[name][key], need=need, status=None, trial=name, site=site)

    def gravest(outcomes: dict[str, Outcome | None]) -> Iterator[tuple[str, CheckStatus, Finding]]:
        found = [
            (name, one.status, one.finding) for name, one in outcomes.items() if one and one.finding
        ]
        yield from sorted(found, key=lambda f: (GRAVITY[f[1]], f[2].tally.share - f[2].target))[:1]

    played = [*policy.trials]
    with_traffic = [name for name in played if trials[name]["traffic"]]
    delivery = lowest("delivered", 1, played, None)
    latency = lowest("latency_p99_ms", -1, with_traffic, plan.latency_ms)
    battery = lowest("battery_days", 1, with_traffic or played, plan.battery_days)
    for name, status, one in gravest({name: t.delivery for name, t in policy.trials.items()}):
        need = plan.needs.get(one.site)
        delivery = Standing(
            value=float(one.tally.share), need=need, status=status, trial=name, site=one.site
        )
        if one.claim == "alarm-need":
            delivery["of_alarms"] = True
    for name, status, one in gravest({name: t.latency for name, t in policy.trials.items()}):
        latency["status"] = status
        if status == "fail":  # on another link than the slowest, perhaps, as waiting packets count
            value = trials[name]["links"].get(one.site, {}).get("latency_p99_ms")
            latency |= {"value": value, "trial": name, "site": one.site}
            latency["on_time"] = float(one.tally.share)
            if one.claim == "alarm-latency":
                latency["of_alarms"] = True
    runs = ((name, run) for name, trial in policy.trials.items() for run in trial.runs)
    checks = [
        (c, name, run) for name, run in runs for c in run["checks"] if c["name"] == BATTERY_CHECK
    ]
    for check, name, run in sorted(
        checks, key=lambda c: (GRAVITY[c[0]["status"]], c[0]["measured"] or 0)
    )[:1]:
        site = min(
            run["links"], key=lambda one: run["links"][one]["battery_days"] or 0, default=None
        )
        battery = Standing(
            value=check["measured"],
            need=check["limit"],
            status=check["status"],
            trial=name,
            site=site,
        )
    complete = all(o.kind != "unplayed" for t in policy.trials.values() for o in t.objections)
    for standing in (delivery, latency, battery):
        if standing["status"] == "pass" and not complete:
            standing["status"] = "inconclusive"
    return {"delivery": delivery, "latency_p99_ms": latency, "battery_days": battery}


def _trial(results: Results, policy: str, name: str, *, blamed: bool) -> Json:
    plan, played = results.plan, name in results.runs[policy]
    trial = results.trial(policy, name) if played else TrialVerdict([], [])
    runs, hopping = trial.runs, results.runs[plan.baseline].get(name, [])
    first, links = next(iter(trial.objections), None), _links(trial, hopping, plan.needs)
    shares, delivered = [of_node(run, "share") for run in runs], [*map(weakest, runs)]
    known = [one for one in delivered if one is not None and None not in delivered]
    gains = results.over_hopping(policy, name)
    shown = (first and first.runs) or sorted(runs, key=_served)
    closest = trial.delivery and trial.delivery.finding
    figure, site = _what_decides(first or trial.delivery, trial)
    return {
        "status": trial.status if played else "skipped",
        "reason": reason(first, trial, results) if first else plan.trials[name]["obstacle"],
        "cause": first and _CAUSES.get(first.kind, first.kind),
        "blamed": blamed,
        "short": bool(trial.shortfalls),
        "runs": len(runs),
        "share": mean(shares),
        "interval": interval(shares, 0),
        "delivered": mean(delivered),
        "delivered_range": [min(known), max(known)] if known else None,
        "gamma_star": mean([of_node(run, "gamma_star") for run in runs]),
        "runs_below": sum(one is not None and one < (plan.min_share or 0) for one in shares),
        "lowest_share": min(
            (r["lowest_share"] for r in runs if r["lowest_share"] is not None), default=None
        ),
        "closest_need": closest and _score(closest),
        "traffic": any(run["traffic"] for run in runs),
        "latency_p99_ms": mean([of_worst_link(run, "latency_p99_ms", max) for run in runs]),
        "battery_days": mean([of_worst_link(run, "battery_days", min) for run in runs]),
        "links": links,
        "weakest_link": min(links, key=lambda one: links[one]["delivered"], default=None),
        "deciding_link": site,
        "deciding_figure": figure,
        "worst": _worst(results, policy, name, shown[0]) if shown else None,
        "over_hopping": mean(gains),
        "over_hopping_interval": interval(gains),
    }


def _what_decides(outcome: Outcome | None, trial: TrialVerdict) -> tuple[str, str | None]:
    """The key of the links' figure that decides a trial, and the link."""
    if trial.shortfalls and trial.status != "fail":
        return "delivered", min(trial.shortfalls, key=lambda one: one[1]["reach"])[1]["site"]
    if outcome and outcome.check:
        name = outcome.check["name"]
        figures = {BATTERY_CHECK: "battery_days", "max_outage_slots": "longest_outage_slots"}
        return figures.get(name, "delivered"), outcome.runs[0]["broken"].get(name, (0, None))[1]
    site = outcome.finding.site if outcome and outcome.finding else None
    return _FIGURES.get(outcome.kind if outcome else "", "delivered"), site


def _score(finding: Finding) -> Json:
    tally, target = finding.tally, finding.target
    return {
        **{key: getattr(finding, key) for key in ("site", "start", "end", "target")},
        "delivered": float(tally.share),
        "packets": round(tally.packets),
        "enough": target,
        "share": float(tally.share / target),
        "share_with_luck": float(tally.upper() / target),
    }


def _links(trial: TrialVerdict, hopping: list[Run], needs: dict[str, float]) -> Json:
    """Each link's figures over the seeds."""

    def of(site: str, key: str, runs: list[Any] = trial.runs) -> list[Any]:
        return [
            run["links"][site][key] for run in runs if site in run["links"] and not run["error"]
        ]

    def share(claim: Any, site: str) -> float | None:
        count = trial.totals.get((claim, site))
        return float(count.share) if count and count.packets else None

    means = ("fair_share", "best_channel", "delivered", "latency_p99_ms", "battery_days")
    return {
        site: {
            "need": needs.get(site),
            **{key: mean(of(site, key)) for key in means},
            "delivered_lowest": min(of(site, "delivered")),
            "longest_outage_slots": max(of(site, "longest_outage_slots")),
            "settled": share("need", site) if trial.runs[0]["settling"] else None,
            "on_time": share("latency", site),
            "alarms": share("alarm-need", site),
            "alarms_on_time": share("alarm-latency", site),
            "hopping": mean(of(site, "delivered", hopping)),
        }
        for site in dict.fromkeys(s for run in trial.runs if not run["error"] for s in run["links"])
    }


def _worst(results: Results, policy: str, trial: str, run: Run) -> Json:
    replay = results.outline.combinations[results.places.index((policy, trial))].replay_of(
        run["seed"]
    )
    own = {"seed": run["seed"], "digest": run["digest"], "error": run["error"], "keys": run["keys"]}
    return own | {"replay": replay, "node": run["worst_link"]}


def _served(run: Run) -> tuple[float, float]:
    """Sorts the run that served a link worst to the front."""
    return run["overall_share"] or of_node(run, "share") or 0, weakest(run) or 0
