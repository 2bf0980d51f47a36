"""All that the slot loop works on. A *row* is a radio's place among those on air."""

from typing import NamedTuple

from airlink.limits import MAX_PIECE, MAX_SLOT
from airlink.native.structs import (
    Byte,
    Cube,
    Grid,
    Int32,
    Short,
    Struct,
    Table,
    Word,
    struct,
)
from airlink.records import Cause
from channel_broker.channels.building.rays import Shadowing, WallPiece
from channel_broker.channels.interferers import MAX_INTERFERERS

NEVER = 4 * MAX_SLOT
PIECE = MAX_PIECE  # the longest list that the loop holds, and the most slots of detailed feedback
MOST_HELD = 512  # slots at a time, whose outcomes then stay in the processor's nearest cache
UNHEARD = 1024  # added to an entry of a list, it marks a recorded probe that had no receiver
NO_GATEWAY = -1
GAINS, LOSES = 1, 2  # what a clock does in a slot in which it slips
# A blame is a `Cause`, or one of the next two plus the culprit's number.
NO_BLAME, FIRST_INTERFERER, FIRST_SITE = -1, len(Cause), len(Cause) + MAX_INTERFERERS
KEPT_TRIES = 16  # of a packet, in case it is lost
OFFERED, RECEIVED, DUPLICATES = range(3)  # the columns of `State.roamed`
UNIFORM, MEASURED, SHANNON, TABLE, PACKETS = range(5)  # the kinds of reward
STEADY, FAST, SLOW = range(3)  # the kinds of fading


@struct
class Clock(Struct):
    """How far the loop has come, and why it has returned."""

    slot: int  # the next to be played
    end: int
    ended: int  # how many plans have ended; `State.ended` has their rows
    lacks_fade: int  # 1 + the row whose page of fading Python must draw, or 0
    lacked_page: int
    lacked_channel: int
    gaining: bool  # whether some clock gains a slot now
    awake: int  # how many radios act in this slot; `State.awake` has their rows
    next_due: int  # the first slot in which one of the others does


@struct
class Rules(Struct):
    """The scenario's keys, as far as they are the same for every radio."""

    channels: int
    sinr: bool  # or else the collision rule
    graded: bool  # whether packet errors decide what survives interference, and no threshold
    bursty: bool
    busy: float  # the least power that a listener notices
    errs: bool  # whether either of the next two is above 0
    false_alarm: float
    miss: float
    acknowledged: bool
    reward: int
    full_nats: float
    fading: int
    k_factor: float
    steady_path: float  # slow fading: the amplitude that does not scatter
    stride: int  # slow fading: the slots from knot to knot
    ways: int  # slow fading: the pages kept for each radio
    sparse_uses: int  # slow fading: for so many sends on a page, only their knots are worked out
    gated: bool  # whether any radio has a queue or a hopping receiver
    contends: bool  # whether any senses the carrier, or has a gateway
    loses_acks: bool
    ack_length: float  # over that of a packet
    traffic: bool
    room: int  # in a queue
    tries: int
    linger: int
    scripted: bool  # whether the radios follow `State.script`, and no plans
    moves: bool  # whether any site does, from slot to slot
    db_a_decade: float  # of path loss


@struct
class Piece(Struct):
    """The piece of a plan that is on air, and what has come of it. `Engine` packs it in order."""

    left: int  # slots; 0 without a plan
    played_to: int  # the slots from this one on passed in silence, and are not counted yet
    entries: int  # in its list
    steps_each_slot: bool
    stops: bool
    detailed: bool
    listen: bool
    probe: bool
    in_a_row: int  # 0 if no strike would change anything
    streak: int
    entry: int  # of its list, at the cursor
    cursor: int
    done: int
    reward: int
    collisions: int
    strikes: int
    sent: int
    channel: int
    collided: bool


@struct
class Radio(Struct):
    """What a radio does in the present slots, and what comes of them in all."""

    channel: int  # that it sends on
    listens_to: int
    aimed: bool  # whether it expects its receiver on its channel
    heard: bool  # whether the receiver is there, and takes it
    absent: bool  # whether it is not even there
    senses: bool  # the carrier, before it sends
    held_back: bool  # by that, so that it only listens
    start: float  # how early it sends, from 0 to 1
    slip: int
    inside: float  # SINR rule: the power from other nodes
    outside: float  # and from interferers
    loudest: int  # 1 + the row from which most of the first comes, or 0 until that is asked
    collided: bool
    hit: bool  # collision rule: whether an interferer covers it
    reward: int
    flagged: int  # this and the next count slots
    jammed: int


@struct
class Queue(Struct):
    """A radio's packets, whose arrivals are in a ring in `State.packets`."""

    period: float
    log_of_none: float  # of the chance that a slot brings no packet; 0 if they come evenly
    exponent: int
    sharers: int  # the scheduled links that take turns on its channel offset, if there are several
    turn: int
    cycle: int
    next_arrival: float  # below 0 until it is drawn
    next_alarm: int  # no later than its slot
    oldest: int
    waiting: int
    failures: int
    arrived: bool  # whether the oldest has, though no acknowledgement has said so
    backoff_until: int
    held_up_by: int  # the blame of the latest try that failed or was kept back, or NO_BLAME
    unhindered: int  # how many would be waiting if none had been


