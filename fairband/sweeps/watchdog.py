"""Watches a run from another thread, so that a policy which never yields cannot hold a sweep."""

import ctypes
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from airlink.errors import RunError
from fairband.runs.launch.direct import DirectRun
from monitor.analysis.run import Analysis
from radio_node.runner import PolicyRunner

_LOOK_SECONDS = 0.25


class _Stuck(KeyboardInterrupt):
    """Of that kind, because a node takes any other exception for its policy's failure."""


def play_guarded(run: DirectRun, think_seconds: float, place: str) -> Analysis:
    over, player, stuck_at = threading.Event(), threading.get_ident(), list[str]()

    def watch(interrupt: Callable[[], None]) -> None:
        pondered, looks = None, 0  # looks, not the clock: a suspended machine blames no policy
        while not over.wait(_LOOK_SECONDS):
            looks = looks + 1 if pondered is not None and run.thinking is pondered else 0
            pondered = run.thinking
            if looks and _waits_for_c(player):  # whose own limit fails the run, and not the sweep
                looks = 0
            if looks * _LOOK_SECONDS >= think_seconds:
                stuck_at.append(_policy_frames(player))
                interrupt()

    with _interruptible(player) as interrupt, suppress(_Stuck):
        watcher = threading.Thread(target=watch, args=(interrupt,), daemon=True)
        watcher.start()
        try:
            return run.play()
        finally:
            over.set()
            watcher.join()
    raise RunError(
        f"in {place}, a policy has not yielded a plan for {think_seconds:g} s. If it is only "
        f"slow, raise --think-seconds. It stands here:\n{stuck_at[0]}"
    )


def _waits_for_c(thread: int) -> bool:
    frames = traceback.walk_stack(sys._current_frames()[thread])
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in frames)
    return any(module.startswith("radio_node.c_policy") for module in modules)


def _policy_frames(thread: int) -> str:
    frames = traceback.extract_stack(sys._current_frames()[thread])
    runner = PolicyRunner.decide.__code__.co_filename
    first = max((n for n, one in enumerate(frames, 1) if one.filename == runner), default=0)
    return "".join(traceback.format_list(frames[first:])).rstrip()


@contextmanager
def _interruptible(thread: int) -> Iterator[Callable[[], None]]:
    """A signal also ends a blocking call, but only the main thread can take one."""

    def give_up(*_: object) -> NoReturn:
        raise _Stuck

    if sys.platform == "win32" or thread != threading.main_thread().ident:
        raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
        yield lambda: raise_in(ctypes.c_ulong(thread), ctypes.py_object(_Stuck))
    else:
        before = signal.signal(signal.SIGURG, give_up)  # which nothing else sends
        try:
            yield lambda: signal.pthread_kill(thread, signal.SIGURG)
        finally:
            signal.signal(signal.SIGURG, before or signal.SIG_DFL)
