"""A policy's validation in a few paragraphs, which the console, the report and JSON share.

The first gives the decision and the fact that decides it. The last says what to do next.
"""

from collections.abc import Callable, Mapping
from typing import Any

from airlink.wording import counted
from fairband.sweeps import isolation
from fairband.validation import site_answer
from fairband.validation.rules import FEWEST_SEEDS
from fairband.validation.trials import ALL, AS_WRITTEN, LostAcks
from fairband.validation.wording import (
    RunTime,
    capitalised,
    days,
    milliseconds,
    needed,
    percent,
    trials_named,
    under,
)
from monitor.link_figures import marked
from monitor.phrases import listed, named

_SEEDS_FOR_5_PERCENT = 59  # so many clean runs bound the failure rate below 5%
_KEPT_HELP = {
    "scheduler": "a scheduler gives tsch its clock and a hopping offset",
    "installer": "an installer puts csma and its receiver on the channel where both stay",
    "receiver-clock": "each sender shares a clock with its hopping receiver",
}
_ALIKE = 0.001  # a link is named as the weakest only if it is so in nearly every run
_NOTABLE_GAIN = 0.05  # of a link's packets; a smaller difference from hopping is not singled out


class Answer:
    """The answer for one policy."""

    def __init__(self, policy: str, summary: Mapping[str, Any], plan: Mapping[str, Any]) -> None:
        self._policy, self._summary, self._plan = policy, summary, plan
        self._entry = entry = summary["policies"][policy]
        self._trials: Mapping[str, Any] = entry["trials"]
        self._hopping = summary["policies"][summary["baseline"]]
        self._time = time = RunTime(summary["slots"], summary["slot_ms"])
        seeds = [self._trials[one["trial"]]["runs"] for one in entry["site"]["shortfalls"]]
        self._problems = site_answer.problems(entry["site"], time, min(seeds, default=0))
        self._left_out: int = entry["left_out_runs"]
        self._passed, self._failed, self._doubted, self._skipped = (
            [name for name, trial in self._trials.items() if trial["status"] == status]
            for status in ("pass", "fail", "inconclusive", "skipped")
        )
        self._blamed = [name for name in self._failed if self._trials[name]["blamed"]]
        self._decider, self._trial = self._what_decides()

    def as_json(self) -> dict[str, Any]:
        """The paragraphs, the trial that decides, and the command that replays its worst run."""
        worst = self._trials[self._trial]["worst"] if self._decider == "protocol" else None
        worst = worst or next((self._trials[name]["worst"] for name in self._failed), None)
        if self._summary["earlier_rules"]:
            paragraphs = self._of_an_earlier_release()
        elif self._decider == "isolation":
            paragraphs = self._of_shared_state()
        else:
            parts = (
                self._site(),
                self._receivers(),
                self._protocol(),
                self._against_hopping(),
                self._costs(),
                self._seeds(),
                self._not_modelled(),
            )
            paragraphs = [self._decision(), *filter(None, parts), f"Next: {self._next_step()}"]
        if self._left_out:
            paragraphs.insert(1, self._what_was_left_out())
        return {
            "answer": paragraphs,
            "deciding_trial": self._trial,
            "replay": worst["replay"] if worst and self._decider != "isolation" else None,
        }

    def _what_decides(self) -> tuple[str, str]:
        """The kind of fact that decides, and the trial that shows it."""
        short = [one["trial"] for one in self._entry["site"]["shortfalls"]]
        written = self._trials[AS_WRITTEN]
        # A doubt about isolation must not hide the failure at which the runs were ended.
        if written["cause"] == "isolation" and (written["status"] == "fail" or not self._left_out):
            return "isolation", AS_WRITTEN
        if AS_WRITTEN in short:
            return "site", AS_WRITTEN
        if self._failed:
            return "protocol", min(self._failed, key=self._gravest_first)
        if short:
            return "site", short[0]
        if self._entry["withheld"]:
            return "receivers", AS_WRITTEN
        if self._doubted:
            return "doubt", self._doubted[0]
        return "pass", min(self._passed, key=lambda name: self._trials[name]["delivered"] or 0)

    def _gravest_first(self, name: str) -> tuple[bool, bool, bool, float]:
        """Orders failures: as written, those with a known cause, and by the least delivered."""
        trial = self._trials[name]
        least = 0 if trial["cause"] == "error" else (trial["delivered_range"] or [0])[0]
        return name != AS_WRITTEN, not trial["blamed"], name == ALL, least

    def _decision(self) -> str:
        policy, trial = self._policy, self._trials[self._trial]
        if self._decider == "site":
            proven = ", whatever the protocol" * site_answer.is_proven(self._entry["site"])
            return f"Do not deploy here{proven}: {self._problems[0]}."
        if self._decider == "protocol":
            return f"Do not deploy {policy} here: {under(self._trial)}, {trial['reason']}."
        if self._decider == "receivers":
            return (
                f"Cannot tell whether to deploy {policy}: {self._plan['receiver_doubts']['fact']}."
            )
        if self._decider == "doubt":
            return f"Cannot tell whether {policy} passes: {under(self._trial)}, {trial['reason']}."
        count = f"all {len(self._passed)} trials that apply"
        count = count if len(self._passed) > 1 else "the one trial that applies"
        if not self._entry["deploy"]:
            return f"The protocol {policy} passes {count}. {self._weakest()}"
        lead = f"Deploy {policy} here: every link gets what it needs in {count}."
        scores = [
            (t["closest_need"], name) for name, t in self._trials.items() if t["closest_need"]
        ]
        if not scores:
            return lead
        score, name = min(scores, key=lambda pair: pair[0]["share"])
        return (
            f"{lead} The closest call came {under(name)}: link {score['site']} needs "
            f"{needed(score['target'])}, and delivered {percent(score['delivered'])} "
            f"{self._time.stretch(score['start'], score['end'])}."
        )

    def _what_was_left_out(self) -> str:
        planned = self._left_out + sum(trial["runs"] for trial in self._trials.values())
        return (
            f"The runs: --fail-fast left out {self._left_out:,} of its {planned:,} runs, which "
            "could not change the decision but may hold other failures. To play them, run it "
            "again without that flag, and with this folder as --out."
        )

    def _weakest(self) -> str:
        """A sentence on what the weakest link delivers, as written and in the deciding trial."""
        written, deciding = self._trials[AS_WRITTEN], self._trials[self._trial]
        if written["delivered"] is None:
            return ""
        site, subject = written["weakest_link"], "In an average run, its weakest link"
        if site and written["links"][site]["delivered"] - written["delivered"] < _ALIKE:
            subject = f"Its weakest link is link {site}, which"
            written = written["links"][site]
        sentence = f"{subject} delivers {percent(written['delivered'])} of its packets as written."
        if self._trial == AS_WRITTEN or deciding["delivered"] is None:
            return sentence
        there = f"{capitalised(under(self._trial))}, the weakest delivers"
        return f"{sentence} {there} {percent(deciding['delivered'])}."

    def _site(self) -> str:
        plan = self._plan
        sentences = [f"{capitalised(problem)}." for problem in self._problems]
        if self._decider == "site":
            sentences[0] = (
                "It does not give every link what it needs, and that is not the protocol's fault."
            )
        elif sentences:
            sentences.insert(0, "It falls short too, which is not the protocol's fault.")
        elif not plan["needs"]:
            sentences.append("No need is stated, so whether it is good enough is not judged.")
            sentences.append(self._weakest_offer())
        elif self._left_out:
            sentences.append("It fell short in no run that was played.")
        elif unstated := self._without_a_need():
            sentences.append(f"It can meet the stated needs, but {unstated} stated none.")
        else:
            so = "With a radio for each link, it" if plan["receiver_doubts"] else "It"
            sentences.append(f"{so} can give every link what it needs.")
        if draws := self._summary["site"]["draws"]:
            low, high = map(percent, draws["weakest_link_range"])
            sentences.append(
                f"Each seed draws {listed(draws['redrawn'])} anew, so this is a verdict on "
                f"{counted(draws['count'], 'site')} like yours. On its best channel, their weakest "
                f"link can deliver from {low} to {high}, and {len(draws['unusable_seeds'])} of the "
                f"{draws['count']} draws {'is' if len(draws['unusable_seeds']) == 1 else 'are'} "
                "unusable."
            )
            if draws["unusable_seeds"]:
                sentences.append("The figures below include those draws.")
        return " ".join(["The site:", *filter(None, sentences)])

    def _receivers(self) -> str | None:
        if not (doubts := self._plan["receiver_doubts"]):
            return None
        if self._decider == "receivers":
            return f"The receivers: {doubts['why']}"
        return f"The receivers: {capitalised(doubts['fact'])}. {doubts['why']} {doubts['step']}"

    def _not_modelled(self) -> str:
        acks = "lost acknowledgements, " * (LostAcks.name not in self._trials)  # by its release
        return f"Not modelled: {acks}routing, and packets that overlap for only part of a slot."

    def _weakest_offer(self) -> str:
        links = self._hopping["trials"][AS_WRITTEN]["links"]
        if not links or self._summary["site"]["draws"]:
            return ""
        site = min(links, key=lambda name: links[name]["best_channel"])
        best = percent(links[site]["best_channel"])
        return f"Under any protocol, link {site} can deliver at most {best}."

    def _without_a_need(self) -> str | None:
        links = [site for site in self._plan["links"] if site not in self._plan["needs"]]
        return named("link", links) if links else None

    def _protocol(self) -> str:
        sentences = self._outcomes()
        if self._decider in ("protocol", "doubt") and self._trial != AS_WRITTEN:
            changes = self._summary["trials"][self._trial]
            sentences.append(f"What changes {under(self._trial)}: {changes}.")
        if self._decider != "pass":
            sentences.append(self._weakest())
        if kept := [
            words for name, words in _KEPT_HELP.items() if name in self._entry["kept_help"]
        ]:
            sentences.append(
                f"It kept help that no trial takes away: {'; '.join(kept)}. Your network must "
                "provide that too."
            )
        checked = self._entry["isolation_checked_slots"]
        if checked and checked < self._time.slots and self._entry["verdict"] == "pass":
            sentences.append(
                f"Its nodes shared no state in a run of {self._time.duration(checked)}, but longer "
                "runs were not checked for that."
            )
        if self._skipped:
            why = (f"{name} ({self._trials[name]['reason']})" for name in self._skipped)
            sentences.append(f"Not tried: {listed([*why], len(self._skipped))}.")
        return " ".join(["The protocol:", *filter(None, sentences)])

    def _outcomes(self) -> list[str]:
        """Which trials it passes, and which are to blame for a failure."""
        if self._entry["verdict"] == "pass":
            return ["It passes: every link gets its part of what the site offers, in every trial."]
        sentences = []
        if AS_WRITTEN in self._failed:
            sentences.append("It fails as written, before any trial makes things harder.")
            if self._blamed:
                sentences.append(f"It does clearly worse still in {trials_named(self._blamed)}.")
            elif not self._left_out:
                sentences.append("No trial makes it clearly worse, so none is to blame.")
        elif self._failed:
            passes = f"passes {trials_named(self._passed)}, but " if self._passed else ""
            sentences.append(f"It {passes}fails {trials_named(self._failed)}.")
            if self._failed == [ALL] and not self._doubted:
                sentences.append("It survives each trial alone, but not all of them together.")
        elif self._passed:
            sentences.append(f"It passes {trials_named(self._passed)}.")
        if self._entry["depends_on"]:
            sentences.append(f"It depends on {trials_named(self._entry['depends_on'])}.")
        sentences.append(self._perhaps_by_chance())
        if self._doubted and AS_WRITTEN not in self._failed:
            which = (
                "any trial" if not (self._passed or self._failed) else trials_named(self._doubted)
            )
            how = (
                "was not played to the end"
                if self._entry["left_out_runs"]
                else "could not be judged"
            )
            sentences.append(f"It {how} in {which}.")
        return sentences

    def _perhaps_by_chance(self) -> str:
        unblamed = [name for name in self._failed if name not in self._blamed]
        if not unblamed or AS_WRITTEN in self._failed or self._left_out:
            return ""
        example = " By chance, periodic senders may draw the same phase, and then keep colliding."
        return (
            f"The runs do not show that {trials_named(unblamed)} caused the failures there."
            + example * bool(self._plan["periodic"])
        )

    def _against_hopping(self) -> str | None:
        ours, theirs = self._trials, self._hopping["trials"]
        if self._entry is self._hopping or theirs[AS_WRITTEN]["delivered"] is None:
            return None
        sentences = [
            f"For comparison: with scheduled hopping ({self._summary['baseline']}), the weakest "
            f"link delivers {percent(theirs[AS_WRITTEN]['delivered'])} as written."
        ]
        if avoided := self._plan["baseline_avoids"]:
            sentences.append(
                f"It leaves out {named('channel', avoided)}, which your interferers cover."
            )
        spans = {name: t["over_hopping_interval"] for name, t in ours.items()}
        for words, sign in (("The protocol beats hopping", 1), ("Hopping beats the protocol", -1)):
            clear = [
                name
                for name, span in spans.items()
                if span and min(sign * end for end in span) > 0
                if sign * ours[name]["over_hopping"] >= _NOTABLE_GAIN
            ]
            every = len(clear) == len(ours) - len(self._skipped)
            if clear:
                where = "every trial" if every else trials_named(clear)
                sentences.append(f"{words} clearly in {where}, on average.")
        return " ".join(sentences)

    def _costs(self) -> str | None:
        """Delivery, latency and battery life under traffic, beside those of hopping."""
        name = next((name for name, trial in self._trials.items() if trial["traffic"]), None)
        if not name or self._trials[name]["delivered"] is None:
            return None

        def figure(key: str, form: Callable[[Any], str]) -> str:
            theirs = f" (hopping: {form(self._hopping['trials'][name][key])})"
            return form(self._trials[name][key]) + theirs * (self._entry is not self._hopping)

        traffic = "your traffic" if name == AS_WRITTEN else "a packet a second"
        battery = marked("the first battery", self._summary["battery_radio_only"])
        return (
            f"With traffic: at {traffic}, the weakest link delivers "
            f"{figure('delivered', percent)}. The slowest delivers 99% of its packets within "
            f"{figure('latency_p99_ms', milliseconds)}, and {battery} is empty after "
            f"{figure('battery_days', days)}."
        )

    def _seeds(self) -> str | None:
        """What clean runs prove: with 95% confidence, a bound on the share of runs that fail."""
        if self._entry["verdict"] != "pass":
            return None
        seeds = self._summary["seeds"]
        return (
            f"The seeds: {seeds} of {seeds} runs of each trial were clean. That only bounds "
            f"the rate of failures below {1 - 0.05 ** (1 / seeds):.0%} of runs."
        )

    def _next_step(self) -> str:
        trial, seeds = self._trials[self._trial], self._summary["seeds"]
        if self._decider == "site":
            drawn = self._summary["site"]["draws"] and self._trial == AS_WRITTEN
            survey = " A survey of the real site would show which draw is yours." * bool(drawn)
            also = " The protocol needs mending too. This replays its worst run:" * bool(
                self._failed
            )
            return site_answer.remedy(self._entry["site"]) + survey + also
        if self._decider == "protocol":
            return self._after_a_failure()
        if self._decider == "receivers":
            return f"{self._plan['receiver_doubts']['step']} If you gave --out, choose a new one."
        if self._decider == "doubt":
            more = max(2 * seeds, FEWEST_SEEDS + 1)
            return {
                "unplayed": "Run the same command with this folder as --out, to play the rest.",
                "seeds": f"Run it again with --seeds {more}, and with this folder as --out.",
                "delivery": "Run it again with more --slots, so that chance matters less.",
                "not-hit": site_answer.how_to_skip(self._trial),
                "site": "Add channels, or strengthen the links.",
            }.get(trial["cause"], "Run it again with more --slots, or change that check.")
        if not self._entry["deploy"]:
            who = self._without_a_need() if self._plan["needs"] else "every link"
            return (
                f"Say what share of its packets {who} must deliver, for example with --need 0.9. "
                "Only then can fairband say whether to deploy. If you gave --out, choose a new one."
            )
        if seeds < _SEEDS_FOR_5_PERCENT:
            return (
                f"To bound that rate below 5%, run it again with --seeds {_SEEDS_FOR_5_PERCENT}, "
                "and with this folder as --out. Then try it on real radios."
            )
        return "Try it on real radios."

    def _after_a_failure(self) -> str:
        steps = ["Mend the protocol, or try another."]
        ours, theirs = (entry["trials"][self._trial] for entry in (self._entry, self._hopping))
        check = ours["reason"].split()[0]
        if ours["cause"] == theirs["cause"] == "check" and theirs["reason"].startswith(check):
            steps = [f"See whether {check} asks too much of this site, as hopping misses it too."]
            steps.append("If it does not, mend the protocol.")
        sound = self._hopping["verdict"] == "pass" and not self._hopping["site"]["short_links"]
        if sound and not self._plan["receiver_doubts"]:
            baseline = self._summary["baseline"]
            on = " without your interferers' channels" * bool(self._plan["baseline_avoids"])
            steps.append(f"If your network has a scheduler, use {baseline}{on}, which passes here.")
        if self._trial not in (AS_WRITTEN, ALL):
            steps.append(site_answer.how_to_skip(self._trial))
        return " ".join([*steps, "This command replays the worst run:"])

    def _of_shared_state(self) -> list[str]:
        finding = self._entry["isolation"]
        lead = f"Do not deploy {self._policy}: its nodes share state, which real radios cannot do."
        if finding["kind"] == "unrepeatable":
            lead = (
                f"Cannot tell whether {self._policy} passes: its runs do not repeat, so its nodes "
                "may share state unnoticed."
            )
        return [lead, isolation.evidence(finding), f"Next: {isolation.advice(finding)}"]

    def _of_an_earlier_release(self) -> list[str]:
        outcomes = (
            ("passed", self._passed),
            ("failed", self._failed),
            ("left open", self._doubted),
        )
        said = [f"{verb} {trials_named(names)}" for verb, names in outcomes if names]
        return [
            f"These trials were played by fairband {self._summary['version']}, which judged only "
            "whole-run means and could miss a link that stops delivering.",
            f"By that rule, {self._policy} {'; it '.join(said)}. {self._weakest()}".strip(),
            "Next: Validate it again into a new folder, with --need to say what every link needs.",
        ]
