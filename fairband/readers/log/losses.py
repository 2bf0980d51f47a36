"""Finds the columns of a log that record losses, and asks about those that leave a doubt."""

import re
from collections.abc import Iterator
from contextlib import suppress

from airlink.errors import InputError
from fairband.readers.cells import is_missing, number, whole_number
from fairband.readers.log.outcomes import Columns, Losses, read_record
from fairband.readers.log.rows import Log
from fairband.readers.meaning.headings import Role, could_count_losses

_OUTCOMES: tuple[Role, ...] = ("received", "lost")
_BARE_FLAGS = ({"0", "1"}, {"-1", "1"}, {"-1", "0", "1"})


class LossFinder:
    """Reads every record of losses in a log."""

    def __init__(self, log: Log) -> None:
        self._sheet, self._header = log.sheet, log.header
        self._rows, self._columns = log.rows, log.columns
        self._found: list[Losses] = []

    def records(self) -> list[Losses]:
        """Return the records, those that the user has named first."""
        named, unread = self._columns.named, []
        for group in sorted(self._groups(), key=lambda group: -len(group.keys() & named)):
            if not (self._is_used(group) or self._restates_counts(group)):
                self._check_unit(group)
                try:
                    self._add(group)
                except InputError as error:
                    if self._is_chosen(group):
                        raise
                    unread.append((group, error))
        for group, problem in unread:
            if not self._is_used(group):
                self._ask_or_warn(group, problem)
        self._set_verdicts_aside()
        return self._found

    def _groups(self) -> Iterator[Columns]:
        """Yield each set of columns that could say together what arrived."""
        of_role = self._columns.of_role
        outcomes = [(role, column) for role in _OUTCOMES for column in of_role(role)]
        yield from self._each("delivery")
        if len(sent := of_role("sent")) == 1:
            yield from ({role: column, "sent": sent[0]} for role, column in outcomes)
        if tuple(role for role, _ in outcomes) == _OUTCOMES and any(
            self._highest(column) > 1 for _, column in outcomes
        ):
            yield dict(outcomes)
        yield from self._each("loss", *_OUTCOMES, "status")

    def _each(self, *roles: Role) -> Iterator[Columns]:
        return ({role: column} for role in roles for column in self._columns.of_role(role))

    def _add(self, group: Columns) -> None:
        losses = read_record(self._sheet, self._header, self._rows, group)
        # A flag that is never raised is likely to mean something else.
        never = all(map(losses.is_lost, range(len(self._rows))))
        if len(group) > 1 or self._is_chosen(group) or not never:
            self._found.append(losses)

    def _is_chosen(self, group: Columns) -> bool:
        return not group.items().isdisjoint(self._columns.chosen.items())

    def _is_used(self, group: Columns) -> bool:
        outcome = next(iter(group.values()))
        return any(outcome in one.columns.values() for one in self._found)

    def _highest(self, column: int) -> float:
        return max(number(row.cells[column]) or 0 for row in self._rows)

    def _restates_counts(self, group: Columns) -> bool:
        """Whether a column of losses follows from the counts, as in ping's summary. It is dropped.

        The counts are exact, and leave no doubt about the unit.
        """
        if "loss" not in group.keys() - self._columns.named:
            return False
        cells = [row.cells[group["loss"]] for row in self._rows]
        for counts in (one for one in self._found if len(one.columns) == 2):
            rows = zip(cells, counts.rows, strict=True)
            stated = [(cell, row) for cell, row in rows if not is_missing(cell) and row != (0, 0)]
            for restates in (_is_the_count, _is_the_percentage):
                if stated and all(row and restates(cell, *row) for cell, row in stated):
                    self._columns.drop(group["loss"])
                    return True
        return False

    def _set_verdicts_aside(self) -> None:
        """Where a row holds many packets, a flag such as "FAIL" does not say that all were lost."""
        of_many = [one for one in self._found if one.is_of_many_packets]
        for flag in [one for one in self._found if one.counts and len(one.columns) == 1]:
            [(role, column)] = flag.columns.items()
            failed = list(filter(flag.is_lost, range(len(self._rows))))
            measured = all(any(one.rows[at] for one in of_many) for at in failed)
            # A flag such as "ack" is plainly of one packet.
            if failed and measured and role not in {"received", *self._columns.named}:
                self._found.remove(flag)
                reason = "it does not say how many of a row's packets were lost"
                self._columns.set_aside(column, reason)
                self._columns.drop(column)

    def _check_unit(self, group: Columns) -> None:
        """Ask whether whole numbers under "loss" count packets, if those sent are counted too."""
        columns = self._columns
        if "loss" in group.keys() - columns.named and columns.of_role("sent"):
            cells = {row.cells[group["loss"]] for row in self._rows}
            counts = {whole_number(cell) for cell in cells if not is_missing(cell)}
            heading = self._header.cells[group["loss"]]
            if any(counts) and None not in counts and could_count_losses(heading):
                doubt = f"{columns.label(group['loss'])} may be a count of packets or a share"
                raise columns.ask("lost", doubt, "loss", "ignore")

    def _ask_or_warn(self, group: Columns, problem: InputError) -> None:
        """Ask about an unreadable column that plainly records losses, unless another is used."""
        columns, column = self._columns, next(iter(group.values()))
        if "status" in group and {row.cells[column] for row in self._rows} in _BARE_FLAGS:
            doubt = f"{columns.label(column)} may mark either arrivals or losses with 1"
            raise columns.ask("received", doubt, "lost", "ignore")
        if (columns.level or not self._found) and self._shows_a_loss(group):
            raise InputError(
                f"{problem} {columns.label(column)} records losses, so mend it, or list it in "
                "channel.columns.ignore."
            )
        columns.set_aside(column, str(problem).removeprefix(f"{self._sheet.path}, ").rstrip("."))

    def _shows_a_loss(self, group: Columns) -> bool:
        """Whether the column could be a share, or a row by itself says that packets were lost."""
        if group.keys() & {"delivery", "loss"}:
            return self._highest(*group.values()) <= 100  # a path loss may be more
        distinct = {tuple(row.cells[c] for c in group.values()): row for row in self._rows}
        for cells, row in distinct.items():
            with suppress(InputError):
                [known] = read_record(self._sheet, self._header, [row], group).rows
                if known and known[0] < known[1] and (len(group) > 1 or number(cells[0]) is None):
                    return True  # a lone count is no proof
        return False


def _is_the_count(cell: str, arrived: float, sent: float) -> bool:
    return number(cell) == sent - arrived


def _is_the_percentage(cell: str, arrived: float, sent: float) -> bool:
    """Whether the cell is the percentage that was lost, rounded or cut off at its last digit."""
    if (value := number(cell)) is None:
        return False
    digit = 0.1 ** min(len(re.sub(r"^\d*[.,]?", "", cell)), 6)
    exact = 100 * (sent - arrived) / sent
    return -0.501 * digit < exact - value < digit
