"""What comes of a transmission, and what a radio perceives of that: a reward and a flag."""

from airlink.limits import REWARD_SCALE
from airlink.plan import SILENT
from channel_broker.slots.draws import uniform
from channel_broker.slots.interference import is_busy
from channel_broker.slots.rewards import earn
from channel_broker.slots.state import Link, State


def receive(state: State, row: int, first: int, slots: int) -> None:
    """Draw a radio's results in each of these slots, and sum them up."""
    radio, rules = state.radios[row], state.rules
    rewards, flags, jams, flag = 0, 0, 0, False
    if radio.listens_to != SILENT:
        flag = _as_sensed(state, row, first, is_busy(state, row, first, radio.listens_to))
        flags = int(flag)
    elif radio.channel != SILENT:
        link = state.links[row, radio.channel]
        for slot in range(first, first + slots):
            reward, lost, jammed = _outcome(state, row, link, slot)
            reward *= radio.heard
            if rules.acknowledged:
                reward = _acknowledged(state, row, slot, reward)
                flag = not reward
            else:
                flag = _as_sensed(state, row, slot, lost)
            rewards, flags, jams = rewards + reward, flags + flag, jams + jammed
    radio.reward, radio.flags, radio.jams, radio.flag = rewards, flags, jams, flag


def _outcome(state: State, row: int, link: Link, slot: int) -> tuple[int, bool, bool]:
    """The reward, whether it was lost to interference, and whether an interferer was to blame."""
    radio = state.radios[row]
    if state.rules.sinr:
        return _outcome_by_sinr(state, row, link, slot)
    lost = radio.collided or radio.hit
    return 0 if lost else earn(state, row, link, slot, link.signal), lost, radio.hit


def _outcome_by_sinr(state: State, row: int, link: Link, slot: int) -> tuple[int, bool, bool]:
    """With packet errors, interference is to blame if the packet would have come without it."""
    radio = state.radios[row]
    power = radio.inside + radio.outside
    lost = power > link.bearable
    jammed = radio.outside > link.bearable or (lost and not radio.collided)
    if lost and state.rules.captures:
        return 0, lost, jammed
    reward = earn(state, row, link, slot, link.signal / (1 + power))
    if reward or state.rules.captures:
        return reward, False, False
    lost = lost or earn(state, row, link, slot, link.signal) > 0
    if radio.outside and not jammed:
        jammed = earn(state, row, link, slot, link.signal / (1 + radio.inside)) > 0
    return 0, lost, jammed


def _acknowledged(state: State, row: int, slot: int, reward: int) -> int:
    """A reward of 1 or 0. The exact one is the chance of a 1, so every mean stays as it is."""
    if not 0 < reward < REWARD_SCALE:
        return reward
    return REWARD_SCALE * (uniform(state.draws[row].acknowledgement, slot) * REWARD_SCALE < reward)


def _as_sensed(state: State, row: int, slot: int, flag: bool) -> bool:
    """Add false alarms and missed detections. They change only the flag, and never the reward."""
    wrong = state.rules.miss if flag else state.rules.false_alarm
    return flag != (wrong > 0 and uniform(state.draws[row].sensing, slot) < wrong)
