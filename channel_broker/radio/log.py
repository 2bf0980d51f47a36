"""What the radios tell the recorder, beyond the channels that they sent on."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class RadioLog:
    """What has happened in the slots that are in no block yet. A *row* is a node's place in one."""

    listened: list[tuple[int, int]] = field(default_factory=list)  # a row, and a number of slots
    unheard: list[tuple[int, int]] = field(default_factory=list)  # a row, and the slot of a probe
    offered: list[int] = field(default_factory=list)  # the row of each packet that came
    ended: list[int] = field(default_factory=list)  # as `PacketLog.ended`, with the run's slots
    waiting: list[int] = field(default_factory=list)  # by row; empty without traffic
