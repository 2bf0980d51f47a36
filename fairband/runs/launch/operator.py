"""Carries an operator's wishes from the dashboard's thread to a run that `fairband run` plays."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

from airlink.actions import Action, Receipt
from airlink.connection import Address
from airlink.control_client import PATIENCE_SECONDS, send_action
from airlink.errors import InputError, RunError
from airlink.records import Conditions
from fairband.runs.launch.node_orders import NodeOrder, NodeOrders
from monitor.core import MonitorCore

_REPEAT_SECONDS = 0.1

T = TypeVar("T")


class Operator:
    """The dashboard awaits `act` and `add_node`. The run's own thread calls the rest."""

    def __init__(self) -> None:
        self.address: Address | None = None  # set by a run over MQTT, which takes actions there
        self._actions: deque[tuple[Action, Future[Receipt]]] = deque()
        self._wanted: deque[Future[str]] = deque()
        self._joining: dict[str, tuple[str, Future[str]]] = {}  # by node, with its site

    async def act(self, action: Action, *, waits: bool) -> Receipt:
        """Unless it `waits`, the receipt may say `pending`."""
        if self.address:
            return await send_action(self.address, action, PATIENCE_SECONDS, waits=waits)
        give_up = time.monotonic() + PATIENCE_SECONDS
        while True:
            self._actions.append((action, answer := Future[Receipt]()))
            receipt = await _awaited(answer)
            if receipt.outcome != "pending" or not waits:
                return receipt
            if time.monotonic() > give_up:
                raise RunError(f"the action was not applied: {receipt.text}")
            await asyncio.sleep(_REPEAT_SECONDS)

    async def add_node(self) -> str:
        """Start a node for the lowest free site, and say where and when it joined."""
        self._wanted.append(answer := Future[str]())
        return await _awaited(answer)

    def answer_actions(self, apply: Callable[[Action], Receipt]) -> None:
        while self._actions:
            action, answer = self._actions.popleft()
            if answer.set_running_or_notify_cancel():
                answer.set_result(apply(action))

    def new_orders(self, orders: NodeOrders, monitor: MonitorCore) -> Iterator[NodeOrder]:
        """Yield the nodes that have been asked for since the last call."""
        while self._wanted:
            if not (answer := self._wanted.popleft()).set_running_or_notify_cancel():
                continue
            conditions = monitor.conditions
            try:
                if not conditions:
                    raise InputError("the run has not started")
                taken = {seat.site for seat in conditions.seats}
                taken |= {site for site, _ in self._joining.values()}
                taken |= _kept_sites(monitor)
                order = orders.added(taken, conditions.slot)
            except InputError as error:
                answer.set_exception(error)
            else:
                self._joining[order.name] = order.site, answer
                yield order

    def note(self, conditions: Conditions) -> None:
        """Answer for the added nodes that these conditions seat."""
        for seat in conditions.seats:
            with suppress(KeyError):
                _, answer = self._joining.pop(seat.node)
                answer.set_result(f"slot {conditions.slot:,}: a node joins at site {seat.site}")


def _kept_sites(monitor: MonitorCore) -> set[str]:
    """The sites that the channel broker keeps for a node that reboots or is switched off.

    A status lists only the latter, and only if it is newer than the record of that action.
    """
    status = monitor.status
    kept = set(status.steering.off if status and status.steering else ())
    for site, (change, record) in monitor.vacated.items():
        if change.kind == "crash" or not status or status.records <= record:
            kept.add(site)
    return kept


async def _awaited(answer: Future[T]) -> T:
    try:
        return await asyncio.wait_for(asyncio.wrap_future(answer), PATIENCE_SECONDS)
    except TimeoutError:
        raise RunError(f"the run has not answered in {PATIENCE_SECONDS:g} s") from None
