"""Turns a run's records, in order, into its results.

Regret is the sum over slots of how far the worst node's true mean falls below γ*, where a node that
collided or was silent counts as 0. Live monitors, sweeps and `fairband report` all use this class.
"""

from collections import Counter, deque
from collections.abc import Iterable

from airlink.errors import InputError
from airlink.limits import MAX_SLOT
from airlink.plan import SILENT
from airlink.records import FORMAT, Block, Change, Conditions, End, Header, Help, Record
from monitor.analysis.conditions import SolvedConditions, basis_in
from monitor.analysis.digest import Digest
from monitor.analysis.optimum import jain_index
from monitor.analysis.period import Period, Streak, how_lost
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.stretches import UNIT, phase_of
from monitor.analysis.tally import Deliveries, Tally
from monitor.analysis.timeline import Timeline
from monitor.checks.check import Facts
from monitor.checks.judge import Judge, verdict
from monitor.phrases import hopping_note
from monitor.settings import CheckSettings
from monitor.summary import Exploited, Failure, Summary

HISTORY_KEPT = 1000  # periods, departed nodes and warnings; the journal has them all
_MOST_PHASES = 32
_EARLIER = "Earlier in the run: "  # dropped from a warning about γ* that still holds


class Analysis:
    def __init__(self, header: Header) -> None:
        if header.format > FORMAT:
            raise InputError(f"run {header.run} has format {header.format}; upgrade fairband")
        self.header = header
        self.end: End | None = None
        self.failure: str | None = None  # what went wrong, where the records cannot say
        self.rejected: dict[str, int] = {}
        self.slots = 0
        self.game: SolvedConditions | None = None  # that of the latest slot
        self.timeline = Timeline()
        self.periods: deque[Period] = deque(maxlen=HISTORY_KEPT)
        self._facts = Facts(header, CheckSettings.model_validate(header.checks))
        self.site_names = self._facts.site_names
        self._judge = Judge(self._facts)
        self._digest = Digest()
        self._coming: Conditions | None = None  # announced, with no slot played under them yet
        self._changes: deque[Change] = deque(maxlen=HISTORY_KEPT)
        self._tallies: list[Tally] = []
        self._departed: deque[Tally] = deque(maxlen=HISTORY_KEPT)
        self._gone = Deliveries()
        self._warnings = dict.fromkeys(header.notes)
        self._failures: deque[Failure] = deque(maxlen=HISTORY_KEPT)
        self._declared: list[Help] = []
        self._regret = 0
        self._phase_regret: Counter[str] = Counter()
        self._phase_slots: Counter[str] = Counter()
        self._exploited: Exploited | None = None
        self._period_count = 0
        self._seconds = 0.0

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
        ended_well = self.status == "finished" and not self.failure
        return ended_well or (self.header.slots is None and self.status != "failed")

    @property
    def hopping_note(self) -> str:
        """A sentence if hopping would beat γ* in the latest slot's conditions, or else nothing."""
        if not self.game or self.header.rule != "collision":
            return ""
        return hopping_note(self.game.conditions.means, self.game.gamma_star / UNIT)

    def add(self, record: Record) -> None:
        if isinstance(record, Block):
            self._add_block(record)
        elif isinstance(record, Conditions):
            self._announce(record)
        elif isinstance(record, End):
            self.end, self._seconds, self.rejected = record, record.seconds, record.rejected

    def _announce(self, conditions: Conditions) -> None:
        self._coming = conditions
        self._changes += [change for change in conditions.changes if change.opens_period]
        for change in conditions.changes:
            for check in self._judge.checks:
                check.note(conditions.slot, change)
            by_hand = self.header.slots is None and change.kind == "leave"  # its period tells
            if (how := how_lost(change)) and not by_hand:
                self._warn([f"The node at site {change.site} {how}."])
            if change.kind == "failure":
                self._failures.append(
                    {"slot": conditions.slot, "site": change.site, "error": change.detail}
                )

    def _warn(self, warnings: list[str]) -> None:
        if len(self._warnings) < HISTORY_KEPT:
            self._warnings.update(dict.fromkeys(warnings))

    def _enter(self, conditions: Conditions) -> None:
        self.game = game = SolvedConditions.of(conditions, len(self.header.channel_numbers))
        self.site_names.update((seat.index, seat.site) for seat in conditions.seats)
        if any(seat.offset is not None for seat in conditions.seats):
            self._declared = ["scheduler"]
        if self._changes or not self.periods:
            self._open_period(conditions, list(self._changes))
        self._changes.clear()
        self._coming = None
        self._warn([*conditions.warnings, *(f"{_EARLIER}{text}" for text in game.warnings())])
        if conditions.seats and not game.gamma_star and self._facts.zero_gamma_from is None:
            self._facts.zero_gamma_from = conditions.slot

    def _open_period(self, conditions: Conditions, changes: list[Change]) -> None:
        settings, start, seats = self._facts.settings, conditions.slot, conditions.seats
        limit, sites = settings.max_convergence_slots, [seat.site for seat in seats]
        deadline = MAX_SLOT if limit is None else start + limit
        streak = Streak(settings.converged_share, settings.window_slots, deadline)
        self.periods.append(Period(start, changes, sites, streak, settings.window_slots))
        self._period_count += 1
        self._exploited = None
        for check in self._judge.checks:
            check.open(self.periods[-1])
        joined = {change.site for change in changes if change.kind == "join"}
        staying = {t.seat.site: t for t in self._tallies if t.seat.site in set(sites) - joined}
        leaving = [tally for tally in self._tallies if tally.seat.site not in staying]
        self._departed += leaving
        self._gone = self._gone.including(leaving)
        self._tallies = [staying.get(seat.site) or Tally(seat, start) for seat in seats]

    def _add_block(self, block: Block) -> None:
        if self._coming:
            self._enter(self._coming)
        game, facts = self.game, self._facts
        assert game
        played = PlayedBlock.of(block, game)
        stretches, slots, phase = played.stretches, played.slots, phase_of(block)
        if phase not in self._phase_slots and len(self._phase_slots) >= _MOST_PHASES:
            phase = "other"
        gaps = (
            stretches.shortfall if self.header.judges_reuse else game.gamma_star - stretches.worst
        )
        regret = int(gaps @ stretches.lengths)

        self._digest.add(stretches, game.sites)
        self.timeline.add(stretches, game.sites, phase, gaps, played.lost)
        self.periods[-1].add(stretches, stretches if played.exploiting else None, regret)
        facts.misses.add(block, played.seats, slots)
        if played.seats:
            self._add_to_nodes(played)
            for check in self._judge.checks:
                check.add(played)
        if played.exploiting:
            self._exploited = self._describe_exploited(played)
        self.slots += slots
        self._regret += regret
        self._phase_regret[phase] += regret
        self._phase_slots[phase] += slots
        self._seconds = block.seconds

    def _add_to_nodes(self, played: PlayedBlock) -> None:
        block, stretches, snr_db = played.block, played.stretches, played.game.conditions.snr_db
        utility = stretches.lengths @ stretches.utility
        chance = self._facts.exploiting if played.exploiting else self._facts.otherwise
        chance.add(played, utility)
        sums, collisions = utility.tolist(), (stretches.lengths @ played.lost).tolist()
        channels, means = stretches.channels[-1].tolist(), stretches.utility[-1].tolist()
        for row, tally in enumerate(self._tallies):
            tally.add(block, row, played.slots, sums[row], collisions[row])
            tally.channel, tally.mean = channels[row], means[row]
            tally.snr_db = (
                snr_db[row][tally.channel] if snr_db and tally.channel != SILENT else None
            )
            tally.sinr_db = block.sinr_db[row] if block.sinr_db else None

    def _describe_exploited(self, played: PlayedBlock) -> Exploited:
        judged = played.stretches
        means = (judged.utility[-1] / UNIT).tolist()
        return {
            "slot": played.end - 1,
            "channels": self._numbers(judged.channels[-1].tolist()),
            "means": means,
            "sinr_db": played.block.sinr_db,
            "worst_mean": min(means),
            "sum_mean": int(judged.utility[-1].sum()) / UNIT,
            "jain_index": jain_index(means),
            "optimal": bool(judged.worst[-1] >= judged.gamma_star > 0),
        }

    def _numbers(self, channels: Iterable[int | None]) -> list[int | None]:
        numbers = self.header.channel_numbers
        return [None if index is None or index == SILENT else numbers[index] for index in channels]

    def summary(self) -> Summary:
        header, game, misses = self.header, self.game, self._facts.misses
        against = self._judge.contradictions(any_phase=True)
        doubt = self._judge.in_words(against[0]) if against else None
        doubts = [f"The regret misleads here: {doubt}. Go by what was delivered."] if doubt else []
        checks = self._judge.results(complete=self.complete)
        present = {f"{_EARLIER}{text}": text for text in game.warnings()} if game else {}
        means = [tally.mean / UNIT for tally in self._tallies]
        optimum, basis = game.optimum if game else None, basis_in(header, game)
        return {
            "format": FORMAT,
            "version": header.version,
            "run": header.run,
            "name": header.name,
            "seed": header.seed,
            "status": self.status,
            "reason": (self.end.reason if self.end else None) or self.failure,
            "verdict": verdict(checks),
            "help": [*header.help, *self._declared],
            "slots": self.slots,
            "delivered": self._gone.including(self._tallies).summary(header.full_rate_bps),
            "full_rate_bps": header.full_rate_bps,
            "gamma_star": game.gamma_star / UNIT if game else None,
            "gamma_star_basis": basis,
            "gamma_star_bound": game.bound if game and basis != "interference-free" else None,
            "assignment": self._numbers(optimum.channels) if optimum else [],
            "regret": self.regret,
            "regret_doubt": doubt,
            "worst_mean": min(means, default=None),
            "sum_mean": sum(tally.mean for tally in self._tallies) / UNIT,
            "jain_index": jain_index(means),
            "exploited": self._exploited,
            "digest": self._digest.hex(),
            "seconds": self._seconds,
            "slots_per_second": self.slots / self._seconds if self._seconds else None,
            "slot_ms": header.slot_ms,
            "missed_slots": misses.total,
            "late_slots": misses.late_slots,
            "phases": {
                phase: {"slots": slots, "regret": self._phase_regret[phase] / UNIT}
                for phase, slots in self._phase_slots.items()
            },
            "nodes": [tally.summary(header) for tally in self._tallies],
            "departed": [tally.summary(header) for tally in self._departed],
            "periods": [period.summary() for period in self.periods],
            "periods_omitted": self._period_count - len(self.periods),
            "checks": checks,
            "demands": self._judge.demands.results(),
            "failures": list(self._failures),
            "rejected_messages": self.rejected,
            "warnings": [
                *(present.get(text, text) for text in self._warnings),
                *doubts,
                *self._judge.caveats(checks),
                *misses.warnings(header, self.slots),
            ],
        }
