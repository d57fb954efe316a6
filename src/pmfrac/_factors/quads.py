"""Four numbers in one of the processor's vector registers, for kernels. A quad is a tuple.

The compiler vectorises only long loops by itself, and most of a sparse factor's are short.
"""

from typing import Any

from llvmlite import ir
from numba import float64, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from pmfrac._compiled import routine

_QUAD, _REGISTER = types.UniTuple(float64, 4), ir.VectorType(ir.DoubleType(), 4)
ZEROS = (0.0, 0.0, 0.0, 0.0)


class _Sums(types.Type):
    """A quad that stays in its register from turn to turn of a loop. A tuple is taken apart."""


_SUMS = _Sums("sums")
register_model(_Sums)(lambda manager, kind: models.PrimitiveModel(manager, kind, _REGISTER))


@routine
def padded(size: int) -> int:
    """Round up to whole quads."""
    return (size + 3) & -4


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
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Ask for the cache line of `array[at]`, which need not exist."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        byte, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        address = builder.bitcast(_address(context, builder, signature, values), byte)
        builder.call(function, [address, number(0), number(3), number(1)])  # read, keep, data

    return types.void(array, types.intp), emit


@intrinsic
def less(_: Any, quad: Any, factor: Any, other: Any) -> Any:
    """Give `quad - factor * other`, for a single number `factor`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second = (_register(builder, cgutils.unpack_tuple(builder, v)) for v in values[::2])
        return _quad(builder, _less(builder, first, _register(builder, [values[1]] * 4), second))

    return _QUAD(_QUAD, float64, _QUAD), emit


@intrinsic
def no_sums(_: Any) -> Any:
    """Start four sums."""
    return _SUMS(), lambda *_: ir.Constant(_REGISTER, list(ZEROS))


@intrinsic
def less_products(_: Any, sums: Any, one: Any, other: Any) -> Any:
    """Take from each sum the product of two quads' entries."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quads = (_register(builder, cgutils.unpack_tuple(builder, quad)) for quad in values[1:])
        return _less(builder, values[0], *quads)

    return _SUMS(_SUMS, _QUAD, _QUAD), emit


@intrinsic
def total(_: Any, sums: Any) -> Any:
    """Add the four sums up."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = cgutils.unpack_tuple(builder, _quad(builder, values[0]))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return float64(_SUMS), emit


def _less(builder: Any, first: Any, factors: Any, second: Any) -> Any:
    product = builder.fmul(factors, second, flags=["contract"])
    return builder.fsub(first, product, flags=["contract"])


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
