"""Verdicts on networks with gateways, lost acknowledgements and `csma`."""

import json
import re
import shlex
from contextlib import closing

import pytest

import fairband
from fairband import Plan, Policy
from fairband.scenario.loading import load, parse_overrides
from fairband.sweeps.store import SweepStore
from fairband.validation.summary import conclusions
from fairband.validation.trials import TRIALS, under_trial
from fairband.validation.verdict import fails_more_often

ROOF = {"name": "roof"}


class Stays(Policy):
    def run(self):
        while True:
            yield Plan(0, 100_000)


@pytest.fixture(autouse=True)
def without_the_short_runs(monkeypatch):
    monkeypatch.setattr("fairband.sweeps.running.Sweep._examine_policies", lambda _: None)


def only(*trials):
    return {"trials.skip": [name for name in TRIALS if name not in ("as-written", *trials)]}


def star(means, period=20, gateway=ROOF, **keys):
    gateways = [gateway] if gateway else []
    traffic = {"period_slots": period, "pattern": "periodic"}
    return {
        "slots": 3000,
        "channel": {"means": means},
        "traffic": traffic,
        "gateways": gateways,
    } | keys


def validate(scenario, policy, *trials, need=0.9, **keys):
    summary = fairband.validate(
        scenario, policies=policy, need=need, seeds=3, jobs=1, overrides=only(*trials) | keys
    )
    [entry] = [entry for entry in summary["policies"].values() if entry["judged"]]
    return summary, entry | {"text": " ".join(entry["answer"])}


def shortfalls(scenario, need, *trials):
    site = fairband.inspect(scenario, need=need, overrides=only(*trials))["site"]
    return {one["site"]: (one["cause"], one["reach"]) for one in site["shortfalls"]}


def typed_flags(text):
    return [parse_overrides(shlex.split(one)) for one in re.findall(r"--set (\S+)\.(?: |$)", text)]


def test_a_shared_receiver_gets_no_deploy_until_the_user_says_what_it_is(cli, tmp_path):
    rows = (f"{sender},hub,{channel},-70" for sender in "wxyz" for channel in (11, 15, 20, 25))
    (tmp_path / "log.csv").write_text("\n".join(["sender,gateway,channel,rssi", *rows]))
    path = tmp_path / "hub.toml"
    path.write_text(
        f"slots = 1000\ntrials.skip = {json.dumps(only()['trials.skip'])}\n"
        'traffic = {period_slots = "25 ms", pattern = "periodic"}\n'
        'channel = {model = "survey", file = "log.csv", phy = "802.15.4", noise_floor_dbm = -96}'
    )
    figures = "One radio can take 100 of these 160 packets a second"
    flags = "--policy", "tsch", "--need", 0.95, "--seeds", 3, "--jobs", 1, "--out", "out"
    cli("validate", path, *flags, "--junit", "junit.xml").ends(1)
    assert 'failures="1"' in (tmp_path / "junit.xml").read_text()
    with closing(SweepStore(tmp_path / "out")) as store:
        again = conclusions(store, files=False)
    text = " ".join(again["policies"]["tsch"]["answer"])
    assert (again["deploy"], again["verdict"]) == (None, "inconclusive")
    assert text.startswith("Cannot tell")
    assert figures in text
    assert figures in cli("inspect", path).ends(0).out

    one_radio, a_radio_each = typed_flags(text)
    summary, entry = validate(path, "tsch", need=0.95, **one_radio)
    assert (summary["deploy"], entry["verdict"]) == (False, "pass")
    assert figures in entry["answer"][0]
    assert [one["reach"] for one in summary["site"]["shortfalls"]] == [0.625] * 4
    assert validate(path, "tsch", need=0.95, **a_radio_each)[0]["deploy"] is True


def test_the_suggested_gateway_of_a_geometry_takes_the_sites_at_its_place():
    sites = [{"tx": [5, y], "rx": [0.5, -2]} for y in range(3)]
    hall = {"channel": {"model": "geometry", "sites": sites}, "traffic": {"period_slots": 2}}
    one_radio, _ = typed_flags(fairband.inspect(hall)["receiver_doubts"]["step"])
    facts = fairband.inspect(hall, overrides=one_radio)
    [gateway] = facts["gateways"]
    assert (gateway["sites"], gateway["load"]) == (["0", "1", "2"], 1.5)
    assert facts["site"]["short_links"] == ["0", "1", "2"]
    assert facts["receiver_doubts"] is None


