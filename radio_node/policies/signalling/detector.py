"""Detects a signalled bit: another node's visit to this node's home channel, amid noise."""

import math

import numpy as np

from radio_node.policies.signalling.transceiver import Flags, SlotTotals

_ASSUMED_MISS = 0.15  # the share of real collisions that raise no flag
_PAID_EVIDENCE = -7.0  # not infinite, because a late sender also leaves a slot clear
_LEAST_FLAG_EVIDENCE = 0.2


class VisitDetector:
    """A likelihood-ratio test for a visit, against the home channel as it usually is.

    Evidence is the logarithm of that ratio.
    """

    def __init__(self) -> None:
        self._slots, self._flagged, self._blank = 1.0, 0.5, 0.5

    def learn(self, heard: SlotTotals, quiet: Flags) -> None:
        """Learn the background from the places in `quiet`, spent at home with no visitor due."""
        self._slots += heard.slots[quiet].sum()
        self._flagged += heard.flagged[quiet].sum()
        self._blank += heard.blank[quiet].sum()

    def visited(self, heard: SlotTotals) -> Flags:
        """Whether another node was there, for each place of the pattern."""
        flag = math.log((1 - _ASSUMED_MISS) * self._slots / self._flagged)
        blank = math.log(_ASSUMED_MISS * self._slots / self._blank)
        most = -_PAID_EVIDENCE / 2  # however quiet the home has been, a burst may come
        evidence = (
            heard.paid * _PAID_EVIDENCE
            + heard.flagged * np.clip(flag, _LEAST_FLAG_EVIDENCE, most)
            + heard.blank * min(blank, most)
        )
        visited: Flags = evidence > 0
        return visited
