"""Gateways, lost acknowledgements, carrier sense and the two baselines, against known answers."""

import json
import math

import numpy as np
import pytest

import fairband
from airlink.errors import InputError
from airlink.plan import Plan
from fairband.runs.reporting import report_from_journal
from fairband.scenario.loading import load

ACK = {"feedback": "ack"}
ONE = [{"name": "gw"}]


class Stays(fairband.Policy):
    def run(self):
        while True:
            yield Plan(0, 10**6)


def star(means, period, *, gateways=ONE, policy="csma", slots=20_000, **keys):
    return {
        "slots": slots,
        "channel": {"means": means, "noise": 0},
        "gateways": gateways,
        "policy": {"name": policy},
        **keys,
        "traffic": {"period_slots": period, **keys.get("traffic", {})},
        "radio": ACK | keys.get("radio", {}),
    }


def ring(senders, metres=10, **channel):
    angles = np.linspace(0, math.tau, senders, endpoint=False)
    sites = [{"tx": [metres * math.cos(a), metres * math.sin(a)]} for a in angles]
    return {"model": "geometry", "phy": "802.15.4", "shadowing_db": 0, "sites": sites, **channel}


def play(scenario, **options):
    return fairband.run(scenario, transport="inprocess", **options)


def total(summary, key):
    return sum(node["packets"][key] for node in summary["nodes"])


def delivery(summary):
    return total(summary, "delivered") / total(summary, "offered")


def test_ten_senders_at_a_fixed_gateway_deliver_as_slotted_aloha_does():
    gateways = [{"name": "gw", "receiver": "fixed", "channel": 0}]
    scenario = star([[1]] * 10, 20, gateways=gateways, traffic={"tries": 1}, slots=200_000)
    assert delivery(play(scenario, policy=Stays).summary) == pytest.approx(0.95**9, abs=0.005)


def test_of_two_senders_whose_packets_come_together_carrier_sense_saves_seven_in_eight():
    # With a queue of one and a packet in every slot, the two begin each slot alike.
    summary = play(star([[1]] * 2, 1, traffic={"tries": 1, "queue": 1}, slots=100_000)).summary
    assert total(summary, "delivered") / summary["slots"] == pytest.approx(7 / 8, abs=0.004)
    assert total(summary, "lost_after_tries") / summary["slots"] == pytest.approx(2 / 8, abs=0.008)


def test_lost_acknowledgements_cost_tries_and_duplicates_but_each_packet_counts_once():
    keys = {"radio": {"ack_loss": 0.25}, "traffic": {"tries": 4}, "gateways": []}
    [node] = play(star([[0.8]], 50, slots=5_000_000, **keys), policy=Stays).summary["nodes"]
    packets = node["packets"]
    assert packets["delivery"] == pytest.approx(0.9984, abs=0.0004)
    assert node["sent_slots"] / packets["offered"] == pytest.approx(1.624, abs=0.01)
    assert packets["duplicates"] / packets["offered"] == pytest.approx(0.3008, abs=0.006)
    tries = packets["tries_per_packet"] * packets["delivered"]
    assert tries == pytest.approx(node["sent_slots"], abs=4)


def test_on_the_path_an_acknowledgement_is_a_shorter_frame():
    keys = {"radio": {"ack_loss": "path"}, "traffic": {"tries": 1}, "gateways": []}
    [node] = play(star([[0.3]], 1, slots=200_000, **keys), policy=Stays).summary["nodes"]
    assert node["packets"]["delivery"] == pytest.approx(0.3, abs=0.004)
    assert node["drawn_reward"] == pytest.approx(0.3 * 0.3 ** (11 / 56), abs=0.004)


@pytest.mark.parametrize("policy", ["random", "tsch", "csma", "give-way"])
@pytest.mark.parametrize(
    "gateway",
    [
        {},
        {"radios": 2},
        {"receiver": "wideband", "radios": 3},
        {"receiver": "fixed", "channel": [12, 14], "radios": 2},
    ],
)
def test_no_radio_of_a_gateway_takes_two_packets_in_a_slot(gateway, policy):
    # Such a capture threshold would let every packet on a channel through.
    channel = ring(12, rule="sinr", channels=[11, 12, 13, 14], phy=None, capture_db=-60)
    gateways = [{"name": "gw", "position": [0, 0], **gateway}]
    result = play(star([], 2, gateways=gateways, policy=policy, slots=1500) | {"channel": channel})
    slots, [summary] = result.slots(), result.summary["gateways"]
    taken = slots["reward"] > 0
    assert np.bincount(slots["slot"][taken]).max() == summary["radios"]
    cells = np.column_stack((slots["slot"], slots["channel"]))[taken]
    assert len(np.unique(cells, axis=0)) == len(cells)
    assert summary["received"] == total(result.summary, "delivered") <= taken.sum()
    assert summary["load"] == pytest.approx(6 / summary["radios"], rel=0.05)
    assert any("Gateway gw was offered" in text for text in result.summary["warnings"])
    for packets in (node["packets"] for node in result.summary["nodes"]):
        assert packets["offered"] == packets["delivered"] + packets["lost"] + packets["waiting"]


