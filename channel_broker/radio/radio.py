"""The state of one node's radio."""

from dataclasses import dataclass, field

from airlink.limits import MAX_SLOT
from airlink.plan import SILENT
from airlink.progress import PlanProgress


@dataclass(slots=True)
class Playback(PlanProgress):
    """A plan that is on air."""

    strikes: int = 0  # how often an `in_a_row` above 1 has been reached


@dataclass(slots=True)
class QueueState:
    """What a queue holds."""

    next_arrival: float  # a slot, with a fraction so that any period can be kept
    arrivals: list[int] = field(default_factory=list)  # of the waiting packets, the oldest first
    failures: int = 0  # of the oldest
    backoff_until: int = 0
    arrived: bool = False  # whether the oldest has, unknown to its sender
    of_alarms: list[int] = field(
        default_factory=list
    )  # by packet, 1 + its alarm or 0; may be empty
    # For the causes of losses, as the slot loop has them.
    held_up_by: int = -1
    unhindered: int = 0
    tries: list[tuple[int, int, int, int]] = field(default_factory=list)


@dataclass(slots=True)
class Berth:
    """What the scheduler has given a link of `tsch` or `csma` at one receiver."""

    offset: int | None
    hops: list[int]


@dataclass(slots=True)
class ReceiverState:
    """Where a receiver lingers, and up to which slot."""

    channel: int = SILENT
    until: int = 0
    known: tuple[int, int] | None = None  # the same as its sender has it, if that differs


@dataclass(slots=True, eq=False, kw_only=True)
class Radio:
    """All that one radio remembers from slot to slot, as a checkpoint stores it.

    While the slot loop plays, its own tables are ahead of this. See `Engine.store`.
    """

    site: int
    playback: Playback | None = None  # the plan on air; without one, the radio is silent
    behind: int = 0  # the network's slot, less this radio's own count
    slips_at: int = MAX_SLOT  # the slot in which its clock next gains or loses one
    sent: int = SILENT  # its channel in the last slot, which a clock that slips needs
    offset: int | None = None  # its channel offset, if the scheduler runs it
    hops: list[int] | None = None  # under `tsch` or `csma`: its channel in slots 0, 1, …
    away: dict[int, Berth] = field(default_factory=dict)  # the same at gateways that it roams to
    queue: QueueState | None = None  # only with traffic
    receiver: ReceiverState | None = None  # only if its receiver hops

    def berths(self, home: int | None) -> dict[int | None, Berth]:
        """By gateway, of which `home` is its first. Only a baseline has any."""
        return (
            dict([(home, Berth(self.offset, self.hops)), *self.away.items()]) if self.hops else {}
        )

    @property
    def installed(self) -> bool:
        """Whether it runs `csma`, which is given its channel and no offset."""
        return bool(self.hops) and self.offset is None
