"""Works out from a column's heading what the column holds.

`KINDS` is the one table of what each kind of column means, and by which words it is known. A
heading is of a kind only if every word of it belongs to that kind. So "rssi_dbm" is the signal,
and "noise_rssi", "rssi_margin" and "tx_power_dbm" are not, with no list of what to exclude.
"""

import re
from typing import Literal, NamedTuple

from fairband.readers.cells import CHANNEL_WORDS, DECIBEL_UNITS, channel_number, plain, words
from fairband.readers.frequencies import HERTZ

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
    "sequence",
    "time",
    "busy",
    "attenuation",
]

SITE_WORDS = {"site", "link", "node", "location", "player", "user", "device", "dev", "sensor"}
SITE_WORDS |= {"mote", "room", "deveui"}
LOSS_WORDS = {"loss", "losses", "lost", "error", "errors", "err", "errs", "fail", "failed", "fails"}
LOSS_WORDS |= {"failure", "failures", "drop", "drops", "dropped", "miss", "missed", "missing"}
LOSS_WORDS |= {"corrupt", "corrupted", "bad", "timeout", "timeouts", "nack", "invalid"}
LOSS_RATES = {"per", "plr", "fer", "bler"}
SUCCESS_WORDS = {"received", "rcvd", "recv", "delivered", "arrived", "ack", "acks", "acked", "ok"}
SUCCESS_WORDS |= {"success", "successes", "successful", "valid", "good", "pass", "passed"}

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
_ABSENCE = {"lost", "loss", "losses", "miss", "missed", "missing"}
_FAILURE = {"fail", "failed", "fails", "failure", "failures"}
_TIMES = {"time", "date", "datetime", "timestamp", "ts", "slot", "t", "tick", "step", "seconds"}
_TIMES |= {"hour", "minute"}
_OF_BUSY_TIME = _AVERAGE | _SHARE | CHANNEL_WORDS | {"time"}
_SENDERS = {"src", "source", "sender", "tx", "from", "transmitter"}
_RECEIVERS = {"dst", "dest", "destination", "receiver", "rx", "to", "gateway", "gw", "ap", "sink"}


class _Rule(NamedTuple):
    """The words by which a heading is known."""

    needed: list[set[str]]  # the heading must have a word from each set
    allowed: set[str]
    firm: bool = True  # if not, the rule counts only where no other column competes


class Kind(NamedTuple):
    """What one kind of column means."""

    meaning: str
    rules: list[_Rule]