def test_senders_that_are_hidden_from_each_other_collide_despite_carrier_sense():
    def tries(busy_db):
        keys = {"gateways": [{"name": "gw", "position": [0, 0]}], "radio": {"busy_db": busy_db}}
        channel = ring(6, rule="sinr", phy=None, full_snr_db=10)
        summary = play(star([], 20, **keys) | {"channel": channel}).summary
        return sum(node["sent_slots"] for node in summary["nodes"]) / total(summary, "delivered")

    assert tries(0) < 1.1 < 1.3 < tries(100)


def test_a_channel_that_stays_busy_costs_listens_and_no_try_and_shows_in_the_feedback():
    heard = []

    class Notes(fairband.Policy):
        def run(self):
            while True:
                heard.append((yield Plan(0, 100)))

    scenario = star([[1, 1]], 1, gateways=[], radio={"carrier_sense": True}, slots=1000)
    scenario["channel"]["interferers"] = [{"name": "video", "channels": [0]}]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("radio_node.policies.random_access.RandomAccess", Notes)
        [node] = play(scenario, policy="random").summary["nodes"]
    assert (node["sent_slots"], node["packets"]["lost_after_tries"]) == (0, 0)
    assert node["battery_days"] == pytest.approx(2821.5 * 3.6e6 / 640 / 86_400)
    assert {(one.sent, one.collisions, one.reward) for one in heard} == {(100, 100, 0)}


def test_a_sender_cannot_know_that_its_receiver_lingers_after_a_lost_acknowledgement():
    def vain_tries(ack_loss):
        radio = {"receiver": "hopping", "ack_loss": ack_loss}
        scenario = star([[1] * 4], 100, gateways=[], policy="random", radio=radio)
        [node] = play(scenario).summary["nodes"]
        return node["sent_slots"] - node["packets"]["delivered"] - node["packets"]["duplicates"]

    assert vain_tries(0) == 0
    assert vain_tries(0.5) > 100


def test_a_gateway_that_is_off_takes_nothing_and_its_senders_try_in_vain():
    events = [
        {"slot": 500, "action": "switch-off", "gateway": "gw"},
        {"slot": 1000, "action": "switch-on", "gateway": "gw"},
    ]
    result = play(star([[1, 1]] * 2, 10, events=events, slots=1500))
    slots = result.slots()
    off = (slots["slot"] >= 500) & (slots["slot"] < 1000)
    assert not slots["reward"][off].any() and (slots["channel"][off] >= 0).sum() > 50
    assert slots["reward"][slots["slot"] >= 1000].sum() > 50
    assert result.summary["periods"][1]["changes"][0]["detail"] == "gateway gw switches off"


def test_csma_takes_the_free_channel_that_is_best_for_each_gateways_worst_sender():
    means = [[1, 0.8, 0.7, 0.1], [0.2, 0.8, 0.6, 1], [0.3, 0.9, 0.8, 0.1], [1, 0.9, 0.5, 1]]
    gateways = [{"name": "a", "sites": ["0", "1"]}, {"name": "b", "sites": ["2", "3"]}]
    scenario = star(means, 50, gateways=gateways, radio={"receiver": "hopping"}, slots=500)
    summary = play(scenario).summary
    assert [(g["receiver"], g["channels"]) for g in summary["gateways"]] == [
        ("fixed", [1]),
        ("fixed", [2]),
    ]
    assert "installer" in summary["help"] and "receiver-clock" not in summary["help"]
    told = play(scenario, overrides={"policy.channel": 3}).summary
    assert [gateway["channels"] for gateway in told["gateways"]] == [[3], [3]]


