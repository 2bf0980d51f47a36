"""The rows of a trace as arrays, from which `links.py` works out levels and delivery."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from airlink.errors import InputError


@dataclass(frozen=True)
class Trace:
    """The rows of a K7 trace, in order of time. Each array has an entry for each row."""

    channels: list[int]  # ascending, including any on which nothing was heard
    groups: list[tuple[int, ...]]  # what a row's channel can be: one channel, or several at once
    seconds: NDArray[np.float64]  # since the earliest row
    src: NDArray[np.int64]
    dst: NDArray[np.int64]
    group: NDArray[np.int64]
    rssi_dbm: NDArray[np.float64]  # NaN where it is not given, as is `pdr`
    pdr: NDArray[np.float64]
    bad_pdr: InputError | None  # about the first such cell; to raise only if delivery is needed
    notes: list[str]
    stop_seconds: float | None  # the header's stop_date, counted as `seconds` are
