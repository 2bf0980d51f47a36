"""Writes transmissions as a capture of IEEE 802.15.4 frames, which Wireshark opens.

The file is a pcap of link type 283, in which a TAP header gives each frame's channel, level and
slot. fairband emulates no frames, so their addresses and contents are made up here.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from airlink.errors import InputError
from fairband.runs.export import Columns

PAN = 0xFA1B
OWN_RECEIVERS, GATEWAYS = 0x8000, 0xF000  # sites have the addresses from 1 up

_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, 283)
_DATA, _ACKNOWLEDGEMENT = 0x9861, 0x1002  # frame control: version 2006, with short addresses
_NOT_6LOWPAN = 0x3F  # a payload that begins so is taken for none of the protocols above
_FCS, _LEVEL, _CHANNEL, _SLOT = 0, 1, 3, 7  # the types of the TAP header's fields
_LOWEST_DBM = -200
_PAYLOAD = [("mark", "u1"), ("packet", ">u4"), ("try", ">u2"), ("outcome", "S20")]
_DATA_FRAME = [("pan", "<u2"), ("to", "<u2"), ("from", "<u2"), *_PAYLOAD]


def capture(pieces: Iterable[Columns], slot_ms: float, *, levels: bool) -> Iterator[bytes]:
    """The file in pieces. Without `levels`, the frames have none."""
    yield _FILE_HEADER
    for piece in pieces:
        both = np.zeros(
            len(piece["slot"]), [("data", _kind(_DATA_FRAME, levels)), ("ack", _kind([], levels))]
        )
        data = _fill(both["data"], piece, slot_ms, _DATA)
        _fill(both["ack"], piece, slot_ms, _ACKNOWLEDGEMENT)
        gateway, site = piece["gateway_index"], piece["index"] + 1
        data["pan"], data["from"], data["mark"] = PAN, site, _NOT_6LOWPAN
        data["to"] = np.where(gateway < 0, OWN_RECEIVERS + site, GATEWAYS + gateway + 1)
        data["packet"], data["try"] = piece["packet"].clip(0), piece["try"].clip(0)
        data["outcome"] = piece["outcome"]
        written = np.arange(both.itemsize) < data.itemsize
        yield (
            both.view(np.uint8)
            .reshape(len(both), -1)[written | piece["arrived"][:, None]]
            .tobytes()
        )


def _kind(rest: list[tuple[str, str]], levels: bool) -> Any:
    """A record of the file: its own header, the TAP header and the frame."""
    record = [("seconds", "<u4"), ("microseconds", "<u4"), ("sizes", "<u4", 2), ("tap", "<u2", 2)]
    fields = [("fcs", "<u4"), ("channel", "<u4"), ("slot", "<u8"), *[("level", "<f4")] * levels]
    tap = [part for name, kind in fields for part in ((f"{name}_tag", "<u2", 2), (name, kind))]
    return np.dtype([*record, *tap, ("control", "<u2"), ("sequence", "u1"), *rest])


def _fill(frames: Any, piece: Columns, slot_ms: float, control: int) -> Any:
    if piece["channel"].max() >= 2**16:
        raise InputError(
            f"--pcap: a frame cannot say channel {piece['channel'].max()}; use --packets"
        )
    tap_starts, frame_starts = (frames.dtype.fields[name][1] for name in ("tap", "control"))
    microseconds = np.rint(piece["slot"] * slot_ms * 1000).astype(np.int64)
    frames["seconds"], frames["microseconds"] = np.divmod(microseconds, 1_000_000)
    frames["sizes"], frames["tap"] = frames.itemsize - tap_starts, (0, frame_starts - tap_starts)
    frames["fcs_tag"], frames["channel_tag"], frames["slot_tag"] = (
        (_FCS, 1),
        (_CHANNEL, 3),
        (_SLOT, 8),
    )
    frames["channel"], frames["slot"] = piece["channel"], piece["slot"]
    if "level" in frames.dtype.names:
        frames["level_tag"], frames["level"] = (_LEVEL, 4), piece["level_dbm"].clip(_LOWEST_DBM)
    frames["control"], frames["sequence"] = control, piece["packet"] % 256
    return frames
