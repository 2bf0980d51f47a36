"""A sweep's progress on disk: one SQLite file, to which each run is added in one transaction."""

import json
import sqlite3
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from airlink.errors import InputError, RunError
from airlink.wording import listed
from fairband.runs.running import claim_folder
from fairband.sweeps.curves import Curves
from fairband.sweeps.earlier_releases import as_stored_by, completed_row
from fairband.sweeps.grid import Combination, Outline, fingerprint
from fairband.sweeps.play import UNBUILT, FinishedRun, Recipe

FILE_NAME = "sweep.sqlite"
FORMAT = 1

_SCHEMA = (
    "CREATE TABLE outline (body TEXT NOT NULL)",
    "CREATE TABLE runs (combination INT, seed INT, body TEXT, PRIMARY KEY (combination, seed))",
    "CREATE TABLE curves (combination INTEGER PRIMARY KEY, body BLOB NOT NULL)",
    f"PRAGMA user_version = {FORMAT}",
)
# Runs that failed for want of a compiler are played again, since there may be one by now. Only the
# last of a combination can be, because its stored runs must be those of its first seeds.
_FORGET_UNBUILT = f"""
    DELETE FROM runs WHERE json_extract(body, '$.{UNBUILT}') AND NOT EXISTS (
        SELECT 1 FROM runs AS later
        WHERE later.combination = runs.combination AND later.seed > runs.seed
        AND json_extract(later.body, '$.{UNBUILT}') IS NULL
    )
"""


class SweepStore:
    """The runs of one sweep or validation, in its folder."""

    def __init__(
        self, folder: Path, wanted: Outline | None = None, recipes: Sequence[Recipe] = ()
    ) -> None:
        """Open the sweep in `folder`.

        With `wanted` and its `recipes`, begin that sweep or add seeds to it, and refuse any other.
        """
        self.path = folder / FILE_NAME
        if wanted and not self.path.is_file():
            claim_folder(folder)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from None
        with self._reading():
            self._db = sqlite3.connect(self.path, timeout=0, isolation_level=None)
        try:
            with self._reading():
                self.outline = self._open(wanted, recipes)
        except BaseException:
            self.close()
            raise

    def _open(self, wanted: Outline | None, recipes: Sequence[Recipe]) -> Outline:
        with self._db as db:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")  # held until the process lets go or dies
            db.execute("PRAGMA synchronous = NORMAL")
            db.execute("BEGIN EXCLUSIVE" if wanted else "BEGIN")
            if wanted and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in _SCHEMA:
                    db.execute(statement)
                db.execute("INSERT INTO outline VALUES (?)", (json.dumps(asdict(wanted)),))
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version != FORMAT:
                cause = "was written by a newer fairband" if version > FORMAT else "holds no sweep"
                raise InputError(f"{self.path} {cause} (format {version}; this one reads {FORMAT})")
            data = json.loads(db.execute("SELECT body FROM outline").fetchone()[0])
            combinations = [Combination(**one) for one in data["combinations"]]
            held = Outline(**data | {"combinations": combinations})
            if not wanted:
                return held
            if difference := _difference(held, wanted, recipes):
                kind = "validation" if held.validation and wanted.validation else "sweep"
                raise InputError(
                    f"{self.path.parent} holds another {kind} ({difference}), and is never "
                    "overwritten; choose another --out"
                )
            if any(recipe.cflags is not None for recipe in recipes):
                db.execute(_FORGET_UNBUILT)
            grown = replace(wanted, version=held.version, code=wanted.code | held.code)
            if (grown.seeds, grown.code) == (held.seeds, held.code):
                # Only --fail-fast may be new, or the words, as when an earlier release began it.
                grown = replace(
                    held,
                    validation=wanted.validation,
                    notes=wanted.notes,
                    reading=wanted.reading,
                    reading_doubts=wanted.reading_doubts,
                )
            if grown != held:
                db.execute("UPDATE outline SET body = ?", (json.dumps(asdict(grown)),))
        return wanted

    def close(self) -> None:
        self._db.close()

    def count(self) -> int:
        with self._reading():
            return int(self._db.execute("SELECT count(*) FROM runs").fetchone()[0])

    def seeds(self, combination: int) -> int:
        """How many runs of this combination are stored, which are those of its first seeds."""
        query = "SELECT count(*) FROM runs WHERE combination = ?"
        with self._reading():
            return int(self._db.execute(query, (combination,)).fetchone()[0])

    def rows(self, combination: int) -> Iterator[dict[str, Any]]:
        query = "SELECT body FROM runs WHERE combination = ? ORDER BY seed"
        with self._reading():
            for (body,) in self._db.execute(query, (combination,)):
                yield completed_row(json.loads(body))

    def run(self, combination: int, seed: int) -> FinishedRun:
        """A stored run, without its curves."""
        query = "SELECT body FROM runs WHERE combination = ? AND seed = ?"
        with self._reading():
            (body,) = self._db.execute(query, (combination, seed)).fetchone()
            return FinishedRun(json.loads(body), None)

    def curves(self, combination: int) -> Curves | None:
        query = "SELECT body FROM curves WHERE combination = ?"
        with self._reading():
            row = self._db.execute(query, (combination,)).fetchone()
            return Curves.unpack(row[0]) if row else None

    def add(self, combination: int, played: FinishedRun) -> None:
        curves = played.curves
        if curves and (earlier := self.curves(combination)):
            earlier.add(curves)
            curves = earlier
        row = (combination, played.row["seed"], json.dumps(played.row))
        try:
            with self._db as db:
                db.execute("BEGIN")
                db.execute("INSERT INTO runs VALUES (?, ?, ?)", row)
                if curves:
                    db.execute("REPLACE INTO curves VALUES (?, ?)", (combination, curves.pack()))
        except sqlite3.OperationalError as error:
            raise RunError(f"cannot write to {self.path}: {error}. Is the disk full?") from None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, zipfile.BadZipFile, ValueError) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"a sweep is running in {self.path.parent}") from None
            raise InputError(f"cannot use {self.path}: {error}") from None


def _difference(held: Outline, wanted: Outline, recipes: Sequence[Recipe]) -> str | None:
    """Why the stored runs are no part of the wanted sweep, or None if they are."""
    if bool(held.validation) != bool(wanted.validation):
        return "a validation" if held.validation else "not a validation"
    if held.validation and held.version != wanted.version:
        return f"judged by fairband {held.version}; this is {wanted.version}"
    if held.first_seed != wanted.first_seed or held.seeds > wanted.seeds:
        return f"of seeds {held.first_seed} to {held.first_seed + held.seeds - 1}"
    if [c.name for c in held.combinations] != [c.name for c in wanted.combinations]:
        return "of other policies or values"
    if (
        held.validation
        and wanted.validation
        and held.validation["needs"] != wanted.validation["needs"]
    ):
        return "with other needs"
    fitting = (fingerprint(held.seeds, one) for one in as_stored_by(held.version, recipes))
    if held.fingerprint not in (wanted.fingerprint, *fitting):
        return "its scenario, length or policy's code differs"
    edited = [name for name, sha in held.code.items() if wanted.code.get(name, sha) != sha]
    return f"its policy's code differs, in {listed(edited)}" if edited else None
