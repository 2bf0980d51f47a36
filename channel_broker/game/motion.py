"""Lays out the slot loop's tables for the sites that move."""

from typing import Any

import numpy as np

from airlink.native.structs import layout
from channel_broker.channels.building.rays import MET_COLUMNS, Shadowing
from channel_broker.channels.physics.rates import db_to_ratio
from channel_broker.game.scene import Scene
from channel_broker.slots.motion import LOWEST_DB, STEPS_A_DB
from channel_broker.slots.state import NEVER, State

_SIGNALS = db_to_ratio(np.arange(LOWEST_DB, 140, 1 / STEPS_A_DB))
_LAYOUT = layout(State)


def add_motion(tables: dict[str, Any], scene: Scene) -> None:
    rules, rows = tables["rules"], len(scene.sites)
    movers = tables["movers"] = np.zeros(rows, _LAYOUT["movers"][0])
    movers["next_handover"], tables["shadowing"] = NEVER, Shadowing()
    if not (motion := scene.motion):
        return
    rules.moves, rules.db_a_decade = True, motion.db_a_decade
    waypoints, handovers = [np.empty((0, 3))], [np.empty((0, 2))]
    for row, track in motion.tracks.items():
        mover, first = movers[row], sum(map(len, waypoints))
        mover.moves, mover.lap = True, track.lap
        mover.first_waypoint, mover.end_of_waypoints = first, first + len(track.slots)
        waypoints.append(np.column_stack((track.slots, track.places)))
    for row, changes in motion.handovers.items():
        mover, first = movers[row], sum(map(len, handovers))
        mover.roams, mover.next_handover = True, 0
        mover.first_handover, mover.end_of_handovers = first, first + len(changes.slots)
        handovers.append(np.column_stack((changes.slots, changes.gateways)))
    tables |= {
        "waypoints": np.concatenate(waypoints),
        "handovers": np.concatenate(handovers),
        "berths": np.zeros((rows, len(scene.medium.gateways)), _LAYOUT["berths"][0]),
        "spots": _spots(motion.transmitters, number=scene.sites, power_dbm=motion.powers_dbm),
        "receiver_spots": _spots(motion.receivers),
        "walls": motion.walls,
        "walls_met": np.empty((len(motion.walls), MET_COLUMNS)),
        "shadowing": motion.shadowing,
        "plan_channels": motion.channels,
        "snr_at_a_metre_db": motion.snr_at_a_metre_db,
    }
    if air := scene.shared:
        sources = air.interferers
        shares = np.zeros((len(sources), rules.channels))
        for own, source in zip(shares, sources, strict=True):
            own[source.channels] = np.take(source.shares, source.channels)
        tables |= {
            "bearable_shares": air.bearable_at(_SIGNALS) / _SIGNALS,
            "nodes_at_gateways": np.ascontiguousarray(motion.nodes_at_gateways),
            "interferers_at_receivers": scene.interferers_at_receivers,
            "interferer_shares": shares,
            "interferer_spots": _spots(
                [one.settings.position for one in sources],
                number=[one.number for one in sources],
                power_dbm=[one.settings.power_dbm for one in sources],
                bursty=[one.bursty for one in sources],
            ),
        }


def _spots(places: Any, **columns: Any) -> Any:
    spots = np.zeros(len(places), _LAYOUT["spots"][0])
    spots["x"], spots["y"] = np.reshape(places, (-1, 2)).T
    for name, values in columns.items():
        spots[name] = values
    return spots
