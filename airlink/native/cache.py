"""Finds a program's machine code, and has it compiled if there is none."""

import hashlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from airlink.errors import RunError

_CHECKSUM_BYTES = 32


def machine_code(module: str, fingerprint: str) -> bytes:
    """Of several processes that need it at once, one compiles and the others wait."""
    name, code = f"{module}-{fingerprint}.o", None
    for folder in _folders():
        if code := _stored(folder / name):
            return code
    from filelock import FileLock, Timeout

    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            lock = FileLock(folder / f"{module}.lock")
            try:
                held = lock.acquire(blocking=False)
            except Timeout:
                _announce("waiting for another process to compile the slot loop")
                held = lock.acquire()
            with held:
                if found := _stored(folder / name):
                    return found
                code = code or _compiled(module, fingerprint)
                (folder / name).write_bytes(hashlib.sha256(code).digest() + code)
            break
    return code or _compiled(module, fingerprint)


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


@cache  # once will do for all programs
def _announce(notice: str) -> None:
    print(notice, file=sys.stderr, flush=True)


def _compiled(module: str, fingerprint: str) -> bytes:
    _announce("compiling the slot loop: this takes up to half a minute, and only the first time")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    # numba would optimise every function on its own, and for this very processor.
    environment |= {"NUMBA_OPT": "0", "NUMBA_CPU_NAME": "generic"}
    environment["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])
    flags = ["-P", *["-O"] * sys.flags.optimize, "-m", f"{__package__}.compiler", module]
    done = subprocess.run([sys.executable, *flags], env=environment, capture_output=True)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip() or f"status {done.returncode}"
        raise RunError(f"cannot compile {module}: {cause}")
    if not done.stdout.startswith(fingerprint.encode()):
        raise RunError("fairband was changed after this program began; start it again")
    return done.stdout[len(fingerprint) :]
