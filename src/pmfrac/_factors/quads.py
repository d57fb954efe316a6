"""Four numbers in one of the processor's vector registers, for kernels. A quad is a tuple.

The compiler vectorises only long loops by itself, and most of a sparse factor's are short.
"""

from typing import Any

from llvmlite import ir
from numba import float64, types
from numba.core import cgutils
from numba.extending import intrinsic

_QUAD, _REGISTER = types.UniTuple(float64, 4), ir.VectorType(ir.DoubleType(), 4)


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """Give `array[at : at + 4]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _quad(builder, builder.load(_address(context, builder, signature, values), align=8))

    return _QUAD(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, at: Any, quad: Any) -> Any:
    """Set `array[at : at + 4]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(_register(builder, cgutils.unpack_tuple(builder, values[2])), address, 8)

    return types.void(array, types.intp, _QUAD), emit


@intrinsic
def less(_: Any, quad: Any, factor: Any, other: Any) -> Any:
    """Give `quad - factor * other`, for a single number `factor`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = (_register(builder, cgutils.unpack_tuple(builder, v)) for v in values[::2])
        product = builder.fmul(_register(builder, [values[1]] * 4), second, flags=["contract"])
        return _quad(builder, builder.fsub(first, product, flags=["contract"]))

    return _QUAD(_QUAD, float64, _QUAD), emit


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), _REGISTER.as_pointer())


def _register(builder: Any, numbers: list[Any]) -> Any:
    register = ir.Constant(_REGISTER, ir.Undefined)
    for lane, number in enumerate(numbers):
        register = builder.insert_element(register, number, ir.IntType(32)(lane))
    return register


def _quad(builder: Any, register: Any) -> Any:
    lanes = [builder.extract_element(register, ir.IntType(32)(lane)) for lane in range(4)]
    return cgutils.pack_array(builder, lanes)
