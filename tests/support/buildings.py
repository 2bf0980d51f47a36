"""Small geometries with walls and paths."""

import numpy as np

from fairband.scenario.loading import load

LAP = [[0, 2, 3], [4, 38, 5], [6, 38, 15], [10, 2, 3]]


def link(tx=(0, 0), rx=(10, 0), **channel):
    sites = [{"tx": list(tx), "rx": list(rx)}]
    return {"channel": {"model": "geometry", "shadowing_db": 0, "sites": sites, **channel}}


def medium_of(scenario, **options):
    return load(scenario, **options).stage()[0]


def snr_db(scenario, slot=0):
    return medium_of(scenario).air(slot, [0]).snr_db[0]


def loss_db(walls, tx=(0, 0), rx=(10, 0), **keys):
    """What some walls take from a link, which is the same on every channel."""
    lost = snr_db(link(tx, rx)) - snr_db(link(tx, rx, walls=walls, **keys))
    assert np.ptp(lost) < 1e-9
    return round(float(lost[0]), 6)


def wall(*points, db=10, **keys):
    return {"points": [*map(list, points)], "loss_db": db, **keys}


def hall(**keys):
    """Two gateways with a wall between them, three sites that stand still and two that move."""
    sites = [{"tx": [5, 12]}, {"tx": [33, 2]}, {"tx": [18, 9]}, {"path": LAP, "loop": True}]
    sites.append({"path": [[1, 39, 9], [12, 1, 9]], "tx_power_dbm": 3})
    wifi = {"position": [22, 17], "power_dbm": 8, "duty": 0.3}
    channel = {
        "model": "geometry",
        "phy": "802.15.4",
        "rule": "sinr",
        "channels": [11, 12, 15, 16],
        "noise_figure_db": 28,
        "fading": "rayleigh",
        "walls": [wall((20, 0), (20, 12), (30, 12))],
        "sites": sites,
        "interferers": [
            {"name": "oven", "channels": [12, 15], "position": [8, 1], "power_dbm": -22},
            {"name": "a", "wifi_channel": 1, "burst_slots": 4, **wifi},
            {"name": "b", "wifi_channel": 3, **wifi},
        ],
    }
    return {
        "slots": 2500,
        "gateways": [{"name": "west", "position": [8, 8]}, {"name": "east", "position": [32, 8]}],
        "radio": {"feedback": "ack", "ack_loss": "path", "carrier_sense": True},
        "traffic": {"period_slots": 12, "alarms": [{"sites": [0, 1, 3], "period_slots": 90}]},
        **keys,
        "channel": channel | keys.get("channel", {}),
    }
