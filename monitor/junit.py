"""Checks as JUnit XML. A doubt is a failure, since CI shows a skip as green."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple
from xml.etree import ElementTree

from airlink.wording import percent
from monitor.link_figures import BATTERY_CHECK, RADIO_ONLY_WARNING, marked

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class _Case(NamedTuple):
    name: str
    status: str  # a check's or a trial's, or "error"
    message: str


def of_run(summary: Mapping[str, Any], *, complete: bool) -> bytes:
    ending = f"{summary['status']} after {summary['slots']:,} slots"
    ending += f": {summary['reason']}" if summary["reason"] else ""
    cases = [_Case("finished", "pass" if complete else "error", ending)]
    for check in summary["checks"]:
        measured = "nothing" if check["measured"] is None else f"{check['measured']:,.10g}"
        measured = marked(
            measured, check["name"] == BATTERY_CHECK and summary["battery_radio_only"]
        )
        message = f"limit {check['limit']:,.10g}, measured {measured}"
        message += f", judged {check['judged_share']:.1%} of the run"
        if check["first_slot"] is not None:
            message += f", broke at slot {check['first_slot']:,}"
        cases.append(_case(check, message))
    return _document({summary["name"]: cases}, summary, "seed", "digest")


def of_sweep(summary: Mapping[str, Any]) -> bytes:
    progress = f"{summary['runs']:,} of {summary['planned_runs']:,} runs were played"
    status = "pass" if summary["status"] == "finished" else "error"
    suites = {summary["name"]: [_Case("finished", status, progress)]}
    for name, entry in summary["policies"].items():
        runs, stopped = entry["runs"], entry["stopped_runs"]
        replay = f"The worst seed: {entry['replay']}"
        ending = f"{stopped:,} of {runs:,} runs stopped early. {replay}"
        cases = [_Case("finished", "error" if stopped else "pass", ending)]
        for check in entry["checks"]:
            low, high = check["pass_rate_interval"]
            message = (
                f"limit {check['limit']:,.10g}, passed in {check['passed']:,} of {runs:,} runs"
            )
            case = _case(check, f"{message} (95% interval {low:.1%} to {high:.1%})")
            cases.append(case._replace(message=f"{case.message}. {replay}"))
        suites[f"{summary['name']}: {name}"] = cases
    return _document(suites, summary, "first_seed", "seeds")


def of_validation(summary: Mapping[str, Any]) -> bytes:
    progress = f"{summary['runs']:,} of {summary['planned_runs']:,} runs were played"
    left_out = summary["left_out_runs"]
    ended = summary["runs"] + left_out == summary["planned_runs"] and not stray_stops(summary)
    progress += f", --fail-fast left out {left_out:,}" * bool(left_out)
    progress += f", and {summary['stopped_runs']:,} stopped early"
    suites = {summary["name"]: [_Case("finished", "pass" if ended else "error", progress)]}
    for name, entry in summary["policies"].items():
        if entry["judged"]:
            cut = bool(entry["left_out_runs"])  # then another case fails, so no skip hides it
            cases = [_trial_case(*trial, cut=cut) for trial in entry["trials"].items()]
            if (site := entry["site"])["needs"] or site["short_links"]:
                status = "fail" if site["short_links"] else "skipped" if cut else "pass"
                cases.append(_Case("site", status, " ".join(entry["answer"][: 2 + cut])))
            if entry["withheld"]:
                cases.append(
                    _Case(
                        "receivers" if summary["receiver_doubts"] else "needs",
                        "inconclusive",
                        entry["answer"][0],
                    )
                )
            suites[f"{summary['name']}: {name}"] = cases
    return _document(suites, summary, "first_seed", "seeds")


def stray_stops(summary: Mapping[str, Any]) -> int:
    """The runs of a validation that stopped early, unless --fail-fast took that for its answer."""
    answered = summary["fail_fast"] and summary["deploy"] is False
    return 0 if answered else int(summary["stopped_runs"])


def _trial_case(name: str, trial: Mapping[str, Any], *, cut: bool) -> _Case:
    if cut and trial["cause"] == "unplayed":
        return _Case(name, "skipped", f"left out by --fail-fast: {trial['reason']}")
    parts = [trial["reason"]]
    if trial["delivered"] is not None:
        parts.append(f"the weakest link delivered {percent(trial['delivered'])}")
    if worst := trial["worst"]:
        node = trial["status"] == "fail" and worst["node"]
        parts += [node and f"worst site: {node['site']}", worst["replay"]]
    return _Case(name, trial["status"], "; ".join(filter(None, parts)))


def _case(check: Mapping[str, Any], message: str) -> _Case:
    detail = f": {check['detail']}" if check["detail"] else ""
    return _Case(check["name"], check["status"], message + detail)


def _document(suites: dict[str, list[_Case]], summary: Mapping[str, Any], *facts: str) -> bytes:
    everything = [case for cases in suites.values() for case in cases]
    doubts = summary["reading_doubts"] + [w for w in summary["warnings"] if w == RADIO_ONLY_WARNING]
    root = ElementTree.Element("testsuites", _counts(everything), name="fairband")
    for name, cases in suites.items():
        suite = ElementTree.SubElement(root, "testsuite", _counts(cases), name=name)
        suite.set("skipped", str(sum(case.status == "skipped" for case in cases)))
        properties = ElementTree.SubElement(suite, "properties")
        for fact in ("version", *facts):
            ElementTree.SubElement(properties, "property", name=fact, value=str(summary[fact]))
        for case in cases:
            element = ElementTree.SubElement(suite, "testcase", name=case.name, classname=name)
            if case.status == "pass":
                ElementTree.SubElement(element, "system-out").text = case.message
            elif case.status == "skipped":
                ElementTree.SubElement(element, "skipped", message=case.message)
            else:
                tag = "error" if case.status == "error" else "failure"
                message = f"{case.status}: {case.message}"
                problem = ElementTree.SubElement(element, tag, type=case.status, message=message)
                problem.text = message
        if doubts:
            ElementTree.SubElement(suite, "system-err").text = "\n".join(doubts)
    ElementTree.indent(root)
    text = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'.encode()


def _counts(cases: Iterable[_Case]) -> dict[str, str]:
    statuses = [case.status for case in cases]
    return {
        "tests": str(len(statuses)),
        "failures": str(statuses.count("fail") + statuses.count("inconclusive")),
        "errors": str(statuses.count("error")),
    }
