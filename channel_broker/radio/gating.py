"""Plays radios that have gates, and so do not send in every slot.

`walk` goes from one slot with a transmission to the next, and skips the idle ones between. While
every radio is sure to keep sending or to keep waiting, the radio stage plays a block instead, and
asks `cut` how far that held.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from channel_broker.channels.air import Air, Flags, Floats
from channel_broker.channels.draws import SiteDraws, Stream
from channel_broker.channels.medium import Medium
from channel_broker.radio import scheduler
from channel_broker.radio.gate import BlockGate, Gate
from channel_broker.radio.log import RadioLog
from channel_broker.radio.playback import Playback
from channel_broker.radio.queue import PacketQueue, TrafficSettings
from channel_broker.radio.radio import Radio
from channel_broker.radio.receiver import HoppingReceiver, ReceiverState

# Looking for a block costs about as much as walking a few slots. So walks get longer while no block
# comes between them.
_SHORTEST_WALK, _LONGEST_WALK = 6, 200

Playbacks = Sequence[Playback | None]


class Steady(NamedTuple):
    """What each radio will keep doing in the coming slots."""

    slots: int
    waiting: list[int]  # the rows that send nothing
    probing: list[int]  # those that send whatever their gates say
    held_open: list[int]  # those that send until a gate closes


class Gating:
    """The gates of all radios."""

    def __init__(
        self,
        medium: Medium,
        traffic: TrafficSettings | None,
        radios: Sequence[Radio],
        log: RadioLog,
    ) -> None:
        self.gates: list[tuple[Gate, ...]] = []  # by row; empty if no radio has one
        self._medium, self._traffic, self._radios, self._log = medium, traffic, radios, log
        self._acknowledged = medium.radio.feedback == "ack"
        self._queues: dict[Radio, PacketQueue] = {}
        self._walk_slots, self._least_walk = 0, _SHORTEST_WALK

    def arrange(self, slot: int) -> None:
        """Give each radio its gates, after any change of the nodes."""
        radios, channel_count = self._radios, len(self._medium.channel_numbers)
        self._queues = {radio: self._queues[radio] for radio in radios if radio in self._queues}
        cells = scheduler.cells([radio.offset for radio in radios], channel_count)
        rows = [self._gates_of(row, radio, cells[row], slot) for row, radio in enumerate(radios)]
        self.gates = rows if any(rows) else []
        self._block_gates = [[one for one in row if isinstance(one, BlockGate)] for row in rows]
        self._plays_blocks = all(isinstance(gate, BlockGate) for row in rows for gate in row)
        if self.gates and not self._acknowledged:
            sites = [radio.site for radio in radios]
            self._draws = SiteDraws(self._medium.seed, Stream.ACKNOWLEDGEMENT, sites)
            self._ahead = self._draws.by_slot()

    def _gates_of(self, row: int, radio: Radio, cell: Gate | None, slot: int) -> tuple[Gate, ...]:
        """The queue comes first, as it is the only gate that stays open once it has opened."""
        medium, traffic, scheduled = self._medium, self._traffic, radio.offset is not None
        gates: list[Gate] = []
        if traffic:
            if not (queue := self._queues.get(radio)):
                period = traffic.period_at(medium.site_names[radio.site], medium.slot_ms)
                queue = self._queues[radio] = PacketQueue(
                    traffic, period, medium.seed, radio.site, backs_off=not scheduled
                )
            radio.queue = radio.queue or queue.empty(slot)
            queue.bind(radio.queue, row, self._log)
            gates += [queue, cell] if cell else [queue]
        if medium.radio.receiver == "hopping" and not scheduled:  # that one follows the schedule
            radio.receiver = radio.receiver or ReceiverState()
            linger, channels = medium.radio.linger(medium.slot_ms), len(medium.channel_numbers)
            gates.append(HoppingReceiver(radio.receiver, linger, channels, medium.seed, radio.site))
        return tuple(gates)

    def steady(self, playbacks: Playbacks, start: int, slots: int) -> Steady | None:
        """What the radios will keep doing, or None if that cannot be told in advance."""
        self._walk_slots = 0
        if not self._plays_blocks:
            return None
        waiting, probing, held_open = list[int](), list[int](), list[int]()
        for row, (playback, gates) in enumerate(zip(playbacks, self._block_gates, strict=True)):
            if playback is None:
                continue
            plan = playback.plan
            if plan.listen or (
                len(plan.channels) > 1 and (plan.step == "slot" or plan.in_a_row == 1)
            ):
                return None
            if (channel := plan.channels[playback.cursor]) == SILENT:
                waiting.append(row)
            elif plan.probe:
                probing.append(row)
            elif all(gate.is_held_open(start, channel) for gate in gates):
                held_open.append(row)
            else:
                slots = min(slots, max(gate.opens(start, channel) for gate in gates) - start)
                waiting.append(row)
        self._walk_slots = max(slots + 1, self._least_walk)
        self._least_walk = min(self._least_walk + self._least_walk // 4, _LONGEST_WALK)
        return Steady(slots, waiting, probing, held_open)

    def unheard(
        self, steady: Steady, start: int, rewards: Floats, tuned: list[int]
    ) -> Flags | None:
        """Which of a block's probes had no receiver, or None if all had one."""
        unheard, delivered = None, self._delivered(start, rewards) if steady.probing else []
        for row in steady.probing:
            for gate in self._block_gates[row]:
                if 1 in (closed := gate.closed_slots(start, tuned[row], delivered[row])):
                    unheard = np.zeros(rewards.shape, np.bool_) if unheard is None else unheard
                    unheard[row] |= np.frombuffer(closed, np.bool_)
        return unheard

    def cut(self, steady: Steady, start: int, rewards: Floats, tuned: list[int]) -> int:
        """How many of a block's slots hold. The gates take note of those."""
        self._least_walk, slots = _SHORTEST_WALK, int(rewards.shape[1])
        delivered = self._delivered(start, rewards)
        for row in steady.held_open:
            for gate in self._block_gates[row]:
                slots = min(slots, gate.stays_open(start, delivered[row]))
        for row in steady.held_open + steady.probing:
            for gate in self._block_gates[row]:
                gate.note_block(start, tuned[row], delivered[row][:slots])
        return slots

    def _delivered(self, start: int, rewards: Floats) -> list[bytes]:
        """For each radio, a byte for each slot in which its reward stands for an arrival."""
        slots = rewards.shape[1]
        luck = 0 if self._acknowledged else self._draws.block(start, slots) * REWARD_SCALE
        whole = (luck < rewards).tobytes()
        return [whole[at : at + slots] for at in range(0, len(whole), slots)]

    def walk(
        self, air: Air, playbacks: Playbacks, start: int, slots: int
    ) -> tuple[int, list[int], bool]:
        """Play up to `slots` slots.

        Returns how many, every radio's channel on air in each of them, and whether a plan halted.
        """
        end, halted = start + min(slots, self._walk_slots or slots), False
        all_gates, log, acknowledged = self.gates, self._log, self._acknowledged
        rows, silence, on_air = range(len(playbacks)), [SILENT] * len(playbacks), list[int]()
        due = [_next_on_air(p, g, start, end) for p, g in zip(playbacks, all_gates, strict=True)]
        played_to, last = [start] * len(due), start
        while (slot := min(due)) < end:
            alone, channels = due.count(slot) == 1, silence.copy()
            active = [due.index(slot)] if alone else [row for row in rows if due[row] == slot]
            for row in active:
                playback = playbacks[row]
                assert playback
                if slot > played_to[row]:
                    playback.skip(slot - played_to[row])
                channels[row] = playback.plan.channels[playback.cursor]
            flags, rewards = air.resolve_slot(slot, channels)
            for row in active:
                playback, gates = playbacks[row], all_gates[row]
                assert playback
                plan, channel, flag, reward = playback.plan, channels[row], flags[row], rewards[row]
                if plan.listen:
                    channels[row] = SILENT
                    log.listened.append((row, 1))
                elif plan.probe and not all(gate.reaches(slot, channel) for gate in gates):
                    flag, reward = flag or acknowledged, 0
                    log.unheard.append((row, slot))
                else:
                    delivered = reward == REWARD_SCALE or (
                        reward > 0 and self._ahead.at(slot)[row] * REWARD_SCALE < reward
                    )
                    for gate in gates:
                        gate.note(slot, channel, delivered)
                playback.advance_slot(channel, reward, flag)
                if flag and playback.has_halted:
                    end, halted = slot + 1, True
                played_to[row] = slot + 1
                due[row] = _next_on_air(playback, gates, slot + 1, end)
            on_air += silence * (slot - last)
            on_air += channels
            last = slot + 1
        for playback, gates, reached in zip(playbacks, all_gates, played_to, strict=True):
            if playback and end > reached:
                playback.skip(end - reached)
            for gate in gates:
                gate.pass_to(end)
        if self._traffic:
            log.waiting = [radio.waiting for radio in self._radios]
        return end - start, on_air + silence * (end - last), halted

    def off_the_record(
        self, row: int, slot: int, channel: int, *, probe: bool
    ) -> tuple[bool, bool]:
        """Whether a radio sends in a slot that its clock gains, and whether it is heard.

        Such a slot is in no record, so it carries no packet and changes no gate.
        """
        gates = self.gates[row] if self.gates else ()
        heard = all(gate.reaches(slot, channel) for gate in gates)
        return probe or (heard and not self._traffic), heard


def _next_on_air(playback: Playback | None, gates: tuple[Gate, ...], slot: int, end: int) -> int:
    """The first slot from this one in which a radio sends or listens, or else `end` or later.

    The playback stands at `slot`.
    """
    if playback is None:
        return end
    plan = playback.plan
    channels, gates = plan.channels, () if plan.probe or plan.listen else gates
    if len(channels) == 1 or plan.step != "slot":
        if (channel := channels[playback.cursor]) == SILENT:
            return end
        for gate in gates:
            slot = gate.opens(slot, channel)
        return slot
    shift = playback.cursor - slot
    while True:
        for gate in gates:
            slot = gate.opens(slot, None)
        if slot >= end:
            return end
        channel = channels[(slot + shift) % len(channels)]
        if channel != SILENT and all(gate.reaches(slot, channel) for gate in gates):
            return slot
        slot += 1
