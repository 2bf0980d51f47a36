"""Links of a measured K7 trace, averaged over the whole measurement or replayed frame by frame."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from airlink.limits import MAX_NODES, MAX_SLOT
from airlink.section import refuse_repeats, unset
from airlink.wording import named
from channel_broker.channels.air import Air, Floats, WayBack
from channel_broker.channels.gateways import ALONE, Deployment
from channel_broker.channels.interferers import InterferenceSource
from channel_broker.channels.keys import ChannelNumbers, Decibels, Levels, Megahertz
from channel_broker.channels.medium import Medium, Shift
from channel_broker.channels.models.radio import RadioMedium, RadioSection, over_noise_db
from channel_broker.channels.models.tables import FileSection
from channel_broker.channels.physics.rates import db_to_ratio
from channel_broker.channels.physics.rewards import MeasuredPackets
from channel_broker.channels.physics.sinr import CarrierSense, LinkBudget, SinrAir
from channel_broker.events import ChannelEvent

MAX_REPLAY_LEVELS = 100_000  # frames × links × channels; they are stored with the scenario
_CAPTURE_DB = 6
SNR_KEYS = (
    "noise_floor_dbm",
    "fading",
    "rician_k_db",
    "full_snr_db",
    "rates",
    "bandwidth_mhz",
    "phy",
)
# The SNR assumed for a link that delivered packets but logged no level.
_FAINTEST_DB = -100

Share = Annotated[float, Field(ge=0, le=1)]


def _form_of_links(links: object) -> str | None:
    if isinstance(links, list | tuple):
        pairs = all(isinstance(link, list | tuple) and len(link) == 2 for link in links)
        return "list" if pairs else None
    return "count" if isinstance(links, int) else None


RadioId = Annotated[int, Field(ge=0, lt=2**63)]
LinkList = Annotated[
    list[tuple[RadioId, RadioId]],
    Field(min_length=1, max_length=MAX_NODES),
    AfterValidator(refuse_repeats),
]
LinkChoice = Annotated[
    Annotated[LinkList, Tag("list")] | Annotated[int, Field(ge=1, le=MAX_NODES), Tag("count")],
    Discriminator(
        _form_of_links,
        custom_error_type="links",
        custom_error_message="give pairs, as in [[27, 24], [8, 38]], or how many links to pick",
    ),
]


class TraceSection(FileSection, RadioSection):
    """A K7 connectivity trace."""

    data_key = "rssi_dbm"

    model: Literal["trace"] = Field("trace", description="Selects this model.")
    links: LinkChoice | None = Field(
        None, description="Pairs of [src, dst], or how many to pick. Left out, up to 8 are picked."
    )
    channels: ChannelNumbers | None = Field(
        None, description="The trace's channel numbers to use. Left out, all of them."
    )
    rows: Literal["bursts", "changes"] | None = Field(
        None,
        exclude_if=lambda rows: rows != "changes",
        description="Whether a row is a burst that was heard, or a change that holds until the "
        "link's next row. Left out, `bursts`.",
    )
    reward: Literal["delivery", "snr"] | None = Field(
        None,
        exclude_if=unset,
        description="Measured delivery, or a rate from the SNR. Left out, `delivery` unless the "
        "noise floor, fading, bandwidth, a rate or `phy` is set.",
    )
    rule: Literal["collision", "sinr"] = Field(
        "collision",
        exclude_if=lambda rule: rule == "collision",
        description="Whether any overlap collides, or the measured levels between links decide.",
    )
    capture_db: Decibels = Field(
        _CAPTURE_DB,
        exclude_if=lambda capture_db: capture_db == _CAPTURE_DB,
        description="SINR rule: the least signal-to-interference ratio that survives, in dB.",
    )
    noise_floor_dbm: Decibels = Field(-100, description="The noise at every receiver, in dBm.")
    bandwidth_mhz: Megahertz = Field(
        2, description="A channel's width, in MHz, to show Shannon rates in bit/s."
    )
    replay: bool = Field(False, description="Follow the trace over time, in place of its average.")
    frame_seconds: float = Field(
        3600, ge=1e-3, description="Replay: the seconds of measurement averaged into one frame."
    )
    frame_slots: int = Field(
        20_000, ge=1, le=MAX_SLOT, description="Replay: how many slots each frame lasts."
    )
    rssi_dbm: (
        Annotated[list[list[Levels]], Field(min_length=1, max_length=MAX_REPLAY_LEVELS)] | None
    ) = Field(None, description="Filled from the file: the RSSI in dBm by frame, link and channel.")
    delivery: list[list[list[Share]]] | None = Field(
        None, exclude_if=unset, description="Filled from the file: the delivery, in the same order."
    )
    neighbours_dbm: list[list[Levels]] | None = Field(
        None,
        exclude_if=unset,
        description="Filled from the file: the RSSI by sending link, receiving link and channel.",
    )
    back_dbm: list[list[Levels]] | None = Field(
        None,
        exclude_if=unset,
        description='Filled from the file if `radio.ack_loss` is `"path"`: the RSSI of the reverse '
        "links, as in `rssi_dbm`.",
    )
    back_delivery: list[list[list[Share | None]]] | None = Field(
        None, exclude_if=unset, description="The same for their delivery."
    )

    @model_validator(mode="after")
    def _tables_fit(self) -> Self:
        if self.rssi_dbm is None:
            return self
        links = len(self.links) if isinstance(self.links, list) else 0
        tables: dict[str, tuple[Any, int, bool]] = {
            "rssi_dbm": (self.rssi_dbm, len(self.rssi_dbm), True),
            "delivery": (self.delivery, len(self.rssi_dbm), self.reward == "delivery"),
            "back_dbm": (self.back_dbm, len(self.rssi_dbm), bool(self.back_dbm)),
            "back_delivery": (self.back_delivery, len(self.rssi_dbm), bool(self.back_delivery)),
            "neighbours_dbm": (self.neighbours_dbm, links, self.rule == "sinr"),
        }
        for key, (table, length, needed) in tables.items():
            shapes = {(len(part), len(row)) for part in table or [] for row in part or [[]]}
            fits = (
                self.channels and shapes == {(links, len(self.channels))} and len(table) == length
            )
            if needed and not fits:
                raise ValueError(
                    f"each part of {key} needs a row for each pair in links, "
                    "with a value for each of channels"
                )
        return self

    def receivers(self) -> dict[str, str]:
        links = self.links if isinstance(self.links, list) else []
        return {f"{src}-{dst}": str(dst) for src, dst in links}

    @property
    def links_were_picked(self) -> bool:
        """Whether fairband chose the links, since the scenario named none."""
        return self._origin.picked_links

    def setting_warnings(self) -> list[str]:
        return [
            *super().setting_warnings(),
            *self._unused(self.rule != "sinr", 'rule = "sinr"', "capture_db"),
            *self._unused(self.reward == "delivery", 'reward = "snr"', *SNR_KEYS),
        ]

    def build(
        self, seed: int, events: Sequence[ChannelEvent], deployment: Deployment = ALONE
    ) -> Medium:
        return TraceMedium(self, seed, events, deployment)


class TraceMedium(RadioMedium):
    """The medium of the trace model. A replay starts again after its last frame."""

    def __init__(
        self,
        section: TraceSection,
        seed: int,
        events: Sequence[ChannelEvent],
        deployment: Deployment,
    ) -> None:
        assert isinstance(section.links, list) and section.channels is not None
        self._links, self._section = section.links, section
        self._frames_db = over_noise_db(section.rssi_dbm, section.noise_floor_dbm)
        self._frame_slots = section.frame_slots
        self.site_names = [f"{src}-{dst}" for src, dst in self._links]
        self.default_nodes = len(self._links)
        self.channel_numbers = section.channels
        self.rule = section.rule
        self._capture_db = section.capture_db
        self._delivery = np.array(section.delivery) if section.reward == "delivery" else None
        super().__init__(section, seed, events, deployment, section.bandwidth_mhz)
        if self._delivery is not None:
            self.full_rate_bps = None
        if self.rule == "sinr":
            self._heard = db_to_ratio(
                over_noise_db(section.neighbours_dbm, section.noise_floor_dbm)
            )

    def next_shift(self, slot: int) -> int | None:
        event = super().next_shift(slot)
        if len(self._frames_db) == 1:
            return event
        frame = (slot // self._frame_slots + 1) * self._frame_slots
        return frame if event is None else min(frame, event)

    def shifts_at(self, slot: int) -> list[Shift]:
        shifts = super().shifts_at(slot)
        frames = len(self._frames_db)
        if frames > 1 and slot and slot % self._frame_slots == 0:
            shifts.append(Shift("drift", f"trace frame {self._frame(slot) + 1} of {frames}"))
        return shifts

    def warnings(self, sites: Sequence[int]) -> list[str]:
        notes = super().warnings(sites)
        # Links that share only their receiver are a matter for `[[gateways]]`.
        senders = Counter(self._links[site][0] for site in sites)
        receivers = {self._links[site][1] for site in sites}
        if shared := [str(one) for one, links in senders.items() if links > 1 or one in receivers]:
            notes.append(
                f"several links use {named('radio', shared)}; they are emulated as if each had "
                "a radio of its own"
            )
        return notes

    def way_back(self, slot: int, sites: Sequence[int], air: Air) -> WayBack:
        """Where the trace has no row from the receiver, the path is taken to be the same."""
        way, section, frame = super().way_back(slot, sites, air), self._section, self._frame(slot)
        table = section.back_delivery or section.back_dbm
        back = np.array(table[frame], np.float64)[list(sites)] if table else way.chances
        if packets := self._packets(slot, sites):
            return way._replace(chances=np.where(back >= 0, back, packets.delivery**way.length))
        signal = db_to_ratio(back - section.noise_floor_dbm)
        return way._replace(signal=np.where(np.isnan(back), way.signal, signal))

    def _saturation_advice(self, sites: Sequence[int]) -> str:
        if self._delivery is None:
            return super()._saturation_advice(sites)
        return "leave channel.links out to get links for which the channel matters"

    def _air_under(
        self, interferers: Sequence[InterferenceSource], slot: int, sites: Sequence[int]
    ) -> Air:
        snr_db, packets = self._snr_db(slot, sites), self._packets(slot, sites)
        if self.rule == "collision" and packets:  # the levels play no part
            return Air(packets, np.ones(snr_db.shape), None, interferers)
        if self.rule == "collision":
            return super()._air_under(interferers, slot, sites)
        if packets:
            snr_db = np.where(np.isinf(snr_db) & (packets.delivery > 0), _FAINTEST_DB, snr_db)
        # A trace has no place for an interferer, so each is louder than any link can bear.
        overwhelming = 1 + db_to_ratio(snr_db - self._capture_db + 30)
        budget = LinkBudget(
            snr_db,
            self._heard[np.ix_(sites, sites)],
            np.broadcast_to(overwhelming, (len(interferers), *snr_db.shape)),
            np.eye(len(self.channel_numbers)),
        )
        # Only the levels at the receivers are kept, so that is where a site listens.
        busy = float(db_to_ratio(self.radio.busy_db))
        carrier_sense = CarrierSense(
            budget.from_nodes, np.full(budget.from_interferers.shape, busy)
        )
        capture = self._capture_db if packets else self._capture(self._capture_db)
        return SinrAir(
            budget,
            interferers,
            capture,
            packets or self._reward_model,
            lambda: carrier_sense,
        )

    def _packets(self, slot: int, sites: Sequence[int]) -> MeasuredPackets | None:
        """The reward model of measured delivery, or None if rewards are rates."""
        if self._delivery is None:
            return None
        return MeasuredPackets(self._delivery[self._frame(slot), list(sites)])

    def _frame(self, slot: int) -> int:
        return slot // self._frame_slots % len(self._frames_db)

    def _snr_db(self, slot: int, sites: Sequence[int]) -> Floats:
        return self._frames_db[self._frame(slot), list(sites)]
