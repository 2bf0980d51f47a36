"""The game itself: who is on air, the script, the slots and the records. It knows no messages.

A driver gives each player a plan, calls `play`, and hands back the feedback of the plans that have
ended. The channel broker does that with messages; runs in process and the environment do it
directly.

`play` stops at the next *boundary*: a scripted event, a shift of the channel, or the end. The
driver crosses it before any player hears back. That is what makes a scripted run the same whether
a plan happens to end there or is cut there.

A change *by hand* is made between any two slots, when some players may have heard back already. A
script can hold such changes too. The driver then lets every player hear back before it makes them.
However many of those or of an operator's actions fall in one slot, each schedule restarts only
once.

A change of members raises the beacon's `generation`. The driver then cuts every plan on air.
Without a beacon it stays at 1, and each player counts slots from its own start.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Any, Generic, TypeVar

from airlink.messages import Ending
from airlink.plan import Report
from airlink.records import (
    Change,
    ChangeKind,
    Conditions,
    End,
    Optimum,
)
from channel_broker.game import scheduler
from channel_broker.game.amendment import Amendment, amended
from channel_broker.game.describing import conditions, header
from channel_broker.game.engine import Engine
from channel_broker.game.recorder import Recorder
from channel_broker.game.scene import Scene
from channel_broker.game.script import Script, build_medium, node_name
from channel_broker.game.settings import Briefing, BrokerSettings
from channel_broker.game.state import Player, Progress
from channel_broker.radio.drift import clock_of
from channel_broker.radio.radio import Playback
from channel_broker.slots import loop

NO_NODES_LEFT = "every node has left or failed"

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
        loop.PROGRAM.load()  # now, and not once a clock is running
        self.settings = settings
        self.briefing = briefing
        self.state = state
        self.players = players  # in order of site
        self.medium = build_medium(settings)
        self.script = Script(settings, self.medium)
        self.recorder = Recorder(state.recorder, state.windows)
        self._holders = holders
        self.ended: list[P] = []  # the players whose plans the latest `play` has ended
        self.scene: Scene | None = None  # this and the next are None while nobody is on air
        self._engine: Engine[P] | None = None
        self._optima: dict[bytes, Optimum] = {}
        # They speak of the first slot, so a shift of the air need not work them out again.
        self._warnings = lru_cache(1)(lambda medium, sites: medium.warnings(sites))
        self.set_scene()

    def open(self) -> None:
        """Write the header of a new run."""
        self.recorder.emit(partial(header, self.settings, self.briefing, self.medium, self.script))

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

    def gateway_channels(self, site: int) -> list[int] | None:
        """The channels that a site's gateway was set up to visit.

        None if the site has a receiver to itself that needs no such list. So it is at a wideband
        gateway with a radio for each of its sites.
        """
        medium, number = self.medium, self.medium.gateway_of(site)
        if number is None:
            return None
        gateway = medium.gateways[number]
        sites = (one for one in self.script.sites if medium.gateway_of(one) == number)
        if gateway.receiver == "wideband" and sum(1 for _ in sites) <= gateway.radios:
            return None
        visited = gateway.channels or medium.channel_numbers
        return [medium.channel_numbers.index(channel) for channel in visited]

    @property
    def took_long_to_describe(self) -> bool:
        """Whether the present conditions took the powers between all nodes, and perhaps γ*."""
        return bool(self.scene and self.scene.shared) and self.state.searches_gamma_star

    @property
    def _has_gamma_star(self) -> bool:
        """No output of a run with traffic uses γ*."""
        return self.state.searches_gamma_star and not self.settings.traffic

    @property
    def plain_slots(self) -> int:
        """How many of the coming slots `play_slot` may play.

        The last one before a boundary is left to `play`, after which drivers look for one.
        """
        assert self._engine
        return min(self.boundary, self._engine.plain_until) - self.state.slot - 1

    @property
    def sites(self) -> list[int]:
        return [player.site for player in self.players]

    @property
    def by_hand_due(self) -> bool:
        """Whether the script has changes by hand for this slot, to be made before it is played."""
        slot = self.state.slot
        return self.state.by_hand_at != slot and bool(self.script.at(slot, by_hand=True))

    def take_report(self, player: P, report: Report | None) -> None:
        if report is not player.report and report != player.report:
            player.report, self._reports_changed = _one_of_equal(report), True

    def give(self, player: P, playback: Playback) -> None:
        """Put a player's plan on air."""
        assert self._engine
        self._engine.give(player, playback)

    def end_plan(self, player: P) -> Playback | None:
        """Take a player's plan off the air, if it has one, with all that its feedback tells."""
        assert self._engine
        return player.playback and self._engine.end_plan(player)

    def store(self) -> None:
        """Bring the state and the players up to date with the slot loop, for a checkpoint."""
        self.recorder.store()
        if self._engine:
            self._engine.store()

    def play(self, limit: int) -> int:
        """Play the plans for up to `limit` slots, and say how many. That may be none."""
        slot = self.state.slot
        limit = min(limit, self.boundary - slot)
        if self._reports_changed:
            self._pass_on_reports()
        if self._engine:
            limit, self.ended = self._engine.play(limit), self._engine.ended
        else:
            self.recorder.add_empty(slot, limit)
        self.state.slot += limit
        return limit

    def play_slot(self, channels: list[int]) -> tuple[list[bool], list[int]]:
        """Play one slot without plans, and return the flags and rewards. See `plain_slots`."""
        assert self._engine
        if self._reports_changed:
            self._pass_on_reports()
        self.state.slot += 1
        return self._engine.play_slot(channels)

    def departures(self, slot: int, *, by_hand: bool = False) -> list[tuple[P, ChangeKind]]:
        """Whom the script removes at this slot."""
        holders = {player.site: player for player in self.players}
        events = self.script.at(slot, by_hand=by_hand)
        return [(holders[s], e.action) for e, s in events if e.action != "join" and s in holders]

    def vacancies(self, *, by_hand: bool = False) -> list[int]:
        """The sites that the script fills now."""
        slot = self.state.slot
        held = set(self.sites) - {p.site for p, _ in self.departures(slot, by_hand=by_hand)}
        return [site for site in self.script.joins_at(slot, by_hand=by_hand) if site not in held]

    def cross_boundary(self, joiners: Sequence[P], *, by_hand: bool = False) -> None:
        """Apply what the script and the channel model hold for this slot, or its part by hand."""
        state = self.state
        changes = self._remove(self.departures(state.slot, by_hand=by_hand))
        beacon = self._calls_for_beacon(changes, joiners)
        if by_hand:
            state.by_hand_at = state.slot
            beacon &= not self._shares_beacon()
        elif self.medium.next_shift(state.slot - 1) == state.slot:
            shifts = self.medium.shifts_at(state.slot)
            changes += [Change(shift.kind, detail=shift.description) for shift in shifts]
        self._announce(changes, joiners, beacon=beacon, by_hand=by_hand)

    def change(
        self, leavers: Iterable[P], joiners: Sequence[P], *, beacon: bool, steered: bool = False
    ) -> None:
        """Seat the first players, or those that came unasked, and remove those that went.

        In a slot in which an operator has `steered`, that too shares an earlier beacon.
        """
        changes = self._remove((player, "leave") for player in leavers)
        failed = any(change.kind == "failure" for change in changes)
        self.state.failed |= failed
        changes = changes if changes or joiners else [Change("beacon")]
        by_hand = bool(self.state.generation) and not failed
        beacon &= not (steered and by_hand and self._shares_beacon())
        self._announce(changes, joiners, beacon=beacon, by_hand=by_hand)

    def switch(self, departures: Iterable[tuple[P, ChangeKind]], joiners: Sequence[P]) -> None:
        """Remove and seat players at an operator's word."""
        changes = self._remove(departures)
        beacon = self._calls_for_beacon(changes, joiners) & (not self._shares_beacon())
        self._announce(changes, joiners, beacon=beacon, by_hand=True, operator=True)

    def amend(self, amendment: Amendment, text: str) -> None:
        """Change the air from this slot on, or raise InputError and change nothing."""
        settings = amended(self.settings, [amendment])
        self.medium, self.settings = build_medium(settings), settings
        changes = [Change("channel", detail=text)]
        self._announce(changes, [], beacon=False, by_hand=True, operator=True)

    def end(self, ending: Ending, reason: str | None, rejected: dict[str, int]) -> None:
        state = self.state
        state.ending, seconds = ending, round(state.recorder.seconds, 6)
        self.recorder.emit(
            lambda run, seq: End(run, seq, state.slot, ending, reason, seconds, rejected)
        )

    def _remove(self, departures: Iterable[tuple[P, ChangeKind]]) -> list[Change]:
        state, names, changes = self.state, self.medium.site_names, []
        for player, kind in departures:
            changes.append(player.leaving or Change(kind, names[player.site], player.node))
            self.players.remove(player)
            if kind == "crash" and state.beacon_due is None and self.settings.radio.beacon:
                state.beacon_due = state.slot + self.settings.crash_notice_slots
        return changes

    def _calls_for_beacon(self, changes: list[Change], joiners: Sequence[P]) -> bool:
        """A crash does so only once it is noticed, which is then added to the changes."""
        if joiners or any(change.kind != "crash" for change in changes):
            return True
        if noticed := self.state.beacon_due == self.state.slot:
            changes.append(Change("beacon"))
        return noticed

    def _shares_beacon(self) -> bool:
        """Whether this slot has had a beacon. That then covers any crash in it too."""
        if shared := self.state.beacon_at == self.state.slot:
            self.state.beacon_due = None
        return shared

    def _announce(
        self,
        changes: list[Change],
        joiners: Sequence[P],
        *,
        beacon: bool,
        by_hand: bool,
        operator: bool = False,
    ) -> None:
        state, names = self.state, self.medium.site_names
        if beacon and (self.settings.radio.beacon or not state.generation):
            state.generation += 1
            state.beacon_at, state.beacon_due = state.slot, None
        joiners = sorted(joiners, key=lambda player: player.site)
        for player in joiners:
            changes.append(Change("join", names[player.site], player.node))
            player.by_hand_at = state.slot if by_hand else None
        for change in changes:
            change.operator = operator
        self.players += joiners
        self.players.sort(key=lambda player: player.site)
        self.recorder.flush()
        self.set_scene(joiners)
        if state.windows and any(change.opens_period for change in changes):
            state.windows.open_period(state.slot)
        self.recorder.emit(lambda run, seq: self._describe(run, seq, changes, by_hand))

    def _describe(self, run: str, seq: int, changes: list[Change], by_hand: bool) -> Conditions:
        described = conditions(self.medium, self.state, self.players, changes, run, seq)
        described.by_hand = by_hand
        if self.scene:
            described.warnings = self._warnings(self.medium, tuple(self.sites))
            self.scene.describe(described, self._optima if self._has_gamma_star else None)
        return described

    def set_scene(self, joiners: Sequence[P] = ()) -> None:
        """Lay out the slot loop for the present players and conditions."""
        slot, sites, traffic = self.state.slot, self.sites, self.settings.traffic
        if self._engine:
            self._engine.store()
            self.scene = self._engine = None  # two of a crowd's would not fit the memory
            self.recorder.release()
        self.scene = scene = Scene(self.medium, slot, sites, self.script.demands) if sites else None
        if scene and (joiners or scene.motion):
            self._switch_on(scene, joiners)
        self._engine = Engine(scene, self.players, traffic, self.recorder, slot) if scene else None
        self.ended = []
        coming = (self.script.next_slot(slot), self.medium.next_shift(slot), self.state.beacon_due)
        self.boundary = min([self.settings.last_slot, *(one for one in coming if one is not None)])
        self._reports_changed = True

    def _switch_on(self, scene: Scene, joiners: Sequence[P]) -> None:
        medium, slot = self.medium, self.state.slot
        powers = scene.shared.from_nodes if scene.shared else None
        channels = scheduler.Scheduler(medium, self.players, self.script.sites, powers)
        for player in joiners:
            channels.assign(player, player.policy, self._params_of(player))
            if player.offset is None:  # the scheduler also keeps its links' clocks right
                player.behind = 0 if medium.radio.beacon else slot
                clock = clock_of(medium.seed, player.site, medium.radio.drift_ppm)
                player.slips_at = clock.slip_after(slot)
        for player in (one for one in self.players if one.hops):
            for gateway in medium.gateways_visited(slot, player.site):
                if gateway not in player.berths(medium.gateway_of(player.site)):
                    params = self._params_of(player)
                    player.away[gateway] = channels.berth(player, gateway, player.policy, params)

    def _params_of(self, player: P) -> dict[str, Any]:
        order = self.briefing.policy_at(self.medium.site_names[player.site])
        return order.params_for(player.policy)

    def _pass_on_reports(self) -> None:
        self._reports_changed = False
        self.recorder.set_reports([player.report for player in self.players])


@lru_cache(maxsize=256)
def _one_of_equal(report: Report | None) -> Report | None:
    """One object for equal reports, so that a list of them is quick to compare and to store."""
    return report
