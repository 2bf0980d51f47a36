"""Chooses the columns of a log that has a row per measurement.

Where the headings leave a doubt, it raises an error that asks the user, and does not guess.
"""

import re
from collections import Counter, defaultdict
from typing import Literal

from airlink.errors import InputError
from airlink.section import suggest
from fairband.readers.cells import any_number, is_missing, is_text, number, plain, words
from fairband.readers.meaning.frequencies import is_channel_label
from fairband.readers.meaning.headings import (
    IRRELEVANT,
    UNKNOWN,
    Role,
    is_harmless,
    is_identifier,
    is_vague,
    read_heading,
    roles_of,
)
from fairband.readers.meaning.remarks import says_worse, speaks_of_packets
from fairband.readers.sheet import Row, Sheet, filled_width, listed, quoted
from fairband.readers.values import NamedColumns, ReadingKeys

MEASURES = roles_of("level") | {"delivery", "loss"}
_CHANNELS, _NAMES, _PACKETS = roles_of("channel"), roles_of("name"), roles_of("packets")
_COUNTS = ("sent", "received", "lost")
_PLAUSIBLE_DBM = (-150, -20)
_NUMBER_OR_TIME = re.compile(r"[\d\WTZ]*")
_OF_A_QUANTITY = re.compile(r"rssi|snr|f(?=req|[ _]*\d)|")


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
    numbered = numbered_quantities(row)
    most = max(numbered.values(), default=0)
    return bool(most) and 2 * most >= filled_width(row) - 1 and (most > 1 or len(numbered) == 1)


def numbered_quantities(row: Row) -> Counter[str]:
    """Count the headings with a number by what they measure: "rssi24" and "freq24" are a log's."""
    labels = map(plain, filter(is_channel_label, row.cells))
    return Counter(found[0] for label in labels if (found := _OF_A_QUANTITY.match(label)))


