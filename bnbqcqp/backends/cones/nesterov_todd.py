"""Nesterov-Todd scaling and step lengths.

A block's scaling T satisfies T S T' = diag(spectrum) and T' diag(spectrum) T = Z. In the scaled space both
S and Z are that diagonal matrix, called the centre. A nonnegative row is a block of size 1.
"""

import math

import numpy as np

from bnbqcqp.backends.cones.layout import Cones
from bnbqcqp.backends.cones.small_blocks import cone_hessian
from bnbqcqp.backends.lapack import (
    LEFT,
    LOWER,
    NO,
    RIGHT,
    TRANSPOSE,
    VECTORS,
    dgemm,
    dpotrf,
    dtrmm,
    dtrsm,
    eigenvalues,
)
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel


@kernel
def find_scaling(cones: Cones, s: Floats, z: Floats, scaling: Floats, centre: Floats) -> bool:
    """False if rounding has pushed a point out of the cone."""
    for i in range(cones.zeros, cones.start[0]):
        scaling[i], centre[i] = math.sqrt(z[i] / s[i]), math.sqrt(z[i] * s[i])
        if not centre[i] > 0:
            return False
    for block in range(len(cones.size)):
        n, start = cones.size[block], cones.start[block]
        factor, vectors = np.empty(n * n), scaling[start:]
        for k in range(n * n):
            factor[k], vectors[k] = s[start + k], z[start + k]
        if dpotrf((LOWER, n, factor, n, 0)) != 0:
            return False
        dtrmm((LEFT, LOWER, TRANSPOSE, NO, n, n, 1.0, factor, n, vectors, n))
        dtrmm((RIGHT, LOWER, NO, NO, n, n, 1.0, factor, n, vectors, n))
        squares = eigenvalues(vectors, n, VECTORS)
        if not squares[0] > 0:
            return False
        dtrsm((LEFT, LOWER, TRANSPOSE, NO, n, n, 1.0, factor, n, vectors, n))
        for i in range(n):
            centre[start + i * n + i] = math.sqrt(squares[i])
            root = math.sqrt(centre[start + i * n + i])
            for j in range(n):
                vectors[i * n + j] *= root
    return True


@kernel
def transform(cones: Cones, scaling: Floats, vector: Floats, back: bool | np.bool_) -> Floats:
    """T V T' takes a slack to the scaled space, and T' V T a dual back from it. Equations are copied."""
    result = np.empty(len(vector))
    for i in range(cones.start[0]):
        result[i] = scaling[i] * vector[i]
    for block in range(len(cones.size)):
        n, start = cones.size[block], cones.start[block]
        factor, half, out = scaling[start:], np.empty(n * n), result[start:]
        first, second = (NO, TRANSPOSE) if back else (TRANSPOSE, NO)
        dgemm((first, NO, n, n, n, 1.0, factor, n, vector[start:], n, 0.0, half, n))
        dgemm((NO, second, n, n, n, 1.0, half, n, factor, n, 0.0, out, n))
        for i in range(n):
            for j in range(i):
                out[i * n + j] = out[j * n + i] = 0.5 * (out[i * n + j] + out[j * n + i])
    return result


@kernel
def relative_range(cones: Cones, centre: Floats, direction: Floats) -> tuple[float, float]:
    """The extreme eigenvalues of a scaled direction, relative to the centre."""
    low, high = np.inf, -np.inf
    for i in range(cones.zeros, cones.start[0]):
        ratio = direction[i] / centre[i]
        low, high = ratio if ratio < low else low, ratio if ratio > high else high
    for block in range(len(cones.size)):
        n, start = cones.size[block], cones.start[block]
        matrix, roots = np.empty(n * n), np.empty(n)
        for i in range(n):
            roots[i] = 1 / math.sqrt(centre[start + i * n + i])
        for i in range(n):
            for j in range(n):
                matrix[i * n + j] = direction[start + i * n + j] * roots[i] * roots[j]
        values = eigenvalues(matrix, n, NO)
        low, high = values[0] if values[0] < low else low, values[n - 1] if values[n - 1] > high else high
    return low, high


@kernel
def corrector(cones: Cones, centre: Floats, ds: Floats, dz: Floats, target: float) -> Floats:
    """The q with centre o q = target I - centre o centre - ds o dz, where o is the symmetrised product."""
    q = np.empty(len(centre))
    for i in range(cones.start[0]):
        q[i] = 0.0 if i < cones.zeros else (target - ds[i] * dz[i]) / centre[i] - centre[i]
    for block in range(len(cones.size)):
        n, start = cones.size[block], cones.start[block]
        out, diagonal = q[start:], centre[start:]
        dgemm((NO, NO, n, n, n, 1.0, ds[start:], n, dz[start:], n, 0.0, out, n))
        for i in range(n):
            own = diagonal[i * n + i]
            for j in range(i):
                product = out[i * n + j] + out[j * n + i]
                out[i * n + j] = out[j * n + i] = -product / (own + diagonal[j * n + j])
            out[i * n + i] = (target - out[i * n + i]) / own - own
    return q


@kernel
def dual_scaling(cones: Cones, s: Floats, scaling: Floats, centre: Floats) -> Floats:
    """T^-T = diag(spectrum)^-1 T S, with which `transform` takes a dual to the scaled space."""
    result = np.empty(len(scaling))
    for i in range(cones.start[0]):
        result[i] = 1 / scaling[i]
    for block in range(len(cones.size)):
        n, start = cones.size[block], cones.start[block]
        dgemm((NO, NO, n, n, n, 1.0, s[start:], n, scaling[start:], n, 0.0, result[start:], n))
        for i in range(n):
            for j in range(n):
                result[start + i * n + j] /= centre[start + i * n + i]
    return result


@kernel
def add_hessian(cones: Cones, scaling: Floats, roots: Floats, operator: Floats) -> None:
    """Add the map V -> W V W of each block, where W = T'T, to a matrix that acts on packed rows."""
    first = cones.start[0]
    for block in range(len(cones.size)):
        n, factor = cones.size[block], scaling[cones.start[block] :]
        count = n * (n + 1) // 2
        weight, hessian = np.empty(n * n), np.empty(count * count)
        dgemm((NO, TRANSPOSE, n, n, n, 1.0, factor, n, factor, n, 0.0, weight, n))
        cone_hessian(weight, weight, n, hessian, n * (n + 1) // 2)
        for i in range(first, first + count):
            for j in range(first, first + count):
                operator[i, j] += hessian[(i - first) * count + j - first] / (roots[i] * roots[j])
        first += count
