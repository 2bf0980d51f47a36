"""What the channel broker tells monitors. No node reads any of it.

A run is a numbered series of records: a header, then conditions and blocks, then an end. The
journal stores exactly this series, so every result can be computed again from it.

Keys are only ever added, each with a default, so that the records of every release are format 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from operator import not_
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from airlink.limits import MAX_NODES
from airlink.messages import Count, Ending, RunId, Token
from airlink.packed import BITS, INDEXES, LENGTHS, REALS, Bits, Indexes, Lengths, Reals
from airlink.plan import EXPLOITATION, Report

FORMAT = 1
USUAL_SLOT_MS = 10  # that of 6TiSCH and WirelessHART
RESTARTED = "restarted"  # the detail of a leave that only a join under the same name revealed
KILLED_FROM_OUTSIDE = "the policy's process was killed from outside"  # begins a failure's detail
SERVER_HOLDS_BACK = (
    "The MQTT server holds small messages back for about 40 ms, which slows every round trip. "
    "Put `set_tcp_nodelay true` into mosquitto.conf."
)
SPAN_SLOTS = 4096  # under `Bursts`, a cut falls on every multiple of this

Seq = Annotated[Count, Field(description="The record's place in the run, from 0.")]
Finite = Annotated[float, Field(allow_inf_nan=False)]
ChangeKind = Literal["join", "leave", "crash", "timeout", "failure", "beacon", "channel", "drift"]
Help = Literal[
    "collision-flag",
    "beacon",
    "common-start",
    "common-clock",
    "always-sending",
    "wideband-receiver",
    "scheduler",
    "receiver-clock",
    "installer",
    "handover",
]
ReceiverKind = Literal["wideband", "fixed", "hopping", "scheduled"]
ALL_RADIO_HELP: tuple[Help, ...] = ("collision-flag", "beacon", "common-start", "common-clock")


@dataclass(frozen=True, slots=True)
class SumsToRecord:
    """Which sums of rewards blocks carry besides their totals. Only what is judged is sent."""

    settle_slots: Count = 0
    window_slots: Annotated[Count, Field(ge=1)] = 1000
    windows: Annotated[bool, Field(description="A cut ends each settled window.")] = False
    exploited_windows: Annotated[
        bool, Field(description="A cut ends each window of settled exploitation slots.")
    ] = False
    outages: bool = False


@dataclass(slots=True)
class AlarmSites:
    """Who reports an alarm."""

    sites: Annotated[list[str], Field(description="Empty if every site does.")]
    drill_share: Annotated[Finite, Field(description="The share of its packets that are drills.")]


@dataclass(slots=True)
class Header:
    """Record 0: what is being run."""

    run: RunId
    seq: Seq
    format: int
    version: str
    name: str
    seed: int
    slots: Annotated[int | None, Field(description="Null for a run without an end.")]
    slot_ms: Annotated[float | None, Field(description="Null on the virtual clock.")]
    channel_numbers: list[int]
    rule: Literal["collision", "sinr"]
    full_rate_bps: Annotated[float | None, Field(description="Throughput at a reward of 1.")]
    checks: dict[str, Any]
    scenario: Annotated[dict[str, Any], Field(description="Without its large tables.")]
    notes: list[str]
    watch: Annotated[
        SumsToRecord | None, Field(description="Null in a run begun by fairband 0.1.")
    ] = None
    demands: Annotated[dict[str, Finite], Field(description="By site, as rewards.")] = field(
        default_factory=dict
    )
    server_holds_back: Annotated[
        bool, Field(description="The MQTT server delays small messages (Nagle's algorithm).")
    ] = False
    help: Annotated[list[Help], Field(description="What `[radio]` left on.")] = field(
        default_factory=lambda: list(ALL_RADIO_HELP)
    )
    traffic: Annotated[
        bool, Field(exclude_if=not_, description="Links send only when they have a packet.")
    ] = False
    hopping_receivers: Annotated[
        bool, Field(exclude_if=not_, description="A receiver hears one channel at a time.")
    ] = False
    slot_length_ms: Annotated[
        Finite | None, Field(description="What a slot stands for, on either clock.")
    ] = None
    reading: Annotated[
        list[str], Field(exclude_if=not_, description="How the scenario's data file was read.")
    ] = field(default_factory=list)
    reading_doubts: Annotated[
        list[str], Field(exclude_if=not_, description="Those of `notes` that are about that file.")
    ] = field(default_factory=list)
    alarms: Annotated[list[AlarmSites], Field(exclude_if=not_)] = field(default_factory=list)
    causes: Annotated[
        bool,
        Field(exclude_if=not_, description="Every block has its `causes`, as from release 0.8."),
    ] = False
    type: Literal["header"] = "header"

    @property
    def slot_duration_ms(self) -> float:
        """`slot_length_ms`, also for a run begun by a release that did not state it."""
        channel = self.scenario.get("channel", {})
        packet_ms = channel.get("phy") and channel.get("packet_ms")
        return float(self.slot_length_ms or self.slot_ms or packet_ms or USUAL_SLOT_MS)

    @property
    def begun_by_0_1(self) -> bool:
        """Whether fairband 0.1 began the run, which then keeps that release's γ* and regret."""
        return self.watch is None


