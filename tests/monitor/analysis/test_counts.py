"""The rule by which a count of packets shows or refutes a need, and how packets are counted."""

import numpy as np
import pytest
from scipy.stats import binom, binomtest

import fairband
from fairband import SILENT, Parameters, Plan, Policy
from fairband.runs.launch.direct import DirectRun
from fairband.scenario.loading import load
from monitor.analysis.counts import RISK, Count, fewest_packets
from monitor.analysis.deliveries import bin_edges
from monitor.analysis.run import Analysis


@pytest.mark.parametrize(("packets", "good"), [(7, 6), (17, 17), (40, 0), (10_000, 9_950)])
def test_without_clumps_the_limits_are_those_of_clopper_and_pearson(packets, good):
    count, exact = Count(packets, good), binomtest(good, packets).proportion_ci(1 - 2 * RISK)
    assert (count.lower(), count.upper()) == pytest.approx(exact)
    assert count.chance(0.99) == pytest.approx(binom.cdf(good, packets, 0.99))


@pytest.mark.parametrize("need", [0.5, 0.9, 0.999])
def test_the_fewest_packets_show_a_need_and_one_less_does_not(need):
    fewest = fewest_packets(need)
    assert [bool(Count(n, n).shows(need)) for n in (fewest - 1, fewest)] == [False, True]


@pytest.mark.parametrize("clump", [1, 5, 40])
def test_a_link_that_just_meets_its_need_is_seldom_judged_either_way(clump):
    rng, packets, need = np.random.default_rng(clump), np.full((32, 4000), 4000.0), 0.99
    lost = clump * rng.poisson(packets * (1 - need) / clump)
    count = Count.of(packets, packets - lost, 1)
    assert count.shows(need).mean() < 2 * RISK
    assert (count.chance(need) < RISK).mean() < 2 * RISK
    if clump > 1:  # it is the allowance that does it
        assert Count(count.packets, count.good).shows(need).mean() > 10 * RISK


def test_a_death_is_not_taken_for_a_clump():
    packets = np.full((32, 1), 100.0)
    count = Count.of(packets, packets * (np.arange(32) < 24)[:, None], 1)
    assert count.chance(0.9) < 1e-9


class Stops(Policy):
    class Parameters(Parameters):
        after_slots: int = 10**9

    def run(self):
        yield Plan(0, self.params.after_slots)
        yield Plan(SILENT, 10**9)


def sensor(after_slots=10**9, queue=8, **checks):
    return {
        "slots": 60_000,
        "channel": {"means": [[1]], "noise": 0},
        "traffic": {"period_slots": 3000, "pattern": "periodic", "queue": queue},
        "policy": {"name": Stops, "after_slots": after_slots},
        "checks": checks,
    }


def played(scenario):
    return fairband.run(scenario, transport="inprocess").summary


@pytest.mark.parametrize("queue", [1, 8, 1000])
def test_the_packets_of_a_dead_node_are_lost_however_many_its_queue_holds(queue):
    summary = played(sensor(51_000, queue, min_packet_delivery=0.9))
    [check] = summary["checks"]
    assert (check["status"], check["measured"]) == ("inconclusive", 0.85)
    assert summary["delivered"]["worst"] == 0.85


def test_a_waiting_packet_is_late():
    [check] = played(sensor(30_000, 1000, max_latency_ms=50))["checks"]
    assert (check["status"], check["measured"]) == ("fail", 10)
    assert "10 of 20 packets came on time" in check["detail"]


def test_a_stricter_limit_never_does_better():
    limits = 0.5, 0.79, 0.8, 0.99, 1
    statuses = [played(sensor(min_packet_delivery=one))["checks"][0]["status"] for one in limits]
    assert statuses == ["pass"] * 2 + ["inconclusive"] * 3


def test_a_bad_period_does_not_hide_behind_the_rest():
    events = [
        {"slot": slot, "action": "set-means", "means": [[mean]]}
        for slot, mean in ((20_000, 0.5), (26_000, 1))
    ]
    scenario = sensor(min_packet_delivery=0.9) | {"traffic": {"period_slots": 10, "tries": 1}}
    [check] = played(scenario | {"events": events})["checks"]
    assert (check["status"], check["measured"] > 0.94) == ("fail", True)
    assert "from slot 20,000 to 26,000" in check["detail"]


@pytest.mark.parametrize("seed", range(3))
def test_every_packet_counts_where_it_was_offered_but_for_the_last_moments(seed):
    """One scenario's arrivals are the same under any policy, and a perfect link shows them."""
    edges, records = bin_edges(20_000), []
    leave = [{"slot": 12_000, "action": "leave", "site": 1}]

    def counts(mean, on_record=None):
        scenario = {"channel": {"means": [[mean] * 2] * 2, "noise": 0}, "events": leave}
        scenario |= {"traffic": {"period_slots": 9, "queue": 5}}
        run = DirectRun(load(scenario, policy="tsch", seed=seed, slots=20_000), on_record=on_record)
        run.measure_links(edges)
        return run.play().deliveries()

    weak, perfect = counts(0.12, records.append), counts(1)
    kept = weak.bins(0, 20_000 - weak.left_out)
    assert 20 < weak.left_out < 100
    assert (weak.offered[kept] == perfect.offered[kept]).all()
    assert not weak.offered[kept.stop :].any()
    assert 0.5 < weak.delivered.sum() / weak.offered.sum() < 0.7

    exact = Analysis.of(records).summary()["links"]
    for record in records:  # as an earlier release wrote them
        if getattr(record, "packets", None):
            record.packets.came = []
    shares = [link["delivered"] for link in Analysis.of(records).summary()["links"]]
    assert shares == pytest.approx([link["delivered"] for link in exact], abs=0.002)
