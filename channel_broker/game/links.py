"""Copies what a link remembers between its `Radio` and the slot loop: its queue and receiver."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from airlink.native.structs import views
from airlink.records import GatewayState, ReceiverKind
from channel_broker.channels.medium import Medium
from channel_broker.game import scheduler
from channel_broker.game.scene import Scene
from channel_broker.radio.radio import QueueState, Radio, ReceiverState
from channel_broker.radio.traffic import TrafficSettings
from channel_broker.slots.state import NO_GATEWAY, Gateway, Queue, Receiver, State

Orders = list[list[tuple[int, ...]]]


class Links:
    """The queues, receivers and gateways of one scene, in the loop's tables."""

    def __init__(
        self, scene: Scene, radios: Sequence[Radio], traffic: TrafficSettings | None, state: State
    ) -> None:
        self._medium, self._radios, self._traffic = scene.medium, radios, traffic
        self._state: Any = state
        self.queues = views(Queue, state.queues)
        self._receivers = views(Receiver, state.receivers)
        senses = [self._medium.radio.carrier_sense or one.installed for one in radios]
        self._state.radios["senses"], self.sense_the_carrier = senses, any(senses)
        self._state.receivers["page"] = -1
        for radio, receiver in zip(radios, self._receivers, strict=False):
            self._load_receiver(radio, receiver)
        if traffic:
            self._load_queues(traffic)
        orders = _orders(self._medium, radios)
        self._load_gateways(scene.gateways_on, orders)
        for row in scene.motion.handovers if scene.motion else ():
            self._load_berths(row, orders)
        state.rules.gated = bool(traffic) or any(one.hops for one in self._receivers)
        state.rules.contends = self.sense_the_carrier or bool(self._medium.gateways)

    def store(self) -> None:
        """Bring the radios up to date."""
        for row, radio in enumerate(self._radios if self._state.rules.gated else ()):
            queue, receiver = self.queues[row], self._receivers[row]
            if self._traffic and queue.next_arrival >= 0:
                waits = queue.failures, queue.backoff_until, queue.arrived
                radio.queue = QueueState(queue.next_arrival, self._in_order("packets", row), *waits)
                radio.queue.held_up_by, radio.queue.unhindered = queue.held_up_by, queue.unhindered
                if queue.failures:
                    radio.queue.tries = self._state.tries[row, : queue.failures].tolist()
                if self._traffic.alarms:
                    radio.queue.of_alarms = self._in_order("of_alarms", row)
            if receiver.hops:
                known = receiver.known_channel, receiver.known_until
                same = known == (receiver.channel, receiver.until)
                radio.receiver = ReceiverState(
                    receiver.channel, receiver.until, None if same else known
                )

    def _in_order(self, table: str, row: int) -> list[Any]:
        """What a ring holds of the waiting packets, the oldest first."""
        queue = self.queues[row]
        ring: list[Any] = getattr(self._state, table)[row].tolist() if queue.waiting else []
        return (ring[queue.oldest :] + ring)[: queue.waiting]

    def _load_receiver(self, radio: Radio, receiver: Receiver) -> None:
        gateway = self._medium.gateway_of(radio.site)
        receiver.gateway = NO_GATEWAY if gateway is None else gateway
        # A baseline's own receiver is wherever its sender is.
        if gateway is None and self._medium.radio.receiver == "hopping" and not radio.hops:
            lingers = radio.receiver or ReceiverState()
            receiver.hops, receiver.channel, receiver.until = True, lingers.channel, lingers.until
            known = lingers.known or (lingers.channel, lingers.until)
            receiver.known_channel, receiver.known_until = known

    def _load_queues(self, traffic: TrafficSettings) -> None:
        medium = self._medium
        for row, (radio, queue) in enumerate(zip(self._radios, self.queues, strict=True)):
            queue.period = traffic.period_at(medium.site_names[radio.site], medium.slot_ms)
            if traffic.pattern == "random" and queue.period > 1:
                queue.log_of_none = math.log1p(-1 / queue.period)
            if radio.offset is None:
                queue.exponent = traffic.backoff_exponent
            else:
                home = medium.gateway_of(radio.site)
                queue.turn, queue.sharers, queue.cycle = self._turns[row, home]
            held = radio.queue or QueueState(-1)
            queue.next_arrival, queue.waiting = held.next_arrival, len(held.arrivals)
            queue.held_up_by, queue.unhindered = held.held_up_by, held.unhindered
            if held.tries:
                self._state.tries[row, : len(held.tries)] = held.tries
            if held.arrivals:
                queue.failures, queue.backoff_until = held.failures, held.backoff_until
                queue.arrived, self._state.packets[row, : queue.waiting] = (
                    held.arrived,
                    held.arrivals,
                )
                self._state.of_alarms[row, : queue.waiting] = held.of_alarms or 0

    @cached_property
    def _turns(self) -> dict[tuple[int, int | None], tuple[int, int, int]]:
        """By row and gateway: a baseline's turn, how many take turns, and their cycle."""
        berths = {
            (row, gateway): berth
            for row, radio in enumerate(self._radios)
            for gateway, berth in radio.berths(self._medium.gateway_of(radio.site)).items()
        }
        turns = scheduler.turns([berth.offset for berth in berths.values()])
        return {
            place: (turn, sharers, math.lcm(sharers, len(berth.hops)))
            for (place, berth), (turn, sharers) in zip(berths.items(), turns, strict=True)
        }

    def _load_berths(self, row: int, orders: Orders) -> None:
        """A roaming site is tuned to one radio of each gateway whose channels are laid down."""
        radio = self._radios[row]
        given = radio.berths(self._medium.gateway_of(radio.site))
        for number, own in enumerate(orders):
            if number in given:
                follows = own.index(tuple(given[number].hops))
                self._state.berths[row, number] = 1 + follows, *self._turns[row, number]
            elif own and self._medium.gateways[number].receiver != "wideband":
                self._state.berths["follows"][row, number] = 1 + radio.site % len(own)

    def _load_gateways(self, on: list[bool], all_orders: Orders) -> None:
        state = self._state
        for number, gateway in enumerate(views(Gateway, state.gateways)):
            settings, orders = self._medium.gateways[number], all_orders[number]
            gateway.on, gateway.radios, gateway.orders = on[number], settings.radios, len(orders)
            gateway.wideband = settings.receiver == "wideband"
            for radio, order in enumerate(orders):
                state.orders[number, radio, : len(order)] = order
                state.order_lengths[number, radio] = len(order)


