"""Joins the monitor's report to the channel broker's journal."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

from airlink.errors import InputError
from airlink.records import Record
from channel_broker.service.journal import Journal
from fairband.capacity.coverage import floor_plan
from fairband.runs.stored import current_records, stored_scenario
from fairband.scenario.loading import Loaded
from monitor.analysis.run import Analysis
from monitor.floor_plan import FloorPlan
from monitor.outputs import is_outdated, write_results
from monitor.report.run import write_run_report

_DRAWING = threading.Lock()  # matplotlib's settings belong to the whole process


def write_report(analysis: Analysis, folder: Path) -> None:
    """Write report.html and the plots, unless the folder holds more of the run than `analysis`."""
    if not is_outdated(analysis, folder):
        with _DRAWING:
            records = _records(folder, analysis.header.run)
            write_run_report(
                analysis,
                folder,
                records,
                stored_plan(folder, analysis.slots - 1, [*analysis.site_names]),
            )


def stored_plan(folder: Path, slot: int, added: Sequence[int] = ()) -> FloorPlan | None:
    """The plan of a run's geometry in one slot, if its journal is in `folder`."""
    with suppress(InputError), closing(Journal(folder)) as journal:
        return floor_plan(Loaded(stored_scenario(journal), []), max(slot, 0), added)
    return None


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
