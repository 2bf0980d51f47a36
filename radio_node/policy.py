"""The interface that every policy implements."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any, ClassVar

import numpy as np

from airlink.plan import Feedback, Plan, Report
from airlink.records import Help
from airlink.section import Section

Schedule = Generator[Plan, Feedback, None]


class Parameters(Section):
    """The base of a policy's parameters. Subclass it with a pydantic field for each key."""


class Policy(ABC):
    """Chooses channels from nothing but its own rewards and collision flags.

    `run` is a generator that never ends: `feedback = yield Plan(...)`. When the beacon announces
    a change of membership, the plan on air is dropped and `run` is called afresh, in the same slot
    on every node. Whatever the policy keeps on `self` survives that.
    """

    Parameters: ClassVar[type[Parameters]] = Parameters
    help_needed: ClassVar[tuple[Help, ...]] = ()  # what the emulator must hand it, beyond feedback
    hops: list[int] | None = None  # from the scheduler, starting at the slot in which `run` does
    latest_report: Report | None = None
    demand: float | None = None  # the mean reward that this node needs, if `[demands]` gives one
    gateway_channels: list[int] | None = None  # those that its gateway visits, if it has one

    def __init__(self, channels: int, rng: np.random.Generator, params: Any) -> None:
        self.channels = channels
        self.rng = rng
        self.params = params

    @abstractmethod
    def run(self) -> Schedule:
        """Yield plans for ever."""

    def report(
        self,
        phase: str,
        epoch: int | None = None,
        gamma: float | None = None,
        consensus: bool | None = None,
    ) -> None:
        """Tell the monitor what the following plans are for.

        Convergence is judged on the phase "exploitation", or on every slot of a policy that
        never reports.
        """
        said = (
            str(phase),
            None if epoch is None else int(epoch),
            None if gamma is None else float(gamma),
            None if consensus is None else bool(consensus),
        )
        last = self.latest_report
        if last is None or said != (last.phase, last.epoch, last.gamma, last.consensus):
            self.latest_report = Report(*said)
