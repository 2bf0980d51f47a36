"""Hashes of the code that a policy runs, by which a folder that is used again notices an edit."""

import ast
import hashlib
import inspect
import os
import struct
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from airlink.version import __version__
from fairband.scenario.loading import Loaded
from fairband.scenario.pickled_policy import without_addresses
from radio_node import policies, registry

_MOST_BYTES = 50_000_000  # a larger file is known by its size and its beginning
_STANDARD_LIBRARY = sys.stdlib_module_names
_LIBRARIES = tuple({sysconfig.get_path("purelib"), sysconfig.get_path("platlib")})
_NO_DATA = ("/proc/", "/sys/", "/dev/", sysconfig.get_path("stdlib"), *_LIBRARIES)

_ELF_64 = b"\x7fELF\x02\x01"  # and little-endian
_ELF_HEADER = struct.Struct("<40xQ10xHH")  # the offset, entry size and length of the section table
_ELF_SECTION = struct.Struct("<4xIQ8xQQ")  # type, flags, offset and size
_SHT_NOTE, _SHT_NOBITS, _SHF_ALLOC = 7, 8, 2


def bundled_code() -> dict[str, str]:
    """One hash for the bundled policies. Its key names the release, as each release has its own."""
    files = sorted(Path(policies.__file__).parent.rglob("*.py"))
    together = hashlib.sha256("".join(map(_hash, files)).encode()).hexdigest()[:16]
    return {f"the policies of fairband {__version__}": together}


def policy_hashes(loaded: Loaded) -> str:
    """Names the code of a scenario's policies: their files, their classes, or their modules."""

    def hash_of(name: str) -> str:
        if pickled := loaded.pickled_policies.get(name):
            return hashlib.sha256(without_addresses(pickled)).hexdigest()[:16]
        if name in registry.BUNDLED:
            return "".join(bundled_code().values())
        if registry.file_of(name):
            return registry.source_hash(name) or ""
        return _hash(Path(inspect.getfile(loaded.policy_class(name))))

    return ", ".join(dict.fromkeys(map(hash_of, sorted(loaded.scenario.policy_names))))


def compiled_code(libraries: Mapping[str, bytes]) -> dict[str, str]:
    """A hash of each library that was built from a C file."""
    return {
        f"the library built from {file}": hashlib.sha256(_loaded_part(library)).hexdigest()[:16]
        for file, library in libraries.items()
    }


def _loaded_part(library: bytes) -> bytes:
    """A library without its debugging information and build ID, which depend on folders' names."""
    if not library.startswith(_ELF_64):
        return library
    table, step, count = _ELF_HEADER.unpack_from(library)
    sections = (_ELF_SECTION.unpack_from(library, table + n * step) for n in range(count))
    parts = [
        b"%d" % size if kind == _SHT_NOBITS else library[offset : offset + size]
        for kind, flags, offset, size in sections
        if flags & _SHF_ALLOC and kind != _SHT_NOTE
    ]
    return b"".join(parts) or library


class CodeWatch:
    """Notes the modules that this process imports from now on, and the files that it reads.

    It cannot be switched off, so it is for a process that ends soon.
    """

    def __init__(self) -> None:
        self._before = set(sys.modules)
        self._read: set[str] = set()
        self._written: set[str] = set()
        sys.addaudithook(self._note)

    def hashes(self, policy_modules: set[str]) -> dict[str, str]:
        """By module name or by path. `policy_modules` define the policies' classes."""
        data = {path for path in self._read - self._written if not path.startswith(_NO_DATA)}
        files = {path: Path(path) for path in data if not path.endswith((".py", ".pyc"))}
        modules = {
            name: Path(file)
            for name, module in list(sys.modules.items())
            if name not in self._before
            and name.partition(".")[0] not in _STANDARD_LIBRARY
            and isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        }
        _add_later_imports(modules, {name.partition(".")[0] for name in policy_modules})
        return {name: _hash(file) for name, file in (files | modules).items() if file.is_file()}

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            writes = arguments[2] & (os.O_WRONLY | os.O_RDWR)
            path = str(Path(os.fsdecode(arguments[0])).absolute())
            (self._written if writes else self._read).add(path)


def _add_later_imports(modules: dict[str, Path], own_packages: set[str]) -> None:
    """Add what the user's modules import inside functions, which a short run may never call."""
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        file = modules[name]
        if name.partition(".")[0] in own_packages or not str(file).startswith(_LIBRARIES):
            for imported in _imports_of(name, file):
                known = imported in modules or imported in sys.modules
                if not known and (found := _file_of(imported)):
                    modules[imported] = found
                    waiting.append(imported)


def _imports_of(name: str, file: Path) -> Iterator[str]:
    package = name if file.stem == "__init__" else name.rpartition(".")[0]
    with suppress(OSError, SyntaxError, ValueError, ImportError):  # not all modules are source
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                parent = resolve_name("." * node.level + (node.module or ""), package)
                yield from (parent, *(f"{parent}.{alias.name}" for alias in node.names))


def _file_of(name: str) -> Path | None:
    """Find a module without running it or its packages."""
    folders, origin = sys.path, None
    if name.partition(".")[0] in _STANDARD_LIBRARY:
        return None
    for part in name.split("."):
        if not (spec := PathFinder.find_spec(part, folders)):
            return None
        folders, origin = list(spec.submodule_search_locations or ()), spec.origin
    return Path(origin) if origin else None


def _hash(file: Path) -> str:
    with suppress(OSError), file.open("rb") as stream:
        size = str(file.stat().st_size).encode()
        return hashlib.sha256(size + stream.read(_MOST_BYTES)).hexdigest()[:16]
    return "unreadable"