@dataclass(slots=True)
class Seat:
    """A node and the site that it holds."""

    index: Count
    site: str
    node: str
    policy: str
    offset: Annotated[
        Count | None,
        Field(
            exclude_if=lambda offset: offset is None,
            description="Its channel offset, if it is scheduled.",
        ),
    ] = None
    hops: Annotated[
        list[Count] | None,
        Field(
            exclude_if=not_, description="Under `tsch` or `csma`: as in its welcome's `hopping`."
        ),
    ] = None
    gateway: Annotated[
        str | None, Field(exclude_if=not_, description="Left out if it has a receiver of its own.")
    ] = None
    moving: Annotated[
        bool,
        Field(
            exclude_if=not_,
            description="Its place, its means and its gateway hold only in the record's slot.",
        ),
    ] = False
    visits: Annotated[
        list[str], Field(exclude_if=not_, description="The gateways between which it changes.")
    ] = field(default_factory=list)
    hops_away: Annotated[
        list[tuple[Count, list[Count]]],
        Field(exclude_if=not_, description="By the index of a gateway that it visits: its `hops`."),
    ] = field(default_factory=list)


@dataclass(slots=True)
class Change:
    """One reason for new conditions. `beacon` is a restart that follows an earlier change."""

    kind: ChangeKind
    site: str | None = None
    node: str | None = None
    detail: str | None = None
    unscripted: Annotated[bool, Field(description="A departure that no event asked for.")] = False
    operator: Annotated[
        bool, Field(exclude_if=not_, description="An operator's action caused it.")
    ] = False

    @property
    def opens_period(self) -> bool:
        return self.kind not in ("drift", "beacon")

    @property
    def cause(self) -> str:
        """The last line of the detail, which may be a traceback."""
        return (self.detail or "").rpartition("\n")[2]

    @property
    def killed(self) -> bool:
        """Whether it is a failure for which the policy is not to blame."""
        return self.kind == "failure" and killed_from_outside(self.detail)


def killed_from_outside(detail: str | None) -> bool:
    """Whether a failure's text says that the policy's process was killed, and did not fail."""
    return (detail or "").startswith(KILLED_FROM_OUTSIDE)


@dataclass(slots=True)
class Optimum:
    """The fairest fixed assignment that a search found, where nodes may share channels."""

    channels: Annotated[list[Count], Field(description="An index for each seat.")]
    means: Annotated[list[Finite], Field(description="Each seat's true mean under it.")]
    bound: Annotated[Finite, Field(description="No assignment gives its worst node more.")]


@dataclass(slots=True)
class Bursts:
    """How far chance alone can carry drawn rewards from the true means."""

    memory: Annotated[
        list[Finite], Field(description="By channel: the slots for which a burst or fade lasts.")
    ]
    calm_means: Annotated[
        list[list[Finite]], Field(description="The most that each can be meanwhile.")
    ]


@dataclass(slots=True)
class ActiveInterferer:
    """An interferer that is switched on."""

    name: str
    channels: Annotated[list[Count], Field(description="Numbers, not indexes.")]
    duty: Annotated[Finite, Field(description="The share of slots in which it sends.")]
    position: Annotated[tuple[Finite, Finite] | None, Field(description="In metres.")] = None
    number: Annotated[Count, Field(description="Its place in the scenario, from 0.")] = 0


