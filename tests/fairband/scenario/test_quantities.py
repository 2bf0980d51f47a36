"""Shares and times as people write them."""

import json

import pytest
from pydantic import Field

import fairband
from airlink.quantities import share
from fairband.scenario.loading import load

GAME = {"channel": {"means": [[0.9, 0.5], [0.4, 0.8]]}, "traffic": {}}
BURSTS = {"name": "oven", "channels": [0]}
SHIFT = {"action": "set-means", "site": 0}


def loaded(keys, **options):
    return load(GAME, overrides=keys, **options).scenario


@pytest.mark.parametrize(
    ("key", "text", "number"),
    [
        ("checks.min_packet_delivery", "99.9%", 0.999),
        ("checks.max_collision_rate", "0.7 %", 0.007),
        ("trials.need", "99.9\N{NO-BREAK SPACE}%", 0.999),
        ("trials.burst_duty", "35%", 0.35),
        ("radio.ack_loss", "5%", 0.05),
        ("channel.miss", "100%", 1.0),
        ("channel.means", [["90%", 0.5]], [[0.9, 0.5]]),
        ("demands", {"0": "57%"}, {"0": 0.57}),
        ("battery.self_discharge_percent", "2%", 2),
        ("slots", "1 h", 360_000),
        ("slots", "1.1 Hours", 396_000),
        ("slots", "2wk", 120_960_000),
        ("checks.max_outage_slots", "0.07 s", 7),
        ("checks.max_outage_slots", "26 ms", 3),
        ("checks.max_outage_slots", "0 s", 0),
        ("checks.max_latency_ms", "1.5 s", 1500),
        ("checks.min_battery_days", "50 years", 18_262.5),
        ("checks.min_battery_days", "6 months", 182.625),
        ("trials.coherence_slots", "25 ms", 2.5),
        ("node_timeout", "2 min", 120),
        ("gather_seconds", "250 ms", 0.25),
        (
            "channel.interferers",
            [BURSTS | {"duty": "30%", "burst_slots": "1 s"}],
            [BURSTS | {"duty": 0.3, "burst_slots": 100}],
        ),
        (
            "events",
            [SHIFT | {"slot": "1 min", "means": ["10%", 1]}],
            [SHIFT | {"slot": 6000, "means": [0.1, 1]}],
        ),
        (
            "policies.1",
            {"name": "give-way", "patience_slots": "1 s", "step": "10%"},
            {"name": "give-way", "patience_slots": 100, "step": 0.1},
        ),
    ],
)
def test_text_is_stored_as_its_number(key, text, number):
    assert loaded({key: text}).document() == loaded({key: number}).document()


@pytest.mark.parametrize(
    ("keys", "slot_ms"),
    [
        ({"radio.slot_length_ms": "0.1 s", "clock": "realtime", "slot_ms": 5}, 100),
        ({"clock": "realtime", "slot_ms": "5 ms"}, 5),
        ({"channel": {"model": "geometry", "phy": "802.15.4", "packet_ms": "20 ms"}}, 20),
        ({"channel": {"model": "geometry", "packet_ms": 20}}, 10),
    ],
)
def test_a_time_counts_the_scenarios_own_slots(keys, slot_ms):
    policy = {"name": "give-way", "look_slots": "1 min"}
    scenario = loaded(keys | {"policy": policy}, slots="1 min")
    assert scenario.slot_length_ms == slot_ms
    assert scenario.slots == scenario.policy.params["look_slots"] == 60_000 / slot_ms


def test_a_key_that_stores_text_still_does():
    scenario = loaded({"traffic.period_slots": "1 day"})
    assert json.loads(scenario.document())["traffic"]["period_slots"] == "1 day"


def test_a_scenario_tells_whether_its_length_was_given():
    assert "slots" in loaded({}, slots="1 s").model_fields_set
    assert "slots" not in loaded({"checks.settle_slots": "1 s"}).model_fields_set


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("slots", "5%", r"slots: give a number of slots, or a time such as .*\(got '5%'\)"),
        ("slots", "5 m", 'slots: "m" is ambiguous'),
        ("slots", "-1 s", "slots: give a number of slots"),
        ("slots", "1e999 s", "slots: give a number of slots"),
        ("traffic.period_slots", "5%", "traffic.period_slots: give a number of slots"),
        ("checks.max_latency_ms", "1,5 s", "max_latency_ms: give a number of milliseconds"),
        ("checks.max_outage_slots", "4 ms", "max_outage_slots: that is under 1.* of 10 ms"),
        ("checks.window_slots", "0.5 s", r"or equal to 100 \(got '0.5 s', which is 50\)"),
        ("trials.need", "1 s", 'trials.need: give a share such as 0.999, or .* "99.9%"'),
        ("trials.need", "101%", r"trials.need: .*\(got '101%', which is 1.01\)"),
        ("demands.0", "1 s", 'demands.0: .*"90%"'),
        ("channel.means", [[0.5, "1 s"]], r"channel.means\[0]\[1]: give a share"),
        ("events", [SHIFT | {"slot": "5%", "means": []}], r"events\[0].slot: give a number"),
        ("policy.step", "1 s", "policy.step: give a share"),
        ("radio.slot_length_ms", "5%", "radio.slot_length_ms: give a number of milliseconds"),
        ("seed", "5%", "seed: input should be a valid integer"),
    ],
)
def test_a_wrong_form_names_the_key_and_the_right_forms(key, text, words):
    with pytest.raises(fairband.InputError, match=words):
        loaded({key: text})


class Mine(fairband.Policy):
    class Parameters(fairband.Parameters):
        hold_slots: int = 1
        greed: float = Field(0.5, le=1)
        label_slots: str = ""

    def run(self):
        while True:
            yield fairband.Plan(0, self.params.hold_slots)


def test_a_users_parameters_follow_the_same_rule():
    keys = {"policy.hold_slots": "2 s", "policy.greed": "7%", "policy.label_slots": "2 s"}
    params = loaded(keys, policy=Mine).policy.params
    assert params == {"hold_slots": 200, "greed": 0.07, "label_slots": "2 s"}


def test_a_share_is_read_exactly():
    assert [share(text) for text in ("99.9%", " 99.9 % ", "0.999")] == [0.999] * 3
    assert all(share(f"{n / 100}%") == float(f"{n}e-4") for n in range(10_001))


@pytest.mark.parametrize("text", ["90", "101%", "-1%", "nan", "1 s", "%", ""])
def test_what_is_no_share_is_refused(text):
    with pytest.raises(ValueError, match="give a share"):
        share(text)


@pytest.mark.slow
def test_commands_and_their_variables_take_times(cli):
    env = {"FAIRBAND_SLOTS": "2 s", "FAIRBAND_SET": "radio.slot_length_ms=20 ms channel.miss=1 %"}
    command = cli("run", "--transport", "inprocess", "--out", "out", "--json", env=env)
    assert command.ends(0).json["slots"] == 100
    rows = cli("report", "out", "--slots", "1 s:1.04 s", "--csv", "-").ends(0).out.splitlines()
    assert {row.partition(",")[0] for row in rows[1:]} == {"50", "51"}
    assert '"10 min"' in cli("run", "--slots", "10 m").ends(2).err