@struct
class Try(Struct):
    """A try that has failed."""

    slot: int
    attempt: Short
    channel: Short
    blame: Short


@struct
class Send(Struct):
    """A transmission, and all that came of it."""

    slot: int
    row: int
    channel: int
    gateway: int
    attempt: int  # from 1, or 0 if it carries no packet
    queued: int  # this and the next two: of that packet
    alarm: int  # as in `State.of_alarms`
    repeats: bool  # whether it has arrived before
    arrived: bool
    blame: int
    signal: float  # with its fade
    interference: float
    reward: int


@struct
class Receiver(Struct):
    """A link's receiver, or the order in which a gateway visits the channels."""

    gateway: int  # or NO_GATEWAY
    hops: bool
    channel: int  # where it lingers
    until: int
    known_channel: int  # the same, as far as acknowledgements have told its sender
    known_until: int
    page: int  # of its visits, of which `State.visits` holds the first `drawn`
    drawn: int
    follows: int  # 1 + the radio of its gateway to whose channels a moving site is tuned, or 0


@struct
class Alarm(Struct):
    """An event that gives many radios a packet at once."""

    key: Word
    period: int
    periodic: bool


@struct
class Mover(Struct):
    """How a site moves: its rows of `State.waypoints` and of `State.handovers`."""

    moves: bool
    roams: bool  # from gateway to gateway
    lap: int
    first_waypoint: int
    end_of_waypoints: int
    first_handover: int
    end_of_handovers: int
    next_handover: int


@struct
class Berth(Struct):
    """What a moving site has at one gateway. Its `Receiver` and its `Queue` take these over."""

    follows: int
    turn: int
    sharers: int
    cycle: int


@struct
class Spot(Struct):
    """Where a transmitter, a receiver or an interferer is."""

    x: float
    y: float
    number: int  # of its site, or the interferer's own
    power_dbm: float
    bursty: bool


@struct
class Gateway(Struct):
    """A receiver that many links share."""

    on: bool
    radios: int
    wideband: bool
    orders: int  # how many radios follow one of `State.orders`; if none does, they all hop


@struct
class Pcg(Struct):
    """A stream of numpy's PCG64, in the state that gives the number of `slot`."""

    high: Word
    low: Word
    step_high: Word
    step_low: Word
    slot: int


@struct
class Draws(Struct):
    """A site's random streams."""

    reward: Pcg
    phase: Pcg
    packet: Pcg
    sensing: Pcg
    acknowledgement: Pcg
    visits: Pcg
    fading: Pcg  # slow fading: the stream before any draw
    chunk: Pcg  # and within the chunk that is being drawn
    arrival: Word  # this and the next three are keys of SplitMix64
    backoff: Word
    start: Word
    way_back: Word
    pool_low: Word  # the pool of the `SeedSequence` from which each page of visits is seeded
    pool_high: Word
    spare_half: bool  # whether only the lower half of the latest number of `visits` is used


@struct
class Link(Struct):
    """One site on one channel. Powers are multiples of the noise."""

    signal: float
    bearable: float
    low: float  # a uniform reward's least value in millionths, or the measured delivery
    span: float
    ack_chance: float  # that an acknowledgement returns; below 0 if the fade decides
    ack_signal: float


@struct
class Bursts(Struct):
    """A bursty interferer, and whether it sends in the slots from `since` to `slot`."""

    renewal: float
    renewal_on: float
    since: int
    slot: int
    on: bool
    draws: Pcg
    number: int


@struct
class Log(Struct):
    """How much the tables of the open block hold, and how much they may."""

    start: int
    stretches: int
    most_stretches: int
    cells: int
    earlier_cells: int  # those before the present slot
    packets: int
    most_packets: int
    outages: int
    watches_outages: bool
    cuts: int
    blames: int
    sends: int
    full: bool


@struct
class Tally(Struct):
    """A radio's sums over the open block, and its latest cell."""

    reward: int
    sensed: int
    jammed: int
    listened: int
    repeats: int  # tries of packets that had arrived
    duplicates: int  # those of them that arrived again
    lost_tries: int  # how many of its `State.lost_tries` are of a packet of this block
    silent_from: int  # the slot after its latest reward
    longest_outage: int
    mark: int  # the channel, collision and receiver of the cell, as one number
    inside: float


