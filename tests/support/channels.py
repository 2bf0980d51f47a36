"""Builds channel models from plain tables, and names one case of each kind."""

import math
from pathlib import Path

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from airlink.errors import InputError
from airlink.section import explain
from channel_broker.channels import ChannelSettings
from channel_broker.events import Event
from channel_broker.game.engine import Engine
from channel_broker.game.recorder import Recorder, RecorderState
from channel_broker.game.redraw import Outcome, Redraw
from channel_broker.game.scene import Scene
from channel_broker.radio.radio import Radio
from channel_broker.slots.state import PIECE
from fairband.readers.models import read_files

SETTINGS = TypeAdapter(ChannelSettings)

GRENOBLE = Path(__file__).resolve().parents[3] / "shared/traces/grenoble.k7.gz"
GRENOBLE_LINKS = [[27, 24], [8, 38], [13, 43], [36, 25], [10, 39], [15, 21], [5, 19], [17, 20]]
needs_grenoble = pytest.mark.skipif(not GRENOBLE.exists(), reason="the Grenoble trace is absent")

_CHANNELS = [11, 12, 13, 14]
_LEVELS = [[3, 12, 25, 33], [18, None, 9, 28], [-4, 21, 15, 6]]
_TROUBLE = {
    "false_alarm": 0.02,
    "miss": 0.1,
    "interferers": [
        {"name": "wifi", "channels": [11, 12], "duty": 0.3, "burst_slots": 5, "position": [9, 9]},
        {"name": "beacon", "channels": [12, 13], "duty": 0.1, "position": [70, 0]},
        {"name": "video", "channels": [14], "position": [-90, 40]},
    ],
}
_GEOMETRY = {"model": "geometry", "channels": _CHANNELS}
_SURVEY = {"model": "survey", "channels": _CHANNELS, "levels": _LEVELS}
_CLEAR = {
    "matrix": {
        "channels": _CHANNELS,
        "means": [[0, 0.01, 0.5, 1], [0.99, 0.3, 0.7, 0.2], [0.6, 0.9, 0.1, 0.4]],
    },
    "geometry": _GEOMETRY | {"fading": "rayleigh"},
    "sinr": _GEOMETRY | {"fading": "rician", "rule": "sinr", "leakage_db": [15, 25]},
    "survey": _SURVEY,
    "rate-table": _SURVEY | {"fading": "rician", "rates": [[2, 1e6], [10.005, 2e6], [22, 8e6]]},
    "trace": {
        "model": "trace",
        "fading": "rayleigh",
        "channels": _CHANNELS,
        "links": [[0, 1], [2, 3], [4, 5]],
        "noise_floor_dbm": 0,
        "rssi_dbm": [_LEVELS, _LEVELS[::-1]],
        "frame_slots": 170,
    },
}
_DELIVERY = [[0.2, 0.9, 1, 0.5], [0.7, 0, 0.3, 0.8], [0.1, 0.6, 1, 0.4]]
_CLEAR["delivery"] = _CLEAR["trace"] | {
    "fading": "none",
    "reward": "delivery",
    "delivery": [_DELIVERY, _DELIVERY[::-1]],
}
_CLEAR["neighbours"] = _CLEAR["delivery"] | {
    "rule": "sinr",
    "neighbours_dbm": [
        [[level] * 4 for level in row] for row in ([0, 9, None], [8, 0, 2], [None, 4, 0])
    ],
}
_PACKETS = {"phy": "802.15.4", "packet_bytes": 20, "fading": "rayleigh"}
_CLEAR["packets"] = _SURVEY | _PACKETS
_CLEAR["shared packets"] = _CLEAR["sinr"] | _PACKETS | {"noise_figure_db": 20}
_CLEAR["slow fading"] = _SURVEY | {"fading": "rician", "coherence_slots": 2}
_CLEAR["slower packets"] = _CLEAR["shared packets"] | {"coherence_slots": 30}
# Three sites and four channels each.
CASES = _CLEAR | {f"{name}, troubled": table | _TROUBLE for name, table in _CLEAR.items()}


def load(table, folder=Path()):
    """The loaded section, after the trip through JSON that a journal gives it, and its notes."""
    section, notes = read_files(SETTINGS.validate_python(table), folder)
    stored = SETTINGS.validate_json(section.model_dump_json())
    assert stored.model_dump() == section.model_dump()
    return stored, notes


def build(table, events=(), seed=1, folder=Path()):
    parsed = TypeAdapter(list[Event]).validate_python(events)
    return load(table, folder)[0].build(seed, parsed)


def refusal(table, events=(), folder=Path()):
    """The message that a user gets for this table."""
    with pytest.raises((ValidationError, InputError)) as caught:
        build(table, events, folder=folder)
    if isinstance(caught.value, ValidationError):
        return explain(caught.value, table, "channel")
    return str(caught.value)


class OnAir:
    """Sites that send what they are told through the slot loop. Arrays have a row for each site."""

    def __init__(self, medium, sites):
        self.scene = Scene(medium, 0, sites, {})
        self.air, self._redraw = self.scene.air, Redraw(self.scene)

    def play(self, channels, start=0):
        firsts, by_slot = range(0, channels.shape[1], PIECE), channels.T
        pieces = [self._redraw.play(start + n, by_slot[n : n + PIECE]) for n in firsts]
        return Outcome(*(np.concatenate(field).T for field in zip(*pieces, strict=True)))

    def hold(self, channels, slots=1, start=0):
        return self.play(np.tile(channels, (slots, 1)).T, start)

    def means(self, channels):
        """Each site's true mean under one assignment, by the SINR rule."""
        return self.air.means_of(np.array(channels)[:, None])[:, 0]

    def engine(self, slot=0):
        """For playing single slots, from this one on."""
        radios = [Radio(site=site) for site in self.scene.sites]
        recorder = Recorder(RecorderState("", reports=[None] * len(radios)))
        return Engine(self.scene, radios, None, recorder, slot)


def shannon(snr_db):
    """The default reward without fading, written out."""
    return min(1, math.log2(1 + 10 ** (snr_db / 10)) / math.log2(1001))
