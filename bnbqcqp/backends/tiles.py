"""Symmetric updates `C += scale * F'F` of an upper triangle, in tiles that stay in the vector registers.

BLAS copies its operands before it multiplies them, which at orders of some hundreds can take as long as the
arithmetic. Matrices are stored by rows, and a *pitch* is the distance from one row to the next.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel

# A tile fills half of the registers. Any shape is right on any processor, as LLVM splits wide vectors.
LANES = TILE_ROWS = 8 if "+avx512f" in codegen.get_host_cpu_features() else 4
TILE_COLUMNS = 2 * LANES


@kernel
def add_squares(
    target: Floats,
    target_pitch: int,
    factor: Floats,
    pitch: int,
    depth: int,
    scale: float,
    rows: int,
    columns: int,
) -> None:
    """F has `depth` rows. The first `rows` of C change, from a little before the diagonal."""
    for left in range(0, columns, TILE_COLUMNS):
        for top in range(0, min(rows, left + TILE_COLUMNS), TILE_ROWS):
            corner = target[top * target_pitch + left :]
            sizes = (target_pitch, pitch, depth, rows - top, columns - left)
            _add_tile(corner, factor[top:], factor[left:], scale, sizes)


@intrinsic
def _add_tile(_: Any, target: Any, left: Any, right: Any, scale: Any, sizes: Any) -> Any:
    """Add `scale * left' right` to as much of a tile as the target has."""
    return types.void(target, left, right, types.float64, types.UniTuple(types.intp, 5)), _generate


def _generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
    target, left, right = [
        context.make_array(signature.args[k])(context, builder, values[k]).data for k in range(3)
    ]
    target_pitch, pitch, depth, rows, columns = cgutils.unpack_tuple(builder, values[4])
    with builder.if_else(builder.icmp_signed(">=", columns, columns.type(TILE_COLUMNS))) as (whole, edge):
        # Masks are slow on some processors.
        for branch, limit in ((whole, None), (edge, columns)):
            with branch:
                _write_tile(
                    _Vectors(builder, limit), target, left, right, values[3], target_pitch, pitch, depth, rows
                )


class _Vectors:
    """Writes LLVM's instructions on the vectors of a tile's row. Only its first `columns` are touched."""

    def __init__(self, builder: Any, columns: Any) -> None:
        self.builder, self.zero = builder, ir.VectorType(ir.DoubleType(), LANES)(None)
        self._masks = {}
        for first in range(0, TILE_COLUMNS, LANES):
            places = ir.VectorType(cgutils.intp_t, LANES)(list(range(first, first + LANES)))
            limit = self.spread(columns or cgutils.intp_t(TILE_COLUMNS))
            self._masks[first] = builder.icmp_signed("<", places, limit)

    def spread(self, value: Any) -> Any:
        lanes = self.builder.insert_element(ir.VectorType(value.type, LANES)(None), value, cgutils.int32_t(0))
        return self.builder.shuffle_vector(lanes, lanes, ir.VectorType(cgutils.int32_t, LANES)(None))

    def load(self, row: Any) -> list[Any]:
        name = f"llvm.masked.load.v{LANES}f64.p0"
        return [self._call(name, self.zero.type, *place, self.zero) for place in self._places(row)]

    def store(self, row: Any, vectors: list[Any]) -> None:
        for vector, place in zip(vectors, self._places(row), strict=True):
            self._call(f"llvm.masked.store.v{LANES}f64.p0", ir.VoidType(), vector, *place)

    def add_multiple(self, totals: list[Any], weight: Any, vectors: list[Any]) -> list[Any]:
        name, weights = f"llvm.fmuladd.v{LANES}f64", self.spread(weight)
        return [
            self._call(name, self.zero.type, weights, *pair) for pair in zip(vectors, totals, strict=True)
        ]

    def _places(self, row: Any) -> list[tuple[Any, Any, Any]]:
        """The address, the alignment and the mask of each vector."""
        kind = self.zero.type.as_pointer()
        return [
            (self.builder.bitcast(cgutils.gep(self.builder, row, first), kind), cgutils.int32_t(8), mask)
            for first, mask in self._masks.items()
        ]

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        prototype = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, prototype, name)
        return self.builder.call(function, arguments)


def _write_tile(
    vectors: _Vectors,
    target: Any,
    left: Any,
    right: Any,
    scale: Any,
    target_pitch: Any,
    pitch: Any,
    depth: Any,
    rows: Any,
) -> None:
    builder, number = vectors.builder, cgutils.intp_t
    # Where the rows run out, the first is computed again and not stored.
    exists = [builder.icmp_signed("<", number(row), rows) for row in range(TILE_ROWS)]
    places = [builder.select(there, number(row), number(0)) for row, there in enumerate(exists)]
    sums = [
        [cgutils.alloca_once_value(builder, vectors.zero) for _ in range(0, TILE_COLUMNS, LANES)]
        for _ in places
    ]
    with cgutils.for_range(builder, depth) as loop:
        start = builder.mul(loop.index, pitch)
        line, weights = vectors.load(builder.gep(right, [start])), builder.gep(left, [start])
        for place, own in zip(places, sums, strict=True):
            weight = builder.load(builder.gep(weights, [place]))
            for total, slot in zip(
                vectors.add_multiple(list(map(builder.load, own)), weight, line), own, strict=True
            ):
                builder.store(total, slot)
    for there, place, own in zip(exists, places, sums, strict=True):
        with builder.if_then(there, likely=True):
            row = builder.gep(target, [builder.mul(place, target_pitch)])
            vectors.store(row, vectors.add_multiple(vectors.load(row), scale, list(map(builder.load, own))))
