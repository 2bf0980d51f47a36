"""Gives the columns of a log their roles, by their headings and by `channel.columns`."""

from collections import defaultdict
from typing import Literal

from airlink.errors import InputError
from fairband.readers.cells import is_missing, number, words
from fairband.readers.direction import INTERFERERS
from fairband.readers.headings import UNKNOWN, Heading, Role, has_word, read_heading
from fairband.readers.sheet import Row, Sheet, filled_width, label, quoted
from fairband.readers.values import ReadingKeys

_IDENTIFIERS = "id name eui addr address mac neighbor neighbour peer parent"  # as in "tag_id"
_VAGUE = (["tx"], ["rx"], ["from"], ["to"])  # these may also head counts, levels or times


class Columns:
    """`chosen` maps each role to its column, and `named` holds the roles that the user gave."""

    def __init__(self, sheet: Sheet, header: Row, rows: list[Row], keys: ReadingKeys) -> None:
        self._sheet, self._header, self._rows, self._keys = sheet, header, rows, keys
        self.headings = [read_heading(cell) for cell in header.cells[: filled_width(header)]]
        self.chosen: dict[Role, int] = {
            role: sheet.column(header, name, f"columns.{role}")
            for role, name in keys.columns.items()
        }
        self.ignored = {sheet.column(header, name, "columns.ignore") for name in keys.ignored}
        if len({*self.chosen.values(), *self.ignored}) < len(self.chosen) + len(self.ignored):
            raise sheet.error(header.line, "channel.columns gives one column two roles")
        for column, heading in enumerate(self.headings):
            if heading == UNKNOWN and has_word(header.cells[column], _IDENTIFIERS):
                self.headings[column] = Heading("site", firm=False)
        for column in self.ignored:
            self.headings[column] = UNKNOWN
        self.named = set(self.chosen)
        self._check_networks()
        self._choose_names()
        self._choose_channel()
        self._choose_measure()

    @property
    def level(self) -> Literal["snr", "rssi"] | None:
        """The role of the level that is measured. Without one, the measure is what arrived."""
        if self._keys.wanted == "means":
            return None
        return "snr" if "snr" in self.chosen else "rssi" if "rssi" in self.chosen else None

    def label(self, column: int) -> str:
        return label(self._header, column)

    def of_role(self, *roles: Role) -> list[int]:
        """The columns that have these roles. One that the user has named has no rivals."""
        found = []
        for role in roles:
            found += [self.chosen[role]] if role in self.chosen else []
            found += [] if role in self.named else self._headed(role)
        return found

    def ask(self, doubt: str, *roles: str) -> InputError:
        """An error that states the doubt, and the keys that settle it."""
        keys = " or ".join(f"channel.columns.{role}" for role in roles)
        return self._sheet.error(
            self._header.line,
            f"{doubt}. The columns are {quoted(*self._header.cells[: len(self.headings)])}. "
            f"Choose with {keys}, as in --set channel.columns.{roles[0]}=HEADING",
        )

    def splits(self, column: int, by: list[int]) -> bool:
        """Whether rows that agree in the columns `by` differ in this one."""
        seen: dict[tuple[str, ...], set[str]] = defaultdict(set)
        for row in self._rows:
            seen[tuple(row.cells[other] for other in by)].add(row.cells[column])
        return any(len(values) > 1 for values in seen.values())

    def _headed(self, role: Role | None, *, firm: bool = True) -> list[int]:
        """The columns with such a heading that have no role yet."""
        taken = {*self.chosen.values(), *self.ignored}
        return [c for c, one in enumerate(self.headings) if one == (role, firm) and c not in taken]

    def _take(self, role: Role, *, firm: bool = True) -> bool:
        """Give the role to its only candidate, and return whether the role now has a column."""
        if role not in self.chosen and (found := self._headed(role, firm=firm)):
            if len(found) > 1:
                raise self.ask(f"{self.label(found[1])} competes with {self.label(found[0])}", role)
            self.chosen[role] = found[0]
            if not firm and (role in ("site", "received") or self._headed(None, firm=False)):
                self._sheet.warn(
                    f"{self.label(found[0])} has the role {role} only for want of a plainer "
                    f"heading. Set channel.columns.{role} to confirm or to change that"
                )
        return role in self.chosen

    def _check_networks(self) -> None:
        """A Wi-Fi scan looks like a survey, but its loudest channel is the worst."""
        for column in self._headed("network") if "sender" not in self.named else ():
            names = {row.cells[column] for row in self._rows} - {""}
            if len(names) > 1 or not self.of_role("site", "sender", "receiver"):
                doubt = (
                    f"{self.label(column)} names networks, and a loud neighbour makes a channel "
                    f"worse. {INTERFERERS}, and keep your own rows with channel.where. If all are "
                    "yours, name or ignore that column"
                )
                raise self.ask(doubt, "sender", "ignore")

    def _choose_names(self) -> None:
        """Choose what names a site: a column of its own, or a sender and perhaps a receiver."""
        if "site" not in self.named:
            self._choose_site()
        if (site := self.chosen.get("site")) is None:
            self._take("receiver")
            return
        for column in (*self._headed("sender"), *self._headed("receiver")):
            if words(self._header.cells[column]) in _VAGUE:
                self.headings[column] = UNKNOWN
        for sender in self._headed("sender") if "site" not in self.named else ():
            if self.splits(sender, [site]):
                raise self.ask(f"a site has several of {self.label(sender)}", "site", "sender")
        if any(self.splits(receiver, [site]) for receiver in self._headed("receiver")):
            self._take("receiver")  # a site with but one receiver keeps its own name

    def _choose_site(self) -> None:
        sites = self._headed("site")
        exact = [column for column in sites if words(self._header.cells[column]) == ["site"]]
        if "sender" in self.named or not sites:
            self._take("sender")
        elif len(exact) == 1 and not any(self.splits(other, exact) for other in sites):
            self.chosen["site"] = exact[0]
        else:
            self._take("site")
        if self.chosen.keys() & {"site", "sender"}:
            return
        if not self._headed("receiver"):
            if self._take("site", firm=False):
                names = {row.cells[self.chosen["site"]] for row in self._rows}
                if len(names) < len(self._rows) or all(number(name) is None for name in names):
                    return  # or else it only counts the rows
            elif self._keys.one_site:
                return
        doubt = (
            "no heading settles which column names the sites. If all rows are of one link's own "
            'signal, and no scan of noise, name it with channel.site_names = ["NAME"]'
        )
        raise self.ask(doubt, "site", "sender")

    def _choose_channel(self) -> None:
        if self.named & {"channel", "frequency"}:
            return
        if not (self._take("channel") or self._take("frequency")):
            doubt = "no heading settles which column holds the channel"
            raise self.ask(doubt, "channel", "frequency")
        for column in self._headed("frequency"):
            if self.splits(column, [self.chosen["channel"]]):
                raise self.ask("one channel has several frequencies", "channel", "frequency")

    def _choose_measure(self) -> None:
        """Choose a level or else a share. If there is neither, `outcomes` may yet find counts."""
        wanted = self._keys.wanted
        levels: list[Role] = ["snr", "rssi"] if wanted == "snr" else ["rssi", "snr"]
        levels = [] if wanted == "means" else levels
        named = [role for role in levels if role in self.named]
        if not named and wanted != "rssi" and "delivery" in self.named:
            return
        roles: list[Role] = named or [*levels, "delivery"]
        if not any(self._take(role, firm=firm) for firm in (True, False) for role in roles):
            self._take("loss")
        self._choose_ack()
        unmeasured = (0, *(self._keys.no_reading or ()))
        for column in self._headed("noise"):
            cells = {row.cells[column] for row in self._rows}
            if all(is_missing(cell) or number(cell) in unmeasured for cell in cells):
                self.headings[column] = UNKNOWN
        if "rssi" in self.chosen:
            self._take("noise")

    def _choose_ack(self) -> None:
        """A bare "ack" may be a bit in a frame that came, unless it counts beside "sent"."""
        if not (acks := self._headed("received", firm=False)) or self.of_role("received"):
            return
        is_count = any((number(row.cells[acks[0]]) or 0) > 1 for row in self._rows)
        if is_count and self.of_role("sent"):
            self.headings[acks[0]] = Heading("received", firm=True)
        elif not self.of_role("snr", "rssi", "delivery", "loss", "lost", "status"):
            self._take("received", firm=False)
        else:
            self._sheet.warn(
                f"{self.label(acks[0])} was not used, as it may be a bit in a frame that came. "
                "If it says what arrived, name it as channel.columns.received, or else ignore it"
            )
