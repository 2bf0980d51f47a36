"""The channel broker without I/O: messages and the time in, messages and records out.

This file judges each message from a node; `network` acts on the ones that pass. Whatever a node
sends, the worst that can happen to the others is that it joins or leaves.
"""

from collections.abc import Sequence
from functools import cache
from typing import Literal

from pydantic import TypeAdapter

from airlink.codec import UPLINK, UnreadableError
from airlink.limits import MAX_PIECE
from airlink.messages import (
    Downlink,
    Goodbye,
    Heartbeat,
    Join,
    Leave,
    PlanMessage,
    Refusal,
    Rejection,
    Uplink,
    Waiting,
)
from airlink.plan import CheckedPlan
from airlink.records import RESTARTED, Block, Change, ChangeKind, Record, Status, as_sent
from channel_broker.game.amendment import amended
from channel_broker.game.recorder import RecorderState
from channel_broker.game.script import refuse_crowd
from channel_broker.game.settings import Briefing, BrokerSettings
from channel_broker.game.windows import WindowBounds
from channel_broker.radio.radio import Playback
from channel_broker.service.control import SWITCHED_OFF, Control, Settled
from channel_broker.service.earlier_releases import record_noted_slots, upgrade
from channel_broker.service.membership import MAX_CANDIDATES, SUSPECT_BEATS, Candidate, Member
from channel_broker.service.network import Network, State

_OTHER_RUN = "this message belongs to another run"


@cache
def _state_adapter() -> TypeAdapter[State]:
    return TypeAdapter(State)


