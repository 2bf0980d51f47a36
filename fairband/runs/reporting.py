"""Joins the monitor's report to the channel broker's journal."""

import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from airlink.errors import InputError
from airlink.records import Record
from channel_broker.service.journal import Journal
from fairband.runs.stored import current_records
from monitor.analysis.run import Analysis
from monitor.outputs import is_outdated, write_results
from monitor.report.run import write_run_report

_DRAWING = threading.Lock()  # matplotlib's settings belong to the whole process


def write_report(analysis: Analysis, folder: Path) -> None:
    """Write report.html and the plots, unless the folder holds more of the run than `analysis`."""
    if not is_outdated(analysis, folder):
        with _DRAWING:
            write_run_report(analysis, folder, _records(folder, analysis.header.run))


def report_from_journal(folder: Path) -> None:
    """Write every result from the journal, for a run that no monitor saw to its end."""
    with closing(Journal(folder)) as journal:
        analysis = Analysis.of(current_records(journal))
    write_results(analysis, folder)
    write_report(analysis, folder)


def _records(folder: Path, run: str) -> Iterator[Record]:
    """Yield the run's records from its journal, or nothing if the journal is not in `folder`."""
    with suppress(InputError), closing(Journal(folder)) as journal:
        yield from (record for record in journal.records() if record.run == run)
