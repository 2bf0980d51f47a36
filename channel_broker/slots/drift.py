"""The slot that a fast clock gains. `radio/drift.py` says when a clock slips.

That slot meets the other radios as they were in the slot before. It is in no record, so it carries
no packet and moves no receiver.
"""

from airlink.limits import MAX_SLOT
from channel_broker.slots.access import decide, tune
from channel_broker.slots.fading import fade, has_fade
from channel_broker.slots.feedback import receive
from channel_broker.slots.interference import interfere
from channel_broker.slots.motion import follow, hand_over
from channel_broker.slots.plans import advance_plan
from channel_broker.slots.state import GAINS, State


def gain_slots(state: State, slot: int) -> None:
    """Play the extra slot of each radio that gains one before this slot."""
    # Its draws lie beyond any real slot's, or a reward that came twice would reveal the slip.
    drawn = MAX_SLOT + slot
    for row in state.awake[: state.clock.awake]:
        radio = state.radios[row]
        if radio.slip == GAINS:
            before = radio.channel
            hand_over(state, row, slot)
            decide(state, row, slot, not state.rules.traffic)
            if state.rules.moves:
                follow(state, slot)
            if has_fade(state, row, drawn):
                fade(state, row, drawn, 1)
                interfere(state, row, drawn)
                receive(state, row, drawn, 1)
                advance_plan(state, row, slot - 1, 1)
            tune(state, row, before)
            if state.clock.lacks_fade:
                return
    state.clock.gaining = False
