"""Carries bits between nodes. A node sends a 1 by visiting the listener's home, and a 0 by not.

Every frame is followed by a check: neighbours in rank swap a checksum of all that they now
believe, and whoever hears a wrong one objects in a vote. The frame is then sent again, and the
evidence of all its repeats adds up.
"""

import hashlib
import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from radio_node.policies.signalling.detector import VisitDetector
from radio_node.policies.signalling.parameters import SignallingParameters
from radio_node.policies.signalling.transceiver import Flags, Ints, OnAir, SlotTotals, Transceiver

_QUIET_SLOTS = 32


class NoAgreementError(Exception):
    """A frame did not get through to everyone, however often it was sent."""


class LinkLayer:
    """One node's end of the link layer, which finds the other nodes and exchanges frames."""

    def __init__(self, radio: Transceiver, home: int, params: SignallingParameters) -> None:
        self.homes = [home]  # of all nodes, in order of rank
        self._repeats = 1  # the repeats a frame should need; guards, checks and votes grow with it
        self._radio = radio
        self._home = home
        self._params = params
        self._detector = VisitDetector()

    @property
    def rank(self) -> int:
        """This node's place among all nodes, in order of home channel."""
        return self.homes.index(self._home)

    def call_roll(self) -> OnAir[None]:
        """Find all homes. Any two channels have two slots, in which their owners visit in turn."""
        home, channels = self._home, self._radio.channels
        yield from self._send(np.array([home]), [], _QUIET_SLOTS)
        others = (np.arange(channels) - home) % channels
        frame = np.concatenate([np.maximum(others, home), np.minimum(others, home)])
        listening = np.arange(channels) + channels * (others > home)

        def believe(bits: Flags) -> bytes:
            self.homes = sorted({home, *others[bits[listening]].tolist()})
            return bytes(self.homes)

        yield from self._deliver(frame, [slice(None)], believe)

    def share(self, message: Flags, lengths: Sequence[int]) -> OnAir[list[Flags]]:
        """Give everyone this node's message, and get theirs. All must know all `lengths`."""
        rank, messages = self.rank, [message] * len(lengths)
        rounds = _tournament(len(lengths))
        round_slots = _round_slots(lengths, rounds)
        frame = np.full(sum(round_slots), self._home)
        places: dict[int, slice] = {}
        start = 0
        for partner, slots in zip(rounds[:, rank].tolist(), round_slots, strict=True):
            if partner != rank:
                places[partner] = self._swap(frame, start, partner, message, lengths[partner])
            start += slots

        def believe(bits: Flags) -> bytes:
            for sender, place in places.items():
                messages[sender] = bits[place]
            return np.concatenate(messages).tobytes()

        yield from self._deliver(frame, places.values(), believe)
        return messages

    def price(self, lengths: Sequence[int]) -> int:
        """About the slots that `share` takes if its first attempt succeeds."""
        sent = (
            sum(_round_slots(lengths, _tournament(len(lengths)))) + 4 * self._params.checksum_bits
        )
        return sent * self._repeats + self._radio.channels * self._sweeps()

    def _send(self, frame: Ints, listening: Collection[slice], repeats: int) -> OnAir[SlotTotals]:
        """Play a frame after a guard, and learn the background from its idle places."""
        guard = [self._home] * (self._params.guard_slots * self._repeats)
        heard = yield from self._radio.play(frame, repeats, guard)
        quiet = frame == self._home
        for place in listening:
            quiet[place] = False
        self._detector.learn(heard, quiet)
        return heard

    def _deliver(
        self, frame: Ints, listening: Collection[slice], believe: Callable[[Flags], bytes]
    ) -> OnAir[None]:
        """Repeat a frame until all nodes agree on it, or raise NoAgreementError.

        `believe` takes the bits heard so far, and returns the bytes on which all must agree.
        """
        totals = np.zeros((len(SlotTotals._fields), len(frame)))
        sent = 0
        while sent < self._repeats:
            totals += yield from self._send(frame, listening, self._repeats - sent)
            sent = self._repeats
            matched = yield from self._check(believe(self._detector.visited(SlotTotals(*totals))))
            if (yield from self._vote(matched)):
                self._repeats = max(1, sent * 3 // 4)
                return
            self._repeats = min(sent + math.ceil(sent / 2), self._params.most_repeats)
        raise NoAgreementError

    def _swap(self, frame: Ints, start: int, partner: int, message: Flags, expected: int) -> slice:
        """Write `message` into the frame, the lower rank first. Returns where the answer is."""
        first = self.rank < partner
        talk, listen = (start, start + len(message)) if first else (start + expected, start)
        frame[talk : talk + len(message)][message] = self.homes[partner]
        return slice(listen, listen + expected)

    def _check(self, belief: bytes) -> OnAir[bool]:
        """Swap checksums with the neighbours in rank, and return whether theirs match."""
        rank, size = self.rank, self._params.checksum_bits
        frame = np.full(4 * size, self._home)
        own = _checksum(belief, rank, size)
        places = {
            other: self._swap(frame, min(rank, other) % 2 * 2 * size, other, own, size)
            for other in (rank - 1, rank + 1)
            if 0 <= other < len(self.homes)
        }
        bits = self._detector.visited(
            (yield from self._send(frame, places.values(), self._repeats))
        )
        return all(
            np.array_equal(bits[place], _checksum(belief, other, size))
            for other, place in places.items()
        )

    def _vote(self, content: bool) -> OnAir[bool]:
        """Whether all are content. Whoever is not sweeps every channel."""
        home, channels = self._home, self._radio.channels
        frame = np.full(channels, home) if content else np.arange(channels)
        heard = yield from self._send(frame, [slice(home, home + 1)], self._sweeps())
        return content and not self._detector.visited(heard)[home]

    def _sweeps(self) -> int:
        return self._params.vote_sweeps + 2 * self._repeats


def _checksum(belief: bytes, sender: int, size: int) -> Flags:
    digest = hashlib.blake2s(bytes([sender]) + belief).digest()
    bits = np.unpackbits(np.frombuffer(digest, np.uint8))[:size].astype(np.bool_)
    bits[:2] = True, False  # so that neither an empty home nor a jammer passes for a node
    return bits


def _tournament(nodes: int) -> Ints:
    """Each node's partner in each round, by the circle method. Who sits out is its own partner."""
    circle = nodes - 1 + nodes % 2
    turns = np.arange(circle)
    rounds = (2 * turns[:, None] - turns) % circle
    if circle < nodes:
        rounds[turns, turns] = circle
        rounds = np.column_stack((rounds, turns))
    return rounds


def _round_slots(lengths: Sequence[int], rounds: Ints) -> list[int]:
    """The length of each round, which is that of its longest pair of messages."""
    own = np.array(lengths)
    pair_slots = (own + own[rounds]) * (rounds != np.arange(len(own)))
    slots: list[int] = pair_slots.max(axis=1).tolist()
    return slots
