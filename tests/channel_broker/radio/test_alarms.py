"""Alarms: when their packets come, and how they are counted and judged."""

import numpy as np
import pytest

import fairband
from airlink.errors import InputError
from fairband.scenario.loading import load
from fairband.validation.length import drills_for

NEVER = 10**12


def star(alarm, sites=3, slots=30_000, checks=None, **traffic):
    return {
        "slots": slots,
        "channel": {"means": [[1]] * sites, "noise": 0},
        "gateways": [{"name": "gw"}],
        "radio": {"feedback": "ack"},
        "traffic": {"period_slots": NEVER, "alarms": [alarm], **traffic},
        "checks": checks or {},
    }


def play(scenario, policy="csma"):
    return fairband.run(scenario, policy=policy, transport="inprocess")


@pytest.mark.parametrize("pattern", ["random", "periodic"])
def test_its_sites_get_a_packet_in_the_same_slot_once_in_each_period(pattern):
    scenario = star({"sites": [0, 2], "period_slots": "1 s"}, tries=1, pattern=pattern)
    result = play(scenario | {"gateways": [], "channel": {"means": np.eye(3).tolist(), "noise": 0}})
    slots = result.slots()
    first, other, last = (
        slots["slot"][(slots["site"] == s) & (slots["channel"] >= 0)] for s in "012"
    )
    assert first.tolist() == last.tolist() and not len(other)
    assert (first // 100).tolist() == list(range(300)) and np.diff(first).min() >= 50
    assert (len(set(first % 100)) == 1) == (pattern == "periodic")
    assert [link["alarms"] and link["alarms"]["offered"] for link in result.summary["links"]] == [
        300,
        None,
        300,
    ]


def test_of_two_that_report_together_carrier_sense_saves_seven_in_eight():
    summary = play(star({"period_slots": 20}, sites=2, slots=400_000, tries=1)).summary
    for link in summary["links"]:
        assert link["alarms"]["delivered"] == link["delivered"] == pytest.approx(7 / 8, abs=0.008)


def test_they_cannot_hide_among_the_other_packets():
    checks = {"min_packet_delivery": 0.9}
    scenario = star({"period_slots": 3000}, 12, 300_000, checks, period_slots=100, tries=1)
    summary = play(scenario).summary
    [check] = summary["checks"]
    assert summary["delivered"]["worst"] > 0.9 > check["measured"]
    assert check["status"] == "fail" and "packets of alarms arrived" in check["detail"]

    verdict = fairband.validate(
        scenario, policies=["csma"], seeds=3, slots=60_000, jobs=1, overrides=ONLY
    )
    csma = verdict["policies"]["csma"]
    assert csma["deploy"] is False and "packets of alarms were lost" in csma["answer"][0]
    assert csma["against_needs"]["delivery"]["of_alarms"]


ONLY = {
    "trials.skip": [
        *("ack-only", "no-beacon", "drift", "slow-fading", "bursts", "jammer", "churn"),
        *("traffic", "one-radio", "lost-acks", "all"),
    ]
}


def test_late_alarms_fail_a_limit_on_latency_that_the_other_packets_meet():
    scenario = star(
        {"period_slots": 50_000}, 12, 400_000, {"max_latency_ms": 100}, period_slots=400
    )
    [check] = play(scenario).summary["checks"]
    assert check["status"] == "fail" and "of alarms came on time" in check["detail"]


def test_a_rare_alarm_cannot_hide_among_frequent_ones():
    scenario = star({"period_slots": 50_000}, 12, 400_000, {"max_latency_ms": 100})
    scenario["traffic"]["alarms"] += [{"sites": [n], "period_slots": 300} for n in range(12)]
    summary = play(scenario).summary
    assert summary["verdict"] == "fail" and summary["checks"][0]["measured"] > 100


def test_an_alarm_of_a_site_without_a_node_draws_a_warning():
    summary = play(star({"sites": [0, 2], "period_slots": 50}, slots=500) | {"nodes": 2}).summary
    assert "No node was at site 2, so no alarm came from there." in summary["warnings"]


@pytest.mark.parametrize(
    ("sites", "period", "alarms", "drill"),
    [(3, 60_000, 1, 60_000), (60, 100, 1, 2 * 8 * 60), (30, 100, 30, 30 * 50)],
    ids=["as often as its own packets", "after all its turns", "a fiftieth of the gateway"],
)
def test_drills_leave_the_network_as_it_is(sites, period, alarms, drill):
    scenario = star({}, sites, checks={"min_packet_delivery": 0.999}, period_slots=period)
    scenario["traffic"]["alarms"] = [{"sites": [n], "period_slots": "1 h"} for n in range(alarms)]
    assert list(drills_for([load(scenario)], 30_000).values()) == [drill] * alarms


def test_an_alarm_that_was_too_rare_to_judge_is_no_pass():
    scenario = star({"period_slots": "1 h"}, checks={"min_packet_delivery": 0.9}, period_slots=100)
    [check] = play(scenario, "tsch").summary["checks"]
    assert check["status"] == "inconclusive" and "of alarms" in check["detail"]


def test_a_validation_drills_a_rare_alarm_and_says_so():
    scenario = star({"period_slots": "1 h"}, checks={"min_packet_delivery": 0.9}, period_slots=100)
    verdict = fairband.validate(scenario, policies=["tsch"], seeds=3, jobs=1, overrides=ONLY)
    assert verdict["deploy"] and verdict["slots"] == 30_000
    assert "comes every 60 min. To see enough of them" in verdict["assumptions"]["Alarms"]


@pytest.mark.parametrize("keep_alive", [{}, {"keep_alive_slots": 700}])
def test_batteries_pay_only_for_the_real_alarms(keep_alive):
    real, drilled = (
        play(
            star(
                {"period_slots": 5000, **drill},
                slots=500_000,
                period_slots=2500,
                pattern="periodic",
            )
            | {"battery": keep_alive},
            "tsch",
        )
        for drill in ({}, {"drill_slots": 100})
    )
    assert drilled.summary["links"][0]["alarms"]["offered"] == 5000
    days = [one.summary["links"][0]["battery_days"] for one in (real, drilled)]
    # Under drills no alarm saves a keep-alive, which errs on the safe side.
    assert (0.85 if keep_alive else 0.999) * days[0] < days[1] <= days[0] * (1 + 1e-9)


@pytest.mark.parametrize(
    ("alarm", "message"),
    [
        (
            {"sites": ["dor"], "period_slots": 5},
            r"traffic.alarms\[0\].sites: there is no site 'dor'",
        ),
        ({"period_slots": "1 ms"}, r"traffic.alarms\[0\].period_slots: .* less than 1 slot"),
        ({"sites": [0]}, "period_slots: this key is required"),
    ],
)
def test_an_alarm_that_cannot_be_is_refused(alarm, message):
    with pytest.raises(InputError, match=message):
        load(star(alarm))
