"""The state of one node's radio."""

from dataclasses import dataclass

from airlink.limits import MAX_SLOT
from airlink.plan import FULL_QUEUE, SILENT
from channel_broker.radio.playback import Playback
from channel_broker.radio.queue import QueueState
from channel_broker.radio.receiver import ReceiverState


@dataclass(slots=True, eq=False, kw_only=True)
class Radio:
    """All that one radio remembers from slot to slot. A checkpoint stores it."""

    site: int
    playback: Playback | None = None  # the plan on air; without one, the radio is silent
    behind: int = 0  # the network's slot, less this radio's own count
    slips_at: int = MAX_SLOT  # the slot in which its clock next gains or loses one
    sent: int = SILENT  # its channel in the last slot; kept only where clocks drift
    offset: int | None = None  # its channel offset, if the scheduler runs it
    queue: QueueState | None = None  # only with traffic
    receiver: ReceiverState | None = None  # only if its receiver hops

    @property
    def waiting(self) -> int:
        """The packets in its queue."""
        return len(self.queue.arrivals) if self.queue else FULL_QUEUE

    def end_plan(self) -> Playback:
        """Take the plan off the air, with all that its feedback tells."""
        playback, self.playback = self.playback, None
        assert playback
        playback.waiting = self.waiting
        return playback
