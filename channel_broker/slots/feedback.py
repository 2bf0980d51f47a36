"""What comes of a transmission, and what a radio perceives of that: a reward and a flag."""

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from channel_broker.slots.draws import uniform
from channel_broker.slots.interference import is_busy
from channel_broker.slots.rewards import chance_of_packet, earn
from channel_broker.slots.state import MEASURED, PACKETS, State


def receive(state: State, row: int, slot: int, slots: int) -> None:
    """Draw a radio's reward, summed over the slots that are held, and its flag in each."""
    radio, rules = state.radios[row], state.rules
    reward, flag, jammed = 0, False, False
    if radio.listens_to != SILENT:
        flag = _as_sensed(state, row, slot, is_busy(state, row, slot, radio.listens_to))
    elif radio.channel != SILENT:
        reward, lost, jammed = _outcome(state, row, slot, slots)
        reward *= radio.heard
        if rules.acknowledged:
            reward = _acknowledged(state, row, slot, reward)
            flag = not reward
        else:
            flag = _as_sensed(state, row, slot, lost)
    radio.reward, radio.flag, radio.jammed = reward, flag, jammed


def _outcome(state: State, row: int, slot: int, slots: int) -> tuple[int, bool, bool]:
    """The reward, whether interference took it, and whether an interferer was to blame."""
    radio = state.radios[row]
    link, power = state.links[row, radio.channel], radio.inside + radio.outside
    if state.rules.sinr:
        lost, sinr = power > link.bearable, link.signal / (1 + power)
        jammed = radio.outside > link.bearable or (lost and not radio.collided)
    else:
        lost, sinr, jammed = radio.collided | radio.hit, link.signal, radio.hit
    if not state.rules.graded:
        # For a single slot, drawing in vain costs less than a branch that is hard to predict.
        reward = 0 if slots > 1 and lost else earn(state, row, link, slot, slots, sinr)
        return reward * (not lost), lost, jammed
    # Interference is also to blame for a lost packet that would have arrived without it.
    faded, luck = radio.gain, uniform(state.draws[row].packet, slot)
    failed = luck >= chance_of_packet(state, faded * sinr)
    if not state.rules.acknowledged:
        lost |= luck < chance_of_packet(state, faded * link.signal)
    if radio.outside:
        jammed |= luck < chance_of_packet(state, faded * (link.signal / (1 + radio.inside)))
    return REWARD_SCALE * (not failed), lost & failed, jammed & failed


def _acknowledged(state: State, row: int, slot: int, reward: int) -> int:
    """A reward of 1 or 0. The exact one is the chance of a 1, so every mean stays as it is."""
    if state.rules.reward in (MEASURED, PACKETS):
        return reward
    return REWARD_SCALE * (uniform(state.draws[row].acknowledgement, slot) * REWARD_SCALE < reward)


def _as_sensed(state: State, row: int, slot: int, flag: bool) -> bool:
    """Add false alarms and missed detections. They change only the flag, and never the reward."""
    wrong = state.rules.miss if flag else state.rules.false_alarm
    return flag != (wrong > 0 and uniform(state.draws[row].sensing, slot) < wrong)
