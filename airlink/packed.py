"""Long lists of numbers: plain lists in JSON, and in memory arrays that numpy reads in place."""

from array import array
from collections.abc import Iterable, MutableSequence
from dataclasses import dataclass
from typing import Annotated, Any

from numpy.typing import NDArray
from pydantic import Field, GetCoreSchemaHandler
from pydantic_core import core_schema


@dataclass(frozen=True)
class ArrayType:
    """The item type of a packed list. As an annotation, it tells pydantic how to convert one."""

    code: str  # the same for `array` and for numpy
    item: Any  # what JSON holds

    def empty(self) -> MutableSequence[Any]:
        return array(self.code)

    def of(self, values: NDArray[Any]) -> MutableSequence[Any]:
        """Pack a numpy array, row after row."""
        packed = array(self.code)
        self.extend(packed, values)
        return packed

    def extend(self, packed: Any, values: NDArray[Any]) -> None:
        packed.frombytes(values.astype(self.code, "C", copy=False).ravel().view("B"))

    def _read(self, values: Iterable[Any]) -> MutableSequence[Any]:
        try:
            return array(self.code, values)
        except OverflowError:
            raise ValueError("a number is out of range") from None

    def __get_pydantic_core_schema__(
        self, _: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        plain = handler.generate_schema(list[self.item])  # type: ignore[name-defined]
        written = core_schema.plain_serializer_function_ser_schema(list, return_schema=plain)
        return core_schema.no_info_after_validator_function(
            self._read, plain, serialization=written
        )


LENGTHS = ArrayType("q", int)
INDEXES = ArrayType("h", int)
BITS = ArrayType("B", int)
REALS = ArrayType("d", Annotated[float, Field(allow_inf_nan=False)])

Lengths = Annotated[MutableSequence[int], LENGTHS]
Indexes = Annotated[MutableSequence[int], INDEXES]
Bits = Annotated[MutableSequence[int], BITS]
Reals = Annotated[MutableSequence[float], REALS]
