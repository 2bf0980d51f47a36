"""Builds a C file into a shared library with the user's compiler, once for each content."""

import codecs
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from airlink.errors import InputError
from radio_node.c_policy.sources import FIRMWARE, INTERFACE, read_sources, words_of

# Set in the containers of `--runtime docker`, to the library that was built outside them.
_PREBUILT = "FAIRBAND_PREBUILT"

_COMPILERS = ("cc", "gcc", "clang")
# Fused multiply-adds would round otherwise on some processors, and change a run's digest.
_FLAGS = ("-O2", "-shared", "-fPIC", "-ffp-contract=off")
# Undefined functions are errors, and the policy's own names come before the C library's.
_LINKER_FLAGS = ("-Wl,-z,defs", "-Wl,-Bsymbolic") if sys.platform == "linux" else ()
_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_MOST_LINES = 40  # of the compiler's output

_failures: dict[str, str] = {}  # what the compiler said, so that each node does not ask it again


class BuildError(InputError):
    """A C policy's file exists, but gives no library that can run here."""


def how_to_build(file: str) -> str:
    """The command by which a user builds the library."""
    name = Path(file).name
    name = f"./{name}" if name.startswith("-") else name
    source, library = shlex.quote(name), shlex.quote(name.removesuffix(".c") + ".so")
    return f'cc -O2 -shared -fPIC -I"$(fairband firmware-dir)" {source} -o {library} -lm'


def build(file: str) -> Path:
    """Return the library for a C file, from the cache if it is there."""
    if prebuilt := os.environ.get(_PREBUILT):
        return Path(prebuilt)
    file = str(Path(file).absolute())
    Path(file).stat()  # a missing file is the first thing to mention
    compiler = _compiler(file)
    options = [*_FLAGS, *_LINKER_FLAGS, f"-I{FIRMWARE}"]
    flags = [*words_of("CFLAGS"), "-lm"]  # last, since they may name libraries
    while True:
        key = _key(file, [*compiler, *options, *flags])
        library = _cache_folder() / f"{key}{_SUFFIX}"
        if library.is_file():
            return library
        if failure := _failures.get(key + file):
            raise BuildError(failure)
        with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
            built = Path(scratch, library.name)
            failure = _compile([*compiler, *options, file, "-o", str(built), *flags], file, built)
            if key != _key(file, [*compiler, *options, *flags]):
                continue  # it was saved again meanwhile
            if failure:
                _failures[key + file] = failure
            else:
                built.replace(library)


def _compiler(file: str) -> list[str]:
    chosen = words_of("CC")
    for name in chosen[:1] or _COMPILERS:
        if found := shutil.which(name):
            return [found, *chosen[1:]]
    lack = f"$CC names {chosen[0]}, which is not here" if chosen else "there is no cc, gcc or clang"
    raise BuildError(
        f"{Path(file).name} needs a C compiler, and {lack}. Install one, or build a library on "
        f"another machine and give that as the policy: {how_to_build(file)}"
    )


def _compile(command: list[str], file: str, library: Path) -> str | None:
    """Run the compiler, and return what is wrong, if anything."""
    name = Path(file).name
    if Path(file).read_bytes().startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return f"{name} is saved as UTF-16, which a compiler cannot read; save it as UTF-8"
    try:
        ended = subprocess.run(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
    except OSError as error:
        return f"cannot run the compiler {command[0]} for {name}: {error.strerror}"
    lines = ended.stdout.decode(errors="replace").splitlines()
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES:,} more lines"]
    if ended.returncode or not library.is_file():
        return "\n".join([*lines, f"{name} does not compile with {Path(command[0]).name}"])
    if lines:  # warnings
        print(*lines, sep="\n", file=sys.stderr)
    return None


def _key(file: str, command: list[str]) -> str:
    """A hash of all that decides the library. The file's folder does not, so a copy shares it."""
    compiler = Path(command[0]).stat()
    facts = (command, compiler.st_size, compiler.st_mtime_ns, platform.machine(), Path(file).name)
    digest = hashlib.sha256(ascii(facts).encode())
    for text in (_interface(), *read_sources(file).values()):
        digest.update(hashlib.sha256(text).digest())
    return digest.hexdigest()[:32]


@cache
def _interface() -> bytes:
    return INTERFACE.read_bytes()


def _cache_folder() -> Path:
    """The user's cache, or else a folder of theirs among the temporary files."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if sys.platform != "win32" else 0
    usual = Path(home, "fairband").absolute()
    for spare in (False, True):
        with suppress(OSError):
            folder = Path(tempfile.gettempdir(), f"fairband-{user}") if spare else usual
            folder.mkdir(0o700, parents=True, exist_ok=True)
            # Whoever can write there decides what code runs.
            if os.access(folder, os.W_OK) and not (spare and folder.lstat().st_uid != user):
                return folder
    raise BuildError(f"cannot keep a compiled policy in {usual}; set XDG_CACHE_HOME to a folder")
