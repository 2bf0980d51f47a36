"""Fills a template, and writes the page and its plots."""

import base64
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2

from airlink import wording
from monitor import cause_words, gateway_figures, link_figures, phrases
from monitor.outputs import write_file
from monitor.reading import reading_of
from monitor.report import sentences
from monitor.report.drawing import Plot

PAGE_NAME = "report.html"
PLOTS_NAME = "plots"


def banner(verdict: str | None, checks: Iterable[Any], *, complete: bool) -> tuple[str, str, str]:
    """The style, the heading and the sentence with which a page opens."""
    counts = Counter(check["status"] for check in checks)
    said = {"fail": "failed", "inconclusive": "could not be judged", "pass": "passed"}
    counted = "Checks: " + ", ".join(f"{counts[s]:,} {said[s]}" for s in said if counts[s]) + "."
    if verdict == "fail":
        return "fail", "Fail", counted
    if not complete:
        return "inconclusive", "Did not finish", counted if counts else ""
    if verdict is None:
        return "none", "No verdict", "The scenario sets no [checks], so nothing was judged."
    return verdict, verdict.capitalize(), counted


def write_page(folder: Path, template: str, plots: Sequence[Plot], **facts: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=lambda value, form=",": wording.written(value, form),
        base64=lambda data: base64.b64encode(data).decode(),
        span=phrases.span,
        help_given=phrases.help_given,
        requirement=sentences.requirement,
        finding=sentences.finding,
    )
    environment.globals.update(
        wording=wording,
        phrases=phrases,
        cause_words=cause_words,
        link_figures=link_figures,
        gateway_figures=gateway_figures,
    )
    facts["reading"] = reading_of(facts["summary"])
    for plot in plots:
        write_file(folder / PLOTS_NAME / f"{plot.name}.svg", plot.svg)
        write_file(folder / PLOTS_NAME / f"{plot.name}.png", plot.png)
    write_file(folder / PAGE_NAME, environment.get_template(template).render(plots=plots, **facts))
