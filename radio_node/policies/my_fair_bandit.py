"""My Fair Bandit: Algorithm 1 of Bistritz, Baharav, Leshem and Bambos (ICML 2020).

Each epoch explores, looks for a matching in which everyone gets at least γ, finds out through
collisions whether there is one, and then plays the best recent matching.
docs/reference/bundled-policies.md lists what the pseudo-code leaves open, and explains the resets.

All phases but the last need a transmission in every slot, so they probe.
"""

import math
from collections.abc import Generator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from airlink.plan import EXPLOITATION, SILENT, Feedback, Plan
from radio_node.policies.estimates import Estimates
from radio_node.policy import Parameters, Policy, Schedule

_MOST_PHASE_SCALE = 1e6  # exploration and matching draw a list as long as the phase


class FairBanditParameters(Parameters):
    """The constants of My Fair Bandit. The defaults are those of the paper's experiment."""

    c1: float = Field(
        1000, gt=0, le=_MOST_PHASE_SCALE, description="Epoch k explores for c1·ln(k+1) slots."
    )
    c2: float = Field(
        2000, gt=0, le=_MOST_PHASE_SCALE, description="Epoch k matches for c2·ln(k+1) slots."
    )
    c3: float = Field(4000, gt=0, le=1e12, description="Epoch k exploits for c3·growth^k slots.")
    growth: float = Field(4 / 3, ge=1, le=10, description="Growth of exploitation per epoch.")
    confidence: float = Field(
        0.01, ge=0, description="A channel sampled V times has width confidence·sqrt(M / ln V)."
    )
    step: float = Field(
        0.2, gt=0, le=1, description="After a reset in epoch k, γ rises by step / (1 + ln k)."
    )
    reset: Literal["after-failure", "as-printed"] = Field(
        "after-failure", description="Whether a reset that is due waits for a failed matching."
    )
    reset_divisor: float = Field(
        3, gt=0, description="After a reset in epoch k, the next is due in k / this many epochs."
    )
    window: float = Field(
        0.5, gt=0, le=1, description="Epoch k exploits the best matching since epoch window·k."
    )
    warm_start: bool = Field(
        True, description="Start matching on the channel last exploited, if it is eligible."
    )


class _Matching(NamedTuple):
    """A matching that was found. The best sorts last: by highest γ, and then by latest epoch."""

    gamma: float
    epoch: int
    channel: int


class MyFairBandit(Policy):
    """The policy `my-fair-bandit`, which raises its target γ while a matching meets it."""

    Parameters = FairBanditParameters
    params: FairBanditParameters

    def __init__(
        self, channels: int, rng: np.random.Generator, params: FairBanditParameters
    ) -> None:
        super().__init__(channels, rng, params)
        self._estimates = Estimates(channels)
        self._exploited = SILENT

    def run(self) -> Schedule:
        params = self.params
        matchings: list[_Matching] = []
        gamma, step = 0.0, params.step
        since_reset, reset_due = 0, 1
        found: bool | None = None
        epoch = 0
        while True:
            epoch += 1
            self.report("exploration", epoch, gamma, found)
            yield from self._estimates.explore(
                self.rng, math.ceil(params.c1 * math.log(epoch + 1)), probe=True
            )

            since_reset += 1
            if since_reset >= reset_due and (params.reset == "as-printed" or not found):
                gamma, step = 0.0, params.step / (1 + math.log(epoch))
                since_reset, reset_due = 0, math.ceil(epoch / params.reset_divisor)
            self.report("matching", epoch, gamma, found)
            last = yield from self._match(gamma, math.ceil(params.c2 * math.log(epoch + 1)))

            self.report("consensus", epoch, gamma, found)
            found = yield from self._agree(last)
            if found:
                matchings.append(_Matching(gamma, epoch, last.channel))

            matchings = [m for m in matchings if m.epoch >= math.ceil(epoch * params.window)]
            if matchings:
                self._exploited = max(matchings).channel
            elif epoch == 1:
                self._exploited = last.channel
            self.report(EXPLOITATION, epoch, gamma, found)
            yield Plan(self._exploited, math.ceil(params.c3 * params.growth**epoch))
            if found:
                gamma += step

    def _eligible(self, gamma: float) -> NDArray[np.intp]:
        """The channels whose mean may be γ or more."""
        visits = self._estimates.visits
        width = self.params.confidence * np.sqrt(self.channels / np.log(np.maximum(visits, 2)))
        return np.flatnonzero((visits < 2) | (self._estimates.means >= gamma - width))

    def _match(self, gamma: float, slots: int) -> Generator[Plan, Feedback, Feedback]:
        """Stay on an eligible channel, and draw another after each collision."""
        eligible = self._eligible(gamma)
        if not eligible.size:
            return (yield Plan(SILENT, slots))
        picks = self.rng.choice(eligible, size=slots)
        if self.params.warm_start and self._exploited in eligible:
            picks[0] = self._exploited
        return (yield Plan(picks, slots, step="collision", probe=True))

    def _agree(self, last: Feedback) -> Generator[Plan, Feedback, bool]:
        """Find out whether every node has a channel of its own.

        A node without a channel sweeps them all, so every other node feels one collision.
        """
        if last.collided or last.channel == SILENT:
            yield Plan(range(self.channels), self.channels, probe=True)
            return False
        return (yield Plan(last.channel, self.channels, probe=True)).collisions == 0
