"""Sends one action to a network's channel broker, and repeats it until it is settled."""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace

from airlink.actions import Action, Receipt
from airlink.client_id import for_many_connections
from airlink.codec import ACTION, RECEIPT, RESULT, UnreadableError
from airlink.connection import Address, Connection, Wakeup
from airlink.errors import InputError, RunError
from airlink.records import Status

ANY_RUN = "-"  # in an action, for whichever run is heard of first
PATIENCE_SECONDS = 20.0  # enough for a broker to restart, or for a silent node to be dropped

_REPEAT_SECONDS = 0.25
_FIRST_STATUS_SECONDS = 4.0


class UnconfirmedError(RunError):
    """No receipt settled the action in time, so it may or may not have been applied."""


async def send_action(
    address: Address, action: Action, seconds: float, *, waits: bool = True
) -> Receipt:
    """Return the receipt that says `applied` or `refused`, or raise an error after `seconds`.

    Unless it `waits`, a receipt that says `pending` is returned too.
    """
    return await _Exchange(address, action, seconds, waits=waits).settle()


class _Exchange:
    def __init__(self, address: Address, action: Action, seconds: float, *, waits: bool) -> None:
        self._address, self._action, self._seconds, self._waits = address, action, seconds, waits
        self._topics = topics = address.topics
        self._wakeup = Wakeup()
        # A service with the same settings must not be thrown out by this connection.
        server = replace(address.server, client_id=for_many_connections(address.server.client_id))
        self._link = Connection(
            replace(address, server=server),
            [topics.status, topics.receipts],
            self._on_message,
            self._wakeup.ring,
        )
        self._status: Status | None = None
        self._receipt: Receipt | None = None

    async def settle(self) -> Receipt:
        await self._link.serve(self._repeat, asyncio.Event())
        if self._receipt and self._answered:
            return self._receipt
        error = RunError if self._action.run == ANY_RUN else UnconfirmedError
        raise error(self._why_unsettled())

    @property
    def _answered(self) -> bool:
        return bool(self._receipt and not (self._waits and self._receipt.outcome == "pending"))

    async def _repeat(self) -> None:
        began = time.monotonic()
        while not self._answered:
            knows_run = self._action.run != ANY_RUN
            patience = self._seconds if knows_run else min(self._seconds, self._first_wait)
            if time.monotonic() - began > patience:
                return
            if self._status and not self._status.steering:
                raise InputError("this network's channel broker takes no actions; upgrade it")
            if knows_run:
                self._link.publish(self._topics.control, ACTION.encode(self._action))
            await self._wakeup.sleep(_REPEAT_SECONDS)

    @property
    def _first_wait(self) -> float:
        return max(_FIRST_STATUS_SECONDS, self._address.patience)

    def _on_message(self, topic: str, payload: bytes) -> None:
        with suppress(UnreadableError):
            if topic == self._topics.receipts:
                receipt = RECEIPT.decode(payload)
                unsettled = not self._receipt or self._receipt.outcome == "pending"
                if receipt.id == self._action.id and unsettled:
                    self._receipt = receipt
                    if self._answered:
                        self._wakeup.ring()
            elif isinstance(status := RESULT.decode(payload), Status):
                self._status = status
                if self._action.run == ANY_RUN:
                    self._action = replace(self._action, run=status.run)
                    self._wakeup.ring()

    def _why_unsettled(self) -> str:
        address, login = self._address, "a login that may steer, such as `operator`"
        if self._action.run == ANY_RUN:
            return (
                f"no channel broker answers on network {address.network!r} at "
                f"{address.server.url}. Its run may have ended. If the server has an ACL, use "
                f"{login}"
            )
        cause = "no receipt came"
        if self._receipt:
            cause = self._receipt.text
        elif self._status:
            cause += f", though the channel broker runs. If the server has an ACL, use {login}"
        return f"the action was not confirmed in {self._seconds:g} s: {cause}"
