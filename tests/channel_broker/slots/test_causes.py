"""Every failed try has one cause: cases in which that is known, and sums that must agree."""

import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairband
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load
from fairband.scenario.trials import TRIAL_NAMES
from monitor.core import _is_well_formed
from tests.support.buildings import hall

ACK = {"feedback": "ack"}
FIXED = [{"name": "gw", "receiver": "fixed", "channel": 0}]


class On(fairband.Policy):
    class Parameters(fairband.Parameters):
        index: int = 0

    def run(self):
        while True:
            yield fairband.Plan(self.params.index, 10**6)


def table(means, *interferers):
    return {"means": means, "noise": 0, "interferers": list(interferers)}


def sinr(*senders, **keys):
    sites = [
        {"name": name, "tx": [x, 0]} | ({} if keys.get("star") else {"rx": [x, 5]})
        for name, x in senders
    ]
    channel = {"model": "geometry", "rule": "sinr", "phy": "802.15.4", "shadowing_db": 0}
    keys.pop("star", None)
    return channel | {"channels": [11, 26], "sites": sites} | keys


def bursty(name, channels, **keys):
    return {"name": name, "channels": channels, "duty": 0.4, **keys}


def hub(**keys):
    return [{"name": "gw", "position": [0, 5], **keys}]


# Each has the cause and the culprit of every failed try of its first link.
KNOWN = {
    "weak": ({"channel": table([[0.6]])}, "weak-signal", None),
    "faded": (
        {"channel": sinr(("a", 0), fading="rayleigh", noise_figure_db=48)},
        "weak-signal",
        None,
    ),
    "dead beside Wi-Fi": (
        {
            "channel": sinr(
                ("a", 0),
                noise_figure_db=70,
                interferers=[bursty("w", [11], position=[0, 6], power_dbm=30)],
            )
        },
        "weak-signal",
        None,
    ),
    "collision": ({"channel": table([[1], [1]])}, "collision", "1"),
    "collision at a gateway": ({"channel": table([[1], [1]]), "gateways": FIXED}, "collision", "1"),
    "the near of two others": (
        {"channel": sinr(("a", 0), ("far", 300), ("near", 1), phy=None)},
        "collision",
        "near",
    ),
    "interferer": (
        {"channel": table([[1, 1]], bursty("x", [1]), bursty("oven", [0]))},
        "interferer",
        "oven",
    ),
    "the loud of two interferers": (
        {
            "channel": sinr(
                ("a", 0),
                interferers=[
                    bursty("far", [11], position=[900, 0]),
                    bursty("near", [11], position=[0, 6]),
                ],
            )
        },
        "interferer",
        "near",
    ),
    "one radio for two channels": (
        {
            "channel": table([[1, 1]] * 2),
            "gateways": [{"name": "gw", "receiver": "wideband"}],
            "policies": {"1": {"name": On, "index": 1}},
        },
        "gateway-busy",
        None,
    ),
    "locked on to a weaker sender": (
        {
            "channel": sinr(("a", 0), ("b", 60), star=True),
            "gateways": hub(receiver="fixed", channel=11),
        },
        "gateway-busy",
        None,
    ),
    "gateway switched off": (
        {
            "channel": table([[1]]),
            "gateways": FIXED,
            "events": [{"slot": 900, "action": "switch-off", "gateway": "gw"}],
        },
        "receiver-elsewhere",
        None,
    ),
    "acknowledgement": (
        {"channel": table([[1]]), "radio": ACK | {"ack_loss": 0.3}},
        "lost-ack",
        None,
    ),
}


@pytest.mark.parametrize("case", KNOWN)
def test_every_failed_try_gets_the_one_cause_that_there_is(case):
    keys, cause, culprit = KNOWN[case]
    scenario = {"slots": 3000, "radio": ACK, "traffic": {"period_slots": 6, "tries": 2}, **keys}
    result = fairband.run(scenario, policy=On, transport="inprocess")
    link = result.summary["links"][0]
    assert [(one["cause"], one["culprit"]) for one in link["causes"] if one["tries"]] == [
        (cause, culprit)
    ]
    sent = result.packets(sites=[link["site"]])
    failed = ~np.isin(sent["outcome"], ["delivered", "duplicate"])
    assert link["failed_tries"] == failed.sum() > 20
    assert set(zip(sent["outcome"][failed], sent["culprit"][failed], strict=True)) == {
        (cause, culprit)
    }


