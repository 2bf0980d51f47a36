"""What comes of a transmission, and what a radio perceives of that: a reward and a flag."""

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from channel_broker.slots.draws import draw_luck, uniform
from channel_broker.slots.interference import is_busy
from channel_broker.slots.rewards import chance_of_packet, earn
from channel_broker.slots.state import MEASURED, PACKETS, Link, Radio, State


def receive(state: State, row: int, slot: int, slots: int) -> None:
    """Draw a radio's outcome in some slots, and sum those up."""
    radio = state.radios[row]
    if radio.channel != SILENT:
        _draw_outcomes(state, row, slot, slots)
        if state.rules.acknowledged:
            _only_acknowledge(state, row, slot, slots)
        elif state.rules.errs:
            for place in range(slots):
                state.flags[place] = as_sensed(state, row, slot + place, state.flags[place])
    elif radio.listens_to != SILENT and not radio.held_back:
        busy = is_busy(state, row, slot, radio.listens_to, state.awake, state.clock.awake)
        _earn_nothing(state, slots, as_sensed(state, row, slot, busy), False)
    else:
        jams = radio.held_back and is_busy(state, row, slot, radio.listens_to, state.on_air, 0)
        _earn_nothing(state, slots, radio.held_back, jams)
    reward = flagged = jammed = 0
    for place in range(slots):
        reward += state.rewards[place]
        flagged += state.flags[place]
        jammed += state.jammed[place]
    radio.reward, radio.flagged, radio.jammed = reward, flagged, jammed


def _draw_outcomes(state: State, row: int, slot: int, slots: int) -> None:
    """The reward, a flag if interference took it, and whether an interferer was to blame."""
    radio = state.radios[row]
    link, power = state.links[row, radio.channel], radio.inside + radio.outside
    if state.rules.sinr:
        lost, sinr = power > link.bearable, link.signal / (1 + power)
        jammed = radio.outside > link.bearable or (lost and not radio.collided)
    else:
        lost, sinr, jammed = radio.collided | radio.hit, link.signal, radio.hit
    graded, heard = state.rules.graded, radio.heard
    # For a single slot, drawing in vain costs less than a branch that is hard to predict.
    if slots > 1 and lost and not graded:
        _earn_nothing(state, slots, lost, jammed)
        return
    earn(state, row, link, slot, slots, sinr)
    _flag(state, slots, lost, jammed)
    if graded:
        for place in range(slots):
            _blame(state, radio, link, place)
    if slots == 1 or not heard:
        for place in range(slots):
            state.rewards[place] *= heard & (graded | (not lost))


def _blame(state: State, radio: Radio, link: Link, place: int) -> None:
    """Interference is also to blame for a lost packet that would have arrived without it."""
    if state.rewards[place]:
        state.flags[place] = state.jammed[place] = False
        return
    if not state.rules.acknowledged:
        state.flags[place] |= state.luck[place] < chance_of_packet(
            state, state.gains[place] * link.signal
        )
    if radio.outside:
        unjammed = state.gains[place] * (link.signal / (1 + radio.inside))
        state.jammed[place] |= state.luck[place] < chance_of_packet(state, unjammed)


def _earn_nothing(state: State, slots: int, flag: bool, jammed: bool) -> None:
    _flag(state, slots, flag, jammed)
    for place in range(slots):
        state.rewards[place] = 0


def _flag(state: State, slots: int, flag: bool, jammed: bool) -> None:
    for place in range(slots):
        state.flags[place], state.jammed[place] = flag, jammed


def _only_acknowledge(state: State, row: int, slot: int, slots: int) -> None:
    """Give rewards of 1 or 0. The exact one is the chance of a 1, so every mean stays as it is."""
    if state.rules.reward not in (MEASURED, PACKETS):
        draw_luck(state, state.draws[row].acknowledgement, slot, slots)
        for place in range(slots):
            state.rewards[place] = REWARD_SCALE * (
                state.luck[place] * REWARD_SCALE < state.rewards[place]
            )
    for place in range(slots):
        state.flags[place] = not state.rewards[place]


def as_sensed(state: State, row: int, slot: int, flag: bool) -> bool:
    """Add false alarms and missed detections. They change only the flag, and never the reward."""
    wrong = state.rules.miss if flag else state.rules.false_alarm
    return flag != (wrong > 0 and uniform(state.draws[row].sensing, slot) < wrong)
