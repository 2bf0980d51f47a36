"""The tables of a validation as rows of text, which the console and the report share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from airlink import wording
from airlink.wording import days, duration, needed, percent
from fairband.validation.wording import RunTime, under
from monitor.analysis.counts import ON_TIME
from monitor.link_figures import marked

Json = Mapping[str, Any]

MOST_LINKS = 8  # validate.json has them all
SIDE_LEGEND = (
    "Each figure is the worst link's in its worst trial, over whole runs. One that misses its need "
    "is from the stretch that missed it."
)
LINK_LEGEND = (
    "Figures are shares of a link's packets over the whole run, averaged over the seeds. "
    "“Could get” is an estimate, from its fair share beside the other links to what its best "
    "channel gives it alone. “On time” is a share of the delivered packets, and 99% of those "
    "arrive within the latency."
)


class Cell(NamedTuple):
    """A figure in a table, with its verdict and some small print."""

    text: str
    status: str | None = None
    note: str = ""
    place: str = ""  # where it was found


def heading(summary: Json, entry: Json) -> Cell:
    """The words with which a policy's verdict is headed, and their style."""
    if summary["earlier_rules"]:
        return Cell("Judged by an earlier release", "none")
    if entry["deploy"] is not None:
        return Cell("Deploy", "pass") if entry["deploy"] else Cell("Do not deploy", "fail")
    passes = entry["verdict"] == "pass" and not entry["withheld"]
    return Cell("The protocol passes", "none") if passes else Cell("Cannot tell", "inconclusive")


def with_figures(summary: Json) -> dict[str, Json]:
    """The policies, but for those whose nodes share state, as their figures would only mislead."""
    entries = summary["policies"].items()
    return {name: e for name, e in entries if (e["isolation"] or {}).get("kind") != "shared"}


def side_by_side(summary: Json) -> list[list[Cell]]:
    """The headings, and a row for each policy: its worst link in any trial, against each need."""

    def cell(one: Json, text: str, more: str = "") -> Cell:
        place = f"link {one['site']} {under(one['trial'])}" if one["site"] else ""
        text += " of alarms" * ("of_alarms" in one)
        return Cell(text, one["status"], more, place)

    rows, needs = [], sorted(set(summary["site"]["needs"].values()))
    for name, entry in with_figures(summary).items():
        delivery, latency, battery = entry["against_needs"].values()
        own = f"needs {needed(delivery['need'])}" * bool(needs[1:] and delivery["need"])
        late, value = "on_time" in latency, latency["value"]  # which may look fine even so
        slowest = f"{percent(latency['on_time'])} on time" if late else wording.latency(value)
        rows.append(
            [
                Cell(
                    name,
                    note=heading(summary, entry).text if entry["judged"] else "the yardstick",
                ),
                cell(delivery, percent(delivery["value"]), own),
                cell(latency, slowest),
                cell(battery, days(battery["value"])),
            ]
        )
    if not rows:
        return []
    asked = {
        "delivery": " to ".join(dict.fromkeys(map(needed, needs[:1] + needs[-1:]))),
        "latency": latency["need"] and f"{needed(ON_TIME)} within {duration(latency['need'], 7)}",
        marked("battery life", summary["battery_radio_only"]): battery["need"]
        and f"{battery['need']:,.10g} days",
    }
    headings = (
        Cell(name, note=f"needs {need}" if need else "no need") for name, need in asked.items()
    )
    return [[Cell("policy"), *headings], *rows]


def sources_of_failures(rows: list[list[Cell]]) -> str:
    """Where each policy's first failure in `side_by_side` is from, which a console cannot show."""
    failures = ([one for one in row if one.status == "fail" and one.place] for row in rows)
    return "".join(
        f" The {cells[0].text} of {row[0].text} is that of {cells[0].place}."
        for row, cells in zip(rows, failures, strict=True)
        if cells
    )


def trial_rows(summary: Json) -> list[list[Cell]]:
    """The headings, and for each trial what every policy's weakest link delivers."""
    entries, played = (
        with_figures(summary),
        [name for name, changes in summary["trials"].items() if changes],
    )

    def cell(entry: Json, trial: Json) -> Cell:
        if trial["short"] and trial["status"] == "pass":  # which only says who is not to blame
            return Cell(percent(trial["delivered"]), note="short")
        return Cell(percent(trial["delivered"]), trial["status"] if entry["judged"] else None)

    rows = (
        [Cell(name), *(cell(one, one["trials"][name]) for one in entries.values())]
        for name in played
    )
    return [[*map(Cell, ("trial", *entries))], *rows]


def link_rows(summary: Json, trial: Json, *, wide: bool = True) -> list[list[Cell]]:
    """The headings, the link that decides, and then the worst others by the figure that decides."""
    time, key = RunTime(summary["slots"], summary["slot_ms"]), trial["deciding_figure"]
    sign = -1 if key == "longest_outage_slots" else 1

    def rank(site: str) -> tuple[bool, float, float]:
        link = trial["links"][site]
        figure = 1 if link[key] is None and "alarms" in key else link[key] or 0
        margin = sign * figure - ((key == "delivered" and link["need"]) or 0)
        return site != trial["deciding_link"], margin, -(link["latency_p99_ms"] or 0)

    sites = sorted(trial["links"], key=rank)[:MOST_LINKS]
    links, traffic = [trial["links"][site] for site in sites], trial["traffic"]
    ranges = (
        dict.fromkeys(map(percent, (one["fair_share"], one["best_channel"]))) for one in links
    )

    def column(key: str, form: Any, *, wanted: bool = True) -> list[str]:
        known = wanted and any(link[key] is not None for link in links)
        return [form(link[key]) for link in links] if known else []

    columns = {
        "link": sites,
        "needs": column("need", needed),
        "got": column("delivered", percent),
        "worst run": column("delivered_lowest", percent, wanted=trial["runs"] > 1),
        "once settled": column("settled", percent),
        "on time": column("on_time", percent),
        "alarms got": column("alarms", percent, wanted=wide or key == "alarms"),
        "alarms on time": column("alarms_on_time", percent, wanted=wide or key == "alarms_on_time"),
        "latency": column("latency_p99_ms", wording.latency),
        marked("battery", summary["battery_radio_only"]): column(
            "battery_days", days, wanted=traffic or key == "battery_days"
        ),
        "longest outage": column("longest_outage_slots", time.seconds, wanted=not traffic),
        "could get": [*map(" to ".join, ranges)],
        "hopping gets": column("hopping", percent),
    }
    return [
        [*map(Cell, row)]
        for row in zip(*([name, *cells] for name, cells in columns.items() if cells), strict=True)
    ]


def links_title(trial: Json, name: str) -> str:
    count = len(trial["links"])
    which = f"The {MOST_LINKS} worst of {count:,} links" if count > MOST_LINKS else "Each link"
    return f"{which}, {under(name)}"


def basis(summary: Json) -> str:
    """What was played."""
    first, time = summary["first_seed"], RunTime(summary["slots"], summary["slot_ms"])
    rate = summary["full_rate_bps"]
    return (
        f"Each trial {'played' if summary['status'] == 'finished' else 'was to play'} seeds "
        f"{first} "
        f"to {first + summary['seeds'] - 1}, for {time.duration(time.slots)}. A slot "
        f"{'is taken to last' if summary['slot_ms_assumed'] else 'lasts'} {time.slot_ms:g} ms. The "
        "trial as-written plays your scenario unchanged. The combined trial, all, plays every "
        "other but traffic at once."
    ) + (
        f" This channel model gives rates and not packets: 100% is {rate:,.0f} bit/s."
        if rate
        else ""
    )
