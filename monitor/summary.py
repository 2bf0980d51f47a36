"""The shape of summary.json. `make docs` writes its reference from the descriptions here."""

from collections.abc import Iterable
from typing import Annotated, Literal, TypedDict

from airlink.records import Help, ReceiverKind

CheckStatus = Literal["pass", "fail", "inconclusive"]
GRAVITY: dict[CheckStatus, int] = {"fail": 0, "inconclusive": 1, "pass": 2}
Basis = Literal["exact", "best-found", "interference-free"]


class Delivered(TypedDict):
    """How the entries of `links` compare, by what they delivered."""

    worst: Annotated[float | None, "The least that one delivered: the run's headline."]
    worst_bps: Annotated[float | None, "The same in bit/s."]
    worst_site: Annotated[str | None, "The site of that link."]
    jain_index: Annotated[float | None, "1 when all got the same, 1/N when one got everything."]


class CheckResult(TypedDict):
    """One [check](checks.md)."""

    name: Annotated[str, "Its key in `[checks]`, or `policy_failures` or `lost_nodes`."]
    status: Annotated[CheckStatus, "`pass`, `fail` or `inconclusive`."]
    limit: Annotated[float, "What the scenario asked for."]
    measured: Annotated[float | None, "The worst value seen."]
    first_slot: Annotated[int | None, "Where it broke."]
    detail: Annotated[str | None, "Why it did not pass."]
    judged_share: Annotated[float, "[How much](checks.md#when-a-check-is-inconclusive) it saw."]


class Obstacle(TypedDict):
    """Something in the way of a demand."""

    kind: Annotated[
        Literal["interferes", "holds", "interferer"],
        "A node that `interferes`, one that `holds` a channel that would do, or an `interferer`.",
    ]
    name: Annotated[str, "That node's site, or the interferer's name."]
    share: Annotated[float | None, "For a node: in this share of the slots that fell short."]


class DemandResult(TypedDict):
    """One site of `[demands]`."""

    site: Annotated[str, "Its name."]
    demand: Annotated[float, "What it must deliver, from 0 to 1."]
    met: Annotated[bool | None, "As `meet_demands` judges it; `null` if the run cannot tell."]
    delivered: Annotated[float | None, "What it delivered, averaged over all its slots."]
    lowest: Annotated[float | None, "What it delivered in its worst settled window."]
    shortfall: Annotated[float | None, "`demand` less `lowest`, or 0."]
    reachable: Annotated[bool, "Whether it always had a channel that would do, were it alone."]
    free_channel: Annotated[int | None, "One that would do, and was mostly free meanwhile."]
    in_the_way: Annotated[list[Obstacle], "If it fell short, the main obstacles."]


class PacketSummary(TypedDict):
    """The packets of one node. Always `offered` = `delivered` + `lost` + `waiting`."""

    offered: Annotated[int, "The packets that came."]
    delivered: Annotated[int, "Those that arrived, each counted once."]
    duplicates: Annotated[int, "Further copies that arrived, after an acknowledgement was lost."]
    lost: Annotated[int, "Those that never will: the sum of the three causes below."]
    waiting: Annotated[int, "Those still in its queue, unless they have arrived."]
    lost_to_full_queue: Annotated[int, "They found the queue full."]
    lost_after_tries: Annotated[int, "They failed in every try."]
    lost_on_leaving: Annotated[int, "They were in the queue when the node left."]
    delivery: Annotated[
        float | None,
        "`delivered` over `offered`, less those that are [under way](links.md#packets).",
    ]
    latency_mean_slots: Annotated[
        float | None, "From arrival to delivery, with both slots counted."
    ]
    latency_p99_slots: Annotated[int | None, "99% of the delivered packets took at most this long."]
    tries_per_packet: Annotated[float | None, "All tries, failed ones too, over `delivered`."]


class AlarmSummary(TypedDict):
    """Those of a link's packets that alarms brought."""

    offered: Annotated[int, "How many came, drills included."]
    delivered: Annotated[float | None, "The share that arrived, of the alarm that fared worst."]
    latency_p99_ms: Annotated[float | None, "99% of each alarm's took at most this long."]


class CauseSummary(TypedDict):
    """One [cause](../guides/losses.md#the-causes) of a link's failed tries."""

    cause: Annotated[
        str,
        "`weak-signal`, `collision`, `interferer`, `gateway-busy`, `receiver-elsewhere`, "
        "`lost-ack`, or for packets alone `full-queue`.",
    ]
    culprit: Annotated[str | None, "The site of a collision, or the name of an interferer."]
    tries: Annotated[int, "The tries that failed by it."]
    lost: Annotated[int, "With `[traffic]`: the packets that were lost by it."]


