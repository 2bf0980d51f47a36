"""Keeps Python's garbage collector out of a process's start, whose imports make no garbage."""

import gc

_USUAL_THRESHOLDS = gc.get_threshold()
# The value is unusual, so that `resume` can recognise it.
_STARTUP_THRESHOLD = 50_001


def defer() -> None:
    """Make collections rare until `resume` is called."""
    gc.set_threshold(_STARTUP_THRESHOLD)


def resume() -> None:
    """Undo `defer`, if it was called, so that garbage does not pile up in a long-lived service."""
    if gc.get_threshold()[0] == _STARTUP_THRESHOLD:
        gc.freeze()
        gc.set_threshold(*_USUAL_THRESHOLDS)
