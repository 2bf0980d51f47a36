"""What the benchmarks share. Run each from the project's root, as `python -m benchmarks.NAME`."""

import os
import platform
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from tests.support.mosquitto import Mosquitto
from tests.support.waiting import find_tool

T = TypeVar("T")

FIRMWARE = Path(__file__).parents[1] / "radio_node" / "firmware"
GIVE_WAY_IN_C = FIRMWARE / "give_way.c"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time."""
    print("| " + " | ".join(headings) + " |")
    print("|" + "---|" * len(headings), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.machine()
    software = f"{platform.system()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {processor}, {software}"


def on_all_cores(work: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, items))


@contextmanager
def mosquitto() -> Iterator[Mosquitto]:
    if not find_tool("mosquitto"):
        raise SystemExit("This benchmark needs Mosquitto, which is not installed.")
    with tempfile.TemporaryDirectory() as folder:
        server = Mosquitto(Path(folder))
        try:
            yield server
        finally:
            server.kill()
