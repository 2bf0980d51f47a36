"""A copy of what the dashboard shows, which any thread may read."""

from dataclasses import dataclass

from airlink.records import Block, Header
from monitor.analysis.packet_timeline import PacketPoints
from monitor.analysis.timeline import Points
from monitor.core import MonitorCore
from monitor.summary import Summary


@dataclass(frozen=True)
class Snapshot:
    """The state of a run at one moment."""

    header: Header
    summary: Summary
    points: Points
    block: Block | None  # the latest; its nodes are those of the summary, in the same order
    restarts: int = 0
    hopping_note: str = ""
    packets: PacketPoints | None = None
    site_names: tuple[str, ...] = ()  # of the sites of `packets`

    @classmethod
    def of(cls, core: MonitorCore) -> "Snapshot | None":
        analysis = core.analysis
        if analysis is None:
            return None
        packets = analysis.packets.points() if analysis.packets else None
        return cls(
            analysis.header,
            analysis.summary(),
            analysis.timeline.points(),
            core.block,
            core.restarts,
            analysis.hopping_note,
            packets,
            tuple(analysis.site_names[site] for site in packets.sites) if packets else (),
        )
