"""A hint to the processor, to start loading a row of an array that a kernel will need soon.

Rows that are not read in order otherwise keep a kernel waiting for memory for most of its time. No result changes.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .compile import inner_loop_of

_FOR_READING, _KEEP_IN_EVERY_CACHE, _DATA_NOT_CODE = 0, 3, 1  # the flags of LLVM's prefetch


@intrinsic
def _emit_prefetch(typing_context: Any, array: Any, row: Any) -> tuple[Any, Callable[..., Any]]:
    """Numba has no prefetch, so write LLVM's. Return the signature, and the function that emits the instructions.

    This runs at compile time, and its arguments are the types of the array and of the row's index.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte_pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [byte_pointer, flag, flag, flag])
        llvm_prefetch = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], function_type)
        flags = [flag(_FOR_READING), flag(_KEEP_IN_EVERY_CACHE), flag(_DATA_NOT_CODE)]

        array_value, row_value = arguments
        structure = context.make_array(array)(context, builder, array_value)
        data = builder.bitcast(structure.data, byte_pointer)
        row_bytes = builder.extract_value(structure.strides, 0)
        constant = row_bytes.type
        row_start = builder.mul(row_value, row_bytes)
        last_byte = builder.sub(row_bytes, constant(1))

        # A hint loads 64 bytes. Five, at each quarter of a row from its start to its end, cover 32 numbers.
        n_hints = 5 if array.ndim > 1 else 1
        for quarter in range(n_hints):
            within_row = builder.ashr(builder.mul(last_byte, constant(quarter)), constant(2))  # times quarter / 4
            address = builder.gep(data, [builder.add(row_start, within_row)])
            builder.call(llvm_prefetch, [address, *flags])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


def _prefetch_in_python(array: Any, row: int) -> None:
    """Python has no use for the hint."""


@inner_loop_of(_prefetch_in_python)
def prefetch(array: Any, row: int) -> None:
    """In a compiled kernel, start to load a row of an array. The row need not exist."""
    _emit_prefetch(array, row)  # type: ignore[call-arg]
