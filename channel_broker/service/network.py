"""Drives the game for nodes that talk in messages, come and go unasked, and keep a clock.

    waiting ──enough nodes──▶ playing ──last slot, or stop()──▶ ended
                              ▲     │ a node joins or leaves unscripted
                              └── gathering (a virtual clock stands still)

An operator may pause it, and switch nodes off and on; `control` judges those actions.

The slots that messages name are the node's own, which need not be the network's.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from airlink.limits import MAX_PIECE, REWARD_SCALE
from airlink.messages import Downlink, Ending, FeedbackMessage, Goodbye, Waiting, Welcome
from airlink.records import ChangeKind
from airlink.wording import listed
from channel_broker.game.amendment import Amendment
from channel_broker.game.game import NO_NODES_LEFT, Game
from channel_broker.game.settings import Briefing, BrokerSettings
from channel_broker.game.state import Progress
from channel_broker.radio.radio import Playback
from channel_broker.service.clock import Clock
from channel_broker.service.membership import (
    SUSPECT_BEATS,
    Candidate,
    Member,
    Membership,
    Roll,
)

_LONGEST_GATHERING_PAUSES = 4  # times `gather_seconds`, so that steady churn cannot stop the clock


@dataclass(slots=True)
class State(Progress):
    """Everything that a restarted broker needs besides the scenario."""

    roll: Roll = field(default_factory=Roll)
    beacon_owed: bool = False  # after a leave in real time, until the gathering ends
    rejected: dict[str, int] = field(default_factory=dict)
    pause_at: int | None = None  # no slot from this one on is played
    switched_at: int | None = None  # the latest slot in which an operator switched a node
    pace: float | Literal["max"] | None = None  # an operator's, in place of the scenario's


class Network:
    """Plays the game step by step, and turns its events into messages in `outbox`."""

    _departing: list[Member]  # leaving at the boundary, and not yet roll-called

    def __init__(self, settings: BrokerSettings, briefing: Briefing, state: State) -> None:
        self.state = state
        self.run = state.recorder.run
        self.game = game = Game(settings, briefing, state, state.roll.members, state.roll.holders)
        self.medium, self.script, self.recorder = game.medium, game.script, game.recorder
        self.membership = Membership(state.roll, len(self.medium.site_names), settings.node_timeout)
        self.outbox: list[tuple[str, Downlink]] = []
        self.changed = True  # whether a checkpoint is due; playing on within a plan needs none
        self.says_goodbye_to_non_members = True  # at the end, unless another run may follow
        self.piece = MAX_PIECE  # the longest list that the transport carries
        self.gathering: tuple[float, float] | None = None  # when it ends, and its deadline
        self._awaits_roll = False
        self._last_call = False
        self._settings = settings
        self.clock = Clock(settings.slot_ms, self.pace)
        self._last_slot = settings.last_slot
        self._members = game.players
        self._played_at: float | None = None
        self._note_next_boundary()

    @property
    def cut_short(self) -> bool:
        """Whether the run has a last slot, and has not finished."""
        return self._settings.slots != "endless" and self.state.ending != "finished"

    @property
    def lacks_plans(self) -> bool:
        """Whether nothing but time, or further plans, can let `advance` do anything."""
        waits = self._awaits_roll or self.membership.holds or self.game.by_hand_due
        return not (waits or all(member.playback for member in self._members))

    @property
    def paused(self) -> bool:
        return self.state.pause_at == self.state.slot

    @property
    def stepping(self) -> bool:
        return self.state.pause_at is not None and not self.paused

    @property
    def pace(self) -> float | None:
        pace = self.state.pace or self._settings.pace
        return None if pace == "max" or self._settings.slot_ms else pace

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
            state.recorder.seconds += now - self._played_at
            self._played_at = now
        if state.slot == self._last_slot:
            if not self._last_call:  # a node may have died unseen behind a long plan
                self._last_call = True
                self.await_roll(self._members)
                return now
            self.stop("finished")
            return None
        if self.game.by_hand_due:
            if self._lacking_joins():
                self.clock.stop()
                return None
            self._cross_boundary(by_hand=True)
        if self.membership.holds and self._awaits_reboot():
            return None
        if self.gathering:
            if now >= self.gathering[0]:
                self._apply_gathered()
            elif not self.clock.ticking:
                return self.gathering[0]
            elif gone := [member for member in self._members if member.gone]:
                # Slots keep passing, and a node that has left must not count as starved in them.
                state.beacon_owed = self._settings.radio.beacon
                self._change(gone, {}, beacon=False)

        if self.paused:
            self.recorder.flush()
            self.clock.hold()
            self._played_at = None
            return self.gathering[0] if self.gathering else None
        limit = self.game.boundary - state.slot
        if self._departing and limit == 1:  # a death must not pass for a scripted departure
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
        missing = [member.playback is None for member in self._members]
        if any(missing) and not self.clock.ticking:
            return None
        if state.pause_at is not None:
            limit = min(limit, state.pause_at - state.slot)
        unpaced = state.pause_at is not None and not self.clock.realtime  # a step
        due = limit if unpaced else self.clock.due(state.slot, now)
        if not due:
            wake = self.clock.wake(state.slot, now)
            return min(wake, self.gathering[0]) if self.gathering else wake

        self._played_at = now
        if self.clock.realtime:
            self.recorder.set_missing(missing)
        played = self.game.play(min(limit, due))
        if self.clock.realtime and played:
            self.recorder.add_lateness(min(played, due - 1))
        if state.slot == self.game.boundary:
            if state.slot == self._last_slot:
                self.changed = True
                return now
            self._cross_boundary()
        for member in self._members:
            if (playback := member.playback) and not playback.left:
                self.answer(member, self.slot_of(member), now)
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
        if self.clock.realtime:
            self.recorder.set_missing([member.playback is None for member in self._members])
        while self.state.slot < slot:
            self.game.play(slot - self.state.slot)
            self.recorder.records.clear()
        self.recorder.flush()
        self.recorder.records.clear()

    def stop(self, ending: Ending, reason: str | None = None) -> None:
        """End the run, and say goodbye to the nodes."""
        state = self.state
        if state.ending:
            return
        # Nodes that leave because the run is being stopped are not lost to it.
        lost = [
            m
            for m in self._members
            if m.leaving and (ending == "finished" or m.leaving.kind != "leave")
        ]
        if lost:
            self._change(lost, {}, beacon=False)  # so that the results show the loss
        self.changed = True
        self.game.end(ending, reason, dict(state.rejected))
        everyone: list[Member | Candidate] = [*self._members]
        everyone += self.membership.candidates.values() if self.says_goodbye_to_non_members else ()
        self.outbox += [(one.node, Goodbye(self.run, one.session, ending)) for one in everyone]

    def gather(self, now: float) -> None:
        """Note an unscripted join or leave, and wait a moment so that others share its beacon."""
        if self.state.generation:
            pause = self._settings.gather_seconds
            latest = (
                self.gathering[1] if self.gathering else now + _LONGEST_GATHERING_PAUSES * pause
            )
            self.gathering = (min(now + pause, latest), latest)

    def amend(self, amendment: Amendment, text: str) -> None:
        """Change the air from this slot on, or raise InputError."""
        self.game.amend(amendment, text)
        self._notify_members(self.state.generation, [])

    def switch_on(self, site: int) -> bool:
        """Seat the node for which this site is held. False if it is not asking to join."""
        candidate = self.membership.candidates.get(self.membership.holds[site].node)
        if not candidate or candidate.silent_beats >= SUSPECT_BEATS:
            return False
        del self.membership.holds[site]
        self.switch([], self._admit({site: candidate}))
        return True

    def switch(self, departures: list[tuple[Member, ChangeKind]], joiners: list[Member]) -> None:
        """Remove and seat members at an operator's word."""
        generation, self.state.switched_at = self.state.generation, self.state.slot
        self.game.switch(departures, joiners)
        self._notify_members(generation, joiners)

    def slot_of(self, member: Member) -> int:
        """The current slot, by this node's own count."""
        return self.state.slot - member.behind

    def answer(self, member: Member, next_start: int, now: float | None = None) -> None:
        """Send the feedback of a plan that has ended or been cut."""
        state, about = self.state, (self.run, member.session, member.seq)
        playback = self.game.end_plan(member)
        assert playback
        member.next, member.asked_at = next_start, now
        slots = next_start, self.slot_of(member)
        member.reply = feedback_message(playback, about, state.generation, *slots)
        self.outbox.append((member.node, member.reply))
        self.changed = True

    def welcome(self, member: Member) -> None:
        order, state = self.game.briefing.policy_at(self.medium.site_names[member.site]), self.state
        welcome = Welcome(
            self.run,
            member.session,
            state.generation,
            member.next,
            list(self.medium.channel_numbers),
            member.seed,
            order.name,
            order.params,
            self.game.demand_at(member.site),
            self.piece,
            member.hops,
            self.game.gateway_channels(member.site),
        )
        self.outbox.append((member.node, welcome))

    def nodes_lacking(self) -> int:
        """How many more nodes must be started for the clock to move."""
        if self.state.ending:
            return 0
        if not self.state.generation:
            present = len(self._first_pairs()) + self.membership.recently_asking()
            return max(0, len(self.script.starters) - present)
        anyone = self._members or self.membership.holds or self._in_a_gap()
        return len(self._lacking_joins()) or int(not anyone)

    def waiting_for(self) -> str | None:
        """Why the clock stands still, for a person."""
        state = self.state
        if state.ending:
            return None
        if not state.generation:
            wanted = len(self.script.starters)
            return f"nodes to join ({wanted - self.nodes_lacking()} of {wanted})"
        if self.paused:
            return "an operator to resume the run"
        holds = self.membership.holds
        if rebooting := [self.medium.site_names[s] for s, hold in holds.items() if hold.rebooting]:
            return f"the node at site {rebooting[0]} to reboot"
        if sites := self._lacking_joins():
            return f"a node for the scripted join of site {self.medium.site_names[sites[0]]!r}"
        if not self._members:
            return "a node to be switched on" if holds else "a node to join"
        silent = [
            self._named(m) for m in self._members if m.in_doubt and m.silent_beats >= SUSPECT_BEATS
        ]
        if silent and self._awaits_roll:
            return f"a sign of life from {listed(silent, 4)}"
        late = [self._named(m) for m in self._members if m.idle_beats > 2]
        return f"a plan from {listed(late, 4)}" if late and not self.clock.ticking else None

    def admissible(self) -> dict[int, Candidate]:
        """The candidates that could be admitted now, by site."""
        slot = self.state.slot
        return self.membership.pair_freely(self.script.reserved(slot), due=self.script.due(slot))

    def _named(self, member: Member) -> str:
        return f"site {self.medium.site_names[member.site]} ({member.node})"

    def _in_a_gap(self) -> bool:
        """Whether slots pass without nodes, up to a scripted join. Lost ones are waited for."""
        state = self.state
        awaited = self.membership.calls_roll and not state.failed and self.script.due(state.slot)
        return bool(self.script.reserved(state.slot)) and not awaited

    def _first_pairs(self) -> dict[int, Candidate]:
        return self.membership.pair_freely(self.script.reserved(-1), self.script.starters)

    def _start(self) -> bool:
        """Admit the first nodes if all of them are there, and return whether they were."""
        pairs = self._first_pairs()
        if len(pairs) < len(self.script.starters):
            return False
        later = set(self.script.starters) - set(self.script.first_sites)
        self._change([], {s: one for s, one in pairs.items() if s not in later}, beacon=True)
        return True

    def _missing_joins(self) -> list[int]:
        """Sites that join at the boundary and have no node yet. The clock stops just short."""
        pairs = self.membership.pair_with(self._joining)
        return [site for site in self._joining if site not in pairs]

    def _lacking_joins(self) -> list[int]:
        """The sites for whose scripted join the clock stands still."""
        if self.game.by_hand_due:
            vacancies = self.game.vacancies(by_hand=True)
            return [site for site in vacancies if site not in self.membership.pair_with(vacancies)]
        return self._missing_joins() if self.state.slot + 1 == self.game.boundary else []

    def _awaits_reboot(self) -> bool:
        """Seat the nodes that have rebooted. The virtual clock waits for the others."""
        rebooting = [site for site, hold in self.membership.holds.items() if hold.rebooting]
        absent = [site for site in rebooting if not self.switch_on(site)]
        return bool(absent) and not self.clock.realtime

    def _apply_gathered(self) -> None:
        self.gathering = None
        pairs, leavers = self.admissible(), [m for m in self._members if m.leaving]
        if leavers or pairs or self.state.beacon_owed:
            self._change(leavers, pairs, beacon=True)
        cannot_go_on = self.state.failed and not (self._members or self.membership.candidates)
        if cannot_go_on and self._settings.slots != "endless":
            self.stop("failed", NO_NODES_LEFT)

    def _change(self, leavers: list[Member], pairs: dict[int, Candidate], *, beacon: bool) -> None:
        for member in leavers:
            assert member.leaving
            self.membership.release(member, member.leaving.kind)
        generation, joiners = self.state.generation, self._admit(pairs)
        steered = self.paused or self.state.switched_at == self.state.slot
        self.game.change(leavers, joiners, beacon=beacon, steered=steered)
        self._notify_members(generation, joiners)

    def _cross_boundary(self, *, by_hand: bool = False) -> None:
        """Apply the scripted leaves and joins of this slot."""
        for member, kind in self.game.departures(self.state.slot, by_hand=by_hand):
            self.membership.release(member, kind)
            if kind == "leave":
                self.outbox.append((member.node, Goodbye(self.run, member.session, "leave")))
        generation = self.state.generation
        joiners = self._admit(self.membership.pair_with(self.game.vacancies(by_hand=by_hand)))
        self.game.cross_boundary(joiners, by_hand=by_hand)
        self._notify_members(generation, joiners)

    def _admit(self, pairs: dict[int, Candidate]) -> list[Member]:
        joiners = []
        for site, candidate in sorted(pairs.items()):
            make = partial(Member, session=candidate.session)
            joiners.append(self.game.admit(site, make, candidate.node, candidate.policy))
            self.membership.enrol(candidate, joiners[-1])
        return joiners

    def _notify_members(self, generation_before: int, joiners: list[Member]) -> None:
        """After a change, cut every plan if the beacon was raised, and welcome the new nodes."""
        state = self.state
        state.beacon_owed &= state.beacon_at != state.slot
        if state.generation != generation_before:
            for member in self._members:
                member.next = self.slot_of(member)
                if member.playback:
                    self.answer(member, member.next)
        for member in joiners:
            member.next = self.slot_of(member)
            self.welcome(member)
        if self.game.took_long_to_describe:
            self.clock.hold()  # no node may be charged for that time
        self.changed = True
        self._note_next_boundary()

    def _note_next_boundary(self) -> None:
        game, slot = self.game, self.game.boundary
        self._joining = self.script.joins_at(slot)
        departures = [*game.departures(slot), *game.departures(slot, by_hand=True)]
        self._departing = [member for member, _ in departures]


def feedback_message(
    playback: Playback, about: tuple[str, str, int], generation: int, next_start: int, now: int
) -> FeedbackMessage:
    """Build the feedback of a plan. `about` is the plan's run, session and number."""
    message = FeedbackMessage(
        *about,
        generation,
        next_start,
        now,
        playback.done,
        playback.missed,
        playback.reward / REWARD_SCALE,
        playback.collisions,
        playback.channel,
        playback.collided,
        strikes=playback.strikes,
        streak=playback.streak,
        sent=None if playback.sent == playback.done - playback.missed else playback.sent,
        waiting=playback.waiting,
    )
    if log := playback.log:
        message.slot_channels = list(log.channels)
        message.slot_rewards = list(log.rewards)
        message.slot_collided = list(map(bool, log.collided))
    return message
