"""Finds the slot loop's machine code, has it compiled if there is none, and calls it."""

import ctypes
import hashlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from airlink.errors import RunError
from channel_broker.slots.loop import play
from channel_broker.slots.native.structs import addresses
from channel_broker.slots.state import LAYOUT, State

_CHECKSUM_BYTES = 32


def bind(state: State) -> Callable[[], None]:
    """A function that calls the loop on this state, which the caller must keep alive."""
    if not (loop := load()):
        return np.errstate(over="ignore")(partial(play, state))
    return partial(loop, addresses(state, LAYOUT).ctypes.data_as(ctypes.c_void_p))


@cache
def load() -> Any:
    """The compiled loop, or None to run it as Python. Call it early where a pause would harm."""
    if os.environ.get("NUMBA_DISABLE_JIT") == "1":
        return None
    from llvmlite import binding

    from channel_broker.slots.native import source

    code = _code(source.fingerprint())
    linker = binding.create_mcjit_compiler(binding.parse_assembly(""), source.target_machine())
    linker.add_object_file(binding.ObjectFileRef.from_data(code))
    linker.finalize_object()
    # This kind of call keeps the GIL, which another thread would give back only after 5 ms.
    loop: Any = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(linker.get_function_address(source.ENTRY))
    loop.linker = linker  # which owns the code
    return loop


def _code(fingerprint: str) -> bytes:
    """Of several processes that need it at once, one compiles and the others wait."""
    name = f"slot-loop-{fingerprint}.o"
    for folder in _folders():
        if code := _stored(folder / name):
            return code
    from filelock import FileLock

    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            with FileLock(folder / "slot-loop.lock"):
                if not (code := code or _stored(folder / name)):
                    code = _compiled(fingerprint)
                (folder / name).write_bytes(hashlib.sha256(code).digest() + code)
            break
    return code or _compiled(fingerprint)


def _folders() -> Iterator[Path]:
    """Where the code may be kept: with the package's bytecode, in the home, or for a while."""
    yield Path(__file__).with_name("__pycache__")
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fairband")
    with suppress(OSError, AttributeError):  # Windows has no user ids
        folder = Path(tempfile.gettempdir(), f"fairband-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid():  # another user could have put code there
            yield folder


def _stored(file: Path) -> bytes | None:
    """The code in a file, unless that is absent or only partly written."""
    with suppress(OSError):
        data = file.read_bytes()
        if hashlib.sha256(code := data[_CHECKSUM_BYTES:]).digest() == data[:_CHECKSUM_BYTES]:
            return code
    return None


def _compiled(fingerprint: str) -> bytes:
    print("compiling the slot loop, which is needed only once", file=sys.stderr, flush=True)
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    # numba would optimise every step on its own, and for this very processor.
    environment |= {"NUMBA_OPT": "0", "NUMBA_CPU_NAME": "generic"}
    environment["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parents[3]), *sys.path])
    flags = ["-P", *["-O"] * sys.flags.optimize, "-m", f"{__package__}.compiler"]
    done = subprocess.run([sys.executable, *flags], env=environment, capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip() or f"status {done.returncode}"
        raise RunError(f"cannot compile the slot loop: {cause}")
    if not done.stdout.startswith(fingerprint.encode()):
        raise RunError("fairband was changed after this program began; start it again")
    return done.stdout[len(fingerprint) :]