class LinkSummary(TypedDict):
    """One site's link, over all the nodes that have held the site. A reboot does not split it."""

    site: Annotated[str, "The site."]
    gateway: Annotated[str | None, "The gateway that it reports to, or the first that it did."]
    slots: Annotated[int, "The slots in which it had a node."]
    delivered: Annotated[float | None, "Its mean reward. With `[traffic]`, its share of packets."]
    battery_days: Annotated[float | None, "How long one battery would last at this rate of use."]
    receiver_ua: Annotated[
        float | None, "What its own receiver [draws](links.md#batteries), in µA."
    ]
    latency_mean_ms: Annotated[float | None, "With `[traffic]`: of its delivered packets."]
    latency_p99_ms: Annotated[float | None, "The 99th percentile of that."]
    tries_per_packet: Annotated[float | None, "With `[traffic]`: for each delivered packet."]
    alarms: Annotated[AlarmSummary | None, "If it reports an alarm."]
    sent_slots: Annotated[int, "Its transmissions, probes included."]
    failed_tries: Annotated[int | None, "The sum of the `tries` of its causes."]
    causes: Annotated[
        list[CauseSummary] | None, "The most frequent first; `null` in a run begun before 0.8."
    ]


class GatewaySummary(TypedDict):
    """One gateway, over the whole run."""

    name: Annotated[str, "Its name."]
    receiver: Annotated[ReceiverKind, "How it listened last: `scheduled` is under `tsch`."]
    channels: Annotated[list[int], "If that was `fixed`, the channel of each radio."]
    radios: Annotated[int, "How many packets it can take in a slot."]
    on: Annotated[bool, "Whether it was switched on in the last slot."]
    sites: Annotated[list[str], "Those that have reported to it."]
    offered: Annotated[int, "The packets that came to their queues meanwhile."]
    received: Annotated[int, "Those that reached it, each counted once."]
    duplicates: Annotated[int, "The further copies that it took."]
    load: Annotated[float, "`offered` over the most that it could take. Above 1, it is overloaded."]
    receiver_ua: Annotated[float | None, "What its radios [draw](links.md#batteries), in µA."]


class NodeSummary(TypedDict):
    """One node, from its join to its leave."""

    site: Annotated[str, "The site that it held."]
    node: Annotated[str, "Its own name."]
    policy: Annotated[str, "What it ran; `unnamed` for a foreign node that did not say."]
    joined: Annotated[int, "Its first slot."]
    slots: Annotated[int, "How many it has had."]
    channel: Annotated[int | None, "In its last slot, as are the next four."]
    mean: Annotated[float, "Its expected delivery on that channel; 0 after a collision."]
    snr_db: Annotated[float | None, "Before fading."]
    sinr_db: Annotated[float | None, "SINR rule: the same, while every interferer transmits."]
    throughput_bps: Annotated[float | None, "`mean` in bit/s."]
    average_mean: Annotated[float, "Its expected delivery, averaged over its slots."]
    drawn_reward: Annotated[float, "What it delivered, from 0 to 1, averaged over its slots."]
    drawn_throughput_bps: Annotated[float | None, "The same in bit/s."]
    collision_rate: Annotated[float, "The share of its slots lost to other nodes."]
    sensed_collision_rate: Annotated[float, "The share in which its flag rose."]
    jammed_rate: Annotated[float, "The share lost to outside interferers, or held back for them."]
    missed_slots: Annotated[int, "Real time: slots that its late plans missed."]
    latency_median_ms: Annotated[float | None, "Real time: from feedback to plan, exact to 1%."]
    latency_p99_ms: Annotated[float | None, "The 99th percentile of that."]
    phase: Annotated[str | None, "As it last reported, as are the next two."]
    epoch: Annotated[int | None, "Its epoch."]
    gamma: Annotated[float | None, "Its own target."]
    sent_slots: Annotated[int, "The slots in which it sent, probes included."]
    battery_days: Annotated[float | None, "How long its battery would last at this rate of use."]
    receiver_ua: Annotated[float | None, "The mean current of its own receiver meanwhile, in µA."]
    packets: Annotated[PacketSummary | None, "With `[traffic]`, what became of its packets."]


class Exploited(TypedDict):
    """The last exploitation slot of the last period."""

    slot: Annotated[int, "Its number."]
    channels: Annotated[list[int | None], "Each node's channel."]
    means: Annotated[list[float], "Each link's expected delivery."]
    sinr_db: Annotated[list[float | None] | None, "SINR rule: each node's SINR."]
    worst_mean: Annotated[float, "The lowest of `means`."]
    sum_mean: Annotated[float, "Their sum."]
    jain_index: Annotated[float | None, "Their Jain's index."]
    optimal: Annotated[bool, "Whether the worst link had γ*."]


