"""The tables of a validation as rows of text, which the console and the report share."""

from collections.abc import Mapping
from typing import Any

from fairband.validation.wording import RunTime, days, milliseconds, needed, percent, percent_range
from monitor.link_figures import marked

TRIAL_HEADINGS = ("trial", "status", "weakest link delivers", "with hopping")
LINK_LEGEND = (
    "Figures are shares of a link's packets over the whole run, averaged over the seeds. "
    "“Could get” runs from its fair share beside the other links to what its best channel gives "
    "it alone. An outage is a stretch in which it delivered nothing. Under traffic, 99% of "
    "the delivered packets arrive within the latency."
)


def shows_figures(entry: Mapping[str, Any]) -> bool:
    """Figures of nodes that share state would only mislead."""
    return not (entry["isolation"] and entry["isolation"]["kind"] == "shared")


def trial_rows(summary: Mapping[str, Any], entry: Mapping[str, Any]) -> list[list[str]]:
    hopping = summary["policies"][summary["baseline"]]["trials"]
    return [
        [name, trial["status"], percent(trial["delivered"]), percent(hopping[name]["delivered"])]
        for name, trial in entry["trials"].items()
    ]


def link_headings(summary: Mapping[str, Any], trial: Mapping[str, Any]) -> list[str]:
    """A link that is mostly silent has no outages to speak of, but a latency and a battery life."""
    battery = marked("battery", summary["battery_radio_only"])
    middle = ["latency", battery] if trial["traffic"] else ["longest outage"]
    return ["link", "needs", "could get", "got", *middle, "hopping gets"]


def link_rows(summary: Mapping[str, Any], trial: Mapping[str, Any]) -> list[list[str]]:
    """A row for each link. The one that the trial names comes first, and then the weakest."""
    time = RunTime(summary["slots"], summary["slot_ms"])
    node = trial["status"] != "pass" and trial["worst"] and trial["worst"]["node"]
    named = node and node["site"]
    links = sorted(trial["links"].items(), key=lambda one: (one[0] != named, one[1]["delivered"]))
    return [
        [
            site,
            needed(link["need"]),
            percent_range(link["fair_share"], link["best_channel"]),
            percent(link["delivered"]),
            *(
                (milliseconds(link["latency_p99_ms"]), days(link["battery_days"]))
                if trial["traffic"]
                else (time.duration(link["longest_outage_slots"]),)
            ),
            percent(link["hopping"]),
        ]
        for site, link in links
    ]


def basis(summary: Mapping[str, Any]) -> str:
    """What was played, and what the figures assume."""
    first, time = summary["first_seed"], RunTime(summary["slots"], summary["slot_ms"])
    slot = f"A slot {'is taken to last' if summary['slot_ms_assumed'] else 'lasts'}"
    played = "was to play" if summary["status"] != "finished" else "played"
    sentences = [
        "The trial as-written plays your scenario unchanged. The combined trial, all, plays every "
        "other but traffic at once.",
        f"Each trial {played} seeds {first} to {first + summary['seeds'] - 1}, for "
        f"{time.duration(time.slots)}. {slot} {time.slot_ms:g} ms.",
    ]
    if rate := summary["full_rate_bps"]:
        sentences.append(
            f"This channel model gives rates and not single packets: 100% is {rate:,.0f} bit/s."
        )
    return " ".join(sentences)
