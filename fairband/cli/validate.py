"""The command `fairband validate`, and its answer on the console."""

import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fairband.api import THINK_SECONDS, VALIDATION_SEEDS
from fairband.cli import options
from fairband.cli.sweep import leave, play_out

if TYPE_CHECKING:
    from rich.console import Console

    from fairband.validation.tables import Cell

_STYLES = {"pass": "green", "fail": "red", "inconclusive": "yellow", None: ""}


def validate(
    scenario: options.Scenario,
    policies: options.Policies = None,
    need: options.Need = None,
    seeds: options.Seeds = VALIDATION_SEEDS,
    seed: options.Seed = None,
    slots: options.Slots = None,
    overrides: options.Overrides = None,
    out: options.Out = None,
    json: options.Json = False,
    junit: options.Junit = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    think_seconds: options.ThinkSeconds = THINK_SECONDS,
    fail_fast: Annotated[
        bool,
        typer.Option(
            "--fail-fast",
            metavar="",
            envvar="FAIRBAND_FAIL_FAST",
            help="End a policy's runs at its first failure that no further seed could undo.",
        ),
    ] = False,
) -> None:
    """Can this protocol be deployed here, and if not, why? Run again on --out, it resumes."""
    from fairband.capacity.needs import with_need
    from fairband.scenario.loading import parse_overrides
    from fairband.sweeps.request import Request
    from fairband.validation.running import Validation

    keys = with_need(parse_overrides(overrides or ()), need)
    request = Request(scenario, seeds, seed, options.slot_count(slots), policies or (), keys)
    make = partial(Validation, request, jobs, scheduler, think_seconds, fail_fast=fail_fast)
    summary, folder = play_out(make, out, "validation")
    conclude_validation(summary, folder, as_json=json, junit=junit)


def conclude_validation(
    summary: dict[str, Any], folder: Path, *, as_json: bool, junit: Path | None
) -> None:
    """Show the answer, and leave with the exit status that it calls for."""
    from monitor import outputs
    from monitor.junit import of_validation, stray_stops

    if as_json:
        sys.stdout.write(outputs.as_json(summary))
    else:
        _show(summary, folder)
    if junit:
        outputs.write_file(junit, of_validation(summary))
    leave(summary, stopped=stray_stops(summary), left_out=summary["left_out_runs"])


def _show(summary: dict[str, Any], folder: Path) -> None:
    from rich.console import Console

    from fairband.cli.advice import show_advice
    from fairband.cli.display import plain, say, show_reading, show_warnings
    from fairband.validation import tables

    console, shown = Console(highlight=False), tables.with_figures(summary)
    judged = {policy: entry for policy, entry in summary["policies"].items() if entry["judged"]}
    for decision, deploy in {one["answer"][0]: one["deploy"] for one in judged.values()}.items():
        colour = {True: "green", False: "red", None: "yellow"}[deploy]
        say(console, plain(f"\n{decision}", style=f"bold {colour}"))
    other_warnings, figures = show_reading(console, summary), judged.keys() & shown.keys()
    if figures:
        rows = tables.side_by_side(summary)
        legend = tables.SIDE_LEGEND + tables.sources_of_failures(rows)
        _show_table(console, "Against the needs", rows, legend)
    show_advice(console, summary["site"]["advice"])
    for policy, entry in judged.items():
        if len(judged) > 1:
            console.print(plain(f"\nAbout {policy}:", style="bold"))
        _show_reasons(console, entry)
        name = entry["deciding_trial"]
        if policy in shown and (trial := entry["trials"][name])["links"]:
            title, rows = (
                tables.links_title(trial, name),
                tables.link_rows(summary, trial, wide=False),
            )
            _show_table(console, title, rows, tables.LINK_LEGEND)
    if figures:
        rows = tables.trial_rows(summary)
        _show_table(console, "What the weakest link delivers", rows, tables.basis(summary))
    show_warnings(console, other_warnings)
    console.print(plain(f"results: {folder}"), soft_wrap=True)


def _show_reasons(console: "Console", entry: Mapping[str, Any]) -> None:
    from fairband.cli.display import plain, say
    from fairband.validation.losses import EXPORTS
    from fairband.validation.wording import capitalised, under

    paragraphs, step = entry["answer"][1:-1], entry["paragraphs"][-1]
    for name, trial in entry["trials"].items():  # failures that the answer does not lead with
        if trial["blamed"] and name != entry["deciding_trial"]:
            paragraphs.append(f"{capitalised(under(name))}, {trial['reason']}.")
    for text in paragraphs:
        say(console, plain(f"\n{text}"))
    say(console, plain(f"\n{step['topic']}: {step['text']}"))
    if command := entry["replay"] or step["command"]:
        console.print(plain(command), soft_wrap=True)  # on one line, to be copied
    if entry["export"]:
        say(console, plain(f"\n{EXPORTS}"))
        console.print(plain(entry["export"]), soft_wrap=True)


def _show_table(console: "Console", title: str, rows: list[list["Cell"]], legend: str) -> None:
    from fairband.cli.display import plain, say, table

    def words(cell: "Cell", gap: str = ": ") -> str:
        return gap.join(filter(None, (f"{cell.status or ''} {cell.text}".strip(), cell.note)))

    cells = ([plain(words(cell), style=_STYLES[cell.status]) for cell in row] for row in rows[1:])
    console.print(plain(f"\n{title}:", style="bold"))
    console.print(table([words(cell, "\n") for cell in rows[0]], cells))
    say(console, plain(legend, style="dim"))