def test_tsch_gives_a_gateways_senders_turns_on_the_channels_of_its_list():
    scenario = star([[1] * 8] * 5, 6, policy="tsch", slots=3000)
    result = play(scenario, overrides={"policy.hopping": [6, 1, 4]})
    slots = result.slots()
    sent = slots["channel"] >= 0
    assert not slots["collided"].any() and slots["reward"][sent].all()
    assert (slots["channel"][sent] == np.array([6, 1, 4])[slots["slot"][sent] % 3]).all()
    assert {*slots["channel"][sent & (slots["site"] == "2")]} == {1, 4, 6}


def test_a_site_without_rx_takes_the_gateway_that_it_hears_best():
    gateways = [{"name": "west", "position": [-20, 0]}, {"name": "east", "position": [20, 0]}]
    channel = ring(0, sites=[{"tx": [-5, 3]}, {"tx": [1, 0]}, {"tx": [-19, 0], "rx": [20, 0]}])
    channel["sites"].append({"tx": [0, 9], "rx": [0, 0]})
    summary = play(star([], 50, gateways=gateways, slots=10) | {"channel": channel}).summary
    assert [link["gateway"] for link in summary["links"]] == ["west", "east", "east", None]


def test_a_senders_path_to_its_gateway_is_the_same_as_signal_and_as_interference():
    channel = ring(3, rule="sinr", shadowing_db=8)
    gateways = [{"name": "gw", "position": [1, 2]}]
    air = load(star([], 50, gateways=gateways) | {"channel": channel}).stage()[0].air(0, [0, 1, 2])
    assert air.from_nodes[0, 1] == pytest.approx(air.signal[0])
    assert air.from_nodes[2, 0] == pytest.approx(air.signal[2])


def test_the_clock_that_a_sender_shares_with_a_hopping_receiver_is_named_as_help():
    radio = {"receiver": "hopping", "beacon": False, "start_spread_slots": 5, "drift_ppm": 1e5}
    for gateways in ([], ONE):
        scenario = star([[1, 1]], 9, gateways=gateways, policy="give-way", radio=radio, slots=50)
        assert play(scenario).summary["help"] == ["receiver-clock"]


def test_csma_in_long_slots_that_are_mostly_used_is_warned_of():
    def warns(period, slot_ms):
        scenario = star([[1]] * 8, period, radio={"slot_length_ms": slot_ms}, slots=2000)
        return any("real CSMA" in text for text in play(scenario).summary["warnings"])

    assert (warns(10, 10), warns(10, 4), warns(100, 10)) == (True, False, False)


SURVEY = "sender,gateway,channel,snr\na,GW1,11,20\nb,GW1,11,20\nc,GW2,11,20\n"
TRACE = """{"channels": [11, 20]}
datetime,src,dst,channel,mean_rssi,pdr
2026-01-05T10:00:00.0,1,0,11,-70,1.0
2026-01-05T10:02:00.0,1,0,20,-75,1.0
2026-01-05T10:04:00.0,0,1,11,-99,0.2
2026-01-05T10:06:00.0,2,0,11,-70,1.0
2026-01-05T10:08:00.0,2,0,20,-70,1.0
"""


@pytest.fixture
def sharing(tmp_path):
    """By model: a channel in which two sites have one receiver, and the gateway that this is."""
    (tmp_path / "s.csv").write_text(SURVEY)
    (tmp_path / "t.k7").write_text(TRACE)
    placed = [{"tx": [5, 0], "rx": [1.5, 0]}, {"tx": [0, 5], "rx": [1.5, 0]}]
    trace = {"model": "trace", "file": str(tmp_path / "t.k7"), "links": [[1, 0], [2, 0]]}
    return {
        "geometry": (ring(0, sites=placed), {"name": "gw", "position": [1.5, 0]}),
        "survey": ({"model": "survey", "file": str(tmp_path / "s.csv")}, {"name": "GW1"}),
        "trace": (trace, {"name": "0"}),
    }


@pytest.mark.parametrize("model", ["geometry", "survey", "trace"])
def test_sites_with_one_receiver_are_warned_of_until_the_user_says_what_it_is(sharing, model):
    channel, gateway = sharing[model]
    scenario = star([], 1, gateways=[], policy="tsch", slots=200) | {"channel": channel}
    [doubt] = load(scenario).receiver_doubts
    assert doubt in play(scenario).summary["warnings"]
    assert not load(scenario, overrides={"radio.separate_receivers": True}).receiver_doubts
    assert not load(scenario, overrides={"nodes": 1}).receiver_doubts
    declared = scenario | {"gateways": [gateway]}
    assert not load(declared).receiver_doubts
    [found] = play(declared).summary["gateways"]
    assert len(found["sites"]) == 2 and 0 < found["received"] <= 200


