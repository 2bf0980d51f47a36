"""The game itself: who is on air, the script, the slots and the records. It knows no messages.

A driver gives each player a plan, calls `play`, and hands back the feedback of the plans that have
ended. The channel broker does that with messages; runs in process and the environment do it
directly.

`play` stops at the next *boundary*: a scripted event, a shift of the channel, or the end. The
driver crosses it before any player hears back. That is what makes a scripted run the same whether
a plan happens to end there or is cut there.

A change of members raises the beacon's `generation`. The driver then cuts every plan on air.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from airlink.messages import Ending
from airlink.plan import Report
from airlink.records import FORMAT, Change, ChangeKind, Conditions, End, Header, Optimum, Seat
from airlink.version import __version__
from channel_broker.channels.air import SlotOutcome
from channel_broker.engine import Engine
from channel_broker.ledger import Grid
from channel_broker.playback import Playback
from channel_broker.recorder import Recorder, Tape
from channel_broker.scene import Scene
from channel_broker.script import Script, build_medium
from channel_broker.settings import Briefing, BrokerSettings

NO_NODES_LEFT = "every node has left or failed"

_DETAIL_BUDGET = 40_000  # characters in one record, which must fit a message


@dataclass(slots=True, eq=False)
class Player:
    node: str
    site: int
    policy: str
    seed: str
    playback: Playback | None = None  # without one, it is silent
    report: Report | None = None
    leaving: Change | None = None  # unscripted, and not yet removed


@dataclass(slots=True)
class Progress:
    """With the players and the scenario, this is all that it takes to go on."""

    tape: Tape
    slot: int = 0
    generation: int = 0  # 0 until the run starts
    beacon_slot: int = 0
    beacon_due: int | None = None  # after a scripted crash
    ending: Ending | None = None
    failed: bool = False  # whether any policy has, so that the run cannot pass
    grid: Grid | None = None  # None in a run begun by fairband 0.1, which goes on as it began


P = TypeVar("P", bound=Player)


class Game(Generic[P]):
    def __init__(
        self, settings: BrokerSettings, briefing: Briefing, state: Progress, players: list[P]
    ) -> None:
        self.settings = settings
        self.briefing = briefing
        self.state = state
        self.players = players  # in order of site
        self.medium = build_medium(settings)
        self.script = Script(settings, self.medium)
        self.recorder = Recorder(state.tape, state.grid)
        self.conditions: Conditions | None = None  # the latest
        self._engine = Engine(self.recorder)
        self._optima: dict[bytes, Optimum] = {}
        self._set_scene()

    def open(self) -> None:
        """Write the header of a new run."""
        settings, briefing, medium = self.settings, self.briefing, self.medium
        self.recorder.emit(
            lambda run, seq: Header(
                run,
                seq,
                FORMAT,
                __version__,
                briefing.name,
                settings.seed,
                None if settings.slots == "endless" else settings.slots,
                settings.slot_ms,
                list(medium.channel_numbers),
                medium.rule,
                medium.full_rate_bps,
                briefing.checks,
                briefing.outline,
                briefing.notes,
                briefing.watch,
                self.script.demands,
                briefing.server_holds_back,
            )
        )

    def seed_for(self, site: int, holders_before: int) -> str:
        """Hashed, because a policy can read its generator's seed but must not learn its site."""
        words = f"policy {self.settings.seed} {site} {holders_before}"
        return hashlib.sha256(words.encode()).hexdigest()[:32]

    def demand_at(self, site: int) -> float | None:
        return self.script.demands.get(self.medium.site_names[site])

    def take_report(self, player: P, report: Report | None) -> None:
        self._reports_changed |= report != player.report
        player.report = report

    def play(self, limit: int) -> int:
        """Play the plans for between 1 and `limit` slots, and say how many."""
        slot = self.state.slot
        limit = min(limit, self.boundary - slot)
        if self._reports_changed:
            self._pass_on_reports()
        if scene := self.recorder.scene:
            limit = self._engine.play(scene.air, [p.playback for p in self.players], slot, limit)
        else:
            self.recorder.add_empty(slot, limit)
        self.state.slot += limit
        return limit

    def play_slot(self, channels: list[int]) -> SlotOutcome:
        """Play one slot without plans, given each player's channel."""
        slot, recorder = self.state.slot, self.recorder
        assert recorder.scene and slot < self.boundary
        if self._reports_changed:
            self._pass_on_reports()
        self.state.slot = slot + 1
        recorder.note_slot(slot, channels)
        return recorder.scene.air.resolve_slot(slot, channels)

    def departures(self) -> list[tuple[P, ChangeKind]]:
        """Whom the script removes at the boundary."""
        holders = {player.site: player for player in self.players}
        events = self.script.at(self.boundary)
        return [(holders[s], e.action) for e, s in events if e.action != "join" and s in holders]

    def vacancies(self) -> list[int]:
        """The sites that the script fills at the boundary."""
        held = {p.site for p in self.players} - {p.site for p, _ in self.departures()}
        return [site for site in self.script.joins_at(self.boundary) if site not in held]

    def cross_boundary(self, joiners: Sequence[P]) -> None:
        state, names, changes = self.state, self.medium.site_names, []
        for player, kind in self.departures():
            changes.append(player.leaving or Change(kind, names[player.site], player.node))
            self.players.remove(player)
            if kind == "crash" and state.beacon_due is None:
                state.beacon_due = state.slot + self.settings.crash_notice_slots
        beacon = bool(joiners) or any(change.kind != "crash" for change in changes)
        if state.beacon_due == state.slot and not beacon:
            beacon = True
            changes.append(Change("beacon"))
        if self.medium.next_shift(state.slot - 1) == state.slot:
            shifts = self.medium.shifts_at(state.slot)
            changes += [Change(shift.kind, detail=shift.description) for shift in shifts]
        self._announce(changes, joiners, beacon=beacon)

    def change(self, leavers: Iterable[P], joiners: Sequence[P], *, beacon: bool) -> None:
        """Seat the first players, or make a change that the script does not hold."""
        changes = []
        for player in leavers:
            assert player.leaving
            changes.append(player.leaving)
            self.state.failed |= player.leaving.kind == "failure"
            self.players.remove(player)
        self._announce(
            changes if changes or joiners else [Change("beacon")], joiners, beacon=beacon
        )

    def end(self, ending: Ending, reason: str | None, rejected: dict[str, int]) -> None:
        state = self.state
        state.ending, seconds = ending, round(state.tape.seconds, 6)
        self.recorder.emit(
            lambda run, seq: End(run, seq, state.slot, ending, reason, seconds, rejected)
        )

    def _announce(self, changes: list[Change], joiners: Sequence[P], *, beacon: bool) -> None:
        state, names = self.state, self.medium.site_names
        if beacon:
            state.generation += 1
            state.beacon_slot, state.beacon_due = state.slot, None
        for player in sorted(joiners, key=lambda player: player.site):
            self.players.append(player)
            changes.append(Change("join", names[player.site], player.node))
        self.players.sort(key=lambda player: player.site)
        self.recorder.flush()
        self._set_scene()
        if state.grid and any(change.opens_period for change in changes):
            state.grid.open_period(state.slot)
        self.recorder.emit(lambda run, seq: self._describe(run, seq, changes))

    def _describe(self, run: str, seq: int, changes: list[Change]) -> Conditions:
        state, names = self.state, self.medium.site_names
        for change in changes:
            change.detail = change.detail and change.detail[-_DETAIL_BUDGET // len(changes) :]
        seats = [Seat(p.site, names[p.site], p.node, p.policy) for p in self.players]
        self.conditions = Conditions(
            run, seq, state.slot, state.generation, changes, seats, [], None, []
        )
        if scene := self.recorder.scene:
            scene.describe(self.conditions, self._optima if state.grid else None)
        return self.conditions

    def _set_scene(self) -> None:
        slot, sites = self.state.slot, [player.site for player in self.players]
        self.recorder.scene = (
            Scene(self.medium, slot, sites, self.script.demands) if sites else None
        )
        coming = (self.script.next_slot(slot), self.medium.next_shift(slot), self.state.beacon_due)
        self.boundary = min([self.settings.last_slot, *(one for one in coming if one is not None)])
        self._reports_changed = True

    def _pass_on_reports(self) -> None:
        self._reports_changed = False
        self.recorder.set_reports([player.report for player in self.players])
