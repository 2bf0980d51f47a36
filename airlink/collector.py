"""Keeps Python's garbage collector out of a process's start, whose imports make no garbage."""

import gc

_USUAL = gc.get_threshold()
_WHILE_STARTING = 50_001


def defer() -> None:
    gc.set_threshold(_WHILE_STARTING)


def resume() -> None:
    """For a service, in which garbage would otherwise pile up. It only undoes `defer`."""
    if gc.get_threshold()[0] == _WHILE_STARTING:
        gc.freeze()
        gc.set_threshold(*_USUAL)
