"""Text and tables for a terminal. Users' text goes through `Text`, so it is never markup."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from airlink.wording import Form, written


def plain(value: object, form: Form = "", style: str = "") -> Text:
    text = written(value, form)
    return Text("".join(c if c.isprintable() or c == "\n" else "?" for c in text), style)


def table(headings: Sequence[str], rows: Iterable[Sequence[Text]], *, words: int = 1) -> Table:
    """The first `words` columns are text, and the others numbers."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for number, heading in enumerate(headings):
        grid.add_column(
            plain(heading), justify="left" if number < words else "right", overflow="fold"
        )
    for row in rows:
        grid.add_row(*row)
    return grid


def say(console: Console, text: Text) -> None:
    """Wrapped between words on a terminal, and one line for a program that reads it."""
    console.print(text, soft_wrap=not console.is_terminal)


def headline_grid(
    summary: Mapping[str, Any], worst_link: str, figures: Iterable[tuple[str, str]]
) -> Table:
    """A run's main figures, each behind its name, between those that every run has."""
    grid = Table.grid(padding=(0, 2))
    for name, value in (
        ("worst link", plain(worst_link, style="bold")),
        *((name, plain(text)) for name, text in figures),
        ("slots a second", plain(summary["slots_per_second"], ",.0f")),
        ("digest", plain(f"{summary['digest'][:16]} (a hash of every slot played)")),
    ):
        grid.add_row(plain(name, style="bold"), value)
    return grid
