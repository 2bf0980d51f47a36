"""The structures of `fairband.h`, and the messages that carry them to and from a host process.

A message is a `HEADER`, which gives its kind and size, and then that many bytes:

    fairband sends                              the host answers
                                                LOADED: what the library offers
    INIT: a node, its list, each parameter      DONE
    SLOTS: an array of slots                    DONE
    PLAN: a feedback, or nothing                PHASE if it is new, and PLAN: a plan and its list

In place of any answer the host may send FAILED, with a sentence, and end.
"""

import struct
from ctypes import (
    POINTER,
    Structure,
    c_bool,
    c_char_p,
    c_double,
    c_float,
    c_int16,
    c_uint32,
    c_void_p,
    sizeof,
)

HEADER = struct.Struct("=II")
LOADED, INIT, SLOTS, PLAN, PHASE, DONE, FAILED = range(7)
TIMED_OUT = "did not return"  # begins the sentence of a call that was given up


class Node(Structure):
    """`struct fairband_node`."""

    _fields_ = (
        ("channels", c_uint32),
        ("seed", c_uint32),
        ("demand", c_double),
        ("gateway_channels", c_void_p),
        ("gateway_length", c_uint32),
    )


class Plan(Structure):
    """`struct fairband_plan`."""

    _fields_ = (
        ("channel", c_int16),
        ("channels", c_void_p),
        ("length", c_uint32),
        ("slots", c_uint32),
        ("in_a_row", c_uint32),
        ("step_on_collision", c_bool),
        ("stop_on_collision", c_bool),
        ("each_slot", c_bool),
        ("listen", c_bool),
        ("probe", c_bool),
        ("phase", c_char_p),
    )


class Feedback(Structure):
    """`struct fairband_feedback`."""

    _fields_ = (
        ("reward", c_float),
        ("slots", c_uint32),
        ("sent", c_uint32),
        ("collisions", c_uint32),
        ("missed", c_uint32),
        ("waiting", c_uint32),
        ("channel", c_int16),
        ("collided", c_bool),
    )


class Slot(Structure):
    """`struct fairband_slot`."""

    _fields_ = (("reward", c_float), ("channel", c_int16), ("collided", c_bool))


class Parameter(Structure):
    """`struct fairband_parameter`."""

    _fields_ = (
        ("name", c_char_p),
        ("value", POINTER(c_double)),
        ("least", c_double),
        ("most", c_double),
    )


def packer(structure: type[Structure]) -> struct.Struct:
    """Return the same layout for the module `struct`, which is faster, and follows no pointer."""
    codes = "".join(vars(field[1])["_type_"] for field in structure._fields_).replace("z", "P")
    return struct.Struct(f"{codes}{sizeof(structure) - struct.calcsize(codes)}x")
