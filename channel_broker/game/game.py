"""The game itself: who is on air, the script, the slots and the records. It knows no messages.

A driver gives each player a plan, calls `play`, and hands back the feedback of the plans that have
ended. The channel broker does that with messages; runs in process and the environment do it
directly.

`play` stops at the next *boundary*: a scripted event, a shift of the channel, or the end. The
driver crosses it before any player hears back. That is what makes a scripted run the same whether
a plan happens to end there or is cut there.

A change of members raises the beacon's `generation`. The driver then cuts every plan on air.
Without a beacon it stays at 1, and each player counts slots from its own start.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from pydantic import Field

from airlink.messages import Ending
from airlink.plan import Report
from airlink.records import FORMAT, Change, ChangeKind, Conditions, End, Header, Optimum, Seat
from airlink.version import __version__
from channel_broker.channels.air import SlotOutcome
from channel_broker.game.engine import Engine
from channel_broker.game.recorder import Recorder, RecorderState
from channel_broker.game.reward_sums import WindowBounds
from channel_broker.game.scene import Scene
from channel_broker.game.script import Script, build_medium, node_name
from channel_broker.game.settings import Briefing, BrokerSettings
from channel_broker.radio.radio import Radio
from channel_broker.radio.stage import RadioStage

NO_NODES_LEFT = "every node has left or failed"

_DETAIL_BUDGET = 40_000  # characters in one record, which must fit a message


@dataclass(slots=True, eq=False, kw_only=True)
class Player(Radio):
    """A node that holds a site: its radio, and what the records say about it."""

    node: str
    policy: str
    seed: str
    report: Report | None = None
    leaving: Change | None = None  # unscripted, and not yet removed


@dataclass(slots=True)
class Progress:
    """The state of a game. With the players and the scenario, it is all that it takes to go on."""

    recorder: Annotated[RecorderState, Field(alias="tape")]
    slot: int = 0
    generation: int = 0  # 0 until the run starts
    beacon_due: int | None = None  # after a scripted crash
    ending: Ending | None = None
    failed: bool = False  # whether any policy has, so that the run cannot pass
    windows: Annotated[WindowBounds | None, Field(alias="grid")] = None

    @property
    def begun_by_0_1(self) -> bool:
        """Whether fairband 0.1 began the run, which then goes on as it began."""
        return self.windows is None


P = TypeVar("P", bound=Player)


class Game(Generic[P]):
    """One run: its players, its script, and the slots that they play."""

    def __init__(
        self,
        settings: BrokerSettings,
        briefing: Briefing,
        state: Progress,
        players: list[P],
        holders: dict[int, int],
    ) -> None:
        """`holders` counts the nodes that have held each site. The game keeps it up to date."""
        self.settings = settings
        self.briefing = briefing
        self.state = state
        self.players = players  # in order of site
        self.medium = build_medium(settings)
        self.script = Script(settings, self.medium)
        self.recorder = Recorder(state.recorder, state.windows)
        self._holders = holders
        self._radios = RadioStage(self.medium, settings.traffic, players, state.recorder.radios)
        self._engine = Engine(self._radios, self.recorder)
        self._optima: dict[bytes, Optimum] = {}
        self._set_scene([])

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
                bool(settings.traffic),
                settings.radio.receiver == "hopping",
                settings.slot_length_ms,
            )
        )

    def admit(self, site: int, make: Callable[..., P], node: str | None, policy: str | None) -> P:
        """Make the next player of a site, for `change` or `cross_boundary` to seat.

        Without a name it is named after the site, and without a policy it runs the scenario's.
        """
        before = self._holders.get(site, 0)
        self._holders[site] = before + 1
        # The seed is a hash, because a policy can read it but must not learn its site.
        words = f"policy {self.settings.seed} {site} {before}"
        return make(
            site=site,
            node=node or node_name(site, before),
            policy=policy or self.briefing.policy_at(self.medium.site_names[site]).name,
            seed=hashlib.sha256(words.encode()).hexdigest()[:32],
        )

    def demand_at(self, site: int) -> float | None:
        return self.script.demands.get(self.medium.site_names[site])

    def hopping_of(self, player: P) -> list[int] | None:
        """The schedule that a player is handed, if it gets one."""
        return self._radios.schedule_of(player)

    @property
    def searched_for_gamma_star(self) -> bool:
        """Whether describing the present conditions took a search for γ*."""
        scene = self.recorder.scene
        return bool(scene and scene.shared) and not self.state.begun_by_0_1

    @property
    def plain_slots(self) -> int:
        """How many of the coming slots `play_slot` may play.

        The last one before a boundary is left to `play`, after which drivers look for one.
        """
        return min(self.boundary, self._radios.plain_until) - self.state.slot - 1

    def take_report(self, player: P, report: Report | None) -> None:
        self._reports_changed |= report is not player.report and report != player.report
        player.report = report

    def play(self, limit: int) -> int:
        """Play the plans for up to `limit` slots, and say how many. That may be none."""
        slot = self.state.slot
        limit = min(limit, self.boundary - slot)
        if self._reports_changed:
            self._pass_on_reports()
        if self.players:
            limit = self._engine.play(slot, limit)
        else:
            self.recorder.add_empty(slot, limit)
        self.state.slot += limit
        return limit

    def play_slot(self, channels: list[int]) -> SlotOutcome:
        """Play one slot without plans, given each player's channel. See `plain_slots`."""
        slot, recorder = self.state.slot, self.recorder
        assert recorder.scene
        if self._reports_changed:
            self._pass_on_reports()
        self.state.slot = slot + 1
        recorder.note_slots(slot, 1, channels)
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
        """Apply what the script and the channel model hold for this slot."""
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
        state.ending, seconds = ending, round(state.recorder.seconds, 6)
        self.recorder.emit(
            lambda run, seq: End(run, seq, state.slot, ending, reason, seconds, rejected)
        )

    def _announce(self, changes: list[Change], joiners: Sequence[P], *, beacon: bool) -> None:
        state, names = self.state, self.medium.site_names
        if beacon and (self.settings.radio.beacon or not state.generation):
            state.generation, state.beacon_due = state.generation + 1, None
        joiners = sorted(joiners, key=lambda player: player.site)
        changes += [Change("join", names[player.site], player.node) for player in joiners]
        self.players += joiners
        self.players.sort(key=lambda player: player.site)
        self.recorder.flush()
        self._set_scene(joiners)
        if state.windows and any(change.opens_period for change in changes):
            state.windows.open_period(state.slot)
        self.recorder.emit(lambda run, seq: self._describe(run, seq, changes))

    def _describe(self, run: str, seq: int, changes: list[Change]) -> Conditions:
        state, names = self.state, self.medium.site_names
        for change in changes:
            change.detail = change.detail and change.detail[-_DETAIL_BUDGET // len(changes) :]
        seats = [Seat(p.site, names[p.site], p.node, p.policy, p.offset) for p in self.players]
        conditions = Conditions(
            run, seq, state.slot, state.generation, changes, seats, [], None, []
        )
        if scene := self.recorder.scene:
            scene.describe(conditions, None if state.begun_by_0_1 else self._optima)
        return conditions

    def _set_scene(self, joiners: Sequence[P]) -> None:
        slot, sites = self.state.slot, [player.site for player in self.players]
        scene = Scene(self.medium, slot, sites, self.script.demands) if sites else None
        self.recorder.scene = scene
        powers = scene.shared.from_nodes if scene and scene.shared else None
        for player in joiners:
            self._radios.switch_on(player, player.policy, slot, powers)
        self._radios.use(scene.air if scene else None, slot)
        coming = (self.script.next_slot(slot), self.medium.next_shift(slot), self.state.beacon_due)
        self.boundary = min([self.settings.last_slot, *(one for one in coming if one is not None)])
        self._reports_changed = True

    def _pass_on_reports(self) -> None:
        self._reports_changed = False
        self.recorder.set_reports([player.report for player in self.players])
