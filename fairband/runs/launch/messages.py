"""The cores of the broker and the nodes, passing their messages in one process.

This is for runs in which time or the messages themselves matter. `direct` is much faster.
"""

import time
from collections.abc import Callable, Iterable

from airlink.actions import Action, Receipt
from airlink.messages import LOCAL_TOKEN
from airlink.records import Conditions, Record
from channel_broker.game.game import NO_NODES_LEFT
from channel_broker.service.core import BrokerCore
from channel_broker.service.journal import JournalWriter
from channel_broker.service.store import action_facts, new_run_id
from fairband.runs.launch.inprocess import InProcessRun
from fairband.runs.launch.node_orders import NodeOrder, NodeOrders
from fairband.runs.launch.operator import Operator
from fairband.scenario.loading import Loaded
from radio_node.core import NodeCore

_LONGEST_SLEEP_SECONDS = 0.1


def _node(order: NodeOrder) -> NodeCore:
    return NodeCore(
        LOCAL_TOKEN,
        site=order.site,
        policy=order.policy,
        per_slot=order.per_slot,
        pickled=order.pickled,
    )


class MessageRun(InProcessRun):
    """A run in one process, in which the broker's and the nodes' cores exchange messages."""

    def __init__(
        self,
        loaded: Loaded,
        *,
        per_slot: bool = False,
        run: str | None = None,
        journal: JournalWriter | None = None,
        on_record: Callable[[Record], None] | None = None,
        make_node: Callable[[NodeOrder], NodeCore] = _node,
        operator: Operator | None = None,
    ) -> None:
        config = loaded.broker_config()
        # Nobody can join unannounced here, so there is nothing to wait for after a change.
        settings = config.settings.model_copy(update={"gather_seconds": 0.0})
        self._broker = BrokerCore.begin(settings, config.briefing, run or new_run_id())
        super().__init__(self._broker.network.recorder, config, journal, on_record)
        self._orders = NodeOrders(loaded, per_slot=per_slot)
        self._nodes: dict[str, NodeCore] = {}
        self._make_node = make_node
        self._operator = operator
        self._status_at = 0.0
        self._start_nodes(self._orders.due(-1))

    def close(self) -> None:
        self._nodes.clear()

    def _step(self, now: float, *, interrupted: bool) -> None:
        network = self._broker.network
        if interrupted:
            network.stop("interrupted")
        if self._operator:
            self._attend(self._operator, now)
        wake = network.advance(now)
        idle = not self._broker.has_news
        for record in self._pass_on_records():
            if isinstance(record, Conditions):
                for change in record.changes:
                    if change.kind == "crash" and change.node and not change.operator:
                        del self._nodes[change.node]
                self._start_nodes(self._orders.due(record.slot))
                if self._operator:
                    self._operator.note(record)
        for name, message in self._broker.take()[1]:
            if node := self._nodes.get(name):
                if reply := node.receive(message):
                    self._broker.receive(
                        name, reply, time.monotonic() if network.clock.realtime else now
                    )
                if node.done:
                    del self._nodes[name]
        if idle and wake is None and (network.paused or network.membership.holds):
            time.sleep(_LONGEST_SLEEP_SECONDS)
        elif idle and wake is None:
            network.stop("failed", NO_NODES_LEFT)
        elif idle and wake and wake > now:
            time.sleep(min(wake - now, _LONGEST_SLEEP_SECONDS))

    def _attend(self, operator: Operator, now: float) -> None:
        """Do what the operator has asked for, and keep the status that the dashboard shows."""
        operator.answer_actions(self._apply)
        if now >= self._status_at:
            self._status_at, broker = now + _LONGEST_SLEEP_SECONDS, self._broker
            self.monitor.status = broker.status(LOCAL_TOKEN, 0, 0, self.monitor.taken)
            self._start_nodes(operator.new_orders(self._orders, self.monitor))

    def _apply(self, action: Action) -> Receipt:
        receipt = self._broker.control.receive(action, time.monotonic())
        if (facts := action_facts(self._broker.control)) and self._journal:
            self._journal.commit(facts=facts)
        self._status_at = 0.0
        return receipt

    def _start_nodes(self, orders: Iterable[NodeOrder]) -> None:
        for order in orders:
            self._nodes[order.name] = node = self._make_node(order)
            self._broker.receive(order.name, node.heartbeat(), time.monotonic())