@pytest.mark.parametrize(("reward", "returning"), [("delivery", 0.2), ("snr", 0.12**0.2)])
def test_acknowledgements_take_the_reverse_rows_of_a_trace(sharing, reward, returning):
    channel = sharing["trace"][0] | {"links": [[1, 0]], "reward": reward}
    scenario = star([], 1, gateways=[], traffic={"tries": 1}) | {"channel": channel}
    assert any("on the way back" in note for note in load(scenario).notes)
    scenario["radio"]["ack_loss"] = "path"
    assert not any("on the way back" in note for note in load(scenario).notes)
    for number, acknowledged in ((11, returning), (20, 0.97)):
        [node] = play(scenario, overrides={"policy.channel": number}).summary["nodes"]
        share = node["drawn_reward"] / node["packets"]["delivery"]
        assert share == pytest.approx(acknowledged, abs=0.035)


def test_a_link_without_reverse_rows_takes_the_same_way_back_and_is_warned_of(sharing):
    scenario = star([], 10, gateways=[{"name": "0"}], policy="tsch", radio={"ack_loss": "path"})
    summary = play(scenario | {"channel": sharing["trace"][0]}).summary
    assert summary["nodes"][1]["packets"]["tries_per_packet"] < 1.5
    assert any("back to the sender of 2-0, so" in text for text in summary["warnings"])


def test_the_installer_counts_the_way_back(sharing):
    scenario = star([], 10, gateways=[], radio={"ack_loss": "path"}, slots=5000)
    [node] = play(scenario | {"channel": sharing["trace"][0] | {"links": [[1, 0]]}}).summary[
        "nodes"
    ]
    assert node["packets"]["tries_per_packet"] < 1.3  # on channel 11 it would be over 4


def test_a_gateways_name_must_be_that_of_a_receiver_in_the_file(tmp_path):
    rows = "".join(f"{one},G{n},{c},20\n" for n, one in enumerate("ab") for c in (11, 20))
    (tmp_path / "s.csv").write_text("sender,gateway,channel,snr\n" + rows)
    channel = {"model": "survey", "file": str(tmp_path / "s.csv")}
    with pytest.raises(InputError, match=r"gateways\[0\].name: .* did you mean 'G1'"):
        load(star([], 10, gateways=[{"name": "g1"}]) | {"channel": channel})


@pytest.mark.parametrize("policy", ["tsch", "csma"])
@pytest.mark.parametrize("site", ["0", "1"])
def test_a_newcomer_takes_the_fixed_radio_that_is_free(policy, site):
    gateways = [{"name": "gw", "receiver": "fixed", "channel": [1, 2], "radios": 2}]
    events = [{"slot": 100 + n, "action": a, "site": site} for n, a in enumerate(("leave", "join"))]
    scenario = star([[1] * 4] * 2, 1.25, gateways=gateways, policy=policy, slots=2000)
    assert play(scenario | {"events": events}).summary["delivered"]["worst"] > 0.99


def test_a_sender_that_is_too_faint_to_notice_does_not_take_the_gateway():
    sites = [{"name": "near", "tx": [5, 0]}, {"name": "far", "tx": [50_000, 0]}]
    scenario = star([], 20, gateways=[PLACED], traffic={"tries": 1, "sites": {"far": 1}})
    near, far = play(scenario | {"channel": ring(0, sites=sites, rule="sinr")}).summary["nodes"]
    assert (near["packets"]["delivery"], far["packets"]["delivered"]) == (1, 0)


FIXED = [{"name": "gw", "receiver": "fixed", "channel": 1}]
LATE_JOIN = {"nodes": 1, "events": [{"slot": 450, "action": "join", "site": 1}]}


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        (
            LATE_JOIN | {"traffic": {"period_slots": 1.5}},
            "From slot 450, gateway gw is offered 1.33",
        ),
        (
            {"events": [{"slot": 100, "action": "leave", "site": 1}]}
            | {"traffic": {"period_slots": 1.5}},
            "From slot 0, gateway gw is offered 1.33",
        ),
        (
            {"gateways": FIXED, "policy": {"name": "csma", "channel": 0}},
            "although csma was given channel 0",
        ),
        (
            {"gateways": FIXED, "policy": {"name": "tsch", "hopping": [0, 1]}},
            "is fixed on channel 1, so its sites stay there, although tsch was given",
        ),
        (
            {"gateways": [{"name": "gw", "radios": 2}], "policy": {"name": "csma", "channel": 0}},
            "only 1 of the 2 radios of gateway gw",
        ),
        ({"policies": {"1": {"name": "give-way"}}}, "listens only where csma sends"),
        ({"radio": ACK | {"receiver": "hopping"}}, "radio.receiver has no effect"),
    ],
)
def test_a_gateway_that_will_not_work_as_expected_is_warned_of(keys, warning):
    scenario = star([[1, 1]] * 2, 10, slots=500)
    assert not load(scenario).notes
    assert any(warning in note for note in load(scenario | keys).notes)


