"""Packets that come, wait in a queue, and are tried until they arrive or are dropped.

A packet that finds the queue full is lost, and so is one that has failed too often. After its k-th
failure a packet sits out between 0 and 2^k − 1 slots, as in the CSMA of TSCH. Scheduled links do
not back off, and those with the same channel offset take turns.
"""

import math

from airlink.plan import SILENT
from airlink.records import Cause, Fate
from channel_broker.draws import split_mix
from channel_broker.slots.alarms import first_from, next_alarm
from channel_broker.slots.causes import PACKETS_LOST, count
from channel_broker.slots.recording import count_at_gateway, record_packet
from channel_broker.slots.state import (
    DUPLICATES,
    KEPT_TRIES,
    NEVER,
    NO_BLAME,
    OFFERED,
    RECEIVED,
    State,
    Try,
)


def take_packets(state: State, row: int, slot: int) -> None:
    """Queue the packets that this slot brings."""
    rules, queue = state.rules, state.queues[row]
    if not rules.traffic:
        return
    if queue.next_arrival < 0:
        phase = split_mix(state.draws[row].arrival, slot) * queue.period
        queue.next_arrival = _first_arrival(state, row, slot) if queue.log_of_none else slot + phase
    if queue.next_arrival < slot + 1:
        _offer(state, row, slot, 0)
        if queue.log_of_none:
            queue.next_arrival = _first_arrival(state, row, slot + 1)
        else:
            queue.next_arrival += queue.period
    if queue.next_alarm <= slot:
        for number in range(len(state.alarms)):
            if state.alarmed[row, number] and first_from(state.alarms[number], slot) == slot:
                _offer(state, row, slot, 1 + number)
        queue.next_alarm = next_alarm(state, row, slot + 1)


def _offer(state: State, row: int, slot: int, alarm: int) -> None:
    queue, tally, room = state.queues[row], state.tallies[row], state.rules.room
    state.raised[row, alarm] += 1
    count_at_gateway(state, row, OFFERED)
    overflows_anyway, queue.unhindered = queue.unhindered == room, min(queue.unhindered + 1, room)
    if queue.waiting < room:
        place = row, (queue.oldest + queue.waiting) % room
        state.packets[place], state.of_alarms[place] = slot, alarm
        queue.waiting += 1
    else:
        record_packet(state, row, slot, Fate.QUEUE_FULL.value, 1, 0, alarm)
        blame = (
            Cause.FULL_QUEUE.value
            if overflows_anyway or queue.held_up_by == NO_BLAME
            else queue.held_up_by
        )
        count(state, row, blame, PACKETS_LOST, 1)
        _note(state.lost_tries[row, 0], slot, 0, SILENT, blame)
        tally.lost_tries = 1


def _note(failed: Try, slot: int, attempt: int, channel: int, blame: int) -> None:
    failed.slot, failed.attempt, failed.channel, failed.blame = slot, attempt, channel, blame


def _first_arrival(state: State, row: int, slot: int) -> int:
    """The first slot from this one that brings a packet, by the geometric distribution."""
    drawn = split_mix(state.draws[row].arrival, slot)
    return slot + int(math.log1p(-drawn) / state.queues[row].log_of_none)


def may_send(state: State, row: int, slot: int) -> bool:
    return next_try(state, row, slot) == slot


def next_try(state: State, row: int, slot: int) -> int:
    """The first slot from this one in which the oldest packet may be sent."""
    queue = state.queues[row]
    if not state.rules.traffic:
        return slot
    if not queue.waiting:
        return NEVER
    slot = max(slot, queue.backoff_until)
    # Turns shift by a slot after each cycle, or a link could hop over only some channels.
    while queue.sharers and (slot + slot // queue.cycle) % queue.sharers != queue.turn:
        slot += 1
    return slot


def settle_try(state: State, row: int, slot: int, arrived: bool, blame: int) -> None:
    """A packet is delivered when it first arrives, but stays queued until its sender hears so."""
    rules, queue, tally = state.rules, state.queues[row], state.tallies[row]
    tries, acknowledged = queue.failures + 1, blame == NO_BLAME
    could_have_sent(state, row, 1, blame)
    if not acknowledged:
        channel = state.radios[row].channel
        _note(state.tries[row, queue.failures % KEPT_TRIES], slot, tries, channel, blame)
    if arrived:
        count_at_gateway(state, row, DUPLICATES if queue.arrived else RECEIVED)
    if queue.arrived:
        tally.repeats, tally.duplicates = tally.repeats + 1, tally.duplicates + arrived
    elif arrived or tries == rules.tries:
        fate = Fate.DELIVERED.value if arrived else Fate.OUT_OF_TRIES.value
        latency = slot + 1 - state.packets[row, queue.oldest]
        record_packet(state, row, slot, fate, latency, tries, state.of_alarms[row, queue.oldest])
        queue.arrived = arrived
        if not arrived:
            _lose(state, row, tries, blame)
    if acknowledged or tries == rules.tries:
        queue.oldest, queue.waiting = (queue.oldest + 1) % rules.room, queue.waiting - 1
        queue.failures, queue.backoff_until, queue.arrived = 0, 0, False
    else:
        choices = 1 << min(tries, queue.exponent)
        queue.failures = tries
        queue.backoff_until = slot + 1 + int(split_mix(state.draws[row].backoff, slot) * choices)
        could_have_sent(state, row, queue.backoff_until - slot - 1, blame)


def could_have_sent(state: State, row: int, packets: int, blame: int) -> None:
    """Count chances to send. A full queue is blamed on a hindrance only if they would have done."""
    queue = state.queues[row]
    queue.unhindered = max(queue.unhindered - packets, 0)
    if blame != NO_BLAME:
        queue.held_up_by = blame


def _lose(state: State, row: int, tries: int, blame: int) -> None:
    count(state, row, blame, PACKETS_LOST, 1)
    state.tallies[row].lost_tries = min(tries, KEPT_TRIES)
    for place in range(min(tries, KEPT_TRIES)):
        one = state.tries[row, place]
        _note(state.lost_tries[row, place], one.slot, one.attempt, one.channel, one.blame)
