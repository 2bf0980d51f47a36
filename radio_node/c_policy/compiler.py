"""Builds a C file into a shared library with the user's compiler, once in each command."""

import codecs
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from radio_node import builds
from radio_node.builds import BuildError
from radio_node.c_policy.sources import FIRMWARE, words_of

# Set in the containers of `--runtime docker`, to the library that was built outside them.
_PREBUILT = "FAIRBAND_PREBUILT"

_COMPILERS = ("cc", "gcc", "clang")
# Fused multiply-adds would round otherwise on some processors, and change a run's digest.
_FLAGS = ("-O2", "-shared", "-fPIC", "-ffp-contract=off")
# Undefined functions are errors, and the policy's own names come before the C library's.
_LINKER_FLAGS = ("-Wl,-z,defs", "-Wl,-Bsymbolic") if sys.platform == "linux" else ()
SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_MOST_LINES = 40  # of the compiler's output


def how_to_build(file: str) -> str:
    """The command by which a user builds the library."""
    name = Path(file).name
    name = f"./{name}" if name.startswith("-") else name
    source, library = shlex.quote(name), shlex.quote(name.removesuffix(".c") + ".so")
    return f'cc {shlex.join(_FLAGS)} -I"$(fairband firmware-dir)" {source} -o {library} -lm'


def build(file: str) -> bytes:
    """Return the library for a C file, which is compiled unless this command has done that."""
    if prebuilt := os.environ.get(_PREBUILT):
        return Path(prebuilt).read_bytes()
    file = str(Path(file).absolute())
    done, original = builds.current, builds.originals.get(file, file)
    if original in done.failures:
        raise BuildError(done.failures[original])
    if original not in done.libraries:
        try:
            done.libraries[original] = _compile(file)
        except BuildError as error:
            done.failures[original] = str(error)
            raise
    return done.libraries[original]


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


def _compile(file: str) -> bytes:
    name = Path(file).name
    if Path(file).read_bytes().startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise BuildError(
            f"{name} is saved as UTF-16, which a compiler cannot read; save it as UTF-8"
        )
    command = [*_compiler(file), *_FLAGS, *_LINKER_FLAGS, f"-I{FIRMWARE}", file]
    flags = [*words_of("CFLAGS"), "-lm"]  # last, since they may name libraries
    with tempfile.TemporaryDirectory() as scratch:
        built = Path(scratch, f"policy{SUFFIX}")
        try:
            ended = subprocess.run(
                [*command, "-o", built, *flags],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env={"SOURCE_DATE_EPOCH": "0", **os.environ},  # so that __TIME__ is no edit
            )
        except OSError as error:
            raise BuildError(
                f"cannot run the compiler {command[0]} for {name}: {error.strerror}"
            ) from None
        lines = ended.stdout.decode(errors="replace").splitlines()
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES:,} more lines"]
        if ended.returncode or not built.is_file():
            verdict = f"{name} does not compile with {Path(command[0]).name}"
            raise BuildError("\n".join([*lines, verdict]))
        if lines:  # warnings
            print(*lines, sep="\n", file=sys.stderr)
        return built.read_bytes()
