"""The run as Prometheus metrics. docs/operating/dashboard.md lists them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from prometheus_client import Metric
from prometheus_client.registry import Collector

from monitor import gateway_figures
from monitor.dashboard.feed import State
from monitor.link_figures import with_figures

_CHECK_STATUSES = ("pass", "fail", "inconclusive")
_OF_THE_RUN = (
    ("slots_total", "slots", "Slots played."),
    ("missed_slots_total", "missed_slots", "Real-time slots without a plan, over all nodes."),
    ("late_slots_total", "late_slots", "Real-time slots that the channel broker played late."),
)
_REGRET = ("regret", "regret", "Regret so far.")
_OF_THOSE_ON_AIR = (
    ("gamma_star", "gamma_star", "The most that a fixed assignment can give the worst link."),
    ("worst_mean", "worst_mean", "The lowest expected delivery in the latest slot."),
    ("sum_mean", "sum_mean", "The sum of the expected deliveries in the latest slot."),
    ("jain_index", "jain_index", "Jain's index of the latest slot's expected deliveries."),
)
_OF_A_BUSY_NODE = (
    ("node_mean", "mean", "The link's expected delivery in the latest slot."),
    ("node_channel", "channel", "The node's channel number in the latest slot."),
    ("node_snr_db", "snr_db", "The node's mean SNR on that channel, in dB."),
    ("node_sinr_db", "sinr_db", "The node's SINR there, in dB, under the SINR rule."),
    ("node_delivered", "drawn_reward", "What the link delivered, averaged over its slots."),
    ("node_throughput_bps", "throughput_bps", "The node's mean throughput there, in bit/s."),
)
_OF_A_NODE = (
    ("node_gamma", "gamma", "The node's own target, as it reports it."),
    ("node_epoch", "epoch", "The epoch that the node reports."),
    ("node_slots_total", "slots", "Slots since the node joined."),
    ("node_collisions_total", "collisions", "Slots in which the node collided."),
    ("node_sent_slots_total", "sent_slots", "Slots in which the node sent, probes included."),
    ("node_battery_days", "battery_days", "How long its battery would last at this rate of use."),
)
_OF_A_NODE_WITH_TRAFFIC = (
    ("node_delivered", "delivery", "The share of the link's packets that was delivered."),
    ("node_packets_offered_total", "offered", "Packets that came to the node."),
    ("node_packets_delivered_total", "delivered", "Packets that it delivered."),
    ("node_packets_duplicates_total", "duplicates", "Further copies of them that arrived."),
    ("node_packets_waiting", "waiting", "Packets in its queue."),
    ("node_packet_latency_mean_ms", "latency_mean_ms", "The mean latency of those delivered."),
    ("node_packet_latency_p99_ms", "latency_p99_ms", "99% of them took at most this long."),
    ("node_tries_per_packet", "tries_per_packet", "All tries, over the packets delivered."),
)
_OF_A_GATEWAY = (
    ("gateway_on", "on", "1 while the gateway is switched on."),
    ("gateway_radios", "radios", "How many packets it can take in a slot."),
    ("gateway_load", "load", "What the nodes on air offer it, over the most that it can take."),
    ("gateway_packets_offered_total", "offered", "Packets that came to its nodes."),
    ("gateway_packets_received_total", "received", "Those that reached it, each counted once."),
    ("gateway_packets_duplicates_total", "duplicates", "The further copies that it took."),
)
_CAUSES_OF_LOSS = {"queue_full": "lost_to_full_queue", "out_of_tries": "lost_after_tries"}

Sample = tuple[dict[str, str], float | None]


@dataclass(eq=False)
class RunMetrics(Collector):
    """Gives Prometheus the figures of the latest summary."""

    state: State
    summary: Mapping[str, Any] | None
    gateway_of: Mapping[str, str]  # by site on air

    def collect(self) -> Iterator[Metric]:
        states = [({"state": state}, state == self.state) for state in get_args(State)]
        yield _metric("state", "1 for the state that the run is in.", states)
        if summary := self.summary:
            yield from _of_the_run(summary, [] if self.state == "no_nodes" else summary["nodes"])
            if summary["gateways"]:
                yield from _of_the_gateways(summary, self.gateway_of)


def _of_the_run(summary: Mapping[str, Any], nodes: list[dict[str, Any]]) -> Iterator[Metric]:
    labels = {key: str(summary[key]) for key in ("run", "name", "seed", "gamma_star_basis")}
    yield _metric("run_info", "Which run this is.", [(labels, 1)])
    yield _metric("nodes", "Nodes on air.", [({}, len(nodes))])
    traffic = summary["traffic"]
    of_busy_links = () if traffic else (_REGRET, *(_OF_THOSE_ON_AIR if nodes else ()))
    for name, key, meaning in (*_OF_THE_RUN, *of_busy_links):
        yield _metric(name, meaning, [({}, summary[key])])
    worst: list[Sample] = [({}, summary["delivered"]["worst"])]
    yield _metric("delivered_worst", "What the worst link delivered, on average.", worst)
    nodes = [{**n, "collisions": round(n["collision_rate"] * n["slots"])} for n in nodes]
    if traffic:
        nodes = [with_figures(node, summary["slot_length_ms"]) for node in nodes]
        lost = [
            ({"site": node["site"], "cause": cause}, node[key])
            for node in nodes
            for cause, key in _CAUSES_OF_LOSS.items()
        ]
        yield _metric("node_packets_lost_total", "Packets that the node lost.", lost)
    of_its_kind = _OF_A_NODE_WITH_TRAFFIC if traffic else _OF_A_BUSY_NODE
    for name, key, meaning in (*of_its_kind, *_OF_A_NODE):
        yield _metric(name, meaning, [({"site": node["site"]}, node[key]) for node in nodes])
    checks = [
        ({"check": check["name"], "status": status}, status == check["status"])
        for check in summary["checks"]
        for status in _CHECK_STATUSES
    ]
    yield _metric("check", "1 for the status that the check has.", checks)
    rejected = [({"cause": cause}, n) for cause, n in summary["rejected_messages"].items()]
    yield _metric("rejected_messages_total", "Messages the channel broker ignored.", rejected)


def _of_the_gateways(summary: Mapping[str, Any], gateway_of: Mapping[str, str]) -> Iterator[Metric]:
    loads = gateway_figures.present_loads(summary, gateway_of)
    gateways = [{**one, "load": loads[one["name"]]} for one in summary["gateways"]]
    kinds = [({"gateway": one["name"], "receiver": one["receiver"]}, 1) for one in gateways]
    yield _metric("gateway_info", "How the gateway listens.", kinds)
    for name, key, meaning in _OF_A_GATEWAY:
        yield _metric(name, meaning, [({"gateway": one["name"]}, one[key]) for one in gateways])
    ties = [({"site": site, "gateway": gateway}, 1) for site, gateway in gateway_of.items()]
    yield _metric("node_gateway_info", "The gateway that the node reports to.", ties)


def _metric(name: str, meaning: str, samples: Iterable[Sample]) -> Metric:
    """A value that is not known is left out, since a 0 would pass for a measurement."""
    name = f"fairband_{name}"
    family = name.removesuffix("_total")
    metric = Metric(family, meaning, "gauge" if family == name else "counter")
    for labels, value in samples:
        if value is not None:
            metric.add_sample(name, labels, float(value))
    return metric
