"""Tells the rows that sum up a table, such as "Average" or "Max", from its sites."""

from fairband.readers.cells import DECIBEL_UNITS, any_number, words
from fairband.readers.sheet import SUMMARY_NAMES, Remark, Row, Sheet, quoted

UNCALCULATED = "#N/A"  # stands for a formula with no result, in a row that may be skipped

_EXTREMES = {"min", "max", "best", "worst", "lowest", "highest"}  # but a site may be called Max
_STATISTICS = {"median", "minimum", "maximum", "std", "stdev", "sd", "deviation", "count"}
_STATISTICS |= {"all", "overall", "range", "variance", "noise"} | SUMMARY_NAMES
_QUALIFIERS = {"case", "value", "standard", "dev", "grand", "of", "per", "channel", "sites"}
_QUALIFIERS |= {"rssi", "snr", "pdr", "level", *DECIBEL_UNITS}


def names_a_summary(name: str) -> bool:
    """Whether the name may be that of a statistic, as "Mean RSSI" and "Worst link" may."""
    found = [w for w in words(name.lower().replace("noise floor", "noise")) if w not in _QUALIFIERS]
    return bool(found) and (found[0] in _EXTREMES or _STATISTICS.issuperset(found))


def without_summaries(sheet: Sheet, body: list[Row], names: int, columns: list[int]) -> list[Row]:
    """Drop totals and averages below any site, and other statistics at the foot."""
    foot = len(body)
    while foot > 1 and names_a_summary(body[foot - 1].cells[names]):
        foot -= 1
    sites = body[:1]
    for at, row in enumerate(body[1:], 1):
        name, is_below_the_sites = row.cells[names], at >= foot or body[at - 1] is not sites[-1]
        is_summary = " ".join(words(name)) in SUMMARY_NAMES
        if is_below_the_sites and names_a_summary(name):
            extreme = (_holds(rank, row, sites, columns) for rank in (0, -1))
            is_summary = _EXTREMES.isdisjoint(words(name)) or any(extreme)
        if is_summary:
            sheet.remark(Remark(row.line, name))
        else:
            sites.append(row)
    for row in sites:
        if names_a_summary(name := row.cells[names]):
            sheet.warn(f"{quoted(name)} on line {row.line} was taken as a site")
    return sites


def _holds(rank: int, row: Row, sites: list[Row], columns: list[int]) -> bool:
    """Whether the row holds the lowest (rank 0) or the highest (−1) value of every column."""
    for column in columns:
        values = (any_number(site.cells[column]) for site in sites)
        ranked = sorted(value for value in values if value is not None)
        cell = row.cells[column]
        if ranked and cell != UNCALCULATED and any_number(cell) != ranked[rank]:
            return False
    return True
