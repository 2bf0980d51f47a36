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
from airlink.wording import percent
from monitor.analysis import links
from monitor.analysis.alarms import AlarmPackets
from monitor.analysis.battery import Batteries
from monitor.analysis.causes import Causes
from monitor.analysis.checks.check import CheckContext, Finding
from monitor.analysis.checks.judge import Judge, verdict
from monitor.analysis.conditions import SolvedConditions, basis_in
from monitor.analysis.deliveries import Deliveries, DeliveryMeter, bin_edges
from monitor.analysis.digest import Digest
from monitor.analysis.earlier_releases import conventions_of, upgraded
from monitor.analysis.node_totals import NodeTotals
from monitor.analysis.optimum import jain_index
from monitor.analysis.outages import Outages
from monitor.analysis.packet_timeline import PacketTimeline
from monitor.analysis.packets import LinkTotals
from monitor.analysis.period import ConvergenceTracker, Period, how_lost
from monitor.analysis.played_block import PlayedBlock
from monitor.analysis.receivers import Receivers
from monitor.analysis.recent import RecentBlocks
from monitor.analysis.stretches import UNIT, Ints, phase_of
from monitor.analysis.timeline import Timeline
from monitor.analysis.waiting import WaitingPackets
from monitor.link_figures import battery_warnings
from monitor.phrases import hopping_note
from monitor.settings import CheckSettings
from monitor.summary import Exploited, Failure, Summary

HISTORY_KEPT = 1000  # periods, departed nodes and warnings; the journal has them all
_MOST_PHASES = 32
_EARLIER = "Earlier in the run: "  # dropped from a warning about γ* that still holds


