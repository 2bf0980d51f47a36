"""Fills the section of a matrix or a survey from its table."""

from dataclasses import replace
from pathlib import Path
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
from fairband.readers.models.measured_losses import compare
from fairband.readers.notes import ReadingNote
from fairband.readers.table import read_table
from fairband.readers.values import NamedColumns, ReadingKeys, SiteTable, WantedQuantity

Table = TypeVar("Table", bound=TableSection)


def read_matrix(section: MatrixSection, folder: Path) -> tuple[ChannelSection, list[str]]:
    table = _read(section, folder, "means")
    loaded, overlap = _with_table(section, table)
    return loaded, [*table.notes, *overlap]


def read_survey(section: SurveySection, folder: Path) -> tuple[ChannelSection, list[str]]:
    assert section.file
    table = _read(
        section, folder, "snr" if section.noise_floor_dbm is None else "rssi", section.no_reading
    )
    notes, used = table.notes, section
    if table.quantity == "delivery" or section.reward == "delivery":
        return _as_matrix(section, table)
    if table.over_own_noise and section.noise_floor_dbm is not None:
        notes.append("channel.noise_floor_dbm is not used, since the file gives the noise")
        used = section.model_copy(update={"noise_floor_dbm": None})
    elif table.quantity == "snr" and section.noise_floor_dbm:
        raise InputError(f"{section.file} holds SNR, not RSSI; remove channel.noise_floor_dbm")
    elif table.quantity == "rssi" and section.noise_floor_dbm is None:
        raise InputError(
            f"{section.file} holds RSSI and no noise; set channel.noise_floor_dbm, or name the "
            "column of noise or of SNR in channel.columns"
        )
    elif table.quantity is None:
        floor = section.noise_floor_dbm
        unit = "SNR in dB" if floor is None else f"RSSI in dBm, over a noise of {floor:g} dBm"
        notes.append(ReadingNote(f"{Path(section.file).name}: the levels are {unit}."))
    loaded, overlap = _with_table(used, table)
    if table.delivery:
        notes += _compared(loaded, table, section)
    return loaded, [*notes, *overlap]


def _compared(section: SurveySection, table: SiteTable, asked: SurveySection) -> list[str]:
    """Hold the levels against the losses. `asked` is this section as the user wrote it."""
    assert table.delivery and table.channel_numbers and asked.file
    names, numbers = section.labels()
    used = [table.channel_numbers.index(n) for n in numbers if n in table.channel_numbers]
    used = used if len(used) == len(numbers) else list(range(len(numbers)))  # or renamed
    snr_db = over_noise_db(section.levels, section.noise_floor_dbm or 0)
    predicted = section.rate(None).mean(db_to_ratio(snr_db)) if section.phy else None
    cells = [[row[column] for column in used] for row in table.delivery.cells]
    found = compare(snr_db, predicted, cells, names, numbers)
    source, choice = table.delivery.source, 'channel.reward = "delivery" goes by what arrived'
    if found.contradiction and not asked.reward:
        raise InputError(
            f"{asked.file}: by {source}, the losses contradict the levels: "
            f'{found.contradiction}. {choice}, and channel.reward = "snr" by the levels '
            "(--set channel.reward=delivery)."
        )
    if doubt := found.contradiction or found.shortfall:
        return [f"{asked.file}: the levels were used, but by {source}, {doubt}. {choice}."]
    return [ReadingNote(f"{Path(asked.file).name}: the losses agree with the levels.")]


def _as_matrix(section: SurveySection, table: SiteTable) -> tuple[ChannelSection, list[str]]:
    """Load the file as a matrix model, since measured delivery is a mean reward already."""
    assert section.file
    given, notes = section.model_fields_set - {"model", "reward", "no_reading"}, table.notes
    shaping = sorted(given - MatrixSection.model_fields.keys())
    if section.reward != "delivery" and (shaping or section.reward):
        raise InputError(
            f"{section.file} holds delivery and no level, so channel.{[*shaping, 'reward'][0]} "
            "has no meaning; remove it, or name the level in channel.columns"
        )
    if table.quantity != "delivery":
        if not table.delivery:
            raise InputError(
                f"channel.reward: {section.file} has no record of losses; remove that key, or "
                "name such a column in channel.columns"
            )
        cells = table.delivery.cells
        table = replace(table, values=[[c[0] if c else 0.0 for c in row] for row in cells])
        if gaps := sum(row.count(None) for row in cells):
            notes.append(f"{section.file}: {gaps} cells have no record of losses, and count as 0.")
    how = "the share of packets delivered is the mean reward"
    how += "".join(f", so channel.{key} is not used" for key in shaping[:1])
    notes.append(ReadingNote(f"{Path(section.file).name}: {how}."))
    matrix = MatrixSection(**{key: getattr(section, key) for key in given - set(shaping)})
    loaded, overlap = _with_table(matrix, table)
    return loaded, [*notes, *overlap]


def _read(
    section: TableSection,
    folder: Path,
    wanted: WantedQuantity,
    no_reading: list[float] | None = None,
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
        no_reading=no_reading,
    )
    return read_table(folder / section.file, keys)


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
        Origin(table.receivers or (), table.over_own_noise),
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