@dataclass(slots=True)
class GatewayState:
    """A gateway, and how it listens. Under `tsch` it is scheduled, and under `csma` fixed."""

    name: str
    receiver: ReceiverKind
    radios: Count
    on: bool
    channels: Annotated[list[Count], Field(description="If it is fixed: their numbers.")]
    position: Annotated[tuple[Finite, Finite] | None, Field(description="In metres.")] = None


@dataclass(slots=True)
class Conditions:
    """Who is on air from `slot` on, and their true means. Blocks list nodes in this order."""

    run: RunId
    seq: Seq
    slot: Count
    generation: Count
    changes: list[Change]
    seats: list[Seat]
    means: list[list[Finite]]
    snr_db: list[list[Finite | None]] | None
    warnings: list[str]
    optimum: Annotated[Optimum | None, Field(description="Under the SINR rule.")] = None
    rivals: Annotated[
        list[list[Count]] | None,
        Field(description="SINR rule, with demands: the seats that could deny each its demand."),
    ] = None
    bursts: Annotated[Bursts | None, Field(description="Where they outlast a slot.")] = None
    graded: Annotated[
        bool, Field(description="Other nodes cost a share of the packets, not all or none.")
    ] = False
    by_hand: Annotated[
        bool, Field(exclude_if=not_, description="The change came after the nodes had heard back.")
    ] = False
    places: Annotated[
        list[tuple[Finite, Finite, Finite, Finite]],
        Field(exclude_if=not_, description="In a geometry: each seat's tx and rx, as x, y, x, y."),
    ] = field(default_factory=list)
    interferers: Annotated[list[ActiveInterferer], Field(exclude_if=not_)] = field(
        default_factory=list
    )
    gateways: Annotated[list[GatewayState], Field(exclude_if=not_)] = field(default_factory=list)
    type: Literal["conditions"] = "conditions"


class Fate(IntEnum):
    """How a packet ended."""

    DELIVERED = 0
    QUEUE_FULL = 1
    OUT_OF_TRIES = 2


class Cause(IntEnum):
    """Why a try failed. Only a lost packet can have the last."""

    WEAK_SIGNAL = 0
    COLLISION = 1
    INTERFERER = 2
    GATEWAY_BUSY = 3
    RECEIVER_ELSEWHERE = 4
    LOST_ACK = 5
    FULL_QUEUE = 6

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


@dataclass(slots=True)
class Packets:
    """Some packets of one block."""

    offered: Annotated[list[Count], Field(description="For each node: the packets that came.")]
    waiting: Annotated[
        list[Count],
        Field(description="Those in its queue at the block's end that have not arrived."),
    ]
    ended: Annotated[
        Lengths,
        Field(
            description="Five numbers for each packet that ended: its seat, its last slot from the "
            "block's start, its fate (0 delivered, 1 queue full, 2 out of tries), the slots from "
            "its arrival with both ends counted, and its tries. A packet ends when it first "
            "reaches its receiver."
        ),
    ]
    came: Annotated[
        list[Count],
        Field(
            exclude_if=not_,
            description="Two numbers for each waiting packet that came in this block: its seat, "
            "and its slot from the block's start.",
        ),
    ] = field(default_factory=list)


@dataclass(slots=True)
class PacketLog(Packets):
    """All packets of one block."""

    repeats: Annotated[
        list[Count],
        Field(exclude_if=not_, description="For each node: tries of packets that had arrived."),
    ] = field(default_factory=list)
    duplicates: Annotated[
        list[Count], Field(exclude_if=not_, description="Those of them that arrived again.")
    ] = field(default_factory=list)
    alarms: Annotated[
        list[Packets], Field(exclude_if=not_, description="Those of them that each alarm brought.")
    ] = field(default_factory=list)
    latest_lost: Annotated[
        list[int],
        Field(
            exclude_if=not_,
            description="Of the latest packet that each seat has lost here, six numbers for each "
            "of its last tries: the seat, the slot, the try from 1, the channel, the cause and "
            "the culprit. A packet that found the queue full has one try, of the number 0.",
        ),
    ] = field(default_factory=list)
    roamed: Annotated[
        list[Count],
        Field(
            exclude_if=not_,
            description="Three numbers for each gateway, of the sites that change between "
            "gateways: the packets that came while they were with it, those that it received, and "
            "the duplicates.",
        ),
    ] = field(default_factory=list)


