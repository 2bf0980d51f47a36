"""Turns a run's records, in order, into its results.

Regret is the sum over slots of γ* less the worst node's true mean, where a node that collided or
was silent counts as 0. Live monitors, sweeps and `fairband report` all go through this class.
"""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from airlink.errors import InputError
from airlink.plan import SILENT
from airlink.records import FORMAT, Block, Change, Conditions, End, Header, Record
from monitor.analysis.digest import Digest
from monitor.analysis.misses import NOTABLE_LATENESS, Misses
from monitor.analysis.optimum import Allocation, fairest, jain_index
from monitor.analysis.period import Period
from monitor.analysis.stretches import UNIT, Ints, Stretches, exploiting, in_units, phase_of
from monitor.analysis.tally import Tally
from monitor.analysis.timeline import Timeline
from monitor.checks.judge import Judge, verdict

HISTORY_KEPT = 1000  # periods, departed nodes and warnings; the journal has them all
_MOST_PHASES = 32


@dataclass(frozen=True)
class Game:
    """The conditions under which slots are being played, and their optimum."""

    conditions: Conditions
    sites: Ints
    means: Ints  # in units, with a last column of zeros for silence
    optimum: Allocation | None  # None without nodes
    gamma_star: int

    @classmethod
    def of(cls, conditions: Conditions, channel_count: int) -> "Game":
        means = np.array(conditions.means, dtype=np.float64).reshape(-1, channel_count)
        optimum = fairest(means) if len(means) else None
        return cls(
            conditions,
            np.array([seat.index for seat in conditions.seats], dtype=np.int64),
            np.pad(in_units(means), ((0, 0), (0, 1))),
            optimum,
            int(in_units(optimum.worst)) if optimum else 0,
        )


