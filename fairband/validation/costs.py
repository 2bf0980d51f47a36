"""Estimates what a change to an installation does to one link's battery life and latency."""

from decimal import ROUND_FLOOR

from airlink import wording
from fairband.capacity.packet_offer import PacketOffer
from fairband.capacity.site import SiteCapacity
from monitor.analysis.battery import life_days
from monitor.link_figures import marked


def cost_in_words(before: SiteCapacity, after: SiteCapacity, link: str) -> str:
    """A sentence on the link alone on its best channel, at the time when it is weakest."""
    (days_before, ms_before), (days, ms) = (_estimate(one, link) for one in (before, after))
    scenario, said = after.scenario, []
    if days and days_before:
        life = marked("battery life", not scenario.battery.sleep_ua)
        said.append(_change(f"its {life}", _days(days_before), _days(days)))
        said[-1] += ", which is too short" * (days < (scenario.checks.min_battery_days or 0))
    if ms:
        then = wording.latency(ms_before, 2) if ms_before else ""
        said.append(_change("its 99% latency", then, wording.latency(ms, 2)))
        said[-1] += ", which is too long" * (ms > (scenario.checks.max_latency_ms or ms))
    return f"By an estimate, {', and '.join(said)}." if said else ""


def _change(figure: str, before: str, after: str) -> str:
    if before in ("", after):
        return f"{figure} {'stays at' if before else 'will be'} {after}"
    return f"{figure} goes from {before} to {after}"


def _days(estimate: float) -> str:
    return wording.days(wording.rounded(estimate, 3, ROUND_FLOOR))


def _estimate(site: SiteCapacity, link: str) -> tuple[float | None, float | None]:
    """The battery's days, and the latency in milliseconds. A busy link sends in every slot."""
    scenario, slot_ms, number = (
        site.scenario,
        site.medium.slot_ms,
        site.links[site.names.index(link)],
    )
    offers = (one for one in site.offers.values() if one and number in one.sites)
    offer = min(offers, key=lambda one: one.reach[one.sites.index(number)])
    sends, slots = 1.0, None
    if isinstance(offer, PacketOffer):
        sends, slots = offer.effort(offer.sites.index(number))
    send_uc = scenario.battery.send_uc
    send_uc = scenario.transmitters.send_uc(link) if send_uc is None else send_uc
    return life_days(scenario.battery, sends * send_uc, slot_ms), slots and slots * slot_ms
