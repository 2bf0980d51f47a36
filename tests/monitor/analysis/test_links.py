"""A link is its site, whichever nodes hold it in turn."""

import pytest

import fairband
from monitor.link_figures import worst_figures, worst_site

GAME = {"channel": {"means": [[0.9, 0], [0, 0.8]]}, "policy": {"name": "selfish-klucb"}}


def played(**keys):
    """Site 1 reboots twice, and its second node plays a single slot."""
    events = [
        {"slot": slot, "action": action, "site": 1}
        for slot in (2000, 2001)
        for action in ("crash", "join")
    ]
    scenario = GAME | {"events": events, "radio": {"beacon": False}} | keys
    return fairband.run(scenario, slots=4000, transport="inprocess").summary


def stays(summary):
    return [node for node in summary["departed"] + summary["nodes"] if node["site"] == "1"]


def test_a_stay_of_one_slot_is_not_the_worst_link():
    summary = played()
    assert [node["slots"] for node in stays(summary)] == [2000, 1, 1999]
    reward = sum(node["drawn_reward"] * node["slots"] for node in stays(summary))
    assert summary["delivered"]["worst"] == pytest.approx(reward / 4000)
    assert summary["delivered"]["jain_index"] > 0.99
    assert worst_site(summary) == "site 1"
    assert [(link["site"], link["slots"]) for link in summary["links"]] == [
        ("0", 4000),
        ("1", 4000),
    ]


def test_with_traffic_the_headline_is_what_the_checks_measure():
    checks = {"min_packet_delivery": 0.5, "min_battery_days": 1}
    summary = played(traffic={"period_slots": 10}, checks=checks)
    measured = {check["name"]: check["measured"] for check in summary["checks"]}
    assert summary["delivered"]["worst"] == measured["min_packet_delivery"]
    battery = worst_figures(summary)["battery_days"]["value"]
    assert battery == pytest.approx(measured["min_battery_days"])
