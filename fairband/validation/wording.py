"""How a validation writes its figures: deliveries as percentages, and seconds beside slots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from airlink.wording import counted
from fairband.validation.trials import ALL, AS_WRITTEN
from monitor.phrases import listed

_MOST_TRIALS_NAMED = 12

HOW_TO_REPEAT = (
    "Draw every random number from self.rng, or in C from node->seed. Read no clock, process ID, "
    "address or uninitialised variable."
)


def percent(share: float | None) -> str:
    """A delivery, rounded down, so that it never seems to meet a need that it misses."""
    if share is None:
        return "–"
    decimals = 2 if 0 < share < 0.01 or 0.999 <= share < 1 else 1
    scale = 10**decimals
    shown = math.floor(100 * scale * share + 1e-4) / scale
    return "100.0%" if shown == 100 else f"{shown:.{decimals}f}%"


def needed(share: float | None) -> str:
    """A need, as exactly as a user would have written it."""
    return "–" if share is None else f"{100 * share:.5g}%"


def percent_range(low: float, high: float) -> str:
    """Two deliveries, or one if they read the same."""
    return " to ".join(dict.fromkeys((percent(low), percent(high))))


def milliseconds(time: float | None) -> str:
    return "–" if time is None else f"{time:,.0f} ms"


def days(time: float | None) -> str:
    return "–" if time is None else f"{math.floor(time):,} days"


def per_second(packets: float) -> str:
    return f"{packets:,.2f}".rstrip("0").rstrip(".") if packets >= 1 else f"{packets:.3g}"


def what_radios_take(radios: int, capacity: float, offered: float) -> str:
    """A sentence without its full stop, on a gateway that is offered more than it can take."""
    who = "One radio" if radios == 1 else f"Its {radios} radios"
    return f"{who} can take {per_second(capacity)} of these {per_second(offered)} packets a second"


def under(trial: str) -> str:
    """The words for "in this trial"."""
    return {AS_WRITTEN: "as written", ALL: "in the combined trial"}.get(
        trial, f"in the {trial} trial"
    )


def trials_named(names: Sequence[str]) -> str:
    return listed(
        ["the combined trial" if name == ALL else name for name in names], _MOST_TRIALS_NAMED
    )


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


@dataclass(frozen=True)
class RunTime:
    """The length of a run and of its slots, for saying when something happened."""

    slots: int
    slot_ms: float

    def seconds(self, slots: float) -> str:
        seconds = slots * self.slot_ms / 1000
        return f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds:.3g} s"

    def duration(self, slots: int) -> str:
        return f"{counted(slots, 'slot')} ({self.seconds(slots)})"

    def stretch(self, start: int, end: int) -> str:
        if (start, end) == (0, self.slots):
            return "over the whole run"
        first = f"slot {start:,} ({self.seconds(start)})" if start else "the start"
        last = f"slot {end:,} ({self.seconds(end)})" if end < self.slots else "the end of the run"
        return f"from {first} to {last}"
