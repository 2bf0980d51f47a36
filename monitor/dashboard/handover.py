"""Keeps the web server up after a run, until the open pages have fetched its results."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

_ASKING_SECONDS = 5.0  # for a page to ask; one that may not steer never does
_SERVING_SECONDS = 60.0  # the scenario of a long run takes a while to write
_POLL_SECONDS = 0.05


class Handover:
    """The web server's thread calls `serving`, and the command's calls the rest."""

    def __init__(self) -> None:
        self._reported: set[str] = set()
        self._leaving = False
        self._asked: Counter[str] = Counter()  # by run
        self._under_way = 0
        self._expected: tuple[str, int, float] = "", 0, 0.0

    def reported(self, run: str) -> None:
        """Say that this run's report has been written, or never will be."""
        self._reported.add(run)

    def expect(self, run: str, pages: int) -> None:
        """Say that so many pages are learning of this run's end now."""
        self._expected = run, pages, time.monotonic() + _ASKING_SECONDS

    def finish(self) -> None:
        """Answer the pages with whatever there is, and wait until they have it."""
        self._leaving = True
        (run, pages, latest), give_up = self._expected, time.monotonic() + _SERVING_SECONDS
        while (now := time.monotonic()) < give_up and (
            (self._asked[run] < pages and now < latest) or self._under_way
        ):
            time.sleep(_POLL_SECONDS)

    @asynccontextmanager
    async def serving(self, run: str) -> AsyncIterator[None]:
        """Wait for the run's report, and keep the server up while a page is answered."""
        self._under_way += 1
        self._asked[run] += 1
        try:
            while not (self._leaving or run in self._reported):
                await asyncio.sleep(_POLL_SECONDS)
            yield
        finally:
            self._under_way -= 1
