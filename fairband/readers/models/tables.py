"""Fills the section of a matrix or a survey from its table."""

from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import TypeVar, cast

from airlink.errors import InputError
from channel_broker.channels.keys import channel_indices
from channel_broker.channels.medium import ChannelSection
from channel_broker.channels.models.matrix import MatrixSection
from channel_broker.channels.models.overlap import measured_overlap
from channel_broker.channels.models.radio import over_noise_db
from channel_broker.channels.models.survey import SurveySection
from channel_broker.channels.models.tables import Origin, TableSection
from channel_broker.channels.physics.rates import db_to_ratio
from fairband.readers.direction import INTERFERERS
from fairband.readers.models.measured_losses import BY_DELIVERY, compare
from fairband.readers.notes import best_and_worst
from fairband.readers.table import read_table
from fairband.readers.values import DELIVERED, NamedColumns, ReadingKeys, SiteTable, WantedQuantity

Table = TypeVar("Table", bound=TableSection)


def read_matrix(section: MatrixSection, folder: Path) -> tuple[ChannelSection, list[str]]:
    table = _read(section, folder, "means")
    return _described(*_with_table(section, table), table, "%")


def read_survey(section: SurveySection, folder: Path) -> tuple[ChannelSection, list[str]]:
    floor = section.noise_floor_dbm
    table = _read(section, folder, "snr" if floor is None else "rssi", section.reward == "delivery")
    if table.quantity == "delivery" or section.reward == "delivery":
        return _as_matrix(section, table)
    _require_minus_signs(section, table)
    used = section
    if table.over_own_noise and floor is not None:
        table.sheet.warn("channel.noise_floor_dbm is not used, since the file gives the noise")
        used = section.model_copy(update={"noise_floor_dbm": None})
    elif table.quantity == "snr" and floor:
        raise InputError(f"{section.file} holds SNR, not RSSI; remove channel.noise_floor_dbm")
    elif table.quantity == "rssi" and floor is None:
        raise InputError(
            f"{section.file} holds RSSI and no noise; set channel.noise_floor_dbm, or name a "
            "log's column of noise or of SNR in channel.columns"
        )
    elif floor:
        table.sheet.explain(f"the noise is {floor:g} dBm")
    loaded, overlap = _with_table(used, table)
    if table.delivery:
        _compare(loaded, table, section)
    return _described(loaded, overlap, table, "dBm" if loaded.noise_floor_dbm else "dB of SNR")


def _require_minus_signs(section: SurveySection, table: SiteTable) -> None:
    """Some radios log an RSSI of -78 dBm as 78, which would make the weakest link the best."""
    typical = median([level for row in table.values for level in row if level is not None] or [0])
    if table.quantity == "rssi" and section.noise_floor_dbm != 0 and typical > 0:
        raise InputError(
            f"{section.file}: the RSSI is around {typical:g} dBm, so its minus signs are missing. "
            'Restore them, or set channel.higher_is to "worse", which reads 78 as -78.'
        )


def _compare(loaded: SurveySection, table: SiteTable, asked: SurveySection) -> None:
    """Hold the levels against the losses. `asked` is the section as the user wrote it."""
    assert table.delivery and table.channel_numbers
    names, numbers = loaded.labels()
    used = [table.channel_numbers.index(n) for n in numbers if n in table.channel_numbers]
    used = used if len(used) == len(numbers) else list(range(len(numbers)))  # or renamed
    snr_db = over_noise_db(loaded.levels, loaded.noise_floor_dbm or 0)
    predicted = loaded.rate(None).mean(db_to_ratio(snr_db)) if loaded.phy else None
    cells = [[row[column] for column in used] for row in table.delivery.cells]
    found = compare(snr_db, predicted, cells, names, numbers)
    source = table.delivery.source
    if found.contradiction and not asked.reward:
        raise InputError(
            f"{asked.file}: by {source}, the losses contradict the levels: "
            f'{found.contradiction}. {BY_DELIVERY}, and channel.reward = "snr" by the levels '
            "(--set channel.reward=delivery)."
        )
    if doubt := found.contradiction or found.shortfall:
        table.sheet.warn(f"the levels were used, but by {source}, {doubt}. {BY_DELIVERY}")
    else:
        table.sheet.explain("the losses agree with the levels")


