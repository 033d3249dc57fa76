"""Dense Cholesky factors. Matrices are stored by rows, so a lower triangle is LAPACK's upper one."""

import numpy as np

from bnbqcqp.backends.lapack import LOWER, NO, TRANSPOSE, UPPER, dgemm, dpotrf, dtrsv
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import vectorised_kernel

# Diagonals grow by this share, so that rounding cannot make a factorisation fail.
DIAGONAL_GROWTH = 1 + 4e-15
SMALLEST_PIVOT = 1e-30
PANEL_ROWS = 8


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
def cholesky_upper(matrix: Floats, size: int) -> bool:
    """The same for an upper triangle. At orders of some hundreds it is twice as fast as LAPACK's."""
    for k in range(size):
        matrix[k * size + k] = matrix[k * size + k] * DIAGONAL_GROWTH + SMALLEST_PIVOT
    for first in range(0, size, PANEL_ROWS):
        count, above, panel = min(PANEL_ROWS, size - first), matrix[first:], matrix[first * size + first :]
        dgemm((NO, TRANSPOSE, size - first, count, first, -1.0, above, size, above, size, 1.0, panel, size))
        for i in range(first, first + count):
            row = matrix[i * size + i : (i + 1) * size]
            for k in range(first, i):
                earlier = matrix[k * size + i :]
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
