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

_BARS = "_▁▂▃▄▅▆▇█"
_BARS_A_RUN = 16
_MOST_LINKS = 12  # the report has them all
_STYLES = {"pass": "green", "fail": "red", "inconclusive": "yellow", "skipped": "dim"}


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
    from fairband.scenario.loading import parse_overrides
    from fairband.sweeps.request import Request
    from fairband.sweeps.running import Sweep
    from fairband.validation.layout import lay_out
    from fairband.validation.needs import with_need

    keys = with_need(parse_overrides(overrides or ()), need)
    request = Request(scenario, seeds, seed, options.slot_count(slots), policies or (), keys)
    layout = partial(lay_out, fail_fast=fail_fast)
    summary, folder = play_out(
        lambda: Sweep(request, jobs, scheduler, think_seconds, layout), out, "validation"
    )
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

    from fairband.cli.display import plain, say, show_reading, show_warnings
    from fairband.validation import tables

    console, figures = Console(highlight=False), False
    other_warnings: list[str] = []
    for entry in summary["policies"].values():
        if entry["judged"]:
            colour = {True: "green", False: "red", None: "yellow"}[entry["deploy"]]
            say(console, plain(f"\n{entry['answer'][0]}", style=f"bold {colour}"))
            other_warnings = show_reading(console, summary)
            _show_reasons(console, entry)
            if tables.shows_figures(entry):
                figures = True
                _show_trials(console, summary, entry)
                _show_links(console, summary, entry)
    if figures:
        legend = "" if summary["earlier_rules"] else f"{tables.LINK_LEGEND} "
        say(console, plain(f"{legend}{tables.basis(summary)}", style="dim"))
    show_warnings(console, other_warnings)
    console.print(plain(f"results: {folder}"), soft_wrap=True)


def _show_reasons(console: "Console", entry: Mapping[str, Any]) -> None:
    from fairband.cli.display import plain, say

    for paragraph in entry["answer"][1:]:
        say(console, plain(f"\n{paragraph}"))
    if entry["replay"]:
        console.print(plain(entry["replay"]), soft_wrap=True)  # on one line, to be copied
    console.print()


def _show_trials(console: "Console", summary: Mapping[str, Any], entry: Mapping[str, Any]) -> None:
    from fairband.cli.display import plain, say, table
    from fairband.validation.tables import TRIAL_HEADINGS, trial_rows

    rows, remarks = [], dict[str, list[str]]()
    for name, status, *figures in trial_rows(summary, entry):
        trial = entry["trials"][name]
        node = status == "fail" and trial["worst"]["node"]
        sketch = [node["site"], _bars(node["sketch"], console.options.ascii_only)] if node else []
        cells = map(plain, [*figures, *sketch])
        rows.append([plain(name), plain(status, style=_STYLES[status]), *cells])
        told = (
            name == entry["deciding_trial"]
            and trial["reason"]
            and trial["reason"] in entry["answer"][0]
        )
        news = trial["blamed"] or entry["trials"]["as-written"]["status"] != "fail"
        if (
            status == "inconclusive" or (status == "fail" and news) or name == "as-written"
        ) and not told:
            remarks.setdefault(trial["reason"], []).append(name)
    headings = [heading.replace(" delivers", "\ndelivers") for heading in TRIAL_HEADINGS]
    if any(len(row) > len(headings) for row in rows):
        headings += ["worst\nlink", "its delivery\nover time"]
    console.print(table(headings, rows, words=2), "")
    for reason, names in remarks.items():
        if reason:
            say(console, plain(f"{', '.join(names)}: {reason}.\n"))


def _show_links(console: "Console", summary: Mapping[str, Any], entry: Mapping[str, Any]) -> None:
    from fairband.cli.display import plain, table
    from fairband.validation.tables import link_headings, link_rows
    from fairband.validation.wording import under

    name = entry["deciding_trial"]
    if rows := link_rows(summary, entry["trials"][name]):
        which = (
            f"The {_MOST_LINKS} weakest of {len(rows)} links" if rows[_MOST_LINKS:] else "Each link"
        )
        console.print(plain(f"{which}, {under(name)}:", style="bold"))
        console.print(
            table(
                link_headings(summary, entry["trials"][name]),
                ([*map(plain, row)] for row in rows[:_MOST_LINKS]),
            ),
            "",
        )


def _bars(sketch: Mapping[str, Any], ascii_only: bool) -> str:
    """A link's delivery from the start of the run to its end. It is blank without a node."""
    import numpy as np

    delivered = np.array(sketch["delivered"], np.float64)
    signs, bars = "012345678" if ascii_only else _BARS, ""
    for part in np.array_split(delivered, min(_BARS_A_RUN, len(delivered))):
        part = part[~np.isnan(part)]
        bars += signs[round(min(part.mean(), 1) * 8)] if part.size else " "
    return bars
