"""A copy of what the dashboard shows, which any thread may read."""

from dataclasses import dataclass
from typing import NamedTuple

from airlink.plan import SILENT
from airlink.records import ActiveInterferer, Block, Change, Header, Steering
from monitor.analysis.conditions import SolvedConditions
from monitor.analysis.packet_timeline import PacketPoints
from monitor.analysis.run import Analysis
from monitor.analysis.timeline import Points
from monitor.core import MonitorCore
from monitor.summary import Summary


class Link(NamedTuple):
    """What the page shows of a node beyond the summary. None stands for nothing to go by yet."""

    in_period: float | None  # what it has delivered since the last change
    lately: float | None
    last_channel: int | None  # the number; with traffic, that of its latest transmission


class PeriodDetails(NamedTuple):
    """What the page shows of a period beyond the summary."""

    changes: list[Change]
    interferers: list[ActiveInterferer]


@dataclass(frozen=True)
class Snapshot:
    """The state of a run at one moment."""

    header: Header
    summary: Summary
    points: Points
    block: Block | None  # the latest; its nodes are those of the summary, in the same order
    restarts: int
    hopping_note: str
    packets: PacketPoints | None
    solved: SolvedConditions | None  # the latest conditions, even if no slot has followed them
    period_start: int  # that of the present period, which may have no slot yet
    links: dict[str, Link]  # by site, for the summary's nodes that are still on air
    periods: list[PeriodDetails]  # one for each of the summary's
    site_indexes: dict[str, int]
    steering: Steering | None
    notice: str | None  # the channel broker's

    @classmethod
    def of(cls, core: MonitorCore) -> "Snapshot | None":
        analysis = core.analysis
        if analysis is None:
            return None
        solved = analysis.solved
        ahead = core.conditions is not (solved and solved.conditions)
        if ahead and core.conditions:
            channels, busy = len(analysis.header.channel_numbers), not analysis.header.traffic
            solved = SolvedConditions.of(core.conditions, channels, busy=busy)
        unplayed = analysis.unplayed_changes or not analysis.periods
        return cls(
            header=analysis.header,
            summary=analysis.summary(),
            points=analysis.timeline.points(),
            block=core.block,
            restarts=core.restarts,
            hopping_note="" if ahead else analysis.hopping_note,
            packets=analysis.packets.points() if analysis.packets else None,
            solved=solved,
            period_start=analysis.slots if unplayed else analysis.periods[-1].start,
            links=_links(analysis),
            periods=[PeriodDetails(one.changes, one.interferers) for one in analysis.periods],
            site_indexes={name: index for index, name in analysis.site_names.items()},
            steering=core.status.steering if core.status else None,
            notice=core.status.notice if core.status else None,
        )


def _links(analysis: Analysis) -> dict[str, Link]:
    header, changes = analysis.header, analysis.unplayed_changes
    replaced = {change.site for change in changes if change.node}
    links = {}
    for node in analysis.node_totals:
        if node.seat.site not in replaced:
            channel = node.last_sent_on if header.traffic else node.channel
            links[node.seat.site] = Link(
                None if changes else node.present.in_period,
                None if changes else node.present.lately,
                None if channel == SILENT else header.channel_numbers[channel],
            )
    return links
