"""Traffic, receivers and batteries, held against answers that can be worked out by hand."""

import numpy as np
import pytest

import fairband
from fairband import SILENT, Plan, Policy


class Sits(Policy):
    def run(self):
        while True:
            yield Plan(0, 10**6)


class Probes(Policy):
    def run(self):
        while True:
            yield Plan(0, 10**6, probe=True)


def run(means, slots, policy=Sits, transport="inprocess", **tables):
    scenario = {"slots": slots, "channel": {"means": means}, **tables}
    return fairband.run(scenario, policy=policy, transport=transport).summary


def packets(*arguments, **tables):
    return run(*arguments, **tables)["nodes"][0]["packets"]


@pytest.mark.parametrize(
    ("arrivals", "lost", "latency"), [(0.4, 0.008055, 5.350), (0.6, 0.1723, 12.650)]
)
@pytest.mark.slow
def test_a_queue_is_a_geo_geo_1_k_queue(arrivals, lost, latency):
    traffic = {"period_slots": 1 / arrivals, "tries": 1000, "backoff_exponent": 0}
    found = packets([[0.5]], 300_000, traffic=traffic)
    assert found["lost"] == found["lost_to_full_queue"]
    assert 1 - found["delivery"] == pytest.approx(lost, rel=0.02, abs=0.0015)
    assert found["latency_mean_slots"] == pytest.approx(latency, rel=0.025)


@pytest.mark.parametrize("feedback", ["flag", "ack"])
def test_rare_packets_arrive_as_often_as_their_tries_allow(feedback):
    traffic = {"period_slots": 40, "tries": 3, "pattern": "periodic"}
    found = packets([[0.4]], 400_000, traffic=traffic, radio={"feedback": feedback})
    assert found["offered"] == 10_000
    assert found["delivery"] == pytest.approx(1 - 0.6**3, abs=0.013)
    assert found["tries_per_packet"] == pytest.approx(1 / 0.4, rel=0.03)


def test_a_packet_waits_for_a_receiver_that_hops():
    radio = {"receiver": "hopping", "linger_slots": 0}
    found = packets(
        [[1] * 16], 1_000_000, traffic={"period_slots": 101, "pattern": "periodic"}, radio=radio
    )
    assert found["latency_mean_slots"] == pytest.approx(17 / 2 + 255 / 192, abs=0.2)
    assert (found["delivery"], found["tries_per_packet"]) == (1, 1)


def test_a_node_that_sends_in_every_slot_drains_its_battery_in_three_weeks():
    for tables in ({}, {"traffic": {}, "policy": Probes}):
        assert run([[0.5]], 1000, **tables)["nodes"][0]["battery_days"] == pytest.approx(
            21.57, abs=0.01
        )
    tables = {"battery": {"capacity_mah": 282.15}, "radio": {"slot_length_ms": 20}}
    assert run([[0.5]], 1000, **tables)["nodes"][0]["battery_days"] == pytest.approx(
        4.314, abs=0.01
    )


def test_a_probe_changes_nothing_without_traffic_or_a_hopping_receiver():
    assert run([[0.5]] * 2, 500, Probes)["digest"] == run([[0.5]] * 2, 500)["digest"]


def test_times_are_converted_by_the_length_of_a_slot_and_a_site_can_have_its_own():
    traffic = {"period_slots": "1 s", "sites": {"1": "0.5 min"}, "pattern": "periodic"}
    summary = run([[1]] * 2, 6000, traffic=traffic, radio={"slot_length_ms": 20})
    assert [node["packets"]["offered"] for node in summary["nodes"]] == [120, 4]


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"traffic": {"period_slots": "1 fortnight"}}, "traffic.period_slots: give a number of"),
        ({"traffic": {"period_slots": "1 ms"}}, "'1 ms' is less than 1 slot"),
        ({"traffic": {"period_slots": 0}}, "traffic.period_slots: 0.0 is less than 1 slot"),
        ({"traffic": {"sites": {"shed": 5}}}, "traffic.sites.shed: there is no site"),
        ({"traffic": {"tries": 1001}}, "traffic.tries"),
        ({"traffic": {}, "demands": {"0": "9 kbit/s"}}, "demands.0: "),
        ({"radio": {"queue": 4}}, "'queue' belongs in \\[traffic\\]"),
        ({"radio": {"linger_slots": -1}}, "radio.linger_slots"),
    ],
)
def test_a_mistake_is_named(tables, complaint):
    with pytest.raises(fairband.InputError, match=complaint):
        run([[1]], 10, **tables)


@pytest.mark.parametrize(("links", "channels"), [(9, 4), (40, 16), (5, 1)])
def test_under_traffic_no_two_scheduled_links_share_a_cell_and_each_uses_every_channel(
    links, channels
):
    scenario = {"slots": 3000, "channel": {"means": [[1] * channels] * links}}
    scenario |= {"traffic": {"period_slots": 7}, "radio": {"receiver": "hopping"}}
    result = fairband.run(scenario, policy="tsch", transport="inprocess")
    slots = result.slots()
    assert not slots["collided"].any()
    assert set(slots["channel"][slots["site"] == "0"]) == {SILENT, *range(channels)}
    assert result.summary["delivered"]["worst"] > 0.95