class Analysis:
    """The results of one run so far. `add` takes the next record, and `summary` gives them."""

    def __init__(self, header: Header) -> None:
        if header.format > FORMAT:
            raise InputError(f"run {header.run} has format {header.format}; upgrade fairband")
        self.header = header
        self.end: End | None = None
        self.failure: str | None = None  # what went wrong, where the records cannot say
        self.rejected: dict[str, int] = {}
        self.conventions = conventions_of(header)
        self.slots = 0
        self.solved: SolvedConditions | None = None  # that of the latest slot
        self.timeline = Timeline()
        self.packets = PacketTimeline(len(header.channel_numbers)) if header.traffic else None
        self.periods: deque[Period] = deque(maxlen=HISTORY_KEPT)
        self._context = CheckContext(
            header,
            CheckSettings.model_validate(header.checks),
            Batteries(header),
            self.deliveries,
            self.alarm_deliveries,
            AlarmPackets(header),
        )
        self._waiting = WaitingPackets()
        self._meter: DeliveryMeter | None = None
        settings = self._context.settings
        if header.traffic and (settings.min_packet_delivery or settings.max_latency_ms):
            self._count_in(bin_edges(header.slots))
        self.site_names = self._context.site_names
        self._judge = Judge(self._context, self.conventions.lacks_sums)
        self._digest = Digest()
        self._announced: Conditions | None = None  # announced, with no slot played under them yet
        self._changes: deque[Change] = deque(maxlen=HISTORY_KEPT)
        self._nodes: list[NodeTotals] = []
        self._recent: RecentBlocks | None = None  # not yet in their totals or the links'
        self._departed: deque[NodeTotals] = deque(maxlen=HISTORY_KEPT)
        self._warnings = dict.fromkeys(header.notes)
        self.failures: deque[Failure] = deque(maxlen=HISTORY_KEPT)
        self._receivers = Receivers(header)
        self.causes = Causes(header)
        self._regret = 0
        self._phase_regret: Counter[str] = Counter()
        self._phase_slots: Counter[str] = Counter()
        self._exploited: PlayedBlock | None = None  # the latest of its period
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
    def node_totals(self) -> list[NodeTotals]:
        """Those of the nodes of the latest slot."""
        self._catch_up()
        return self._nodes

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
        if not self.solved or self.header.rule != "collision" or self.header.traffic:
            return ""
        return hopping_note(self.solved.conditions.means, self.solved.gamma_star / UNIT)

    @property
    def worst_delivered(self) -> float | None:
        """The summary's `delivered.worst`, at a fraction of the summary's cost."""
        self._catch_up()
        return links.compared(self._context.links, self.header)["worst"]

    @property
    def progress(self) -> str:
        """The one figure that a progress bar or a log gives of the run so far."""
        if self.header.traffic:
            return f"worst link delivered {percent(self.worst_delivered)}"
        return f"regret {self.regret:,.0f}"

    @property
    def worst_in_period(self) -> tuple[float, str] | None:
        """The least that a node of the latest slot has delivered in its period, and its site."""
        shares = ((node.present.in_period, node.seat.site) for node in self.node_totals)
        return min(((share, site) for share, site in shares if share is not None), default=None)

    @property
    def unplayed_changes(self) -> list[Change]:
        """The changes that will open a period with the next slot."""
        return list(self._changes)

    def measure_links(self, edges: Ints) -> Outages:
        """Count `deliveries` in these bins, and follow outages."""
        self._count_in(edges)
        self.causes.keep_history()
        self._context.outages = self._context.outages or Outages()
        return self._context.outages

    def _count_in(self, edges: Ints) -> None:
        limit = (self._context.settings.max_latency_ms or 0) / self.header.slot_duration_ms
        self._meter = DeliveryMeter(edges, round(limit, 9))
        self._context.alarms.count_in(edges, round(limit, 9))

    def deliveries(self) -> Deliveries:
        """Only if a check needs them, or after `measure_links`."""
        assert self._meter
        self._catch_up()
        return self._meter.read(self._waiting, self._context.memory)

    def alarm_deliveries(self) -> list[Deliveries]:
        """The same for each alarm's packets alone, with the sites that report it."""
        self._catch_up()
        return self._context.alarms.deliveries(self._context.memory)

    def finding(self, check: str) -> Finding:
        """What the check of this name has found."""
        return next(one for one in self._judge.checks if one.name == check).finding()

    def add(self, record: Record) -> None:
        if isinstance(record, Block):
            self._add_block(record)
        elif isinstance(record, Conditions):
            self._announce(record)
        elif isinstance(record, End):
            self.end, self._seconds, self.rejected = record, record.seconds, record.rejected

    def _announce(self, conditions: Conditions) -> None:
        self._announced = conditions
        self._changes += [change for change in conditions.changes if change.opens_period]
        for change in conditions.changes:
            for check in self._judge.checks:
                check.note(conditions.slot, change)
            by_hand = self.header.slots is None and change.kind == "leave"  # its period tells
            if (how := how_lost(change)) and not by_hand:
                self._warn([f"The node at site {change.site} {how}."])
            if change.kind == "failure":
                self.failures.append(
                    {"slot": conditions.slot, "site": change.site, "error": change.detail}
                )

    def _warn(self, warnings: list[str]) -> None:
        if len(self._warnings) < HISTORY_KEPT:
            self._warnings.update(dict.fromkeys(warnings))

    def _enter(self, conditions: Conditions) -> None:
        self._catch_up()
        channels, busy = len(self.header.channel_numbers), not self.header.traffic
        self.solved = solved = SolvedConditions.of(conditions, channels, busy=busy)
        self.site_names.update((seat.index, seat.site) for seat in conditions.seats)
        self._receivers.note(conditions)
        self.causes.enter(conditions)
        if conditions.bursts:
            self._context.memory = max(self._context.memory, *conditions.bursts.memory)
        if self._changes or not self.periods:
            self._open_period(conditions, list(self._changes))
        self._changes.clear()
        stays = [node.link for node in self._nodes]
        self._context.battery.note_schedule(conditions.seats, stays, self._context.links)
        self._announced = None
        on_gamma_star = [] if self.header.traffic else solved.warnings()
        self._warn([*conditions.warnings, *(f"{_EARLIER}{text}" for text in on_gamma_star)])
        if conditions.seats and not solved.gamma_star and self._context.zero_gamma_from is None:
            self._context.zero_gamma_from = conditions.slot

    def _open_period(self, conditions: Conditions, changes: list[Change]) -> None:
        settings, start, seats = self._context.settings, conditions.slot, conditions.seats
        limit, sites = settings.max_convergence_slots, [seat.site for seat in seats]
        deadline = MAX_SLOT if limit is None else start + limit
        converged = ConvergenceTracker(settings.converged_share, settings.window_slots, deadline)
        hold, interferers = settings.window_slots, conditions.interferers
        self.periods.append(Period(start, changes, sites, converged, hold, interferers))
        self._period_count += 1
        self.causes.open_period()
        self._exploited = None
        for check in self._judge.checks:
            check.open(self.periods[-1])
        kept = set(sites) - {change.site for change in changes if change.kind == "join"}
        staying = {node.seat.site: node for node in self._nodes if node.seat.site in kept}
        self._context.links |= {s: LinkTotals() for s in sites if s not in self._context.links}
        leaving = [node for node in self.node_totals if node.seat.site not in staying]
        for node in leaving:
            if self.packets:
                self.packets.abandon(node.seat.index, node.link.waiting)
            lost = self._waiting.abandon(node.seat.index)
            if self._meter and len(lost):
                self._meter.add_abandoned(node.seat.index, lost)
            node.link.leave()
            self._context.alarms.leave(node.seat)
            self._context.links[node.seat.site].leave()
        self._departed += leaving
        self._nodes = [
            staying.get(seat.site) or NodeTotals(seat, start, traffic=self.header.traffic)
            for seat in seats
        ]
        for node in staying.values():
            node.open_period()

    def _add_block(self, block: Block) -> None:
        if self._announced:
            self._enter(self._announced)
        solved, context = self.solved, self._context
        assert solved
        played = PlayedBlock.of(upgraded(block), solved)
        stretches, slots, phase = played.stretches, played.slots, phase_of(block)
        if phase not in self._phase_slots and len(self._phase_slots) >= _MOST_PHASES:
            phase = "other"
        can_fall = self.conventions.regret_can_fall
        gaps = solved.gamma_star - stretches.worst if can_fall else stretches.shortfall
        regret = int(gaps @ stretches.lengths)

        self._digest.add(played.cells, solved.sites)
        self.timeline.add(played, phase, gaps)
        if self.packets:
            self.packets.add(played)
        self.periods[-1].add(stretches, stretches if played.exploiting else None, regret)
        if self.header.slot_ms:
            context.misses.add(block, played.seats, slots)
        if played.seats:
            self._add_to_nodes(played)
            for check in self._judge.measuring:
                check.add(played)
        if played.exploiting and not self.header.traffic:
            self._exploited = played
        self.slots += slots
        self._regret += regret
        self._phase_regret[phase] += regret
        self._phase_slots[phase] += slots
        self._seconds = block.seconds

    def _add_to_nodes(self, played: PlayedBlock) -> None:
        context = self._context
        if not self.header.traffic:
            (context.exploitation_gaps if played.exploiting else context.other_gaps).add(played)
        if context.outages:
            context.outages.add(played)
        for node, latencies in zip(self._nodes, played.block.latency_ms or (), strict=False):
            node.add_latencies(latencies)
        context.battery.count_keep_alives(played, (n.link for n in self._nodes), context.links)
        context.alarms.add(played)
        self.causes.add(played)
        self._receivers.add(played.block)
        self._recent = self._recent or RecentBlocks(played, self._meter)
        self._recent.add(played)
        if self._recent.is_full:
            self._catch_up()

    def _catch_up(self) -> None:
        if recent := self._recent:
            self._recent = None
            recent.hand_over(self._nodes, self._context.links, self._waiting)
            self._context.alarms.catch_up([node.link for node in self._nodes], self._context.links)

    def _describe_exploited(self) -> Exploited | None:
        if not (played := self._exploited):
            return None
        judged, cells = played.stretches, played.cells
        utility = cells.utility[cells.lasts]
        means = (utility / UNIT).tolist()
        return {
            "slot": played.end - 1,
            "channels": self._numbers(cells.channels[cells.lasts].tolist()),
            "means": means,
            "sinr_db": played.block.sinr_db,
            "worst_mean": min(means),
            "sum_mean": int(utility.sum()) / UNIT,
            "jain_index": jain_index(means),
            "optimal": bool(judged.worst[-1] >= judged.gamma_star > 0),
        }

    def _numbers(self, channels: Iterable[int | None]) -> list[int | None]:
        numbers = self.header.channel_numbers
        return [None if index is None or index == SILENT else numbers[index] for index in channels]

    def summary(self) -> Summary:
        self._catch_up()
        header, solved, misses = self.header, self.solved, self._context.misses
        delivery_gaps = [] if header.traffic else self._judge.gaps(any_phase=True)
        doubt = self._judge.in_words(delivery_gaps[0]) if delivery_gaps else None
        doubts = [f"The regret misleads here: {doubt}. Go by what was delivered."] if doubt else []
        checks = self._judge.results(complete=self.complete)
        present = {f"{_EARLIER}{text}": text for text in solved.warnings()} if solved else {}
        means = [node.mean / UNIT for node in self.node_totals]
        optimum, basis = solved.optimum if solved else None, basis_in(header, solved)
        battery = self._context.battery
        busy: list[Help] = [] if header.traffic else ["always-sending"]
        totals = self._context.links
        gateways = self._receivers.summaries(totals, self.slots, battery)
        summary: Summary = {
            "format": FORMAT,
            "version": header.version,
            "run": header.run,
            "name": header.name,
            "seed": header.seed,
            "status": self.status,
            "reason": (self.end.reason if self.end else None) or self.failure,
            "verdict": verdict(checks),
            "help": [*header.help, *busy, *self._receivers.help],
            "slots": self.slots,
            "slot_length_ms": header.slot_duration_ms,
            "traffic": header.traffic,
            "delivered": links.compared(self._context.links, header),
            "full_rate_bps": header.full_rate_bps,
            "gamma_star": solved.gamma_star / UNIT if solved else None,
            "gamma_star_basis": basis,
            "gamma_star_bound": solved.bound if solved and basis != "interference-free" else None,
            "assignment": self._numbers(optimum.channels) if optimum else [],
            "regret": self.regret,
            "regret_doubt": doubt,
            "worst_mean": min(means, default=None),
            "sum_mean": sum(node.mean for node in self.node_totals) / UNIT,
            "jain_index": jain_index(means),
            "exploited": self._describe_exploited(),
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
            "battery_radio_only": battery.radio_only,
            "links": links.summaries(
                totals,
                header,
                battery,
                self._receivers.gateway_of,
                self._context.alarms,
                self.causes,
            ),
            "gateways": gateways,
            "nodes": [node.summary(header, battery) for node in self.node_totals],
            "departed": [node.summary(header, battery) for node in self._departed],
            "periods": [period.summary() for period in self.periods],
            "periods_omitted": self._period_count - len(self.periods),
            "checks": checks,
            "demands": self._judge.demands.results(),
            "failures": list(self.failures),
            "rejected_messages": self.rejected,
            "reading": list(header.reading),
            "reading_doubts": list(header.reading_doubts),
            "warnings": [
                *(present.get(text, text) for text in self._warnings),
                *doubts,
                *self._receivers.warnings(gateways, totals, self.slots),
                *self._context.alarms.warnings(),
                *battery_warnings(battery.radio_only, checks),
                *self._judge.caveats(checks),
                *misses.warnings(header, self.slots),
            ],
        }
        return _without_figures_of_busy_links(summary) if header.traffic else summary


def _without_figures_of_busy_links(summary: Summary) -> Summary:
    """Under traffic a link is mostly silent by choice, which γ* and the regret would count as 0."""
    summary["gamma_star"] = summary["gamma_star_bound"] = summary["regret"] = None
    summary["worst_mean"] = summary["sum_mean"] = summary["jain_index"] = None
    summary["exploited"], summary["assignment"], summary["demands"] = None, [], []
    for phase in summary["phases"].values():
        phase["regret"] = None
    for period in summary["periods"]:
        period["gamma_star"] = period["regret"] = period["worst_mean"] = None
        period["slots_to_converge"] = period["slots_to_optimum"] = None
    return summary
