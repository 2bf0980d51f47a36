"""Plays recorded transmissions again, and lists all that came of each. An export does that.

The queues, the receivers and the draws follow from the seed as they did the first time.
"""

from airlink.plan import SILENT
from channel_broker.slots.state import NEVER, State

MOST_SENDS = 2**15  # that are listed before the loop returns


def scripted_channel(state: State, row: int, slot: int) -> int:
    """The channel on which a radio sent in this slot, or SILENT."""
    sends = next_scripted(state, row, slot) == slot
    return state.script[state.cursors[row, 0], 2] if sends else SILENT


def next_scripted(state: State, row: int, slot: int) -> int:
    """The first slot from this one in which it sent."""
    cursors = state.cursors
    while cursors[row, 0] < cursors[row, 1] and state.script[cursors[row, 0], 1] <= slot:
        cursors[row, 0] += 1
    return (
        max(state.script[cursors[row, 0], 0], slot) if cursors[row, 0] < cursors[row, 1] else NEVER
    )


def list_send(state: State, row: int, slot: int, blame: int, arrived: bool) -> None:
    """Enter a transmission, before its queue hears of the outcome."""
    send, radio, queue = state.sends[state.log.sends], state.radios[row], state.queues[row]
    state.log.sends += 1
    send.slot, send.row, send.channel = slot, row, radio.channel
    send.gateway, send.blame, send.arrived = state.receivers[row].gateway, blame, arrived
    send.signal = state.gains[0] * state.links[row, radio.channel].signal
    send.interference, send.reward = radio.inside + radio.outside, radio.reward
    send.attempt, send.queued, send.alarm, send.repeats = radio.aimed, slot, 0, False
    if state.rules.traffic:
        send.attempt = (queue.failures + 1) * (radio.aimed and queue.waiting > 0)
        send.queued, send.repeats = state.packets[row, queue.oldest], queue.arrived
        send.alarm = state.of_alarms[row, queue.oldest]
