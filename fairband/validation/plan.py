"""What a validation sets out to judge. Its store keeps this beside the runs."""

from dataclasses import dataclass
from typing import TypedDict

from fairband.validation.length import Length
from fairband.validation.receiver_doubts import Question


class PlannedTrial(TypedDict):
    """One trial, as it applies to this scenario."""

    changes: str | None  # in words; None if it is not played
    obstacle: str | None  # why not
    assumption: str | None
    control: str
    interferes: bool


@dataclass(frozen=True)
class Plan:
    """The policies, the trials, and what the verdict and its words must know of the scenario."""

    judged: list[str]
    baseline: str
    baseline_avoids: list[int]
    fail_fast: bool
    trials: dict[str, PlannedTrial]
    links: list[str]
    needs: dict[str, float]
    needs_without_a_node: list[str]
    latency_ms: float | None
    battery_days: float | None
    min_share: float | None
    by_checks: bool
    checks_by_period: list[str]  # which the findings replace, if such a check cannot tell
    length: Length | None  # None if no need sets one
    command: str | None  # that plays it again, but for its length and seeds; None from Python
    slot_ms: float
    slot_ms_assumed: bool
    full_rate_bps: float | None
    redrawn: list[str]  # the parts of the installation that each seed draws anew
    periodic: bool
    receiver_doubts: Question | None
    assumptions: dict[str, str]
    code: dict[str, str]  # by policy: a hash of its code
    scenario: str = ""  # as JSON, for the advice and the picture; empty if none was stored
    drills: bool = False  # whether the validation has chosen to raise an alarm more often
    rules: str = "counts"  # what its runs were measured for, which tells a stored plan's format

    @property
    def played(self) -> list[str]:
        return [name for name, trial in self.trials.items() if trial["changes"]]
