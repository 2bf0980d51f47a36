"""Gives each cell of a merged range what a reader of the sheet takes it to hold.

A number holds for its whole range. Text holds for every row of its range, as a site's name does
in a log, but only for the first column, so that a title stays one title. A heading stays one
heading, too. A row or a column that holds nothing of its own only makes its neighbour taller or
wider, and is left empty.
"""

from fairband.readers.cells import is_text, is_value
from fairband.readers.formats.worksheet import Place, Structure

Grid = list[list[str]]  # all rows are equally long


def spread_merged(grid: Grid, sheet: Structure) -> list[Place]:
    """Fill the ranges in `grid`, and return the first cell of each that fills more than one."""
    ranges = sheet.merged
    values = [grid[one.top - 1][one.left - 1] for one in ranges]
    for one, value in zip(ranges, values, strict=True):
        for row in grid[one.top - 1 : one.bottom]:  # some programs keep what a range covers
            row[one.left - 1 : one.right] = [""] * (one.right - one.left + 1)
        grid[one.top - 1][one.left - 1] = value
    own_rows = {line for line, row in enumerate(grid, 1) if any(row)}
    own_columns = {column for column, cells in enumerate(zip(*grid, strict=True), 1) if any(cells)}
    with_values = {line for line in own_rows if any(map(is_value, filter(None, grid[line - 1])))}
    first_values = min(with_values, default=0)
    # Rows in which one heading spans several that stand below it, as "Level" over RSSI and noise.
    grouping = {
        one.top
        for one, value in zip(ranges, values, strict=True)
        if one.top < first_values and is_text(value) and one.left + 1 in own_columns
        if one.right > one.left
    }

    spread = []
    for one, value in zip(ranges, values, strict=True):
        lines = _shown(one.top, one.bottom, own_rows, sheet.hidden_rows)
        columns = _shown(one.left, one.right, own_columns, sheet.hidden_columns)
        if is_text(value):
            columns = columns[:1]
            if one.top in grouping:
                lines = lines[-1:]
            elif one.top <= first_values:  # a heading does not reach into a row of units
                lines = lines[:1] + [line for line in lines[1:] if line in with_values]
        if not (value and lines and columns):
            continue
        grid[one.top - 1][one.left - 1] = ""
        for line in lines:
            for column in columns:
                grid[line - 1][column - 1] = value
        if len(lines) * len(columns) > 1:
            spread.append((one.top, one.left))
    return sorted(spread)


def _shown(first: int, last: int, own: set[int], hidden: set[int]) -> list[int]:
    """The visible rows, or columns, of a range that hold anything of their own."""
    return [at for at in range(first, last + 1) if at in own and at not in hidden]
