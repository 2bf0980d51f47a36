"""A copy of what the dashboard shows, which any thread may read."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from airlink.plan import SILENT
from airlink.records import ActiveInterferer, Change, Header, Steering
from monitor.analysis.causes import FailedTry
from monitor.analysis.checks.judge import KINDS
from monitor.analysis.checks.windowed import ROUNDING
from monitor.analysis.conditions import SolvedConditions
from monitor.analysis.packet_timeline import PacketPoints
from monitor.analysis.run import Analysis
from monitor.analysis.timeline import Points
from monitor.core import MonitorCore
from monitor.dashboard.grades import Grade
from monitor.dashboard.lately import ChannelUse, Lately, Losses
from monitor.summary import CheckResult, Summary


class Link(NamedTuple):
    """What the page shows of a node beyond the summary. None stands for nothing to go by yet."""

    in_period: float | None  # what it has delivered since the last change
    lately: float | None
    grade: Grade | None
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
    channel_use: ChannelUse | None
    within_limits: dict[str, bool | None]  # by check, if it is undecided and has measured something
    restarts: int
    hopping_note: str
    packets: PacketPoints | None
    solved: SolvedConditions | None  # the latest conditions, even if no slot has followed them
    changed_in: int  # the record of the latest change that opens a period
    period_start: int  # that of the present period, which may have no slot yet
    links: dict[str, Link]  # by site, for the summary's nodes that are still on air
    losses: dict[str, Losses]  # by site, for those of them that have played since the last change
    latest_lost: dict[str, list[FailedTry]]  # by site, for the summary's links
    periods: list[PeriodDetails]  # one for each of the summary's
    site_indexes: dict[str, int]
    steering: Steering | None
    notice: str | None  # the channel broker's

    @classmethod
    def of(cls, lately: Lately) -> "Snapshot | None":
        core, analysis = lately.core, lately.core.analysis
        if analysis is None:
            return None
        solved = analysis.solved
        ahead = core.conditions is not (solved and solved.conditions)
        if ahead and core.conditions:
            channels, busy = len(analysis.header.channel_numbers), not analysis.header.traffic
            solved = SolvedConditions.of(core.conditions, channels, busy=busy)
        unplayed = analysis.unplayed_changes or not analysis.periods
        summary = analysis.summary()
        lately.look()
        links, sites = _links(analysis, lately), [link["site"] for link in summary["links"]]
        return cls(
            header=analysis.header,
            summary=summary,
            points=analysis.timeline.points(),
            channel_use=lately.channel_use(),
            within_limits={one["name"]: _within_limit(one, analysis) for one in summary["checks"]},
            restarts=core.restarts,
            hopping_note="" if ahead else analysis.hopping_note,
            packets=analysis.packets.points() if analysis.packets else None,
            solved=solved,
            changed_in=lately.changed_in,
            period_start=analysis.slots if unplayed else analysis.periods[-1].start,
            links=links,
            losses={} if unplayed else {site: lately.losses(site) for site in links},
            latest_lost={site: analysis.causes.latest_lost(site) for site in sites},
            periods=[PeriodDetails(one.changes, one.interferers) for one in analysis.periods],
            site_indexes={name: index for index, name in analysis.site_names.items()},
            steering=_steering(core),
            notice=core.status.notice if core.status else None,
        )


def _within_limit(check: CheckResult, analysis: Analysis) -> bool | None:
    """Whether an undecided check has kept its limit so far. None if it has measured nothing."""
    if check["status"] != "inconclusive" or check["measured"] is None:
        return None
    kind = KINDS[check["name"]]
    if kind.sign * check["measured"] > (kind.sign + ROUNDING) * check["limit"]:
        return False
    return analysis.finding(kind.name).first_slot is None  # one period alone may have broken it


def _steering(core: MonitorCore) -> Steering | None:
    """At a run's end every node goes, so the status forgets those that were switched off."""
    steering = core.status.steering if core.status else None
    if not (steering and core.over):
        return steering
    changes = (change for change, _ in core.vacated.values() if change.kind == "leave")
    return replace(steering, off={one.site: one.node for one in changes if one.site and one.node})


def _links(analysis: Analysis, lately: Lately) -> dict[str, Link]:
    header, changes = analysis.header, analysis.unplayed_changes
    replaced = {change.site for change in changes if change.node}
    links = {}
    for node in analysis.node_totals:
        if node.seat.site not in replaced:
            channel = node.last_sent_on if header.traffic else node.channel
            delivery = None if changes else lately.delivery(node.seat.site)
            links[node.seat.site] = Link(
                None if changes else node.present.in_period,
                delivery.share if delivery else None,
                delivery.grade if delivery else None,
                None if channel == SILENT else header.channel_numbers[channel],
            )
    return links
