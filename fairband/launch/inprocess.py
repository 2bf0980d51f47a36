"""The three cores wired together directly, with no MQTT server and no other process."""

import threading
import time
from collections.abc import Callable

from airlink.codec import RESULT
from airlink.messages import LOCAL_TOKEN, Downlink
from airlink.records import Conditions, Record
from channel_broker.core import BrokerCore
from channel_broker.journal import JournalWriter
from channel_broker.network import NO_NODES_LEFT
from channel_broker.store import SCENARIO_FACT, new_run_id
from fairband.launch.cast import Cast, NodeOrder
from fairband.loading import Loaded
from monitor.analysis.run import Analysis
from monitor.core import MonitorCore
from radio_node.core import NodeCore

_WATCHED_BLOCK_SECONDS = 0.25
_LONGEST_SLEEP_SECONDS = 0.1


def _node(order: NodeOrder) -> NodeCore:
    return NodeCore(LOCAL_TOKEN, site=order.site, policy=order.policy, per_slot=order.per_slot)


class InProcessRun:
    def __init__(
        self,
        loaded: Loaded,
        *,
        per_slot: bool = False,
        run: str | None = None,
        journal: JournalWriter | None = None,
        on_record: Callable[[Record], None] | None = None,
        make_node: Callable[[NodeOrder], NodeCore] = _node,
    ) -> None:
        assignment = loaded.assignment()
        # Nobody can join unannounced here, so there is nothing to wait for after a change.
        settings = assignment.settings.model_copy(update={"gather_seconds": 0.0})
        self.monitor = MonitorCore("in-process", on_record)
        self._broker = BrokerCore.begin(settings, assignment.briefing, run or new_run_id())
        self._cast = Cast(loaded, per_slot=per_slot)
        self.thinking: Downlink | None = None  # what a node is answering, for another thread
        self._nodes: dict[str, NodeCore] = {}
        self._make_node = make_node
        self._journal = journal
        if journal:
            journal.commit(facts={SCENARIO_FACT: assignment.document})

    def play(
        self,
        stop: threading.Event | None = None,
        watch: Callable[[MonitorCore], None] | None = None,
    ) -> Analysis:
        """Play to the end. `watch` is called a few times a second, with the monitor up to date."""
        broker, network = self._broker, self._broker.network
        self._start_nodes(-1)
        next_look = 0.0
        while not broker.state.ending:
            now = time.monotonic()
            if stop and stop.is_set():
                network.stop("interrupted")
            wake = network.advance(now)
            looking = watch is not None and now >= next_look
            if looking:
                network.recorder.flush()
            records, messages = broker.take()
            if records:
                self._record(records)
            self._deliver(messages, now)
            if watch and looking:
                watch(self.monitor)
                next_look = now + _WATCHED_BLOCK_SECONDS
            if wake is None and not (records or messages):
                network.stop("failed", NO_NODES_LEFT)
            elif wake is not None and wake > now and not messages:
                time.sleep(min(wake - now, _LONGEST_SLEEP_SECONDS))
        self._record(broker.take()[0])
        assert self.monitor.analysis
        return self.monitor.analysis

    def _record(self, records: list[Record]) -> None:
        if self._journal:
            self._journal.commit([(record.seq, RESULT.encode(record)) for record in records])
        for record in records:
            self.monitor.receive(record, 0.0)
            if isinstance(record, Conditions):
                for change in record.changes:
                    if change.kind == "crash" and change.node:
                        del self._nodes[change.node]
                self._start_nodes(record.slot)

    def _deliver(self, messages: list[tuple[str, Downlink]], now: float) -> None:
        nodes, receive = self._nodes, self._broker.receive
        realtime = self._broker.network.clock.realtime
        for name, message in messages:
            if node := nodes.get(name):
                self.thinking = message
                reply = node.receive(message)
                self.thinking = None
                if reply:
                    receive(name, reply, time.monotonic() if realtime else now)
                if node.done:
                    del nodes[name]

    def _start_nodes(self, slot: int) -> None:
        for order in self._cast.due(slot):
            self._nodes[order.name] = node = self._make_node(order)
            self._broker.receive(order.name, node.heartbeat(), time.monotonic())