def test_a_gateway_that_every_site_bypasses_gets_no_deploy():
    sites = [{"tx": [5, n], "rx": [0, 0.1 + n / 10]} for n in range(2)]
    channel = {"model": "geometry", "phy": "802.15.4", "sites": sites}
    scenario = star([], gateway=ROOF | {"position": [0, 0]}) | {"channel": channel}
    _, entry = validate(scenario, "tsch")
    assert "Cannot tell whether to deploy tsch: no site reports to gateway roof" in entry["text"]
    _, entry = validate(scenario, "tsch", **{"radio.separate_receivers": True})
    assert entry["text"].startswith("Deploy tsch")


def test_a_sender_that_holds_back_for_an_interferer_has_met_the_trial():
    scenario = star([[1] * 3] * 2, 19, radio={"feedback": "ack", "carrier_sense": True})
    _, entry = validate(scenario, "tsch", "bursts", "jammer")
    assert entry["text"].startswith("Deploy tsch")


def test_a_gateway_has_one_try_a_slot_for_each_radio():
    means = [[0.5] * 4] * 4
    assert shortfalls(star(means, 5), 0.9) == dict.fromkeys("0123", ("busy-gateway", 0.625))
    assert shortfalls(star(means, 5), 0.6) == {}
    assert shortfalls(star(means, 5, ROOF | {"radios": 2}), 0.9) == {}
    assert shortfalls(star([[1, 1]] * 4, 4), 1) == {}


def test_a_fixed_gateway_offers_only_its_channel():
    scenario = star([[0.1, 1]], gateway=ROOF | {"receiver": "fixed", "channel": 0})
    scenario["traffic"]["tries"] = 2
    assert shortfalls(scenario, 0.9) == {"0": ("weak-link", 0.19)}
    assert fairband.inspect(scenario)["best_channels"] == [0]
    scenario["gateways"][0]["channel"] = 1
    assert shortfalls(scenario, 0.9, "jammer") == {"0": ("lost-channel", 0)}


def test_a_gateway_that_is_off_is_not_the_protocols_fault():
    events = [{"slot": 1500, "action": "switch-off", "gateway": "roof"}]
    scenario = star([[1, 1]] * 2, events=events, checks={"min_battery_days": 300})
    summary, entry = validate(scenario, "tsch")
    assert (summary["deploy"], entry["verdict"]) == (False, "inconclusive")
    assert "from slot 1,500 (15 s) to the end of the run, gateway roof is" in entry["answer"][0]
    del scenario["checks"]
    assert validate(scenario, "tsch")[1]["verdict"] == "pass"


@pytest.mark.parametrize(("own", "played"), [(0, 0.1), (0.05, 0.1), (0.3, 0.3), ("path", 0.1)])
def test_lost_acks_never_makes_things_easier(own, played):
    loaded = load(star([[0.99] * 2], radio={"ack_loss": own}))
    for trial in ("lost-acks", "all"):
        assert under_trial(loaded, trial, None)[0].scenario.radio.ack_loss == played


def test_lost_acks_needs_traffic():
    with pytest.raises(fairband.InputError, match=r"only links with \[traffic\]"):
        under_trial(load("paper-u1"), "lost-acks")


def test_the_way_back_moves_the_star_and_stands_in_the_trial(tmp_path):
    rows = ["3,4,15,-70,0.95", "3,4,25,-74,0.8", "4,3,15,-94,0.2", "4,3,25,-74,0.9"]
    lines = [f"2026-03-01T08:00:0{second}.0,{row}" for second, row in enumerate(rows)]
    head = ['{"channels": [15, 25]}', "datetime,src,dst,channel,mean_rssi,pdr"]
    (trace := tmp_path / "deaf.k7").write_text("\n".join([*head, *lines]))
    scenario = {"traffic": {}, "channel": {"model": "trace", "file": str(trace), "links": [[3, 4]]}}
    facts, path = fairband.inspect(scenario), {"radio.ack_loss": "path"}
    assert facts["best_channels"] == [15]
    assert any("ack_loss" in warning for warning in facts["warnings"])
    assert fairband.inspect(scenario, overrides=path)["best_channels"] == [25]
    assert "radio.ack_loss" not in under_trial(load(scenario, overrides=path), "lost-acks")[1]


