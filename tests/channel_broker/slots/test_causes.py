"""Every failed try has one cause: cases in which that is known, and sums that must agree."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairband
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load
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
