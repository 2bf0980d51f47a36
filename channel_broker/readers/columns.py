"""Chooses the columns of a log that has a row per measurement.

Where the headings leave a doubt, it raises an error that asks the user, and does not guess.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Literal

from airlink.errors import InputError
from airlink.section import suggest
from channel_broker.readers.cells import (
    Row,
    Sheet,
    filled_width,
    is_missing,
    number,
    plain,
    words,
)
from channel_broker.readers.frequencies import is_channel_label
from channel_broker.readers.headings import Heading, Role, is_identifier, is_vague, read_heading

WantedQuantity = Literal["means", "snr", "rssi"]
NamedColumns = Mapping[Role, str | int]

MEASURES: set[Role | None] = {"snr", "rssi", "noise", "delivery"}
_CHANNELS: set[Role | None] = {"channel", "frequency"}
_NAMES: set[Role | None] = {"site", "sender", "receiver"}
_ENERGY = {"energy", "ed", "rssi", "noise", "power", "level", "dbm", "db", "cca", "amplitude"}
_MEANINGS = {
    "site": "names the sites",
    "channel": "holds the channel",
    "snr": "holds the SNR of the wanted signal",
    "rssi": "holds the level of the wanted signal",
    "delivery": "holds the share of packets delivered",
}
_MOST_LISTED = 30
_PLAUSIBLE_DBM = (-150, -20)
_NUMBER_OR_TIME = re.compile(r"[\d\WTZ]*")


def heads_a_log(row: Row, named: NamedColumns) -> bool:
    """Whether this row is the header of a log, given the columns that the user has named."""
    cells = [plain(cell) for cell in row.cells]
    if texts := [plain(name) for name in named.values() if isinstance(name, str)]:
        if any(text in cells for text in texts):
            return True
    elif named and filled_width(row) >= max(map(int, named.values())):
        return True
    roles = {read_heading(cell).role for cell in row.cells}
    measures = roles & MEASURES or (roles & _NAMES and sum(map(bool, cells)) > 2)
    return bool(roles & _CHANNELS and measures) and not heads_a_grid(row)


def heads_a_grid(row: Row) -> bool:
    """Whether most headings are channels. A grid may have "channel" in its corner."""
    numbered = sum(map(is_channel_label, row.cells))
    return bool(numbered) and 2 * numbered >= filled_width(row) - 1


def is_energy_scan(cells: list[str]) -> bool:
    """Whether this header has a channel and a level, but nothing to say whose signal it is."""
    headings = [read_heading(cell) for cell in cells]
    rest = [c for c, h in zip(cells, headings, strict=True) if c and h.role not in _CHANNELS]
    levels = [cell for cell in rest if _ENERGY.intersection(words(cell))]
    roles = {heading.role for heading in headings}
    unsigned = not roles & (_NAMES | {"snr", "delivery"})
    explained = all(cell in levels or read_heading(cell).understood for cell in rest)
    by_name = (
        any({"energy", "ed"}.intersection(words(cell)) for cell in levels) and not roles & MEASURES
    )
    return bool(roles & _CHANNELS and levels) and ((unsigned and explained) or by_name)


class ColumnChooser:
    """Decides which column of a log has which role. `chosen` maps each role to its column."""

    def __init__(
        self,
        sheet: Sheet,
        header: Row,
        rows: list[Row],
        named: NamedColumns,
        wanted: WantedQuantity,
    ) -> None:
        self._sheet, self._header, self._rows = sheet, header, rows
        self._headings = [read_heading(cell) for cell in header.cells[: filled_width(header)]]
        self.chosen: dict[Role, int] = {role: self._find(role, n) for role, n in named.items()}
        if len(set(self.chosen.values())) < len(self.chosen):
            raise sheet.error(header.line, "channel.columns gives one column two roles")
        self._named = set(self.chosen)
        self._choose_names()
        self._choose_channel()
        self._choose_measure(wanted)
        self._check_for_hidden_links()

    def label(self, column: int) -> str:
        return f"{self._header.cells[column][:40]!r} (column {column + 1})"

    def unused(self) -> list[int]:
        return [c for c in range(len(self._headings)) if c not in self.chosen.values()]

    def _find(self, role: Role, name: str | int) -> int:
        cells, line = self._header.cells[: len(self._headings)], self._header.line
        if isinstance(name, int):
            if name > len(cells):
                raise self._sheet.error(line, f"channel.columns.{role}: there is no column {name}")
            return name - 1
        found = [column for column, cell in enumerate(cells) if cell == name.strip()]
        found = found or [column for column, cell in enumerate(cells) if plain(cell) == plain(name)]
        if len(found) > 1:
            raise self.ask(role, f"several columns are headed {name!r}, so give its number")
        if not found:
            hint = suggest(name, cells).rstrip("?")
            raise self._sheet.error(line, f"channel.columns.{role}: no column is {name!r}; {hint}")
        return found[0]

    def ask(self, role: Role, doubt: str, *others: Role) -> InputError:
        """Return an error that states the doubt, and the keys with which the user can settle it."""
        cells = self._header.cells[: len(self._headings)]
        listed = ", ".join(repr(cell[:40]) for cell in cells[:_MOST_LISTED])
        keys = " or ".join(f"channel.columns.{one}" for one in (role, *others))
        return self._sheet.error(
            self._header.line,
            f"{doubt}. The columns are {listed}{', …' * (len(cells) > _MOST_LISTED)}. Choose with "
            f"{keys}, as in --set channel.columns.{role}=HEADING",
        )

    def _candidates(self, role: Role, *, firm: bool = True) -> list[int]:
        return [c for c in self.unused() if self._headings[c][:2] == (role, firm)]

    def _take(self, role: Role, *, firm: bool = True) -> bool:
        """Give the role to its only candidate, and return whether the role now has a column."""
        if role not in self.chosen and (found := self._candidates(role, firm=firm)):
            if len(found) > 1:
                raise self.ask(role, f"{self.label(found[1])} competes with {self.label(found[0])}")
            self.chosen[role] = found[0]
        return role in self.chosen

    def _unexplained(self) -> list[int]:
        """The unused columns whose headings are not understood."""
        return [c for c in self.unused() if not self._headings[c].understood]

    def _choose_names(self) -> None:
        """Choose what names a site: a column of its own, or a sender and perhaps a receiver."""
        if "site" not in self._named:
            self._choose_site()
        if "site" in self.chosen:
            for column in self.unused():
                if is_vague(self._header.cells[column]):
                    self._headings[column] = Heading(None, False, False)
        for sender in (
            self._candidates("sender") if "site" in self.chosen.keys() - self._named else ()
        ):
            if self._splits(sender, [self.chosen["site"]]):
                raise self.ask("site", f"a site has several of {self.label(sender)}", "sender")
        if "site" not in self.chosen or any(
            self._splits(receiver, [self.chosen["site"]])
            for receiver in self._candidates("receiver")
        ):  # a site with but one receiver keeps its own name
            self._take("receiver")

    def _choose_site(self) -> None:
        sites = self._candidates("site")
        exact = [column for column in sites if words(self._header.cells[column]) == ["site"]]
        if "sender" in self._named or not sites:
            self._take("sender")
        elif len(exact) == 1 and not any(self._splits(other, exact) for other in sites):
            self.chosen["site"] = exact[0]
        else:
            self._take("site")
        if not (self.chosen.keys() & {"site", "sender"} or self._take_bare_name()):
            raise self.ask("site", f"no heading settles which column {_MEANINGS['site']}", "sender")

    def _take_bare_name(self) -> bool:
        """Take a column such as "tag_id" for the site, if no other competes.

        Returns False also if the column may only count the rows, as one headed "id" often does.
        """
        found = [*filter(self._could_name, self._unexplained())]
        found += self._candidates("site", firm=False)
        if len(found) != 1 or self._candidates("receiver"):
            return False
        if not is_identifier(self._header.cells[found[0]]):
            return False
        self.chosen["site"] = found[0]
        names = {row.cells[self.chosen["site"]] for row in self._rows}
        return len(names) < len(self._rows) or all(number(name) is None for name in names)

    def _choose_channel(self) -> None:
        if self._named & _CHANNELS:
            return
        if not (self._take("channel") or self._take("frequency")):
            doubt = f"no heading settles which column {_MEANINGS['channel']}"
            raise self.ask("channel", doubt, "frequency")
        for column in self._candidates("frequency"):
            if self._splits(column, [self.chosen["channel"]]):
                raise self.ask("channel", "one channel has several frequencies", "frequency")

    def _choose_measure(self, wanted: WantedQuantity) -> None:
        if wanted == "means":
            if not self._take_measure(["delivery"]):
                doubt = f"no heading settles which column {_MEANINGS['delivery']}"
                raise self.ask("delivery", f'{doubt} (levels in dB need model = "survey")')
            return
        in_order: list[Role] = ["snr", "rssi", "delivery"] if wanted == "snr" else ["rssi", "snr"]
        if not self._take_measure([role for role in in_order if role in self._named] or in_order):
            doubt = f"no heading settles which column {_MEANINGS['rssi']}"
            raise self.ask("rssi", doubt, "snr", "delivery")
        for column in self._candidates("noise"):
            if all(is_missing(row.cells[column]) or row.cells[column] == "0" for row in self._rows):
                self._headings[column] = Heading(None, False, True)  # the radio did not measure it
        if "rssi" in self.chosen and not self._take("noise") and "rssi" not in self._named:
            for column in filter(self._is_like_dbm, self._unexplained()):
                raise self.ask("noise", f"{self.label(column)} may be the noise", "rssi")

    def _take_measure(self, roles: list[Role]) -> bool:
        """Choose the column of the first of these roles that has one, and return whether any has.

        A heading that is only a unit counts if no other column could be meant.
        """
        if any(self._take(role) for role in roles):
            return True
        rivals = [
            c
            for c in self._unexplained()
            if number(self._rows[0].cells[c], "dbm", "db", "%") is not None
        ]
        rivals += [c for role in roles for c in self._candidates(role, firm=False)]
        return len(rivals) == 1 and any(self._take(role, firm=False) for role in roles)

    def _is_like_dbm(self, column: int) -> bool:
        levels = [number(row.cells[column], "dbm") for row in self._rows if row.cells[column]]
        low, high = _PLAUSIBLE_DBM
        return bool(levels) and all(level is not None and low < level < high for level in levels)

    def _check_for_hidden_links(self) -> None:
        """Ask or warn if an unknown column may tell links apart, whose rows would be averaged."""
        cell = [column for role, column in self.chosen.items() if role not in MEASURES]
        for column in self._unexplained():
            if self._could_name(column) and self._splits(column, cell):
                doubt = f"{self.label(column)} may tell links apart"
                if not self._named & _NAMES:
                    how = "If it does, it is the receiver; naming only the site averages over it"
                    raise self.ask("receiver", f"{doubt}. {how}", "site", "sender")
                self._sheet.note(f"{doubt}, and was averaged over")

    def _could_name(self, column: int) -> bool:
        """Whether the column could hold names, and not measurements or times."""
        labels = {row.cells[column] for row in self._rows}
        heading = self._header.cells[column]
        if is_identifier(heading) or "band" in words(heading):
            return True
        if not all(map(_NUMBER_OR_TIME.fullmatch, labels)):
            return True
        measured = any("." in label or "-" in label for label in labels if number(label))
        return 2 * len(labels) <= len(self._rows) and not measured

    def _splits(self, column: int, by: list[int]) -> bool:
        """Whether rows that agree in the columns `by` differ in this one."""
        seen: dict[tuple[str, ...], set[str]] = defaultdict(set)
        for row in self._rows:
            seen[tuple(row.cells[other] for other in by)].add(row.cells[column])
        return any(len(values) > 1 for values in seen.values())