class State(NamedTuple):
    """The loop's only argument. The first axis of a table is the row, unless a comment says."""

    clock: Clock
    rules: Rules
    log: Log

    due: Table[int]  # the next slot in which anything can happen to a radio
    sites: Table[int]
    awake: Table[int]
    ended: Table[int]
    radios: Table[Radio]
    queues: Table[Queue]
    packets: Grid[int]
    of_alarms: Grid[Byte]  # 1 + the alarm that brought each of those, or 0
    tries: Grid[Try]  # the latest of the oldest packet, in a ring
    alarms: Table[Alarm]
    alarmed: Grid[bool]  # [row, alarm]
    draws: Table[Draws]  # this and the next two: after the radios' rows, one for each gateway
    receivers: Table[Receiver]
    visits: Grid[Byte]

    gateways: Table[Gateway]
    orders: Cube[Short]  # [gateway, radio, slot]: the channels of a radio, wrapping round
    order_lengths: Grid[int]
    earliest: Grid[int]  # [gateway, channel]: the row that it tries in this slot, or -1
    on_air: Table[int]  # the rows that have begun to send in this slot

    # The outcomes of the radio whose turn it is, by slot from the present one on.
    luck: Table[float]  # the latest random numbers in [0, 1) that a step has drawn
    gains: Table[float]  # of its fading
    rewards: Table[Int32]
    flags: Table[bool]
    jammed: Table[bool]

    pieces: Table[Piece]
    lists: Grid[Short]
    slot_channels: Grid[Short]  # this and the next three: of a plan that wants feedback for each
    slot_rewards: Grid[float]
    slot_flags: Grid[bool]
    slot_causes: Grid[Byte]  # for an export: 1 for a collision, and 2 for an interferer

    senders: Table[int]  # by 1 + channel: how many send on it
    disturbed: Table[int]  # by channel: the latest slot in which the power on it changed
    links: Grid[Link]  # [row, channel]
    from_nodes: Cube[float]  # [row, channel, sending row]
    heard_from_nodes: Cube[float]  # the same where a listener stands
    from_interferers: Cube[float]  # [which bursty ones send, row, channel]
    heard_from_interferers: Cube[float]
    leakage: Grid[float]  # [channel, sender's channel], with a first column for silence
    loudest_interferers: Cube[Short]  # as `interferers_at_receivers`: the number of one
    loudest_heard: Cube[Short]  # the same where a listener stands
    blockers: Table[int]  # by channel: the number of a steady interferer that covers it, or -1
    covering: Grid[int]  # by channel: the bursty interferers that cover it, and then -1
    bursts: Table[Bursts]
    chances: Table[float]  # that a packet arrives, by step of SINR
    rates: Grid[float]  # [step, threshold or reward]
    fades: Cube[float]  # [row × way, knot, real or imaginary]
    fade_pages: Grid[int]  # [row × way, page or channel]
    fade_uses: Grid[int]  # [row × way, page or the sends on it]
    fade_amplitudes: Table[float]  # as `SlowFading.amplitudes`
    turns: Grid[float]  # [knot, cosine or sine]: once round the circle in a chunk
    layers: Grid[float]  # of the ziggurat
    channel_numbers: Table[int]
    fade_weights: Grid[float]  # [slots past a knot, of that knot or of the next]

    # Only `movers` has entries unless some site moves.
    movers: Table[Mover]
    waypoints: Grid[float]  # [waypoint, slot or x or y]
    handovers: Grid[float]  # [handover, slot or gateway]
    berths: Grid[Berth]  # [row, gateway]
    spots: Table[Spot]
    receiver_spots: Table[Spot]  # after the radios' rows, one for each gateway
    interferer_spots: Table[Spot]
    interferer_shares: Grid[float]  # [interferer, channel]: of its power
    interferers_at_receivers: Cube[float]  # as `from_interferers`, with the gateways' rows too
    nodes_at_gateways: Cube[float]  # [row, gateway, channel]
    walls: Table[WallPiece]
    walls_met: Grid[float]
    shadowing: Shadowing
    plan_channels: Table[int]  # by channel: its index in the whole plan
    snr_at_a_metre_db: Table[float]  # by channel
    bearable_shares: Table[float]  # `Link.bearable` over the signal, by step of that

    tallies: Table[Tally]
    roamed: Grid[int]  # as `PacketLog.roamed`
    blames: Cube[int]  # [row, blame, failed tries or lost packets]
    blamed: Table[int]  # the pairs of those that are not 0, by their flat index
    lost_tries: Grid[Try]  # as `tries`, of the latest packet that was lost
    starts: Table[int]  # of each stretch
    cell_places: Table[int]
    cell_marks: Table[Short]
    cell_powers: Table[float]
    cell_signals: Table[float]  # this and the next: only if some site moves
    cell_receivers: Table[Short]
    ended_packets: Grid[int]  # as `PacketLog.ended`
    ended_of_alarms: Table[Byte]
    raised: Grid[int]  # [row, as in `of_alarms`]: the packets that came
    outages: Grid[int]  # [outage, row or first slot or length]
    cuts: Table[int]  # the slots before which the sums of rewards are wanted, and then NEVER
    cut_rewards: Grid[int]  # [cut, row]

    script: Grid[int]  # [run of transmissions, first slot or end or channel], row after row
    cursors: Grid[int]  # [row, its next run or the end of its runs]
    sends: Table[Send]
