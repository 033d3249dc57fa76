"""Kernels for the HKM direction on many small blocks. K is the product of the cones.

Up to four neighbouring blocks of one order form a *batch*, and each has one lane in the same arithmetic.
`work` has room for `WORK_SQUARES` squares of the largest order.
"""

import numpy as np

from bnbqcqp.backends.cones.layout import Cones
from bnbqcqp.backends.lanes import LANES, all_positive, gather, load, scatter, spread, store
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import inner_kernel

LONGEST_STEP = 1.25
SHORTEST_STEP = 1e-8
# A step to the boundary of a PSD cone is found to within this ratio.
STEP_RESOLUTION = 0.98
WORK_SQUARES = 3 * LANES

Starts = tuple[int, int, int, int]


@inner_kernel
def _batch(cones: Cones, first: int) -> tuple[int, Starts]:
    """The cone after the batch, and where each lane's block begins. Spare lanes repeat the last block."""
    last, start = first, cones.start
    while last + 1 < min(first + LANES, len(cones.size)) and cones.size[last + 1] == cones.size[first]:
        last += 1
    return last + 1, (start[first], start[min(first + 1, last)], start[min(first + 2, last)], start[last])


@inner_kernel
def _take(point: Floats, starts: Starts, n: int, square: Floats) -> None:
    for i in range(n):
        for j in range(i + 1):
            lanes = gather(point, i * n + j, starts)
            store(square, LANES * (i * n + j), lanes)
            store(square, LANES * (j * n + i), lanes)


@inner_kernel
def _factorise(matrix: Floats, change: Floats, step: float, n: int, factor: Floats) -> bool:
    """Whether `matrix + step * change` is positive definite, and so L D L'.

    The factor gets L below its diagonal, the inverse of D on it, and D L' above it.
    """
    line = LANES * n
    for j in range(n):
        pivot = spread(1.0)
        for i in range(j, n):
            place = i * line + LANES * j
            rest = load(matrix, place) + spread(step) * load(change, place)
            for k in range(j):
                rest -= load(factor, i * line + LANES * k) * load(factor, k * line + LANES * j)
            if i > j:
                store(factor, j * line + LANES * i, rest)
                store(factor, place, rest * pivot)
            elif all_positive(rest):
                pivot = spread(1.0) / rest
                store(factor, place, pivot)
            else:
                return False
    return True


@inner_kernel
def invert(cones: Cones, point: Floats, inverse: Floats, work: Floats) -> bool:
    """False if the point is not inside K."""
    is_inside, cone = True, 0
    for row in range(cones.start[0]):
        is_inside &= point[row] > 0
        inverse[row] = 1 / point[row]
    while is_inside and cone < len(cones.size):
        n, (cone, starts) = cones.size[cone], _batch(cones, cone)
        line, factor = LANES * n, work[LANES * n * n :]
        _take(point, starts, n, work)
        is_inside = _factorise(work, work, 0.0, n, factor)
        # Row j of `work` takes column j of the inverse of L.
        for j in range(n):
            store(work, j * line + LANES * j, spread(1.0))
            for i in range(j + 1, n):
                rest = spread(0.0)
                for k in range(j, i):
                    rest -= load(factor, i * line + LANES * k) * load(work, j * line + LANES * k)
                store(work, j * line + LANES * i, rest)
        for i in range(n):
            for j in range(i + 1):
                both = spread(0.0)
                for k in range(i, n):
                    pivot = load(factor, k * line + LANES * k)
                    both += load(work, i * line + LANES * k) * pivot * load(work, j * line + LANES * k)
                scatter(inverse, i * n + j, starts, both)
                scatter(inverse, j * n + i, starts, both)
    return is_inside


@inner_kernel
def subtract_product(
    cones: Cones, left: Floats, middle: Floats, right: Floats, result: Floats, work: Floats
) -> None:
    """Subtract the symmetric part of `left * middle * right`."""
    for row in range(cones.start[0]):
        result[row] -= left[row] * middle[row] * right[row]
    cone = 0
    while cone < len(cones.size):
        n, (cone, starts) = cones.size[cone], _batch(cones, cone)
        line = LANES * n
        outer, inner, product = work, work[n * line :], work[2 * n * line :]
        _take(left, starts, n, outer)
        _take(middle, starts, n, inner)
        for i in range(n):
            for j in range(n):
                own = spread(0.0)
                for k in range(0, line, LANES):
                    own += load(outer, i * line + k) * load(inner, j * line + k)
                store(product, i * line + LANES * j, own)
        _take(right, starts, n, outer)
        for i in range(n):
            for j in range(i + 1):
                own = mirrored = spread(0.0)
                for k in range(0, line, LANES):
                    own += load(product, i * line + k) * load(outer, j * line + k)
                    mirrored += load(product, j * line + k) * load(outer, i * line + k)
                own = gather(result, i * n + j, starts) - spread(0.5) * (own + mirrored)
                scatter(result, i * n + j, starts, own)
                scatter(result, j * n + i, starts, own)


@inner_kernel
def longest_step(cones: Cones, point: Floats, direction: Floats, work: Floats) -> float:
    """How far the point can go inside K. Most cones cost one Cholesky test, and no eigenvalue is needed."""
    step, cone, linear = LONGEST_STEP, 0, cones.start[0]
    for first in range(0, linear, LANES):
        if first + LANES > linear or not all_positive(
            load(point, first) + spread(step) * load(direction, first)
        ):
            for row in range(first, min(first + LANES, linear)):
                if point[row] + step * direction[row] < 0:
                    step = -point[row] / direction[row]
    while cone < len(cones.size):
        n, (cone, starts) = cones.size[cone], _batch(cones, cone)
        change, factor = work[LANES * n * n :], work[2 * LANES * n * n :]
        _take(point, starts, n, work)
        _take(direction, starts, n, change)
        inside, trial = 0.0, step
        while inside < STEP_RESOLUTION * step and step > SHORTEST_STEP:
            if _factorise(work, change, trial, n, factor):
                inside = trial
            else:
                step = trial
            trial = max(0.7 * step, 0.5 * (inside + step))
        step = inside
    return step


@inner_kernel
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
