"""A policy's verdict in words, which the console, the report and JSON share.

The first paragraph gives the decision and the fact that decides it. The last says what to do next.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from airlink.wording import counted, listed, named, percent
from fairband.sweeps import isolation
from fairband.sweeps.inference import interval, mean
from fairband.validation import losses, site_answer
from fairband.validation.findings import NEEDS
from fairband.validation.left_out import left_out, settling
from fairband.validation.length import FEWEST_SEEDS, round_length
from fairband.validation.reasons import fact, reason
from fairband.validation.results import PolicyVerdict, Results, weakest
from fairband.validation.trials import ALL, AS_WRITTEN
from fairband.validation.verdict import TrialVerdict
from fairband.validation.wording import Paragraph, capitalised, trials_named, under

_SEEDS_FOR_5_PERCENT = 59  # so many clean runs bound the failure rate below 5%
_NOTABLE_GAIN = 0.05  # of a link's packets; a smaller difference from hopping is not singled out
_KEPT_HELP = {
    "scheduler": "a scheduler gives tsch its clock and a hopping offset",
    "installer": "an installer puts csma and its receiver on the channel where both stay",
    "receiver-clock": "each sender shares a clock with its hopping receiver",
    "handover": "a moving site changes to its best gateway at once, and without any message",
}
_ISOLATION = {
    "shared": "Do not deploy {}: its nodes share state, which real radios cannot do.",
    "unrepeatable": "Cannot tell whether {} passes: its runs do not repeat, so its nodes may share "
    "state unnoticed.",
}


def _weakest(trial: TrialVerdict) -> float | None:
    """What the weakest link delivers in an average run."""
    return mean([*map(weakest, trial.runs)])


def _missed_limit(trial: TrialVerdict) -> str | None:
    """The check on which a trial fails, if it fails on one."""
    if trial.status != "fail":
        return None
    first = trial.objections[0]
    return (
        first.check["name"]
        if first.check
        else "max_latency_ms" * (NEEDS.get(first.kind) == "latency")
    )


class Answer:
    """The answer for one policy. `trial` shows the fact that decides, and `decider` is its kind."""

    def __init__(
        self,
        results: Results,
        policy: str,
        verdicts: Mapping[str, PolicyVerdict],
        draws: Mapping[str, Any] | None,
    ) -> None:
        self._results, self._plan, self._time = results, results.plan, results.time
        self._policy, self._own, self._draws = policy, verdicts[policy], draws
        self._hopping, own = verdicts[results.plan.baseline], verdicts[policy]
        seeds = [len(own.trials[one["trial"]].runs) for one in own.site["shortfalls"]]
        self._problems = site_answer.problems(own.site, self._time, min(seeds, default=0))
        self._passed, self._failed = own.with_status("pass"), own.with_status("fail")
        self._doubted = own.with_status("inconclusive")
        self._unstated = [site for site in self._plan.links if site not in self._plan.needs]
        self.decider, self.trial = self._what_decides()
        deciding = own.trials[self.trial]
        failures = (
            losses.failure_of(one, results) for one in (*deciding.objections[:1], deciding.delivery)
        )
        self.failure = next(filter(None, failures), None)

    def paragraphs(self) -> list[Paragraph]:
        if self.decider == "isolation":
            found = self._results.outline.isolation[self._policy]
            lead = _ISOLATION[found["kind"]].format(self._policy)
            parts = [Paragraph(None, isolation.evidence(found))]
            step = Paragraph("Next", isolation.advice(found))
        else:
            lead, step = self._decision(), self._next()
            parts = [
                Paragraph("The cause", self.failure.cause if self.failure else ""),
                Paragraph("The installation", self._site()),
                Paragraph("The receivers", self._receivers()),
                Paragraph("The protocol", self._protocol()),
                Paragraph("For comparison", self._against_hopping()),
                Paragraph("The seeds", self._seeds()),
                Paragraph("Left out", left_out(self._results, self._policy, self._own)),
            ]
        parts = [Paragraph(None, lead), Paragraph("The runs", self._runs()), *parts, step]
        return [one for one in parts if one.text]

    def _runs(self) -> str:
        unplayed = self._own.left_out_runs
        planned = len(self._own.trials) * self._results.outline.seeds
        return bool(unplayed) * (
            f"--fail-fast left out {unplayed:,} of its {planned:,} runs, which could not change "
            "the decision but may hold other failures. To play them, run it again without that "
            "flag, and with this folder as --out."
        )

    def _what_decides(self) -> tuple[str, str]:
        own, written = self._own, self._own.trials[AS_WRITTEN]
        short = [one["trial"] for one in own.site["shortfalls"]]
        # A doubt about isolation must not hide the failure at which the runs were ended.
        apart = not written.objections or written.objections[0].kind != "isolation"
        if not apart and (written.status == "fail" or not own.left_out_runs):
            return "isolation", AS_WRITTEN
        if self._failed and AS_WRITTEN not in short:
            return "protocol", min(self._failed, key=self._gravest_first)
        if short or own.withheld:
            return ("site", short[0]) if short else ("question", AS_WRITTEN)
        if self._doubted:
            return "doubt", self._doubted[0]
        return "pass", min(self._passed, key=self._margin)

    def _gravest_first(self, name: str) -> tuple[bool, bool, bool, float]:
        """Orders failures: as written, those with a known cause, and by the least delivered."""
        runs = self._own.trials[name].runs
        least = min((0 if run["error"] else run["delivered_worst"] or 0 for run in runs), default=0)
        return name != AS_WRITTEN, name not in self._own.blamed, name == ALL, least

    def _margin(self, name: str) -> float:
        if (outcome := self._own.trials[name].delivery) and outcome.finding:
            return float(outcome.finding.tally.share - outcome.finding.target)
        return 1 + (_weakest(self._own.trials[name]) or 0)

    def _decision(self) -> str:
        policy, trial = self._policy, self._own.trials[self.trial]
        if self.decider == "site":
            proven = ", whatever the protocol" * self._own.site["shortfalls"][0]["proven"]
            return f"Do not deploy here{proven}: {self._problems[0]}."
        if self.decider == "question":
            return f"Cannot tell whether to deploy {policy}: {self._question()[0]}."
        for first in trial.objections[:1]:
            why = f"{under(self.trial)}, {reason(first, trial, self._results)}."
            if trial.status == "fail":
                return f"Do not deploy {policy} here: {why}"
            return f"Cannot tell whether {policy} passes: {why}"
        count = f"all {len(self._passed)} trials that apply"
        count = count if self._passed[1:] else "the one trial that applies"
        if not (self._own.deploy and trial.delivery and trial.delivery.finding):
            return f"The protocol {policy} passes {count}. {self._on_the_weakest()}"
        settled = " once it has settled" * bool(settling(self._own))
        closest = fact(trial.delivery, self._results)
        return (
            f"Deploy {policy} here: every link gets what it needs{settled} in {count}. The margin "
            f"was smallest {under(self.trial)}: {closest}."
        )

    def _question(self) -> tuple[str, str]:
        """What keeps a sound policy from a "Deploy", and how to answer it."""
        if sites := self._plan.needs_without_a_node:
            return (
                f"{named('site', sites)} {'have' if sites[1:] else 'has'} a demand and no node",
                "Start a node there with the key `nodes`, or remove the demand.",
            )
        assert self._plan.receiver_doubts
        return self._plan.receiver_doubts["fact"], self._plan.receiver_doubts["step"]

    def _on_the_weakest(self) -> str:
        shares = {name: _weakest(self._own.trials[name]) for name in (AS_WRITTEN, self.trial)}
        said = [
            f"{percent(share)} {under(name)}" for name, share in shares.items() if share is not None
        ]
        runs = (run["links"] for name in shares for run in self._own.trials[name].runs)
        sites = {min(links, key=lambda site: links[site]["delivered"]) for links in runs if links}
        who = f"link {sites.pop()} is its weakest, and" if len(sites) == 1 else "its weakest link"
        return f"In an average run, {who} delivers {', and '.join(said)}." * bool(said)

    def _site(self) -> str:
        sentences = [f"{capitalised(problem)}." for problem in self._problems]
        runs = self._hopping.trials[AS_WRITTEN].runs
        if self.decider == "site":
            sentences[0] = "It falls short, and that is not the protocol's fault."
        elif sentences:
            sentences.insert(0, "It falls short too.")
        elif not self._plan.needs:
            sentences.append("No need is stated, so whether it is good enough is not judged.")
            if runs and (links := runs[0]["links"]) and not self._draws:
                best, site = min((link["best_channel"], site) for site, link in links.items())
                sentences.append(f"On its best channel, link {site} delivers {percent(best)}.")
        elif self._unstated:
            sentences.append(
                f"No stated need was found out of reach, but {named('link', self._unstated)} "
                "stated none."
            )
        elif self._own.deploy:
            sentences.append("It can give every link what it needs.")
        else:
            sentences.append("No need was found to be out of its reach.")
        if draws := self._draws:
            span = " to ".join(dict.fromkeys(map(percent, draws["weakest_link_range"])))
            sentences.append(
                f"Each seed draws {listed(draws['redrawn'])} anew, so this is a verdict on "
                f"{counted(draws['count'], 'installation')} like yours. On its best channel, their "
                f"weakest link delivers {span}."
            )
            if unusable := len(draws["unusable_seeds"]):
                sentences.append(
                    f"The figures include the {unusable} of the {draws['count']} draws in which "
                    "it falls short."
                )
        return " ".join(sentences)

    def _receivers(self) -> str:
        if not (doubts := self._plan.receiver_doubts):
            return ""
        if self.decider == "question" and not self._plan.needs_without_a_node:
            return doubts["why"]
        return f"{capitalised(doubts['fact'])}. {doubts['why']} {doubts['step']}"

    def _protocol(self) -> str:
        sentences = [*self._outcomes()]
        if self.decider in ("protocol", "doubt") and self.trial != AS_WRITTEN:
            sentences.append(
                f"What changes {under(self.trial)}: {self._plan.trials[self.trial]['changes']}."
            )
        if self.decider != "pass":
            sentences.append(self._on_the_weakest())
        given = next((run["help"] for run in self._own.hardest_runs), [])
        if kept := "; ".join(words for name, words in _KEPT_HELP.items() if name in given):
            sentences.append(
                f"It kept help that no trial takes away: {kept}. Your network must provide that "
                "too."
            )
        return " ".join(filter(None, sentences))

    def _outcomes(self) -> Iterator[str]:
        """Which trials it passes, and which are to blame for a failure."""
        own, passed, failed, doubted = self._own, self._passed, self._failed, self._doubted
        if own.status == "pass":
            yield "It passes: every link gets its part of what is there, in every trial."
        elif AS_WRITTEN in failed:
            yield "It fails as written, before any trial makes things harder."
            if own.blamed:
                yield f"It does clearly worse still in {trials_named(own.blamed)}."
        else:
            unknown = "was not played to the end in" if own.left_out_runs else "cannot be judged in"
            for verb, names in (("passes", passed), ("fails", failed), (unknown, doubted)):
                if names:
                    yield f"It {verb} {trials_named(names) if passed or failed else 'any trial'}."
        causes = [self._plan.trials[name]["assumption"] for name in own.blamed]
        if any(causes):
            yield f"It depends on {trials_named([*filter(None, causes)])}."
        unblamed = [name for name in failed if name not in own.blamed]
        if unblamed and AS_WRITTEN not in failed and not own.left_out_runs:
            yield f"The runs do not show that {trials_named(unblamed)} caused the failures there."
            if self._plan.periodic:
                yield "By chance, periodic senders may draw the same phase, and keep colliding."

    def _against_hopping(self) -> str:
        theirs = _weakest(self._hopping.trials[AS_WRITTEN])
        if self._own is self._hopping or theirs is None:
            return ""
        words = (
            f"With scheduled hopping ({self._plan.baseline}), the weakest link "
            f"delivers {percent(theirs)} as written."
        )
        if avoided := self._plan.baseline_avoids:
            words += f" It leaves out {named('channel', avoided)}, which your interferers cover."
        gains = {name: self._results.over_hopping(self._policy, name) for name in self._own.trials}
        spans = {name: span for name in gains if (span := interval(gains[name]))}
        for lead, sign in (("The protocol beats hopping", 1), ("Hopping beats the protocol", -1)):
            ends = {name: [sign * end for end in span] for name, span in spans.items()}
            if clear := [
                n for n, span in ends.items() if min(span) > 0 and sum(span) >= 2 * _NOTABLE_GAIN
            ]:
                where = "every trial" if len(clear) == len(gains) else trials_named(clear)
                words += f" {lead} clearly in {where}, on average."
        return words

    def _seeds(self) -> str:
        """What clean runs prove: with 95% confidence, a bound on the share of runs that fail."""
        seeds = self._results.outline.seeds
        return (self._own.status == "pass") * (
            f"{seeds} of {seeds} runs of each trial were clean. A fault that "
            f"strikes under {1 - 0.05 ** (1 / seeds):.0%} of all runs could still have been missed."
        )

    def _next(self) -> Paragraph:
        if self.decider not in ("site", "question", "pass") and not self._failed:
            return Paragraph("Next", *self._to_tell())
        return Paragraph("Next", self._step())

    def _step(self) -> str:
        if self.decider == "site":
            survey = " A survey of the real installation would show which draw is yours."
            also = " The protocol needs mending too. This replays its worst run:"
            drawn = bool(self._draws) and self.trial == AS_WRITTEN
            return (
                site_answer.remedy(self._own.site, self._results.advice)
                + survey * drawn
                + also * bool(self._failed)
            )
        if self.decider == "question":
            return f"{self._question()[1]} If you gave --out, choose a new one."
        if self.decider != "pass":
            return self._after_a_failure()
        if not self._own.deploy:
            who = named("link", self._unstated) if self._plan.needs else "every link"
            return (
                f"Say what share of its packets {who} must deliver, for example with --need 0.9. "
                "Only then can fairband say whether to deploy. If you gave --out, choose a new one."
            )
        more = (
            f"To find rarer faults, run it again with --seeds {_SEEDS_FOR_5_PERCENT}, and "
            "with this folder as --out. Then try"
        )
        return (
            f"{more if self._results.outline.seeds < _SEEDS_FOR_5_PERCENT else 'Try'} it on real "
            "radios."
        )

    def _to_tell(self) -> tuple[str, str | None]:
        """The step that would settle the doubts of all trials, and any command for it."""
        plan, slots, seeds = self._plan, self._time.slots, self._results.outline.seeds
        doubts = [one for trial in self._own.trials.values() for one in trial.objections]
        steps = {
            "unplayed": "Run the same command with this folder as --out, to play the rest.",
            "old": "Validate it again into a new folder.",
            "not-hit": site_answer.how_to_skip(self.trial),
            "site": "Add channels, or strengthen the links.",
            "check": "Run it again with more --slots, or change that check.",
        }
        if step := steps.get(doubts[0].kind):
            return step, None
        if any(one.finding and one.finding.target >= 1 for one in doubts):
            return (
                "No number of packets can show a need of 100%. Ask for 99.99%, for example.",
                None,
            )
        if growth := max(one.growth for one in doubts):
            enough = plan.length["enough_slots"] if plan.length else 0
            slots = enough if enough > 2 * slots else max(round_length(growth * slots), enough)
        seeds = max(seeds, FEWEST_SEEDS)
        if plan.command:
            return "These runs should tell:", f"{plan.command} --seeds {seeds} --slots {slots}"
        return f"Validate it again with seeds={seeds} and slots={slots}, which should tell.", None

    def _after_a_failure(self) -> str:
        steps = ["Mend the protocol, or try another."]
        ours, theirs = (_missed_limit(one.trials[self.trial]) for one in (self._own, self._hopping))
        if ours and ours == theirs and self._own is not self._hopping:
            steps = [f"See whether {ours} asks too much here, as hopping misses it too."]
            steps.append("If it does not, mend the protocol.")
        sound = self._hopping.status == "pass" and not self._hopping.site["short_links"]
        if sound and not self._plan.receiver_doubts:
            on = " without your interferers' channels" * bool(self._plan.baseline_avoids)
            steps.append(
                f"If your network has a scheduler, use {self._plan.baseline}{on}, which passes "
                "here."
            )
        if self.trial not in (AS_WRITTEN, ALL):
            steps.append(site_answer.how_to_skip(self.trial))
        return " ".join([*steps, "This command replays the worst run:"])