def test_scheduled_links_leave_no_cell_idle():
    nodes = run([[1] * 4] * 5, 4000, "tsch", traffic={"period_slots": 1})["nodes"]
    assert sorted(node["sent_slots"] for node in nodes) == [2000, 2000, 4000, 4000, 4000]


def test_a_long_queue_does_not_hide_a_link_that_has_stopped():
    class Stops(Policy):
        def run(self):
            yield Plan(0, 1000)
            yield Plan(SILENT, 10**6)

    traffic = {"period_slots": 10, "pattern": "periodic", "queue": 1000}
    found = packets([[1]], 2000, Stops, traffic=traffic)
    assert (found["lost"], found["waiting"], found["delivery"]) == (0, 100, 0.5)


def test_a_policy_learns_nothing_of_another_links_queue_or_receiver(tmp_path):
    class Writes(Policy):
        class Parameters(fairband.Parameters):
            file: str

        def run(self):
            while True:
                plan = Plan(0, 40, stop_on_collision=True, in_a_row=2, feedback="slots")
                with (tmp_path / self.params.file).open("a") as file:
                    print((yield plan), file=file, flush=True)

    class Elsewhere(Policy):
        def run(self):
            while True:
                yield Plan(1, 7)

    for file, period, mean in (("idle", 500, 0.9), ("swamped", 1, 0.1)):
        policies = {"0": {"name": Writes, "file": file}}
        tables = {"traffic": {"period_slots": 9, "sites": {"1": period}}, "policies": policies}
        run([[0.6, 0], [0, mean]], 2000, Elsewhere, radio={"receiver": "hopping"}, **tables)
    assert "waiting=1" in (tmp_path / "idle").read_text()
    assert (tmp_path / "idle").read_text() == (tmp_path / "swamped").read_text()


@pytest.mark.parametrize(
    ("checks", "status"),
    [
        ({"min_packet_delivery": 0.7}, "pass"),
        ({"min_packet_delivery": 0.8}, "fail"),
        ({"max_latency_ms": 30}, "pass"),
        ({"max_latency_ms": 29}, "fail"),
        ({"min_battery_days": 130}, "pass"),
        ({"min_battery_days": 150}, "fail"),
        ({"min_share": 0.5}, "inconclusive"),
    ],
)
def test_the_checks_on_packets_and_batteries(checks, status):
    """Two tries deliver 75% within 3 slots, at 1.5 tries in 10 slots: 144 days."""
    traffic = {"period_slots": 10, "pattern": "periodic", "tries": 2}
    assert run([[0.5]], 20_000, traffic=traffic, checks=checks)["verdict"] == status


@pytest.mark.parametrize(
    ("tables", "doubt"),
    [
        ({"checks": {"min_packet_delivery": 0.5}}, "no [traffic]"),
        ({"checks": {"min_packet_delivery": 0.99}, "traffic": {}}, "that takes 459 or more"),
    ],
)
def test_a_check_on_packets_needs_enough_of_them(tables, doubt):
    [check] = run([[1]], 2000, **tables)["checks"]
    assert (check["status"], doubt in check["detail"]) == ("inconclusive", True)


def test_results_name_the_help_that_is_left_and_drop_what_has_lost_its_meaning():
    busy, real = run([[1]], 100), run([[1]] * 3, 100, traffic={}, radio={"receiver": "hopping"})
    assert set(busy["help"]) - set(real["help"]) == {"always-sending", "wideband-receiver"}
    assert (real["gamma_star"], real["regret"], real["warnings"]) == (None, None, [])


def test_the_papers_algorithm_probes_and_pays_for_it():
    summary = fairband.run(slots=20_000, overrides={"traffic": {}}, transport="inprocess").summary
    learning = 20_000 - summary["phases"]["exploitation"]["slots"]
    assert all(learning < node["sent_slots"] < learning + 1000 for node in summary["nodes"])


def test_an_agent_sees_in_which_slots_its_radio_sent():
    scenario = {"slots": 300, "channel": {"means": [[1, 1]]}, "traffic": {"period_slots": 10}}
    env = fairband.parallel_env(scenario | {"radio": {"receiver": "hopping"}})
    env.reset()
    steps = [env.step({"node-0": 0}) for _ in range(300)]
    sent = [observations["node-0"][-1] == 0 for observations, *_ in steps]
    assert sent == [rewards["node-0"] == 1 for _, rewards, *_ in steps]
    summary = env.result().summary
    assert np.sum(sent) == summary["nodes"][0]["packets"]["delivered"] > 10
    assert (
        summary["digest"]
        == fairband.run(
            scenario, policy=Sits, overrides={"radio.receiver": "hopping"}, transport="inprocess"
        ).summary["digest"]
    )
