"""Looks after a folder of runs: one may be resumed, and every other gets an end and a report."""

import threading
from collections.abc import Callable
from pathlib import Path

from airlink.connection import log
from airlink.errors import FairbandError
from channel_broker.service.store import BrokerConfig, end_run, obstacle_in, runs_of

Shown = Callable[[Path], str]


class RunFolders:
    """The runs that earlier channel brokers of one network left in the folder of `--runs`."""

    def __init__(self, runs: Path, network: str, shown: Shown) -> None:
        self._runs, self._network, self._shown = runs, network, shown
        self._reporter: threading.Thread | None = None

    def take_over(self, config: BrokerConfig) -> Path | None:
        """Return the run to resume, if any, and end and report on all others.

        Call it once no other channel broker has the network.
        """
        folders, resumed, reason = runs_of(self._runs, self._network), None, "a later run began"
        if folders and not (obstacle := obstacle_in(folders[-1], config)):
            resumed = folders.pop()
        elif folders and obstacle and "policy" in obstacle:
            reason = "its policy file was edited"
        elif folders:
            reason = "another scenario was started"
        unreported = []
        for folder in folders:
            because = reason if folder == folders[-1] else "a later run began"
            if abandoned := end_run(folder, f"abandoned, since {because}"):
                log.warning("the run in %s is abandoned, since %s", self._shown(folder), because)
            if abandoned or not (folder / "report.html").exists():
                unreported.append(folder)
        if unreported:  # a long run takes long to read, and the new one must not wait for that
            self._reporter = threading.Thread(target=self._report, args=(unreported,), daemon=True)
            self._reporter.start()
        return resumed

    def finish(self) -> None:
        """Wait for the reports that `take_over` began."""
        if self._reporter:
            self._reporter.join()

    def _report(self, folders: list[Path]) -> None:
        for folder in reversed(folders):
            report_on(folder, self._shown)


def report_on(folder: Path, shown: Shown) -> None:
    """Write a run's results from its journal, and log whether that worked."""
    from fairband.runs.reporting import report_from_journal

    try:
        report_from_journal(folder)
    except FairbandError as error:
        log.warning("no report for %s: %s", shown(folder), error)
    else:
        log.info("wrote the report in %s", shown(folder))
