"""Kernels for the HKM direction on many small blocks, in plain loops. K is the product of the cones."""

import numpy as np

from bnbqcqp.backends.cones.layout import Cones
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import vectorised_kernel

LONGEST_STEP = 1.25
SHORTEST_STEP = 1e-8
# A step to the boundary of a PSD cone is found to within this ratio.
STEP_RESOLUTION = 0.98


@vectorised_kernel
def factorise(matrix: Floats, change: Floats, step: float, size: int, factor: Floats) -> bool:
    """Whether `matrix + step * change` is positive definite. The factor gets an inverted diagonal."""
    n = np.uint32(size)
    for i in range(n):
        for j in range(np.uint32(i + 1)):
            total = matrix[i * n + j] + step * change[i * n + j]
            for k in range(j):
                total -= factor[i * n + k] * factor[j * n + k]
            if j < i:
                factor[i * n + j] = total * factor[j * n + j]
            elif total > 0:
                factor[i * n + i] = 1 / np.sqrt(total)
            else:
                return False
    return True


@vectorised_kernel
def invert(cones: Cones, point: Floats, inverse: Floats, work: Floats) -> bool:
    """False if the point is not inside K."""
    for row in range(cones.start[0]):
        if not point[row] > 0:
            return False
        inverse[row] = 1 / point[row]
    for cone in range(len(cones.size)):
        n, matrix, result = cones.size[cone], point[cones.start[cone] :], inverse[cones.start[cone] :]
        if not factorise(matrix, matrix, 0.0, n, work):
            return False
        # The upper triangle takes the transposed inverse of the factor.
        for j in range(n):
            for i in range(j + 1, n):
                total = 0.0
                for k in range(j, i):
                    total -= work[i * n + k] * work[j * n + k]
                work[j * n + i] = total * work[i * n + i]
        for i in range(n):
            for j in range(i + 1):
                total = 0.0
                for k in range(i, n):
                    total += work[i * n + k] * work[j * n + k]
                result[i * n + j] = result[j * n + i] = total
    return True


@vectorised_kernel
def subtract_product(
    cones: Cones, left: Floats, middle: Floats, right: Floats, result: Floats, work: Floats
) -> None:
    """Subtract the symmetric part of `left * middle * right`."""
    for row in range(cones.start[0]):
        result[row] -= left[row] * middle[row] * right[row]
    for cone in range(len(cones.size)):
        n, first = np.uint32(cones.size[cone]), np.uint32(cones.start[cone])
        for i in range(n):
            for j in range(n):
                total = 0.0
                for k in range(n):
                    total += left[first + i * n + k] * middle[first + j * n + k]
                work[j] = total
            for j in range(n):
                total = 0.0
                for k in range(n):
                    total += work[k] * right[first + j * n + k]
                result[first + i * n + j] -= 0.5 * total
                result[first + j * n + i] -= 0.5 * total


@vectorised_kernel
def longest_step(cones: Cones, point: Floats, direction: Floats, work: Floats) -> float:
    """How far the point can go inside K. Most cones cost one Cholesky test, and no eigenvalue is needed."""
    step = LONGEST_STEP
    for row in range(cones.start[0]):
        if point[row] + step * direction[row] < 0:
            step = -point[row] / direction[row]
    for cone in range(len(cones.size)):
        matrix, change = point[cones.start[cone] :], direction[cones.start[cone] :]
        inside, trial = 0.0, step
        while inside < STEP_RESOLUTION * step and step > SHORTEST_STEP:
            if factorise(matrix, change, trial, cones.size[cone], work):
                inside = trial
            else:
                step = trial
            trial = max(0.7 * step, 0.5 * (inside + step))
        step = inside
    return step


@vectorised_kernel
def cone_hessian(z: Floats, inverse: Floats, size: int, hessian: Floats, width: int) -> None:
    """The matrix of `X -> z X inverse` on lower triangles, as the corner of one with rows of this width."""
    n, position = np.uint32(size), 0
    for i in range(n):
        for j in range(np.uint32(i + 1)):
            share = 0.5 if i == j else 1.0
            for u in range(n):
                a, b = share * z[i * n + u], share * z[j * n + u]
                c, d = share * inverse[i * n + u], share * inverse[j * n + u]
                for v in range(np.uint32(u + 1)):
                    hessian[np.uint32(position + v)] = (
                        a * inverse[j * n + v] + b * inverse[i * n + v] + c * z[j * n + v] + d * z[i * n + v]
                    )
                position += u + 1
                hessian[position - 1] *= 0.5
            position += width - size * (size + 1) // 2
