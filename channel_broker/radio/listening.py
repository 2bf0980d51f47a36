"""Nodes that listen in place of sending."""

from dataclasses import replace

import numpy as np

from airlink.plan import SILENT
from channel_broker.channels.air import Air, Ints, Layer, Outcome


class ListeningAir(Layer):
    """To the others and in the records, a listener is silent. Its flag says that it heard one."""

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
        return self.sent(channels), replace(outcome, sensed=outcome.sensed & ~self._listens)
