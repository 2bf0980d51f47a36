"""The game itself: who is on air, the script, the slots and the records. It knows no messages.

A driver gives each player a plan, calls `play`, and hands back the feedback of the plans that have
ended. The channel broker does that with messages; runs in process and the environment do it
directly.

`play` stops at the next *boundary*: a scripted event, a shift of the channel, or the end. The
driver crosses it before any player hears back. That is what makes a scripted run the same whether
a plan happens to end there or is cut there.

A change of members raises the beacon's `generation`. The driver then cuts every plan on air.
Without a beacon it stays at 1, and each player counts slots from its own start.

A clock that drifts *slips* by a whole slot now and then, which its player cannot see. A slow one
stays on its channel for one more slot of the network. A fast one fits in a slot of its own, which
meets the others as in the slot before and is in no record. Its draws lie beyond any real slot's,
since a reward that came twice would give it away.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from airlink.limits import MAX_SLOT
from airlink.messages import Ending
from airlink.plan import SILENT, CheckedPlan, Report
from airlink.records import FORMAT, Change, ChangeKind, Conditions, End, Header, Optimum, Seat
from airlink.version import __version__
from channel_broker.channels.air import Air, SlotOutcome
from channel_broker.game.engine import Engine, sent_by
from channel_broker.game.recorder import Recorder, RecorderState
from channel_broker.game.reward_sums import WindowBounds
from channel_broker.game.scene import Scene
from channel_broker.game.script import Script, build_medium
from channel_broker.game.settings import Briefing, BrokerSettings
from channel_broker.radio.listening import ListeningAir
from channel_broker.radio.playback import Playback
from channel_broker.radio.scheduler import SCHEDULED_POLICY, free_offset, hopping
from channel_broker.radio.settings import DriftingClock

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
    behind: int = 0  # the network's slot, less its own
    slips_at: int = MAX_SLOT
    sent: int = SILENT  # in the last slot; kept only where clocks drift
    offset: int | None = None  # from the scheduler, which also keeps its clock right


@dataclass(slots=True)
class Progress:
    """With the players and the scenario, this is all that it takes to go on."""

    tape: RecorderState
    slot: int = 0
    generation: int = 0  # 0 until the run starts
    beacon_due: int | None = None  # after a scripted crash
    ending: Ending | None = None
    failed: bool = False  # whether any policy has, so that the run cannot pass
    grid: WindowBounds | None = (
        None  # None in a run begun by fairband 0.1, which goes on as it began
    )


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
        self._engine = Engine(self.recorder)
        self._optima: dict[bytes, Optimum] = {}
        self._drifts = bool(settings.radio.drift_ppm)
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
                settings.radio.help,
            )
        )

    def seed_for(self, site: int, holders_before: int) -> str:
        """Hashed, because a policy can read its generator's seed but must not learn its site."""
        words = f"policy {self.settings.seed} {site} {holders_before}"
        return hashlib.sha256(words.encode()).hexdigest()[:32]

    def demand_at(self, site: int) -> float | None:
        return self.script.demands.get(self.medium.site_names[site])

    def hopping_of(self, player: P) -> list[int] | None:
        numbers = self.medium.channel_numbers
        return None if player.offset is None else hopping(numbers, player.offset)

    @property
    def searches(self) -> bool:
        """Whether describing the present conditions took a search for γ*."""
        scene = self.recorder.scene
        return bool(scene and scene.shared and self.state.grid)

    def take_report(self, player: P, report: Report | None) -> None:
        self._reports_changed |= report is not player.report and report != player.report
        player.report = report

    def play(self, limit: int) -> int:
        """Play the plans for up to `limit` slots, and say how many; 0 if a clock has gained one."""
        slot, scene = self.state.slot, self.recorder.scene
        limit = min(limit, self.calm_until - slot)
        if self._reports_changed:
            self._pass_on_reports()
        if not scene:
            self.recorder.add_empty(slot, limit)
        elif limit:
            limit = self._play_plans(scene.air, [player.playback for player in self.players], limit)
        else:
            limit = self._slip(scene.air)
        self.state.slot += limit
        return limit

    def play_slot(self, channels: list[int]) -> SlotOutcome:
        """Play one slot without plans, given each player's channel.

        The last slot before `calm_until` needs `play`.
        """
        slot, recorder = self.state.slot, self.recorder
        assert recorder.scene and slot + 1 < self.calm_until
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
            if kind == "crash" and state.beacon_due is None and self.settings.radio.beacon:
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
        if beacon and (self.settings.radio.beacon or not state.generation):
            state.generation, state.beacon_due = state.generation + 1, None
        for player in sorted(joiners, key=lambda player: player.site):
            if player.policy != SCHEDULED_POLICY:
                player.behind = 0 if self.settings.radio.beacon else state.slot
                player.slips_at = self._crystal(player).slip_after(state.slot)
            self.players.append(player)
            changes.append(Change("join", names[player.site], player.node))
        self.players.sort(key=lambda player: player.site)
        self.recorder.flush()
        self._set_scene()
        self._schedule(joiners)
        if state.grid and any(change.opens_period for change in changes):
            state.grid.open_period(state.slot)
        self.recorder.emit(lambda run, seq: self._describe(run, seq, changes))

    def _schedule(self, joiners: Sequence[P]) -> None:
        scene, count = self.recorder.scene, len(self.medium.channel_numbers)
        powers = scene.shared.from_nodes if scene and scene.shared else None
        for row, player in enumerate(self.players):
            if player.policy == SCHEDULED_POLICY and player in joiners:
                player.offset = free_offset([p.offset for p in self.players], row, count, powers)

    def _describe(self, run: str, seq: int, changes: list[Change]) -> Conditions:
        state, names = self.state, self.medium.site_names
        for change in changes:
            change.detail = change.detail and change.detail[-_DETAIL_BUDGET // len(changes) :]
        seats = [Seat(p.site, names[p.site], p.node, p.policy, p.offset) for p in self.players]
        conditions = Conditions(
            run, seq, state.slot, state.generation, changes, seats, [], None, []
        )
        if scene := self.recorder.scene:
            scene.describe(conditions, self._optima if state.grid else None)
        return conditions

    def _set_scene(self) -> None:
        slot, sites = self.state.slot, [player.site for player in self.players]
        self.recorder.scene = (
            Scene(self.medium, slot, sites, self.script.demands) if sites else None
        )
        coming = (self.script.next_slot(slot), self.medium.next_shift(slot), self.state.beacon_due)
        self.boundary = min([self.settings.last_slot, *(one for one in coming if one is not None)])
        self._reports_changed = True
        self._find_slip()

    def _find_slip(self) -> None:
        self.calm_until = min([self.boundary, *(player.slips_at for player in self.players)])

    def _crystal(self, player: P) -> DriftingClock:
        return DriftingClock(self.settings.seed, player.site, self.settings.radio.drift_ppm)

    def _slip(self, air: Air) -> int:
        """Fast clocks first, since their drivers may then have to fetch new plans."""
        slot = self.state.slot
        due = [
            (player, self._crystal(player)) for player in self.players if player.slips_at == slot
        ]
        fast = [(player, crystal) for player, crystal in due if crystal.fast]
        for player, crystal in fast or due:
            player.slips_at = crystal.slip_after(slot)
            player.behind += -1 if fast else 1
        self._find_slip()
        if not fast:
            held = {player: Playback(CheckedPlan([player.sent]), 1) for player, _ in due}
            return self._play_plans(air, [held.get(p, p.playback) for p in self.players], 1)
        for player, _ in fast:
            if playback := player.playback:
                channel = playback.plan.channels[playback.cursor]
                channels = [channel if other is player else other.sent for other in self.players]
                listeners = [playback.plan.listen and other is player for other in self.players]
                flags, rewards = ListeningAir(air, listeners).resolve_slot(
                    MAX_SLOT + slot, channels
                )
                row = self.players.index(player)
                playback.advance_slot(channel, rewards[row], flags[row])
        return 0

    def _play_plans(self, air: Air, playbacks: list[Playback | None], limit: int) -> int:
        played = self._engine.play(air, playbacks, self.state.slot, limit)
        if self._drifts:
            for player, playback in zip(self.players, playbacks, strict=True):
                player.sent = sent_by(playback, playback.channel if playback else SILENT)
        return played

    def _pass_on_reports(self) -> None:
        self._reports_changed = False
        self.recorder.set_reports([player.report for player in self.players])
