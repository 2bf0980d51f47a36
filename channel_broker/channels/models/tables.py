"""What the models with a row per site and a column per channel share."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from airlink.section import Name, Section, unset
from channel_broker.channels.keys import ChannelNumbers, SiteNames
from channel_broker.channels.medium import ChannelSection


def optional_key(description: str) -> Any:
    """An optional key that is not stored when unset, so that older scenarios stay as they were."""
    return Field(None, exclude_if=lambda value: value is None, description=description)


def as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


class Origin(NamedTuple):
    """What was learnt in reading a file, and is no key of the scenario."""

    receivers: Sequence[str] = ()  # of each site, if the file names them
    own_noise: bool = False  # the levels are over the noise that the file gave
    corrected: bool = False  # it is a log of a kind that release 0.7 could average wrongly
    picked_links: bool = False  # the scenario named no links


class FileSection(ChannelSection):
    """A section whose data is under the key `data_key`, or in a file until fairband reads it."""

    data_key: ClassVar[str]
    # These change how a file is read, and would be ignored in silence beside data that is inline.
    reading_keys: ClassVar[tuple[str, ...]] = ("where",)

    file: str | None = Field(
        None, min_length=1, description="The file to read, relative to the scenario's folder."
    )
    encoding: str | None = Field(
        None, description="The file's encoding, such as `cp1251`. Left out, it is detected."
    )
    where: dict[str, Annotated[list[str | bool | float], BeforeValidator(as_list)]] | None = (
        optional_key("Keep only the rows with such a value in a column, as in `{ power = 3 }`.")
    )
    _origin: Origin = PrivateAttr(Origin())

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (getattr(self, self.data_key) is None):
            raise ValueError(
                f"give either file or {self.data_key}" + (", not both" if self.file else "")
            )
        for key in self.reading_keys if self.file is None else ():
            if getattr(self, key) is not None:
                raise ValueError(f"{key} says how to read a file, and none is given")
        return self

    def inlined(self, data: Sequence[object], origin: Origin, **keys: Any) -> Self:
        """Return a copy that holds `data` in place of the file's name."""
        read = dict.fromkeys(("file", *self.reading_keys))
        copy = self.model_copy(update={**read, self.data_key: data, **keys})
        copy._origin = origin
        return copy


ColumnName = Annotated[int, Field(ge=1, strict=True)] | Annotated[str, Field(min_length=1)]
Column = ColumnName | None


class LogColumns(Section):
    """Which columns of a log to read, each by its heading or by its number from 1."""

    site: Column = Field(None, description="Names the site.")
    sender: Column = Field(None, description="In place of `site`: a link's sender.")
    receiver: Column = Field(None, description="A link's receiver. Each pair is then a site.")
    channel: Column = Field(None, description="The channel's number.")
    frequency: Column = Field(None, description="In place of `channel`: Hz, kHz, MHz or GHz.")
    snr: Column = Field(None, description="The SNR, in dB.")
    rssi: Column = Field(None, description="In place of `snr`: the wanted signal, in dBm.")
    noise: Column = Field(None, description="With `rssi`: the noise, in dBm.")
    delivery: Column = Field(
        None, description="The share of packets delivered, or a flag that is 1 for an arrival."
    )
    loss: Column = optional_key("The share of packets lost, or a flag that is 1 for a loss.")
    sent: Column = optional_key("A count of packets sent, beside `received` or `lost`.")
    received: Column = optional_key("A count of packets that arrived.")
    lost: Column = optional_key("A count of packets that were lost.")
    sequence: Column = optional_key("The packet's number. Rows that share it are one packet.")
    ignore: Annotated[list[ColumnName], BeforeValidator(as_list)] = Field(
        [], exclude_if=unset, description="Columns that do not matter, whatever their headings say."
    )

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for roles in (("site", "sender"), ("channel", "frequency"), ("snr", "rssi")):
            if len(given := [role for role in roles if getattr(self, role)]) > 1:
                raise ValueError(f"give either {given[0]} or {given[1]}, not both")
        if self.noise and self.snr:
            raise ValueError("noise goes with rssi")
        return self


class TableSection(FileSection):
    """A section whose data is a table with a row per site and a column per channel."""

    reading_keys: ClassVar[tuple[str, ...]] = ("where", "higher_is", "no_reading")

    higher_is: Literal["better", "worse"] | None = optional_key(
        "Which way the file's values run. `worse` reads shares as lost, and levels as path loss."
    )
    no_reading: Annotated[list[float], BeforeValidator(as_list)] | None = optional_key(
        "Levels that stand for no reading, such as `[-128]`. `[]` says that all are real."
    )
    header: bool | None = Field(
        None, description="Whether the file's first row names channels. Left out, it is detected."
    )
    names: bool | None = Field(
        None, description="Whether the file's first column names sites. Left out, it is detected."
    )
    columns: LogColumns | None = Field(
        None,
        exclude_if=unset,
        description="For a log: the columns that its headings do not settle.",
    )
    sheet: Name | None = Field(
        None, exclude_if=unset, description="Which sheet of a workbook to read."
    )
    site_names: SiteNames | None = Field(
        None, description="What to call each row. Left out, the file's names, or 0, 1, …"
    )
    channels: ChannelNumbers | None = Field(
        None,
        description="What to call each column; left out, 0, 1, … If the file numbers its "
        "channels, those to use.",
    )

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if rows := getattr(self, self.data_key):
            for number, row in enumerate(rows):
                if len(row) != len(rows[0]):
                    raise ValueError(
                        f"{self.data_key}[{number}] has length {len(row)}, but "
                        f"{self.data_key}[0] has length {len(rows[0])}; every row needs a value "
                        "for each channel"
                    )
            if problem := self.mismatch():
                raise ValueError(problem)
        return self

    def labels(self) -> tuple[list[str], list[int]]:
        """The site names and channel numbers of a loaded section."""
        rows = getattr(self, self.data_key)
        return (
            self.site_names or [str(site) for site in range(len(rows))],
            self.channels or list(range(len(rows[0]))),
        )

    @property
    def origin(self) -> Origin:
        return self._origin

    def receivers(self) -> dict[str, str]:
        return dict(zip(self.labels()[0], self._origin.receivers, strict=False))

    def mismatch(self) -> str | None:
        """Describe a wrong number of site names or channel numbers, if there is one."""
        rows = getattr(self, self.data_key)
        names, numbers = self.labels()
        if len(names) != len(rows):
            return f"site_names needs a name for each row: {len(rows)}, not {len(names)}"
        if len(numbers) != len(rows[0]):
            return f"channels needs a number for each column: {len(rows[0])}, not {len(numbers)}"
        return None
