"""Works out from a column's heading what the column holds.

`KINDS` is the one table of what each kind of column means, and by which words it is known. A
heading is of a kind only if every word of it belongs to that kind. So "rssi_dbm" is the signal,
and "noise_rssi", "rssi_margin" and "tx_power_dbm" are not, with no list of what to exclude.
"""

import re
from typing import Literal, NamedTuple

from fairband.readers.cells import DECIBEL_UNITS, channel_number, plain, words
from fairband.readers.meaning.frequencies import HERTZ

Role = Literal[
    "site",
    "sender",
    "receiver",
    "channel",
    "frequency",
    "snr",
    "rssi",
    "noise",
    "delivery",
    "loss",
    "sent",
    "received",
    "lost",
    "status",
    "network",
    "counter",
]
Group = Literal["name", "channel", "level", "packets", "other"]

SITE_WORDS = {"site", "link", "node", "location", "player", "user", "device", "dev", "sensor"}
SITE_WORDS |= {"mote", "room", "deveui"}
CHANNEL_WORDS = {"channel", "chan", "ch"}
LOSS_WORDS = {"loss", "losses", "lost", "error", "errors", "err", "errs", "fail", "failed", "fails"}
LOSS_WORDS |= {"failure", "failures", "drop", "drops", "dropped", "miss", "missed", "missing"}
LOSS_WORDS |= {"corrupt", "corrupted", "bad", "timeout", "timeouts", "nack", "invalid"}
LOSS_RATES = {"per", "plr", "fer", "bler"}
SUCCESS_WORDS = {"received", "rcvd", "recv", "delivered", "arrived", "ack", "acks", "acked", "ok"}
SUCCESS_WORDS |= {"success", "successes", "successful", "valid", "good", "pass", "passed"}
TIME_WORDS = {"time", "date", "datetime", "timestamp", "ts"}

_LABEL = {"id", "name", "no", "nr", "number", "eui", "addr", "address", "mac", "idx", "index"}
_AVERAGE = {"mean", "avg", "average", "median", "measured", "value", "in"}
_DECIBELS = set(DECIBEL_UNITS)
_RECEIVED = {"rx", "received", "recv", "receive", "packet", "pkt", "lora", "uplink"}
_HERTZ = set(HERTZ)
_PERCENT = {"pct", "percent", "percentage"}
_SHARE = {"ratio", "rate", "share", "fraction", "probability", "prob"} | _PERCENT
_PACKETS = {"packet", "packets", "pkt", "pkts", "frame", "frames", "msg", "message", "messages"}
_COUNT = {"n", "num", "number", "count", "cnt", "total", "of"}
_STATUS = {"crc", "fcs", "status", "stat", "result", "outcome"}
ABOUT_PACKETS = _PACKETS | _STATUS | {"rx", "tx", "is", "flag", "check"}
_IDENTIFIERS = {"id", "name", "eui", "addr", "address", "mac"}
_IDENTIFIERS |= {"neighbor", "neighbour", "peer", "parent"}
_NOISY = {"noise", "background", "ambient", "idle"}
_SENDERS = {"src", "source", "sender", "tx", "from", "transmitter"}
_RECEIVERS = {"dst", "dest", "destination", "receiver", "rx", "to", "gateway", "gw", "ap", "sink"}
# What a radio may log that says nothing of what a channel delivers, beyond the level.
_HARMLESS = TIME_WORDS | {
    *("quality", "lqi", "sf", "spreading", "bandwidth", "bw", "dr", "length", "size", "datarate"),
    *("temp", "temperature", "humidity", "battery", "voltage", "lat", "lon", "latitude"),
    *("longitude", "distance", "note", "notes", "comment", "remark", "run", "trial", "sample"),
    *("power", "gain", "margin", "sensitivity", "threshold", "rssi", "snr", "payload", "index"),
    *("x", "y", "rep", "repeat", "repetition", "iteration", "unnamed"),
}
# With one of these, too, a column is neither a name nor the noise. It may still count losses.
_NO_NAME = {"count", "counter", "rate", "loss", "min", "max", "std", "crc", "status", "packet"}
_NO_NAME |= {"retries", "msg", "message", "frame", "seq", "sequence", "fcnt"}
_FILLERS = _LABEL | _AVERAGE | _DECIBELS | _HERTZ | SITE_WORDS | _SENDERS | _RECEIVERS
_FILLERS |= {"min", "max", "std", "antenna", "factor", "utc", "s", "ms", "m", "km", "c", "v", "mv"}
_FILLERS |= {"bytes", "packet", "frame"}


class _Rule(NamedTuple):
    """The words by which a heading is known."""

    needed: list[set[str]]  # the heading must have a word from each set
    allowed: set[str]
    firm: bool = True  # if not, the rule counts only where no other column competes


class Kind(NamedTuple):
    """What one kind of column means."""

    group: Group
    meaning: str
    rules: list[_Rule]


