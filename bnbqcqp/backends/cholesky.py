"""Dense Cholesky factors. Matrices are stored by rows, so a lower triangle is LAPACK's upper one."""

import numpy as np

from bnbqcqp.backends.lapack import LOWER, NO, TRANSPOSE, UPPER, dpotrf, dtrsv
from bnbqcqp.backends.tiles import add_squares
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import vectorised_kernel

# Diagonals grow by this share, so that rounding cannot make a factorisation fail.
DIAGONAL_GROWTH = 1 + 4e-15
SMALLEST_PIVOT = 1e-30
# A band of rows takes the update of all rows above it in one pass over those, and is then factored in panels.
BAND_ROWS, PANEL_ROWS = 32, 8


@vectorised_kernel
def cholesky(matrix: Floats, size: int) -> bool:
    """Factor a lower triangle in place. False if the matrix is not positive definite."""
    for k in range(size):
        matrix[k * size + k] = matrix[k * size + k] * DIAGONAL_GROWTH + SMALLEST_PIVOT
    return bool(dpotrf((UPPER, size, matrix, size, 0)) == 0)


@vectorised_kernel
def forward(factor: Floats, size: int, vector: Floats) -> None:
    """Solve with a lower triangle, in place."""
    n = np.uint32(size)
    for i in range(n):
        total = 0.0
        for k in range(i):
            total += factor[i * n + k] * vector[k]
        vector[i] = (vector[i] - total) / factor[i * n + i]


@vectorised_kernel
def backward(factor: Floats, size: int, vector: Floats) -> None:
    """Solve with a lower triangle's transpose, in place."""
    n = np.uint32(size)
    for back in range(n):
        i = np.uint32(size - 1 - back)
        vector[i] = value = vector[i] / factor[i * n + i]
        for k in range(i):
            vector[k] -= value * factor[i * n + k]


@vectorised_kernel
def cholesky_upper(matrix: Floats, size: int, width: int) -> bool:
    """Turn `[A B]`, of `size` rows and `width` columns, into `[U X]` with A = U'U and B = U'X.

    It reads the upper triangle of A. At orders of some hundreds it is about twice as fast as LAPACK's.
    """
    for k in range(size):
        matrix[k * width + k] = matrix[k * width + k] * DIAGONAL_GROWTH + SMALLEST_PIVOT
    for first in range(0, size, PANEL_ROWS):
        depth = first % BAND_ROWS or first
        count = min(PANEL_ROWS if first % BAND_ROWS else BAND_ROWS, size - first)
        panel, above = matrix[first * width + first :], matrix[(first - depth) * width + first :]
        add_squares(panel, width, above, width, depth, -1.0, count if depth else 0, width - first)
        for i in range(first, min(first + PANEL_ROWS, size)):
            row = matrix[i * width + i : (i + 1) * width]
            for k in range(first, i):
                earlier = matrix[k * width + i :]
                weight = earlier[0]
                for j in range(len(row)):
                    row[j] -= weight * earlier[j]
            if not row[0] > 0:
                return False
            scale = 1 / np.sqrt(row[0])
            for j in range(len(row)):
                row[j] *= scale
    return True


@vectorised_kernel
def solve_upper(factor: Floats, vector: Floats) -> None:
    """Solve with a matrix that `cholesky_upper` has factored, in place."""
    size = len(vector)
    dtrsv((LOWER, NO, NO, size, factor, size, vector, 1))
    dtrsv((LOWER, TRANSPOSE, NO, size, factor, size, vector, 1))
