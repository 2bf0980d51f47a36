"""Random numbers addressed by slot, so that no result depends on which slots were asked for.

They are the very numbers that numpy's `generator(seed, stream, site)` gives. The algorithms are
Melissa O'Neill's PCG64 and seed sequence. Having them here lets a link that seldom sends pay only
for the numbers that it uses.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from airlink.native.structs import Grid, Word, high_product
from channel_broker.draws import fraction
from channel_broker.slots.state import Draws, Pcg, State

_0, _1, _HALF = Word(0), Word(1), Word(2**32 - 1)
_BYTE, _FRACTION = Word(255), Word(2**52 - 1)
_TAIL = 3.6541528853610088  # where the lowest layer of the ziggurat ends
_MULTIPLIER = Word(0x2360ED051FC65DA4), Word(0x4385DF649FCCF645)
_HASH_IN, _HASH_OUT = Word(0x931E8875), Word(0x58F38DED)
_HASH_IN_AT_PAGE = Word(0x43B0D7E5 * 0x931E8875**24 % 2**32)  # after the seed, stream and site
_HASH_OUT_AT_START = Word(0x8B51F9DD)
_MIX = Word(0xCA01F9DD), Word(0x4973F715)

Wide = tuple[Word, Word]  # 128 bits, the upper half first


def uniform(stream: Pcg, slot: int) -> float:
    """A stream's number in [0, 1) for a slot, which may be any."""
    if slot == stream.slot + 1:
        _step(stream)
    else:
        steps = slot - stream.slot  # backwards is nearly once round the period of 2¹²⁸
        _jump(stream, (~_0, ~Word(-steps - 1)) if steps < 0 else (_0, Word(steps)))
    stream.slot = slot
    return fraction(_output((stream.high, stream.low)))


def draw_luck(state: State, stream: Pcg, first: int, slots: int) -> None:
    """Give the outcomes of some slots a stream's numbers for them."""
    state.luck[0] = uniform(stream, first)
    value, step = (stream.high, stream.low), (stream.step_high, stream.step_low)
    for place in range(1, slots):
        value = wide_sum(wide_product(value, _MULTIPLIER), step)
        state.luck[place] = fraction(_output(value))
    (stream.high, stream.low), stream.slot = value, first + slots - 1


def leap(stream: Pcg, origin: Pcg, steps: Wide) -> None:
    """Put a stream where numpy's `advance` would put another."""
    stream.high, stream.low = origin.high, origin.low
    stream.step_high, stream.step_low = origin.step_high, origin.step_low
    _jump(stream, steps)


def normal(stream: Pcg, layers: Grid[float]) -> float:
    """The next number of `Generator.standard_normal`, by Marsaglia and Tsang's ziggurat."""
    while True:
        bits = _next(stream)
        layer, steps = int(np.int64(bits & _BYTE)), np.int64(bits >> 9 & _FRACTION)
        size, sign = steps * layers[layer, 0], 1 - 2 * np.int64(bits >> 8 & _1)
        if steps < layers[layer, 1]:
            return float(sign * size)
        if not layer:
            return float(1 - 2 * (steps >> 8 & 1)) * _normal_tail(stream)
        top, bottom = layers[layer - 1, 2], layers[layer, 2]
        if (top - bottom) * fraction(_next(stream)) + bottom < math.exp(-size * size / 2):
            return float(sign * size)


def _normal_tail(stream: Pcg) -> float:
    while True:
        beyond = -math.log1p(-fraction(_next(stream))) / _TAIL
        if -2 * math.log1p(-fraction(_next(stream))) > beyond * beyond:
            return _TAIL + beyond


