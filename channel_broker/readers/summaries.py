"""Tells the rows that sum up a table, such as "Average" or "Max", from its sites."""

from channel_broker.readers.cells import (
    DECIBEL_UNITS,
    SUMMARY_NAMES,
    SUMMARY_REASON,
    Row,
    Sheet,
    any_number,
    quoted,
    words,
)

_EXTREMES = {"min", "max", "best", "worst", "lowest", "highest"}  # but a site may be called Max
_STATISTICS = {"median", "minimum", "maximum", "std", "stdev", "sd", "deviation", "count"}
_STATISTICS |= {"all", "overall", "noise"} | SUMMARY_NAMES
_QUALIFIERS = {"case", "value", "standard", "dev", "grand", "of", "per", "channel", "sites"}
_QUALIFIERS |= {"rssi", "snr", "pdr", "level", *DECIBEL_UNITS}


def names_a_summary(name: str) -> bool:
    """Whether every word fits a statistic, as in "Mean RSSI" but not in "Highest floor"."""
    found = set(words(name.lower().replace("noise floor", "noise"))) - _QUALIFIERS
    return bool(found) and found <= _STATISTICS | _EXTREMES


def without_summaries(sheet: Sheet, body: list[Row], names: int, columns: list[int]) -> list[Row]:
    """Drop totals and averages wherever they are, and other statistics at the foot."""
    foot = len(body)
    while foot > 1 and names_a_summary(body[foot - 1].cells[names]):
        foot -= 1
    sites = body[:1]
    for at, row in enumerate(body[1:], 1):
        name, follows_a_site = row.cells[names], body[at - 1] is sites[-1]
        is_summary = at >= foot or " ".join(words(name)) in SUMMARY_NAMES
        if is_summary and follows_a_site and _EXTREMES.intersection(words(name)):
            is_summary = any(_holds(pick, row, sites, columns) for pick in (0, -1))
        if is_summary:
            sheet.skip(row.line, SUMMARY_REASON)
            sheet.add_to_skip_note(row.line, f"Line {row.line} is {quoted(name)}")
            continue
        sites.append(row)
        if names_a_summary(name):
            sheet.note(f"{quoted(name)} on line {row.line} was taken as a site")
    return sites


def _holds(rank: int, row: Row, sites: list[Row], columns: list[int]) -> bool:
    """Whether the row holds the lowest (rank 0) or the highest (−1) value of every column."""
    for column in columns:
        values = (any_number(site.cells[column]) for site in sites)
        ranked = sorted(value for value in values if value is not None)
        if ranked and any_number(row.cells[column]) != ranked[rank]:
            return False
    return True