def test_what_keeps_a_sender_silent_is_blamed_for_its_full_queue():
    jammer = {"name": "video", "channels": [0]}
    scenario = {"slots": 2000, "channel": table([[1]], jammer), "traffic": {"period_slots": 10}}
    [link] = fairband.run(scenario, policy="csma", transport="inprocess").summary["links"]
    [cause] = link["causes"]
    assert (cause["culprit"], cause["tries"], link["sent_slots"]) == ("video", 0, 0) and cause[
        "lost"
    ] > 150


def test_a_gateway_with_too_many_packets_leaves_only_the_queue_to_blame():
    scenario = {
        "slots": 2000,
        "channel": table([[1]] * 3),
        "gateways": FIXED,
        "traffic": {"period_slots": 2},
    }
    for link in fairband.run(scenario, policy="tsch", transport="inprocess").summary["links"]:
        assert [one["cause"] for one in link["causes"]] == ["full-queue"]


def test_an_overloaded_queue_blames_an_interferer_only_for_what_that_adds():
    def lost(*interferers):
        scenario = {
            "slots": 8000,
            "channel": table([[1]] * 8, *interferers),
            "traffic": {"period_slots": 2},
        }
        link = fairband.run(scenario, policy="tsch", transport="inprocess").summary["links"][0]
        return {one["cause"]: one["lost"] for one in link["causes"]}

    quiet, disturbed = lost(), lost(bursty("wifi", [0]))
    assert disturbed["full-queue"] == pytest.approx(quiet["full-queue"], rel=0.01)
    assert disturbed["interferer"] == pytest.approx(400, rel=0.15)


@pytest.mark.parametrize("place", [{"tx": [0, 0]}, {"path": [[0, 0, -1], [9, 0, 0]]}])
def test_a_sender_that_holds_back_blames_what_it_hears_itself(place):
    others = [
        {"name": "at-receiver", "channels": [11], "position": [30, 5], "power_dbm": -45},
        {"name": "at-sender", "channels": [11], "position": [0, 1], "power_dbm": -30},
    ]
    channel = sinr(channels=[11], sites=[place | {"rx": [30, 0]}], interferers=others)
    scenario = {"slots": 1000, "channel": channel, "traffic": {"period_slots": 10}}
    [link] = fairband.run(scenario, policy="csma", transport="inprocess").summary["links"]
    assert [one["culprit"] for one in link["causes"]] == ["at-sender"]


def cause_of_failing(**scenario):
    trials = {"trials": {"skip": TRIAL_NAMES[1:]}, "policy": {"name": "tsch", "hopping": [0]}}
    verdict = fairband.validate(scenario | trials, seeds=1, jobs=1)
    return " ".join(
        one for one in verdict["policies"]["tsch"]["answer"] if one.startswith("The cause")
    )


def test_a_validation_names_the_cause_of_the_stretch_that_failed():
    others = bursty("oven", [0], duty=0.04), bursty("wifi6", [0], duty=0.2, on=False)
    switches = (30_000, "switch-on"), (40_000, "switch-off")
    said = cause_of_failing(
        slots=100_000,
        channel=table([[1, 1]], *others),
        events=[
            {"slot": slot, "action": action, "interferer": "wifi6"} for slot, action in switches
        ],
        traffic={"period_slots": 3, "tries": 1},
        checks={"min_packet_delivery": 0.9},
    )
    assert re.search(r"link 0 lost 2\d\.\d% in that time, mostly to wifi6", said)


