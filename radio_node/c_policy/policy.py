"""A C file or a shared library as a `Policy`, whose decisions are made in a host process."""

import hashlib
import marshal
import re
import struct
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field, create_model

from airlink.errors import InputError
from airlink.plan import Feedback, Plan, SlotDetail
from radio_node.builds import BuildError
from radio_node.c_policy import structs
from radio_node.c_policy.compiler import build
from radio_node.c_policy.process import HostProcess
from radio_node.failures import ForeignPolicy, PolicyError
from radio_node.policy import Parameters, Schedule

_NODE = structs.packer(structs.Node)
_PLAN = structs.packer(structs.Plan)
_FEEDBACK = structs.packer(structs.Feedback)
_SLOT = np.dtype(structs.Slot)
_SLOTS_A_CALL = 65_536
_UINT32_MAX = 2**32 - 1
_ELF = b"\x7fELF"
_ELF_PROCESSOR = slice(18, 20)

# The words of the runner's checks, and what `fairband.h` calls the same things.
_IN_C = {
    "SILENT": "FAIRBAND_SILENT",
    'stop_on_collision=True or step="collision"': "stop_on_collision or step_on_collision",
    'feedback="slots"': "each_slot",
    "report.phase": "phase",
}


class _Offer(NamedTuple):
    """What a library defines."""

    functions: list[str]
    parameters: type[Parameters]


_offers: dict[bytes, _Offer] = {}  # by a hash of the library, since asking takes a process


class CPolicy(ForeignPolicy):
    """One node's C policy. `load` makes a subclass for each file."""

    label: ClassVar[str]
    library: ClassVar[Path | bytes]
    takes_slots: ClassVar[bool]

    def __init__(self, channels: int, rng: np.random.Generator, params: Any) -> None:
        super().__init__(channels, rng, params)
        visited = np.array(self.gateway_channels or (), np.int16)
        node = _NODE.pack(channels, int(rng.integers(2**32)), self.demand or 0, 0, len(visited))
        values = list(params.model_dump().values())
        self._host = host = HostProcess(self.library, self.label)
        host.receive("loading it")
        host.send(structs.INIT, node + visited.tobytes() + struct.pack(f"{len(values)}d", *values))
        host.receive("policy_init")

    def run(self) -> Schedule:
        host, last, calls = self._host, b"", 0
        while True:
            host.send(structs.PLAN, last)
            for _ in range(calls):
                host.receive("policy_slots")
            feedback = yield self._receive_plan()
            calls = self._send_slots(feedback.detail) if feedback.detail else 0
            last = _packed(feedback)

    def explain_bad_plan(self, problem: str) -> str:
        for python, c in _IN_C.items():
            problem = problem.replace(python, c)
        return f"{self.label}: policy_plan gave a bad plan: {problem}"

    def _receive_plan(self) -> Plan:
        kind, body = self._host.receive("policy_plan")
        if kind == structs.PHASE:
            self.report(body.decode(errors="replace"))
            kind, body = self._host.receive("policy_plan")
        channel, _, length, slots, in_a_row, steps, stops, each_slot, listen, probe, _ = (
            _PLAN.unpack_from(body)
        )
        if each_slot and not self.takes_slots:
            raise PolicyError(self.explain_bad_plan("each_slot needs a function policy_slots"))
        return Plan(
            np.frombuffer(body, np.int16, offset=_PLAN.size) if length else channel,
            slots,
            "collision" if steps else "slot",
            stops,
            "slots" if each_slot else "totals",
            in_a_row or 1,
            listen,
            probe,
        )

    def _send_slots(self, detail: SlotDetail) -> int:
        """Send them ahead of the feedback, and return how many calls they make."""
        starts = range(0, len(detail.rewards), _SLOTS_A_CALL)
        for start in starts:
            part = slice(start, start + _SLOTS_A_CALL)
            rewards = detail.rewards[part]
            slots = np.zeros(len(rewards), _SLOT)
            slots["reward"] = rewards
            slots["channel"] = detail.channels[part]
            slots["collided"] = detail.collided[part]
            self._host.send(structs.SLOTS, slots.tobytes(), flush=False)
        return len(starts)


def load(file: str) -> type[CPolicy]:
    """Return the policy in a C file or a shared library. This process never loads the library."""
    label = Path(file).name
    try:
        library = build(file) if file.endswith(".c") else Path(file).absolute()
        content = library if isinstance(library, bytes) else library.read_bytes()
    except FileNotFoundError:
        raise InputError(f"the policy file {file} does not exist") from None
    except OSError as error:
        raise InputError(f"cannot use {error.filename or file}: {error.strerror}") from None
    if (key := hashlib.sha256(content).digest()) not in _offers:
        _offers[key] = _examine(library, content, label)
    functions, parameters = _offers[key]
    members = {"label": label, "library": library, "takes_slots": "policy_slots" in functions}
    return type("CPolicy", (CPolicy,), {"__module__": __name__, "Parameters": parameters} | members)


def _packed(heard: Feedback) -> bytes:
    # The other counts cannot exceed the plan's `slots`, which came from 32 bits.
    missed, waiting = min(heard.missed, _UINT32_MAX), min(heard.waiting, _UINT32_MAX)
    counts = heard.slots, heard.sent, heard.collisions, missed, waiting
    return _FEEDBACK.pack(heard.reward, *counts, heard.channel, heard.collided)


def _examine(library: Path | bytes, content: bytes, label: str) -> _Offer:
    """Ask a host process what the library defines."""
    try:
        host = HostProcess(library, label)
        functions, parameters = marshal.loads(host.receive("loading it")[1])
    except PolicyError as error:
        raise BuildError(_wrong_kind(content, label) or str(error)) from None
    host.close()
    for name in ("policy_init", "policy_plan"):
        if name not in functions:
            raise BuildError(f"{label} has no function {name}; define it as fairband.h declares it")
    return _Offer(functions, _model(parameters, label))


def _wrong_kind(theirs: bytes, label: str) -> str | None:
    """Say why a file is no library for this machine. Linux itself may only say "no such file"."""
    if sys.platform == "linux":
        with suppress(OSError), Path(sys.executable).open("rb") as other:
            ours = other.read(_ELF_PROCESSOR.stop)
            if not theirs.startswith(_ELF):
                return f"{label} is not a shared library for Linux; build one with `cc -shared`"
            if ours.startswith(_ELF) and theirs[_ELF_PROCESSOR] != ours[_ELF_PROCESSOR]:
                return f"{label} was built for another processor; build it for this machine"
    return None


def _model(
    parameters: list[tuple[str, float | None, float, float]], label: str
) -> type[Parameters]:
    """Turn the entries of `policy_parameters` into a model, which checks a scenario's values."""
    fields: dict[str, Any] = {}
    for name, default, least, most in parameters:
        problem = None
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            problem = "is no name of letters, digits and _. Does the list end with {NULL}?"
        elif name == "name" or hasattr(Parameters, name):
            problem = "is a name that fairband uses itself; choose another"
        elif name in fields:
            problem = "is listed twice"
        elif default is None:
            problem = "points to no variable"
        elif not least <= default <= most:
            problem = f"is {default:g}, which is outside its own bounds of {least:g} to {most:g}"
        if problem:
            raise BuildError(f"{label}: in policy_parameters, {name!r:.60} {problem}")
        fields[name] = (float, Field(default, ge=least, le=most))
    return create_model("Parameters", __base__=Parameters, **fields)
