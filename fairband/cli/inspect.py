"""The command `fairband inspect`, which describes an installation without running it."""

import math
import sys
from typing import Any

from airlink.limits import MAX_NODES
from airlink.wording import counted
from fairband import api
from fairband.cli import options

_WIDTH_OF_A_COLUMN = 7
_ROWS_OF_A_CROWD = 20


def inspect(
    scenario: options.Scenario,
    need: options.Need = None,
    seed: options.Seed = None,
    overrides: options.Overrides = None,
    json: options.Json = False,
) -> None:
    """Show each link's expected delivery, and whether the needs can be met, without a run."""
    from fairband.capacity.needs import with_need
    from fairband.scenario.loading import parse_overrides
    from monitor.outputs import as_json

    keys = with_need(parse_overrides(overrides or ()), need)
    facts = api.inspect(scenario, seed=seed, overrides=keys)
    if json:
        sys.stdout.write(as_json(facts))
    else:
        _show(facts)


def _show(facts: dict[str, Any]) -> None:
    from rich.console import Console

    from fairband.cli.advice import show_advice
    from fairband.cli.display import plain, say, show_warnings, table

    console = Console(highlight=False)
    sites, channels, traffic = facts["sites"], facts["channels"], facts["traffic"]
    size = f"{counted(len(sites), 'site')} on {counted(len(channels), 'channel')}"
    title = f"{facts['name']}: expected delivery of {size}"
    marked, meaning = facts["assignment"], "a fairest assignment"
    if traffic:
        marked, meaning = facts["best_channels"], "each site's best channel"
    console.print(plain(title, style="bold"), f"(* marks {meaning})")
    links = list(zip(sites, facts["means"], marked, strict=True))
    if len(links) > MAX_NODES:
        links = sorted(links, key=lambda link: link[1][channels.index(link[2])])[:_ROWS_OF_A_CROWD]
        say(console, plain(f"These are the {len(links)} weakest. --json has them all."))
    across = max(1, (console.width - max(4, *map(len, sites)) - 2) // (_WIDTH_OF_A_COLUMN + 1))
    for first in range(0, len(channels), across):
        shown = slice(first, first + across)
        rows = []
        for site, means, chosen in links:
            cells = [
                plain(f"*{mean:.3f}", style="bold") if channel == chosen else plain(mean, ".3f")
                for channel, mean in zip(channels[shown], means[shown], strict=True)
            ]
            rows.append([plain(site), *cells])
        console.print("", table(["site", *map(str, channels[shown])], rows))
    if not traffic and (shared := _shared_rows(facts)):
        headings = ["site", "channel", "expected", "SNR dB", "SINR dB"]
        console.print(plain("\nThat assignment, with every node and interferer on air:"))
        console.print(table(headings, ([plain(*cell) for cell in row] for row in shared)))
    figures = _weakest_link(facts) if traffic else _optimum(facts)
    for line in (*figures, *_gateways(facts["gateways"]), *_site(facts)):
        say(console, plain(line))
    show_advice(console, facts["site"]["advice"])
    for number, line in enumerate(facts["reading"]):
        say(console, plain("\n" * (not number) + line, style="dim"))
    show_warnings(console, facts["warnings"])


def _optimum(facts: dict[str, Any]) -> list[str]:
    """What a fixed assignment can give links that always send."""
    from monitor.phrases import GAMMA_STAR_MEANING, gamma_star_label, hopping_note

    label, greedy = gamma_star_label(facts["gamma_star_basis"]), facts["best_sum"]
    found = " found" * (greedy["basis"] != "exact")
    hopping = "" if facts["sinr_db"] else hopping_note(facts["means"], facts["gamma_star"])
    return [
        f"\n{label} = {facts['gamma_star']:.4f}, with a sum of {facts['sum_mean']:.4f}",
        f"γ* is {GAMMA_STAR_MEANING[facts['gamma_star_basis']]}. {hopping}".strip(),
        f"The best sum{found} is {greedy['sum_mean']:.4f}; "
        f"the worst gets {greedy['worst_mean']:.4f}",
        *_demands(facts),
    ]


def _weakest_link(facts: dict[str, Any]) -> list[str]:
    """What the table means under traffic, where links take turns and try again."""
    from airlink.wording import percent

    columns = map(facts["channels"].index, facts["best_channels"])
    chances = (row[column] for row, column in zip(facts["means"], columns, strict=True))
    best, site = min(zip(chances, facts["sites"], strict=True))
    stars = {
        "The stars also count the chance that the acknowledgement returns.": facts[
            "counts_way_back"
        ],
        "A site of a fixed gateway can use only that gateway's channels.": any(
            one["channels"] for one in facts["gateways"]
        ),
    }
    return [
        "\nThis scenario has [traffic], so links can share a channel, and a packet can be retried.",
        "Each figure is the chance that one try gets through while no other link sends.",
        *(sentence for sentence, applies in stars.items() if applies),
        f"The weakest link is at site {site}: on its best channel, that chance is {percent(best)}.",
    ]


def _gateways(gateways: list[dict[str, Any]]) -> list[str]:
    """A paragraph for each gateway, with its sites and its load."""
    from airlink.wording import named
    from fairband.validation.wording import per_second

    def paragraph(one: dict[str, Any]) -> str:
        kind = (
            f"fixed on {named('channel', one['channels'])}" if one["channels"] else one["receiver"]
        )
        lead = f"\nGateway {one['name']} ({kind}, {counted(one['radios'], 'radio')}) serves"
        if not one["sites"]:
            return f"{lead} no site at the start."
        return (
            f"{lead} {named('site', one['sites'])}. Its load is {100 * one['load']:.4g}%: of the "
            f"{per_second(one['capacity_per_second'])} packets a second that it can take, it is "
            f"offered {per_second(one['offered_per_second'])}."
        )

    return [*map(paragraph, gateways)]


def _site(facts: dict[str, Any]) -> list[str]:
    """Whether the installation can meet the needs under any protocol."""
    from fairband.validation.site_answer import problems, remedy
    from fairband.validation.wording import capitalised

    site, doubts = facts["site"], facts["receiver_doubts"]
    asked = [f"\n{capitalised(doubts['fact'])}. {doubts['why']} {doubts['step']}"] if doubts else []
    if site["short_links"]:
        found = [f"{capitalised(problem)}." for problem in problems(site, None, seeds=1)]
        lead = "By an estimate, this installation cannot serve every link. A validation would show."
        if site["shortfalls"][0]["proven"]:
            lead = "No protocol serves every link of this installation."
        return [f"\n{lead}", *found, remedy(site, site["advice"]), *asked]
    if asked:
        return asked
    if site["needs"]:
        return ["\nNo need for delivery is out of reach here. Next, try fairband validate."]
    return ["\nTo learn whether that is enough, say what every link needs, as in --need 0.9."]


def _shared_rows(facts: dict[str, Any]) -> list[list[tuple[Any, str]]]:
    """Nothing unless interference lowers some site's SINR."""
    from monitor.phrases import sinr_differs

    if not (sinr_db := facts["assignment_sinr_db"]):
        return []
    held = [facts["channels"].index(channel) for channel in facts["assignment"]]
    snr_db = [row[column] for row, column in zip(facts["snr_db"], held, strict=True)]
    if not sinr_differs(snr_db, sinr_db):
        return []
    columns = (facts["sites"], facts["assignment"], facts["assignment_means"], snr_db, sinr_db)
    forms = ("", "", ".3f", ".1f", ".1f")
    return [list(zip(row, forms, strict=True)) for row in zip(*columns, strict=True)]


def _demands(facts: dict[str, Any]) -> list[str]:
    margin, bound = facts["demand_margin"], facts["demand_margin_bound"]
    if margin is None:
        return []
    if margin >= 1:
        outcome = "a fixed assignment can meet the demands"
        if not set(facts["sites"]) <= facts["demands"].keys():
            outcome += ", if the sites without one keep out of the way"
    elif bound < 1:
        outcome = "no fixed assignment meets the demands"
    else:
        outcome = f"no assignment was found that meets the demands; the bound is {bound:.4f}"
    return [f"Demand margin = {math.floor(margin * 1e4 + 1e-6) / 1e4:.4f}: {outcome}"]
