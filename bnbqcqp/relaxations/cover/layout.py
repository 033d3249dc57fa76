"""A node program as arrays, and its sparse products.

    minimise cost'x   subject to   B x = e_0,   P x in K
    maximise w_0      subject to   B'w + P'z = cost,   z in K            (its dual)

x is a row of blocks that only B couples. A moment block holds the moments of one y_i; block 0 belongs to
y_0 = 1, which row 0 of B says. A matrix block holds the triangles Z_0, ..., Z_n of one PSD constraint's
moments, with Z_0 + Z_k and Z_0 - Z_k in K. Matrix blocks come last in x, and their part of B is -I in the
last rows. K is a nonnegative orthant followed by PSD cones, each stored as a whole square.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import vectorised_kernel

# Unsigned, so that a kernel need not test for negative indices.
Indices = NDArray[np.uint32]


class Sparse(NamedTuple):
    """Line k has the entries `start[k]` to `start[k + 1]`. The lines of P are rows, those of B columns."""

    start: Indices
    index: Indices  # type: ignore[assignment]
    value: Floats


class Cones(NamedTuple):
    """PSD cone k begins at `start[k]`. `weight` is each entry's share of the barrier."""

    start: Ints
    size: Ints
    weight: Floats


class Blocks(NamedTuple):
    """`table` has a row for each block and a closing one, with the columns named below.

    `rows` lists the rows of B that each moment block meets, and `place` is where each entry of B stands
    in its block's list. `groups` has the first row of each group of inequalities.
    """

    table: Ints
    moment_blocks: int
    rows: Indices
    place: Indices
    groups: Ints


# HEAD is the size of a block's head. The others are where its share begins: of x, the linear rows of P,
# the groups, the PSD cones, `rows`, and the storage of its factor.
HEAD, VARIABLES, INEQUALITIES, GROUPS, CONES, COUPLINGS, FACTOR = range(7)


@vectorised_kernel
def add_dots(matrix: Sparse, vector: Floats, scale: float, result: Floats) -> None:
    """Add `scale` times each line's product with the vector."""
    start, index, value = matrix
    for line in range(len(start) - 1):
        total = 0.0
        entry = start[line]
        # The lines are too short to gain from SIMD, which a `for` loop would bring.
        while entry < start[line + 1]:
            total += value[entry] * vector[index[entry]]
            entry += np.uint32(1)
        result[line] += scale * total


@vectorised_kernel
def add_lines(matrix: Sparse, weights: Floats, scale: float, result: Floats) -> None:
    """Add `scale` times the weighted sum of the lines."""
    start, index, value = matrix
    for line in range(len(start) - 1):
        weight = scale * weights[line]
        for entry in range(start[line], start[line + 1]):
            result[index[entry]] += weight * value[entry]


@vectorised_kernel
def assign(target: Floats, scale: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] = scale * source[k]


@vectorised_kernel
def add(target: Floats, scale: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] += scale * source[k]


@vectorised_kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@vectorised_kernel
def clear(target: Floats) -> None:
    for k in range(len(target)):
        target[k] = 0.0
