"""Why a link's tries failed, as the page shows it."""

from collections.abc import Sequence
from typing import Any

from airlink.wording import counted
from monitor import cause_words
from monitor.analysis.causes import FailedTry
from monitor.dashboard.snapshot import Snapshot
from monitor.summary import CauseSummary, LinkSummary

_MOST_CAUSES = 5


def of_link(snapshot: Snapshot, link: LinkSummary) -> dict[str, Any] | None:
    """Its causes and its latest lost packet. None if the run's release recorded no causes."""
    if link["causes"] is None:
        return None
    lately, traffic = snapshot.losses.get(link["site"]), snapshot.header.traffic
    return {
        "lately": lately and _lines(lately.causes, traffic=traffic),
        "whole_run": _lines(link["causes"], traffic=traffic),
        "latest_lost": list(map(_try, snapshot.latest_lost[link["site"]])),
    }


def main_cause(snapshot: Snapshot, site: str) -> str:
    """As in "mostly to wifi6", or nothing unless causes explain most of what it lately lost.

    A link also loses by silence, by poor rates and by packets that wait, which have no cause.
    """
    causes, undelivered = snapshot.losses[site]
    count: cause_words.Count = "lost" if snapshot.header.traffic else "tries"
    explained = sum(one[count] for one in causes)
    return cause_words.mainly(causes, count) if 2 * explained > undelivered else ""


def _lines(causes: Sequence[CauseSummary], *, traffic: bool) -> list[str]:
    tries, lost = sum(one["tries"] for one in causes), sum(one["lost"] for one in causes)
    lines = [f"{tries:,} failed {'try' if tries == 1 else 'tries'}{_shares(causes, 'tries')}"]
    return lines + [f"{counted(lost, 'lost packet')}{_shares(causes, 'lost')}"] * traffic


def _shares(causes: Sequence[CauseSummary], count: cause_words.Count) -> str:
    any_counted = any(one[count] for one in causes)
    return f": {cause_words.shares(causes, count, _MOST_CAUSES)}" if any_counted else ""


def _try(one: FailedTry) -> dict[str, Any]:
    lost_to = cause_words.in_words(one.cause, [one.culprit])
    return {"number": one.number, "slot": one.slot, "channel": one.channel, "lost_to": lost_to}
