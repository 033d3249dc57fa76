"""Symmetric updates `C += scale * F'F` of an upper triangle, in tiles that stay in the vector registers.

BLAS copies its operands before it multiplies them, which at orders of some hundreds can take as long as the
arithmetic. Matrices are stored by rows, and a *pitch* is the distance from one row to the next. Their sizes
are padded to whole lanes, as masked stores are slow on some processors.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from bnbqcqp.backends.lanes import LANES
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import inner_kernel

# A tile and its operands fit in the registers. Any shape is right on any processor.
REGISTER, TILE_ROWS, TILE_COLUMNS = (
    (8, 8, 16) if "+avx512f" in codegen.get_host_cpu_features() else (4, 4, 12)
)


@inner_kernel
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
    for top in range(0, rows, TILE_ROWS):
        for left in range(top, columns, TILE_COLUMNS):
            sizes = (target_pitch, pitch, depth, rows - top, min(columns - left, TILE_COLUMNS))
            _add_tile(target, factor, (top * target_pitch + left, top, left), scale, sizes)


@intrinsic
def _add_tile(_: Any, target: Any, factor: Any, starts: Any, scale: Any, sizes: Any) -> Any:
    """Add `scale * left' right` to a tile. The `starts` are those of the tile and of its two operands."""
    starts, sizes = types.UniTuple(types.intp, 3), types.UniTuple(types.intp, 5)
    return types.void(target, factor, starts, types.float64, sizes), _generate


def _generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
    arrays = [context.make_array(signature.args[k])(context, builder, values[k]).data for k in (0, 1, 1)]
    starts = cgutils.unpack_tuple(builder, values[2])
    corners = [builder.gep(array, [start]) for array, start in zip(arrays, starts, strict=True)]
    *sizes, columns = cgutils.unpack_tuple(builder, values[4])
    for width in range(LANES, TILE_COLUMNS + 1, LANES):
        with builder.if_then(builder.icmp_signed("==", columns, columns.type(width))):
            _write_tile(_Vectors(builder, width), *corners, values[3], *sizes)


class _Vectors:
    """Writes LLVM's instructions on the vectors of a tile's row."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder = builder
        self.kinds = {
            first: ir.VectorType(ir.DoubleType(), min(REGISTER, width - first))
            for first in range(0, width, REGISTER)
        }

    def load(self, row: Any) -> list[Any]:
        return [self.builder.load(place, align=8) for place in self._places(row)]

    def store(self, row: Any, vectors: list[Any]) -> None:
        for vector, place in zip(vectors, self._places(row), strict=True):
            self.builder.store(vector, place, align=8)

    def add_multiple(self, totals: list[Any], weight: Any, vectors: list[Any]) -> list[Any]:
        builder, flags = self.builder, ("contract",)
        return [
            builder.fadd(
                total, builder.fmul(self._spread(weight, total.type), vector, flags=flags), flags=flags
            )
            for total, vector in zip(totals, vectors, strict=True)
        ]

    def _spread(self, value: Any, kind: Any) -> Any:
        lanes = self.builder.insert_element(kind(None), value, cgutils.int32_t(0))
        return self.builder.shuffle_vector(lanes, lanes, ir.VectorType(cgutils.int32_t, kind.count)(None))

    def _places(self, row: Any) -> list[Any]:
        return [
            self.builder.bitcast(cgutils.gep(self.builder, row, first), kind.as_pointer())
            for first, kind in self.kinds.items()
        ]


def _write_tile(vectors: _Vectors, *arguments: Any) -> None:
    target, left, right, scale, target_pitch, pitch, depth, rows = arguments
    builder, number = vectors.builder, cgutils.intp_t
    # Where the rows run out, the first is computed again and not stored.
    exists = [
        builder.icmp_signed("<", number(row), rows) if row >= LANES else cgutils.true_bit
        for row in range(TILE_ROWS)
    ]
    places = [builder.select(there, number(row), number(0)) for row, there in enumerate(exists)]
    sums = [
        [cgutils.alloca_once_value(builder, kind(None)) for kind in vectors.kinds.values()] for _ in places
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