@cache
def ziggurat() -> NDArray[np.float64]:
    """For each of 256 layers of equal area: a step's width, the sure steps, and its lower edge."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    for _ in range(254):
        edges.insert(0, math.sqrt(-2 * math.log(area / edges[0] + math.exp(-(edges[0] ** 2) / 2))))
    widths, sure = np.array([area / height, *edges]), np.array([_TAIL, 0, *edges[:-1]])
    lower = np.exp(-np.square([0, *edges]) / 2)
    return np.column_stack((widths / 2**52, sure / widths * 2**52, lower))


def seed_page(draws: Draws, page: int) -> None:
    """Start the stream of visits as `generator(seed, Stream.RECEIVER, site, page)` starts."""
    low, high, hashed = draws.pool_low, draws.pool_high, _HASH_IN_AT_PAGE
    for shift in range(0, 64 if page >> 32 else 32, 32):
        low, hashed = _mix_in(low, Word(page >> shift) & _HALF, hashed)
        high, hashed = _mix_in(high, Word(page >> shift) & _HALF, hashed)
    start_high, hashed = _hash_pair(low, _HASH_OUT_AT_START, _HASH_OUT)
    start_low, hashed = _hash_pair(high, hashed, _HASH_OUT)
    step_high, hashed = _hash_pair(low, hashed, _HASH_OUT)
    step_low, hashed = _hash_pair(high, hashed, _HASH_OUT)
    stream, draws.spare_half = draws.visits, False
    stream.step_high, stream.step_low = step_high << 1 | step_low >> 63, step_low << 1 | _1
    stream.high, stream.low = wide_sum((stream.step_high, stream.step_low), (start_high, start_low))
    _step(stream)


def shuffle_round(state: State, row: int, first: int) -> None:
    """Draw a round of visits as `Generator.permuted` would, by Fisher and Yates's shuffle."""
    draws, visits, last = state.draws[row], state.visits, state.rules.channels - 1
    bits, mask = _output((draws.visits.high, draws.visits.low)), 1
    while mask < last:
        mask = 2 * mask + 1
    for channel in range(last + 1):
        visits[row, first + channel] = channel
    while last:
        if not draws.spare_half:
            _step(draws.visits)
            bits = _output((draws.visits.high, draws.visits.low))
        drawn = int(np.int64(bits >> 32 if draws.spare_half else bits & _HALF)) & mask
        draws.spare_half = not draws.spare_half
        # A number that is too large swaps nothing. A branch here would often be mispredicted.
        one, other = first + last, first + min(drawn, last)
        visits[row, one], visits[row, other] = visits[row, other], visits[row, one]
        last -= drawn <= last
        mask >>= last <= mask >> 1


def _step(stream: Pcg) -> None:
    moved = wide_product((stream.high, stream.low), _MULTIPLIER)
    stream.high, stream.low = wide_sum(moved, (stream.step_high, stream.step_low))


def _next(stream: Pcg) -> Word:
    _step(stream)
    return _output((stream.high, stream.low))


def _jump(stream: Pcg, steps: Wide) -> None:
    """Take many steps by doubling them."""
    value, term = (stream.high, stream.low), (stream.step_high, stream.step_low)
    factor, (high, low) = _MULTIPLIER, steps
    while high | low:
        if low & _1:
            value = wide_sum(wide_product(value, factor), term)
        term, factor = wide_sum(wide_product(term, factor), term), wide_product(factor, factor)
        high, low = high >> _1, low >> _1 | high << Word(63)
    stream.high, stream.low = value


def _output(value: Wide) -> Word:
    bits, turn = value[0] ^ value[1], value[0] >> 58
    return bits >> turn | bits << ((_0 - turn) & Word(63))


def wide_product(a: Wide, b: Wide) -> Wide:
    return high_product(a[1], b[1]) + a[0] * b[1] + a[1] * b[0], a[1] * b[1]


def wide_sum(a: Wide, b: Wide) -> Wide:
    low = a[1] + b[1]
    return a[0] + b[0] + Word(low < a[1]), low


def _hash_pair(pair: Word, hashed: Word, factor: Word) -> tuple[Word, Word]:
    """Hash both 32-bit halves of a word, and return the hash's next constant too."""
    result = _0
    for shift in range(0, 64, 32):
        half = (pair >> shift & _HALF) ^ hashed
        hashed = hashed * factor & _HALF
        half = half * hashed & _HALF
        result |= (half ^ half >> 16) << shift
    return result, hashed


def _mix_in(pair: Word, value: Word, hashed: Word) -> tuple[Word, Word]:
    """Mix a 32-bit value into both halves of a word of the pool."""
    result = _0
    values, hashed = _hash_pair(value | value << 32, hashed, _HASH_IN)
    for shift in range(0, 64, 32):
        half = (_MIX[0] * (pair >> shift) - _MIX[1] * (values >> shift)) & _HALF
        result |= (half ^ half >> 16) << shift
    return result, hashed
