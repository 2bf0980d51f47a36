"""The process in which one node's C policy runs: `python -I -S host.py LIBRARY SECONDS PARENT`.

It answers the messages of `structs` on its standard input and output. A run starts one for each
node, so it imports only a little of the standard library.
"""

import _thread
import ctypes
import marshal
import os
import sys
import time

if __name__ == "__main__":
    sys.path.append(__file__.rsplit(os.sep, 3)[0])

from radio_node.c_policy import structs
from radio_node.c_policy.structs import DONE, FAILED, HEADER, INIT, LOADED, PHASE, PLAN, SLOTS

_LOOK_SECONDS = 0.25
_IDLE_CPU_SECONDS = 0.001  # a call that uses less between two looks is waiting for something
_WAITING_FACTOR = 5  # a call may wait this many times as long as it may compute
_LONGEST_LIST = 2**24
_STACK_BYTES = 2**26  # Linux maps nothing else this close below the top of the stack


class _UnusableError(Exception):
    """What the library has done wrong, as the end of a sentence."""


class Host:
    """Calls a library's functions on behalf of fairband."""

    def __init__(self) -> None:
        self._requests, self._replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        # The policy may read and print, but not on the pipes.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self._call: object = object()  # a new object for each call, and None between calls
        self._stack = _stack_addresses()
        self._phase: bytes | None = None

    def watch(self, cpu_seconds: float, parent: int) -> None:
        """End the process if fairband has gone, or a call does not return. Runs in a thread.

        It counts processor time and its own looks, so a busy or suspended machine blames no policy.
        """
        watched, computed, waited, clock = None, 0.0, 0.0, time.process_time()
        while sys.platform == "win32" or os.getppid() == parent:
            time.sleep(_LOOK_SECONDS)
            before, clock = clock, time.process_time()
            if watched is None or self._call is not watched:
                watched, computed, waited = self._call, 0.0, 0.0
                continue
            computed += clock - before
            waited += _LOOK_SECONDS * (clock - before < _IDLE_CPU_SECONDS)
            if computed >= cpu_seconds:
                self.fail(f"{structs.TIMED_OUT} within {cpu_seconds:g} s of processor time")
            if waited >= (most := _WAITING_FACTOR * cpu_seconds):
                self.fail(f"{structs.TIMED_OUT}, and has waited for something for {most:g} s")
        os._exit(0)

    def load(self, path: str) -> None:
        # Without it, a policy's own `step` or `random` would be taken for the C library's.
        # Sanitizers, which are preloaded, refuse it.
        own_names_first = 0 if "LD_PRELOAD" in os.environ else getattr(os, "RTLD_DEEPBIND", 0)
        if path.startswith("/proc/self/"):  # which a debugger would take for its own
            path = path.replace("/proc/self", os.path.realpath("/proc/self"))
        try:
            self._library = library = ctypes.CDLL(path, own_names_first)
        except OSError as error:
            raise _UnusableError(f"failed: {str(error).removeprefix(f'{path}: ')}") from None
        self._parameters = _parameters_of(library)
        names = ("policy_init", "policy_plan", "policy_slots")
        functions = [name for name in names if hasattr(library, name)]
        for name in functions:
            getattr(library, name).restype = ctypes.c_char_p if name == "policy_init" else None
        parameters = [
            (_text(one.name), one.value[0] if one.value else None, one.least, one.most)
            for one in self._parameters
        ]
        self._send(LOADED, marshal.dumps((functions, parameters)))

    def serve(self) -> None:
        """Answer requests until fairband closes the pipe."""
        read = self._requests.read
        while True:
            self._call = None
            self._replies.flush()
            if not (header := read(HEADER.size)):
                return
            kind, size = HEADER.unpack(header)
            body = read(size)
            if len(body) < size:
                return
            self._call = object()
            if kind == PLAN:
                self._next_plan(body)
            elif kind == SLOTS:
                count = size // ctypes.sizeof(structs.Slot)
                self._library.policy_slots(body, ctypes.c_size_t(count))
                self._send(DONE)
            elif kind == INIT:
                self._init(body)

    def fail(self, problem: str) -> None:
        self._send(FAILED, problem.encode(errors="replace"))
        self._replies.flush()
        os._exit(0)

    def _init(self, body: bytes) -> None:
        # The policy may keep the addresses of both.
        self._node = node = structs.Node.from_buffer_copy(body)
        rest = body[ctypes.sizeof(node) :]
        self._visited = visited = (ctypes.c_int16 * node.gateway_length).from_buffer_copy(rest)
        node.gateway_channels = ctypes.addressof(visited) if node.gateway_length else None
        values = memoryview(rest[ctypes.sizeof(visited) :]).cast("d")
        for parameter, value in zip(self._parameters, values, strict=True):
            parameter.value[0] = value
        if (refusal := self._library.policy_init(ctypes.byref(node))) is not None:
            raise _UnusableError(f"says: {_text(refusal)}")
        self._send(DONE)

    def _next_plan(self, feedback: bytes) -> None:
        plan = structs.Plan()
        self._library.policy_plan(feedback or None, ctypes.byref(plan))
        if (phase := plan.phase) is not None and phase != self._phase:
            self._phase = phase
            self._send(PHASE, phase)
        address, length, entries = plan.channels, plan.length, b""
        if address or length:
            if not address:
                raise _UnusableError("set length, but no list in channels")
            if not 0 < length <= _LONGEST_LIST:
                raise _UnusableError(
                    f"gave a list of length {length:,}, which must be from 1 to {_LONGEST_LIST:,}"
                )
            if address in self._stack:
                raise _UnusableError("gave a list that is a local variable; make it static")
            entries = ctypes.string_at(address, 2 * length)
        self._send(PLAN, bytes(plan) + entries)

    def _send(self, kind: int, body: bytes = b"") -> None:
        self._replies.write(HEADER.pack(kind, len(body)) + body)


def _parameters_of(library: ctypes.CDLL) -> list[structs.Parameter]:
    try:
        entries = ctypes.pointer(structs.Parameter.in_dll(library, "policy_parameters"))
    except ValueError:
        return []
    found: list[structs.Parameter] = []
    while (entry := entries[len(found)]).name is not None:
        found.append(entry)
    return found


def _stack_addresses() -> range:
    """Where local variables live, if the system tells."""
    try:
        with open("/proc/self/maps", "rb") as maps:  # noqa: PTH123
            line = next(line for line in maps if line.endswith(b"[stack]\n"))
    except (OSError, StopIteration):
        return range(0)
    top = int(line.split()[0].partition(b"-")[2], 16)
    return range(top - _STACK_BYTES, top)


def _text(raw: bytes) -> str:
    return raw[:1000].decode(errors="replace")


def _main(library: str, cpu_seconds: str, parent: str) -> None:
    host = Host()
    _thread.start_new_thread(host.watch, (float(cpu_seconds), int(parent)))
    try:
        host.load(library)
        host.serve()
    except _UnusableError as error:
        host.fail(str(error))
    except BrokenPipeError:  # fairband has gone
        pass
    os._exit(0)


if __name__ == "__main__":
    _main(*sys.argv[1:])
