"""The rules by which a trial passes or fails, given its runs with every seed.

Each rule yields *objections*. A trial fails if one of them fails it, is inconclusive if there are
only doubts, and passes if there is none. A run that is clearly broken fails the trial alone: no
average over the other seeds can make up for it. Such a failure is *certain*, and the rule says so.
Any other failure counts only once every seed has been played.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from airlink.wording import counted
from fairband.sweeps.inference import interval
from fairband.validation.needs import CHECKS_ON_DELIVERY
from fairband.validation.site import GATEWAY_CAUSES
from fairband.validation.wording import RunTime, needed, percent

FEWEST_SEEDS = 3  # for a pass that rests on clean runs alone, without an interval

# A site that cannot meet its needs breaks these under any protocol.
_CHECKS_THE_SITE_CAN_BREAK = (*CHECKS_ON_DELIVERY, "max_outage_slots")
_FINEST_LOSS = 1e-4  # so that a need of 100% can pass at all
_CLEARLY_WORSE = 0.1  # of what a link is due; a trial that costs less than this is not blamed
_BY_CHANCE = 0.05  # as for the 95% intervals

Row = dict[str, Any]
Kind = Literal["error", "delivery", "check", "unplayed", "site", "not-hit", "seeds", "isolation"]


class Objection(NamedTuple):
    """One reason why a trial is no pass."""

    status: Literal["fail", "inconclusive"]
    kind: Kind
    reason: str
    runs: list[Row]  # those that show it, the worst first
    certain: bool = False  # whether it is a failure that no further seed could undo


class TrialJudge:
    """Applies the rules to the runs of one policy in one trial."""

    def __init__(self, rows: list[Row], plan: Mapping[str, Any], time: RunTime) -> None:
        self._rows, self._plan, self._time = rows, plan, time

    def objections(self, trial: str, seeds: int) -> list[Objection]:
        """Those that fail the trial come first."""
        rows = self._rows
        found = [*self._errors(), *self._darkness(), *self._needs(), *self._shares()]
        found += [*self._checks(), *self._too_few_packets()]
        if rows and not any(row["judged"] for row in rows):
            found.insert(0, _doubt("site", "the site offers too little to judge a protocol by"))
        if len(rows) < seeds:
            unplayed = _doubt("unplayed", f"only {len(rows)} of {seeds} runs have been played")
            return [*(one for one in found if one.certain), unplayed]
        if self._plan["trials"][trial]["interferes"] and not any(row["jammed"] for row in rows):
            found.append(_doubt("not-hit", "the interferer cost no node a slot"))
        if len(rows) < FEWEST_SEEDS and (self._plan["by_checks"] or self._plan["needs"]):
            found.append(_doubt("seeds", f"too few seeds: needs and checks take {FEWEST_SEEDS}"))
        return sorted(found, key=lambda one: one.status != "fail")

    def _errors(self) -> Iterator[Objection]:
        if runs := [row for row in self._rows if row["error"]]:
            cause = runs[0]["error"].splitlines()[-1]
            reason = f"the policy failed {self._among(runs)}: {cause}"
            yield Objection("fail", "error", reason, runs, certain=True)

    def _darkness(self) -> Iterator[Objection]:
        def length(row: Row) -> float:
            return float(row["dark"][0]["start"] - row["dark"][0]["end"])

        if runs := sorted((row for row in self._rows if row["dark"]), key=length):
            dark, *others = runs[0]["dark"]
            got = f"only {percent(dark['delivered'])}" if dark["delivered"] else "nothing"
            reason = (
                f"a link went dark {self._among(runs)}. With seed {runs[0]['seed']}, link "
                f"{dark['site']} delivered {got} {self._when(dark)}"
            )
            if others:
                reason += f", and {counted(len(others), 'other link')} went dark too"
            yield Objection("fail", "delivery", reason, runs, certain=True)

    def _needs(self) -> Iterator[Objection]:
        def with_luck(row: Row) -> float:
            return float(row["missed_need"]["share_with_luck"])

        if not (runs := sorted((row for row in self._rows if row["missed_need"]), key=with_luck)):
            return
        score = runs[0]["missed_need"]
        example = (
            f"With seed {runs[0]['seed']}, link {score['site']} needed {needed(score['target'])} "
            f"and delivered {percent(score['delivered'])} {self._when(score)}"
        )
        if score["takes_turns"]:
            example += ". There, no fixed channels meet all needs, so the links must take turns"
        if with_luck(runs[0]) < 1:
            reason = f"a link missed its need {self._among(runs)}. {example}"
            yield Objection("fail", "delivery", reason, runs, certain=True)
        else:
            reason = (
                f"a link just missed its need {self._among(runs)}, perhaps by chance. {example}"
            )
            yield Objection("inconclusive", "delivery", reason, runs)

    def _shares(self) -> Iterator[Objection]:
        least = self._plan["min_share"]
        judged = sorted(
            (r for r in self._rows if r["judged"] and r["lowest_share"]), key=lowest_share
        )
        if not judged:
            return
        score = judged[0]["lowest_share"]
        example = (
            f"With seed {judged[0]['seed']}, link {score['site']} delivered "
            f"{percent(score['delivered'])} {self._when(score)}, where a pass takes "
            f"{percent(score['enough'])}"
        )
        low = [row for row in judged if lowest_share(row) < least]
        starved = [row for row in judged if row["lowest_share_with_luck"] < least / 2]
        lucky = interval([row["lowest_share_with_luck"] for row in judged], 0)
        span = interval([*map(lowest_share, judged)], 0)
        if starved or (lucky and lucky[1] < least):
            reason = f"a link got too little of what was there {self._among(low)}. {example}"
            # An interval can recover with further seeds.
            yield Objection("fail", "delivery", reason, low, certain=bool(starved))
        elif not (span and span[0] >= least) and (low or len(self._rows) < FEWEST_SEEDS):
            reason = f"too few seeds to tell whether every link gets enough. {example}"
            yield Objection("inconclusive", "seeds", reason, judged[:1])

    def _too_few_packets(self) -> Iterator[Objection]:
        """Without a loss, n packets only show that fewer than 3 in n are lost."""
        for site, need in self._plan["needs"].items():
            counts = [row["links"][site]["packets"] for row in self._rows if site in row["links"]]
            fewest = math.ceil(round(3 / max(1 - need, _FINEST_LOSS), 6))
            if self._rows and sum(counts) < fewest:
                reason = (
                    f"link {site} had only {sum(counts):,} packets, and it takes {fewest:,} to "
                    f"show that it delivers {needed(need)}"
                )
                yield _doubt("delivery", reason)
                return

    def _checks(self) -> Iterator[Objection]:
        status: Literal["fail", "inconclusive"]
        for status in ("fail", "inconclusive"):
            found = [(row, self._first_check(row, status)) for row in self._rows]
            if pairs := [(row, check) for row, check in found if check]:
                runs, check = [row for row, _ in pairs], pairs[0][1]
                reason = f"{check['name']} did not pass {self._among(runs)}: {check['detail']}"
                yield Objection(status, "check", reason, runs, certain=status == "fail")

    def _first_check(self, row: Row, status: str) -> Mapping[str, Any] | None:
        return next((c for c in row["checks"] if self._status_of(c, row) == status), None)

    def _status_of(self, check: Mapping[str, Any], row: Row) -> str:
        """A check's status, as far as it speaks of the protocol."""
        name, status = check["name"], str(check["status"])
        if name in _CHECKS_THE_SITE_CAN_BREAK and row["shortfalls"]:
            return "pass"
        if status == "fail":
            excused = name in _CHECKS_THE_SITE_CAN_BREAK and row["site_ever_short"]
            # Tries that a gateway cannot take cost time and charge under any protocol.
            excused |= any(one["cause"] in GATEWAY_CAUSES for one in row["shortfalls"])
            return "inconclusive" if excused else status
        # Where changes leave a check no settled window, the rules above have judged each period.
        if name == "max_collision_rate" and row["highest_collision_rate"] <= check["limit"]:
            return "pass"
        return "pass" if name in self._plan["checks_by_period"] else status

    def _among(self, runs: list[Row]) -> str:
        return f"in {len(runs)} of {len(self._rows)} runs"

    def _when(self, stretch: Mapping[str, Any]) -> str:
        return self._time.stretch(stretch["start"], stretch["end"])


def lowest_share(row: Row) -> float:
    """The least that any link got of its fair share, in any period of a run that has one."""
    return float(row["lowest_share"]["share"])


def is_worse(rows: list[Row], control: list[Row]) -> bool:
    """Whether a trial costs the worst-served link clearly more than its control does."""

    def share(row: Row) -> float | None:
        return 0 if row["error"] else row["overall_share"]

    pairs = zip(map(share, rows), map(share, control), strict=False)
    losses = [min(b, 1) - min(a, 1) for a, b in pairs if a is not None and b is not None]
    span = interval(losses)
    return bool(span and span[0] > 0 and sum(span) / 2 > _CLEARLY_WORSE)


def fails_more_often(failed: int, runs: int, control_failed: int, control_runs: int) -> bool:
    """Whether a trial fails in more runs than its control by more than chance, by Fisher's test."""
    failures = failed + control_failed
    as_uneven = sum(
        math.comb(runs, ours) * math.comb(control_runs, failures - ours)
        for ours in range(failed, failures + 1)
    )
    return as_uneven / math.comb(runs + control_runs, failures) <= _BY_CHANCE


def _doubt(kind: Kind, reason: str) -> Objection:
    return Objection("inconclusive", kind, reason, [])
