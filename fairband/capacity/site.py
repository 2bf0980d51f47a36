"""Whether an installation can meet its links' needs, under any protocol.

The answer follows from the scenario alone. Its events cut the run into *periods*, and a link is
*short* in a period if on average its reach lies below its need, if it has no need and is
starved, or if its gateway is offered more than it can take.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import pairwise
from typing import Any, Literal, TypedDict

import numpy as np

from channel_broker.channels.air import Floats, Ints
from channel_broker.channels.medium import Medium
from channel_broker.events import NodeEvent, SwitchEvent
from channel_broker.game.script import build_medium
from channel_broker.game.settings import USUAL_SLOTS
from channel_broker.radio.traffic import TrafficSettings
from fairband.capacity.needs import delivery_for_outages, settling_slots, stated_needs
from fairband.capacity.offer import NOTHING, ROUNDING, Offer
from fairband.capacity.packet_offer import PacketOffer
from fairband.scenario.loading import Loaded
from fairband.scenario.paths import GatewayLoad, Paths
from monitor.analysis.waiting import PARTS_OF_A_RUN

GATEWAY_CAUSES = ("gateway-off", "busy-gateway")

_MOST_FRAMES = 2000  # of a replayed trace; frames that come faster are sampled
_NOTABLE_CHANGE = 0.1  # of a link's best channel; a smaller change begins no period

Period = tuple[int, int]  # its first slot, and the slot after its last
Cause = Literal["gateway-off", "busy-gateway", "lost-channel", "weak-link", "too-few-channels"]
_Switched = Literal["interferer", "gateway"]


class Shortfall(TypedDict):
    """A link that cannot meet its need in one period."""

    site: str
    need: float | None  # None if it has none, and yet is starved
    reach: float
    cause: Cause
    gateway: GatewayLoad | None  # the link's, when it was offered most
    starved: bool
    walls_db: float  # on its path
    interferers: dict[str, list[int]]  # for a lost channel: those that were on, with their channels
    start: int
    end: int
    links: int  # on air at once, at most
    channels: int
    traffic: bool
    for_outages: bool  # whether that need only stands for the check on outages
    alone: bool  # whether it is short even with no other link on air
    proven: bool  # False for an estimate, which dodging bursts or a better search might beat


class SiteCapacity:
    """What a scenario offers each of its links from the first slot to the last."""

    def __init__(self, loaded: Loaded) -> None:
        self.scenario = scenario = loaded.scenario
        self.medium, self._script = loaded.stage()
        self.links = self._script.sites
        self.names = [self.medium.site_names[site] for site in self.links]
        self.slots = scenario.last_slot
        # A longer run must not dilute what one of the usual length would have shown.
        self.shortest_period = -(-min(self.slots, USUAL_SLOTS) // PARTS_OF_A_RUN)
        stated = stated_needs(loaded)
        self.needs = np.array([stated.get(name, 0.0) for name in self.names])
        self._least = np.maximum(self.needs, delivery_for_outages(scenario))
        # Many nodes may join between two shifts of the air, so these go by the next shift.
        self._paths: dict[tuple[object, int | None], Paths] = {}
        tracks = [self.medium.track_of(site) for site in self.links]
        self._moving = np.array([*map(bool, tracks)])
        # A moving link is averaged over each part of the run, unless a part holds whole laps.
        self._part = -(-self.slots // PARTS_OF_A_RUN)
        if all(0 < track.lap <= self._part for track in filter(None, tracks)):
            self._part = self.slots
        self._memories: dict[int | None, float] = {}
        self._other_media: dict[_Switched, Medium] = {}
        self.offers = {
            slot: self._offer(self.medium, slot, sites, self._least[self._columns(sites)])
            if sites
            else None
            for slot, sites in self._changes()
        }
        self.changes = np.array([*self.offers, self.slots])
        self.periods, settle = self._periods(), settling_slots(scenario)
        self.settling = [(a, a + settle) for a, b in self.periods if 0 < 2 * settle <= b - a]

    def table(self, values: Callable[[Offer], Any], offers: Iterable[Offer | None] = ()) -> Floats:
        """A row for each change and a column for each link, which is 0 while that has no node."""
        offers = list(offers or self.offers.values())
        table = np.zeros((len(offers), len(self.links)))
        for row, offer in zip(table, offers, strict=True):
            if offer:
                row[self._columns(offer.sites)] = values(offer)
        return table

    def shortfalls(self, period: Period) -> list[Shortfall]:
        """The links that cannot meet their needs in this period."""
        first, (offers, lengths) = self.changes.searchsorted(period[0]), self._offers_in(period)
        short, starved, reach = self._short(offers, lengths)
        if not short.any():
            return []
        on_air, average = (
            self.table(lambda _: 1, offers),
            partial(self._average, offers=offers, lengths=lengths),
        )
        present, overloaded = lengths @ on_air, average(lambda offer: offer.overloaded) >= 0.5
        best, least = average(lambda offer: offer.best), np.maximum(self._least, NOTHING)
        below = reach < self._least - ROUNDING
        if starved.any():
            turns = average(lambda offer: offer.even_turns)
            reach = np.where(below, reach, turns)
        played = [offer for offer in offers if offer]
        interferers = self._interferers_on(offer.slot for offer in played)
        off = self.table(lambda offer: offer.switched_off, offers)

        def cured_without(kind: _Switched) -> Any:
            medium = self._medium_without(kind)
            these = [o and self._offer(medium, o.slot, o.sites, o.needs) for o in offers]
            return ~self._short(these, lengths)[0]

        nobody, weak = np.zeros_like(short), best < least - ROUNDING
        causes: dict[Cause, Any] = {  # the first that holds for a link is named
            "gateway-off": off.any(axis=0) & cured_without("gateway") if off.any() else nobody,
            "lost-channel": cured_without("interferer") & ~overloaded if interferers else nobody,
            "weak-link": weak & ~overloaded,
            "busy-gateway": overloaded | (average(lambda offer: offer.queued_at_gateway) > 0),
            "too-few-channels": short,
        }
        causes["gateway-off"] |= average(lambda offer: offer.switched_off) >= 0.5
        # Links may make up for one air in the next, and a protocol may dodge what lasts.
        exact = len(played) == 1 and (self.medium.rule == "collision" or causes["busy-gateway"])
        proven = (weak | (exact & below)) & (reach < self.needs - ROUNDING) | (best < NOTHING)
        proven &= ~self._moving  # its queue may hold packets for a better place
        proven &= all(self.memory(offer) == 1 for offer in played)
        if self.scenario.traffic:  # a queue carries packets on into better times
            later = self.table(lambda offer: offer.reach, [*self.offers.values()][first:])
            proven &= (later.max(axis=0) <= reach + ROUNDING) & (present >= self.shortest_period)
        reach = np.where(weak & ~overloaded, best, reach)
        most_links = max(len(offer.sites) for offer in played)

        def shortfall(link: int) -> Shortfall:
            cause = next(cause for cause, links in causes.items() if links[link])
            when = np.flatnonzero((off if cause == "gateway-off" else on_air)[:, link])
            return {
                "site": self.names[link],
                "need": float(self._least[link]) or None,
                "reach": round(float(reach[link]), 6),
                "cause": cause,
                "gateway": load_of(self.medium.gateway_of(self.links[link])),
                "walls_db": round(
                    self.medium.wall_loss_db(int(self.changes[first]), self.links[link]), 1
                ),
                "starved": bool(starved[link]),
                "interferers": interferers if cause == "lost-channel" else {},
                "start": int(self.changes[first + when[0]]),
                "end": int(self.changes[first + when[-1] + 1]),
                "links": most_links,
                "traffic": bool(self.scenario.traffic),
                "channels": len(self.medium.channel_numbers),
                "for_outages": bool(self._least[link] > self.needs[link]),
                "alone": bool(weak[link]),
                "proven": bool(proven[link] or overloaded[link]),
            }

        @cache
        def load_of(gateway: int | None) -> GatewayLoad | None:
            if gateway is None:
                return None
            loads = (one.load_of(gateway) for one in played if isinstance(one, PacketOffer))
            return max(loads, key=lambda one: one["load"])

        return [*map(shortfall, np.flatnonzero(short).tolist())]

    def short_links(self) -> set[str]:
        """Those that `shortfalls` would name in some period, at a fraction of its cost."""
        found = (self._short(*self._offers_in(period)) for period in self.periods)
        return {self.names[link] for short, _, _ in found for link in np.flatnonzero(short)}

    @property
    def search_steps(self) -> float:
        """The work that searches for an assignment have taken so far."""
        return sum(offer.search_steps for offer in self.offers.values() if offer)

    def _offers_in(self, period: Period) -> tuple[list[Offer | None], Ints]:
        """With the slots for which each holds."""
        first, last = np.searchsorted(self.changes, period)
        return [*self.offers.values()][first:last], np.diff(self.changes[first : last + 1])

    def _average(
        self, values: Callable[[Offer], Any], offers: list[Offer | None], lengths: Ints
    ) -> Floats:
        """By link, over the slots in which it has a node."""
        present = lengths @ self.table(lambda _: 1, offers)
        means: Floats = lengths @ self.table(values, offers) / np.maximum(present, 1)
        return means

    def _short(self, offers: list[Offer | None], lengths: Ints) -> tuple[Any, Any, Floats]:
        """By link: whether it is short under these offers, whether it starves, and its reach."""
        average = partial(self._average, offers=offers, lengths=lengths)
        present, starved = average(lambda _: 1), average(lambda offer: offer.starved)
        reach, overloaded = average(lambda offer: offer.reach), average(lambda o: o.overloaded)
        short = (reach < self._least - ROUNDING) | ((starved >= 0.5) & (self.needs == 0))
        return (present > 0) & (short | (overloaded >= 0.5)), starved >= 0.5, reach

    def is_ever_short(self) -> bool:
        """Whether some link cannot meet its need at some moment, however briefly."""
        offers = filter(None, self.offers.values())
        return any(one.short.any() for one in offers)

    def memory(self, offer: Offer) -> float:
        """For how many slots bursts or fades last at the time of this offer, or 1."""
        if (key := self.medium.next_shift(offer.slot)) not in self._memories:
            bursts = self.medium.bursts(offer.slot, offer.sites)
            self._memories[key] = max(bursts.memory) if bursts else 1
        return self._memories[key]

    def _offer(self, medium: Medium, slot: int, sites: list[int], needs: Floats) -> Offer:
        if traffic := self.scenario.traffic:
            paths = self._paths_at(medium, slot, traffic).rows(self._columns(sites))
            return PacketOffer(medium, slot, sites, needs, traffic, paths)
        return Offer(medium, slot, sites, needs, medium.air(slot, sites).means)

    def _paths_at(self, medium: Medium, slot: int, traffic: TrafficSettings) -> Paths:
        air, start = (medium, medium.next_shift(slot)), slot - slot % self._part
        if (air, None) not in self._paths:
            self._paths[air, None] = Paths.of(medium, slot, self.links, traffic)
        if (air, start) not in self._paths:
            span = start, start + self._part
            self._paths[air, start] = self._paths[air, None].over(medium, slot, self.links, span)
        return self._paths[air, start]

    def _columns(self, sites: list[int]) -> Any:
        return np.searchsorted(self.links, sites)

    def _changes(self) -> Iterator[tuple[int, list[int]]]:
        """Each slot from which the links or the air are different, with the links on air."""
        events = sorted({event.slot for event in self.scenario.events})
        slot, held, gap = 0, set(self._script.first_sites), self.slots // _MOST_FRAMES
        while slot < self.slots:
            for _, site in self._script.at(slot):
                held ^= {site}
            yield slot, sorted(held)
            coming = (
                self._script.next_slot(slot),
                slot - slot % self._part + self._part,
                self.medium.next_shift(slot + gap),
                *events[np.searchsorted(events, slot, side="right") :][:1],
            )
            slot = min([self.slots, *(one for one in coming if one is not None)])

    def _periods(self) -> list[Period]:
        """Cut the run at each event that matters. A period that is too short joins the next."""
        events = self.scenario.events
        turnover = {event.slot for event in events if isinstance(event, NodeEvent)}
        starts, before = [0], self.offers[0]
        for slot in sorted({event.slot for event in events}):
            if not starts[-1] + self.shortest_period <= slot <= self.slots - self.shortest_period:
                continue
            now = self.offers[slot]
            if slot in turnover or _differ(before, now):
                starts.append(slot)
                before = now
        return list(pairwise(sorted({*starts, *self._edges_of_shortages(), self.slots})))

    def _edges_of_shortages(self) -> Iterator[int]:
        """Where a link begins or ceases to be short for long, or by an event for good."""
        events = {event.slot for event in self.scenario.events}
        for short in self.table(lambda offer: offer.short).T:
            edges = self.changes[np.flatnonzero(np.diff(short, prepend=0, append=0))].tolist()
            for start, end in zip(edges[::2], edges[1::2], strict=True):
                if end - start >= self.shortest_period or (start in events and end == self.slots):
                    yield from (start, end)

    def _interferers_on(self, slots: Iterable[int]) -> dict[str, list[int]]:
        """The interferers that are on in any of these slots, with their channels."""
        interferers, found = self.medium.all_interferers(), {}
        switches = [event for event in self.scenario.events if isinstance(event, SwitchEvent)]
        for slot in slots:
            for one in interferers:  # each event of an interferer reverses its state
                flips = sum(e.interferer == one.name and e.slot <= slot for e in switches)
                if one.on != flips % 2:
                    found[one.name] = one.channels
        return found

    def _medium_without(self, kind: _Switched) -> Medium:
        """The medium with no interferers, or with gateways that are never switched off."""
        if kind not in self._other_media:
            scenario = self.scenario
            events = [e for e in scenario.events if not getattr(e, kind, None)]
            quiet = scenario.channel.model_copy(update={"interferers": []})
            channel = quiet if kind == "interferer" else scenario.channel
            changed = scenario.model_copy(update={"channel": channel, "events": events})
            self._other_media[kind] = build_medium(changed)
        return self._other_media[kind]


def _differ(before: Offer | None, now: Offer | None) -> bool:
    if not (before and now and before.sites == now.sites):
        return True
    scale = np.maximum(np.maximum(before.best, now.best), NOTHING)[:, None]
    return bool((abs(now.means - before.means) > _NOTABLE_CHANGE * scale).any())
