"""Plays something again if one of its processes was killed from outside."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from airlink.errors import RunError
from airlink.records import killed_from_outside

_MOST_PLAYS = 4

Kills = list[tuple[str, int]]  # the site and the slot of each
Result = TypeVar("Result")


def kills_among(failures: Iterable[Mapping[str, Any]]) -> Kills:
    return [(one["site"], one["slot"]) for one in failures if killed_from_outside(one["error"])]


def despite_kills(
    play: Callable[[], tuple[Result, Kills]], place: str
) -> tuple[Result, Kills, int]:
    """The last result of `play`, the kills in it, and how often it was played again.

    Runs repeat exactly, so kills that come again in the same slots are the policy's own doing.
    """
    earlier: Kills = []
    for again in range(_MOST_PLAYS):
        result, kills = play()
        if kills in ([], earlier):
            return result, kills, again
        earlier = kills
    raise RunError(f"in {place}, processes keep being killed from outside")