class Analysis:
    def __init__(self, header: Header) -> None:
        if header.format > FORMAT:
            raise InputError(f"run {header.run} has format {header.format}; upgrade fairband")
        self.header = header
        self.end: End | None = None
        self.failure: str | None = None  # why the broker stopped, when it could not write an end
        self.rejected: dict[str, int] = {}
        self.slots = 0
        self.game: Game | None = None  # that of the latest slot
        self.timeline = Timeline()
        self.site_names: dict[int, str] = {}
        self.periods: deque[Period] = deque(maxlen=HISTORY_KEPT)
        self._misses = Misses()
        self._judge = Judge(header, self._misses)
        self._digest = Digest()
        self._coming: Conditions | None = None  # announced, with no slot played under them yet
        self._changes: deque[Change] = deque(maxlen=HISTORY_KEPT)
        self._tallies: list[Tally] = []
        self._departed: deque[Tally] = deque(maxlen=HISTORY_KEPT)
        self._warnings = dict.fromkeys(header.notes)
        self._failures: deque[dict[str, Any]] = deque(maxlen=HISTORY_KEPT)
        self._regret = 0
        self._phase_regret: Counter[str] = Counter()
        self._phase_slots: Counter[str] = Counter()
        self._exploited: dict[str, Any] | None = None
        self._period_count = 0
        self._seconds = 0.0
        self._late_slots = 0

    @classmethod
    def of(cls, records: Iterable[Record]) -> "Analysis":
        remaining = iter(records)
        header = next(remaining, None)
        if not isinstance(header, Header):
            raise InputError("the journal holds no run")
        analysis = cls(header)
        for record in remaining:
            analysis.add(record)
        return analysis

    @property
    def regret(self) -> float:
        return self._regret / UNIT

    @property
    def status(self) -> str:
        return self.end.status if self.end else "failed" if self.failure else "unfinished"

    @property
    def complete(self) -> bool:
        """A run without an end is as complete as it will ever be, at any time."""
        return self.status == "finished" or (self.header.slots is None and self.status != "failed")

    def add(self, record: Record) -> None:
        if isinstance(record, Block):
            self._add_block(record)
        elif isinstance(record, Conditions):
            self._announce(record)
        elif isinstance(record, End):
            self.end, self._seconds, self.rejected = record, record.seconds, record.rejected

    def _announce(self, conditions: Conditions) -> None:
        self._coming = conditions
        self._changes += [c for c in conditions.changes if c.kind not in ("drift", "beacon")]
        for change in conditions.changes:
            if change.kind == "timeout" and len(self._warnings) < HISTORY_KEPT:
                self._warnings[f"The node at site {change.site} fell silent and was dropped."] = (
                    None
                )
            if change.kind == "failure":
                self._judge.policy_failed(conditions.slot, change)
                failure = {"slot": conditions.slot, "site": change.site, "error": change.detail}
                self._failures.append(failure)

    def _enter(self, conditions: Conditions) -> None:
        self.game = game = Game.of(conditions, len(self.header.channel_numbers))
        seats, changes = conditions.seats, list(self._changes)
        self.site_names.update((seat.index, seat.site) for seat in seats)
        if changes or not self.periods:
            sites = [seat.site for seat in seats]
            self.periods.append(self._judge.open_period(conditions.slot, changes, sites))
            self._period_count += 1
            self._exploited = None
            joined = {change.site for change in changes if change.kind == "join"}
            staying = {t.seat.site: t for t in self._tallies if t.seat.site in set(sites) - joined}
            self._departed += [t for t in self._tallies if t.seat.site not in staying]
            self._tallies = [staying.get(s.site) or Tally(s, conditions.slot) for s in seats]
        self._changes.clear()
        self._coming = None
        if len(self._warnings) < HISTORY_KEPT:
            self._warnings.update(dict.fromkeys(conditions.warnings))
            if seats and not game.gamma_star:
                self._warnings[zero_gamma_warning(len(seats), game.means.shape[1] - 1)] = None

    def _add_block(self, block: Block) -> None:
        if self._coming:
            self._enter(self._coming)
        game = self.game
        assert game
        stretches = Stretches.of(block, game.means, game.gamma_star)
        judged = stretches if exploiting(block) else None
        slots, phase = stretches.slots, phase_of(block)
        if phase not in self._phase_slots and len(self._phase_slots) >= _MOST_PHASES:
            phase = "other"
        regret = game.gamma_star * slots - int(stretches.worst @ stretches.lengths)

        self._digest.add(stretches, game.sites)
        self.timeline.add(stretches, game.sites, phase)
        self.periods[-1].add(stretches, judged, regret)
        self._misses.add(block, game.conditions.seats, slots)
        self._judge.add(block, game.conditions.seats, stretches, judged, self._regret)
        self._add_to_tallies(block, stretches, game.conditions)
        if judged:
            self._exploited = self._describe_exploited(judged)
        self.slots += slots
        self._regret += regret
        self._phase_regret[phase] += regret
        self._phase_slots[phase] += slots
        self._seconds = block.seconds
        self._late_slots += block.late_slots

    def _add_to_tallies(self, block: Block, stretches: Stretches, conditions: Conditions) -> None:
        slots = stretches.slots
        utility = (stretches.lengths @ stretches.utility).tolist()
        collisions = (stretches.lengths @ stretches.collided).tolist()
        channels, means = stretches.channels[-1].tolist(), stretches.utility[-1].tolist()
        for row, tally in enumerate(self._tallies):
            tally.add(block, row, slots, utility[row], collisions[row])
            tally.channel, tally.mean, tally.snr_db = channels[row], means[row], None
            if conditions.snr_db and tally.channel != SILENT:
                tally.snr_db = conditions.snr_db[row][tally.channel]

    def _describe_exploited(self, judged: Stretches) -> dict[str, Any]:
        means = (judged.utility[-1] / UNIT).tolist()
        return {
            "slot": judged.end - 1,
            "channels": self._numbers(judged.channels[-1].tolist()),
            "means": means,
            "worst_mean": min(means),
            "sum_mean": int(judged.utility[-1].sum()) / UNIT,
            "jain_index": jain_index(means),
            "optimal": bool(judged.worst[-1] >= judged.gamma_star > 0),
        }

    def _numbers(self, channels: Iterable[int | None]) -> list[int | None]:
        numbers = self.header.channel_numbers
        return [None if index is None or index == SILENT else numbers[index] for index in channels]

    def _lateness_warnings(self) -> list[str]:
        if not (slot_ms := self.header.slot_ms):
            return []
        warnings = []
        late = self._late_slots / max(self.slots, 1)
        site, missed = self._misses.worst()
        if late >= NOTABLE_LATENESS:
            warnings.append(
                f"The host did not keep up with {slot_ms:g} ms slots: the channel broker played "
                f"{late:.1%} of them late. That is not the protocol's fault; try a longer slot_ms."
            )
        if missed >= NOTABLE_LATENESS:
            warnings.append(
                f"Site {site} missed {missed:.1%} of its slots: its host, its link or its policy "
                f"did not keep up with {slot_ms:g} ms slots. Missed slots add to the regret, and "
                "say nothing about the allocation."
            )
        return warnings

    def summary(self) -> dict[str, Any]:
        """The content of summary.json, which docs/run-folder.md describes."""
        header, game = self.header, self.game
        checks = self._judge.results(complete=self.complete)
        means = [tally.mean / UNIT for tally in self._tallies]
        optimum = game.optimum if game else None
        return {
            "format": FORMAT,
            "version": header.version,
            "run": header.run,
            "name": header.name,
            "seed": header.seed,
            "status": self.status,
            "reason": self.end.reason if self.end else self.failure,
            "verdict": verdict(checks),
            "slots": self.slots,
            "gamma_star": game.gamma_star / UNIT if game else None,
            "gamma_star_basis": "interference-free" if header.rule == "sinr" else "exact",
            "assignment": self._numbers(optimum.channels) if optimum else [],
            "regret": self.regret,
            "worst_mean": min(means, default=None),
            "sum_mean": sum(tally.mean for tally in self._tallies) / UNIT,
            "jain_index": jain_index(means),
            "exploited": self._exploited,
            "digest": self._digest.hex(),
            "seconds": self._seconds,
            "slots_per_second": self.slots / self._seconds if self._seconds else None,
            "slot_ms": header.slot_ms,
            "missed_slots": self._misses.total,
            "late_slots": self._late_slots,
            "phases": {
                phase: {"slots": slots, "regret": self._phase_regret[phase] / UNIT}
                for phase, slots in self._phase_slots.items()
            },
            "nodes": [tally.summary(header) for tally in self._tallies],
            "departed": [tally.summary(header) for tally in self._departed],
            "periods": [period.summary() for period in self.periods],
            "periods_omitted": self._period_count - len(self.periods),
            "checks": checks,
            "failures": list(self._failures),
            "rejected_messages": self.rejected,
            "warnings": [*self._warnings, *self._lateness_warnings()],
        }


def zero_gamma_warning(nodes: int, channels: int) -> str:
    cause = "Some node has no usable channel of its own"
    if nodes > channels:
        cause = f"There are more nodes ({nodes}) than channels ({channels})"
    return f"{cause}, so γ* is 0: the regret is then 0 for any protocol, and says nothing."
