"""Keeps a broker's core and its journal in step, and decides between a new run and an old one."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from airlink.codec import RESULT
from airlink.errors import InputError
from airlink.messages import Downlink
from airlink.records import End, Record
from channel_broker.core import BrokerCore
from channel_broker.journal import FILE_NAME, Journal, JournalWriter
from channel_broker.settings import Briefing, BrokerSettings

SCENARIO_FACT = "scenario"
_DELIVERED_FACT = "delivered"


def new_run_id() -> str:
    """Sorts by starting time."""
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"


@dataclass(frozen=True)
class Assignment:
    """A scenario, as the broker needs it."""

    settings: BrokerSettings
    briefing: Briefing
    document: bytes  # the whole of it, for the journal
    is_same: Callable[[bytes], bool]  # given the document of an earlier run
    first_release: BrokerSettings  # to resume a run that fairband 0.1 began


def unfinished_run(runs: Path, assignment: Assignment) -> Path | None:
    """The newest run in a folder of runs, if it has this scenario and has not ended."""
    journals = sorted(runs.glob(f"*/{FILE_NAME}"), key=lambda path: path.stat().st_mtime)
    if not journals:
        return None
    try:
        journal = Journal(journals[-1].parent)
    except InputError:
        return None
    try:
        return None if _obstacle(journal, assignment, undelivered=False) else journal.path.parent
    except InputError:
        return None
    finally:
        journal.close()


def _last_record(journal: Journal) -> Record:
    return next(journal.records(journal.count() - 1))


def _obstacle(journal: Journal, assignment: Assignment, *, undelivered: bool) -> str | None:
    """Why a run cannot be resumed. With `undelivered`, an end that no monitor has is resumable."""
    document = journal.fact(SCENARIO_FACT)
    if document is None or not assignment.is_same(document):
        return "a run of another scenario"
    last = _last_record(journal)
    owed = undelivered and not journal.fact(_DELIVERED_FACT)
    return "a run that has ended" if isinstance(last, End) and not owed else None


class Store:
    def __init__(self, folder: Path, assignment: Assignment, run: str) -> None:
        """Resume the run in `folder`, or begin `run` there if it holds none."""
        if (folder / FILE_NAME).exists():
            _refuse_to_overwrite(folder, assignment)
        elif (folder / "summary.json").exists():
            raise InputError(f"{folder} already holds a run; choose another folder")
        self.journal = JournalWriter(folder)
        self.resumed = self.journal.count() > 0
        settings, briefing = assignment.settings, assignment.briefing
        if not self.resumed:
            self.core = BrokerCore.begin(settings, briefing, run)
            self.commit({SCENARIO_FACT: assignment.document})
        elif checkpoint := self.journal.checkpoint():
            if not self.journal.header().judges_reuse:
                settings = assignment.first_release
            self.core = BrokerCore.resume(
                settings, briefing, checkpoint, _last_record(self.journal)
            )
        else:
            self.journal.close()
            raise InputError(f"{folder} holds a run made in process, which cannot be resumed")

    def commit(
        self, facts: dict[str, bytes] | None = None
    ) -> tuple[list[bytes], list[tuple[str, Downlink]]]:
        """Journal what the core has produced, and return it for sending."""
        records, messages = self.core.take()
        payloads = [(record.seq, RESULT.encode(record)) for record in records]
        if records or messages:
            checkpoint = self.core.checkpoint()
            if records or checkpoint:
                self.journal.commit(payloads, checkpoint, facts)
        return [payload for _, payload in payloads], messages

    def mark_delivered(self) -> None:
        self.journal.commit(facts={_DELIVERED_FACT: b"1"})


def _refuse_to_overwrite(folder: Path, assignment: Assignment) -> None:
    """Looks without writing, so that a run which is refused stays as it was to the byte."""
    if (folder / FILE_NAME).stat().st_size == 0:
        return
    journal = Journal(folder)
    try:
        obstacle = journal.count() and _obstacle(journal, assignment, undelivered=True)
    finally:
        journal.close()
    if obstacle:
        raise InputError(f"{folder} already holds {obstacle}; choose another folder")
