"""The emulated network over time: it starts, plays slots, changes its members, and ends.

    waiting ──enough nodes──▶ playing ──last slot, or stop()──▶ ended
                              ▲     │ a node joins or leaves unscripted
                              └── gathering (a virtual clock stands still)

`advance` plays up to the next boundary: a scripted event, a shift of the channel, or the end.
Everything due at a boundary happens before any node hears back from it. That is what makes a
scripted run the same whether a plan happens to end there or is cut there.

A change of members raises the beacon's generation and cuts every plan on air.
"""

from dataclasses import dataclass, field

from airlink.limits import MAX_PIECE
from airlink.messages import Downlink, Ending, Goodbye, Waiting, Welcome
from airlink.records import Change, Conditions, End, Optimum, Seat
from channel_broker.clock import Clock
from channel_broker.engine import Engine
from channel_broker.ledger import Grid
from channel_broker.membership import SUSPECT_BEATS, Candidate, Member, Membership, Roll
from channel_broker.playback import Playback
from channel_broker.recorder import Recorder, Tape
from channel_broker.scene import Scene
from channel_broker.script import Script, build_medium
from channel_broker.settings import Briefing, BrokerSettings, PolicyOrder

NO_NODES_LEFT = "every node has left or failed"

_LONGEST_GATHERING = 4  # times `gather_seconds`, so that steady churn cannot stop the clock
_DETAIL_BUDGET = 40_000  # characters in one record, which must fit a message


@dataclass(slots=True)
class State:
    """Everything that a restarted broker needs besides the scenario."""

    tape: Tape
    roll: Roll = field(default_factory=Roll)
    slot: int = 0
    generation: int = 0  # 0 until the run starts
    beacon_slot: int = 0
    beacon_due: int | None = None  # after a scripted crash
    beacon_owed: bool = False  # after a leave in real time, until the gathering ends
    ending: Ending | None = None
    rejected: dict[str, int] = field(default_factory=dict)
    failed: bool = False  # whether any policy has, so that the run cannot pass
    grid: Grid | None = None  # None in a run begun by fairband 0.1, which goes on as it began


