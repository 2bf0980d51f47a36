"""Plays a run in a thread of its own, so that a policy which never yields cannot hold a sweep."""

import ctypes
import sys
import threading
import traceback
from concurrent.futures import Future
from pathlib import Path

import radio_node.core
from airlink.errors import RunError
from fairband.launch.inprocess import InProcessRun
from monitor.analysis.run import Analysis

_LOOK_SECONDS = 0.25


def play_guarded(run: InProcessRun, think_seconds: float, place: str) -> Analysis:
    outcome: Future[Analysis] = Future()
    stop = threading.Event()

    def attempt() -> None:
        try:
            outcome.set_result(run.play(stop))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    pondered, looks = None, 0  # looks, not the clock: a suspended machine blames no policy
    try:
        while looks * _LOOK_SECONDS < think_seconds:
            thread.join(_LOOK_SECONDS)
            if outcome.done():
                return outcome.result()
            looks = looks + 1 if pondered is not None and run.thinking is pondered else 0
            pondered = run.thinking
        raise RunError(
            f"in {place}, a policy has not yielded a plan for {think_seconds:g} s. If it is only "
            f"slow, raise --think-seconds. It stands here:\n{_policy_frames(thread)}"
        )
    finally:
        if not outcome.done():
            stop.set()
            _interrupt(thread)


def _policy_frames(thread: threading.Thread) -> str:
    frame = sys._current_frames().get(thread.ident or 0)
    frames = traceback.extract_stack(frame) if frame else []
    core = Path(radio_node.core.__file__)
    first = max((n for n, one in enumerate(frames, 1) if Path(one.filename) == core), default=0)
    return "".join(traceback.format_list(frames[first:])).rstrip()


def _interrupt(thread: threading.Thread) -> None:
    """Python has no other way to end a thread's loop. One that sleeps is simply left behind."""
    identity = ctypes.c_ulong(thread.ident or 0)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(KeyboardInterrupt))
