"""The command `fairband sweep`, and its results on the console."""

import shlex
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from airlink.errors import RunError
from airlink.wording import days, delivery, give_or_take, life, percent
from fairband.api import THINK_SECONDS
from fairband.cli import options
from fairband.cli.run import default_folder

if TYPE_CHECKING:
    from rich.console import Console

    from fairband.sweeps.running import Sweep

_MOST_COMPARISONS = 10  # the report has the rest, and every site
_MOST_SITES = 4


def sweep(
    scenario: options.Scenario,
    seeds: options.Seeds,
    seed: options.Seed = None,
    policies: options.Policies = None,
    slots: options.Slots = None,
    overrides: options.Overrides = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            envvar="FAIRBAND_VARY",
            metavar="KEY=V1,V2,...",
            callback=options.assignments,
            help="Try each value of a key.",
        ),
    ] = None,
    out: options.Out = None,
    json: options.Json = False,
    junit: options.Junit = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    think_seconds: options.ThinkSeconds = THINK_SECONDS,
) -> None:
    """Run seeds × policies × values on all cores. Run again on the same --out, it resumes."""
    from fairband.scenario.loading import parse_overrides
    from fairband.sweeps.request import Request, parse_variations
    from fairband.sweeps.running import Sweep

    request = Request(
        scenario,
        seeds,
        seed,
        options.slot_count(slots),
        policies or (),
        parse_overrides(overrides or ()),
        parse_variations(vary or ()),
    )
    summary, folder = play_out(lambda: Sweep(request, jobs, scheduler, think_seconds), out, "sweep")
    conclude_sweep(summary, folder, as_json=json, junit=junit)


def play_out(
    make: Callable[[], "Sweep"], out: Path | None, kind: str
) -> tuple[dict[str, Any], Path]:
    """Show progress, and how to resume if it is cut short. Returns the summary and its folder."""
    from channel_broker.service.store import new_run_id
    from fairband.cli import progress

    with redirect_stdout(sys.stderr):  # a user's policy may print
        job = make()
        folder = out or default_folder(job.outline.name, f"{kind}-{new_run_id()}")
        job.tell = progress.tell
        try:
            with progress.shown() as show:
                job.watch = lambda done: show(done, job.due)
                return job.play(folder), folder
        except (KeyboardInterrupt, RunError) as error:
            again = ["fairband", *sys.argv[1:], *(() if out else ("--out", str(folder)))]
            raise RunError(
                f"{str(error) or 'interrupted'}\n{job.done:,} of {job.outline.runs:,} runs are "
                f"kept. To resume:\n{shlex.join(again)}"
            ) from None


def conclude_sweep(
    summary: dict[str, Any], folder: Path, *, as_json: bool, junit: Path | None
) -> None:
    """Show the results, and leave with the exit status that they call for."""
    from monitor import outputs
    from monitor.junit import of_sweep

    entries = summary["policies"]
    for name, entry in entries.items():
        for failure in entry["failures"][:1]:
            print(
                f"{name}: {entry['failed_runs']:,} of {entry['runs']:,} runs failed, and are left "
                f"out of the averages. Seed {failure['seed']}: {failure['error']}",
                file=sys.stderr,
            )
    if as_json:
        sys.stdout.write(outputs.as_json(summary))
    else:
        _show(summary, folder)
    if junit:
        outputs.write_file(junit, of_sweep(summary))
    leave(summary, stopped=sum(entry["stopped_runs"] for entry in entries.values()))


def leave(summary: dict[str, Any], *, stopped: int, left_out: int = 0) -> None:
    """With the exit status that a sweep or a validation calls for."""
    if summary["runs"] + left_out < summary["planned_runs"]:
        raise RunError(f"only {summary['runs']:,} of {summary['planned_runs']:,} runs were played")
    if stopped:
        raise RunError(f"{stopped:,} of {summary['runs']:,} runs stopped before their end")
    if summary["verdict"] not in (None, "pass"):
        raise typer.Exit(1)


