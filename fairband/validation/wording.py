"""How a validation writes its figures: deliveries as percentages, and times beside slots."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from airlink.wording import counted, duration, listed
from fairband.validation.trials import ALL, AS_WRITTEN

_MOST_TRIALS_NAMED = 12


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


class Paragraph(NamedTuple):
    """A part of an answer."""

    topic: str | None
    text: str
    command: str | None = None  # that the text leads up to

    def __str__(self) -> str:
        return " ".join(filter(None, (self.topic and f"{self.topic}:", self.text, self.command)))


@dataclass(frozen=True)
class RunTime:
    """The length of a run and of its slots, for saying when something happened."""

    slots: int
    slot_ms: float

    def seconds(self, slots: float) -> str:
        return duration(slots * self.slot_ms)

    def duration(self, slots: int) -> str:
        return f"{counted(slots, 'slot')} ({self.seconds(slots)})"

    def stretch(self, start: int, end: int) -> str:
        if (start, end) == (0, self.slots):
            return "over the whole run"
        first = f"slot {start:,} ({self.seconds(start)})" if start else "the start"
        last = f"slot {end:,} ({self.seconds(end)})" if end < self.slots else "the end of the run"
        return f"from {first} to {last}"
