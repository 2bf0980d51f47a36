"""Links of a measured K7 trace, averaged over the whole measurement or replayed frame by frame."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, PrivateAttr, Tag, model_validator

from airlink.errors import InputError
from airlink.limits import MAX_NODES, MAX_SLOT
from airlink.section import unset
from channel_broker.channels.air import MEAN_DECIMALS, Air, Floats, WayBack, as_levels
from channel_broker.channels.gateways import ALONE, Deployment
from channel_broker.channels.interferers import InterferenceSource
from channel_broker.channels.keys import (
    MOST_DECIBELS,
    ChannelNumbers,
    Decibels,
    Levels,
    Megahertz,
    channel_indices,
    refuse_repeats,
)
from channel_broker.channels.medium import Medium, Shift
from channel_broker.channels.models.links import (
    MAX_REPLAY_LEVELS,
    Link,
    TraceLinks,
    end_of_changes,
    looks_like_changes,
)
from channel_broker.channels.models.measured_losses import CLEARLY_LESS
from channel_broker.channels.models.overlap import measured_overlap
from channel_broker.channels.models.radio import RadioMedium, RadioSection, over_noise_db
from channel_broker.channels.models.tables import FileSection
from channel_broker.channels.physics.rates import db_to_ratio
from channel_broker.channels.physics.rewards import MeasuredPackets
from channel_broker.channels.physics.sinr import CarrierSense, LinkBudget, SinrAir
from channel_broker.game.events import ChannelEvent
from channel_broker.readers.k7 import Trace, read_k7
from channel_broker.readers.sheet import ReadingNote

_PICKED_LINKS = 8
_CAPTURE_DB = 6
_SNR_KEYS = (
    "noise_floor_dbm",
    "fading",
    "rician_k_db",
    "full_snr_db",
    "rates",
    "bandwidth_mhz",
    "phy",
)
_MOST_NEIGHBOUR_LEVELS = 300_000  # links × links × channels
_SELF_INTERFERENCE_DBM = 0  # a radio cannot receive on the channel on which it sends
# The SNR assumed for a link that delivered packets but logged no level.
_FAINTEST_DB = -100
_MOST_CONTRADICTIONS = 3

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
    _way_back: dict[str, Any] = PrivateAttr({})  # those two, until it is known to be needed
    _one_way: list[str] = PrivateAttr([])  # the sites of which neither says anything
    _picked: bool = PrivateAttr(False)  # whether `load` chose the links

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

    def load(self, folder: Path) -> tuple[Self, list[str]]:
        if self.file is None:
            return self, []
        changes = self.rows == "changes"
        trace = read_k7(folder / self.file, encoding=self.encoding, changes=changes)
        notes = list(trace.notes)
        if self.rows is None and looks_like_changes(trace):
            notes.append(
                "the trace looks as if it lists only changes, but was read as bursts, so a link "
                'lost each burst for which it has no row. Set channel.rows to "changes" or "bursts"'
            )
        by_delivery = self._by_delivery(trace, notes)
        channels = self.channels or trace.channels
        channel_indices(channels, trace.channels, "channel.channels")
        heard = TraceLinks(trace, channels, changes=changes)
        if isinstance(self.links, list):
            links = self.links
            for number, link in enumerate(links):
                heard.check(link, f"channel.links[{number}]")
        else:
            links = self._pick(
                heard.most_selective() if by_delivery else heard.best_measured(), channels
            )
            notes.append(f"picked links {[list(link) for link in links]}; channel.links sets them")
        if not self.replay and self.model_fields_set & {"frame_seconds", "frame_slots"}:
            notes.append("the trace is averaged: frames count only with channel.replay = true")
        frame_seconds = self.frame_seconds if self.replay else None
        keys: dict[str, Any] = {"links": links, "channels": channels, "reward": None}
        if by_delivery:
            delivery = heard.delivery(links, frame_seconds)
            shares = np.maximum(delivery, 0).round(MEAN_DECIMALS)
            keys |= {"reward": "delivery", "delivery": shares.tolist()}
            if (unstated := np.isnan(trace.pdr).sum()) and changes:
                notes.append(f"{unstated:,} rows have no pdr, so they leave the delivery as it was")
            elif unstated:
                notes.append(
                    f"{unstated:,} rows have a level and no pdr. Each counts as its link's average "
                    'on that channel, or 0 if there is none; channel.reward = "snr" goes by levels'
                )
            if unsent := np.isinf(delivery[0]).sum():
                notes.append(
                    f"nothing was sent for {unsent} pairs of link and channel, whose mean is 0"
                )
        elif not trace.bad_pdr and not np.isnan(trace.pdr).all():
            notes += self._contradictions(heard, links, channels)
        if self.rule == "sinr":
            keys["neighbours_dbm"] = as_levels(_neighbours(heard, links, len(channels)).round(6))
        loaded = self._inlined(as_levels(heard.levels(links, frame_seconds).round(6)), **keys)
        loaded._picked = not isinstance(self.links, list)
        back = [(dst, src) for src, dst in links]
        if by_delivery:
            key, table = "back_delivery", heard.delivery(back, frame_seconds).round(MEAN_DECIMALS)
        else:
            key, levels = "back_dbm", heard.levels(back, frame_seconds)
            table = np.nan_to_num(levels, nan=-MOST_DECIBELS, neginf=np.nan).round(6)
        rowless = [not ((trace.src == src) & (trace.dst == dst)).any() for src, dst in back]
        table[:, rowless] = np.nan
        loaded._way_back = {key: as_levels(table)}
        loaded._one_way = list(compress(loaded.receivers(), rowless))
        return loaded, [*notes, *self._reading(trace, by_delivery)]

    def with_way_back(self) -> Self:
        return self.model_copy(update=self._way_back)

    def way_back_gaps(self) -> list[str]:
        if not self._one_way:
            return []
        return [
            f"the trace has no row from the receiver back to the sender of {self._one_way[0]}"
            f"{' and others' * (len(self._one_way) > 1)}, so that way is taken to be as good as "
            "the way there. If the sender listened and heard nothing, the figures are too good"
        ]

    def way_back_warnings(self) -> list[str]:
        back, rate = self.with_way_back(), self.rate(None)
        if back.back_delivery:
            there, returns = np.array(self.delivery), np.array(back.back_delivery, np.float64)
        elif back.back_dbm:
            there, returns = (
                rate.mean(db_to_ratio(over_noise_db(levels, self.noise_floor_dbm)))
                for levels in (self.rssi_dbm, back.back_dbm)
            )
            returns[np.isnan(np.array(back.back_dbm, np.float64))] = np.nan
        else:
            return []
        gaps = np.nan_to_num(there - returns).mean(axis=0)
        if gaps.max() <= CLEARLY_LESS:
            return []
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        assert self.channels
        return [
            f"link {list(self.receivers())[row]} has a mean of {there[:, row, column].mean():.2f} "
            f"on channel {self.channels[column]}, but {np.nanmean(returns[:, row, column]):.2f} on "
            "the way back, which its acknowledgements take. That counts only with "
            'radio.ack_loss = "path", under [traffic]'
        ]

    def receivers(self) -> dict[str, str]:
        links = self.links if isinstance(self.links, list) else []
        return {f"{src}-{dst}": str(dst) for src, dst in links}

    def overlap_warnings(self) -> list[str]:
        width = self.bandwidth_mhz if "bandwidth_mhz" in self.model_fields_set else None
        return measured_overlap(self.channels, self.channels, width) if self.channels else []

    @property
    def links_were_picked(self) -> bool:
        """Whether fairband chose the links, since the scenario named none."""
        return self._picked

    def setting_warnings(self) -> list[str]:
        return [
            *super().setting_warnings(),
            *self._unused(self.rule != "sinr", 'rule = "sinr"', "capture_db"),
            *self._unused(self.reward == "delivery", 'reward = "snr"', *_SNR_KEYS),
        ]

    def _by_delivery(self, trace: Trace, notes: list[str]) -> bool:
        """Whether rewards are measured delivery, and not rates. Assumptions go into `notes`."""
        shaped = not self.model_fields_set.isdisjoint(_SNR_KEYS)
        wanted = self.reward == "delivery" or not (self.reward or shaped)
        if wanted and trace.bad_pdr:
            raise InputError(f'{trace.bad_pdr} To go by levels, set channel.reward = "snr".')
        if wanted and not np.isnan(trace.pdr).all():
            return True
        if self.reward == "delivery":
            raise InputError(f'channel.reward: {self.file} has no pdr values; set it to "snr"')
        if wanted:
            notes.append("the trace has no pdr values, so rewards are rates from the SNR")
        if "noise_floor_dbm" not in self.model_fields_set:
            notes.append(
                f"a trace does not record noise, so {self.noise_floor_dbm:g} dBm is assumed; "
                "channel.noise_floor_dbm sets it"
            )
        return False

    def _contradictions(
        self, heard: TraceLinks, links: list[Link], channels: list[int]
    ) -> list[str]:
        """Warn of channels that look good by their levels, but lost their packets."""
        levels, delivery = heard.levels(links)[0], heard.delivery(links)[0]
        means = self.rate(None).mean(
            db_to_ratio(np.nan_to_num(levels - self.noise_floor_dbm, nan=-1e3))
        )
        lost = np.where(delivery >= 0, 1 - delivery, 0)
        among_best = (means >= 0.9 * means.max(axis=1, keepdims=True)) & (means > 0)
        wrong = np.argwhere((means * lost > 0.2) | (among_best & (lost > 0.5))).tolist()
        wrong.sort(key=lambda cell: -(means * lost)[tuple(cell)])
        examples = "; ".join(
            f"link {links[row][0]}-{links[row][1]} has a mean of {means[row, column]:.2f} on "
            f"channel {channels[column]}, which delivered {delivery[row, column]:.0%}"
            for row, column in wrong[:_MOST_CONTRADICTIONS]
        )
        note = (
            f"measured delivery contradicts {len(wrong)} of the {means.size} means: {examples}. "
            'channel.reward = "delivery" goes by what arrived'
        )
        return [note] if wrong else []

    def _reading(self, trace: Trace, by_delivery: bool) -> list[str]:
        """Return the notes that say how the file was read."""
        lines = ["a site is a pair of src and dst; datetime and channel place each row"]
        if self.rows == "changes":
            end = f"{end_of_changes(trace):,.0f} s"
            lines.append(f"a row holds until the link's next, and the trace ends after {end}")
        if by_delivery and self.rows == "changes":
            lines.append("a mean is pdr, averaged over time")
        elif by_delivery:
            lines.append("a mean is pdr, averaged over the bursts sent; one not heard counts as 0")
        else:
            lines.append(
                f"a mean is the rate at mean_rssi, over {self.noise_floor_dbm:g} dBm of noise"
            )
        if self.rule == "sinr":
            lines.append("mean_rssi between the links' radios decides who can share a channel")
        if self.rule == "sinr" and by_delivery:
            lines.append(f"the SNR is only shown, over an assumed {self.noise_floor_dbm:g} dBm")
        return [ReadingNote(f"{Path(self.file or '').name}: {line}.") for line in lines]

    def build(
        self, seed: int, events: Sequence[ChannelEvent], deployment: Deployment = ALONE
    ) -> Medium:
        return TraceMedium(self, seed, events, deployment)

    def _pick(self, offered: list[Link], channels: list[int]) -> list[Link]:
        needed = self.links if isinstance(self.links, int) else 1
        if len(offered) < needed:
            raise InputError(
                f"channel.links: wanted {needed}, but picking links that share no radio finds "
                f"{len(offered)} in {self.file}; ask for fewer, or name them as [src, dst] pairs"
            )
        room = _PICKED_LINKS if self.rule == "sinr" else len(channels)
        return offered[: needed if self.links else min(_PICKED_LINKS, room)]


def _neighbours(heard: TraceLinks, links: list[Link], channel_count: int) -> Floats:
    """The RSSI by [sending link, receiving link, channel], averaged over the whole trace."""
    if len(links) ** 2 * channel_count > _MOST_NEIGHBOUR_LEVELS:
        raise InputError(
            f"channel.rule: {len(links)} links × {len(links)} × {channel_count} channels is over "
            f"the limit of {_MOST_NEIGHBOUR_LEVELS:,}; use fewer links or channels"
        )
    paths = [(src, dst) for src, _ in links for _, dst in links]
    levels = heard.levels(paths)[0]
    loudest = np.fmax.reduce(levels, axis=1, keepdims=True)
    levels = np.where(levels == -np.inf, loudest, levels)  # not measured there: assume the worst
    levels[[src == dst for src, dst in paths]] = _SELF_INTERFERENCE_DBM
    return levels.reshape(len(links), len(links), channel_count)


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
                f"several links use radio {', '.join(shared)}; they are emulated as if each had "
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
