"""Functions that are compiled together, and all that their machine code is made from."""

import ctypes
import hashlib
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator
from enum import EnumType
from functools import partial
from importlib import metadata
from itertools import combinations
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, get_type_hints

import numpy as np

from airlink.native import cache
from airlink.native.structs import addresses, layout

_COMPILER_FILES = ("cache.py", "compiler.py", "program.py", "structs.py")


class Program:
    """Some functions that Python calls. Their module holds this under the name `PROGRAM`."""

    def __init__(self, *entries: Callable[[Any], None]) -> None:
        self.module = entries[0].__module__
        self.entries: dict[Any, type] = {one: get_type_hints(one)["state"] for one in entries}
        self._code: bytes | None = None
        self._calls: dict[Any, Any] | None = None

    def compile(self) -> bytes | None:
        """The machine code, compiled now unless it is stored. None if it is to run as Python."""
        if os.environ.get("NUMBA_DISABLE_JIT") == "1":
            return None
        self._code = self._code or cache.machine_code(self.module, self.fingerprint())
        return self._code

    def load(self) -> dict[Any, Any]:
        """The compiled entries. Call this before the pause of a compilation would do harm."""
        if self._calls is None:
            self._calls = self._linked(code) if (code := self.compile()) else {}
        return self._calls

    def bind(self, entry: Callable[[Any], None], state: Any) -> Callable[[], None]:
        """A function that calls an entry on this state, which the caller must keep alive."""
        if call := self.load().get(entry):
            return partial(call, addresses(state))
        _refuse_overlaps(state)
        return np.errstate(over="ignore")(partial(entry, state))

    def call(self, entry: Callable[[Any], None], state: Any) -> None:
        """Call an entry once."""
        self.bind(entry, state)()

    def functions(self) -> list[Any]:
        """The entries, and every function that they reach."""
        found = list(self.entries)
        for function in found:
            called = (one for one in _globals_of(function) if isinstance(one, FunctionType))
            found += [one for one in called if one not in found]
        return found

    def fingerprint(self) -> str:
        """A hash of the functions as imported, their constants, their states and the compiler."""
        parts: list[object] = [*map(metadata.version, ("numba", "llvmlite"))]
        parts += sysconfig.get_platform(), sys.maxsize
        parts += [Path(__file__).with_name(name).read_bytes() for name in _COMPILER_FILES]
        parts += map(layout, self.entries.values())
        for function in self.functions():
            code = function.__code__
            parts += code.co_name, code.co_code, code.co_consts, code.co_names
            parts.append(function.__defaults__)
            for value in _globals_of(function):
                if isinstance(value, ModuleType):
                    named = map(vars(value).get, code.co_names)
                    parts += [one for one in named if isinstance(one, int | float | tuple)]
                elif not isinstance(value, FunctionType):
                    parts.append(list(value) if isinstance(value, EnumType) else value)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]

    def _linked(self, code: bytes) -> dict[Any, Any]:
        from llvmlite import binding

        self._linker = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
        self._linker.add_object_file(binding.ObjectFileRef.from_data(code))
        self._linker.finalize_object()
        # This kind of call keeps the GIL, which another thread would give back only after 5 ms.
        kind, find = ctypes.PYFUNCTYPE(None, ctypes.c_char_p), self._linker.get_function_address
        return {entry: kind(find(entry.__name__)) for entry in self.entries}


def target_machine() -> Any:
    """LLVM's description of the plainest processor of this machine's family."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(opt=3, jit=True)


def _refuse_overlaps(state: Any) -> None:
    """The compiler is promised that there are none, and would give wrong numbers in silence."""
    tables = {name: one for name, one in state._asdict().items() if isinstance(one, np.ndarray)}
    for first, second in combinations(tables, 2):
        if np.may_share_memory(tables[first], tables[second]):
            raise TypeError(f"{type(state).__name__}: {first} and {second} overlap")


def _globals_of(function: Any) -> Iterator[Any]:
    scope = function.__globals__
    return (scope[name] for name in function.__code__.co_names if name in scope)