class PeriodSummary(TypedDict):
    """The slots from one change to the next."""

    start: Annotated[int, "Its first slot."]
    slots: Annotated[int, "Its length."]
    changes: Annotated[list[dict[str, str | None]], "Each with `kind`, `site`, `node`, `detail`."]
    sites: Annotated[list[str], "Who was on air."]
    gamma_star: Annotated[float | None, "Averaged over the frames of a replayed trace."]
    regret: Annotated[float | None, "Its part of the regret."]
    worst_mean: Annotated[float | None, "In its last slot."]
    slots_to_converge: Annotated[int | None, "Until the worst link kept `converged_share` of γ*."]
    slots_to_optimum: Annotated[int | None, "Until it kept all of γ*."]


class Failure(TypedDict):
    """A policy that failed."""

    slot: Annotated[int, "When."]
    site: Annotated[str | None, "Where."]
    error: Annotated[str | None, "Its traceback."]


class Summary(TypedDict):
    """The whole run."""

    format: Annotated[int, "The folder's format."]
    version: Annotated[str, "The fairband that began the run."]
    run: Annotated[str, "The run's id."]
    name: Annotated[str, "The scenario's name."]
    seed: Annotated[int, "Its seed."]
    status: Annotated[str, "`finished`, `interrupted`, `failed`, or `unfinished` without an end."]
    reason: Annotated[str | None, "Why it stopped early."]
    verdict: Annotated[CheckStatus | None, "The worst status of any check."]
    help: Annotated[
        list[Help], "The emulator's [help](../guides/radios.md) that real radios may lack."
    ]
    slots: Annotated[int, "Slots played."]
    slot_length_ms: Annotated[float, "What a slot stands for, in latency and battery life."]
    traffic: Annotated[
        bool,
        "Whether the scenario has `[traffic]`. If so, γ*, the regret and all figures of an "
        "allocation are `null` or empty, since they describe links that always send.",
    ]
    delivered: Annotated[Delivered, "What the links delivered over time."]
    full_rate_bps: Annotated[float | None, "The throughput of a link that delivers 1."]
    gamma_star: Annotated[
        float | None, "γ*: the most that a fixed channel assignment can give the worst link."
    ]
    gamma_star_basis: Annotated[
        Basis,
        "`exact`, [`best-found`](channels.md#spatial-reuse) or `interference-free`.",
    ]
    gamma_star_bound: Annotated[float | None, "No fixed assignment gives more than this."]
    assignment: Annotated[list[int | None], "One that gives γ*. All four are of the last slot."]
    regret: Annotated[float | None, "This run's [regret](glossary.md#regret)."]
    regret_doubt: Annotated[str | None, "Set if a link delivered far from what was expected."]
    worst_mean: Annotated[float | None, "The lowest expected delivery in the last slot."]
    sum_mean: Annotated[float | None, "The sum of the expected deliveries in that slot."]
    jain_index: Annotated[float | None, "Their Jain's index."]
    exploited: Annotated[Exploited | None, "The allocation that the nodes last settled on."]
    digest: Annotated[str, "A [hash](#digest) of every slot."]
    seconds: Annotated[float, "Wall time from the first slot to the last."]
    slots_per_second: Annotated[float | None, "`slots` over `seconds`."]
    slot_ms: Annotated[
        float | None, "[Real time](../operating/services.md#real-time): a slot's length."
    ]
    missed_slots: Annotated[int, "Real time: slots that nodes missed."]
    late_slots: Annotated[int, "Real time: slots that the channel broker played late."]
    phases: Annotated[
        dict[str, dict[str, float | None]],
        "`slots` and `regret` by phase; `mixed` where nodes differed.",
    ]
    battery_radio_only: Annotated[bool, "Whether battery life leaves out sleep, as none is given."]
    links: Annotated[list[LinkSummary], "Every site that has had a node."]
    gateways: Annotated[list[GatewaySummary], "Each of `[[gateways]]`."]
    nodes: Annotated[list[NodeSummary], "The nodes of the last slot."]
    departed: Annotated[list[NodeSummary], "The latest 1,000 that left before it."]
    periods: Annotated[list[PeriodSummary], "The latest 1,000."]
    periods_omitted: Annotated[int, "How many came before those."]
    checks: Annotated[list[CheckResult], "The checks that the scenario sets."]
    demands: Annotated[list[DemandResult], "How each demand fared."]
    failures: Annotated[list[Failure], "The latest 1,000."]
    rejected_messages: Annotated[
        dict[str, int], "[Counts by cause](protocol.md#messages-that-are-not-acted-on)."
    ]
    reading: Annotated[list[str], "How the scenario's data file was read."]
    reading_doubts: Annotated[list[str], "Those of the warnings that are about that file."]
    warnings: Annotated[list[str], "What to know before trusting the figures."]


def gravest(statuses: Iterable[CheckStatus]) -> CheckStatus:
    """The status of a whole whose parts have these."""
    return min(statuses, key=GRAVITY.__getitem__)