def _as_matrix(section: SurveySection, table: SiteTable) -> tuple[ChannelSection, list[str]]:
    """Load the file as a matrix model, since measured delivery is a mean reward already."""
    given = section.model_fields_set - {"model", "reward"}
    shaping = sorted(given - MatrixSection.model_fields.keys())
    if section.reward != "delivery" and (shaping or section.reward):
        raise InputError(
            f"{section.file} holds delivery and no level, so channel.{[*shaping, 'reward'][0]} "
            "has no meaning; remove it, or name the level in channel.columns"
        )
    if table.quantity != "delivery":
        if not table.delivery:
            raise InputError(
                f"channel.reward: {section.file} has no record of losses; remove that key"
            )
        meaning = f"{DELIVERED} was taken from {table.delivery.source}"
        table = replace(table, values=table.delivery.shares(table.sheet), meaning=meaning)
    for key in shaping[:1]:
        table.sheet.explain(f"channel.{key} is not used")
    matrix = MatrixSection(**{key: getattr(section, key) for key in given - set(shaping)})
    return _described(*_with_table(matrix, table), table, "%")


def _read(
    section: TableSection, folder: Path, wanted: WantedQuantity, by_delivery: bool = False
) -> SiteTable:
    assert section.file is not None
    named = section.columns.model_dump(exclude_none=True) if section.columns else {}
    keys = ReadingKeys(
        wanted=wanted,
        header=section.header,
        names=section.names,
        encoding=section.encoding,
        ignored=named.pop("ignore", ()),
        columns=cast(NamedColumns, named),
        sheet=section.sheet,
        higher_is=section.higher_is,
        no_reading=section.no_reading,
        where=section.where or {},
        one_site=names[0] if len(names := section.site_names or []) == 1 else None,
        by_delivery=by_delivery,
    )
    table = read_table(folder / section.file, keys)
    return _turned_round(table, wanted) if section.higher_is == "worse" else table


def _turned_round(table: SiteTable, wanted: WantedQuantity) -> SiteTable:
    """Turn shares that were lost into shares delivered, and path losses into levels."""
    if not table.over_own_noise and any((cell or 0) < 0 for row in table.values for cell in row):
        raise InputError(
            f"{table.sheet.path}: channel.higher_is reads path losses, and none is negative. "
            f"Levels of noise say nothing of a link's own signal. {INTERFERERS}."
        )
    top = 1 if wanted == "means" else 0
    rows = [[None if x is None else round(top - x, 12) for x in row] for row in table.values]
    how = "" if top else ", and given a minus sign"
    return replace(table, values=rows, meaning=table.meaning + how)


def _described(
    loaded: TableSection, overlap: list[str], table: SiteTable, unit: str
) -> tuple[ChannelSection, list[str]]:
    ends = best_and_worst(getattr(loaded, loaded.data_key), *loaded.labels(), unit)
    return loaded, [*table.sheet.notes(table.meaning, ends), *overlap]


def _with_table(section: Table, table: SiteTable) -> tuple[Table, list[str]]:
    """A copy that holds the chosen channels of the table, and a warning if those overlap."""
    rows, chosen, headings = table.values, section.channels, table.channel_numbers
    renames = table.headed_by_frequency and len(chosen or ()) == len(rows[0])
    renames &= set(chosen or ()).isdisjoint(headings or ())
    if chosen and headings and not renames:
        used = channel_indices(chosen, headings, "channel.channels")
        rows = [[row[column] for column in used] for row in rows]
    loaded = section.inlined(
        rows,
        Origin(table.receivers or (), table.over_own_noise, table.corrected),
        site_names=section.site_names or table.site_names,
        channels=chosen or headings,
    )
    if mismatch := loaded.mismatch():
        raise InputError(f"{section.file}: channel.{mismatch}")
    return loaded, overlap_warnings(loaded, headings if renames else None)


def overlap_warnings(section: TableSection, headings: list[int] | None = None) -> list[str]:
    """`headings` are the file's frequencies, if the scenario calls the channels otherwise."""
    channels, width = section.labels()[1], getattr(section, "bandwidth_mhz", None)
    return measured_overlap(channels, headings or channels, width)
