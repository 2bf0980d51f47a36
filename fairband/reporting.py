"""Joins the monitor's report to the channel broker's journal."""

from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from airlink.errors import InputError
from airlink.records import Record
from channel_broker.journal import Journal
from monitor.analysis.run import Analysis
from monitor.outputs import read_summary
from monitor.report.run import write_run_report


def write_report(analysis: Analysis, folder: Path) -> None:
    """report.html and the plots, unless the folder holds more of the run than `analysis` does."""
    if (read_summary(folder) or {}).get("slots", 0) <= analysis.slots:
        write_run_report(analysis, folder, _records(folder, analysis.header.run))


def _records(folder: Path, run: str) -> Iterator[Record]:
    """Nothing, for a monitor that does not share its folder with the channel broker."""
    with suppress(InputError), closing(Journal(folder)) as journal:
        yield from (record for record in journal.records() if record.run == run)
