"""Keeps a run's records for its `Result`, without a folder and in bounded memory.

What outgrows memory goes to a temporary file, which lasts as long as this object and is open only
while it is used, so that a program may hold thousands of results.
"""

import io
import os
import pickle
import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from airlink.errors import InputError, RunError
from airlink.packed import BITS, INDEXES, LENGTHS
from airlink.records import Block, Record
from fairband.scenario.model import Scenario

MAX_ROWS = 50_000_000

_MOST_TRANSMISSIONS = 20_000_000
_BYTES_IN_MEMORY = 1_000_000
_MOST_BYTES = 1_000_000_000


class Recording:
    """The records of one run, from which `Result.slots` plays single slots again."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._recent = bytearray()
        self._file: Path | None = None
        self._bytes_in_file = 0
        self._records = 0
        self._slots = 0
        self._why_cut: str | None = None

    def add(self, record: Record) -> None:
        if self._why_cut:
            return
        self._recent += pickle.dumps(_compressed(record) if isinstance(record, Block) else record)
        self._records += 1
        if isinstance(record, Block):
            self._slots = record.end
        if len(self._recent) > _BYTES_IN_MEMORY:
            self._spill()

    def columns(self, first: int, end: int, nodes: int) -> dict[str, Any]:
        """Return the slots from `first` up to `end` as named arrays. `nodes` bounds their size."""
        from channel_broker.game.script import build_medium
        from fairband.runs.export import COLUMNS, single_slots

        self._check_kept(end, "--slots --csv")
        if (end - first) * nodes > MAX_ROWS:
            raise InputError(
                f"that is more than {MAX_ROWS:,} rows; ask for a range, as in "
                f"slots({first}, {first + MAX_ROWS // nodes})"
            )
        pieces = list(single_slots(build_medium(self._scenario), self._read(), first, end))
        return _joined(pieces, COLUMNS)

    def transmissions(self, first: int, end: int, sites: Sequence[str]) -> dict[str, Any]:
        """Return those of these sites, or of all, from `first` up to `end` as named arrays."""
        from fairband.runs.transmissions import COLUMNS, Transmissions

        self._check_kept(end, "--packets")
        pieces, rows = [], 0
        for piece in Transmissions(self._scenario, sites).pieces(self._read(), first, end):
            pieces.append(piece)
            if (rows := rows + len(piece["slot"])) > _MOST_TRANSMISSIONS:
                raise InputError(
                    f"that is more than {_MOST_TRANSMISSIONS:,} rows; ask for a range, as in "
                    f"packets({first}, {piece['slot'][0]})"
                )
        return _joined(pieces, COLUMNS)

    def _check_kept(self, end: int, flags: str) -> None:
        if end > self._slots:
            raise InputError(
                f"only the first {self._slots:,} slots were kept, because {self._why_cut}. Give "
                f"the run a folder with out=, and use `fairband report {flags}`"
            )

    def __getstate__(self) -> dict[str, Any]:
        """Put the temporary file's content into a copy, since the file goes with this object."""
        return vars(self) | {"_recent": self._everything(), "_file": None, "_bytes_in_file": 0}

    def _spill(self) -> None:
        """Move the records from memory to the temporary file, or stop recording if that fails."""
        if self._bytes_in_file > _MOST_BYTES:
            self._why_cut = f"their records fill {_MOST_BYTES:,} bytes"
            return
        try:
            if not self._file:
                handle, name = tempfile.mkstemp(prefix="fairband-slots-")
                os.close(handle)
                self._file = Path(name)
                weakref.finalize(self, _remove, self._file, os.getpid())
            with self._file.open("ab") as file:
                file.write(self._recent)
        except OSError as error:  # the run's results matter more than its single slots
            self._why_cut = f"a temporary file could not be written ({error.strerror})"
        else:
            self._bytes_in_file += len(self._recent)
            self._recent.clear()

    def _everything(self) -> bytearray:
        data = bytearray(self._bytes_in_file)
        if self._file:
            try:
                with self._file.open("rb") as file:
                    whole = file.readinto(data) == len(data)
            except OSError:
                whole = False
            if not whole:
                raise RunError(f"{self._file} held this run's slots, and has been removed")
        data += self._recent
        return data

    def _read(self) -> Iterator[Record]:
        source = io.BytesIO(self._everything())
        kept = (pickle.load(source) for _ in range(self._records))
        return (_decompressed(*one) if isinstance(one, tuple) else one for one in kept)


def _joined(pieces: list[dict[str, Any]], columns: Mapping[str, type]) -> dict[str, Any]:
    return {
        name: np.concatenate([np.empty(0, kind), *(piece.pop(name) for piece in pieces)])
        for name, kind in columns.items()
    }


def _compressed(block: Block) -> tuple[Any, ...]:
    """Pack a block into a fraction of its bytes.

    Writing whole blocks would slow a run of channel-hopping nodes by a tenth.
    """
    lengths, channels = np.asarray(block.lengths), np.asarray(block.channels)
    return (
        replace(block, lengths=[], channels=[], collided=[], loudest=None, cells=None),
        lengths.astype(np.min_scalar_type(lengths.max())),
        # Their low bytes will do, since every stretch has a cell.
        block.places().astype(np.min_scalar_type(2 * len(block.rewards))),
        channels.astype(np.min_scalar_type(-1 - int(channels.max(initial=0)))),
        np.packbits(np.asarray(block.collided, np.uint8)),
    )


def _decompressed(block: Block, lengths: Any, places: Any, channels: Any, collided: Any) -> Block:
    """Undo `_compressed`."""
    block.lengths, block.channels = LENGTHS.of(lengths), INDEXES.of(channels)
    block.collided = BITS.of(np.unpackbits(collided, count=len(channels)))
    block.cells = LENGTHS.of(np.diff(places, prepend=places[:1]).cumsum()) if len(places) else None
    return block


def _remove(file: Path, owner: int) -> None:
    if os.getpid() == owner:  # not in a fork
        with suppress(OSError):
            file.unlink()