def test_a_validation_blames_no_failed_try_for_packets_that_only_waited():
    keys = {"slots": 30_000, "channel": table([[0.98]] * 8), "traffic": {"period_slots": 50}}
    assert "only waited" in cause_of_failing(**keys, checks={"max_latency_ms": 50})
    assert cause_of_failing(**keys, checks={"min_battery_days": 5000}) == ""


@pytest.mark.parametrize(
    ("table_name", "numbers"),
    [
        ("causes", [0, 0, 0, 1]),
        ("causes", [99, 0, 0, 1, 0]),
        ("causes", [0, 9, 0, -5, 0]),
        ("latest_lost", [0, 5, 1, 99, 0, 0]),
        ("ended", [99, 0, 0, 1, 1]),
    ],
)
def test_the_monitor_takes_no_block_whose_tables_are_out_of_range(table_name, numbers):
    records = []
    DirectRun(load(hall(slots=300), policy="csma"), on_record=records.append).play()
    block = next(one for one in records if one.type == "block")
    assert _is_well_formed(block, 5, 4)
    setattr(block if table_name == "causes" else block.packets, table_name, numbers)
    assert not _is_well_formed(block, 5, 4)


def test_the_latest_lost_packet_keeps_its_last_sixteen_tries():
    scenario = {
        "slots": 900,
        "channel": table([[0]]),
        "traffic": {"period_slots": 200, "tries": 20},
    }
    scenario["traffic"] |= {"backoff_exponent": 0, "pattern": "periodic"}
    tries = DirectRun(load(scenario, policy=On)).play().causes.latest_lost("0")
    assert [one.number for one in tries] == list(range(5, 21)) and tries[0].slot > 600
    assert {(one.channel, one.cause) for one in tries} == {(0, "weak-signal")}


@settings(max_examples=30)
@given(
    st.integers(1, 99),
    st.sampled_from(["give-way", "tsch", "csma", "random", "selfish-ucb", On]),
    st.sampled_from(["sinr", "collision"]),
    st.sampled_from([{}, {"phy": None}, {"phy": None, "rates": [[3, 1e5], [12, 2e5]]}]),
    st.sampled_from(["gateways", "hopping", "busy"]),
)
def test_the_causes_add_up_to_the_failed_tries_and_the_lost_packets(seed, policy, rule, rate, kind):
    events = [{"slot": 300, "action": action, "site": 1} for action in ("crash", "join")]
    scenario = hall(seed=seed, slots=700, events=events, channel={"rule": rule, **rate})
    scenario["traffic"] |= {"tries": 3, "queue": 2}
    if kind != "gateways":
        sites = [{"tx": [4 * n, 0], "rx": [4 * n + 9, 9]} for n in range(4)]
        scenario |= {"gateways": [], "channel": scenario["channel"] | {"sites": sites}}
        scenario["radio"] |= {"receiver": "hopping", "drift_ppm": 9000}
    if kind == "busy":
        scenario |= {"traffic": None, "radio": {"feedback": ["ack", "flag"][seed % 2]}}
    result = fairband.run(scenario, policy=policy, transport="inprocess")
    sent, summary = result.packets(), result.summary
    for link in summary["links"]:
        own = sent["site"] == link["site"]
        failed = own & ~np.isin(sent["outcome"], ["delivered", "duplicate", "probe"])
        assert own.sum() == link["sent_slots"] and failed.sum() == link["failed_tries"]
        counted = {
            (one["cause"], one["culprit"]): one["tries"] for one in link["causes"] if one["tries"]
        }
        assert (
            Counter(zip(sent["outcome"][failed], sent["culprit"][failed], strict=True)) == counted
        )
        assert link["site"] not in sent["culprit"][own]
        nodes = [
            n["packets"]
            for n in summary["nodes"] + summary["departed"]
            if n["site"] == link["site"]
        ]
        if kind == "busy":
            assert failed.sum() == (own & (sent["reward"] == 0)).sum()
        else:
            after_tries, full = (
                sum(n[key] for n in nodes) for key in ("lost_after_tries", "lost_to_full_queue")
            )
            assert sum(one["lost"] for one in link["causes"]) == after_tries + full
            assert (own & sent["lost"]).sum() == after_tries
