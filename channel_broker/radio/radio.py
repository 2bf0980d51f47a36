"""The state of one node's radio."""

from dataclasses import dataclass

from airlink.limits import MAX_SLOT
from airlink.plan import SILENT
from channel_broker.radio.playback import Playback


@dataclass(slots=True, eq=False, kw_only=True)
class Radio:
    """All that one radio remembers from slot to slot. A checkpoint stores it."""

    site: int
    playback: Playback | None = None  # the plan on air; without one, the radio is silent
    behind: int = 0  # the network's slot, less this radio's own count
    slips_at: int = MAX_SLOT  # the slot in which its clock next gains or loses one
    sent: int = SILENT  # its channel in the last slot; kept only where clocks drift
    offset: int | None = None  # its channel offset, if the scheduler runs it
