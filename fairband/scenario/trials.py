"""`[trials]`: how hard the trials of `fairband validate` are."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from airlink.limits import MAX_SLOT
from airlink.section import Section, suggest, unset

DEFAULT_SHARE = 0.8
TRIAL_NAMES = (
    *("as-written", "ack-only", "no-beacon", "drift", "slow-fading", "bursts", "jammer", "churn"),
    *("traffic", "one-radio", "lost-acks", "all"),
)

_ACK_LOSS = 0.1


class TrialSettings(Section):
    """`[trials]`: what every link needs, and how hard `fairband validate` tries a protocol."""

    need: float | None = Field(
        None,
        gt=0,
        le=1,
        exclude_if=unset,
        description="The share of its packets that every link must deliver. `--need` sets it.",
    )
    skip: list[str] = Field(
        [], exclude_if=unset, description="Trials that do not apply here. The answer names them."
    )
    min_share: float | None = Field(
        None,
        gt=0,
        le=1,
        description=(
            "How much of its fair share each link must deliver in each period. "
            "Unset: 0.8, and only for links that state no need."
        ),
    )
    start_spread_slots: int = Field(
        5000, ge=1, le=MAX_SLOT, description="`no-beacon`: how far apart the nodes start."
    )
    drift_ppm: float = Field(40, gt=0, le=100_000, description="`drift`: the clocks' error.")
    coherence_slots: float = Field(
        50, ge=1, le=1e6, description="`slow-fading`: how long a fade lasts."
    )
    burst_band: float = Field(
        0.25, gt=0, le=1, description="`bursts`: the share of the channels that they cover."
    )
    burst_duty: float = Field(0.3, gt=0, lt=1, description="`bursts`: their share of the slots.")
    burst_slots: float = Field(5, ge=1, le=100_000, description="`bursts`: their mean length.")
    over_link_db: float = Field(
        20, ge=-50, le=100, description="SINR rule: how far bursts and jammer outshout their link."
    )
    ack_loss: float = Field(
        _ACK_LOSS,
        gt=0,
        le=1,
        exclude_if=lambda share: share == _ACK_LOSS,
        description="`lost-acks`: the share of acknowledgements that are lost.",
    )
    change_from: float = Field(
        0.3, gt=0, lt=1, description="`jammer` and `churn` begin at this share of the run."
    )
    change_until: float = Field(0.7, gt=0, lt=1, description="They end at this share.")

    @field_validator("skip")
    @classmethod
    def _known_trials(cls, names: list[str]) -> list[str]:
        for name in names:
            if name == TRIAL_NAMES[0]:
                raise ValueError(f"{name} cannot be skipped, as other trials are compared with it")
            if name not in TRIAL_NAMES:
                raise ValueError(f"there is no trial {name!r}; {suggest(name, TRIAL_NAMES)}")
        return names

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.change_until <= self.change_from:
            raise ValueError("change_until must be above change_from")
        if self.burst_slots * (1 - self.burst_duty) < 1 - 1e-9:
            raise ValueError(
                f"at a burst_duty of {self.burst_duty:g} even independent slots make bursts of "
                f"{1 / (1 - self.burst_duty):.3g}, so burst_slots cannot be less"
            )
        return self
