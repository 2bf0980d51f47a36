"""What every command that ends with a run's results does with them."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from airlink.errors import RunError

if TYPE_CHECKING:
    from monitor.analysis.run import Analysis


def conclude(
    analysis: "Analysis",
    folder: Path | None,
    *,
    as_json: bool,
    junit: Path | None,
    shown: str | None = None,
) -> None:
    """Show the results, draw the report, and leave with the exit status that they call for."""
    from airlink.wording import named
    from fairband.cli.display import show_summary
    from fairband.runs.reporting import write_report
    from monitor import outputs
    from monitor.junit import of_run

    summary = analysis.summary()
    for error in dict.fromkeys(failure["error"] for failure in summary["failures"]):
        sites = [f["site"] for f in summary["failures"] if f["error"] == error]
        print(f"{named('site', sites, len(sites))}: {error}", file=sys.stderr)
    if as_json:
        sys.stdout.write(outputs.as_json(summary))
    else:
        show_summary(summary, shown or folder, analysis.hopping_note)
    if folder:
        write_report(analysis, folder)
    if junit:
        outputs.write_file(junit, of_run(summary, complete=analysis.complete))
    if not analysis.complete:
        stopped = f"the run stopped at slot {analysis.slots:,}, before its end"
        raise RunError(f"{stopped}: {summary['reason']}" if summary["reason"] else stopped)
    if summary["verdict"] not in (None, "pass"):
        raise typer.Exit(1)
