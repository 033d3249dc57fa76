"""Eliminate x from the Newton system: factor H = P'WP block by block, and add B H^-1 B' to the Schur matrix.

A block's H is an arrow: its tails meet its head, but not each other. With D the tails' part, R = D^-1 times
their coupling to the head, and C = LL' what is left of the head,

    H^-1 = diag(0, D^-1) + [I; -R] C^-1 [I; -R]'.

A moment block stores L, R and the diagonal D. A matrix block stores L, M'R and the factors M of D = MM',
as solving with R itself would not be stable.
The Schur matrix is held in its upper triangle.
"""

import numpy as np

from bnbqcqp.backends.cholesky import backward, cholesky, forward
from bnbqcqp.backends.cones import Cones, cone_hessian
from bnbqcqp.backends.lapack import (
    LEFT,
    LOWER,
    NO,
    RIGHT,
    TRANSPOSE,
    UPPER,
    dsyrk,
    dtrsm,
    routine,
)
from bnbqcqp.backends.vectors import Sparse, assign, clear
from bnbqcqp.relaxations.cover.layout import CONES, COUPLINGS, FACTOR, HEAD, INEQUALITIES, VARIABLES, Blocks
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import vectorised_kernel

dpotri = routine("lapack", "dpotri")

# H of the moments of a free variable, which lie in no cone. Those of degree 2 and more get a `penalty`.
FREE_CURVATURE = 1e-8


@vectorised_kernel
def factor_moments(
    blocks: Blocks,
    block: int,
    cones: Cones,
    rows: Sparse,
    z: Floats,
    inverse: Floats,
    penalty: float,
    storage: Floats,
) -> bool:
    table, (start, index, value) = blocks.table, rows
    first, head = np.uint32(table[block, VARIABLES]), np.uint32(table[block, HEAD])
    size = np.uint32(table[block + 1, VARIABLES] - first)
    factor = storage[table[block, FACTOR] : table[block + 1, FACTOR]]
    diagonal = factor[size * head :]
    clear(factor)
    cone = table[block, CONES]
    if cone < table[block + 1, CONES]:
        cone_hessian(z[cones.start[cone] :], inverse[cones.start[cone] :], cones.size[cone], factor)
    if table[block, INEQUALITIES] == table[block + 1, INEQUALITIES]:
        for k in range(head):
            factor[k * head + k] = FREE_CURVATURE if k <= blocks.dimension else penalty
    for row in range(table[block, INEQUALITIES], table[block + 1, INEQUALITIES]):
        weight = z[row] * inverse[row]
        for entry in range(start[row], start[row + 1]):
            moment, scaled = np.uint32(index[entry] - first), weight * value[entry]
            for other in range(start[row], entry):
                factor[moment * head + np.uint32(index[other] - first)] += scaled * value[other]
            if moment < head:
                factor[moment * head + moment] += scaled * value[entry]
            else:
                diagonal[moment - head] += scaled * value[entry]
    for tail in range(head, size):
        for back in range(head):
            i = np.uint32(head - 1 - back)
            if factor[tail * head + i] != 0:
                ratio = factor[tail * head + i] / diagonal[tail - head]
                for j in range(np.uint32(i + 1)):
                    factor[i * head + j] -= ratio * factor[tail * head + j]
                factor[tail * head + i] = ratio
    return cholesky(factor, table[block, HEAD])


@vectorised_kernel
def add_moments(
    blocks: Blocks, block: int, coupling: Sparse, storage: Floats, schur: Floats, work: Floats
) -> None:
    table, place, (start, index, value) = blocks.table, blocks.place, coupling
    first, head = table[block, VARIABLES], np.uint32(table[block, HEAD])
    size = np.uint32(table[block + 1, VARIABLES] - first)
    rows = blocks.rows[table[block, COUPLINGS] : table[block + 1, COUPLINGS]]
    count, factor = len(rows), storage[table[block, FACTOR] :]
    if count == 0:
        return
    reduced, square = work[: count * head], work[count * head :]
    clear(reduced)
    for i in range(size):
        for entry in range(start[first + i], start[first + i + 1]):
            if i < head:
                reduced[place[entry] * head + i] += value[entry]
                continue
            line, amount = place[entry] * head, value[entry]
            for j in range(head):
                reduced[line + j] -= amount * factor[i * head + j]
            amount /= factor[size * head + i - head]
            for other in range(start[first + i], np.uint32(entry + 1)):
                schur[index[other], index[entry]] += amount * value[other]
    width = np.int64(head)
    dtrsm((LEFT, UPPER, TRANSPOSE, NO, width, count, 1.0, factor, width, reduced, width))
    dsyrk((LOWER, TRANSPOSE, count, width, 1.0, reduced, width, 0.0, square, count))
    for i in range(count):
        row = rows[i]
        for j in range(np.uint32(i), np.uint32(count)):
            schur[row, rows[j]] += square[np.uint32(i * count + j)]


