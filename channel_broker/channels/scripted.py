"""What every model shares: interferers, sensing errors, and the events that change them."""

from abc import abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from airlink.errors import InputError
from airlink.records import Bursts
from airlink.section import suggest
from channel_broker.channels.air import Air
from channel_broker.channels.gateways import Deployment, listed_sites
from channel_broker.channels.interferers import (
    MAX_SWITCHED_ON,
    InterferenceSource,
    Interferer,
    source_of,
)
from channel_broker.channels.medium import ChannelSection, Medium, Shift
from channel_broker.channels.physics.sinr import refuse_crowded_bursts
from channel_broker.channels.spectrum import PLANS, ChannelPlan
from channel_broker.events import ChannelEvent, MeansEvent, MoveEvent, SwitchEvent


class ScriptedMedium(Medium):
    """The base of every medium, which adds interferers, sensing errors and scripted events.

    A subclass supplies `_air_under`, and sets its sites and channels before it calls `__init__`.
    """

    _places_interferers = False  # if not, each blocks its channels at every site

    def __init__(
        self,
        section: ChannelSection,
        seed: int,
        events: Sequence[ChannelEvent],
        deployment: Deployment,
    ) -> None:
        self.seed, self.gateways = seed, deployment.gateways
        self._gateway_of = listed_sites(self.gateways, self.site_names, self.channel_numbers)
        self._connect()
        self.false_alarm, self.miss = section.false_alarm, section.miss
        self._interferers = [
            source_of(number, settings, self.channel_numbers, self._channel_plan())
            for number, settings in enumerate(section.interferers)
        ]
        self._events = sorted(events, key=lambda event: event.slot)
        self._event_slots = [event.slot for event in self._events]
        switches = self._switches(-1)
        self._check_together(switches)
        self._check_gateway_switches()
        for _, same_slot in groupby(self._events, lambda event: event.slot):
            crowds = False
            for event in same_slot:
                if not isinstance(event, SwitchEvent):
                    self._check_event(event)
                elif event.interferer:
                    _check_switch(event, "interferer", event.interferer, switches)
                    crowds |= switches[event.interferer]
            if crowds:
                self._check_together(switches)

    def air(self, slot: int, sites: Sequence[int]) -> Air:
        return self._air_under(self._switched_on(slot), slot, sites)

    def gateway_of(self, site: int) -> int | None:
        return self._gateway_of.get(site)

    def gateways_on(self, slot: int) -> list[bool]:
        switches = {gateway.name: True for gateway in self.gateways}
        for event in self._events_until(slot) if switches else ():
            if isinstance(event, SwitchEvent) and event.gateway:
                switches[event.gateway] = event.action == "switch-on"
        return list(switches.values())

    def bursts(self, slot: int, sites: Sequence[int]) -> Bursts | None:
        interferers = self._switched_on(slot)
        memory = np.ones(len(self.channel_numbers))
        for _, settings, covered, _ in interferers:
            memory[covered] = np.maximum(memory[covered], round(1 / settings.renewal, 3))
        if memory.max() == 1:
            return None
        calm = self._air_under([one for one in interferers if not one.bursty], slot, sites).means
        return Bursts(memory.tolist(), (np.ceil(calm * 1000 - 1e-6) / 1000).tolist())

    def interferers(self, slot: int) -> list[Interferer]:
        return [interferer.settings for interferer in self._switched_on(slot)]

    def all_interferers(self) -> list[Interferer]:
        return [interferer.settings for interferer in self._interferers]

    def next_shift(self, slot: int) -> int | None:
        done = bisect_right(self._event_slots, slot)
        return self._event_slots[done] if done < len(self._events) else None

    def shifts_at(self, slot: int) -> list[Shift]:
        events = self._events_until(slot)[bisect_left(self._event_slots, slot) :]
        return [Shift("channel", event.description) for event in events]

    def warnings(self, sites: Sequence[int]) -> list[str]:
        notes = []
        for settings in (interferer.settings for interferer in self._interferers):
            if settings.duty == 1 and settings.burst_slots is not None:
                notes.append(
                    f"interferer {settings.name!r} is steady, so burst_slots has no effect; "
                    "set its duty below 1"
                )
            if settings.wifi_channel and settings.duty == 1:
                notes.append(
                    f"interferer {settings.name!r} is Wi-Fi that never pauses; give the share of "
                    "the time in which it sends as its duty"
                )
            if self._places_interferers and settings.wifi_channel and not settings.power_dbm:
                notes.append(
                    f"interferer {settings.name!r} sends only 0 dBm, where an access point may "
                    "send 20; give its power_dbm"
                )
            if not self._places_interferers and (settings.position or settings.power_dbm):
                notes.append(
                    f"interferer {settings.name!r} blocks its channels at every site: position "
                    'and power count only in a geometry with rule = "sinr"'
                )
        return notes

    @abstractmethod
    def _air_under(
        self, interferers: Sequence[InterferenceSource], slot: int, sites: Sequence[int]
    ) -> Air:
        """The air while these interferers are switched on."""

    def _channel_plan(self) -> ChannelPlan | None:
        """Where the channels lie. Measured ones are 802.15.4's, if their numbers could be."""
        plan = PLANS["802.15.4"]
        return plan if set(self.channel_numbers) <= set(plan.numbers) else None

    def _connect(self) -> None:
        """Give the gateways those sites that they do not list. A model with positions differs."""
        for number, gateway in enumerate(self.gateways):
            if gateway.position:
                raise InputError(f'gateways[{number}].position needs channel.model = "geometry"')
            if not gateway.sites and len(self.gateways) > 1:
                raise InputError(f"gateways[{number}].sites: list the sites that report to it")
            if not gateway.sites:
                self._gateway_of = dict.fromkeys(range(len(self.site_names)), 0)

    def _check_gateway_switches(self) -> None:
        switches = {gateway.name: True for gateway in self.gateways}
        for event in self._events:
            if isinstance(event, SwitchEvent) and event.gateway:
                _check_switch(event, "gateway", event.gateway, switches)

    def _check_event(self, event: MoveEvent | MeansEvent) -> None:
        """Refuse an event that cannot be played. A model overrides this for those it takes."""
        if isinstance(event, MeansEvent):
            raise bad_event(event, 'only channel.model = "matrix" has means to set')
        raise bad_event(event, 'only the sites of channel.model = "geometry" have positions')

    def _check_together(self, switches: dict[str, bool]) -> None:
        """Refuse more interferers at once than the air can play."""
        on = [one for one in self._interferers if switches[one.settings.name]]
        if len(on) > MAX_SWITCHED_ON:
            raise InputError(
                f"channel.interferers: at most {MAX_SWITCHED_ON} interferers may be on at once"
            )
        if self.rule == "sinr":
            refuse_crowded_bursts(on)

    def _check_site(self, event: MoveEvent | MeansEvent) -> None:
        if event.site is not None and event.site not in self.site_names:
            hint = suggest(event.site, self.site_names)
            raise bad_event(event, f"there is no site {event.site!r}; {hint}")

    def _switched_on(self, slot: int) -> list[InterferenceSource]:
        switches = self._switches(slot)
        return [
            interferer for interferer in self._interferers if switches[interferer.settings.name]
        ]

    def _events_until(self, slot: int) -> list[ChannelEvent]:
        return self._events[: bisect_right(self._event_slots, slot)]

    def _switches(self, slot: int) -> dict[str, bool]:
        """Whether each interferer, by name, is switched on in this slot."""
        switches = {
            interferer.settings.name: interferer.settings.on for interferer in self._interferers
        }
        for event in self._events_until(slot):
            if isinstance(event, SwitchEvent) and event.interferer:
                switches[event.interferer] = event.action == "switch-on"
        return switches


def bad_event(event: ChannelEvent, cause: str) -> InputError:
    return InputError(f"the {event.action} event at slot {event.slot}: {cause}")


def _check_switch(event: SwitchEvent, kind: str, name: str, switches: dict[str, bool]) -> None:
    """Enter the event in `switches`, or raise InputError."""
    if name not in switches:
        raise bad_event(event, f"there is no {kind} {name!r}; {suggest(name, switches)}")
    if switches[name] == (event.action == "switch-on"):
        start = "; its key `on` sets how it starts" if event.interferer else ""
        state = "on" if switches[name] else "off"
        raise bad_event(event, f"{kind} {name!r} is already {state}{start}")
    switches[name] = not switches[name]
