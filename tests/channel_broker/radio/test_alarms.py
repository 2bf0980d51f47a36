"""Alarms: when their packets come, and how they are counted and judged."""

import numpy as np
import pytest

import fairband
from airlink.errors import InputError
from fairband.scenario.loading import load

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
    # Scheduled links take turns, and a queue of one loses an alarm that comes with another packet.
    checks = {"min_packet_delivery": 0.9}
    scenario = star({"period_slots": 500}, 6, 300_000, checks, period_slots=200, tries=1)
    scenario["channel"]["means"] *= 2
    scenario["traffic"] |= {
        "alarms": [{"period_slots": 3000}],
        "backoff_exponent": 0,
        "period_slots": 100,
    }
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
    scenario = star({"period_slots": 4000}, 12, 400_000, {"max_latency_ms": 100}, period_slots=30)
    scenario["traffic"]["period_slots"] = 400
    scenario["traffic"]["alarms"][0]["period_slots"] = 50_000
    [check] = play(scenario).summary["checks"]
    assert check["status"] == "fail" and "of alarms came on time" in check["detail"]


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
