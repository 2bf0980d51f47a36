"""The progress of a sweep on standard error: a bar on a terminal, and lines in a log."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from airlink.wording import duration

_FIRST_PAUSE_SECONDS = 10.0  # before the first line; each further pause is twice as long
_LONGEST_PAUSE_SECONDS = 60.0


class Tally:
    """How many runs are done, and how long the rest will take at the pace so far."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._start: tuple[float, int] | None = None  # runs of an earlier sitting set no pace
        self.words = "starting"

    def count(self, done: int, due: int) -> None:
        now = self._clock()
        self._start = began, held = self._start or (now, done)
        words = f"{done:,} of {due:,} runs"
        if held < done < due:
            words += f", about {_roughly((now - began) / (done - held) * (due - done))} left"
        self.words = words


def tell(news: str) -> None:
    """Print a line on standard error. The runs go on if its reader has gone."""
    try:
        sys.stderr.write(f"{news}\n")  # in one piece, since two threads write
        sys.stderr.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


@contextmanager
def shown() -> Iterator[Callable[[int, int], None]]:
    """Show progress, and yield the function that takes the runs done and the runs due."""
    console = Console(stderr=True)
    # Some CI services ask for colour, which rich takes for a terminal.
    form = _bar(console) if sys.stderr.isatty() and console.is_interactive else _lines()
    with form as show:
        yield show


@contextmanager
def _bar(console: Console) -> Iterator[Callable[[int, int], None]]:
    tally, words = Tally(), TextColumn("{task.description}")
    with Progress(BarColumn(bar_width=24), words, console=console, transient=True) as bar:
        task = bar.add_task(tally.words, total=None)

        def show(done: int, due: int) -> None:
            tally.count(done, due)
            bar.update(task, completed=done, total=due, description=tally.words)

        yield show


@contextmanager
def _lines() -> Iterator[Callable[[int, int], None]]:
    """By the clock and not by the run, so that a long run does not look like a hang."""
    tally, over = Tally(), threading.Event()

    def report() -> None:
        pause = _FIRST_PAUSE_SECONDS
        while not over.wait(pause):
            tell(f"progress: {tally.words}")
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield tally.count
    finally:
        over.set()
        reporter.join()


def _roughly(seconds: float) -> str:
    return duration(5000 * max(1, round(seconds / 5)), 2)
