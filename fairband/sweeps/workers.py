"""Plays a sweep's runs on this machine.

Workers are plain subprocesses, `python -m fairband.sweeps.workers`. Unlike multiprocessing's they
never import the caller's script, so it needs no `__main__` guard, and they end when their standard
input closes, so a killed parent leaves none behind.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, BinaryIO, NamedTuple, Protocol, TypeVar

from airlink.errors import FairbandError, RunError
from fairband.runs.launch.processes import policies_environment
from fairband.sweeps.play import FinishedRun, Recipe, play

# The others go on past a slow run, and their results wait in memory until it has been stored.
AHEAD_PER_WORKER = 100

T = TypeVar("T")
Job = tuple[Callable[[Recipe, int], Any], Recipe, int]  # a function and its arguments


class Started(NamedTuple):
    """A run that has been handed to the workers."""

    wait: Callable[[], FinishedRun]
    cancel: Callable[[], object] = lambda: None  # a run that has begun may still play to its end


class Workers(Protocol):
    """Whatever plays the runs of a sweep."""

    def ahead(self) -> int:
        """How many runs may be under way, or waiting for an earlier one."""

    def start(self, recipe: Recipe, seed: int) -> Started:
        """Queue a run. Runs begin in the order in which they were queued."""

    def close(self) -> None:
        """Abandon whatever is under way."""


class ThisProcess:
    """Plays one run at a time, without starting a process."""

    def ahead(self) -> int:
        return 1

    def start(self, recipe: Recipe, seed: int) -> Started:
        return Started(partial(play, recipe, seed))

    def close(self) -> None:
        pass


class Subprocesses:
    """A pool of worker processes."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._processes: list[subprocess.Popen[bytes]] = []
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._count, self._environment = count, policies_environment()
        self._lock, self._closed = threading.Lock(), False

    def ahead(self) -> int:
        return AHEAD_PER_WORKER * self._count

    def start(self, recipe: Recipe, seed: int) -> Started:
        future = self._threads.submit(self.call, play, recipe, seed)
        return Started(future.result, future.cancel)

    def call(self, function: Callable[[Recipe, int], T], recipe: Recipe, seed: int) -> T:
        """Call a module's function in an idle worker, and wait for its result."""
        process = self._idle_process()
        assert process.stdin and process.stdout
        try:
            pickle.dump((function, recipe, seed), process.stdin)
            process.stdin.flush()
            reply: T | FairbandError = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise RunError(
                f"a worker ended with status {process.wait()} in seed {seed} of {recipe.name}"
            ) from None
        self._idle.put(process)
        if isinstance(reply, FairbandError):
            raise reply
        return reply

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._processes:
            process.kill()
            _end_group(process.pid)
        self._threads.shutdown()
        for process in self._processes:
            with suppress(OSError), process:  # closes its pipes, and waits for it
                pass

    def _idle_process(self) -> "subprocess.Popen[bytes]":
        """A new one if none is idle, so that a run which ends its worker harms no other run."""
        with self._lock:
            if self._closed:
                raise RunError("the workers have been stopped")
            if not self._idle.empty():
                return self._idle.get()
            try:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=self._environment,
                    start_new_session=True,  # Ctrl-C is for the parent alone
                )
            except OSError as error:
                raise RunError(f"cannot start {self._count} workers: {error.strerror}") from None
            self._processes.append(process)
            return process


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _end_group(leader: int) -> None:
    """End the processes that a worker has started."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def _listen(orders: BinaryIO, queue: SimpleQueue[Job]) -> None:
    try:
        while True:
            queue.put(pickle.load(orders))
    finally:
        _end_group(os.getpid())
        os._exit(0)


def _serve() -> None:
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A policy may read and print, but not on the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    queue: SimpleQueue[Job] = SimpleQueue()
    threading.Thread(target=_listen, args=(orders, queue), daemon=True).start()
    while True:
        function, recipe, seed = queue.get()
        try:
            reply = function(recipe, seed)
        except FairbandError as error:
            reply = error
        sys.stdout.flush()
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except BrokenPipeError:
            os._exit(0)


if __name__ == "__main__":
    try:
        _serve()
    except BaseException as error:  # a normal exit would wait for the listener's hold on its pipe
        sys.excepthook(type(error), error, error.__traceback__)
        os._exit(1)
