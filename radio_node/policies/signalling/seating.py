"""Finds each node a home: a channel of its own, on which it listens to the others."""

import numpy as np

from airlink.plan import SILENT
from radio_node.policies.signalling.parameters import SignallingParameters
from radio_node.policies.signalling.transceiver import OnAir, Transceiver

_CLAIM_SLOTS = 3


def find_home(
    radio: Transceiver, rng: np.random.Generator, params: SignallingParameters
) -> OnAir[int]:
    """Scan for a free channel and claim it. Returns it, or SILENT if none was left.

    This takes equally long on every node.
    """
    channels, guard = radio.channels, params.guard_slots
    rounds = params.seating_rounds + 2 * channels.bit_length()
    radio.station = SILENT
    round_slots = channels + _CLAIM_SLOTS + 2 * guard
    fruitless = 0
    for done in range(1, rounds + 1):
        # In a crowd the scans themselves fill the band, unless most nodes sit out.
        if rng.random() * fruitless > 1:
            yield from radio.play([SILENT], round_slots)
            continue
        scan = np.roll(np.arange(channels), rng.integers(channels))
        seen = yield from radio.play(scan, 1, [SILENT] * guard)
        # Only a reward proves a channel free, but some nodes earn nothing on any that is left.
        desperate = 2 * done > rounds
        appeal = seen.blank if desperate and not seen.paid.any() else seen.reward
        pick = int(rng.choice(scan, p=appeal / appeal.sum())) if appeal.any() else SILENT
        fruitless = fruitless + 1 if pick == SILENT else 0
        claim = yield from radio.play([pick], _CLAIM_SLOTS, [pick] * guard)
        if claim.paid[0] or (desperate and claim.blank[0] == _CLAIM_SLOTS):
            radio.station = pick
            yield from radio.play([pick], (rounds - done) * round_slots)
            return pick
    return SILENT