@vectorised_kernel
def add_matrix(
    blocks: Blocks,
    block: int,
    cones: Cones,
    z: Floats,
    inverse: Floats,
    storage: Floats,
    schur: Floats,
    work: Floats,
) -> bool:
    """Factor a matrix block. Its part of B is -I, so the Schur matrix takes H^-1 itself."""
    table, order = blocks.table, len(schur)
    head, cone = table[block, HEAD], table[block, CONES]
    size, area = table[block + 1, VARIABLES] - table[block, VARIABLES], head * head
    first = order - table[-1, VARIABLES] + table[block, VARIABLES]
    factor, tails = storage[table[block, FACTOR] :], size // head - 1
    corner, square = factor[:area], work[:area]
    clear(corner)
    if tails == 0:
        cone_hessian(z[cones.start[cone] :], inverse[cones.start[cone] :], cones.size[cone], corner)
    for k in range(tails):
        ratio, diagonal = factor[(k + 1) * area : (k + 2) * area], factor[(tails + k + 1) * area :][:area]
        plus, minus = cones.start[cone + 2 * k], cones.start[cone + 2 * k + 1]
        cone_hessian(z[plus:], inverse[plus:], cones.size[cone], diagonal)
        cone_hessian(z[minus:], inverse[minus:], cones.size[cone], square)
        for entry in range(area):
            ratio[entry] = diagonal[entry] - square[entry]
            diagonal[entry] += square[entry]
            corner[entry] += diagonal[entry]
        if not cholesky(diagonal, head):
            return False
        dtrsm((RIGHT, UPPER, NO, NO, head, head, 1.0, diagonal, head, ratio, head))
        dsyrk((UPPER, NO, head, head, -1.0, ratio, head, 1.0, corner, head))
        solved = work[(k + 1) * area : (k + 2) * area]
        assign(solved, 1.0, ratio)
        dtrsm((RIGHT, UPPER, TRANSPOSE, NO, head, head, -1.0, diagonal, head, solved, head))
        assign(square, 1.0, diagonal)
        dpotri((UPPER, head, square, head, 0))
        offset = first + (k + 1) * head
        for i in range(head):
            for j in range(i + 1):
                schur[offset + j, offset + i] += square[i * head + j]
    if not cholesky(corner, head):
        return False
    clear(square)
    for i in range(head):
        square[i * head + i] = 1.0
    dtrsm((LEFT, UPPER, TRANSPOSE, NO, head, size, 1.0, corner, head, work, head))
    dsyrk((LOWER, TRANSPOSE, size, head, 1.0, work, head, 1.0, schur[first][first:], order))
    return True


@vectorised_kernel
def solve_blocks(blocks: Blocks, storage: Floats, vector: Floats) -> None:
    """Apply H^-1, in place."""
    table = blocks.table
    for block in range(len(table) - 1):
        part = vector[table[block, VARIABLES] : table[block + 1, VARIABLES]]
        factor, width = storage[table[block, FACTOR] :], table[block, HEAD]
        head, size = np.uint32(width), np.uint32(len(part))
        is_matrix = block >= blocks.moment_blocks
        for tail in range(width, len(part) * is_matrix, width):
            forward(factor[(len(part) + tail - width) * width :], width, part[tail:])
        for i in range(head, size):
            amount = part[i]
            for j in range(head):
                part[j] -= amount * factor[i * head + j]
        forward(factor, width, part)
        backward(factor, width, part)
        for i in range(head, size):
            total = 0.0
            for j in range(head):
                total += factor[i * head + j] * part[j]
            part[i] = (part[i] if is_matrix else part[i] / factor[size * head + i - head]) - total
        for tail in range(width, len(part) * is_matrix, width):
            backward(factor[(len(part) + tail - width) * width :], width, part[tail:])
