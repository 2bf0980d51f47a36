"""What a reader says of a file, beside its values."""

import math
from collections.abc import Sequence


class ReadingNote(str):
    """A note that says how a file was read, where nothing was in doubt. It is no warning."""


def best_and_worst(
    rows: Sequence[Sequence[float | None]], sites: Sequence[str], channels: Sequence[int], unit: str
) -> str:
    """Name a table's best and worst cell, which shows at a glance if it was read upside down."""
    cells = [
        (-math.inf if value is None else value, f"site {site} on channel {channel}")
        for site, row in zip(sites, rows, strict=True)
        for channel, value in zip(channels, row, strict=True)
    ]

    def amount(value: float) -> str:
        if unit == "%":
            return f"delivers {round(100 * value, 2):g}%"
        return "was never heard" if value == -math.inf else f"has {value:.4g} {unit}"

    best, worst = (pick(cells, key=lambda cell: cell[0]) for pick in (max, min))
    if best == worst:
        return f"every site {amount(best[0])} on every channel"
    return (
        f"the best is {best[1]}, which {amount(best[0])}, and the worst is {worst[1]}, which "
        f"{amount(worst[0])}"
    )