KINDS: dict[Role, Kind] = {
    "channel": Kind("the channel", [_Rule([CHANNEL_WORDS], _LABEL | {"radio", "rx", "tx", "rf"})]),
    "frequency": Kind(
        "the channel",
        [
            _Rule(
                [{"frequency", "freq"} | _HERTZ],
                {"centre", "center", "carrier", "rf", "f", "in", "rx"} | CHANNEL_WORDS,
            )
        ],
    ),
    "snr": Kind(
        "the SNR of each link in dB",
        [
            _Rule([{"snr"}], _AVERAGE | _RECEIVED | {"db", "link"}),
            _Rule([{"signal"}, {"noise"}, {"to", "ratio"}], _AVERAGE | {"db"}),
            _Rule([{"sinr"}], _AVERAGE | _RECEIVED | {"db", "link"}, firm=False),
            _Rule([{"db"}], _AVERAGE | {"level"}, firm=False),
        ],
    ),
    "noise": Kind(
        "the noise in dBm, which is taken from the RSSI",
        [_Rule([{"noise"}], _AVERAGE | _DECIBELS | {"floor", "level", "power", "rssi"})],
    ),
    "rssi": Kind(
        "the RSSI of each link's own signal in dBm",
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
        "the share of packets delivered",
        [
            _Rule([{"pdr", "prr", "delivery", "psr"}], _AVERAGE | _SHARE | _PACKETS),
            _Rule([SUCCESS_WORDS | {"reception"}, _SHARE], _AVERAGE | ABOUT_PACKETS),
            _Rule([{"mean", "reward"}], set(), firm=False),
        ],
    ),
    "loss": Kind(
        "the share of packets lost",
        [
            _Rule([LOSS_RATES | {"loss"}], _AVERAGE | _SHARE | _PACKETS),
            _Rule([LOSS_WORDS, _SHARE], _AVERAGE | ABOUT_PACKETS),
        ],
    ),
    "lost": Kind("the packets lost", [_Rule([LOSS_WORDS], ABOUT_PACKETS | _COUNT)]),
    "received": Kind(
        "the packets that arrived",
        [
            _Rule([SUCCESS_WORDS], ABOUT_PACKETS | _COUNT),
            _Rule([{"rx"}, _COUNT - {"number"} | {"packets", "pkts", "frames"}], _PACKETS),
        ],
    ),
    "sent": Kind(
        "the packets sent",
        [
            _Rule([{"sent", "transmitted", "tries", "attempts"}], _PACKETS | _COUNT | {"tx"}),
            _Rule([{"tx"}, _COUNT - {"number"} | {"packets", "pkts", "frames"}], _PACKETS),
        ],
    ),
    "status": Kind("whether the packet arrived", [_Rule([_STATUS], ABOUT_PACKETS)]),
    "sender": Kind("the sender", [_Rule([_SENDERS], _LABEL | SITE_WORDS | {"radio"})]),
    "receiver": Kind(
        "the receiver, so that each pair is a site",
        [_Rule([_RECEIVERS], _LABEL | SITE_WORDS | {"radio"})],
    ),
    "site": Kind(
        "the site",
        [_Rule([SITE_WORDS], _LABEL | {"end"}), _Rule([{"name", "id"}], set(), firm=False)],
    ),
    "network": Kind("whose signal it is", [_Rule([{"ssid", "essid"}], {"name"})]),
    "sequence": Kind(
        "the packet's number",
        [
            _Rule([{"seq", "seqno", "seqnum", "sequence", "fcnt"}], _PACKETS | _LABEL | {"num"}),
            _Rule([{"f", "frame"}, {"cnt", "counter"}], {"up"}),
            _Rule(
                [{"packet", "pkt", "frame", "msg", "message"}, _LABEL | {"num", "counter"}], set()
            ),
        ],
    ),
    # No value is taken from these. They show that a table is not what it seems.
    "time": Kind("the time", [_Rule([_TIMES], {"utc", "local", "unix", "s", "ms", "stamp"})]),
    "busy": Kind(
        "the share of time that the channel is busy",
        [
            _Rule([{"busy", "occupancy", "utilisation", "utilization"}], _OF_BUSY_TIME),
            _Rule([{"duty"}, {"cycle"}], _OF_BUSY_TIME),
        ],
    ),
    "attenuation": Kind(
        "the loss of signal",
        [_Rule([{"attenuation", "pathloss"}], _AVERAGE | {"db", "signal"})],
    ),
}


class Heading(NamedTuple):
    """What a column's heading says about it."""

    role: Role | None
    firm: bool


UNKNOWN = Heading(None, firm=False)


def read_heading(text: str) -> Heading:
    found = set(words(text))
    if channel_number(text) is not None or is_ack_bit(text):
        return UNKNOWN
    for firm in (True, False):
        for role, kind in KINDS.items():
            for needed, allowed, _ in (rule for rule in kind.rules if rule.firm == firm):
                if all(found & group for group in needed) and found <= allowed.union(*needed):
                    return Heading(role, firm)
    return UNKNOWN


def is_ack_bit(heading: str) -> bool:
    """Whether the heading may name the ACK bit of a frame that did arrive, as in LoRaWAN."""
    return set(words(heading)) - {"is", "flag"} == {"ack"}


def is_identifier(heading: str) -> bool:
    """Whether the heading is such as "tag_id", which may name anything."""
    return not _IDENTIFIERS.isdisjoint(words(heading))


def names_one_cause(heading: str) -> bool:
    """Whether a heading of lost packets, such as "crc_errors", may leave other losses out."""
    return (_ABSENCE | _FAILURE).isdisjoint(words(heading)) or "crc" in words(heading)


def names_an_absence(heading: str) -> bool:
    """Whether a 0 here says that a packet came. "No error" is also true if nothing did."""
    return not (_ABSENCE | {"drop", "drops", "dropped"}).isdisjoint(words(heading))


def could_count_losses(heading: str) -> bool:
    """Whether the heading, such as "packet loss", names no share and so may head a count."""
    return "%" not in heading and set(words(heading)) <= LOSS_WORDS | _PACKETS


def is_vague(heading: str) -> bool:
    """Whether the heading is a lone word that may also head packet counts, levels or times."""
    return words(heading) in (["tx"], ["rx"], ["from"], ["to"])


def is_percentage(heading: str) -> bool:
    return "%" in heading or bool(_PERCENT.intersection(words(heading)))


def hertz_unit(text: str) -> str | None:
    found = re.search(r"(?<![a-z])[kmg]?hz\b", plain(text).replace("_", " "))
    return found[0] if found else None