@dataclass(slots=True)
class Block:
    """Slot results, as stretches in which nothing changed.

    `channels`, `collided`, `means` and `loudest` hold one entry per node for the first stretch,
    then for the second, and so on; `cut_rewards` does the same for each cut. The other lists hold
    one entry per node for the whole block.
    """

    run: RunId
    seq: Seq
    start: Count
    lengths: Annotated[Lengths, Field(description="Slots in each stretch.")]
    channels: Annotated[Indexes, Field(description="Indexes from 0; -1 is silence.")]
    collided: Annotated[Bits, Field(description="1 for a collision with another node.")]
    means: Annotated[
        Reals | None, Field(description="True means, where neighbours or moves alter them.")
    ]
    reports: list[Report | None]
    rewards: Annotated[list[Count], Field(description="Drawn rewards, in millionths.")]
    sensed: Annotated[list[Count], Field(description="Collision flags that the radio raised.")]
    jammed: Annotated[
        list[Count], Field(description="Slots lost to outside interferers, or held back for them.")
    ]
    missed: Annotated[
        list[Count], Field(description="Real-time slots without a plan: all or none.")
    ]
    latency_ms: Annotated[
        list[list[Finite]] | None, Field(description="Real time: from feedback to the next plan.")
    ] = None
    late_slots: Annotated[Count, Field(description="Slots the broker itself played late.")] = 0
    seconds: Annotated[Finite, Field(description="Wall time since the run's first slot.")] = 0.0
    cuts: Annotated[list[Count], Field(description="Slots at which a window ends.")] = field(
        default_factory=list
    )
    cut_rewards: Annotated[
        list[Count], Field(description="Drawn rewards from the block's start up to each cut.")
    ] = field(default_factory=list)
    outages: Annotated[
        list[list[tuple[Count, Count]]] | None,
        Field(
            description="Runs of slots without reward, as [first slot, length]: the latest, and "
            "each that outlasted all before it."
        ),
    ] = None
    sinr_db: Annotated[
        list[Finite | None] | None, Field(description="SINR rule: in the last stretch.")
    ] = None
    loudest: Annotated[
        list[int] | None,
        Field(description="SINR rule, with demands: the seat that interferes most, or -1."),
    ] = None
    listened: Annotated[
        list[Count], Field(exclude_if=not_, description="Slots spent listening, if any node did.")
    ] = field(default_factory=list)
    unheard: Annotated[
        list[Count],
        Field(exclude_if=not_, description="Places in `channels` that no receiver took."),
    ] = field(default_factory=list)
    packets: Annotated[PacketLog | None, Field(exclude_if=not_, description="With traffic.")] = None
    causes: Annotated[
        Lengths,
        Field(
            exclude_if=not_,
            description="Five numbers for each cause at each seat: the seat, the cause (0 weak "
            "signal, 1 collision, 2 interferer, 3 gateway busy, 4 receiver elsewhere, 5 lost "
            "acknowledgement, 6 full queue), the index of the site or the number of the interferer "
            "to blame or else 0, the failed tries, and the lost packets.",
        ),
    ] = field(default_factory=LENGTHS.empty)
    # Within one process, a block may list only the cells of its first stretch and those that then
    # change. This gives their places in the full `channels`. `filled` makes it fit for the wire.
    cells: SkipJsonSchema[Annotated[Lengths | None, Field(exclude_if=not_)]] = None
    type: Literal["block"] = "block"

    @property
    def end(self) -> int:
        return self.start + int(np.asarray(self.lengths).sum())

    def places(self) -> NDArray[np.int64]:
        """For each entry of `channels`: its stretch times the number of nodes, plus its seat."""
        return np.arange(len(self.channels)) if self.cells is None else np.asarray(self.cells)

    def filled(self) -> "Block":
        """The block with an entry for every node in every stretch."""
        if self.cells is None:
            return self
        listed = np.zeros((len(self.lengths), len(self.rewards)), np.intp)
        listed.ravel()[self.places()] = np.arange(len(self.cells))
        latest = np.maximum.accumulate(listed).ravel()
        unheard = np.zeros(len(self.cells), np.bool_)
        unheard[self.unheard] = True
        return replace(
            self,
            cells=None,
            channels=INDEXES.of(np.take(self.channels, latest)),
            collided=BITS.of(np.take(self.collided, latest)),
            means=self.means and REALS.of(np.take(self.means, latest)),
            unheard=np.flatnonzero(unheard[latest]).tolist() if self.unheard else [],
        )


