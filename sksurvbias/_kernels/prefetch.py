"""A hint to the processor. Rows that are not read in order otherwise keep a kernel waiting for most of its time."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .compile import inner_loop_of


def _prefetch(context: Any, array: Any, row: Any) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, byte, flag = context.make_array(array)(context, builder, arguments[0]), ir.IntType(8), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte.as_pointer(), flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [byte.as_pointer()], kind)
        length, start = builder.extract_value(values.strides, 0), builder.bitcast(values.data, byte.as_pointer())
        for quarter in range(5 if array.ndim > 1 else 1):  # five points cover a row of 32 numbers
            part = builder.ashr(builder.mul(builder.sub(length, length.type(1)), length.type(quarter)), length.type(2))
            place = builder.gep(start, [builder.add(builder.mul(arguments[1], length), part)])
            builder.call(hint, [place, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


_hint: Any = intrinsic(_prefetch)


@inner_loop_of(lambda array, row: None)
def prefetch(array: Any, row: int) -> None:
    """In a compiled kernel, start to load a row of an array. The row need not exist."""
    _hint(array, row)