def test_one_radio_makes_only_a_wideband_gateway_hop():
    gateways = [
        {"name": "wide", "sites": ["0"], "receiver": "wideband"},
        {"name": "still", "sites": ["1"], "receiver": "fixed", "channel": 1},
    ]
    played, _ = under_trial(load(star([[1, 1]] * 2, gateways=gateways)), "one-radio")
    assert [one.receiver for one in played.scenario.gateways] == ["hopping", "fixed"]


@pytest.mark.parametrize("gateway", [None, ROOF | {"receiver": "wideband"}])
def test_csma_keeps_its_receiver_and_cannot_dodge_the_trials(gateway):
    scenario = star([[0.99, 0.98, 0.97, 0.96]] * 2, gateway=gateway)
    _, entry = validate(scenario, "csma", "one-radio", "bursts", "jammer")
    written, hopping, bursts = (entry["trials"][n] for n in ("as-written", "one-radio", "bursts"))
    assert hopping["worst"]["digest"] == written["worst"]["digest"]
    assert bursts["latency_p99_ms"] > 2 * written["latency_p99_ms"]
    assert entry["depends_on"] == ["keeping its channel"]
    assert "an installer puts csma" in entry["text"]


@pytest.mark.parametrize(("covered", "avoided", "gets"), [([0], [0], 1), ([0, 1], [], 0.5)])
def test_the_yardstick_leaves_out_the_interferers_channels(covered, avoided, gets):
    scenario = star([[1, 1]], 5, None)
    scenario["channel"]["interferers"] = [{"name": "wifi", "channels": covered, "duty": 0.5}]
    summary, entry = validate(scenario, "csma", need=None, **{"traffic.tries": 1})
    hopping = summary["policies"]["tsch"]["trials"]["as-written"]
    assert summary["baseline_avoids"] == avoided
    assert hopping["delivered"] == pytest.approx(gets, abs=0.05)
    assert ("It leaves out channel 0" in entry["text"]) == bool(avoided)


def test_chance_is_not_blamed_on_a_trial_and_the_gravest_failure_leads():
    scenario = star([[1, 1]] * 2, 10, None, seed=15, checks={"min_battery_days": 150})
    _, entry = validate(scenario, Stays, "no-beacon", "jammer")
    assert entry["trials"]["no-beacon"]["status"] == "fail"
    assert (entry["deciding_trial"], entry["depends_on"]) == ("jammer", ["keeping its channel"])
    assert "draw the same phase" in entry["text"]


def test_failures_must_be_more_frequent_than_chance_explains():
    cases = [(3, 3, 0, 3), (4, 8, 0, 8), (2, 3, 0, 3), (3, 8, 0, 8), (8, 8, 6, 8)]
    assert [fails_more_often(*case) for case in cases] == [True, True, False, False, False]


def test_the_link_table_has_the_battery_life_that_the_check_judges():
    scenario = star([[0.5, 0.5]] * 2, gateway=None, checks={"min_battery_days": 1})
    played = [under_trial(load(scenario, policy="tsch", seed=s), "churn")[1] for s in (1, 2, 3)]
    runs = [
        fairband.run(scenario, policy="tsch", seed=seed, overrides=keys, transport="inprocess")
        for seed, keys in enumerate(played, 1)
    ]
    judged = sum(run.summary["checks"][0]["measured"] for run in runs) / 3
    _, entry = validate(scenario, "tsch", "churn", seed=1)
    assert entry["trials"]["churn"]["battery_days"] == pytest.approx(judged, abs=0.1)


def test_a_crowd_is_inspected_and_starts_in_waves():
    crowd = star([[0.9, 0.8]] * 200, 1000)
    facts = fairband.inspect(crowd, overrides=only())
    assert (facts["gateways"][0]["load"], facts["gamma_star"]) == (0.2, None)
    _, script = under_trial(load(crowd), "no-beacon")[0].stage()
    assert [len(script.due(slot)) for slot in (1, 450, 900)] == [40, 120, 200]
