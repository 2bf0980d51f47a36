"""The kinds of memory that Python and compiled functions share: structs, and tables of them."""

import ctypes
from array import array
from collections.abc import Iterable
from functools import cache
from struct import Struct as Packer
from struct import calcsize
from typing import Annotated, Any, Generic, TypeVar, get_args, get_origin, get_type_hints, overload

import numpy as np

T = TypeVar("T")
S = TypeVar("S", bound=ctypes.Structure)

Struct = ctypes.Structure
Int32 = Annotated[int, 32]
Short = Annotated[int, 16]
Byte = Annotated[int, 8]
Word = np.uint64

WORDS_A_FIELD = 4  # in `addresses`: an address, and the lengths of up to three axes

_C_TYPES: dict[Any, Any] = {
    bool: ctypes.c_bool,
    int: ctypes.c_int64,
    float: ctypes.c_double,
    Int32: ctypes.c_int32,
    Short: ctypes.c_int16,
    Byte: ctypes.c_uint8,
    Word: ctypes.c_uint64,
}


class Table(Generic[T]):
    """As an annotation: a numpy array of numbers or structs, with one axis."""

    axes = 1
    shape: tuple[int, ...]

    @overload
    def __getitem__(self, index: slice) -> Iterable[T]: ...
    @overload
    def __getitem__(self, index: int | tuple[int, ...]) -> T: ...
    def __getitem__(self, index: Any) -> Any:
        raise NotImplementedError

    def __setitem__(self, index: Any, value: Any) -> None:
        raise NotImplementedError

    def __len__(self) -> int:
        raise NotImplementedError


class Grid(Table[T]):
    """The same with two axes."""

    axes = 2


class Cube(Table[T]):
    """The same with three."""

    axes = 3


def struct(kind: type[S]) -> type[S]:
    """Give a `Struct` the fields that its annotations name. They start as 0."""
    assert not [name for name, _ in _hints(kind) if hasattr(np.record, name)], "numpy would hide it"
    kind._fields_ = [(name, _C_TYPES.get(one, one)) for name, one in _hints(kind)]
    return kind


@cache
def layout(state: Any) -> dict[str, tuple[Any, int]]:
    """The dtype and the number of axes of each field of a state. A lone struct has no axis."""
    fields = {}
    for name, hint in _hints(state):
        item, axes = (get_args(hint)[0], get_origin(hint).axes) if get_args(hint) else (hint, 0)
        dtype = np.dtype(_C_TYPES.get(item, item))
        fields[name] = np.dtype((np.record, dtype)) if dtype.names else dtype, axes
    return fields


def _hints(kind: type) -> Iterable[tuple[str, Any]]:
    return get_type_hints(kind, include_extras=True).items()


def views(kind: type[S], table: Any) -> list[S]:
    """The rows of a table as structs, whose fields Python reaches far faster than numpy's."""
    rows = (kind * len(table)).from_buffer(table.view(np.uint8))
    return rows[:]


def setter(kind: Any, last: str) -> Packer:
    """Sets a struct's fields up to `last` and clears the rest, in a fifth of ctypes' time."""
    names, kinds = zip(*kind._fields_, strict=True)
    given = "".join(one._type_ for one in kinds[: names.index(last) + 1])
    return Packer(f"{given}{ctypes.sizeof(kind) - calcsize(given)}x")


def addresses(state: Any) -> bytes:
    """A state as the compiled code takes it. It is valid for as long as the state lives."""
    words: list[int] = []
    for value, (dtype, axes) in zip(state, layout(state.__class__).values(), strict=True):
        if axes and (value.dtype, value.ndim, value.flags.c_contiguous) != (dtype, axes, True):
            raise TypeError(f"{type(state).__name__} needs a contiguous {dtype} with {axes} axes")
        words += (_address(value), *value.shape) if axes else (ctypes.addressof(value),)
        words += [0] * (WORDS_A_FIELD - 1 - axes)
    return array("Q", words).tobytes()


def _address(table: Any) -> int:
    """Where a table begins. Its buffer tells that in a third of the time that numpy takes."""
    if table.dtype.names or not table.size:  # the format of a buffer of structs is slow to make
        return int(table.ctypes.data)
    return ctypes.addressof(ctypes.c_char.from_buffer(table))


def high_product(a: Word, b: Word) -> Word:
    """The upper half of a product of 128 bits. The compiler makes it one instruction."""
    return Word(int(a) * int(b) >> 64)
