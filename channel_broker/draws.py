"""The streams of random numbers. Each purpose has its own, for each site or interferer."""

from enum import IntEnum

import numpy as np

from airlink.native.structs import Word

_SPLIT_MIX = Word(0x9E3779B97F4A7C15), Word(0xBF58476D1CE4E5B9), Word(0x94D049BB133111EB)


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
    SHADOWING_OF_PLACES = 18
    ALARM = 19


def generator(seed: int, stream: Stream, *index: int) -> np.random.Generator:
    """An independent generator for one purpose and one site, link or interferer."""
    sequence = np.random.SeedSequence(seed, spawn_key=(stream, *index))
    return np.random.Generator(np.random.PCG64(sequence))


def mixed(key: Word, index: int) -> Word:
    """The bits of Steele, Lea and Flood's SplitMix64 at any index. Compiled functions use it."""
    bits = key + Word(index) * _SPLIT_MIX[0]
    bits = (bits ^ bits >> 30) * _SPLIT_MIX[1]
    bits = (bits ^ bits >> 27) * _SPLIT_MIX[2]
    return bits ^ bits >> 31


def split_mix(key: Word, index: int) -> float:
    """A number in [0, 1) from a stream that needs no state."""
    return fraction(mixed(key, index))


def fraction(bits: Word) -> float:
    return float(np.int64(bits >> 11)) * 2.0**-53
