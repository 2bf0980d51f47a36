"""`fairband validate`."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fairband.api import THINK_SECONDS, VALIDATION_SEEDS
from fairband.cli import options
from fairband.cli.sweep import give_or_take, leave, play_out

if TYPE_CHECKING:
    from rich.console import Console

_BARS = "_▁▂▃▄▅▆▇█"
_BARS_A_RUN = 16
_STYLES = {"pass": "green", "fail": "red", "inconclusive": "yellow", "skipped": "dim"}


def validate(
    scenario: options.Scenario,
    policies: options.Policies = None,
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
) -> None:
    """Can this protocol be deployed here, and if not, why? Run again on --out, it resumes."""
    from fairband.scenario.loading import parse_overrides
    from fairband.sweeps.request import Request
    from fairband.sweeps.running import Sweep
    from fairband.validation.layout import lay_out

    keys = parse_overrides(overrides or ())
    request = Request(scenario, seeds, seed, options.slot_count(slots), policies or (), keys)
    summary, folder = play_out(
        lambda: Sweep(request, jobs, scheduler, think_seconds, lay_out), out, "validation"
    )
    conclude_validation(summary, folder, as_json=json, junit=junit)


def conclude_validation(
    summary: dict[str, Any], folder: Path, *, as_json: bool, junit: Path | None
) -> None:
    """Show the answer, and leave with the exit status that it calls for."""
    from monitor import outputs
    from monitor.junit import of_validation

    if as_json:
        sys.stdout.write(outputs.as_json(summary))
    else:
        _show(summary, folder)
    if junit:
        outputs.write_file(junit, of_validation(summary))
    leave(summary, stopped=summary["stopped_runs"])


def _show(summary: dict[str, Any], folder: Path) -> None:
    from rich.console import Console

    from fairband.cli.display import plain, say, show_warnings
    from monitor.phrases import basis_of_trials

    console = Console(highlight=False)
    for entry in summary["policies"].values():
        if entry["judged"]:
            _show_policy(console, entry, summary["policies"][summary["baseline"]]["trials"])
    say(console, plain(f"\n{summary['name']}: {basis_of_trials(summary)}", style="dim"))
    show_warnings(console, summary["warnings"])
    console.print(plain(f"results: {folder}"), soft_wrap=True)


def _show_policy(console: "Console", entry: Mapping[str, Any], hopping: Mapping[str, Any]) -> None:
    from fairband.cli.display import plain, say, table

    decision, *more = entry["answer"]
    say(console, plain(f"\n{decision}", style=f"bold {_STYLES[entry['verdict']]}"))
    say(console, plain(" ".join(more) + "\n"))
    rows, remarks = [], []
    for name, trial in entry["trials"].items():
        worst = trial["worst"] if trial["status"] in ("fail", "inconclusive") else None
        node = worst and worst["node"]
        rows.append(
            [
                plain(name),
                plain(trial["status"], style=_STYLES[trial["status"]]),
                plain(give_or_take(trial["share"], trial["interval"], ".2f")),
                plain(hopping[name]["share"], ".2f"),
                plain(node["site"] if node else ""),
                plain(_bars(node["sketch"], console.options.ascii_only) if node else ""),
            ]
        )
        if trial["reason"] and not trial["reason"].startswith("the share is below"):
            remarks.append((trial["reason"], name))
    headings = ["trial", "status", "share", "hopping", "worst site", "its mean / γ*"]
    console.print(table(headings, rows, words=2), "")
    for reason in dict.fromkeys(reason for reason, _ in remarks):
        say(console, plain(f"{', '.join(n for r, n in remarks if r == reason)}: {reason}"))
    for trial in entry["trials"].values():
        if trial["status"] == "fail" or (trial["status"] == "pass" and trial["runs_below"]):
            console.print(plain(trial["worst"]["replay"]), soft_wrap=True)  # to be copied


def _bars(sketch: Mapping[str, Any], ascii_only: bool) -> str:
    """The site's true mean as a share of γ*; blank where it had no node."""
    import numpy as np

    means, best = (np.array(sketch[key], np.float64) for key in ("mean", "gamma_star"))
    signs, bars = "012345678" if ascii_only else _BARS, ""
    for part in np.array_split(np.arange(len(means)), min(_BARS_A_RUN, len(means))):
        part = part[~np.isnan(means[part])]
        most = best[part].sum()
        bars += signs[round(min(means[part].sum() / most, 1) * 8)] if most else " "
    return bars
