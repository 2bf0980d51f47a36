"""`fairband monitor` over several runs: it reports on each, and stays for the one that follows."""

import asyncio
import signal
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from airlink.connection import Address, log, on_signal
from airlink.errors import FairbandError, InputError
from channel_broker.service.journal import Journal
from channel_broker.service.store import end_run
from fairband.runs.stored import current_records
from monitor.analysis.run import Analysis
from monitor.core import MonitorCore
from monitor.outputs import is_outdated, write_results
from monitor.service import MonitorService

_LOOK_SECONDS = 0.25


@dataclass
class RunFollower:
    """Runs the monitor for one run after another, for as long as each is interrupted."""

    address: Address
    folder_of: Callable[[str], Path]
    show: Callable[[MonitorCore], None]
    reported: Callable[[str], None]  # takes the id of each run but the last, after its report
    shown: Callable[[Path], str]
    follows: bool  # whether each run has a folder of its own
    ends_runs: bool  # whether to end a run when stopped after its channel broker, as under Compose
    _reports: list[asyncio.Future[None]] = field(default_factory=list)

    async def watch(self) -> Analysis | None:
        """Monitor the runs, and return the last one's analysis once the others have reports."""
        service = await self._one_run(None)
        analysis = service.core.analysis
        while (
            self.follows and analysis and analysis.status == "interrupted" and not service.stopped
        ):
            log.info("run %s was interrupted; waiting for the next", analysis.header.run)
            self._report(analysis)
            service = await self._one_run(service.core)
            if service.core.analysis is None:
                break
            analysis = service.core.analysis
        if self.ends_runs and analysis and not analysis.end:
            self._end(service.core, self.folder_of(analysis.header.run))
        await asyncio.gather(*self._reports)
        return analysis

    async def _one_run(self, previous: MonitorCore | None) -> MonitorService:
        service = MonitorService(
            self.address,
            self.folder_of,
            on_replaced=self._report if self.follows else None,
            ignored=previous.run if previous else None,
        )
        for number in (signal.SIGINT, signal.SIGTERM):
            on_signal(number, service.stop)
        running = asyncio.create_task(service.run())
        give_up = time.monotonic() + self.address.patience
        while not running.done():
            await asyncio.wait([running], timeout=_LOOK_SECONDS)
            between_runs = previous is not None and service.core.run is None
            self.show(previous if previous and between_runs else service.core)
            if between_runs and time.monotonic() > give_up:
                service.stop()
        running.result()
        return service

    def _report(self, analysis: Analysis) -> None:
        """Start writing a run's report in a thread."""

        def draw() -> None:
            from fairband.runs.reporting import write_report

            folder = self.folder_of(analysis.header.run)
            try:
                if not is_outdated(analysis, folder):
                    write_report(analysis, folder)
                    log.info("wrote the report in %s", self.shown(folder))
            except FairbandError as error:
                log.warning("no report for %s: %s", self.shown(folder), error)
            self.reported(analysis.header.run)

        self._reports.append(asyncio.ensure_future(asyncio.to_thread(draw)))

    def _end(self, core: MonitorCore, folder: Path) -> None:
        """End a run that its channel broker left resumable when Compose was stopped.

        While a node is attached, a channel broker cannot tell `docker compose down` from its own
        restart.
        """
        if end_run(folder, "the stack was stopped") and core.analysis:
            log.info("the channel broker has gone, so run %s is ended", core.run)
            core.analysis.failure = None
            with closing(Journal(folder)) as journal:
                for record in journal.records(core.taken):
                    core.receive(record, 0.0)
            write_results(core.analysis, folder)


def judged_as_today(analysis: Analysis, folder: Path) -> Analysis:
    """Analyse a run again from its journal, if that can give sums which its records lacked."""
    if analysis.end and analysis.conventions.lacks_sums:
        with suppress(InputError), closing(Journal(folder)) as journal:
            if journal.header().run == analysis.header.run:
                analysis = Analysis.of(current_records(journal))
                write_results(analysis, folder)
    return analysis
