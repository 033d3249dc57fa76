"""Eliminate x from the Newton system: factor H = P'WP block by block, and add B H^-1 B' to the Schur matrix.

A block's H is an arrow: its tails meet its head, but not each other. With D the tails' part, R = D^-1 times
their coupling to the head, and C = LL' what is left of the head,

    H^-1 = diag(0, D^-1) + [I; -R] C^-1 [I; -R]'.

A moment block stores L, R and the diagonal D. A matrix block stores L, M'R and the factors M of D = MM',
as solving with R itself would not be stable.
The Schur matrix is held in its upper triangle.
"""

import numpy as np

from bnbqcqp.backends.cholesky import backward, cholesky, cholesky_upper, forward
from bnbqcqp.backends.cones import Cones, cone_hessian
from bnbqcqp.backends.tiles import add_squares
from bnbqcqp.backends.vectors import Sparse, add, assign, clear
from bnbqcqp.relaxations.cover.layout import CONES, COUPLINGS, FACTOR, HEAD, INEQUALITIES, VARIABLES, Blocks
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import vectorised_kernel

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
        corner = cones.start[cone]
        cone_hessian(z[corner:], inverse[corner:], cones.size[cone], factor, table[block, HEAD])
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
    table, place, (start, _, value) = blocks.table, blocks.place, coupling
    first, head = table[block, VARIABLES], np.uint32(table[block, HEAD])
    size = np.uint32(table[block + 1, VARIABLES] - first)
    rows = blocks.rows[table[block, COUPLINGS] : table[block + 1, COUPLINGS]]
    count, factor = len(rows), storage[table[block, FACTOR] :]
    if count == 0:
        return
    # This becomes L^-1 [I; -R]' B', on the rows of B that the block meets.
    reduced, square = work[: head * count], work[head * count :][: count * count]
    clear(work[: (head + count) * count])
    for i in range(size):
        begin, end = start[first + i], start[first + i + 1]
        if i < head:
            for entry in range(begin, end):
                reduced[i * count + place[entry]] += value[entry]
            continue
        for j in range(head):
            if factor[i * head + j] != 0:
                for entry in range(begin, end):
                    reduced[j * count + place[entry]] -= value[entry] * factor[i * head + j]
        for entry in range(begin, end):
            amount = value[entry] / factor[size * head + i - head]
            for other in range(entry, end):
                square[place[entry] * count + place[other]] += amount * value[other]
    for i in range(head):
        line = reduced[i * count : (i + 1) * count]
        for k in range(i):
            earlier, weight = reduced[k * count :], factor[i * head + k]
            for j in range(len(line) if weight != 0 else 0):
                line[j] -= weight * earlier[j]
        assign(line, 1 / factor[i * head + i], line)
    add_squares(square, count, reduced, count, table[block, HEAD], 1.0, count, count)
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
    factor, tails, width = storage[table[block, FACTOR] :], size // head - 1, head + size
    # `whole` is [C I -R'], and `own` is [D E I] for one tail, whose coupling to the head is E.
    whole, rest, target = work[: head * width], work[head * width :], schur.reshape(-1)[first * (order + 1) :]
    own, squares = rest[: 3 * area], rest[3 * area : 5 * area]
    clear(whole)
    if tails == 0:
        cone_hessian(z[cones.start[cone] :], inverse[cones.start[cone] :], cones.size[cone], whole, width)
    for k in range(tails):
        for side in range(2):
            at = cones.start[cone + 2 * k + side]
            cone_hessian(z[at:], inverse[at:], cones.size[cone], own[side * head :], 3 * head)
        for i in range(head):
            line, corner = own[3 * head * i :], whole[i * width :]
            plus, minus, unit = line[:head], line[head:], line[2 * head :]
            for j in range(len(plus)):
                plus[j], minus[j], unit[j] = plus[j] + minus[j], plus[j] - minus[j], i == j
                corner[j] += plus[j]
        if not cholesky_upper(own, head, 3 * head):
            return False
        clear(squares)
        add_squares(squares, 2 * head, own[head:], 3 * head, head, -1.0, head, 2 * head)
        add_squares(
            target[(k + 1) * head * (order + 1) :], order, own[2 * head :], 3 * head, head, 1.0, head, head
        )
        for i in range(head):
            add(whole[i * width :][:head], 1.0, squares[2 * head * i :])
            assign(whole[i * width + (k + 2) * head :][:head], 1.0, squares[(2 * i + 1) * head :])
            assign(factor[(k + 1) * area + i * head :][:head], 1.0, own[(3 * i + 1) * head :])
        _store_transposed(own, head, 3 * head, factor[(tails + k + 1) * area :])
    for i in range(head):
        whole[i * width + head + i] = 1.0
    if not cholesky_upper(whole, head, width):
        return False
    _store_transposed(whole, head, width, factor)
    add_squares(target, order, whole[head:], width, head, 1.0, size, size)
    return True


@vectorised_kernel
def _store_transposed(upper: Floats, size: int, pitch: int, lower: Floats) -> None:
    for i in range(size):
        for j in range(i + 1):
            lower[np.uint32(i * size + j)] = upper[np.uint32(j * pitch + i)]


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
