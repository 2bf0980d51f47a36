"""A link's power gain in a slot. Its mean is 1."""

import math

from airlink.plan import SILENT
from channel_broker.channels.physics.slow_fading import PAGE_KNOTS
from channel_broker.slots.draws import draw_luck, uniform
from channel_broker.slots.state import FAST, SLOW, State


def has_fade(state: State, row: int, slot: int) -> bool:
    """Whether the page of slow fading that a sender needs is there. If not, ask Python for it."""
    clock, channel = state.clock, state.radios[row].channel
    if state.rules.fading != SLOW or channel == SILENT:
        return True
    way, page = way_of(state.rules.ways, row, channel), _page_of(state, slot)
    if state.fade_pages[way, 0] == page and state.fade_pages[way, 1] == channel:
        return True
    clock.lacks_fade, clock.lacked_channel, clock.lacked_page = row + 1, channel, page
    return False


def end_of_page(state: State, slot: int) -> int:
    """The first slot after this one that needs another page of slow fading."""
    return ((_page_of(state, slot) + 1) * PAGE_KNOTS - 1) * state.rules.stride


def way_of(ways: int, row: int, channel: int) -> int:
    """Where the page of a radio and channel is kept."""
    return row * ways + (channel if channel < ways else channel % ways)


def fade(state: State, row: int, first: int, slots: int) -> None:
    """Draw a sender's gain in some slots."""
    if state.radios[row].channel == SILENT:
        return
    if state.rules.fading == FAST:
        draw_luck(state, state.draws[row].reward, first, slots)
        for place in range(slots):
            state.gains[place] = _fast_gain(state, row, first + place, state.luck[place])
    elif state.rules.fading == SLOW:
        for place in range(slots):
            state.gains[place] = _slow_gain(state, row, first + place)


def _page_of(state: State, slot: int) -> int:
    return (slot // state.rules.stride + 1) // PAGE_KNOTS


def _fast_gain(state: State, row: int, slot: int, luck: float) -> float:
    scatter, k = -math.log(1 - luck), state.rules.k_factor
    if not k:
        return scatter
    # |a + b·exp(iθ)|², where a² = K and b² is the scatter's power, over their mean sum
    cosine = math.cos(math.pi * uniform(state.draws[row].phase, slot))
    return max((scatter + (2 * math.sqrt(k * scatter) * cosine + k)) / (k + 1), 0.0)


def _slow_gain(state: State, row: int, slot: int) -> float:
    """Interpolate the field between the knots on either side of the slot."""
    rules, fades = state.rules, state.fades
    way, knot = way_of(rules.ways, row, state.radios[row].channel), slot // rules.stride
    place, past = (knot + 1) % PAGE_KNOTS, slot - knot * rules.stride
    earlier, later = state.fade_weights[past, 0], state.fade_weights[past, 1]
    real = fades[way, place, 0] * earlier + fades[way, place + 1, 0] * later + rules.steady_path
    imaginary = fades[way, place, 1] * earlier + fades[way, place + 1, 1] * later
    return real * real + imaginary * imaginary
