"""The report of one run."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path

from airlink.records import Record
from monitor.analysis.run import Analysis
from monitor.floor_plan import FloorPlan
from monitor.phrases import sinr_differs
from monitor.report import allocation_plots, packet_plots, sentences, time_plots
from monitor.report.data import ReportData
from monitor.report.drawing import Plot, house_style
from monitor.report.page import banner, write_page
from monitor.report.plan_plot import floor_plan
from monitor.report.rounds import Rounds


def write_run_report(
    analysis: Analysis, folder: Path, records: Iterable[Record] = (), plan: FloorPlan | None = None
) -> None:
    """`records` are the run's own, for its rounds of consensus. They are read only if need be."""
    data = ReportData.of(analysis)
    summary = data.summary
    in_epochs = any(node["epoch"] is not None for node in summary["nodes"] + summary["departed"])
    rounds = Rounds(records if in_epochs else (), summary["slots"])
    with house_style():
        plots = [paint(data) for paint in _painters(data)]
        if plan:
            worst = [summary["delivered"]["worst_site"] or ""]
            plots.append(floor_plan(plan, summary["name"], worst, "worst link"))
    write_page(
        folder,
        "run.html",
        plots,
        banner=banner(summary["verdict"], summary["checks"], complete=data.complete),
        data=data,
        summary=summary,
        story=sentences.story(data, rounds),
        rounds=rounds,
        sinr_differs=sinr_differs(data.snr_db, data.sinr_db),
        scenario=json.dumps(data.header.scenario, indent=1, ensure_ascii=False),
    )


def _painters(data: ReportData) -> list[Callable[[ReportData], Plot]]:
    painters: list[Callable[[ReportData], Plot]] = []
    if data.packets:
        painters += [packet_plots.delivery, packet_plots.latency, packet_plots.channel_use]
        return painters if data.site_names else []
    painters += [time_plots.regret, time_plots.worst_node] if data.summary["slots"] else []
    painters += [time_plots.channels] if data.site_names else []
    painters += [allocation_plots.means, allocation_plots.nodes] if data.means else []
    return painters
