"""The advice on an installation's short links, for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console

from fairband.cli.terminal import plain, say
from fairband.validation.advice import JUST_ENOUGH, as_shown

_MOST_CHANGES = 8


def show_advice(console: Console, advice: Sequence[Mapping[str, Any]]) -> None:
    if not (changes := [*as_shown(advice)]):
        return
    console.print(plain("\nWhat would mend the installation:", style="bold"))
    for text, flags in changes[:_MOST_CHANGES]:
        say(console, plain(f"\n{text}"))
        console.print(plain(f"  {flags}"), soft_wrap=True)  # on one line, to be copied
    more = len(changes) - _MOST_CHANGES
    say(console, plain(f"\n{JUST_ENOUGH}" + f" --json has {more} more." * (more > 0), style="dim"))
