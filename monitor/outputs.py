"""Writes summary.json, and regret.csv or packets.csv. A reader never sees half a file."""

import csv
import io
import json
import math
import secrets
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from airlink.errors import RunError
from monitor.analysis.packet_timeline import PacketTimeline, ratio
from monitor.analysis.run import Analysis

SUMMARY_NAME = "summary.json"

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_results(analysis: Analysis, folder: Path) -> None:
    try:
        if analysis.packets:
            write_file(folder / "packets.csv", as_csv(_packet_rows(analysis, analysis.packets)))
        else:
            write_file(folder / "regret.csv", as_csv(_regret_rows(analysis)))
        write_file(folder / SUMMARY_NAME, as_json(analysis.summary()))
    except RunError as error:
        remedy = "The journal is intact: mend that, and `fairband report` makes the results."
        raise RunError(f"{error}. {remedy}") from None


def _regret_rows(analysis: Analysis) -> list[Sequence[object]]:
    points = analysis.timeline.points()
    spans = np.diff(points.slots, prepend=0)
    gamma_star = np.diff(points.gamma_star, prepend=0) / spans
    worst = gamma_star - np.diff(points.regret, prepend=0) / spans
    columns = [np.round(column, 6) + 0.0 for column in (points.regret, gamma_star, worst)]
    rows = zip(points.slots.tolist(), *(c.tolist() for c in columns), points.phases, strict=True)
    heading = ("slot", "regret", "gamma_star", "worst_mean", "phase")
    return [heading, *rows]


def _packet_rows(analysis: Analysis, timeline: PacketTimeline) -> list[Sequence[object]]:
    points = timeline.points()
    delivered, lost = points.delivered.sum(axis=1), points.lost.sum(axis=1)
    latency = ratio(np.diff(points.latency.sum(axis=1), prepend=0), np.diff(delivered, prepend=0))
    latency_ms = np.round(latency * analysis.header.slot_duration_ms, 6)
    columns = (
        [None if math.isnan(value) else value for value in column.tolist()]
        for column in (points.slots, delivered, lost, points.worst_delivery, latency_ms)
    )
    heading = ("slot", "delivered", "lost", "worst_delivery", "latency_mean_ms", "phase")
    return [heading, *zip(*columns, analysis.timeline.points().phases, strict=True)]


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
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\r", "\\r")  # the writer does not quote it, so it would end the row
    return f"'{text}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else text


def write_file(path: Path, content: str | bytes | Iterable[str | bytes]) -> None:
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