@dataclass(slots=True)
class End:
    """The last record."""

    run: RunId
    seq: Seq
    slot: Count
    status: Ending
    reason: str | None
    seconds: Finite
    rejected: Annotated[dict[str, int], Field(description="Messages not acted on, by cause.")]
    type: Literal["end"] = "end"


@dataclass(slots=True)
class Part:
    """A piece of a record that is too large for one message."""

    run: RunId
    seq: Seq
    index: Count
    count: Count
    data: Annotated[str, Field(description="Joined: the record's JSON, as zlib in base64.")]
    type: Literal["part"] = "part"


@dataclass(slots=True)
class Resumption:
    """What a channel broker found in the journal. A power cut may have taken later records."""

    records: Count
    after: Annotated[Token | None, Field(description="The `instance` that wrote to it last.")]


@dataclass(slots=True)
class Steering:
    """What an operator has set, and who is not on air."""

    paused: bool
    pace: Annotated[Finite | None, Field(description="Null at full speed, or in real time.")]
    off: Annotated[dict[str, str], Field(description="By site: the node that is switched off.")]
    waiting: Annotated[dict[str, str], Field(description="By node: why it has no site.")]


@dataclass(slots=True)
class Status:
    """The channel broker's pulse, twice a second. Not stored."""

    run: RunId
    instance: Token
    uptime: Finite
    beat: Count
    records: Annotated[Count, Field(description="How many records the journal holds.")]
    slot: Count
    nodes: Count
    waiting_for: Annotated[str | None, Field(description="Why the clock stands still.")] = None
    rejected: dict[str, int] = field(default_factory=dict)
    failure: Annotated[str | None, Field(description="Set if the journal cannot go on.")] = None
    advice: Annotated[str | None, Field(description="What to type to end a long wait.")] = None
    resumed: Resumption | None = None
    answers: Annotated[Count | None, Field(description="The fetch whose batch this closes.")] = None
    steering: Annotated[
        Steering | None, Field(description="Null from a broker that takes no actions.")
    ] = None
    notice: Annotated[str | None, Field(description="For whoever watches the run.")] = None
    type: Literal["status"] = "status"


@dataclass(slots=True)
class Fetch:
    """A monitor asks for the records from `seq` on. Asking past the end acknowledges it."""

    run: RunId
    monitor: Annotated[str, Field(pattern=r"^[0-9A-Za-z_-]{1,64}$")]
    seq: Count
    number: Annotated[
        Count | None, Field(description="Counts its fetches. Without it, no record comes in parts.")
    ] = None
    type: Literal["fetch"] = "fetch"


@dataclass(slots=True)
class Probe:
    """Ask the network's channel broker, if there is one, for its status now."""

    type: Literal["probe"] = "probe"


def exploiting(reports: Sequence[Report | None], missed: Sequence[int]) -> bool:
    """Whether an allocation is judged on slots with these reports.

    Every node must claim to exploit or report nothing. Slots that a late plan missed say nothing
    about the allocation, and are left out.
    """
    if not reports or any(missed):
        return False
    return all(report is None or report.phase == EXPLOITATION for report in reports)


Record = Header | Conditions | Block | End
Result = Record | Part | Status
Request = Fetch | Probe


def as_sent(record: Record) -> Record:
    """A record as a message or a journal holds it. A crowd's blocks would be too large filled."""
    if isinstance(record, Block) and len(record.rewards) <= MAX_NODES:
        return record.filled()
    return record
