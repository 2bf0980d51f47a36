"""The one table of the headings that give a column its role.

A heading fits a rule only if every word of it belongs to that rule. So "rssi_dbm" is the signal,
and "noise_rssi", "rssi_margin" and "tx_power_dbm" are not, with no list of what to exclude.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

from fairband.readers.cells import CHANNEL_WORDS, channel_number, words

_Label = Literal["site", "sender", "receiver", "network", "channel", "frequency", "time"]
_Level = Literal["snr", "rssi", "noise", "attenuation"]
_Outcome = Literal["delivery", "loss", "busy", "sent", "received", "lost", "status", "sequence"]
Role = _Label | _Level | _Outcome

MEANINGS: dict[Role, str] = {
    "site": "the site",
    "sender": "the sender",
    "receiver": "the receiver, so that each pair is a site",
    "channel": "the channel",
    "frequency": "the channel",
    "snr": "the SNR of each link in dB",
    "rssi": "the RSSI of each link's own signal in dBm",
    "noise": "the noise in dBm, which is taken from the RSSI",
    "delivery": "the share of packets delivered",
    "loss": "the share of packets lost",
    "sent": "the packets sent",
    "received": "the packets that arrived",
    "lost": "the packets lost",
    "status": "whether the packet arrived",
    "sequence": "the packet's number",
}

SITES = "site link node location player user device dev sensor mote room deveui"
MISSES = "loss losses lost miss missed missing"
FAILURES = "fail failed fails failure failures"
DROPS = "drop drops dropped"
LOSSES = f"{MISSES} {FAILURES} {DROPS} error errors err errs corrupt corrupted bad timeout timeouts"
LOSSES += " nack invalid"
SUCCESSES = "received rcvd recv delivered arrived ack acks acked ok success successes successful"
SUCCESSES += " valid good pass passed"
PACKETS = "packet packets pkt pkts frame frames msg message messages"
_STATUS = "crc fcs status stat result outcome"
ABOUT_PACKETS = f"{PACKETS} {_STATUS} rx tx is flag check"
_CHANNEL = " ".join(CHANNEL_WORDS)
_NAME = "id name no nr number eui addr address mac idx index"
_MEAN = "mean avg average median measured value in"
_HEARD = "rx received recv receive packet pkt lora uplink"
_PERCENT = "pct percent percentage"
_SHARE = f"ratio rate share fraction probability prob {_PERCENT}"
_COUNT = "n num count cnt total of"
_TIMES = "time date datetime timestamp ts slot t tick step seconds hour minute"
_RADIO = f"{_NAME} {SITES} radio"

# A rule is a role, the words that it needs (one from each group between the + signs), and further
# words that it allows. The first rule that fits counts.
_FIRM: tuple[tuple[Role | None, str, str], ...] = (
    ("channel", _CHANNEL, f"{_NAME} radio rx tx rf"),
    ("frequency", "frequency freq hz khz mhz ghz", f"centre center carrier rf f in rx {_CHANNEL}"),
    ("snr", "snr", f"{_MEAN} {_HEARD} db link"),
    ("snr", "signal + noise + to ratio", f"{_MEAN} db"),
    ("noise", "noise", f"{_MEAN} db dbm floor level power rssi"),
    ("rssi", "rssi rss", f"{_MEAN} {_HEARD} db dbm link signal"),
    ("rssi", "signal", f"{_MEAN} {_HEARD} dbm strength level power"),
    ("rssi", f"{_HEARD} + dbm", f"{_MEAN} level power"),
    ("delivery", "pdr prr delivery psr", f"{_MEAN} {_SHARE} {PACKETS}"),
    ("delivery", f"{SUCCESSES} reception + {_SHARE}", f"{_MEAN} {ABOUT_PACKETS}"),
    ("loss", "per plr fer bler loss", f"{_MEAN} {_SHARE} {PACKETS}"),
    ("loss", f"{LOSSES} + {_SHARE}", f"{_MEAN} {ABOUT_PACKETS}"),
    ("lost", LOSSES, f"{ABOUT_PACKETS} {_COUNT} number"),
    (None, "ack", "is flag"),  # it may be a bit in a frame that did arrive, as in LoRaWAN
    ("received", SUCCESSES, f"{ABOUT_PACKETS} {_COUNT} number"),
    ("received", f"rx + {_COUNT} packets pkts frames", PACKETS),
    ("sent", "sent transmitted tries attempts", f"{PACKETS} {_COUNT} number tx"),
    ("sent", f"tx + {_COUNT} packets pkts frames", PACKETS),
    ("status", _STATUS, ABOUT_PACKETS),
    ("sender", "src source sender tx from transmitter", _RADIO),
    ("receiver", "dst dest destination receiver rx to gateway gw ap sink", _RADIO),
    ("site", SITES, f"{_NAME} end"),
    ("sequence", "seq seqno seqnum sequence fcnt", f"{PACKETS} {_NAME} num"),
    ("sequence", "f frame + cnt counter", "up"),
    ("sequence", f"packet pkt frame msg message + {_NAME} num counter", ""),
    # No value is taken from these. They show that a table is not what it seems.
    ("network", "ssid essid", "name"),
    ("time", _TIMES, "utc local unix s ms stamp"),
    ("busy", "busy occupancy utilisation utilization", f"{_MEAN} {_SHARE} {_CHANNEL} time"),
    ("busy", "duty + cycle", f"{_MEAN} {_SHARE} {_CHANNEL} time"),
    ("attenuation", "attenuation pathloss", f"{_MEAN} db signal"),
)
# These count only for want of a plainer heading.
_WEAK: tuple[tuple[Role | None, str, str], ...] = (
    ("snr", "sinr", f"{_MEAN} {_HEARD} db link"),
    ("snr", "db", f"{_MEAN} level"),
    ("rssi", "rssi", f"db dbm {_CHANNEL} last raw"),
    ("rssi", "signal", f"{_MEAN} db strength level"),
    ("rssi", "dbm", f"{_MEAN} level"),
    ("delivery", "mean reward", ""),
    ("received", "ack", "is flag"),
    ("site", "name id", ""),
)


class Heading(NamedTuple):
    """What a column's heading says about it."""

    role: Role | None
    firm: bool


UNKNOWN, ACK_BIT = Heading(None, firm=False), Heading("received", firm=False)


@lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading:
    found = set(words(text)) if channel_number(text) is None else set()
    for rules in (_FIRM, _WEAK):
        role = next((role for role, *rule in rules if _fits(found, *rule)), None)
        if role:
            return Heading(role, rules is _FIRM)
    return UNKNOWN


def _fits(found: set[str], needed: str, allowed: str) -> bool:
    groups = [group.split() for group in needed.split("+")]
    return all(map(found.intersection, groups)) and not found.difference(allowed.split(), *groups)


def has_word(text: str, wanted: str) -> bool:
    return not set(wanted.split()).isdisjoint(words(text))


def is_percentage(heading: str) -> bool:
    return "%" in heading or has_word(heading, _PERCENT)
