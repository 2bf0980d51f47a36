"""Reads what became of each row's packets, from a log's counts, shares and flags.

A *record* is one way in which a log says that: two columns of counts, or one of shares or of flags.
The first record that says anything of a row decides it, in this order: one that the user has named,
counts, shares, flags. A column such as "crc_errors" shows only one cause of loss, so it can lower
that result and never raise it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from statistics import fmean
from typing import NamedTuple

from airlink.errors import InputError
from fairband.readers import headings
from fairband.readers.cells import GROUPED_DIGITS, is_missing, number, whole_number, words
from fairband.readers.headings import LOSS_WORDS, SUCCESS_WORDS, Role
from fairband.readers.log.counters import check_for_running_totals
from fairband.readers.log.rows import Log, Outcome
from fairband.readers.sheet import Row
from fairband.readers.values import in_percent, read_mean, warn_of_mixed_shares

Group = dict[Role, int]  # the columns of a record; the first says what became of the packets

_TRUTHS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
_NEGATIONS = {"no", "not", "none", "never", "nothing", "free", "without"}
_FAILURES = LOSS_WORDS | {"nok", "noack"}
_OF_AN_OUTCOME = SUCCESS_WORDS | _NEGATIONS | headings.ABOUT_PACKETS
_OF_AN_OUTCOME |= {"mac", "radio", "sent", "was"}
_MOST_PACKETS = 10**9  # a larger number under "sent" is a Unix time
_MOST_WITH_DUPLICATES = 1.1  # packets received for each one sent
_AGREEMENT = 0.02  # between two records


class Record(NamedTuple):
    """What some columns say of each row."""

    columns: Group
    rows: list[Outcome | None]
    is_share: bool
    is_one_cause: bool  # of loss, so that more may have been lost
    proves_arrival: bool = True

    @property
    def is_of_bursts(self) -> bool:
        return any(row and (row.sent > 1 or 0 < row.arrived < 1) for row in self.rows)


def read_records(log: Log) -> list[Record]:
    """The records that are used, with the one that decides first."""
    columns = log.columns
    records: list[Record] = []
    unread: list[tuple[Group, InputError]] = []
    for group in sorted(_groups(log), key=lambda group: -len(group.keys() & columns.named)):
        if _is_used(group, records) or _yields_to_counts(log, group, records):
            continue
        try:
            records.append(_read(log, group))
        except InputError as error:
            if not group.items().isdisjoint(columns.chosen.items()):
                raise
            unread.append((group, error))
    for group, problem in unread:
        if not _is_used(group, records):
            _stop_or_warn(log, group, problem, records)
    if records and records[0].columns.keys() & columns.named - {"sent"}:
        return records[:1]
    records.sort(key=lambda one: (len(one.columns) < 2 or one.is_one_cause, not one.is_share))
    for record in records:
        if len(record.columns) == 2 and not record.columns.keys() & columns.named:
            check_for_running_totals(log, record.rows, record.columns)
    if not columns.of_role("delivery", "loss"):
        _check_for_overlap(log, records)
    return records


def outcomes_of(log: Log, records: list[Record]) -> list[Outcome | None]:
    """Join the records into one outcome for each row."""
    if len(records) < 2:
        return list(records[0].rows) if records else [None] * len(log.rows)
    first = records[0]
    # A flag such as "FAIL" does not say that a whole burst was lost.
    of_bursts = any(record.is_of_bursts for record in records)
    lowering = [one for one in records[1:] if len(one.columns) == 2 or not of_bursts]
    if "delivery" in first.columns and (of_bursts or not log.columns.level):
        lowering = []
    outcomes: list[Outcome | None] = []
    for at in range(len(log.rows)):
        found = next(filter(None, (record.rows[at] for record in records)), None)
        for other in filter(None, (record.rows[at] for record in lowering)):
            if found and found.sent and other.sent:
                sent = max(found.sent, other.sent)
                found = Outcome(min(one.arrived * sent / one.sent for one in (found, other)), sent)
        outcomes.append(found)
    _compare(log, outcomes, records)
    return outcomes


def _compare(log: Log, outcomes: list[Outcome | None], records: list[Record]) -> None:
    used = log.shares(outcomes)
    for record in records:
        for cell, (share, _) in log.shares(record.rows).items():
            if cell in used and abs(share - used[cell][0]) > _AGREEMENT:
                log.sheet.warn(
                    f"by {log.label(record.columns)} alone, site {cell[0]} delivered {share:.0%} "
                    f"on channel {cell[1]}, and not the {used[cell][0]:.0%} that was used. The "
                    "record that you name in channel.columns decides"
                )
                break


def _groups(log: Log) -> Iterator[Group]:
    """Yield each set of columns that could say together what arrived."""
    of_role = log.columns.of_role
    roles: tuple[Role, ...] = ("received", "lost")
    counts = [(role, column) for role in roles for column in of_role(role)]
    if len(sent := of_role("sent")) == 1:
        yield from ({role: column, "sent": sent[0]} for role, column in counts)
    if tuple(role for role, _ in counts) == roles and any(log.highest(c) > 1 for _, c in counts):
        yield dict(counts)
    singles: tuple[Role, ...] = ("delivery", "loss", *roles, "status")
    yield from ({role: column} for role in singles for column in of_role(role))


def _is_used(group: Group, records: list[Record]) -> bool:
    return any(next(iter(group.values())) in record.columns.values() for record in records)


def _yields_to_counts(log: Log, group: Group, records: list[Record]) -> bool:
    """Whether these are shares beside counts of every row, which leave no doubt about a unit."""
    role, column = next(iter(group.items()))
    if role not in {"delivery", "loss"} - log.columns.named:
        return False
    may_count = role == "loss" and headings.could_count_losses(log.header.cells[column])
    for counts in records:
        if len(counts.columns) == 2 and not counts.is_one_cause and None not in counts.rows:
            shares = None
            with log.sheet.quietly():
                shares = None if may_count else _read(log, group)
            if shares:
                rows = [
                    Outcome(one.arrived / one.sent * of.sent, of.sent)
                    if one and one.sent and of
                    else None
                    for one, of in zip(shares.rows, counts.rows, strict=True)
                ]
                _compare(log, counts.rows, [shares._replace(rows=rows)])
            log.sheet.explain(f"the counts decide over {log.columns.label(column)}")
            log.columns.chosen.pop(role, None)
            return True
    values = {whole_number(cell) for cell in log.texts(column) if not is_missing(cell)}
    if may_count and log.columns.of_role("sent") and any(values) and None not in values:
        doubt = f"{log.columns.label(column)} may be a count of packets or a share"
        raise log.columns.ask(doubt, "lost", "loss", "ignore")
    return False


def _read(log: Log, group: Group) -> Record:
    role, column = next(iter(group.items()))
    heading = log.header.cells[column]
    one_cause = "lost" in group and headings.names_one_cause(log.header.cells[group["lost"]])
    if len(group) == 2:
        _refuse_grouped_digits(log, list(group.values()))
        counts = _each_row(log, group, lambda row: _counts(log, row, group))
        return Record(group, counts, False, one_cause)
    is_share = role in ("delivery", "loss") or headings.is_percentage(heading)
    percent = is_share and in_percent(
        log.sheet, log.header.line, heading, log.highest(column), losses=role == "loss", log=True
    )
    rows = _each_row(log, group, lambda row: _share(log, row, column, role, percent))
    if not percent:
        warn_of_mixed_shares(log.sheet, list(log.texts(column)))
    # A logger may mark only the one outcome, and leave the cell empty for the other.
    marked = {row.arrived for row in rows if row}
    if not is_share and (marked == {0} or (marked == {1} and role != "lost")):
        rows = [row or Outcome(float(0 in marked), 1) for row in rows]
    proves = role != "lost" or headings.names_an_absence(heading)
    record = Record(group, rows, is_share, one_cause, proves)
    return _weighted(log, record) if is_share else record


def _each_row(
    log: Log, group: Group, read: Callable[[Row], Outcome | None]
) -> list[Outcome | None]:
    """The same few cells recur, so each is read once."""
    known: dict[tuple[str, ...], Outcome | None] = {}
    texts = [tuple(row.cells[column] for column in group.values()) for row in log.rows]
    for row, cells in zip(log.rows, texts, strict=True):
        if cells not in known:
            known[cells] = None if any(map(is_missing, cells)) else read(row)
    return [known[cells] for cells in texts]


def _weighted(log: Log, record: Record) -> Record:
    """Make each share count for as many packets as its row sent, if the log says that."""
    if len(columns := log.columns.of_role("sent")) != 1:
        return record
    count = cache(whole_number)
    sent = [count(row.cells[columns[0]]) for row in log.rows]
    known = [one for one in sent if one is not None]
    if not 0 < max(known, default=0) <= _MOST_PACKETS:
        return record
    _refuse_grouped_digits(log, columns)
    log.columns.chosen["sent"] = columns[0]
    if len(set(known)) == 1:
        return record
    usual = fmean(known)
    weights = (usual if one is None else one for one in sent)
    rows = zip(record.rows, weights, strict=True)
    return record._replace(rows=[row and Outcome(row.arrived * n, n) for row, n in rows])


def _share(log: Log, row: Row, column: int, role: Role, percent: bool) -> Outcome:
    """Read a share or a flag. A word such as "timeout" speaks for itself under any heading."""
    cell = row.cells[column]
    said, value = set(words(cell)), number(cell) or 0
    # A number, as in "0% loss", or an unknown word, as in "partly received", may turn it round.
    if not any(map(str.isdigit, cell)) and (
        said & _FAILURES or (said & SUCCESS_WORDS and said <= _OF_AN_OUTCOME)
    ):
        return Outcome(float(said.isdisjoint(_FAILURES) == said.isdisjoint(_NEGATIONS)), 1)
    if role == "received" and cell == "-1":  # as LoRa gateways mark a bad CRC
        return Outcome(0, 1)
    if role == "status" or (role in ("received", "lost") and value < 0):
        raise log.sheet.bad_cell(row, column, "does not say whether the packet arrived")
    if role in ("received", "lost") and not percent and value > 1:
        raise log.sheet.bad_cell(row, column, "is a count. Name it beside channel.columns.sent")
    truth = _TRUTHS.get(cell.lower())
    share = read_mean(log.sheet, row, column, percent) if truth is None else truth
    return Outcome(round(1 - share, 12) if role in ("loss", "lost") else share, 1)


def _counts(log: Log, row: Row, group: Group) -> Outcome:
    counts = {}
    for role, column in group.items():
        if (count := whole_number(row.cells[column])) is None or count > _MOST_PACKETS:
            raise log.sheet.bad_cell(row, column, "is not a count of packets")
        counts[role] = count
    sent = counts["sent"] if "sent" in counts else counts["received"] + counts["lost"]
    arrived = counts["received"] if "received" in counts else sent - counts["lost"]
    if not 0 <= arrived <= _MOST_WITH_DUPLICATES * sent:
        raise log.sheet.bad_cell(row, next(iter(group.values())), f"is more than the {sent} sent")
    if arrived > sent:
        log.sheet.warn("where a few more packets arrived than were sent, those count as duplicates")
    return Outcome(min(arrived, sent), sent)


class _GroupedDigitsError(InputError):
    """A count has a thousands separator, so "1,000" could be taken for 1."""


def _refuse_grouped_digits(log: Log, columns: list[int]) -> None:
    texts = {text for column in columns for text in log.texts(column) if not is_missing(text)}
    if all(text[-4:] in (".000", ",000") for text in texts):  # all have three decimals
        return
    if grouped := set(filter(GROUPED_DIGITS.fullmatch, texts)):
        row, column = next((r, c) for r in log.rows for c in columns if r.cells[c] in grouped)
        problem = "has a thousands separator. Write counts in digits alone, as in 1200"
        raise _GroupedDigitsError(log.sheet.bad_cell(row, column, problem))


def _stop_or_warn(log: Log, group: Group, problem: InputError, records: list[Record]) -> None:
    """Stop at a record that cannot be read and plainly shows losses, unless another is used."""
    columns, (role, column) = log.columns, next(iter(group.items()))
    texts = log.texts(column)
    if role == "status" and "1" in texts and {"1"} < texts.keys() <= {"-1", "0", "1"}:
        doubt = f"{columns.label(column)} may mark either arrivals or losses with 1"
        raise columns.ask(doubt, "received", "lost", "ignore")
    if (columns.level or not records) and (
        isinstance(problem, _GroupedDigitsError) or _shows_a_loss(log, group)
    ):
        raise InputError(f"{problem} Mend that column, or list it in channel.columns.ignore.")
    if column not in columns.ignored:
        columns.ignored.add(column)
        cause = str(problem).removeprefix(f"{log.sheet.path}, ").rstrip(".")
        log.sheet.warn(f"{columns.label(column)} was not used: {cause}")


def _shows_a_loss(log: Log, group: Group) -> bool:
    """Whether the column could be a share, or a row by itself says that packets were lost."""
    role, column = next(iter(group.items()))
    if role in ("delivery", "loss"):
        return log.highest(column) <= 100  # a path loss may be more
    for row in {tuple(row.cells[c] for c in group.values()): row for row in log.rows}.values():
        with suppress(InputError):
            if len(group) == 2 and (counts := _counts(log, row, group)).arrived < counts.sent:
                return True
            is_word = len(group) == 1 and number(row.cells[column]) is None  # no lone count
            if is_word and _share(log, row, column, role, percent=False).arrived < 1:
                return True
    return False


def _check_for_overlap(log: Log, records: list[Record]) -> None:
    """Two counts of lost packets in one row may be of the same packets, or add up."""
    if len(records) < 2 or any(one.columns.keys() != {"lost", "sent"} for one in records):
        return
    for row, *said in zip(log.rows, *(record.rows for record in records), strict=True):
        if sum(0 < one.arrived < one.sent for one in said if one) > 1:
            labels = " and ".join(log.columns.label(one.columns["lost"]) for one in records)
            log.doubt_the_losses(
                row.line,
                f"{labels} may count the same packets, or different ones. Put all losses in one "
                "column, and name it, as in --set channel.columns.lost=HEADING",
            )
            break