class BrokerCore:
    """Checks each message from a node, and collects the replies and records that follow."""

    def __init__(
        self,
        settings: BrokerSettings,
        briefing: Briefing,
        state: State,
        actions: Sequence[Settled] = (),
    ) -> None:
        """`actions` holds the operator's actions so far, in order."""
        settings = amended(settings, (one.amendment for one in actions))
        self.network = Network(settings, briefing, state)
        refuse_crowd(self.network.medium)
        self.control = Control(self.network, actions)
        self.state = state
        self.run = state.recorder.run
        self._timeout = settings.node_timeout
        self.policy_failures: dict[str, str] = {}  # by node, since the last new one
        self._resumed = bool(state.generation)
        self._realtime = self.network.clock.realtime
        self._membership = self.network.membership
        self._channel_count = len(self.network.medium.channel_numbers)

    @classmethod
    def begin(cls, settings: BrokerSettings, briefing: Briefing, run: str) -> "BrokerCore":
        """Start a new run with this id."""
        core = cls(
            settings, briefing, State(RecorderState(run), windows=WindowBounds(briefing.watch))
        )
        core.network.game.open()
        return core

    @classmethod
    def resume(
        cls,
        settings: BrokerSettings,
        briefing: Briefing,
        checkpoint: bytes,
        last: Record,
        actions: Sequence[Settled] = (),
    ) -> "BrokerCore":
        """Carry on from a checkpoint and the last record journalled, which may be newer."""
        state = _state_adapter().validate_json(checkpoint)
        upgrade(state, state.roll.members, settings)
        core = cls(settings, briefing, state, actions)
        game, tape = core.network.game, state.recorder
        journalled_to = -1
        if last.seq >= tape.next_seq:
            assert isinstance(last, Block), "any other record comes with a checkpoint"
            tape.open, tape.next_seq, tape.seconds = None, last.seq + 1, last.seconds
            journalled_to = last.end
        game.recorder.flush()  # the loop's tables, of which that block is made, were not stored
        if game.scene:
            record_noted_slots(checkpoint, game.scene, game.recorder)
            game.set_scene()
        if journalled_to >= state.slot:
            core.network.replay_to(journalled_to)
            tape.next_seq = last.seq + 1
        for member in state.roll.members:
            member.asked_at = None  # that time was read from another process's clock
        if state.beacon_owed or any(member.leaving for member in state.roll.members):
            core.network.gather(0.0)
        core.reconnected()
        return core

    def checkpoint(self) -> bytes | None:
        """The state to store with the records taken next, unless the last one stored will do."""
        if not self.network.changed:
            return None
        self.network.changed = False
        self.network.game.store()
        return _state_adapter().dump_json(self.state, by_alias=True)

    @property
    def has_news(self) -> bool:
        return bool(self.network.recorder.records or self.network.outbox or self.control.unstored)

    def take(self) -> tuple[list[Record], list[tuple[str, Downlink]]]:
        """Return and clear the new records and the messages for nodes. Store before sending any."""
        network = self.network
        taken = [*map(as_sent, network.recorder.records)], network.outbox
        network.recorder.records, network.outbox = [], []
        return taken

    @property
    def nodes_present(self) -> int:
        return sum(not member.leaving for member in self._membership.members)

    def status(self, instance: str, uptime: float, beat: int, records: int) -> Status:
        state, network = self.state, self.network
        present = state.slot, self.nodes_present, network.waiting_for(), state.rejected
        return Status(
            self.run, instance, uptime, beat, records, *present, steering=self.control.steering()
        )

    def receive_bytes(self, node: str, payload: bytes, now: float) -> None:
        try:
            message = UPLINK.decode(payload)
        except UnreadableError as error:
            self.count(error.code)
            self._send(node, Refusal(self.run, None, error.code, str(error)))
        else:
            self.receive(node, message, now)

    def receive(self, node: str, message: Uplink, now: float) -> None:
        member = self._membership.by_node.get(node)
        if member and member.session != message.session:
            member = None
        if isinstance(message, Leave):
            self._on_leave(node, member, message, now)
        elif self.state.ending:
            if member or self.network.says_goodbye_to_non_members:
                self._send(node, Goodbye(self.run, message.session, self.state.ending))
        elif member is None:
            self._on_non_member(node, message, now)
        elif member.leaving and member.gone:
            self.count("stale")
        elif isinstance(message, PlanMessage):
            self._on_plan(member, message, now)
        elif isinstance(message, Join):
            self._on_repeated_join(member)
        elif message.run == self.run:
            self._remind(member, message.seq)
        else:
            self._refuse(member, "out-of-turn", _OTHER_RUN)

    def beat(self, now: float) -> None:
        """Count one beat of silence for every node, and drop those that have timed out.

        Call it for each of the broker's own beats that comes back from the MQTT server. An outage,
        or a freeze of this process, then drops nobody.
        """
        for member in self._membership.count_beat():
            self._mark_leaving(member, "timeout", f"silent for {self._timeout:g} s", now)

    def reconnected(self) -> None:
        self._membership.reset_silence()

    def count(self, rejection: Rejection) -> None:
        self.state.rejected[rejection] = self.state.rejected.get(rejection, 0) + 1

    def _on_plan(self, member: Member, plan: PlanMessage, now: float) -> None:
        """Check a plan, and put it on air or refuse it.

        A refused plan is no sign of life, or repeating one could hold up the clock for ever.
        """
        network, state = self.network, self.state
        if plan.run != self.run:
            self._refuse(member, "out-of-turn", _OTHER_RUN)
            return
        if plan.seq <= member.seq:
            if not member.called:
                self.count("repeated" if plan.seq == member.seq else "stale")
            self._remind(member, plan.seq)
            return
        heard = member.reply.generation if member.reply else 0
        early = plan.seq > member.seq + 1 or member.playback
        if early or not heard <= plan.generation <= state.generation:
            reason = f"plan {member.seq + 1} comes next, once plan {member.seq} has its feedback"
            self._refuse(member, "out-of-turn", f"{reason}, in generation {state.generation}")
            return
        channels = plan.channels
        if (channels[0] if len(channels) == 1 else max(channels)) >= self._channel_count:
            self._refuse(member, "malformed", f"channels run from 0 to {self._channel_count - 1}")
            return
        if plan.feedback == "slots" and plan.slots > MAX_PIECE:
            self._refuse(member, "oversize", f"slot-by-slot feedback is for {MAX_PIECE} slots")
            return
        if plan.streak >= plan.in_a_row:
            self._refuse(member, "malformed", "streak must be less than in_a_row")
            return
        if plan.listen and plan.probe:
            self._refuse(member, "malformed", "a plan cannot both listen and probe")
            return
        current, slot = plan.generation == state.generation, network.slot_of(member)
        if current and not member.next <= plan.start <= slot:
            self._refuse(member, "out-of-turn", f"the next plan starts at slot {member.next}")
            return

        member.heard()
        member.seq, member.reply, member.idle_beats = plan.seq, None, 0
        checked = CheckedPlan(
            channels,
            plan.slots,
            plan.step,
            plan.stop_on_collision,
            plan.feedback,
            plan.in_a_row,
            plan.listen,
            plan.probe,
        )
        playback = Playback(checked, plan.slots, streak=plan.streak)
        if current and plan.start < slot:
            playback.miss(slot - plan.start)
        network.game.give(member, playback)
        network.changed = True
        if self._realtime and member.asked_at is not None:
            row = self._membership.members.index(member)
            network.recorder.add_latency(row, now - member.asked_at)
        if not current:  # it crossed the beacon on its way here
            network.answer(member, member.next, now)
            return
        network.game.take_report(member, plan.report)
        if not playback.left:
            network.answer(member, plan.start + plan.slots, now)

    def _remind(self, member: Member, seq: int) -> None:
        """Answer a heartbeat or a repeated plan, with the feedback again or with `Waiting`."""
        if seq <= member.seq:  # a later one was lost, and comes again, or was refused
            member.heard()
        if member.reply and member.reply.seq == seq:
            self._send(member.node, member.reply)
        else:
            self._send(member.node, Waiting(self.run, member.session, member.seq))

    def _on_repeated_join(self, member: Member) -> None:
        if member.seq:
            self.count("repeated")
        else:
            member.heard()
            self.network.welcome(member)

    def _on_non_member(
        self, node: str, message: Join | PlanMessage | Heartbeat, now: float
    ) -> None:
        """Handle a message from a session that is not a member's."""
        gone = self._membership.departure(node, message.session)
        if gone in ("leave", "crash"):
            self._send(node, Goodbye(self.run, message.session, gone))
        elif isinstance(message, Join) and not gone:
            self._on_join(node, message, now)
        elif gone == "held":
            self._send(node, Refusal(self.run, message.session, "stale", SWITCHED_OFF))
        else:
            self.count("stale")
            reason = "this node is not part of the run"
            if gone == "timeout":
                reason = f"this node was dropped after {self._timeout:g} s of silence"
            self._send(node, Refusal(self.run, message.session, "stale", reason))

    def _on_join(self, node: str, join: Join, now: float) -> None:
        membership, names = self._membership, self.network.medium.site_names
        if join.site is not None and join.site not in names:
            reason = f"the scenario has no site {join.site!r}"
            self._send(node, Refusal(self.run, join.session, "unknown-site", reason))
            return
        same_name, candidate = membership.by_node.get(node), membership.candidates.get(node)
        site = None if join.site is None else names.index(join.site)
        asking = Candidate(node, join.session, site, join.label, join.source)
        if self._resumed and membership.runs_other_code(asking):
            reason = (
                f"{join.label} differs from the file that this run has under that name. Edited "
                "code is another run; to play both in one, rename the file"
            )
            self._note_policy_failure(node, reason)
            self._send(node, Refusal(self.run, join.session, "other-source", reason))
            return
        if (
            candidate
            and candidate.session != join.session
            and candidate.silent_beats >= SUSPECT_BEATS
        ):
            candidate = None
        if same_name and not same_name.leaving and same_name.silent_beats >= SUSPECT_BEATS:
            self.network.game.end_plan(same_name)  # the node has restarted, so its old plan is void
            self._mark_leaving(same_name, "leave", RESTARTED, now)
        if (same_name and not same_name.gone) or (candidate and candidate.session != join.session):
            reason = f"another node is called {node!r}; the name is free once that one has gone"
        elif not candidate and len(membership.candidates) >= MAX_CANDIDATES:
            reason = "too many nodes are waiting to join"
        else:
            membership.candidates[node] = asking
            if not candidate:
                self.policy_failures.clear()
            reason = asking.reason = self._consider(asking, now, new=not candidate)
        self._send(node, Waiting(self.run, join.session, 0, reason))

    def _consider(self, candidate: Candidate, now: float, *, new: bool) -> str:
        """Line a candidate up for admission if it can be admitted, and say where it stands."""
        if not self.state.generation:
            return "the run has not started"
        if (site := self._membership.held_site(candidate.node)) is not None:
            self._membership.holds[site].silent_beats = 0
            return SWITCHED_OFF
        reserved = self.network.script.reserved(self.state.slot)
        admissible = candidate in self.network.admissible().values()
        if admissible and (new or not self.network.gathering):
            self.network.gather(now)
        if new:
            self._membership.call_roll(but=candidate)
        if admissible:
            return "a site is being assigned"
        if self._membership.in_doubt:
            return "finding out whether a site's node is still there"
        if reserved and (candidate.site is None or candidate.site in reserved):
            return "held for a join that the scenario has scripted"
        if candidate.site is None:
            return "there is no free site: every site of the scenario is taken"
        if candidate.site in self._membership.holds:
            return "that site is kept for a node that an operator has switched off"
        return "that site is taken by another node"

    def _on_leave(self, node: str, member: Member | None, leave: Leave, now: float) -> None:
        membership = self._membership
        if member is None:
            candidate = membership.candidates.get(node)
            if candidate and candidate.session == leave.session:
                del membership.candidates[node]
                membership.remember(node, leave.session, "leave")
                if (site := membership.held_site(node)) is not None:
                    del membership.holds[site]
                    self.network.changed = True
            elif leave.error and not membership.departure(node, leave.session):
                self._note_policy_failure(node, leave.error)
        elif not member.gone:
            self.network.game.end_plan(member)
            if leave.error:
                self._note_policy_failure(node, leave.error)
            self._mark_leaving(member, "failure" if leave.error else "leave", leave.error, now)
        if not self.state.ending:  # after the end, a leave is itself the answer to a goodbye
            self._send(node, Goodbye(self.run, leave.session, "leave"))

    def _note_policy_failure(self, node: str, error: str) -> None:
        if len(self.policy_failures) < MAX_CANDIDATES:
            self.policy_failures[node] = error

    def give_up_on_the_silent(self, now: float) -> None:
        """Time out every member that has not answered the roll call."""
        for member in self._membership.members:
            if member.in_doubt:
                self._mark_leaving(member, "timeout", "silent when the channel broker stopped", now)

    def _mark_leaving(
        self, member: Member, kind: ChangeKind, detail: str | None, now: float
    ) -> None:
        site = self.network.medium.site_names[member.site]
        member.leaving = Change(kind, site, member.node, detail, unscripted=True)
        self.network.changed = True
        self.network.gather(now)

    def _refuse(
        self, member: Member, code: Literal["malformed", "oversize", "out-of-turn"], reason: str
    ) -> None:
        self.count(code)
        self._send(member.node, Refusal(self.run, member.session, code, reason))

    def _send(self, node: str, message: Downlink) -> None:
        self.network.outbox.append((node, message))
