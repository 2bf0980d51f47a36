"""Nodes that listen in place of sending."""

from dataclasses import replace

import numpy as np

from airlink.plan import SILENT
from channel_broker.channels.air import Air, Ints, Layer, Outcome
from channel_broker.radio.playback import Playback


def sent_by(playback: Playback | None, channel: int) -> int:
    """What goes on air from a plan that is on this channel."""
    return SILENT if playback is None or playback.plan.listen else channel


class ListeningAir(Layer):
    """An air in which some radios listen.

    To the others and in the records, a listener is silent. Its flag says that its channel was busy.
    """

    def __init__(self, inner: Air, listeners: list[bool]) -> None:
        super().__init__(inner)
        self._listens = np.array(listeners)[:, None]

    def sent(self, channels: Ints) -> Ints:
        return np.where(self._listens, SILENT, channels)

    def resolve(self, start: int, slots: int, channels: Ints) -> Outcome:
        sent = self.sent(channels)
        outcome, busy = (
            self._inner.resolve(start, slots, sent),
            self.busy(start, slots, sent, channels),
        )
        return replace(outcome, sensed=np.where(self._listens, busy, outcome.sensed))

    def as_sent(self, channels: Ints, outcome: Outcome) -> tuple[Ints, Outcome]:
        """The channels and the outcome for the records, without what the listeners heard."""
        return self.sent(channels), replace(outcome, sensed=outcome.sensed & ~self._listens)
