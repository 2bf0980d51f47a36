"""What each site's link got over a whole run, whichever nodes held it."""

from collections.abc import Mapping

from airlink.records import Header
from monitor.analysis.alarms import AlarmPackets
from monitor.analysis.battery import Batteries
from monitor.analysis.causes import Causes
from monitor.analysis.optimum import jain_index
from monitor.analysis.packets import LinkTotals
from monitor.link_figures import latencies_ms
from monitor.summary import Delivered, LinkSummary


def deliveries(links: Mapping[str, LinkTotals], *, traffic: bool) -> dict[str, float]:
    """By site. With traffic, a link is left out until one of its packets is due."""
    found = {
        site: link.delivery if traffic else link.reward_a_slot
        for site, link in links.items()
        if link.slots
    }
    return {site: share for site, share in found.items() if share is not None}


def compared(links: Mapping[str, LinkTotals], header: Header) -> Delivered:
    shares = deliveries(links, traffic=header.traffic)
    site = min(shares, key=shares.__getitem__, default=None)
    worst, jain = None if site is None else shares[site], jain_index(list(shares.values()))
    rate = None if header.traffic else header.full_rate_bps
    return {
        "worst": worst,
        "worst_bps": None if worst is None else rate and rate * worst,
        "worst_site": site,
        "jain_index": jain and min(jain, 1.0),
    }


def summaries(
    links: Mapping[str, LinkTotals],
    header: Header,
    battery: Batteries,
    gateways: Mapping[str, str],
    alarms: AlarmPackets,
    causes: Causes,
) -> list[LinkSummary]:
    shares, slot_ms = deliveries(links, traffic=header.traffic), header.slot_duration_ms
    found: list[LinkSummary] = []
    for site, link in links.items():
        packets, own = link.summary(), causes.of(site)
        mean, p99 = latencies_ms(packets, slot_ms)
        found.append(
            {
                "site": site,
                "gateway": gateways.get(site),
                "slots": link.slots,
                "delivered": shares.get(site),
                "battery_days": battery.days(site, link),
                "receiver_ua": battery.own_receiver_ua(site, link),
                "latency_mean_ms": mean,
                "latency_p99_ms": p99,
                "tries_per_packet": packets["tries_per_packet"],
                "alarms": alarms.summary(site),
                "sent_slots": link.sent,
                "failed_tries": None if own is None else sum(one["tries"] for one in own),
                "causes": own,
            }
        )
    return found
