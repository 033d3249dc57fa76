"""Four numbers in one vector register, for kernels whose loops are too short for the compiler to vectorise.

`Lanes` have the four arithmetic operators. No place in an array is tested, and none may be negative.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import inner_kernel, kernel

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ("contract", "nsz")
_LINE_BYTES = 64


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES, _STARTS = _LanesType(), types.UniTuple(types.intp, LANES)


@inner_kernel
def padded(size: int) -> int:
    """The size rounded up to whole lanes."""
    return (size + LANES - 1) & -LANES


@kernel
def aligned(size: int) -> Floats:
    """An empty array that begins on a cache line, so that no lanes straddle two."""
    room = np.empty(size + _LINE_BYTES // 8)
    return room[-np.int64(room.ctypes.data) % _LINE_BYTES // 8 :][:size]


@intrinsic
def spread(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _, builder, __, values: _joined(builder, [values[0]] * LANES)


@intrinsic
def joined(_: Any, parts: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return _joined(builder, cgutils.unpack_tuple(builder, values[0]))

    return _LANES(types.UniTuple(types.float64, LANES)), generate


@intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, place: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def entry(_: Any, array: Any, place: Any) -> Any:
    """`array[place]`, without the test for a negative place."""
    return types.float64(array, types.intp), lambda *call: call[1].load(_address(*call))


@intrinsic
def gather(_: Any, array: Any, place: Any, starts: Any) -> Any:
    """Lane k is `array[starts[k] + place]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, starts = _address(context, builder, signature, values), values[2]
        return _joined(
            builder, [builder.load(builder.gep(address, [k])) for k in cgutils.unpack_tuple(builder, starts)]
        )

    return _LANES(array, types.intp, _STARTS), generate


@intrinsic
def scatter(_: Any, array: Any, place: Any, starts: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, starts = _address(context, builder, signature, values), values[2]
        for start, part in zip(
            cgutils.unpack_tuple(builder, starts), _parts(builder, values[3]), strict=True
        ):
            builder.store(part, builder.gep(address, [start]))

    return types.void(array, types.intp, _STARTS, _LANES), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        a, b, c, d = _parts(builder, values[0])
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_LANES), generate


@intrinsic
def all_positive(_: Any, lanes: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", values[0], _VECTOR(None)), ir.IntType(LANES))
        return builder.icmp_signed("==", bits, bits.type(-1))

    return types.boolean(_LANES), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


def _joined(builder: Any, parts: list[Any]) -> Any:
    lanes = _VECTOR(None)
    for k, part in enumerate(parts):
        lanes = builder.insert_element(lanes, part, cgutils.int32_t(k))
    return lanes


def _parts(builder: Any, lanes: Any) -> list[Any]:
    return [builder.extract_element(lanes, cgutils.int32_t(k)) for k in range(LANES)]


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=_FLAGS)

    def typer(left: Any, right: Any) -> Any:
        return _LANES if left == right == _LANES else None

    for own in operators:
        type_callable(own)(lambda _: typer)
        lower_builtin(own, _LanesType, _LanesType)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
