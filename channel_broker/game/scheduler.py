"""Hands out the channels of the two baselines, which do not choose their own.

The scheduler gives each link of `tsch` the network's clock and a channel offset. Under traffic it
also divides time: links that have the same offset take turns. For `csma` it plays the installer,
who puts each receiver on one channel. The links of a gateway share what its radios have. A site
that moves has a *berth* of that kind at each gateway that it visits.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from channel_broker.channels.air import Floats
from channel_broker.channels.keys import channel_indices
from channel_broker.channels.medium import Medium
from channel_broker.channels.way_back import acknowledged
from channel_broker.radio.radio import Berth, Radio

# The labels by which a node asks for either on the wire.
SCHEDULED_POLICY, CSMA_POLICY = "tsch", "csma"
# As in Contiki-NG, OpenWSN and the 6TiSCH simulator.
_STANDARD_ORDER = (16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21)


def hopping(channel_numbers: Sequence[int], offset: int = 0) -> list[int]:
    """A link's channel index in the network's slots 0, 1, …, if it hops over all channels."""
    standard = set(channel_numbers) <= set(_STANDARD_ORDER)
    numbers = sorted(channel_numbers, key=_STANDARD_ORDER.index) if standard else channel_numbers
    order = [channel_numbers.index(number) for number in numbers]
    return order[offset:] + order[:offset]


def chosen_channels(
    policy: str, params: Mapping[str, Any], channel_numbers: Sequence[int], place: str = "policy"
) -> list[int]:
    """The indexes of those that a baseline's parameters name, if any. Raises InputError."""
    key = {SCHEDULED_POLICY: "hopping", CSMA_POLICY: "channel"}.get(policy)
    named = params.get(key) if key else None
    numbers = [] if named is None else named if isinstance(named, list) else [named]
    return channel_indices(numbers, channel_numbers, f"{place}.{key}")


class Scheduler:
    """Gives channels to the radios that are switched on together."""

    def __init__(
        self, medium: Medium, radios: Sequence[Radio], planned: Sequence[int], powers: Floats | None
    ) -> None:
        """`planned` has the sites that an installer knows of.

        `powers` is [sender, receiver, channel], where the rule lets links share a channel.
        """
        self._medium, self._powers = medium, powers
        self._rows = {radio: row for row, radio in enumerate(radios)}
        self._known = sorted({*planned, *(radio.site for radio in radios)})
        # By gateway: how many links each of its radios has, by its offset and its channels.
        self._loads: dict[int | None, Counter[tuple[int | None, tuple[int, ...]]]] = {}
        self._offsets: list[tuple[int, int]] = []  # that are taken, each after its radio's row
        for radio in radios:
            for gateway, berth in radio.berths(medium.gateway_of(radio.site)).items():
                self._count(radio, gateway, berth)

    def assign(self, radio: Radio, policy: str, params: Mapping[str, Any]) -> None:
        """Set the `hops` of a baseline's radio, and its `offset` if it is scheduled."""
        if policy in (SCHEDULED_POLICY, CSMA_POLICY):
            berth = self.berth(radio, self._medium.gateway_of(radio.site), policy, params)
            radio.offset, radio.hops = berth.offset, berth.hops

    def berth(
        self, radio: Radio, number: int | None, policy: str, params: Mapping[str, Any]
    ) -> Berth:
        """Find room for a baseline's radio at the gateway of this number, or its own receiver."""
        medium, berth = self._medium, Berth(None, [])
        chosen = chosen_channels(policy, params, medium.channel_numbers)
        scheduled = policy == SCHEDULED_POLICY
        gateway = None if number is None else medium.gateways[number]
        radios = self._loads.get(number, Counter()) if gateway else Counter()
        fixed = gateway.channels if gateway else []
        usable = gateway and (1 if chosen and not (scheduled or fixed) else gateway.radios)
        if usable and len(radios) >= usable:
            offset, hops = min(radios, key=radios.__getitem__)
            # Whoever follows a gateway that hops needs the schedule's clock and a turn.
            berth = Berth(offset if scheduled or len(hops) > 1 else None, list(hops))
        elif fixed:
            taken = {hops[0] for _, hops in radios}
            berth.hops = [c for c in map(medium.channel_numbers.index, fixed) if c not in taken][:1]
        elif scheduled and len(chosen) != 1:
            order = chosen or hopping(medium.channel_numbers)
            berth.offset = self._free_offset(radio, len(order))
            berth.hops = order[berth.offset :] + order[: berth.offset]
        else:
            berth.hops = chosen or [self._free_channel(radio.site, number)]
        if scheduled and berth.offset is None:  # it stays on a channel, beyond all offsets
            berth.offset = len(medium.channel_numbers) + berth.hops[0]
        self._count(radio, number, berth)
        return berth

    def _count(self, radio: Radio, gateway: int | None, berth: Berth) -> None:
        loads, hops = self._loads.setdefault(gateway, Counter()), tuple(berth.hops)
        loads[next((key for key in loads if key[1] == hops), (berth.offset, hops))] += 1
        if berth.offset is not None:
            self._offsets.append((self._rows[radio], berth.offset))

    def _free_offset(self, radio: Radio, offsets: int) -> int:
        """The lowest offset that no link has, or else the one whose links disturb it least."""
        row, powers, load = self._rows[radio], self._powers, np.zeros((offsets, 2))
        for other, offset in sorted(self._offsets):
            if offset < offsets:
                mutual = 0 if powers is None else (powers[row, other] + powers[other, row]).sum()
                load[offset] += mutual, 1
        return min(range(offsets), key=lambda offset: tuple(load[offset]))

    def _free_channel(self, site: int, gateway: int | None) -> int:
        """Of the least used channels that every sender can use, the best for the worst of them."""
        medium, numbers = self._medium, self._medium.channel_numbers
        rows = [
            row
            for row, other in enumerate(self._known)
            if (other == site if gateway is None else medium.gateway_of(other) == gateway)
        ] or [self._known.index(site)]
        worst, mean = self._first_means[rows].min(axis=0), self._first_means[rows].mean(axis=0)
        users = Counter(numbers.index(n) for one in medium.gateways for n in one.channels)
        own = {hops[0] for _, hops in self._loads.get(gateway, ())} if gateway is not None else ()
        for number, loads in self._loads.items():
            for (_, hops), links in loads.items():
                users[hops[0]] += (links if number is None else 1) * (len(hops) == 1)
        return min(
            range(len(numbers)),
            key=lambda c: (c in own, not worst[c], users[c], -worst[c], -mean[c]),
        )

    @cached_property
    def _first_means(self) -> Floats:
        """Those of a try that is also acknowledged, as an installer's test would count them."""
        return acknowledged(self._medium, 0, self._known, self._medium.air(0, self._known))


def turns(offsets: Sequence[int | None]) -> list[tuple[int, int]]:
    """Each link's turn, and how many share its offset. Both are 0 if it need not take turns."""
    sharers, before = Counter(offsets), Counter[int | None]()
    found = []
    for offset in offsets:
        shared = offset is not None and sharers[offset] > 1
        found.append((before[offset], sharers[offset]) if shared else (0, 0))
        before[offset] += 1
    return found
