"""Lays out the slot loop's state for one air."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from airlink.limits import MAX_SITES, MAX_SLOT, REWARD_SCALE
from airlink.native.structs import layout
from channel_broker.channels.air import Air
from channel_broker.channels.interferers import MAX_SWITCHED_ON
from channel_broker.channels.physics.packets import PacketRate
from channel_broker.channels.physics.rates import ShannonRate, TableRate, db_to_ratio
from channel_broker.channels.physics.rewards import FadedRate, MeasuredPackets, NoisyMeans
from channel_broker.channels.physics.sinr import SinrAir, by_bursts, loudest_by_bursts
from channel_broker.channels.physics.slow_fading import CHUNK_KNOTS
from channel_broker.draws import Stream, generator
from channel_broker.game.motion import add_motion
from channel_broker.game.scene import Scene
from channel_broker.radio.traffic import TrafficSettings
from channel_broker.slots import state as slots
from channel_broker.slots.draws import ziggurat
from channel_broker.slots.receiver import ROUNDS_A_PAGE
from channel_broker.slots.recording import MOST_CELLS, MOST_OUTAGES
from channel_broker.slots.script import MOST_SENDS
from channel_broker.slots.state import (
    FIRST_SITE,
    KEPT_TRIES,
    MOST_HELD,
    NEVER,
    PIECE,
    Draws,
    Pcg,
    Rules,
    State,
)

MOST_PACKETS = 2**15  # that end in one block
_MOST_CUT_TOTALS = 4096  # in one block, so that it fits a message
_MOST_FADE_PAGES = 2048  # 64 kB each, and only those that are used take memory
_STAGGER = 72  # rows that lie a power of two apart would push each other out of the cache
_OUTAGES_A_HOLD = math.isqrt(2 * MOST_HELD) + 1  # since each is longer than the one before
_NORMALS_A_PAGE = 16_000  # so many take about as long as Python does for a page of fading
_TURNS = np.exp(2j * np.pi * np.arange(CHUNK_KNOTS) / CHUNK_KNOTS).view(np.float64).reshape(-1, 2)
_LAYOUT = layout(State)

Tables = dict[str, Any]


def lay_out(
    scene: Scene, traffic: TrafficSettings | None, slot: int, *, scripted: bool = False
) -> State:
    """The state of radios that have done nothing yet."""
    medium, air, sites = scene.medium, scene.air, scene.sites
    rows, channels = air.means.shape
    radio, cuts = medium.radio, max(_MOST_CUT_TOTALS // rows, 1)
    rules = Rules(
        channels=channels,
        busy=db_to_ratio(radio.busy_db),
        errs=bool(medium.false_alarm or medium.miss),
        false_alarm=medium.false_alarm,
        miss=medium.miss,
        acknowledged=radio.feedback == "ack",
        scripted=scripted,
        traffic=bool(traffic),
        room=traffic.queue if traffic else 0,
        tries=traffic.tries if traffic else 0,
        linger=radio.linger(medium.slot_ms),
    )
    tables: Tables = {"clock": slots.Clock(slot), "rules": rules, "log": slots.Log()}
    zeroed = ("due", "awake", "ended", "on_air", "radios", "queues", "pieces", "tallies")
    tables |= {name: np.zeros(rows, _LAYOUT[name][0]) for name in zeroed}
    tables["channel_numbers"] = np.array(medium.channel_numbers, np.int64)
    tables["gains"] = np.ones(MOST_HELD)
    tables["senders"] = np.zeros(1 + channels, np.int64)
    tables["disturbed"] = np.full(channels, slot)
    tables["links"] = np.zeros((rows, channels), _LAYOUT["links"][0])
    tables["links"]["signal"], tables["cuts"] = air.signal, np.full(cuts + 1, NEVER)
    gateways = len(medium.gateways)
    drawing = [*sites, *range(MAX_SITES, MAX_SITES + gateways)]  # no site has such an index
    draws = bytearray().join(_draws(medium.seed, site) for site in drawing)
    tables["draws"] = np.frombuffer(draws, _LAYOUT["draws"][0])
    _add_interference(tables, air, medium.seed)
    tables["sites"], tables["tries"] = (
        np.array(sites),
        np.zeros((rows, KEPT_TRIES), _LAYOUT["tries"][0]),
    )
    tables["blames"] = np.zeros((rows, FIRST_SITE + len(medium.site_names), 2), np.int64)
    if scene.shared:
        tables["loudest_interferers"] = scene.loudest_interferers()
        tables["loudest_heard"] = np.zeros(scene.shared.outside.shape, np.int16)
    _add_rewards(tables, air)
    _add_way_back(tables, scene)
    _add_alarms(tables, scene, traffic)
    add_motion(tables, scene)
    tables["roamed"] = np.zeros((gateways, 3), np.int64)
    for name, length in (("receivers", len(drawing)), ("gateways", gateways)):
        tables[name] = np.zeros(length, _LAYOUT[name][0])
    tables["earliest"] = np.full((gateways, channels), -1)
    # The loop writes these before it reads them. A block is full a slot before they overflow.
    per_cell = ("starts", "cell_places", "cell_marks", "cell_powers")
    per_slot = ("lists", "slot_channels", "slot_rewards", "slot_flags", "slot_causes")
    shapes: Tables = dict.fromkeys(per_slot, (rows, PIECE + _STAGGER))
    shapes |= dict.fromkeys(("luck", "rewards", "flags", "jammed"), MOST_HELD)
    shapes |= dict.fromkeys(per_cell, MOST_CELLS + rows + 1)
    shapes |= dict.fromkeys(("cell_signals", "cell_receivers"), shapes["starts"] * rules.moves)
    shapes |= dict.fromkeys(("packets", "of_alarms"), (rows, rules.room))
    shapes["visits"] = len(drawing), ROUNDS_A_PAGE * channels + _STAGGER
    shapes |= {"orders": (gateways, channels, channels), "order_lengths": (gateways, channels)}
    shapes["ended_of_alarms"] = ended = MOST_PACKETS + 2 * rows + tables["alarmed"].sum()
    shapes["ended_packets"] = ended, 5
    shapes["outages"] = MOST_OUTAGES + rows * _OUTAGES_A_HOLD, 3
    shapes |= {"blamed": tables["blames"].size // 2, "lost_tries": (rows, KEPT_TRIES)}
    if scripted:
        shapes |= {
            "script": (MOST_CELLS + rows, 3),
            "cursors": (rows, 2),
            "sends": MOST_SENDS + rows,
        }
    shapes["cut_rewards"] = cuts, rows
    for name, (dtype, axes) in _LAYOUT.items():
        if name not in tables:
            tables[name] = np.empty(shapes.get(name, (0,) * axes), dtype)
    return State(**tables)


def add_carrier_sense(state: State, air: SinrAir) -> None:
    """Fill in what listeners hear, which is worked out only once somebody listens."""
    heard = air.carrier_sense()
    state.heard_from_nodes[:] = heard.from_nodes.transpose(1, 2, 0)
    state.heard_from_interferers[:] = by_bursts(air.interferers, heard.from_interferers)[1]
    state.loudest_heard[:] = loudest_by_bursts(air.interferers, heard.from_interferers)


def _add_interference(tables: Tables, air: Air, seed: int) -> None:
    rules = tables["rules"]
    bursty = [one for one in air.interferers if one.bursty]
    blockers = tables["blockers"] = np.full(rules.channels, -1)
    covering = tables["covering"] = np.full((rules.channels, MAX_SWITCHED_ON + 1), -1)
    chains = bytearray()
    for one in (one for one in reversed(air.interferers) if not one.bursty):
        blockers[one.channels] = one.number
    for place, (number, settings, channels, _) in enumerate(bursty):
        covering[channels, covering[channels].argmin(axis=1)] = place
        draws, renewal = _stream(seed, Stream.INTERFERER, number), settings.renewal
        chains += bytes(
            slots.Bursts(renewal, renewal * settings.duty, 0, -MAX_SLOT, False, draws, number)
        )
    tables["bursts"], rules.bursty = np.frombuffer(chains, _LAYOUT["bursts"][0]), bool(bursty)
    if isinstance(air, SinrAir):
        rules.sinr, rules.graded = True, not air.captures
        tables["links"]["bearable"] = air.bearable
        tables["leakage"] = np.pad(air.leakage.T.copy(), ((0, 0), (1, 0)))
        for name, powers in (
            ("nodes", air.from_nodes.transpose(1, 2, 0)),
            ("interferers", air.outside),
        ):
            tables[f"from_{name}"] = powers.copy()
            tables[f"heard_from_{name}"] = np.empty(powers.shape)


def _add_rewards(tables: Tables, air: Air) -> None:
    rules, links = tables["rules"], tables["links"]
    match air.reward_model:
        case NoisyMeans(means, noise):
            # Narrowing the noise near 0 and 1 keeps the mean true; clipping would shift it.
            half_width = np.minimum(noise, np.minimum(means, 1 - means))
            rules.reward, links["span"] = slots.UNIFORM, 2 * half_width * REWARD_SCALE
            links["low"] = (means - half_width) * REWARD_SCALE + 0.5
        case MeasuredPackets(delivery):
            rules.reward, links["low"] = slots.MEASURED, delivery
        case FadedRate(rate, slow):
            if isinstance(rate, ShannonRate):
                rules.reward, rules.full_nats = slots.SHANNON, rate.full_nats
            elif isinstance(rate, TableRate):
                rules.reward = slots.TABLE
                tables["rates"] = np.column_stack((rate.thresholds, rate.rewards[1:]))
            elif isinstance(rate, PacketRate):
                rules.reward = slots.PACKETS
                tables["chances"] = np.append(rate.chances, 1)
            if rate.fading:
                rules.fading, rules.k_factor = slots.FAST, rate.fading.k_factor
            if slow:
                rules.fading, rules.stride = slots.SLOW, slow.stride
                rules.steady_path, tables["fade_weights"] = slow.steady_path, slow.weights
                rules.ways = min(max(_MOST_FADE_PAGES // len(links), 1), rules.channels)
                tables["fades"] = np.empty((rules.ways * len(links), CHUNK_KNOTS + 1, 2))
                tables["fade_pages"], tables["fade_uses"] = np.full(
                    (2, len(tables["fades"]), 2), -1
                )
                tables |= {
                    "fade_amplitudes": slow.amplitudes,
                    "turns": _TURNS,
                    "layers": ziggurat(),
                }
                rules.sparse_uses = rules.traffic * _NORMALS_A_PAGE // len(slow.amplitudes)


def _add_way_back(tables: Tables, scene: Scene) -> None:
    rules, links, loss = tables["rules"], tables["links"], scene.medium.radio.ack_loss
    rules.loses_acks = bool(loss)
    if isinstance(loss, str):
        way = scene.medium.way_back(scene.slot, scene.sites, scene.air)
        rules.ack_length, links["ack_signal"] = way.length, way.signal
        links["ack_chance"] = np.nan_to_num(way.chances, nan=-1)
    else:
        links["ack_chance"] = 1 - loss


def _add_alarms(tables: Tables, scene: Scene, traffic: TrafficSettings | None) -> None:
    medium, alarms = scene.medium, traffic.alarms if traffic else []
    names = [medium.site_names[site] for site in scene.sites]
    tables["alarms"] = table = np.zeros(len(alarms), _LAYOUT["alarms"][0])
    tables["alarmed"] = np.zeros((len(names), len(alarms)), np.bool_)
    tables["raised"] = np.zeros((len(names), 1 + len(alarms)), np.int64)
    for number, alarm in enumerate(alarms):
        key = generator(medium.seed, Stream.ALARM, number).integers(2**63)
        periodic = bool(traffic and traffic.pattern == "periodic")
        table[number] = key, alarm.periods(medium.slot_ms, number).played, periodic
        tables["alarmed"][:, number] = [*map(alarm.concerns, names)]


@lru_cache(maxsize=4096)  # every change of conditions asks again
def _draws(seed: int, site: int) -> bytes:
    streams = Stream.REWARD, Stream.FADING_PHASE, Stream.PACKET, Stream.SENSING
    pcgs = [_stream(seed, one, site) for one in (*streams, Stream.ACKNOWLEDGEMENT)]
    keyed = Stream.ARRIVAL, Stream.BACKOFF, Stream.START_IN_SLOT, Stream.WAY_BACK
    keys = [generator(seed, one, site).integers(2**63) for one in keyed]
    a, b, c, d = np.random.SeedSequence(seed, spawn_key=(Stream.RECEIVER, site)).pool.tolist()
    return bytes(
        Draws(
            *pcgs,
            Pcg(),
            _stream(seed, Stream.SLOW_FADING, site),
            Pcg(),
            *keys,
            a | b << 32,
            c | d << 32,
        )
    )


def _stream(seed: int, stream: Stream, index: int) -> Pcg:
    start: Any = generator(seed, stream, index).bit_generator.state
    return Pcg(*divmod(start["state"]["state"], 2**64), *divmod(start["state"]["inc"], 2**64), -1)