def test_a_policy_that_never_meets_its_gateway_is_warned_of():
    summary = play(star([[1, 1]] * 2, 10, gateways=FIXED, slots=500), policy=Stays).summary
    assert any(
        "At sites 0 and 1, more packets found the queue" in text for text in summary["warnings"]
    )


@pytest.mark.slow
def test_a_thousand_sensors_play_in_process_and_their_folder_opens(tmp_path):
    gateways = [{"name": "gw", "position": [50, 50]}]
    scenario = star([], 6000, gateways=gateways, slots=3000, nodes=1000) | {"channel": ring(0)}
    result = play(scenario, out=tmp_path / "run")
    assert len(result.summary["gateways"][0]["sites"]) == 1000
    assert result.summary["gateways"][0]["received"] > 300
    (tmp_path / "run" / "summary.json").unlink()
    report_from_journal(tmp_path / "run")
    assert json.loads((tmp_path / "run" / "summary.json").read_text()) == result.summary
    with pytest.raises(InputError, match="--transport inprocess"):
        fairband.run(scenario, transport="mqtt")
    with pytest.raises(InputError, match=r"more than 128 need \[traffic\]"):
        load({"channel": ring(0), "nodes": 129})


PLACED = {"name": "gw", "position": [0, 0]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"traffic": None}, "[[gateways]] needs [traffic]"),
        ({"traffic": None, "gateways": [], "radio": {"ack_loss": 0.1}}, "ack_loss needs [traffic]"),
        ({"radio": {"ack_loss": 5}}, "radio.ack_loss: give a share from 0 to 1"),
        ({"gateways": ONE * 2}, "gateways: 'gw' appears more than once"),
        ({"gateways": [{"name": "1"}]}, "gateways[0].name: a site is called '1' too"),
        ({"gateways": [{"name": "a", "sites": ["7"]}]}, "gateways[0].sites: there is no site '7'"),
        ({"gateways": [{"name": n, "sites": ["0"]} for n in "ab"]}, "reports to 'a' already"),
        ({"gateways": [{"name": "a"}, {"name": "b"}]}, "gateways[0].sites: list the sites"),
        ({"gateways": [{"name": "a", "receiver": "fixed"}]}, "give both or neither"),
        ({"gateways": [{"name": "a", "receiver": "fixed", "channel": 5}]}, "there is no channel 5"),
        ({"gateways": [{"name": "a", "radios": 3}]}, "at most 2 here"),
        ({"gateways": [PLACED]}, 'position needs channel.model = "geometry"'),
        ({"channel": ring(2)}, "in a geometry, give its position"),
        ({"channel": ring(2), "gateways": []}, "channel.sites[0]: give its rx"),
        ({"policy": {"name": "csma", "channel": 9}}, "policy.channel: there is no channel 9"),
        (
            {"policy": {"name": "csma", "channel": "1"}},
            "policy.channel: input should be a valid int",
        ),
        ({"policy": {"name": "tsch", "hopping": [0, 0]}}, "name each channel once"),
        ({"events": [{"slot": 5, "action": "switch-on", "gateway": "gw"}]}, "is already on"),
        ({"events": [{"slot": 5, "action": "switch-off"}]}, "either an interferer or a gateway"),
        (
            {
                "channel": ring(2),
                "gateways": [PLACED],
                "events": [{"slot": 5, "action": "move", "site": "0", "rx": [1, 1]}],
            },
            "reports to a gateway; move that instead",
        ),
    ],
)
def test_a_network_that_cannot_be_is_refused_with_its_cause_and_place(keys, message):
    with pytest.raises(InputError) as refusal:
        load(star([[1, 1]] * 2, 10) | keys)
    assert message in str(refusal.value)
