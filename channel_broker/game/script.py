"""Who starts a run, who comes and goes, and what each needs, checked against the channel model."""

from bisect import bisect_right
from collections import defaultdict

from airlink.errors import InputError
from airlink.limits import MAX_NODES
from airlink.section import suggest
from airlink.wording import counted
from channel_broker.channels.gateways import Deployment
from channel_broker.channels.medium import Medium
from channel_broker.events import NodeEvent
from channel_broker.game.demands import as_reward
from channel_broker.game.settings import BrokerSettings


def build_medium(settings: BrokerSettings) -> Medium:
    """The scenario's channel model, with its events."""
    shifts = [event for event in settings.events if not isinstance(event, NodeEvent)]
    nodes = MAX_NODES if isinstance(settings.nodes, list) else settings.nodes or 0
    around = Deployment(settings.gateways, nodes, bool(settings.traffic), settings.slot_length_ms)
    medium = settings.channel.build(settings.seed, shifts, around)
    medium.radio, medium.slot_ms = settings.radio, settings.slot_length_ms
    return medium


def refuse_crowd(medium: Medium) -> None:
    """Raise InputError if the records of this many sites would not fit a message."""
    if len(medium.site_names) > MAX_NODES:
        raise InputError(
            f"there are {len(medium.site_names):,} sites, and more than {MAX_NODES} play only with "
            "--transport inprocess, at full speed and without a dashboard or --per-slot"
        )


def node_name(site: int, holders_before: int) -> str:
    """Name a node after its site: node-3, and then node-3.2 for the next to hold it."""
    return f"node-{site}" + (f".{holders_before + 1}" if holders_before else "")


def find_site(medium: Medium, name: str, place: str) -> int:
    if name not in medium.site_names:
        raise InputError(f"{place}: there is no site {name!r}; {suggest(name, medium.site_names)}")
    return medium.site_names.index(name)


def find_demands(settings: BrokerSettings, medium: Medium) -> dict[str, float]:
    """Each demand as a mean reward, by site."""
    for site in settings.demands:
        find_site(medium, site, f"demands.{site}")
    rate = medium.full_rate_bps
    return {s: as_reward(demand, rate, f"demands.{s}") for s, demand in settings.demands.items()}


class Script:
    """The joins and leaves that a scenario lays down, by slot."""

    def __init__(self, settings: BrokerSettings, medium: Medium) -> None:
        self.starters = _starters(settings, medium)  # switched on without an event
        self.demands = find_demands(settings, medium)
        _check_traffic(settings, medium)
        self._events: dict[int, list[tuple[NodeEvent, int]]] = defaultdict(list)
        held = set(self.starters)
        drawn = settings.radio.starts(settings.seed, self.starters)
        starts = {site: min(slot, settings.last_slot - 1) for site, slot in drawn.items()}
        numbered = [(n, one) for n, one in enumerate(settings.events) if isinstance(one, NodeEvent)]
        for number, event in sorted(numbered, key=lambda pair: _turn(pair[1])):
            place = f"events[{number}]"
            site = find_site(medium, event.site, f"{place}.site")
            if (site in held) == (event.action == "join"):
                state = "taken" if site in held else "empty"
                raise InputError(
                    f"{place}: no node can {event.action} at slot {event.slot}, "
                    f"because site {event.site!r} is {state} then"
                )
            held ^= {site}
            if site in starts:  # it is on before the script removes it
                starts[site] = min(starts[site], event.slot - (not event.by_hand))
            if event.slot < settings.last_slot:
                self._events[event.slot].append((event, site))
        for site, slot in starts.items():
            if slot:
                join = NodeEvent(slot=slot, action="join", site=medium.site_names[site])
                self._events[slot].append((join, site))
                self._events[slot].sort(key=lambda pair: pair[0].by_hand)
        self.first_sites = [s for s, slot in starts.items() if not slot]
        self._slots = sorted(self._events)
        self._last_join = {site: slot for slot, site in self.joins()}

    def next_slot(self, slot: int) -> int | None:
        """The first slot after this one that has events."""
        position = bisect_right(self._slots, slot)
        return self._slots[position] if position < len(self._slots) else None

    def at(self, slot: int, *, by_hand: bool = False) -> list[tuple[NodeEvent, int]]:
        """The events of a slot, each with its site's index. Those by hand follow the others."""
        return [pair for pair in self._events.get(slot, ()) if pair[0].by_hand == by_hand]

    def joins_at(self, slot: int, *, by_hand: bool = False) -> list[int]:
        return [site for event, site in self.at(slot, by_hand=by_hand) if event.action == "join"]

    def joins(self) -> list[tuple[int, int]]:
        """Every scripted join, in order, as (slot, site)."""
        events = (pair for slot in self._slots for pair in self._events[slot])
        return [(event.slot, site) for event, site in events if event.action == "join"]

    @property
    def sites(self) -> list[int]:
        """All that it ever gives a node."""
        return sorted({*self.starters, *self._last_join})

    def due(self, slot: int) -> set[int]:
        """The sites that have a node in this slot, if all goes by the script."""
        held = set(self.first_sites)
        for earlier in self._slots[: bisect_right(self._slots, slot)]:
            for _, site in self._events[earlier]:
                held ^= {site}
        return held

    def reserved(self, slot: int) -> set[int]:
        """The sites with a join still to come after this slot."""
        return {site for site, last in self._last_join.items() if last > slot}


def _turn(event: NodeEvent) -> tuple[int, bool, bool]:
    """The order of events. Departures come before joins, so that a site can change hands."""
    return event.slot, event.by_hand, event.action == "join"


def _check_traffic(settings: BrokerSettings, medium: Medium) -> None:
    if traffic := settings.traffic:
        for site, demand in settings.demands.items():
            if isinstance(demand, str):
                raise InputError(
                    f"demands.{site}: with [traffic], the traffic sets the bit rate. Give the "
                    "share of its packets that this site must deliver, such as 0.99"
                )
        for site in traffic.sites:
            find_site(medium, site, f"traffic.sites.{site}")
        for number, alarm in enumerate(traffic.alarms):
            alarm.periods(medium.slot_ms, number)
            for site in alarm.sites:
                find_site(medium, site, f"traffic.alarms[{number}].sites")
        for site in medium.site_names:
            traffic.period_at(site, medium.slot_ms)
    elif len(medium.site_names) > MAX_NODES:
        raise InputError(
            f"there are {len(medium.site_names):,} sites, and more than {MAX_NODES} need [traffic]"
        )


def _starters(settings: BrokerSettings, medium: Medium) -> list[int]:
    nodes = settings.nodes or medium.default_nodes
    if isinstance(nodes, int):
        if nodes > len(medium.site_names):
            raise InputError(
                f"nodes: {nodes} nodes, but the channel model has "
                f"{counted(len(medium.site_names), 'site')}"
            )
        return list(range(nodes))
    for number, name in enumerate(nodes):
        if name in nodes[:number]:
            raise InputError(f"nodes[{number}]: site {name!r} is listed twice")
    return sorted(find_site(medium, name, f"nodes[{n}]") for n, name in enumerate(nodes))
