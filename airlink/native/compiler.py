"""Compiles a module's `PROGRAM` with numba, and writes its fingerprint and code to standard output.

This is the only module that imports numba, and it runs as a process of its own.
"""

import sys
from importlib import import_module
from typing import Any

from llvmlite import binding, ir
from numba import cfunc, extending, from_dtype, types
from numba.core.callconv import RETCODE_NONE, RETCODE_OK
from numba.core.typing.templates import AttributeTemplate
from numba.np import arrayobj

from airlink.native.program import Program, target_machine
from airlink.native.structs import WORDS_A_FIELD, high_product, layout

# Counting references to arrays would cost more than the functions themselves.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_WORD, _ADDRESS = ir.IntType(64), ir.IntType(8).as_pointer()


class _State(types.Type):
    """A pointer to what `structs.addresses` makes. A tuple would be copied in each call."""

    def __init__(self, state: type) -> None:
        super().__init__(state.__name__)
        self.fields = layout(state)

    def type_of(self, name: str) -> Any:
        dtype, axes = self.fields[name]
        item = from_dtype(dtype)
        return types.Array(item, axes, "C") if axes else item


extending.register_model(_State)(extending.models.OpaqueModel)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _State

    def generic_resolve(self, state: _State, name: str) -> Any:
        return state.type_of(name)


@extending.lower_getattr_generic(_State)
def _field(context: Any, builder: Any, state: _State, pointer: Any, name: str) -> Any:
    words, (dtype, axes) = builder.bitcast(pointer, _WORD.as_pointer()), state.fields[name]
    first = WORDS_A_FIELD * list(state.fields).index(name)
    address, *shape = (builder.gep(words, [_WORD(first + n)]) for n in range(1 + axes))
    address = builder.load(builder.bitcast(address, _ADDRESS.as_pointer()))
    shape = [builder.load(length) for length in shape]
    if not axes:
        return builder.bitcast(address, context.get_value_type(state.type_of(name)))
    array = context.make_array(state.type_of(name))(context, builder)
    data, strides = builder.bitcast(address, array.data.type), [_WORD(dtype.itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    return arrayobj.populate_array(array, data, shape, strides, dtype.itemsize, None)._getvalue()


@extending.type_callable(high_product)
def _type_high_product(_: Any) -> Any:
    return lambda a, b: types.uint64


@extending.lower_builtin(high_product, types.uint64, types.uint64)
def _high_product(context: Any, builder: Any, signature: Any, factors: Any) -> Any:
    wide = ir.IntType(128)
    product = builder.mul(*(builder.zext(factor, wide) for factor in factors))
    return builder.trunc(builder.lshr(product, wide(64)), _WORD)


def _as_given(context: Any, builder: Any, kind: Any, index: Any, length: Any) -> Any:
    """An index as it is. To count negative ones from the end would cost a test in each use."""
    return context.cast(builder, index, kind, types.intp)


def _entry(name: str, compiled: str, fields: int) -> Any:
    """A function that calls the compiled one, and promises LLVM that no two fields overlap.

    Without that promise, each write would make it read all else from memory again. It can only be
    given of arguments, so the state passes through a function that has one for each word.
    """
    module, kinds = ir.Module(), [_ADDRESS, *[_WORD] * (WORDS_A_FIELD - 1)] * fields
    outer = ir.Function(module, ir.FunctionType(ir.VoidType(), [_ADDRESS]), name)
    # numba's functions first take a place for their result, and one for an exception.
    callee = ir.Function(module, ir.FunctionType(ir.IntType(32), [_ADDRESS] * 3), compiled)
    inner = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), f"{name}_fields")
    inner.attributes.add("noinline")
    for address in inner.args[::WORDS_A_FIELD]:
        address.add_attribute("noalias")
    state = ir.LiteralStructType(kinds)

    builder = ir.IRBuilder(outer.append_basic_block())
    words = builder.load(builder.bitcast(outer.args[0], state.as_pointer()))
    builder.call(inner, [builder.extract_value(words, n) for n in range(len(kinds))])
    builder.ret_void()

    builder = ir.IRBuilder(inner.append_basic_block())
    words = builder.alloca(state)
    for n, word in enumerate(inner.args):
        builder.store(word, builder.gep(words, [ir.IntType(32)(0), ir.IntType(32)(n)]))
    places = builder.alloca(_ADDRESS), builder.alloca(_ADDRESS), words
    status = builder.call(callee, [builder.bitcast(place, _ADDRESS) for place in places])
    failed = (builder.icmp_signed("!=", status, fine) for fine in (RETCODE_OK, RETCODE_NONE))
    with builder.if_then(builder.and_(*failed)):  # this call is left only if that can happen
        builder.call(ir.Function(module, ir.FunctionType(ir.VoidType(), []), "numba_raises"), [])
    builder.ret_void()
    return binding.parse_assembly(str(module))


def machine_code(program: Program) -> bytes:
    """An object file with a function for each of the program's entries."""
    arrayobj.fix_integer_index = _as_given
    for function in program.functions():
        if function is not high_product:
            extending.register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function)
    module = binding.parse_assembly("")
    for entry, state in program.entries.items():
        compiled = cfunc(types.void(_State(state)), **_OPTIONS)(entry)
        own = binding.parse_assembly(compiled.inspect_llvm())
        unwrapped = compiled.native_name.removeprefix("cfunc.")
        own.link_in(_entry(entry.__name__, unwrapped, len(layout(state))))
        for function in own.functions:
            if not (function.is_declaration or function.name.startswith(entry.__name__)):
                function.linkage = "internal"
                function.add_function_attribute("alwaysinline")
        module.link_in(own)
    machine = target_machine()
    binding.set_option("", "-sroa-max-alloca-slices=1000000")  # or the state would stay in memory
    if machine.triple.startswith("x86"):  # what depends on a random draw cannot be predicted
        binding.set_option("", "-x86-cmov-converter=false")
    for _ in range(2):  # only the second finds that nothing raises, and drops the code for that
        passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(3))
        passes.getModulePassManager().run(module, passes)
    # The code is loaded without numba, so it may call only LLVM's own functions and C's `math`.
    called = [function.name for function in module.functions if function.is_declaration]
    if any(name.startswith(("numba", "NRT", "Py")) for name in called):
        raise SystemExit(f"a compiled function may raise or allocate, since they call {called}")
    return bytes(machine.emit_object(module))


if __name__ == "__main__":
    wanted = import_module(sys.argv[1]).PROGRAM
    sys.stdout.buffer.write(wanted.fingerprint().encode() + machine_code(wanted))
