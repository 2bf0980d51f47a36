"""Writes summary.json and regret.csv. A reader never sees half a file."""

import csv
import io
import json
import secrets
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from airlink.errors import RunError
from monitor.analysis.run import Analysis

SUMMARY_NAME = "summary.json"

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_results(analysis: Analysis, folder: Path) -> None:
    points = analysis.timeline.points()
    spans = np.diff(points.slots, prepend=0)
    gamma_star = np.diff(points.gamma_star, prepend=0) / spans
    worst = gamma_star - np.diff(points.regret, prepend=0) / spans
    columns = [np.round(column, 6) + 0.0 for column in (points.regret, gamma_star, worst)]
    rows = zip(points.slots.tolist(), *(c.tolist() for c in columns), points.phases, strict=True)
    heading = ("slot", "regret", "gamma_star", "worst_mean", "phase")
    try:
        write_file(folder / "regret.csv", as_csv([heading, *rows]))
        write_file(folder / SUMMARY_NAME, as_json(analysis.summary()))
    except RunError as error:
        remedy = "The journal is intact: mend that, and `fairband report` makes the results."
        raise RunError(f"{error}. {remedy}") from None


def read_summary(folder: Path) -> dict[str, Any] | None:
    """The summary that a folder already holds; empty if it cannot be understood."""
    path = folder / SUMMARY_NAME
    try:
        summary = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}


def is_outdated(analysis: Analysis, folder: Path) -> bool:
    """Whether the folder holds more of the run, as when a monitor is stopped while catching up."""
    earlier = read_summary(folder) or {}
    has_ended = earlier.get("status") in ("finished", "interrupted")
    return not analysis.end and (has_ended or earlier.get("slots", 0) > analysis.slots)


def as_json(data: Any) -> str:
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def write_file(path: Path, content: str | bytes | Iterable[str]) -> None:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")  # two may write at once
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            for piece in [content] if isinstance(content, str | bytes) else content:
                file.write(piece.encode() if isinstance(piece, str) else piece)
        draft.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
