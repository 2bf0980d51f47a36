"""A link's power gain in a slot. Its mean is 1."""

import math

from airlink.native.structs import Word
from airlink.plan import SILENT
from channel_broker.channels.physics.slow_fading import (
    CHANNELS_A_PAGE,
    CHUNK_KNOTS,
    OVERLAP_KNOTS,
    PAGE_KNOTS,
    STREAM_JUMP,
)
from channel_broker.slots.draws import draw_luck, leap, normal, uniform, wide_product, wide_sum
from channel_broker.slots.state import FAST, SLOW, State

_0, _JUMP = Word(0), (Word(STREAM_JUMP >> 64), Word(STREAM_JUMP % 2**64))


def has_fade(state: State, row: int, slot: int) -> bool:
    """Whether a sender's slow fading can be worked out. If not, ask Python for its page.

    A page is worth drawing only once a sender has used it often.
    """
    clock, channel = state.clock, state.radios[row].channel
    if state.rules.fading != SLOW or channel == SILENT:
        return True
    way, page = way_of(state.rules.ways, row, channel), _page_of(state, slot)
    if _holds(state, way, page, channel):
        return True
    uses = 1 + state.fade_uses[way, 1] * (state.fade_uses[way, 0] == page)
    state.fade_uses[way, 0], state.fade_uses[way, 1] = page, uses
    if uses <= state.rules.sparse_uses:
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


def _holds(state: State, way: int, page: int, channel: int) -> bool:
    return state.fade_pages[way, 0] == page and state.fade_pages[way, 1] == channel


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
    channel, page = state.radios[row].channel, _page_of(state, slot)
    if rules.sparse_uses and not _holds(state, way, page, channel):
        real, imaginary = _of_chunk(state, row, page, place - 1, earlier, later)
        if place <= OVERLAP_KNOTS:
            more = _of_chunk(state, row, page - 1, PAGE_KNOTS + place - 1, earlier, later)
            real, imaginary = real + more[0], imaginary + more[1]
    else:
        real = fades[way, place, 0] * earlier + fades[way, place + 1, 0] * later
        imaginary = fades[way, place, 1] * earlier + fades[way, place + 1, 1] * later
    real += rules.steady_path
    return real * real + imaginary * imaginary


def _of_chunk(
    state: State, row: int, page: int, knot: int, earlier: float, later: float
) -> tuple[float, float]:
    """The weighted sum of a knot and the next, in the very chunk that `SlowFading` would draw."""
    draws, number = state.draws[row], state.channel_numbers[state.radios[row].channel]
    chunk = wide_product((_0, Word(page + 1)), (_0, Word(CHANNELS_A_PAGE)))
    leap(draws.chunk, draws.fading, wide_product(wide_sum(chunk, (_0, Word(number))), _JUMP))
    earlier, later = earlier * _taper(knot), later * _taper(knot + 1)
    real, imaginary, top, turns = 0.0, 0.0, len(state.fade_amplitudes) // 4, state.turns
    for shift in range(-top, top + 1):
        amplitude = state.fade_amplitudes[2 * (shift + top)]
        a = amplitude * normal(draws.chunk, state.layers)
        b = amplitude * normal(draws.chunk, state.layers)
        one, other = shift * knot & (CHUNK_KNOTS - 1), shift * (knot + 1) & (CHUNK_KNOTS - 1)
        cosine = turns[one, 0] * earlier + turns[other, 0] * later
        sine = turns[one, 1] * earlier + turns[other, 1] * later
        real, imaginary = real + (a * cosine - b * sine), imaginary + (a * sine + b * cosine)
    return real, imaginary


def _taper(knot: int) -> float:
    """It is 0 outside the chunk."""
    inside = min(knot + 0.5, CHUNK_KNOTS - knot - 0.5, OVERLAP_KNOTS)
    return math.sin(math.pi / 2 * max(inside, 0.0) / OVERLAP_KNOTS)