class ColumnChooser:
    """Decides which column of a log has which role.

    `chosen` maps each role to its column, and `named` holds the roles that the user gave.
    """

    def __init__(self, sheet: Sheet, header: Row, rows: list[Row], keys: ReadingKeys) -> None:
        self._sheet, self._header, self._rows, self._wanted = sheet, header, rows, keys.wanted
        self._no_reading = keys.no_reading or ()
        self._headings = [read_heading(cell) for cell in header.cells[: filled_width(header)]]
        self.chosen: dict[Role, int] = {
            role: self._find(role, n) for role, n in keys.columns.items()
        }
        self._ignored = {self._find("ignore", name) for name in keys.ignored}
        if len({*self.chosen.values(), *self._ignored}) < len(self.chosen) + len(self._ignored):
            raise sheet.error(header.line, "channel.columns gives one column two roles")
        for column in self._ignored:
            self._headings[column] = IRRELEVANT
        self.named = set(self.chosen)
        self._choose_names()
        self._choose_channel()
        self._choose_measure()
        self._check_for_other_networks()
        self._check_for_hidden_links()
        for column in set(self.unused()) - self._ignored:
            if len({row.cells[column] for row in rows}) == 1:  # `may_matter` judges the others
                sheet.remark_column(column, [row.cells[column] for row in rows])

    @property
    def level(self) -> Literal["snr", "rssi"] | None:
        """The role of the level that is measured. Without one, the measure is what arrived."""
        if self._wanted == "means":
            return None
        return "snr" if "snr" in self.chosen else "rssi" if "rssi" in self.chosen else None

    def label(self, column: int) -> str:
        return f"{quoted(self._header.cells[column])} (column {column + 1})"

    def labels(self, columns: list[int]) -> str:
        return listed([self.label(column) for column in columns])

    def unused(self) -> list[int]:
        return [c for c in range(len(self._headings)) if c not in self.chosen.values()]

    def of_role(self, role: Role) -> list[int]:
        """The column that was chosen for a role, if any, and the others that are headed so."""
        chosen = [self.chosen[role]] if role in self.chosen else []
        return chosen + ([] if role in self.named else self._candidates(role))

    def drop(self, column: int) -> None:
        """Leave out a column that is known not to matter."""
        self._ignored.add(column)
        self.chosen = {role: other for role, other in self.chosen.items() if other != column}

    def set_aside(self, column: int, reason: str) -> None:
        """Say why a column is not used, once."""
        if column not in self._ignored:
            self._ignored.add(column)
            self._sheet.note(f"{self.label(column)} was not used: {reason}")

    def may_matter(self, column: int) -> bool:
        """Whether an unused column could be a record of losses."""
        role, heading = self._headings[column].role, self._header.cells[column]
        if column in self._ignored or role not in {None, *_PACKETS}:
            return False
        values = {row.cells[column] for row in self._rows}
        speaks_of_losses = (
            says_worse(text) != "no" or speaks_of_packets(text) for text in filter(is_text, values)
        )
        if "quality" in words(heading):  # unlike an LQI, it may be a share, or one in percent
            highest = max(number(value, "%") or 0 for value in values)
            if 0 < highest < 1 or (len(values) > 1 and highest <= 100):
                return True
        if is_harmless(heading) or (not heading and len(values) == len(self._rows)):
            return any(speaks_of_losses)
        return role in _PACKETS - {"sent", "status"} or len(values) > 1 or any(speaks_of_losses)

    def _find(self, role: str, name: str | int) -> int:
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

    def ask(self, role: str, doubt: str, *others: str) -> InputError:
        """Return an error that states the doubt, and the keys with which the user can settle it."""
        keys = " or ".join(f"channel.columns.{one}" for one in (role, *others))
        return self._sheet.error(
            self._header.line,
            f"{doubt}. The columns are {quoted(*self._header.cells[: len(self._headings)])}. "
            f"Choose with {keys}, as in --set channel.columns.{role}=HEADING",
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
        if "site" not in self.named:
            self._choose_site()
        if "site" in self.chosen:
            for column in self.unused():
                if is_vague(self._header.cells[column]) and column not in self._ignored:
                    self._headings[column] = UNKNOWN
        for sender in (
            self._candidates("sender") if "site" in self.chosen.keys() - self.named else ()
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
        if "sender" in self.named or not sites:
            self._take("sender")
        elif len(exact) == 1 and not any(self._splits(other, exact) for other in sites):
            self.chosen["site"] = exact[0]
        else:
            self._take("site")
        if not (self.chosen.keys() & {"site", "sender"} or self._take_bare_name()):
            raise self.ask("site", "no heading settles which column names the sites", "sender")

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
        if self.named & _CHANNELS:
            return
        if not (self._take("channel") or self._take("frequency")):
            doubt = "no heading settles which column holds the channel"
            raise self.ask("channel", doubt, "frequency")
        for column in self._candidates("frequency"):
            if self._splits(column, [self.chosen["channel"]]):
                raise self.ask("channel", "one channel has several frequencies", "frequency")

    def ask_for_measure(self) -> InputError:
        if self._wanted == "means":
            doubt = (
                "no heading settles which column holds the share of packets delivered or lost, or "
                'which two hold counts of packets (levels in dB need model = "survey")'
            )
            return self.ask("delivery", doubt, "loss", *_COUNTS)
        doubt = "no heading settles which column holds the level of the wanted signal"
        return self.ask("rssi", doubt, "snr", "delivery", "loss", *_COUNTS)

    def _choose_measure(self) -> None:
        """Choose a level or else a share. If there is neither, `losses` may yet find counts."""
        levels: list[Role] = ["snr", "rssi"] if self._wanted == "snr" else ["rssi", "snr"]
        levels = [] if self._wanted == "means" else levels
        named = [role for role in levels if role in self.named]
        if not named and self._wanted != "rssi" and "delivery" in self.named:
            return
        if not self._take_measure(named or [*levels, "delivery"]):
            self._take("loss")
        for column in self._candidates("noise"):
            cells = {row.cells[column] for row in self._rows}
            if all(is_missing(cell) or number(cell) in (0, *self._no_reading) for cell in cells):
                self._headings[column] = IRRELEVANT  # the radio did not measure it
        lacks_noise = "rssi" in self.chosen and not self._take("noise") and "rssi" not in self.named
        if lacks_noise and (found := [*filter(self._is_like_dbm, self._unexplained())]):
            raise self.ask("noise", f"{self.label(found[0])} may be the noise", "rssi")

    def _take_measure(self, roles: list[Role]) -> bool:
        """Choose the column of the first of these roles that has one, and return whether any has.

        A heading that is only a unit counts if no other column could be meant.
        """
        if any(self._take(role) for role in roles):
            return True
        rivals = [c for c in self._unexplained() if any_number(self._rows[0].cells[c]) is not None]
        rivals += [c for role in roles for c in self._candidates(role, firm=False)]
        return len(rivals) == 1 and any(self._take(role, firm=False) for role in roles)

    def _is_like_dbm(self, column: int) -> bool:
        levels = [number(row.cells[column], "dbm") for row in self._rows if row.cells[column]]
        low, high = _PLAUSIBLE_DBM
        return bool(levels) and all(level is not None and low < level < high for level in levels)

    def _check_for_other_networks(self) -> None:
        for column in self._candidates("network") if "sender" not in self.named else ():
            if len(names := {row.cells[column] for row in self._rows} - {""}) > 1:
                doubt = (
                    f"whose signal is this? {self.label(column)} names {len(names)} networks, and "
                    "a loud neighbour makes a channel worse. Keep only the rows of your own. If "
                    "all are yours, name or ignore that column"
                )
                raise self.ask("sender", doubt, "ignore")

    def _check_for_hidden_links(self) -> None:
        """Ask or warn if an unknown column may tell links apart, whose rows would be averaged."""
        cell = [column for role, column in self.chosen.items() if role in _NAMES | _CHANNELS]
        for column in self._unexplained():
            if self._could_name(column) and self._splits(column, cell):
                doubt = f"{self.label(column)} may tell links apart"
                if not self.named & _NAMES:
                    how = (
                        "If it does, it is the receiver; naming only the site averages over it. "
                        "If it marks packets that arrived or were lost, name it as received or lost"
                    )
                    others = "site", "sender", "received", "lost"
                    raise self.ask("receiver", f"{doubt}. {how}", *others)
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
