"""Follows the counters of a log from row to row: packet numbers, and counts that keep rising."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby, pairwise

from airlink.wording import counted
from fairband.readers.cells import is_missing, number, whole_number
from fairband.readers.headings import Role
from fairband.readers.log.rows import Cell, Log, Outcome

_TOPS = (2**8 - 1, 2**16 - 1)  # after which a radio's counter wraps round
_LONGEST_GAP = 1000  # a counter that jumps further has been reset, or is no count of packets
_NOTABLE_GAP = 0.02  # of the packet numbers of one site and channel
_FEWEST_RISES = 3  # in all, and for each reset; fewer are likely to be chance
_RESET = 0.5  # a total that falls to this share of itself has been reset
_LATE = 0.5  # the share of a row's packets whose outcome may be booked in the next row


def find_packets(log: Log, column: int, lost: list[bool], levels: list[int]) -> list[int]:
    """For each row, the first row of its packet: the first of its site, channel and number.

    A counter may wrap round or start again. A copy of an old packet can only have arrived, and in a
    log without losses it is known by the same `levels`. So if any number comes back otherwise,
    rows are one packet only within one pass of the counter.
    """
    texts = [text for text in log.texts(column) if not is_missing(text)]
    numbers = {text: whole_number(text) for text in texts}
    if None in numbers.values():  # such as hexadecimal ones, which count as they first appear
        numbers = {text: rank for rank, text in enumerate(texts)}
    by_cell = defaultdict(list)
    for at, (row, cell) in enumerate(zip(log.rows, log.cells, strict=True)):
        if (count := numbers.get(row.cells[column])) is not None:
            by_cell[cell].append((count, at))
    packets, restarts = list(range(len(log.rows))), False
    wraps = max(filter(None, numbers.values()), default=0) in _TOPS
    runs_by_cell = [
        [(count, [at for _, at in run]) for count, run in groupby(rows, key=lambda row: row[0])]
        for rows in by_cell.values()
    ]
    marks = [] if any(lost) else levels
    arrivals = [
        None if is_lost else tuple(row.cells[column] for column in marks)
        for row, is_lost in zip(log.rows, lost, strict=True)
    ]
    in_passes = wraps or any(_comes_back_otherwise(runs, arrivals) for runs in runs_by_cell)
    for runs in runs_by_cell:
        firsts: dict[int, int] = {}
        lowest = highest = runs[0][0]
        for (count, run), following in zip(runs, [*runs[1:], None], strict=True):
            is_late_copy = following[0] > highest if following else count > lowest
            if in_passes and count < highest and not is_late_copy:
                restarts |= count in firsts
                firsts, lowest, highest = {}, count, count
            highest = max(highest, count)
            for at in run:
                packets[at] = firsts.setdefault(count, at)
    label = log.columns.label(column)
    if copies := len(packets) - len(set(packets)):
        log.sheet.explain(
            f"rows with the same {label} are one packet, which arrived if any of them did: that "
            f"takes out {counted(copies, 'row')}"
        )
    if restarts:
        say = log.sheet.explain if wraps else log.sheet.warn
        say(f"{label} starts again, and its numbers were then taken for new packets")
    return packets


def _comes_back_otherwise(
    runs: list[tuple[int, list[int]]], arrivals: Sequence[Hashable | None]
) -> bool:
    seen: dict[int, set[Hashable | None]] = {}
    for count, run in runs:
        said = {arrivals[at] for at in run}
        if count in seen and not (said & seen[count]) - {None}:
            return True
        seen[count] = said
    return False


def warn_of_copies(log: Log, column: int, packets: list[int]) -> None:
    """Warn if packets or bursts that were counted apart share a number in a column not used."""
    numbered = [(log.cells[at], log.rows[at].cells[column]) for at in set(packets)]
    if len(log.texts(column)) > 1 and len(set(numbered)) < len(numbered):
        log.sheet.warn(
            f"rows with the same {log.columns.label(column)} were counted apart. If they are one "
            "packet, name that column in channel.columns.sequence; remove the copies of a burst"
        )


def warn_of_gaps(log: Log, column: int) -> None:
    """Warn if a cell lacks rows for its packet numbers, under the kindest grouping."""
    found, present = [], Counter(log.cells)
    counts = {text: whole_number(text) for text in log.texts(column)}
    for groups in _groupings(log, [counts[row.cells[column]] is not None for row in log.rows]):
        steps = {
            at: (counts[log.rows[at].cells[column]] or 0)
            - (counts[log.rows[before].cells[column]] or 0)
            for rows in groups
            for before, at in pairwise(rows)
        }
        sign = -1 if 2 * sum(step < 0 for step in steps.values()) > len(steps) else 1
        skipped = Counter[Cell]()
        for at, step in steps.items():
            if 1 < sign * step <= _LONGEST_GAP:
                skipped[log.cells[at]] += sign * step - 1
        if steps:
            found.append(max((skipped[c] / (skipped[c] + n), c) for c, n in present.items()))
    if found and min(found)[0] > _NOTABLE_GAP:
        share, (site, channel) = min(found)
        log.sheet.warn(
            f"{log.columns.label(column)} skips {share:.0%} of its numbers for site {site} on "
            f"channel {channel}. If those packets were lost, give each a row without a level"
        )


def check_for_running_totals(
    log: Log, counts: Sequence[Outcome | None], columns: Mapping[Role, int]
) -> None:
    """Stop at counts that rise on and on within a site. Any weaker sign of totals only warns."""
    doubt = (
        f"the counts in {log.label(columns)} keep rising or falling, as running totals do. If they "
        "are, give each row only its own packets. If not, name one of the columns, as in "
        f"--set channel.columns.{next(iter(columns))}=HEADING"
    )
    backwards = not any(_is_in_order(log, column) for column in log.columns.of_role("time"))
    for groups in _groupings(log, counts):
        series = [[*filter(None, (counts[at] for at in rows))] for rows in groups]
        pairs = [pair for rows in series for pair in pairwise(rows)]
        rising = _keep_rising(pairs)
        of_a_site = all(len({log.cells[at][0] for at in rows}) == 1 for rows in groups)
        if rising and of_a_site and max(map(len, series)) > 2:
            log.doubt_the_losses(log.header.line, doubt)
        elif rising or (backwards and _keep_rising([(b, a) for a, b in pairs])):
            log.sheet.warn(doubt)


def _is_in_order(log: Log, column: int) -> bool:
    times = [(number(text) or 0, text) for text in log.texts(column)]
    return len(times) > 1 and times == sorted(times)


def _keep_rising(pairs: list[tuple[Outcome, Outcome]]) -> bool:
    rises = resets = 0
    for before, after in pairs:
        more = after.sent - before.sent
        if more > 0 and -_LATE <= (after.arrived - before.arrived) / more <= 1 + _LATE:
            rises += 1
        elif after.sent <= _RESET * before.sent:
            resets += 1
        elif after != before:
            return False
    return rises >= _FEWEST_RISES * max(resets, 1)


def _groupings(log: Log, kept: Sequence[object]) -> list[list[list[int]]]:
    """The kept rows that may share a counter: all, those of a site, or those of a cell."""
    groupings = []
    for parts in range(3):
        groups = defaultdict(list)
        for at, cell in enumerate(log.cells):
            if kept[at]:
                groups[cell[:parts]].append(at)
        groupings.append(list(groups.values()))
    return groupings
