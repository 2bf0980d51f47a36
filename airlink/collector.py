"""Keeps Python's garbage collector out of a process's start, whose imports make no garbage."""

import gc

_USUAL = gc.get_threshold()
# an unusual value, so that `resume` can recognise it.
_WHILE_STARTING = 50_001


def defer() -> None:
    """Make collections rare until `resume` is called."""
    gc.set_threshold(_WHILE_STARTING)


def resume() -> None:
    """Undo `defer`, if it was called, so that garbage does not pile up in a long-lived service."""
    if gc.get_threshold()[0] == _WHILE_STARTING:
        gc.freeze()
        gc.set_threshold(*_USUAL)
