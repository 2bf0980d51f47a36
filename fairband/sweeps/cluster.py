"""Plays a sweep's runs on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any

from airlink.errors import FairbandError, InputError, RunError
from fairband.sweeps.play import FinishedRun, Recipe, play
from fairband.sweeps.workers import AHEAD_PER_WORKER, Started

_CONNECT_SECONDS = 10
_FEWEST_THREADS = 4  # an adaptive cluster grows only when it sees work waiting


class Cluster:
    """The workers of a Dask cluster."""

    def __init__(self, address: str, tell: Callable[[str], None]) -> None:
        try:
            from distributed import Client
            from distributed.comm.addressing import get_address_host_port
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'fairband[dask]'") from None
        try:  # first, since a client that was given a bad address hangs when it is collected
            if not 0 < get_address_host_port(address)[1] < 2**16:
                raise ValueError("there is no such port")
        except (ValueError, ImportError) as error:
            raise InputError(f"--scheduler {address}: {error}; write tcp://HOST:PORT") from None
        connect: Any = Client
        try:
            self._client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, TypeError, RuntimeError) as error:
            raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from None
        self._address = address
        self._sent: dict[str, Any] = {}  # the recipes on the cluster, by name
        self._priorities = count(0, -1)
        if not self._threads():
            tell(f"the Dask scheduler at {address} has no worker yet; waiting for one")

    def ahead(self) -> int:
        return AHEAD_PER_WORKER * max(self._threads(), _FEWEST_THREADS)

    def start(self, recipe: Recipe, seed: int) -> Started:
        with self._explained():
            if recipe.name not in self._sent:
                # As a task, unlike scattered data, it outlives the worker that holds it.
                self._sent[recipe.name] = self._client.submit(_keep, recipe, pure=False)
            future = self._client.submit(
                play, self._sent[recipe.name], seed, pure=False, priority=next(self._priorities)
            )

        def wait() -> FinishedRun:
            with self._explained():
                played: FinishedRun = future.result()
            return played

        return Started(wait, self._explained()(future.cancel))

    def close(self) -> None:
        # If the scheduler has gone, Dask logs a traceback for the reconnection that this ends.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        with suppress(OSError):
            self._client.close(timeout=_CONNECT_SECONDS)
        log.disabled = was_disabled

    def _threads(self) -> int:
        with self._explained():
            return sum(self._client.nthreads().values())

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except FairbandError:
            raise
        except Exception as error:  # Dask has many kinds, and passes on those of its workers
            raise RunError(
                f"the Dask cluster at {self._address} failed: {type(error).__name__}: {error}\n"
                "Its scheduler and workers must be up, with this version of fairband installed."
            ) from None


def _keep(recipe: Recipe) -> Recipe:
    return recipe
