"""The streams of random numbers. Each purpose has its own, for each site or interferer."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The purpose of a stream of random numbers. Changing a value here changes every digest."""

    REWARD = 0
    SENSING = 1
    FADING_PHASE = 2
    INTERFERER = 3
    POSITION = 4
    SHADOWING = 5
    CROSS_SHADOWING = 6
    ACKNOWLEDGEMENT = 7
    PACKET = 8
    SLOW_FADING = 9
    START = 10
    CLOCK = 11
    LISTENER_SHADOWING = 12
    ARRIVAL = 13
    BACKOFF = 14
    RECEIVER = 15
    START_IN_SLOT = 16
    WAY_BACK = 17


def generator(seed: int, stream: Stream, *index: int) -> np.random.Generator:
    """An independent generator for one purpose and one site, link or interferer."""
    sequence = np.random.SeedSequence(seed, spawn_key=(stream, *index))
    return np.random.Generator(np.random.PCG64(sequence))
