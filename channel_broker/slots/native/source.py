"""All that the machine code is made from, and a fingerprint of it."""

import hashlib
from collections.abc import Iterator
from enum import EnumType
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import llvmlite
from llvmlite import binding

from channel_broker.slots.loop import play
from channel_broker.slots.state import LAYOUT

ENTRY = "fairband_play"


def steps() -> list[Any]:
    """The loop's top function, and every function that it reaches."""
    found: list[Any] = [play]
    for function in found:
        found += [
            v for v in _globals_of(function) if isinstance(v, FunctionType) and v not in found
        ]
    return found


def fingerprint() -> str:
    """A hash of the steps as they were imported, their constants, the state and the compiler."""
    parts: list[object] = [LAYOUT, llvmlite.__version__, binding.get_process_triple()]
    parts.append(Path(__file__).with_name("compiler.py").read_bytes())
    for function in steps():
        code = function.__code__
        parts += code.co_name, code.co_code, code.co_consts, code.co_names
        for value in _globals_of(function):
            if not isinstance(value, FunctionType | ModuleType):
                parts.append(list(value) if isinstance(value, EnumType) else value)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def target_machine() -> Any:
    """LLVM's description of the plainest processor of this machine's family."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(opt=3, jit=True)


def _globals_of(function: Any) -> Iterator[Any]:
    scope = function.__globals__
    return (scope[name] for name in function.__code__.co_names if name in scope)
