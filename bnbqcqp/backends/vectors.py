"""Vectors and sparse matrices inside kernels, where NumPy's own operators compile slowly and allocate."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import inner_kernel

# Unsigned, so that a kernel need not test for negative indices.
Indices = NDArray[np.uint32]


class Sparse(NamedTuple):
    """Line k has the entries `start[k]` to `start[k + 1]`. A line is a row or a column."""

    start: Indices
    index: Indices  # type: ignore[assignment]
    value: Floats


@inner_kernel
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


@inner_kernel
def add_lines(matrix: Sparse, weights: Floats, scale: float, result: Floats) -> None:
    """Add `scale` times the weighted sum of the lines."""
    start, index, value = matrix
    for line in range(len(start) - 1):
        weight = scale * weights[line]
        for entry in range(start[line], start[line + 1]):
            result[index[entry]] += weight * value[entry]


@inner_kernel
def assign(target: Floats, scale: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] = scale * source[k]


@inner_kernel
def add(target: Floats, scale: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] += scale * source[k]


@inner_kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@inner_kernel
def clear(target: Floats) -> None:
    for k in range(len(target)):
        target[k] = 0.0
