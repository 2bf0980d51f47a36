"""Refuses, by their own names, the tables that only look like a survey of links."""

import re
from itertools import pairwise
from pathlib import Path

from airlink.errors import InputError
from airlink.limits import MAX_NODES
from fairband.readers.cells import is_value, number, words
from fairband.readers.meaning.frequencies import is_channel_label
from fairband.readers.meaning.headings import TIME_WORDS, read_heading, roles_of
from fairband.readers.meaning.remarks import INTERFERERS
from fairband.readers.sheet import Row
from fairband.readers.text import read_head

_OPENING_LINES = 12
_K7_OPENING = re.compile(r'\W*\{.*\}\W*\n"?datetime\W+src\W+dst\W')
_ENERGY = {"energy", "ed", "rssi", "noise", "power", "level", "dbm", "db", "cca", "amplitude"}
_MOMENTS = TIME_WORDS | {"slot", "t", "tick", "step", "seconds", "hour", "minute"}
_COUNTERS = {"index", "idx", "sample", "row", "n", "i"}
_CLOCK_OR_DATE = re.compile(r"(?:\d{4}-\d\d-\d\d[ T]?)?(?:\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)?Z?")


def opening_rows(path: Path) -> list[Row]:
    """Split the first lines of a text file, so that a large lookalike is not blamed for its size.

    A K7 trace is refused here.
    """
    opening = read_head(path).replace(b"\x00", b"").decode(errors="replace")
    if _K7_OPENING.match(opening):
        raise InputError(f'{path} is a K7 trace. Read it with model = "trace".')
    lines = enumerate(opening.splitlines()[:_OPENING_LINES], 1)
    return [
        Row(line, [cell.strip(' "') for cell in re.split(r"[,;|\t]", text)])
        for line, text in lines
        if not text.startswith("#")
    ]


def refuse_lookalikes(path: Path, rows: list[Row]) -> None:
    """Refuse a scan of noise or of other networks, and a table whose rows are times."""
    for at, row in enumerate(rows[:_OPENING_LINES]):
        if _heads_times(row.cells, rows[at + 1 :]):
            raise _rows_are_times(path)
        if any(map(is_value, filter(None, row.cells))):
            break
        if _heads_a_network_scan(row.cells):
            raise InputError(
                f"{path} is a scan of other networks, not a survey of your links: its loudest "
                f"channel is the worst. {INTERFERERS}. If these are your own links, name the "
                "column of their sites with channel.columns.site."
            )
        titles_a_grid = any(map(_heads_sites_and_channels, rows[at + 1 : at + 2]))
        is_a_pivot = titles_a_grid and "rssi" in words(" ".join(row.cells))
        if _heads_an_energy_scan(row.cells) and not is_a_pivot:
            raise InputError(
                f"{path} is an energy scan of noise, not a survey of links: its loudest channel is "
                f"the worst. Measure each link's own signal, with a column of sites. "
                f"{INTERFERERS}."
            )
    if len(rows) > MAX_NODES + 1 and all(_is_on_or_off(row.cells) for row in rows[1:]):
        raise _rows_are_times(path)


def _rows_are_times(path: Path) -> InputError:
    return InputError(
        f"{path}: the rows look like times, as in an energy scan or a record of busy channels, but "
        f"each row must be a site. {INTERFERERS}. If the rows are sites, set channel.names to "
        "true."
    )


def _heads_times(cells: list[str], below: list[Row]) -> bool:
    """Whether this heads a table with a row per moment, a column per channel, and no site."""
    corner, *labels = cells
    if len(labels) < 2 or not all(map(is_channel_label, labels)):
        return False
    first, body = set(words(corner)[:1]), [row.cells for row in below if any(row.cells)]
    if first & TIME_WORDS or (first & _MOMENTS and not read_heading(corner).role):
        return True
    if len(body) < 2 or read_heading(corner).role or is_channel_label(corner):
        return False
    if all(row[0] and _CLOCK_OR_DATE.fullmatch(row[0]) for row in body):
        return True
    counts = [number(row[0]) for row in body]
    counts_up = all(a is not None and b is not None and a < b for a, b in pairwise(counts))
    binary = bool(first & _COUNTERS) and all(_is_on_or_off(row[1:]) for row in body)
    return counts_up and (binary or len(body) > MAX_NODES)


def _heads_sites_and_channels(row: Row) -> bool:
    return read_heading(row.cells[0]).role == "site" and any(map(is_channel_label, row.cells))


def _is_on_or_off(cells: list[str]) -> bool:
    return all(cell in ("0", "1") for cell in cells)


def _heads_a_network_scan(cells: list[str]) -> bool:
    """Whether this header names Wi-Fi networks and their channels, but no place of listening."""
    roles = {read_heading(cell).role for cell in cells}
    return "network" in roles and bool(roles & roles_of("channel")) and not roles & roles_of("name")


def _heads_an_energy_scan(cells: list[str]) -> bool:
    """Whether this header has a channel and a level, but nothing to say whose signal it is."""
    headings, channels = [read_heading(cell) for cell in cells], roles_of("channel")
    rest = [c for c, h in zip(cells, headings, strict=True) if c and h.role not in channels]
    levels = [cell for cell in rest if _ENERGY.intersection(words(cell))]
    roles = {heading.role for heading in headings}
    unsigned = not roles & (roles_of("name") | {"snr", "delivery", "loss"})
    explained = all(cell in levels or read_heading(cell).understood for cell in rest)
    by_name = any({"energy", "ed"}.intersection(words(cell)) for cell in levels)
    by_name &= not roles & (roles_of("level") | {"delivery", "loss"})
    return bool(roles & channels and levels) and ((unsigned and explained) or by_name)
