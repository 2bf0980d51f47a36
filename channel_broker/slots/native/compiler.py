"""Compiles the slot loop with numba, and writes its fingerprint and code to standard output.

This is the only module that imports numba, and it runs as a program of its own.
"""

import sys
from typing import Any

import numba
from llvmlite import binding, ir
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate
from numba.np.arrayobj import populate_array

from channel_broker.slots.native import source
from channel_broker.slots.native.structs import WORDS_A_FIELD, high_product
from channel_broker.slots.state import LAYOUT

# Counting references to arrays would cost more than the steps themselves.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_WORD = ir.IntType(64)
_STATE = types.Opaque("state")  # a pointer to what `structs.addresses` makes


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _STATE

    def generic_resolve(self, _: Any, name: str) -> Any:
        dtype, axes = LAYOUT[name]
        item = numba.from_dtype(dtype)
        return types.Array(item, axes, "C") if axes else item


@extending.lower_getattr_generic(_STATE)
def _field(context: Any, builder: Any, _: Any, state: Any, name: str) -> Any:
    """Read one field through the pointer. A tuple of all arrays would be copied in every call."""
    words, (dtype, axes) = builder.bitcast(state, _WORD.as_pointer()), LAYOUT[name]
    first = WORDS_A_FIELD * list(LAYOUT).index(name)
    address, *shape = loads = [
        builder.load(builder.gep(words, [_WORD(first + n)])) for n in range(1 + axes)
    ]
    for load in loads:
        load.set_metadata("invariant.load", builder.module.add_metadata([]))
    item = numba.from_dtype(dtype)
    if not axes:
        return builder.inttoptr(address, context.get_value_type(item))
    array, strides = (
        context.make_array(types.Array(item, axes, "C"))(context, builder),
        [_WORD(dtype.itemsize)],
    )
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(address, array.data.type)
    return populate_array(array, data, shape, strides, dtype.itemsize, None)._getvalue()


@extending.type_callable(high_product)
def _type_high_product(_: Any) -> Any:
    return lambda a, b: types.uint64


@extending.lower_builtin(high_product, types.uint64, types.uint64)
def _high_product(context: Any, builder: Any, signature: Any, factors: Any) -> Any:
    wide = ir.IntType(128)
    product = builder.mul(*(builder.zext(factor, wide) for factor in factors))
    return builder.trunc(builder.lshr(product, wide(64)), _WORD)


def machine_code() -> bytes:
    """An object file whose one function takes the state."""
    top, *steps = source.steps()
    for step in steps:
        if step is not high_product:
            extending.register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(step)
    compiled = numba.cfunc(types.void(_STATE), **_OPTIONS)(top)
    module = binding.parse_assembly(compiled.inspect_llvm())
    for function in module.functions:
        if function.name == compiled.native_name:
            function.name = source.ENTRY
        elif not function.is_declaration:
            function.linkage = "internal"
            function.add_function_attribute("alwaysinline")
    machine = source.target_machine()
    for _ in range(2):  # only the second finds that no step raises, and drops the code for that
        passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(3))
        passes.getModulePassManager().run(module, passes)
    # The code is loaded without numba, so it may call only LLVM's own functions and C's `math`.
    called = {function.name for function in module.functions if function.is_declaration}
    assert not [name for name in called if name.startswith(("numba", "NRT", "Py"))], called
    return bytes(machine.emit_object(module))


if __name__ == "__main__":
    sys.stdout.buffer.write(source.fingerprint().encode() + machine_code())
