"""The report of one run."""

import json
from collections.abc import Iterable
from pathlib import Path

from airlink.records import Record
from monitor.analysis.run import Analysis
from monitor.phrases import sinr_differs
from monitor.report import allocation_plots, time_plots, words
from monitor.report.drawing import house_style
from monitor.report.page import banner, write_page
from monitor.report.rounds import Rounds
from monitor.report.view import View


def write_run_report(analysis: Analysis, folder: Path, records: Iterable[Record] = ()) -> None:
    """`records` are the run's own, for its rounds of consensus. They are read only if need be."""
    view = View.of(analysis)
    summary = view.summary
    in_epochs = any(node["epoch"] is not None for node in summary["nodes"] + summary["departed"])
    rounds = Rounds(records if in_epochs else (), summary["slots"])
    painters = [time_plots.regret, time_plots.worst_node] if summary["slots"] else []
    painters += [time_plots.channels] if view.site_names else []
    painters += [allocation_plots.means, allocation_plots.nodes] if view.means else []
    with house_style():
        plots = [paint(view) for paint in painters]
    write_page(
        folder,
        "run.html",
        plots,
        banner=banner(summary["verdict"], summary["checks"], complete=view.complete),
        view=view,
        summary=summary,
        story=words.story(view, rounds),
        rounds=rounds,
        sinr_differs=sinr_differs(view.snr_db, view.sinr_db),
        scenario=json.dumps(view.header.scenario, indent=1, ensure_ascii=False),
    )
