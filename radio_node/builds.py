"""The libraries that one command has compiled from C files. Nothing is kept for the next command.

Nobody but the compiler knows all that a library is made of, so no library is ever judged to be up
to date. A command, or a call of the Python API, calls `begin`, and then compiles each file once.
It hands the libraries to the processes that it starts, which call `share`.
"""

import platform
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field

from airlink.errors import InputError


class BuildError(InputError):
    """A C policy's file exists, but gives no library that can run here."""


@dataclass(frozen=True)
class Builds:
    """What one command has compiled on one machine, by the absolute path of each C file."""

    command: str = field(default_factory=lambda: secrets.token_hex(8))
    machine: str = field(default_factory=platform.node)
    libraries: dict[str, bytes] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)  # what the compiler said


current = Builds()
originals: dict[str, str] = {}  # by the path of a temporary copy, which is not compiled again


def begin() -> None:
    """Forget what was compiled so far."""
    share(Builds(), {})


def share(theirs: Builds, copies: Mapping[str, str]) -> None:
    """Work for that command from now on. Another machine compiles the files for itself.

    `copies` says where the command's files have been copied to, if anywhere.
    """
    global current
    if theirs.command != current.command:
        current = theirs if theirs.machine == platform.node() else Builds(theirs.command)
        originals.clear()
    originals.update({copy: file for file, copy in copies.items()})
