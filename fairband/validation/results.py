"""The runs of a validation, and the verdict on each policy as they come in."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fairband.scenario.loading import Loaded
from fairband.scenario.model import Scenario
from fairband.sweeps.store import SweepStore
from fairband.validation.advice import Advice, Case, advise
from fairband.validation.findings import Finding, Run
from fairband.validation.plan import Plan
from fairband.validation.site import SiteVerdict, verdict_on_site
from fairband.validation.trials import ALL, AS_WRITTEN, TRIALS
from fairband.validation.verdict import Outcome, Scales, TrialVerdict, is_to_blame
from fairband.validation.wording import Paragraph, RunTime
from monitor.analysis.counts import Count
from monitor.summary import GRAVITY, CheckStatus, gravest


@dataclass(frozen=True)
class PolicyVerdict:
    """The verdict on one policy, over all trials."""

    trials: dict[str, TrialVerdict]
    status: CheckStatus  # of the protocol, in which the installation has no part
    site: SiteVerdict
    deploy: bool | None
    withheld: bool  # only an open question keeps it from a pass
    blamed: list[str]
    left_out_runs: int

    def with_status(self, status: CheckStatus) -> list[str]:
        return [name for name, trial in self.trials.items() if trial.status == status]

    @property
    def hardest_runs(self) -> list[Run]:
        return self.trials.get(ALL, self.trials[AS_WRITTEN]).runs


class Results:
    """Holds all runs of a validation, by policy and trial."""

    def __init__(self, store: SweepStore) -> None:
        self.outline = outline = store.outline
        assert outline.validation
        self._stored_plan = outline.validation
        self.plan = plan = self._read_plan()
        self.time = RunTime(outline.combinations[0].slots, plan.slot_ms)
        self.places = [(one.policy, one.values["trial"]) for one in outline.combinations]
        self.runs: dict[str, dict[str, list[Run]]] = {policy: {} for policy, _ in self.places}
        self._scales = Scales(plan, outline.seeds, self.time.slots)
        self._verdicts: dict[tuple[str, str], TrialVerdict] = {}
        for number, (policy, trial) in enumerate(self.places):
            self.runs[policy][trial] = []
            for row in store.rows(number):
                self.add(number, self._read_run(row))

    def _read_plan(self) -> Plan:
        return Plan(**self._stored_plan)

    def _read_run(self, row: dict[str, Any]) -> Any:
        return row

    def own_answer(self, policy: str) -> list[Paragraph]:
        """Only results that were judged by another rule bring their own words."""
        return []

    def add(self, number: int, run: Run) -> None:
        policy, trial = self.places[number]
        findings = [Finding(*one)._replace(tally=Count(*one[5])) for one in run["findings"]]
        self.runs[policy][trial].append({**run, "findings": findings})  # JSON made lists of them
        self._verdicts.pop((policy, trial), None)

    def trial(self, policy: str, name: str) -> TrialVerdict:
        if (policy, name) not in self._verdicts:
            self._verdicts[policy, name] = self._judge(policy, name)
        return self._verdicts[policy, name]

    def has_ended(self, policy: str) -> bool:
        """Whether --fail-fast plays no more of a policy, as "Do not deploy" is certain."""
        trials = (self.trial(policy, name) for name in self.runs[policy])
        return self.plan.fail_fast and any(one.certain or one.shortfalls for one in trials)

    def seeds_due(self, policy: str, trial: str) -> int:
        """How many seeds it plays in all. The baseline plays as many as any policy does."""
        served = self.plan.judged if policy == self.plan.baseline else [policy]
        if not all(map(self.has_ended, served)):
            return self.outline.seeds
        return max(len(self.runs[one][trial]) for one in (policy, *served))

    def over_hopping(self, policy: str, trial: str) -> list[float | None]:
        """Seed by seed, how much more its weakest link delivered than that of the baseline."""
        theirs = self.runs[self.plan.baseline].get(trial, []) * (policy != self.plan.baseline)
        pairs = zip(self.runs[policy].get(trial, []), theirs, strict=False)
        shares = ((not a["error"], a["delivered_worst"], b["delivered_worst"]) for a, b in pairs)
        return [a - b if ok and a is not None and b is not None else None for ok, a, b in shares]

    def site(self, policies: list[str]) -> SiteVerdict:
        """The verdict on the installation, in the trials as these policies met them."""
        trials = ((name, self.trial(one, name)) for one in policies for name in self.runs[one])
        found = ((name, *short) for name, trial in trials for short in trial.shortfalls)
        return verdict_on_site(self.plan.needs, found)

    @cached_property
    def loaded(self) -> Loaded | None:
        document = self.plan.scenario
        return Loaded(Scenario.model_validate_json(document), []) if document else None

    @cached_property
    def advice(self) -> list[Advice]:
        """For each short link, in the trials and seeds in which some run found it short."""
        found = [
            (one["reach"], one["site"], (name, seed))
            for policy in self.plan.judged
            for name in self.runs[policy]
            for seed, one in self.trial(policy, name).shortfalls
        ]
        cases: dict[str, list[Case]] = {}
        as_written = {(link, seed) for _, link, (name, seed) in found if name == AS_WRITTEN}
        for _, link, (name, seed) in sorted(set(found)):
            # A trial that leaves the air as it is would only find the same shortfall again.
            if name == AS_WRITTEN or TRIALS[name].harms_the_air or (link, seed) not in as_written:
                cases.setdefault(link, []).append((name, seed))
        return advise(self.loaded, cases) if self.loaded else []

    def policy(self, policy: str) -> PolicyVerdict:
        plan, site = self.plan, self.site([policy])
        trials = {name: self.trial(policy, name) for name in self.runs[policy]}
        status = gravest(one.status for one in trials.values())
        sound = status == "pass" and not site["short_links"]
        stated = plan.needs.keys() == set(plan.links)
        withheld = sound and bool(plan.needs_without_a_node or (stated and plan.receiver_doubts))
        deploy = False if status == "fail" or site["short_links"] else None
        blamed = [
            name
            for name, trial in trials.items()
            if trial.status == "fail" and name != AS_WRITTEN
            if is_to_blame(trial, trials[plan.trials[name]["control"]])
        ]
        return PolicyVerdict(
            trials,
            status,
            site,
            (sound and stated and not withheld) or deploy,
            withheld,
            blamed,
            sum(self.outline.seeds - self.seeds_due(policy, name) for name in trials),
        )

    def _weigh(self, name: str, runs: list[Run]) -> TrialVerdict:
        return self._scales.verdict(name, runs)

    def _judge(self, policy: str, name: str) -> TrialVerdict:
        verdict = self._weigh(name, self.runs[policy][name])
        if (found := self.outline.isolation.get(policy)) and found["kind"] == "unrepeatable":
            doubt_first = [Outcome("inconclusive", "isolation", words="its runs do not repeat")]
            verdict.objections = sorted(
                doubt_first + verdict.objections, key=lambda o: GRAVITY[o.status]
            )
        elif found:
            first, words = name == AS_WRITTEN, "its nodes share state"
            status: CheckStatus = "fail" if first else "inconclusive"
            verdict.objections = [Outcome(status, "isolation", certain=first, words=words)]
        return verdict


def of_node(run: Any, key: str) -> float | None:
    """What the survivors of a failed policy achieved is no figure of the network's."""
    return None if run["error"] or not run["worst_node"] else float(run["worst_node"][key])


def of_worst_link(run: Any, key: str, worst: Any) -> float | None:
    figures = (link[key] for link in run["links"].values() if link[key] is not None)
    return None if run["error"] else worst(figures, default=None)


def weakest(run: Run) -> float | None:
    """What the weakest link delivered, or the worst node if the run has no figures of links."""
    return of_worst_link(run, "delivered", min) if run["links"] else of_node(run, "delivered")
