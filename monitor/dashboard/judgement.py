"""The sentence with which the page opens."""

from collections.abc import Mapping, Sequence
from typing import Any

from airlink.wording import counted, delivery, named, needed, percent
from monitor.dashboard.grades import GRADES, Grade, Scale, plain_scale, scale_of
from monitor.dashboard.losses import main_cause
from monitor.dashboard.snapshot import Snapshot

_STANDING: dict[Grade, str] = {
    "good": "doing well",
    "fair": "falling short",
    "poor": "in trouble",
}


def judgement(snapshot: Snapshot, nodes: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """One sentence that judges the network and names its worst link, and the grade of both.

    `nodes` are those on air, as the page gets them.
    """
    scales = {node["site"]: scale_of(snapshot.header, node["site"]) for node in nodes}
    graded = [node for node in nodes if node.get("grade")]
    checks_grade, of_checks = _of_the_checks(snapshot)
    if not graded:
        text = f"The network {of_checks}, and " if of_checks else "The network cannot be judged: "
        return {"grade": checks_grade or "unknown", "text": f"{text}{_why_not(snapshot, nodes)}."}
    worst = max(
        graded, key=lambda n: (GRADES.index(n["grade"]), -n["lately"] / scales[n["site"]].good)
    )
    grade = max(worst["grade"], checks_grade or "good", key=GRADES.index)
    ended = snapshot.summary["status"] != "unfinished"
    opening = "At its end, the network was" if ended else "The network is"
    opening += f" {_STANDING[grade]}" + (f", and {of_checks}" if of_checks else "")
    of_links = _of_the_links(snapshot, graded, len(nodes))
    of_worst = _of_the_worst(snapshot, worst, scales[worst["site"]])
    opening += ", although" if of_checks and worst["grade"] == "good" else ":"
    text = f"{opening} {of_links}, and the worst is {of_worst}."
    if worst["grade"] != "good" and not ended and _still_learning(snapshot, nodes):
        text += " The nodes have not converged yet."
    return {"grade": grade, "text": text}


def _still_learning(snapshot: Snapshot, nodes: Sequence[Mapping[str, Any]]) -> bool:
    """Whether policies that report phases have yet to come near γ* since the last change."""
    unsettled = snapshot.summary["periods"][-1]["slots_to_converge"] is None
    return unsettled and not snapshot.header.traffic and any(node.get("phase") for node in nodes)


def _of_the_checks(snapshot: Snapshot) -> tuple[Grade | None, str]:
    if failed := [one["name"] for one in snapshot.summary["checks"] if one["status"] == "fail"]:
        return "poor", f"has failed {named('check', failed, 3)}"
    if over := [name for name, within in snapshot.within_limits.items() if within is False]:
        return "fair", f"has not kept the limit of {named('check', over, 3)}"
    return None, ""


def _why_not(snapshot: Snapshot, nodes: Sequence[object]) -> str:
    if not nodes:
        return "no node is on air"
    since = "the last change" if snapshot.period_start else "the run began"
    if snapshot.summary["slots"] > snapshot.period_start:
        return f"no packet has been delivered or lost since {since}"
    return f"no slot has been played since {since}"


def _of_the_links(snapshot: Snapshot, graded: Sequence[Mapping[str, Any]], on_air: int) -> str:
    short = [node for node in graded if node["grade"] != "good"]
    aims = {
        "what is needed" if node["need"] else _share(snapshot, plain_scale(snapshot.header).good)
        for node in short or graded
    }
    aim = " or ".join(sorted(aims, reverse=True))
    links = counted(len(graded), "link") + " measured so far" * (len(graded) < on_air)
    if short:
        return f"{len(short):,} of {links} lately delivered less than {aim}"
    return f"{len(graded):,} of {links} lately delivered at least {aim}"


def _of_the_worst(snapshot: Snapshot, worst: Mapping[str, Any], scale: Scale) -> str:
    text = f"site\u00a0{worst['site']}, with {_share(snapshot, worst['lately'])}"
    if scale.need:
        need = needed(scale.need) if snapshot.header.traffic else delivery(scale.need, up=True)
        text += f" against a need of {need}"
    if (worst["grade"] == "good") != (scale.rank(worst["lately"]) == 0):
        text += ", which may still be chance"
    if worst["grade"] != "good" and (cause := main_cause(snapshot, worst["site"])):
        text += f"; it owes its losses {cause}"
    solved = snapshot.solved
    if solved and solved.optimum and not scale.need and scale.rank(solved.bound):
        most = delivery(solved.bound, up=True)
        text += f". No fixed channel assignment gives every link more than {most}"
    return text


def _share(snapshot: Snapshot, share: float) -> str:
    return percent(share) if snapshot.header.traffic else delivery(share)