class Network:
    def __init__(self, settings: BrokerSettings, briefing: Briefing, state: State) -> None:
        self.state = state
        self.run = state.tape.run
        self.medium = build_medium(settings)
        self.script = Script(settings, self.medium)
        self.membership = Membership(
            state.roll, len(self.medium.site_names), settings.seed, settings.node_timeout
        )
        self.recorder = Recorder(state.tape, state.grid)
        self.clock = Clock(settings)
        self.outbox: list[tuple[str, Downlink]] = []
        self.changed = True  # by anything but playing on within the same plans
        self.reports_changed = True
        self.dismisses_strangers = True  # at the end; not if another run may follow
        self.piece = MAX_PIECE  # the longest list that the transport carries
        self._awaits_roll = False
        self._last_call = False
        self._departing: list[Member] = []  # at the boundary, and not yet called
        self._optima: dict[bytes, Optimum] = {}
        self._settings = settings
        self._last_slot = settings.last_slot
        self._briefing = briefing
        self._members = self.membership.members
        self._engine = Engine(self.recorder)
        self._scene = self._set_scene()
        self._find_boundary()
        self.gathering: tuple[float, float] | None = None  # its end, and its latest end
        self._played_at: float | None = None

    @property
    def cut_short(self) -> bool:
        return self._settings.slots != "endless" and self.state.ending != "finished"

    def advance(self, now: float) -> float | None:
        """Do one bounded step. Returns when to call again, or None to wait for a message."""
        state = self.state
        if state.ending or not (state.generation or self._start()):
            return None
        if self._awaits_roll:
            if self.membership.in_doubt:
                return None
            self._awaits_roll = False
            self.clock.hold()
        if self._played_at is not None:
            state.tape.seconds += now - self._played_at
            self._played_at = now
        if state.slot == self._last_slot:
            if not self._last_call:  # or a node could die unseen behind a long plan
                self._last_call = True
                self.await_roll(self._members)
                return now
            self.stop("finished")
            return None
        if self.gathering:
            if now >= self.gathering[0]:
                self._apply_gathered()
            elif not self.clock.ticking:
                return self.gathering[0]
            elif gone := [member for member in self._members if member.gone]:
                # Slots keep passing, and a node that has left must not count as starved in them.
                state.beacon_owed = True
                self._change(self._remove(gone), {}, beacon=False)

        limit = self._boundary - state.slot
        if self._departing and limit == 1:  # or a death could pass for a scripted departure
            self.await_roll(self._departing)
            self._departing = []
            return now
        if self._departing or (self._joining and self._missing_joins()):
            limit -= 1
        if state.ending:
            return None
        if not limit or not (self._members or self._in_a_gap()):
            self.clock.stop()
            return self.gathering[0] if self.gathering else None
        playbacks = [member.playback for member in self._members]
        if not (all(playbacks) or self.clock.ticking):
            return None
        due = self.clock.due(state.slot, now)
        if not due:
            wake = self.clock.wake(state.slot, now)
            return min(wake, self.gathering[0]) if self.gathering else wake

        self._played_at = now
        played = self._play(playbacks, limit if limit < due else due)
        if self.clock.realtime:
            self.recorder.add_lateness(played, min(played, due - 1))
        if state.slot == self._boundary:
            if state.slot == self._last_slot:
                self.changed = True
                return now
            self._cross_boundary()
        for member in self._members:
            if (playback := member.playback) and not playback.left:
                self.answer(member, playback, now)
        return now

    def await_roll(self, members: list[Member]) -> None:
        """Play no slot until each of these has spoken again or timed out."""
        if not self.membership.calls_roll:
            return
        self._awaits_roll, self._played_at = True, None
        for member in members:
            member.called = True
            if member.playback:  # asking for its plan again is quicker than its next heartbeat
                self.outbox.append((member.node, Waiting(self.run, member.session, member.seq - 1)))

    def replay_to(self, slot: int) -> None:
        """Catch up with blocks that were journalled after the checkpoint, recording nothing."""
        while self.state.slot < slot:
            self._play([member.playback for member in self._members], slot - self.state.slot)
            self.state.tape.open = None
        self.recorder.records.clear()

    def stop(self, ending: Ending, reason: str | None = None) -> None:
        state = self.state
        if state.ending:
            return
        # Nodes that leave because the run is being stopped are not lost to it.
        failed = [m for m in self._members if m.leaving and m.leaving.kind != "leave"]
        if lost := self._remove(list(self._members) if ending == "finished" else failed):
            self._change(lost, {}, beacon=False)  # or the results would not say so
        state.ending = ending
        self.changed = True
        seconds, rejected = round(state.tape.seconds, 6), dict(state.rejected)
        self.recorder.emit(
            lambda run, seq: End(run, seq, state.slot, ending, reason, seconds, rejected)
        )
        everyone: list[Member | Candidate] = [*self._members]
        everyone += self.membership.candidates.values() if self.dismisses_strangers else ()
        self.outbox += [(one.node, Goodbye(self.run, one.session, ending)) for one in everyone]

    def gather(self, now: float) -> None:
        """Note an unscripted change, and wait a moment for others."""
        if self.state.generation:
            pause = self._settings.gather_seconds
            latest = self.gathering[1] if self.gathering else now + _LONGEST_GATHERING * pause
            self.gathering = (min(now + pause, latest), latest)

    def answer(self, member: Member, playback: Playback, now: float | None = None) -> None:
        """Send the feedback of a plan that has ended or been cut."""
        state, plan = self.state, playback.plan
        cut = plan.generation != state.generation
        member.next = state.beacon_slot if cut else plan.start + playback.done
        member.playback = None
        member.asked_at = now
        member.reply = playback.feedback(state.generation, member.next, state.slot)
        self.outbox.append((member.node, member.reply))
        self.changed = True

    def welcome(self, member: Member) -> None:
        order, state = self._order(member.site), self.state
        welcome = Welcome(
            self.run,
            member.session,
            state.generation,
            state.beacon_slot,
            list(self.medium.channel_numbers),
            member.seed,
            order.name,
            order.params,
            self.script.demands.get(self.medium.site_names[member.site]),
            self.piece,
        )
        self.outbox.append((member.node, welcome))

    def nodes_lacking(self) -> int:
        """How many more must be started for the clock to move."""
        if self.state.ending:
            return 0
        if not self.state.generation:
            present = len(self._first_pairs()) + self.membership.recently_asking()
            return max(0, len(self.script.first_sites) - present)
        joins = len(self._missing_joins()) if self.state.slot + 1 == self._boundary else 0
        return joins or int(not (self._members or self._in_a_gap()))

    def waiting_for(self) -> str | None:
        """Why the clock stands still, for a person."""
        state = self.state
        if state.ending:
            return None
        if not state.generation:
            wanted = len(self.script.first_sites)
            return f"nodes to join ({wanted - self.nodes_lacking()} of {wanted})"
        if state.slot + 1 == self._boundary and (sites := self._missing_joins()):
            return f"a node for the scripted join of site {self.medium.site_names[sites[0]]!r}"
        if not self._members:
            return "a node to join"
        silent = [m.node for m in self._members if m.in_doubt and m.silent_beats >= SUSPECT_BEATS]
        if silent and self._awaits_roll:
            return f"a sign of life from {', '.join(silent[:4])}"
        late = [m.node for m in self._members if m.idle_beats > 2]
        return f"a plan from {', '.join(late[:4])}" if late and not self.clock.ticking else None

    def _play(self, playbacks: list[Playback | None], limit: int) -> int:
        if self.clock.realtime:
            self.recorder.set_missing([playback is None for playback in playbacks])
        if self.reports_changed:
            self.reports_changed = False
            self.recorder.set_reports([member.report for member in self._members])
        if self._scene:
            limit = self._engine.play(self._scene.air, playbacks, self.state.slot, limit)
        else:
            self.recorder.add_empty(self.state.slot, limit)
        self.state.slot += limit
        return limit

    def admissible(self) -> dict[int, Candidate]:
        slot = self.state.slot
        return self.membership.pair_freely(self.script.reserved(slot), due=self.script.due(slot))

    def _in_a_gap(self) -> bool:
        """Whether slots pass without nodes, up to a scripted join. Lost ones are waited for."""
        state = self.state
        awaited = self.membership.calls_roll and not state.failed and self.script.due(state.slot)
        return bool(self.script.reserved(state.slot)) and not awaited

    def _first_pairs(self) -> dict[int, Candidate]:
        return self.membership.pair_freely(self.script.reserved(0), self.script.first_sites)

    def _start(self) -> bool:
        pairs = self._first_pairs()
        if len(pairs) < len(self.script.first_sites):
            return False
        self._change([], pairs, beacon=True)
        return True

    def _missing_joins(self) -> list[int]:
        """Sites that join at the boundary and have no node yet. The clock stops just short."""
        pairs = self.membership.pair_with(self._joining)
        return [site for site in self._joining if site not in pairs]

    def _apply_gathered(self) -> None:
        self.gathering = None
        pairs = self.admissible()
        changes = self._remove(list(self._members))
        if changes or pairs:
            self._change(changes, pairs, beacon=True)
        elif self.state.beacon_owed:
            self._change([Change("beacon")], {}, beacon=True)
        hopeless = self.state.failed and not (self._members or self.membership.candidates)
        if hopeless and self._settings.slots != "endless":
            self.stop("failed", NO_NODES_LEFT)

    def _remove(self, members: list[Member]) -> list[Change]:
        """Remove those of these members who are leaving."""
        changes = []
        for member in members:
            if member.leaving:
                changes.append(member.leaving)
                self.state.failed |= member.leaving.kind == "failure"
                self.membership.remove(member, member.leaving.kind)
        return changes

    def _cross_boundary(self) -> None:
        state = self.state
        changes = []
        for event, site in self.script.at(state.slot):
            if event.action != "join" and (member := self.membership.holder(site)):
                changes.append(member.leaving or Change(event.action, event.site, member.node))
                self.membership.remove(member, event.action)
                if event.action == "leave":
                    self.outbox.append((member.node, Goodbye(self.run, member.session, "leave")))
                elif state.beacon_due is None:
                    state.beacon_due = state.slot + self._settings.crash_notice_slots
        joins = [s for s in self.script.joins_at(state.slot) if not self.membership.holder(s)]
        pairs = self.membership.pair_with(joins)
        beacon = bool(pairs) or any(change.kind != "crash" for change in changes)
        if state.beacon_due == state.slot and not beacon:
            beacon = True
            changes.append(Change("beacon"))
        if self.medium.next_shift(state.slot - 1) == state.slot:
            shifts = self.medium.shifts_at(state.slot)
            changes += [Change(shift.kind, detail=shift.description) for shift in shifts]
        self._change(changes, pairs, beacon=beacon)

    def _change(self, changes: list[Change], pairs: dict[int, Candidate], *, beacon: bool) -> None:
        state, names = self.state, self.medium.site_names
        if beacon:
            state.generation += 1
            state.beacon_slot, state.beacon_due, state.beacon_owed = state.slot, None, False
            for member in self._members:
                member.next = state.slot
                if member.playback:
                    self.answer(member, member.playback)
        for site, candidate in sorted(pairs.items()):
            policy = candidate.policy or self._order(site).name
            self.welcome(self.membership.admit(candidate, site, policy, state.slot))
            changes.append(Change("join", names[site], candidate.node))
        self.recorder.flush()
        self._scene = self._set_scene()
        self._find_boundary()
        if state.grid and any(change.opens_period for change in changes):
            state.grid.open_period(state.slot)
        self.changed = self.reports_changed = True
        self.recorder.emit(lambda run, seq: self._conditions(run, seq, changes))

    def _conditions(self, run: str, seq: int, changes: list[Change]) -> Conditions:
        state, names = self.state, self.medium.site_names
        for change in changes:
            change.detail = change.detail and change.detail[-_DETAIL_BUDGET // len(changes) :]
        seats = [Seat(m.site, names[m.site], m.node, m.policy) for m in self._members]
        conditions = Conditions(
            run, seq, state.slot, state.generation, changes, seats, [], None, []
        )
        if self._scene:
            self._scene.describe(conditions, self._optima if state.grid else None)
        if conditions.optimum:
            self.clock.hold()  # the search took time, which no node may be charged for
        return conditions

    def _order(self, site: int) -> PolicyOrder:
        return self._briefing.site_policies.get(self.medium.site_names[site], self._briefing.policy)

    def _set_scene(self) -> Scene | None:
        sites = [member.site for member in self._members]
        scene = Scene(self.medium, self.state.slot, sites, self.script.demands) if sites else None
        self.recorder.scene = scene
        return scene

    def _find_boundary(self) -> None:
        slot = self.state.slot
        coming = (self.script.next_slot(slot), self.medium.next_shift(slot), self.state.beacon_due)
        self._boundary = min([self._last_slot, *(one for one in coming if one is not None)])
        self._joining = self.script.joins_at(self._boundary)
        going = {site for event, site in self.script.at(self._boundary) if event.action != "join"}
        self._departing = [member for member in self._members if member.site in going]