KINDS: dict[Role, Kind] = {
    "channel": Kind(
        "channel", "the channel", [_Rule([CHANNEL_WORDS], _LABEL | {"radio", "rx", "tx", "rf"})]
    ),
    "frequency": Kind(
        "channel",
        "the channel",
        [
            _Rule(
                [{"frequency", "freq"} | _HERTZ],
                {"centre", "center", "carrier", "rf", "f", "in", "rx"} | CHANNEL_WORDS,
            )
        ],
    ),
    "snr": Kind(
        "level",
        "the SNR of the wanted signal in dB, so higher is better",
        [
            _Rule([{"snr"}], _AVERAGE | _RECEIVED | {"db", "link"}),
            _Rule([{"signal"}, {"noise"}, {"to", "ratio"}], _AVERAGE | {"db"}),
            _Rule([{"sinr"}], _AVERAGE | _RECEIVED | {"db", "link"}, firm=False),
            _Rule([{"db"}], _AVERAGE | {"level"}, firm=False),
        ],
    ),
    "noise": Kind(
        "level",
        "the noise in dBm, which is taken from that level",
        [_Rule([{"noise"}], _AVERAGE | _DECIBELS | {"floor", "level", "power", "rssi"})],
    ),
    "rssi": Kind(
        "level",
        "the level of the wanted signal in dBm, so higher is better",
        [
            _Rule([{"rssi", "rss"}], _AVERAGE | _RECEIVED | _DECIBELS | {"link", "signal"}),
            _Rule([{"signal"}], _AVERAGE | _RECEIVED | {"dbm", "strength", "level", "power"}),
            _Rule([_RECEIVED, {"dbm"}], _AVERAGE | {"level", "power"}),
            _Rule([{"rssi"}], _DECIBELS | CHANNEL_WORDS | {"last", "raw"}, firm=False),
            _Rule([{"signal"}], _AVERAGE | {"db", "strength", "level"}, firm=False),
            _Rule([{"dbm"}], _AVERAGE | {"level"}, firm=False),
        ],
    ),
    "delivery": Kind(
        "packets",
        "the share of packets delivered",
        [
            _Rule([{"pdr", "prr", "delivery", "psr"}], _AVERAGE | _SHARE | _PACKETS),
            _Rule([SUCCESS_WORDS | {"reception"}, _SHARE], _AVERAGE | ABOUT_PACKETS),
            _Rule([{"mean", "reward"}], set(), firm=False),
        ],
    ),
    "loss": Kind(
        "packets",
        "the share of packets lost, so higher is worse",
        [
            _Rule([LOSS_RATES | {"loss"}], _AVERAGE | _SHARE | _PACKETS),
            _Rule([LOSS_WORDS, _SHARE], _AVERAGE | ABOUT_PACKETS),
        ],
    ),
    "lost": Kind("packets", "the packets lost", [_Rule([LOSS_WORDS], ABOUT_PACKETS | _COUNT)]),
    "received": Kind(
        "packets",
        "the packets that arrived",
        [
            _Rule([SUCCESS_WORDS], ABOUT_PACKETS | _COUNT),
            _Rule([{"rx"}, _COUNT - {"number"} | {"packets", "pkts", "frames"}], _PACKETS),
        ],
    ),
    "sent": Kind(
        "packets",
        "the packets sent",
        [
            _Rule([{"sent", "transmitted", "tries", "attempts"}], _PACKETS | _COUNT | {"tx"}),
            _Rule([{"tx"}, _COUNT - {"number"} | {"packets", "pkts", "frames"}], _PACKETS),
        ],
    ),
    "status": Kind("packets", "whether the packet arrived", [_Rule([_STATUS], ABOUT_PACKETS)]),
    "sender": Kind("name", "the sender", [_Rule([_SENDERS], _LABEL | SITE_WORDS | {"radio"})]),
    "receiver": Kind(
        "name",
        "the receiver, so that each pair is a site",
        [_Rule([_RECEIVERS], _LABEL | SITE_WORDS | {"radio"})],
    ),
    "site": Kind(
        "name",
        "the site",
        [_Rule([SITE_WORDS], _LABEL | {"end"}), _Rule([{"name", "id"}], set(), firm=False)],
    ),
    "network": Kind("other", "whose signal it is", [_Rule([{"ssid", "essid"}], {"name"})]),
    "counter": Kind(
        "other",
        "the packet's number",
        [
            _Rule([{"seq", "seqno", "seqnum", "sequence", "fcnt"}], _PACKETS | _LABEL | {"num"}),
            _Rule([{"f", "frame"}, {"cnt", "counter"}], {"up"}),
        ],
    ),
}


def roles_of(*groups: Group) -> set[Role | None]:
    return {role for role, kind in KINDS.items() if kind.group in groups}


class Heading(NamedTuple):
    """What a column's heading says about it."""

    role: Role | None
    firm: bool
    understood: bool  # also true of a column that is known to be neither a name nor the noise


UNKNOWN = Heading(None, firm=False, understood=False)
IRRELEVANT = Heading(None, firm=False, understood=True)


def read_heading(text: str) -> Heading:
    if channel_number(text) is not None:
        return UNKNOWN
    found = set(words(text))
    for firm in (True, False):
        for role, kind in KINDS.items():
            for needed, allowed, _ in (rule for rule in kind.rules if rule.firm == firm):
                if all(found & group for group in needed) and found <= allowed.union(*needed):
                    return Heading(role, firm, True)
    about_a_radio = found & (SITE_WORDS - {"link"} | _RECEIVERS - {"rx"}) and found & _LABEL
    known = found & (_HARMLESS | _NO_NAME)
    return IRRELEVANT if known and not (about_a_radio or found & _NOISY) else UNKNOWN


def is_harmless(heading: str) -> bool:
    """Whether every word of the heading is known, and none could stand for lost packets."""
    found = {word for word in words(heading) if not word.isdigit()}
    if {"path", "loss"} <= found or ("loss" in found and "db" in found):
        return True
    return bool(found & _HARMLESS) and found <= _HARMLESS | _FILLERS


def could_count_losses(heading: str) -> bool:
    """Whether the heading, such as "packet loss", names no share and so may head a count."""
    return "%" not in heading and set(words(heading)) <= LOSS_WORDS | _PACKETS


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
