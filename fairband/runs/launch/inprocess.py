"""What the runs in one process share: the monitor, the journal, and the loop that feeds them."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import closing

import numpy as np

from airlink.codec import RESULT
from airlink.records import Record, as_sent
from channel_broker.game.recorder import Recorder
from channel_broker.service.journal import JournalWriter
from channel_broker.service.store import BrokerConfig
from monitor.analysis.run import Analysis
from monitor.core import MonitorCore

_WATCHED_BLOCK_SECONDS = 0.25
_SCRATCH_BYTES = 16_000_000


class InProcessRun(ABC):
    """The base of runs that need no MQTT. A subclass supplies `_step` and `close`."""

    def __init__(
        self,
        recorder: Recorder,
        config: BrokerConfig,
        journal: JournalWriter | None,
        on_record: Callable[[Record], None] | None,
    ) -> None:
        # Once an array this large has been freed, glibc keeps freed memory of that size, instead
        # of faulting it in again for every block.
        np.empty(_SCRATCH_BYTES, np.uint8)
        self.monitor = MonitorCore("in-process", on_record)
        self._recorder = recorder
        self._journal = journal
        if journal:
            journal.commit(facts=config.facts())
        else:
            recorder.most_cells = None

    def play(
        self,
        stop: threading.Event | None = None,
        watch: Callable[[MonitorCore], None] | None = None,
    ) -> Analysis:
        """Play to the end. `watch` is called a few times a second, with the monitor up to date."""
        next_look = 0.0
        with closing(self):
            while not self.monitor.over:
                now = time.monotonic()
                self._step(now, interrupted=bool(stop and stop.is_set()))
                if watch and now >= next_look:
                    self.analysis()
                    watch(self.monitor)
                    next_look = now + _WATCHED_BLOCK_SECONDS
        return self.analysis()

    def analysis(self) -> Analysis:
        """Return the analysis of every slot so far."""
        self._recorder.flush()
        self._pass_on_records()
        assert self.monitor.analysis
        return self.monitor.analysis

    @abstractmethod
    def close(self) -> None:
        """Drop the nodes' policies, which ends the processes of those in C."""

    @abstractmethod
    def _step(self, now: float, *, interrupted: bool) -> None:
        """Play a bounded part of the run, and pass on its records."""

    def _pass_on_records(self) -> list[Record]:
        """Give the new records to the journal and the monitor, and return them."""
        if records := self._recorder.records:
            self._recorder.records = []
            if self._journal:
                self._journal.commit([(one.seq, RESULT.encode(as_sent(one))) for one in records])
            for record in records:
                self.monitor.take(record)
        return records
