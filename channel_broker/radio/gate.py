"""What every effect has in common that keeps a radio from sending."""

from abc import ABC, abstractmethod


class Gate(ABC):
    """Decides in which slots one radio may send. A radio sends if all its gates are open.

    A plan that probes sends whatever its gates say. Whatever a gate must remember from slot to slot
    belongs in a field of `Radio`, which checkpoints store.
    """

    @abstractmethod
    def opens(self, slot: int, channel: int | None) -> int:
        """The first slot from this one in which the radio may send on a channel, or on any.

        It assumes that the radio sends nothing before then, and changes nothing.
        """

    def reaches(self, slot: int, channel: int) -> bool:
        """Whether anybody is there to receive what the radio sends."""
        return True

    def note(self, slot: int, channel: int, delivered: bool) -> None:  # noqa: B027
        """Take the outcome of a transmission that had a receiver."""

    def pass_to(self, slot: int) -> None:  # noqa: B027
        """Let the time up to this slot pass."""


class BlockGate(Gate):
    """A gate that can also tell how long it stays open, so that many slots are played at once."""

    @abstractmethod
    def is_held_open(self, slot: int, channel: int) -> bool:
        """Whether it is open, and likely to stay so."""

    @abstractmethod
    def stays_open(self, start: int, delivered: bytes) -> int:
        """For how many slots from `start` it stays open, given a byte for each slot's outcome."""

    @abstractmethod
    def closed_slots(self, start: int, channel: int, delivered: bytes) -> bytearray:
        """A byte for each slot of a radio that probes, which is 1 where nobody receives it.

        `delivered` says in which slots a receiver would have got the probe.
        """

    @abstractmethod
    def note_block(self, start: int, channel: int, delivered: bytes) -> None:
        """`note` for many slots."""