def _show(summary: dict[str, Any], folder: Path) -> None:
    from rich.console import Console

    from fairband.cli.display import plain, say, show_reading, show_warnings
    from fairband.cli.packet_display import show_combinations
    from monitor import phrases
    from monitor.link_figures import marked

    console, entries = Console(highlight=False), summary["policies"]
    first = summary["first_seed"]
    title = f"\n{summary['name']}, seeds {first} to {first + summary['seeds'] - 1}\n"
    console.print(plain(title, style="bold"))
    if with_traffic := {name: entry for name, entry in entries.items() if entry["traffic"]}:
        show_combinations(console, with_traffic)
    if busy := {name: entry for name, entry in entries.items() if not entry["traffic"]}:
        _show_busy_combinations(console, busy)
    for sentence in phrases.above_gamma_star(entries):
        say(console, plain(sentence + "\n"))
    for comparison in summary["comparisons"][:_MOST_COMPARISONS]:
        say(console, plain(comparison["words"] + "\n"))
    mixed = len({entry["battery_radio_only"] for entry in entries.values()}) > 1
    for name, entry in entries.items():
        console.print(plain(name, style="bold"), soft_wrap=True)
        lines = [phrases.help_sentence(entry["help"]), *_delivered_least(entry)]
        if mixed:  # then no legend can say which figures are radio only
            lasts = days(entry["battery_days_mean"])
            lines.append(f"Battery life: {marked(lasts, entry['battery_radio_only'])}")
        for check in entry["checks"]:
            low, high = check["pass_rate_interval"]
            rate = f"passed in {check['passed']} of {entry['runs']} runs"
            rate += f" (95% interval: {low:.1%} to {high:.1%})"
            detail = f"; {phrases.check_detail(check)}" if check["detail"] else ""
            lines.append(f"{check['status']} {check['name']}: {rate}{detail}")
        for line in lines:
            say(console, plain(f"  {line}"))
        # The command stays on one line, so that it can be copied.
        console.print(plain(f"  To repeat the worst run: {entry['replay']}"), soft_wrap=True)
    if summary["verdict"]:
        console.print(
            plain(f"verdict: {phrases.verdicts(entries) or summary['verdict']}", style="bold")
        )
    elif summary["status"] == "finished" and (outcome := phrases.standing(summary)):
        say(console, plain(". ".join(outcome), style="bold"))
    other_warnings = show_reading(console, summary)
    show_warnings(console, other_warnings)
    console.print(plain(f"results: {folder}"), soft_wrap=True)


def _show_busy_combinations(console: "Console", entries: dict[str, Any]) -> None:
    from fairband.cli.display import plain, say, table
    from monitor import phrases
    from monitor.link_figures import marked

    rows = (
        [
            plain(name),
            plain(
                give_or_take(
                    entry["delivered_worst_mean"], entry["delivered_worst_interval"], delivery
                )
            ),
            plain(entry["gamma_star_mean"], ".4f"),
            plain(give_or_take(entry["regret_mean"], entry["regret_interval"], ",.0f")),
            plain(f"{entry['optimal_runs']} of {entry['runs']}"),
            plain(entry["battery_days_mean"], life),
        ]
        for name, entry in entries.items()
    )
    headings = ["policy", "worst link,\ndelivered", "γ*", "regret", "runs that\nreached γ*"]
    headings.append("battery\ndays")
    console.print(table(headings, rows))
    radio_only = all(entry["battery_radio_only"] for entry in entries.values())
    battery = marked("how long the first battery to run out would last", radio_only)
    legend = (
        "\nFigures are means over the seeds, with 95% intervals.\n"
        f"delivered: {phrases.DELIVERED_MEANING}\n"
        f"γ*: {phrases.GAMMA_STAR_MEANING['exact']}\n"
        f"regret: {phrases.REGRET_MEANING}\n"
        f"battery days: {battery}\n"
    )
    say(console, plain(legend, style="dim"))


def _delivered_least(entry: dict[str, Any]) -> list[str]:
    means = {site: one["delivered_mean"] for site, one in entry["sites"].items()}
    sites = sorted((site for site in means if means[site] is not None), key=means.__getitem__)
    shown = percent if entry["traffic"] else delivery
    lowest = [f"{shown(means[site])} at site {site}" for site in sites[:_MOST_SITES]]
    return [f"Delivered least: {', '.join(lowest)}"] if lowest else []
