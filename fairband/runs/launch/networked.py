"""A run over MQTT: the monitor here, the channel broker in a child, the nodes in a runtime."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from airlink.client_id import for_many_connections
from airlink.connection import Address, run_loop
from airlink.errors import FairbandError, RunError
from airlink.records import Conditions, Record
from airlink.server import Server
from channel_broker.game.game import NO_NODES_LEFT
from fairband.runs.launch.node_orders import NodeOrder, NodeOrders
from fairband.runs.launch.processes import WorkerProcess
from fairband.runs.launch.runtime import NodeRuntime
from fairband.scenario.loading import Loaded

if TYPE_CHECKING:
    from fairband.runs.launch.operator import Operator
    from monitor.analysis.run import Analysis
    from monitor.core import MonitorCore
    from monitor.service import MonitorService

_POLL_SECONDS = 0.05
_WATCH_SECONDS = 0.25
_LINGER_SECONDS = 60.0
_PATIENCE_SECONDS = 10.0
_WIND_DOWN_SECONDS = 6.0


@dataclass
class NetworkedRun:
    """Starts and supervises the services of one run over MQTT."""

    loaded: Loaded
    runtime: NodeRuntime
    run: str
    folder: Path
    server: Server | None
    network: str
    per_slot: bool
    stop: threading.Event
    watch: Callable[["MonitorCore"], None]
    announce: Callable[[Server], None]
    on_record: Callable[[Record], None]
    operator: "Operator | None" = None

    def __post_init__(self) -> None:
        self._orders = NodeOrders(self.loaded, per_slot=self.per_slot)
        self._conditions: deque[Conditions] = deque()
        self._failure: str | None = None
        self._running: set[str] = set()
        self._not_yet_joined: set[str] = set()
        self._dropped: list[str] = []
        self._exit_reasons: dict[str, str] = {}
        self._lost: dict[str, float] = {}  # when each node ended that was not yet seated

    def play(self) -> "Analysis | None":
        """Play the run, and return its analysis, or None if it was stopped before it was opened."""
        broker = WorkerProcess("broker")
        try:
            self.runtime.prepare()
            server = self.server or self.runtime.start_server()
            server = replace(server, client_id=for_many_connections(server.client_id))
            address = Address(server, self.network)
            self.announce(address.server)
            if self.operator:
                self.operator.address = address
            return run_loop(self._supervise(address, broker))
        finally:
            broker.close()
            self.runtime.close()

    async def _supervise(self, address: Address, broker: WorkerProcess) -> "Analysis | None":
        patient = replace(address, patience=_PATIENCE_SECONDS)
        broker.tell(
            address=address if self.server else patient,
            scenario=self.loaded.scenario.document().decode(),
            notes=self.loaded.notes,
            reading=list(self.loaded.reading),
            reading_doubts=list(self.loaded.reading_doubts),
            folder=str(self.folder),
            run=self.run,
            linger=_LINGER_SECONDS,
            alone=self.server is None,
        )
        from monitor.service import MonitorService  # slow, so it comes while the children start

        monitor = MonitorService(
            address if self.server else patient,
            lambda _: self.folder,
            run=self.run,
            on_record=self._on_record,
        )
        watching = asyncio.create_task(monitor.run())
        try:
            await self._watch_services(patient, broker, monitor, watching)
        finally:
            monitor.stop()
            await asyncio.wait([watching])
        analysis = watching.result()
        if analysis and analysis.status == "finished":  # perhaps before a death was noticed here
            analysis.failure = self._death()
        return analysis

    async def _watch_services(
        self,
        address: Address,
        broker: WorkerProcess,
        monitor: "MonitorService",
        watching: "asyncio.Task[Analysis | None]",
    ) -> None:
        """Watch the broker and the nodes until the monitor is done. A failure stops the broker."""
        core = monitor.core
        give_up: float | None = None
        next_look = 0.0
        while not (await asyncio.wait([watching], timeout=_POLL_SECONDS))[0]:
            now = time.monotonic()
            if now >= next_look:
                next_look = now + _WATCH_SECONDS
                self.watch(core)
            if core.over:
                continue
            if give_up is not None:
                if now > give_up or not broker.running:
                    if core.analysis:
                        core.analysis.failure = self._failure
                    return
                continue
            if not broker.running:
                if core.analysis is None:
                    raise broker.error()
                core.analysis.failure = str(broker.error())
                return
            try:
                # Nodes start only once our broker has the network, or they could join another's.
                if core.status and not self.stop.is_set():
                    added = self.operator.new_orders(self._orders, core) if self.operator else ()
                    await asyncio.to_thread(self._manage_nodes, address, list(added))
                    if not (
                        self._running
                        or self._not_yet_joined
                        or self._conditions
                        or core.status.nodes
                    ):
                        raise RunError(NO_NODES_LEFT)
            except FairbandError as error:
                self._failure = str(error)
                broker.ask_to_stop(str(error))
                give_up = now + _WIND_DOWN_SECONDS
            if self.stop.is_set():
                broker.ask_to_stop()
                give_up = now + _WIND_DOWN_SECONDS

    def _on_record(self, record: Record) -> None:
        self.on_record(record)
        if isinstance(record, Conditions):
            self._conditions.append(record)
            if self.operator:
                self.operator.note(record)
            self._dropped += [c.node for c in record.changes if c.node and c.kind == "timeout"]

    def _death(self) -> str | None:
        """Describe a node that died unscripted, if any has.

        That fails the run. The others could go on, but their figures would not be those of the
        scenario.
        """
        dead = (name for name in self._dropped if name in self._exit_reasons)
        return next((f"{name} died: {self._exit_reasons[name]}" for name in dead), None)

    def _manage_nodes(self, address: Address, added: list[NodeOrder]) -> None:
        """Start and kill nodes as the script demands, and raise RunError if one has died."""
        if death := self._death():
            raise RunError(death)
        orders = self._orders.due(-1) + added  # `due` gives the first nodes only once
        while self._conditions:
            conditions = self._conditions.popleft()
            self._not_yet_joined -= {seat.node for seat in conditions.seats}
            for change in conditions.changes:
                if change.kind == "crash" and change.node and not change.operator:
                    self.runtime.crash(change.node)
            orders += self._orders.due(conditions.slot)
        for order in orders:
            if not self.stop.is_set():
                self.runtime.start_node(order, address)
                self._running.add(order.name)
                self._not_yet_joined.add(order.name)
        for name, exit_reason in self.runtime.reap().items():
            self._running.discard(name)
            self._exit_reasons[name] = exit_reason
            if name in self._not_yet_joined:
                self._lost[name] = time.monotonic()
        # A node can fail before the news of its join has come round, so allow time for that.
        for name, at in list(self._lost.items()):
            if name not in self._not_yet_joined:
                del self._lost[name]
            elif time.monotonic() - at > _WIND_DOWN_SECONDS:
                raise RunError(f"{name} ended before it could join: {self._exit_reasons[name]}")
