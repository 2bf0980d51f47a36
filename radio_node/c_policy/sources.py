"""Finds the files that a C policy is made of, without a compiler."""

import os
import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from airlink.errors import InputError

FIRMWARE = Path(__file__).parents[1] / "firmware"
INTERFACE = FIRMWARE / "fairband.h"

# A #define counts too, for the sake of `#include PROJECT_CONF_H`.
_DIRECTIVE = re.compile(rb'#[ \t]*(?:include|define[ \t]+\w+)[ \t]*["<]([^">\r\n\0]+)[">]')
_FOLDER_FLAG = re.compile(r"(?:-I|-iquote|-isystem)(.+)")


def words_of(variable: str) -> list[str]:
    """Split an environment variable such as CFLAGS as a shell would."""
    try:
        return shlex.split(os.environ.get(variable, ""), posix=os.name == "posix")
    except ValueError as error:
        raise InputError(f"cannot read ${variable}: {str(error).lower()}") from None


def read_sources(file: str) -> dict[str, bytes]:
    """Read a C file, the user's headers that it may include, and the files that CFLAGS names.

    The keys are paths, with `file` first. The system's headers and `fairband.h` are left out.
    """
    flags = words_of("CFLAGS")
    named = [match[1] if (match := _FOLDER_FLAG.fullmatch(flag)) else flag for flag in flags]
    folders = [*(Path(word).absolute() for word in named if os.path.exists(word)), FIRMWARE]
    sources, seen = dict[str, bytes](), {os.path.realpath(INTERFACE)}

    def add(path: str) -> None:
        if (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            sources[path] = text = Path(path).read_bytes()
            for name in _DIRECTIVE.findall(text):
                for header in _found(os.fsdecode(name), [Path(path).parent, *folders]):
                    add(header)

    add(file)
    for flag in flags:  # as in `-include conf.h`, `helper.c` or `-DPROJECT_CONF_H="conf.h"`
        name = flag.rpartition("=")[2].strip('"<>')
        for path in _found(name, [Path.cwd(), Path(file).parent, *folders]):
            add(path)
    return sources


def _found(name: str, folders: list[Path]) -> Iterator[str]:
    """Every readable file of that name in the folders, whichever the compiler would choose."""
    for path in (folder / name for folder in folders):
        if os.path.isfile(path) and os.access(path, os.R_OK):
            yield str(path)
