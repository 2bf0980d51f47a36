"""When the alarms come. There is one in each period, whichever sites are on air."""

from channel_broker.draws import split_mix
from channel_broker.slots.state import NEVER, Alarm, State


def next_alarm(state: State, row: int, slot: int) -> int:
    """The first slot from this one in which an alarm gives this radio a packet."""
    soonest = NEVER
    for number in range(len(state.alarms)):
        if state.alarmed[row, number]:
            soonest = min(soonest, first_from(state.alarms[number], slot))
    return soonest


def first_from(alarm: Alarm, slot: int) -> int:
    period = slot // alarm.period
    return _slot_in(alarm, period + (_slot_in(alarm, period) < slot))


def _slot_in(alarm: Alarm, period: int) -> int:
    """A random one falls in the first half, so that it does not come on the heels of the last."""
    if alarm.periodic:
        return period * alarm.period + int(split_mix(alarm.key, 0) * alarm.period)
    return period * alarm.period + int(split_mix(alarm.key, period) * alarm.period / 2)
