"""The checks on each node's average over each settled window."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from airlink.wording import needed, percent
from monitor.analysis.checks.check import NOT_RECORDED, Check, CheckContext, Finding
from monitor.analysis.passes import LOST, UTILITY
from monitor.analysis.period import Period
from monitor.analysis.played_block import NotRecordedError, PlayedBlock
from monitor.analysis.stretches import UNIT, Floats, Ints
from monitor.analysis.windows import Windows, WindowSums

Flags = NDArray[np.bool_]

ROUNDING = 1e-12  # a value that equals its limit must not fail on the last bit


def share_of(got: Ints | Floats, due: Ints | Floats) -> Floats:
    """Infinite where nothing is due."""
    shares: Floats = np.divide(got, due, out=np.full(got.shape, np.inf), where=due > 0)
    return shares


class WindowCheck(Check, ABC):
    """The base of checks that compare each link's average in each window with a limit."""

    any_phase = False
    found = "The lowest was {}"
    had: ClassVar[str]  # "site A had …"
    sign = -1

    def __init__(self, limit: float, context: CheckContext) -> None:
        super().__init__(limit, context)
        self._period: Period | None = None
        self._windows = Windows(0, context.settings.window_slots)
        self._judged = 0  # slots, in the periods that have ended
        self._due = 0  # slots that an ideal run would have shown it
        self._doubt: str | None = None

    @abstractmethod
    def _sums_before(self, played: PlayedBlock, slots: Ints) -> Ints:
        """Running sums over the block, a row for each of these slots."""

    @abstractmethod
    def _values(self, sums: Ints, slots: int) -> Floats:
        """What is set against the limit: a row per window, a column per node."""

    def _beyond_chance(self, finding: Finding, windows: WindowSums, missed: Flags) -> Flags:
        """Which of the windows that missed the limit break the check."""
        return missed

    def open(self, period: Period) -> None:
        settings, ended = self._context.settings, self._period
        if ended and ended.sites:
            self._judge(self._finding, self._windows.remainder())
            self._judged += self._windows.judged_slots
            long_enough = ended.slots > settings.settle_slots + settings.window_slots
            if long_enough and not (self._windows.judged_slots or self._doubt):
                self._doubt = (
                    f"the period from slot {ended.start:,} had too little exploitation to judge"
                )
        self._period = period
        self._windows = Windows(period.start + settings.settle_slots, settings.window_slots)

    def add(self, played: PlayedBlock) -> None:
        self._due += max(0, played.end - max(played.start, self._context.settings.settle_slots))
        if self.any_phase or played.exploiting:
            try:
                closed = self._windows.add(
                    played.start, played.end, lambda slots: self._sums_before(played, slots)
                )
            except NotRecordedError:
                self._doubt = NOT_RECORDED
            else:
                if closed:
                    self._close(closed)

    def _close(self, windows: WindowSums) -> None:
        self._judge(self._finding, windows)

    def finding(self) -> Finding:
        finding = replace(self._finding)
        self._judge(finding, self._windows.remainder())
        return finding

    def judged_share(self) -> float:
        return (self._judged + self._windows.judged_slots) / max(self._due, 1)

    def doubt(self) -> str | None:
        if doubt := (None if self.any_phase else self._doubt_about_misses()) or self._doubt:
            return doubt
        if not self._windows.judged_slots:
            settings = self._context.settings
            phase = "" if self.any_phase else " of the phase 'exploitation'"
            return (
                f"too short to judge: it needs {settings.window_slots:,} slots{phase}, "
                f"{settings.settle_slots:,} or more slots after the last change"
            )
        return super().doubt()

    def _judge(self, finding: Finding, windows: WindowSums | None) -> None:
        if not (windows and self._period):
            return
        values = self._values(windows.sums, windows.slots)
        badness = self.sign * values
        worst = float(badness.max())
        if np.isfinite(worst) and (
            finding.measured is None or worst > self.sign * finding.measured
        ):
            finding.measured = abs(worst)
        broken = badness > (self.sign + ROUNDING) * self.limit
        if broken.any() and (broken := self._beyond_chance(finding, windows, broken)).any():
            window = int(broken.any(axis=1).argmax())
            node = int(np.where(broken[window], badness[window], -np.inf).argmax())
            site, had = (
                self._period.sites[node],
                self.as_measured(float(f"{values[window, node]:.6g}")),
            )
            finding.breaks(
                int(windows.starts[window]), f"site {site} had {self.had.format(had)}", site
            )


class MinShare(WindowCheck):
    """The check that each link's expected delivery reaches a share of γ*."""

    name = "min_share"
    asks = "Once settled, every link's expected delivery must be {} of γ* or more"
    had = "{} of γ*"
    uses_expected_delivery = against_gamma_star = True
    quantity = staticmethod(needed)
    as_measured = staticmethod(percent)

    def _sums_before(self, played: PlayedBlock, slots: Ints) -> Ints:
        target = (slots - played.start) * played.solved.gamma_star
        return np.column_stack((played.cells.before(slots)[:, UTILITY], target))

    def _values(self, sums: Ints, slots: int) -> Floats:
        return share_of(sums[:, :-1], sums[:, -1:])


class MinReward(WindowCheck):
    """The check that each link's expected delivery reaches a floor."""

    name = "min_reward"
    asks = "Once settled, every link's expected delivery must be {} or more"
    had = "an expected delivery of {}"
    uses_expected_delivery = True

    def _sums_before(self, played: PlayedBlock, slots: Ints) -> Ints:
        return played.cells.before(slots)[:, UTILITY]

    def _values(self, sums: Ints, slots: int) -> Floats:
        return sums / (UNIT * slots)


class MaxCollisionRate(WindowCheck):
    """The check on the share of its slots in which a link collides."""

    name = "max_collision_rate"
    asks = "Once settled, no link may collide in more than {} of its slots"
    found = "The highest was {}"
    had = "a collision rate of {}"
    sign = 1
    quantity = staticmethod(needed)

    def _sums_before(self, played: PlayedBlock, slots: Ints) -> Ints:
        return played.cells.before(slots)[:, LOST]

    def _values(self, sums: Ints, slots: int) -> Floats:
        return sums / (UNIT * slots)