def gateway_states(medium: Medium, slot: int, radios: Sequence[Radio]) -> list[GatewayState]:
    """How each gateway listens, for the records."""
    found = []
    states = _orders(medium, radios), medium.gateways_on(slot), medium.gateway_places(slot)
    for one, orders, on, place in zip(medium.gateways, *states, strict=True):
        kind: ReceiverKind = one.receiver
        if kind == "hopping" and orders:
            kind = "scheduled" if max(map(len, orders)) > 1 else "fixed"
        stays_on = [medium.channel_numbers[order[0]] for order in orders if kind == "fixed"]
        found.append(GatewayState(one.name, kind, one.radios, on, stays_on, place))
    return found


def _orders(medium: Medium, radios: Sequence[Radio]) -> Orders:
    """By gateway: the channels of each of its radios, unless they hop in an order of their own.

    A gateway that could hop goes where the scheduler has put its links of `tsch` or `csma`.
    """
    orders: list[dict[tuple[int, ...], None]] = [
        {(medium.channel_numbers.index(number),): None for number in gateway.channels}
        for gateway in medium.gateways
    ]
    for radio in radios if orders else ():
        for gateway, berth in radio.berths(medium.gateway_of(radio.site)).items():
            if gateway is not None:
                orders[gateway][tuple(berth.hops)] = None
    return [list(one) for one in orders]
