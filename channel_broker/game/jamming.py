"""Turns an operator's `jam` and `clear` into interferers and events, as a scenario has them."""

import re
from collections.abc import Sequence
from itertools import count

from airlink.actions import Jam
from airlink.errors import InputError
from airlink.wording import listed, named
from channel_broker.channels.interferers import Interferer
from channel_broker.channels.keys import channel_indices
from channel_broker.channels.medium import Medium
from channel_broker.events import SwitchEvent
from channel_broker.game.amendment import Amendment
from channel_broker.game.settings import BrokerSettings

_JAMMER = "jam"  # an operator's interferers are called jam-1, jam-2, …
_LONGEST_STEM = 56  # characters of a name, which leaves room for its number


class Jamming:
    """Builds the amendment for one `jam` or `clear`, or raises InputError."""

    def __init__(
        self, settings: BrokerSettings, medium: Medium, slot: int, added: set[str]
    ) -> None:
        """`added` names the interferers that earlier actions have added to the scenario."""
        self.amendment = Amendment()
        self._added, self._events = added, settings.events
        self._medium, self._slot = medium, slot
        self._known = list(settings.channel.interferers)
        self._on = medium.interferers(slot)
        self._jams = [one for one in self._on if one.name in added and _stem(one) == _JAMMER]

    def jam(self, jam: Jam, sites: Sequence[int]) -> str:
        """Replace any earlier jam of these channels, and return in words what was done."""
        channels = self._checked(jam.channels)
        keys = {"channels": channels, "duty": jam.duty, "burst_slots": jam.burst_slots}
        if jam.burst_slots and jam.duty == 1:
            raise InputError("bursts need a duty below 1, the share of slots that they fill")
        keys |= self._medium.jammer(self._slot, sites, jam.position, jam.power_dbm)
        jammer = Interferer.model_validate({"name": _JAMMER, **keys})
        if any(_same(one, jammer) for one in self._jams):
            raise InputError(f"{_named(channels)} already jammed like that")
        self._silence(self._jams, channels)
        self._switch_on(jammer)
        how = f" for {100 * jam.duty:g}% of the time" * (jam.duty < 1)
        if position := jammer.position:
            how += f" from ({position[0]:g}, {position[1]:g}) with {jammer.power_dbm:g} dBm"
        return f"{_named(channels)} jammed{how}"

    def clear(self, channels: list[int] | None) -> str:
        """Undo the jam of each channel, or else clear what the scenario has there."""
        chosen = self._checked(channels) if channels else self._medium.channel_numbers
        jammed = [n for n in chosen if any(n in one.channels for one in self._jams)]
        others = [one for one in self._on if channels and one not in self._jams]
        busy = [n for n in chosen if n not in jammed and any(n in one.channels for one in others)]
        if jammed or busy:
            self._silence(self._jams, jammed)
            self._silence(others, busy)
            return self._what_is_left(sorted(jammed + busy))
        if channels:
            raise InputError(f"{_named(chosen)} already clear")
        hint = "; to clear one of the scenario's interferers, name its channels" * bool(self._on)
        raise InputError(f"no channel has been jammed{hint}")

    def _what_is_left(self, channels: list[int]) -> str:
        """Call a channel cleared only if no interferer is left on it."""
        left = [one for one in self._on if set(one.channels) & set(channels)]
        covered = [n for n in channels if any(n in one.channels for one in left)]
        cleared = [n for n in channels if n not in covered]
        parts = [f"{_named(cleared)} cleared"] if cleared else []
        if covered:
            names = listed([one.name for one in left], len(left))
            parts.append(f"your jam is undone, but {_named(covered)} still jammed by {names}")
        return "; ".join(parts)

    def _checked(self, channels: list[int]) -> list[int]:
        channel_indices(channels, self._medium.channel_numbers, "channels")
        return sorted(set(channels))

    def _silence(self, interferers: list[Interferer], channels: list[int]) -> None:
        """One that covers other channels too is replaced by one that covers only those."""
        for one in interferers:
            if (rest := [n for n in one.channels if n not in channels]) != one.channels:
                self._check_unscripted(one)
                self._switch(one, "switch-off")
                if rest:
                    name = one.name if one.name in self._added else f"{one.name:.50}-rest"
                    self._switch_on(one.model_copy(update={"name": name, "channels": rest}))

    def _check_unscripted(self, interferer: Interferer) -> None:
        for event in self._events:
            if event.slot > self._slot and getattr(event, "interferer", None) == interferer.name:
                raise InputError(
                    f"the scenario switches {interferer.name!r} at slot {event.slot:,}, so it "
                    "cannot be cleared before"
                )

    def _switch_on(self, wanted: Interferer) -> None:
        """Use an equal one that is off, so that a long run stays within the limit."""
        off = (one for one in self._known if one.name in self._added and one not in self._on)
        spare = (one for one in off if _same(one, wanted))
        if not (interferer := next(spare, None)):
            taken = {one.name for one in self._known}
            names = (f"{_stem(wanted):.{_LONGEST_STEM}}-{number}" for number in count(1))
            name = next(name for name in names if name not in taken)
            interferer = wanted.model_copy(update={"name": name, "on": False})
            self._known.append(interferer)
            self.amendment.interferers.append(interferer)
        self._switch(interferer, "switch-on")

    def _switch(self, interferer: Interferer, action: str) -> None:
        event = {"slot": self._slot, "action": action, "interferer": interferer.name}
        self.amendment.events.append(SwitchEvent.model_validate(event))
        self._on = [one for one in self._on if one != interferer]
        self._on += [interferer] * (action == "switch-on")


def _stem(interferer: Interferer) -> str:
    return re.sub(r"-\d+$", "", interferer.name)


def _same(one: Interferer, other: Interferer) -> bool:
    keys = (interferer.model_dump(exclude={"name", "on"}) for interferer in (one, other))
    return _stem(one) == _stem(other) and next(keys) == next(keys)


def _named(channels: list[int]) -> str:
    return f"{named('channel', channels, len(channels))} {'are' if channels[1:] else 'is'}"
