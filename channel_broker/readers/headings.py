"""Works out from a column's heading what the column holds.

A heading has a role only if every word of it belongs to that role. So "rssi_dbm" is the signal,
and "noise_rssi", "rssi_margin" and "tx_power_dbm" are not, with no list of what to exclude.
"""

import re
from typing import Literal, NamedTuple

from channel_broker.readers.cells import channel_number, plain, words

Role = Literal[
    "site", "sender", "receiver", "channel", "frequency", "snr", "rssi", "noise", "delivery"
]

SITE_WORDS = {"site", "link", "node", "location", "player", "user", "device", "dev", "sensor"}
SITE_WORDS |= {"mote", "room", "deveui"}
CHANNEL_WORDS = {"channel", "chan", "ch"}
_LABEL = {"id", "name", "no", "nr", "number", "eui", "addr", "address", "mac", "idx", "index"}
_AVERAGE = {"mean", "avg", "average", "median", "measured", "value", "in"}
_DECIBELS = {"db", "dbm"}
_RECEIVED = {"rx", "received", "recv", "receive", "packet", "pkt", "lora", "uplink"}
_HERTZ = {"hz", "khz", "mhz", "ghz"}
_PERCENT = {"pct", "percent", "percentage"}
_IDENTIFIERS = {"id", "name", "eui", "addr", "address", "mac"}
_IDENTIFIERS |= {"neighbor", "neighbour", "peer", "parent"}
_NOISY = {"noise", "background", "ambient", "idle"}
_SENDERS = {"src", "source", "sender", "tx", "from", "transmitter"}
_RECEIVERS = {"dst", "dest", "destination", "receiver", "rx", "to", "gateway", "gw", "ap", "sink"}
# Words that show a column to be neither a name nor the noise, though fairband has no use for it.
_IRRELEVANT_WORDS = {
    *("time", "date", "datetime", "timestamp", "ts", "seq", "sequence", "count", "counter", "fcnt"),
    *("quality", "lqi", "sf", "spreading", "bandwidth", "bw", "dr", "rate", "length", "size"),
    *("temp", "temperature", "humidity", "battery", "voltage", "lat", "lon", "latitude"),
    *("longitude", "distance", "note", "notes", "comment", "remark", "run", "trial", "sample"),
    *("power", "gain", "loss", "margin", "sensitivity", "threshold", "min", "max", "std"),
    *("rssi", "snr", "crc", "status", "payload", "packet", "index", "x", "y", "retries"),
    *("rep", "repeat", "repetition", "iteration", "unnamed", "datarate", "msg", "message", "frame"),
}


class _HeadingRule(NamedTuple):
    """A rule that gives a heading its role from the words in it."""

    role: Role
    needed: list[set[str]]  # the heading must have a word from each set
    allowed: set[str]
    firm: bool = True  # if not, the rule counts only where no other column competes


_RULES = (
    _HeadingRule("channel", [CHANNEL_WORDS], _LABEL | {"radio", "rx", "tx", "rf"}),
    _HeadingRule(
        "frequency",
        [{"frequency", "freq"} | _HERTZ],
        {"centre", "center", "carrier", "rf", "f", "in", "rx"} | CHANNEL_WORDS,
    ),
    _HeadingRule("snr", [{"snr"}], _AVERAGE | _RECEIVED | {"db", "link"}),
    _HeadingRule("snr", [{"signal"}, {"noise"}, {"to", "ratio"}], _AVERAGE | {"db"}),
    _HeadingRule("noise", [{"noise"}], _AVERAGE | _DECIBELS | {"floor", "level", "power", "rssi"}),
    _HeadingRule("rssi", [{"rssi", "rss"}], _AVERAGE | _RECEIVED | _DECIBELS | {"link", "signal"}),
    _HeadingRule(
        "rssi", [{"signal"}], _AVERAGE | _RECEIVED | {"dbm", "strength", "level", "power"}
    ),
    _HeadingRule("rssi", [_RECEIVED, {"dbm"}], _AVERAGE | {"level", "power"}),
    _HeadingRule(
        "delivery",
        [{"pdr", "prr", "delivery", "psr"}],
        _AVERAGE | _PERCENT | {"packet", "ratio", "rate"},
    ),
    _HeadingRule(
        "delivery", [{"success", "reception"}, {"ratio", "rate"}], _AVERAGE | _PERCENT | {"packet"}
    ),
    _HeadingRule("sender", [_SENDERS], _LABEL | SITE_WORDS | {"radio"}),
    _HeadingRule("receiver", [_RECEIVERS], _LABEL | SITE_WORDS | {"radio"}),
    _HeadingRule("site", [SITE_WORDS], _LABEL | {"end"}),
    _HeadingRule("site", [{"name", "id"}], set(), firm=False),
    _HeadingRule("snr", [{"sinr"}], _AVERAGE | _RECEIVED | {"db", "link"}, firm=False),
    _HeadingRule("rssi", [{"rssi"}], _DECIBELS | CHANNEL_WORDS | {"last", "raw"}, firm=False),
    _HeadingRule("rssi", [{"signal"}], _AVERAGE | {"db", "strength", "level"}, firm=False),
    _HeadingRule("rssi", [{"dbm"}], _AVERAGE | {"level"}, firm=False),
    _HeadingRule("snr", [{"db"}], _AVERAGE | {"level"}, firm=False),
    _HeadingRule("delivery", [{"mean", "reward"}], set(), firm=False),
)


class Heading(NamedTuple):
    """What a column's heading says about it."""

    role: Role | None
    firm: bool
    understood: bool  # also true of a column that is known not to matter


def read_heading(text: str) -> Heading:
    if channel_number(text) is not None:
        return Heading(None, False, False)
    found = set(words(text))
    for role, needed, allowed, firm in _RULES:
        if all(found & group for group in needed) and found <= allowed.union(*needed):
            return Heading(role, firm, True)
    about_a_radio = found & (SITE_WORDS - {"link"} | _RECEIVERS - {"rx"}) and found & _LABEL
    return Heading(
        None, False, bool(found & _IRRELEVANT_WORDS) and not (about_a_radio or found & _NOISY)
    )


def is_vague(heading: str) -> bool:
    """Whether the heading is a lone word that may also head packet counts, levels or times."""
    return words(heading) in (["tx"], ["rx"], ["from"], ["to"])


def is_identifier(heading: str) -> bool:
    return not _IDENTIFIERS.isdisjoint(words(heading))


def is_percentage(heading: str) -> bool:
    return "%" in heading or bool(_PERCENT.intersection(words(heading)))


def hertz_unit(text: str) -> str | None:
    found = re.search(r"(?<![a-z])[kmg]?hz\b", plain(text).replace("_", " "))
    return found[0] if found else None
