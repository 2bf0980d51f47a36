"""The steps of a slot.

Only the radios that are *due* take part. The others have said when anything can next happen to
them, so a silent link costs one comparison, and slots in which nobody is due are skipped.
"""

from airlink.native.program import Program
from airlink.plan import SILENT
from channel_broker.slots.access import decide, next_due
from channel_broker.slots.acknowledgements import acknowledge
from channel_broker.slots.contention import contend
from channel_broker.slots.drift import gain_slots
from channel_broker.slots.fading import fade, has_fade
from channel_broker.slots.feedback import receive
from channel_broker.slots.holding import slots_held
from channel_broker.slots.interference import interfere
from channel_broker.slots.motion import follow, hand_over
from channel_broker.slots.plans import advance_plan
from channel_broker.slots.queue import may_send, take_packets
from channel_broker.slots.recording import pass_time, record
from channel_broker.slots.state import NEVER, State


def play(state: State) -> None:
    """Play up to the clock's end, or until a plan ends, a fade is lacking or the block is full."""
    clock = state.clock
    clock.lacks_fade = 0
    if clock.gaining:
        _wake(state, clock.slot)
        gain_slots(state, clock.slot)
    while clock.slot < clock.end and not (clock.ended or state.log.full):
        slot = clock.slot
        _wake(state, slot)
        # Packets arrive, and radios decide.
        for row in state.awake[: clock.awake]:
            if state.rules.moves:
                hand_over(state, row, slot)
            take_packets(state, row, slot)
            decide(state, row, slot, may_send(state, row, slot))
            if not has_fade(state, row, slot):
                return
        if state.rules.moves:
            follow(state, slot)
        if state.rules.contends:
            contend(state, slot)
        slots = slots_held(state, slot)
        if slots == 1:
            _transmit(state, slot, 1)  # for which the compiler makes a copy without inner loops
        else:
            _transmit(state, slot, slots)
        pass_time(state, slots)


def _transmit(state: State, slot: int, slots: int) -> None:
    """Signals meet, receivers receive, acknowledgements return, and everybody takes note."""
    for row in state.awake[: state.clock.awake]:
        interfere(state, row, slot)
        fade(state, row, slot, slots)
        receive(state, row, slot, slots)
        acknowledge(state, row, slot, slots)
        record(state, row, slot, slots)
        advance_plan(state, row, slot, slots)
        silent = state.radios[row].channel == SILENT
        state.due[row] = next_due(state, row, slot + slots) if silent else slot + slots


def _wake(state: State, slot: int) -> None:
    """List the radios that are due, in the order of their rows."""
    count, soonest = 0, NEVER
    for row in range(len(state.due)):
        if state.due[row] <= slot:
            state.awake[count] = row
            count += 1
        else:
            soonest = min(soonest, state.due[row])
    state.clock.awake, state.clock.next_due = count, soonest


PROGRAM = Program(play)
