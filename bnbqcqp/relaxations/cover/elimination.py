"""Eliminate x from the Newton system: factor H = P'WP block by block, and add B H^-1 B' to the Schur matrix.

A block's H is an arrow: its tails meet its head, but not each other. With D the tails' part, E their coupling
to the head, R = D^-1 E, and C = U'U what is left of the head,

    H^-1 = diag(0, D^-1) + [I; -R] C^-1 [I; -R]'.

Each block stores U. A moment block adds R and the diagonal D. A matrix block adds the factor of `[D E I]` for
each tail, as solving with R itself would not be stable. Heads are padded to whole lanes with an identity. The
Schur matrix is held in its upper triangle.
"""

import numpy as np

from bnbqcqp.backends.cholesky import backward, cholesky, forward
from bnbqcqp.backends.cones import Cones, cone_hessian
from bnbqcqp.backends.lanes import LANES, entry, load, padded, spread, store
from bnbqcqp.backends.tiles import add_squares
from bnbqcqp.backends.vectors import Indices, Sparse, clear
from bnbqcqp.relaxations.cover.bound_factors import TAIL_ENTRIES, add_curvature
from bnbqcqp.relaxations.cover.layout import CONES, FACTOR, HEAD, INEQUALITIES, RUNS, VARIABLES, Blocks
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import inner_kernel

# H of the moments of a free variable, which lie in no cone. Those of degree 2 and more get a `penalty`.
FREE_CURVATURE = 1e-8


@inner_kernel
def add_moments(
    blocks: Blocks,
    block: int,
    cones: Cones,
    coupling: Sparse,
    z: Floats,
    inverse: Floats,
    penalty: float,
    storage: Floats,
    schur: Floats,
    work: Floats,
) -> bool:
    table, groups, (start, index, value) = blocks.table, blocks.groups, coupling
    position, runs, column, place = blocks.coupling
    head, cone, first = table[block, HEAD], table[block, CONES], table[block, VARIABLES]
    runs, side = runs[table[block, RUNS] : table[block + 1, RUNS]], padded(head)
    factor, width = storage[table[block, FACTOR] :], side + LANES * len(runs)
    # `whole` is C beside [I; -R]' B', on the runs that the block meets.
    whole, tails, pitch = work[: side * width], factor[side * side :], np.uint32(width)
    _begin(whole, head, width)
    if cone < table[block + 1, CONES]:
        cone_hessian(z[cones.start[cone] :], inverse[cones.start[cone] :], cones.size[cone], whole, width)
    if table[block, INEQUALITIES] < table[block + 1, INEQUALITIES]:
        add_curvature(blocks, block, z, inverse, head, width, whole, tails)
    else:
        for k in range(head):
            whole[k * width + k] = FREE_CURVATURE if k <= blocks.dimension else penalty
    border = whole[side:]
    for at in range(start[first], start[first + head]):
        border[np.uint32((column[at] - first) * width + place[at])] = value[at]
    for tail in range(np.uint32(first + head), np.uint32(table[block + 1, VARIABLES])):
        own, end = TAIL_ENTRIES * (np.int64(tail) - first - head), start[tail + 1]
        for at in range(start[tail], end):
            amount, row = value[at], position[index[at]]
            border[place[at]] -= amount * entry(tails, own + 1)
            border[groups[tail, 1] * pitch + place[at]] -= amount * entry(tails, own + 2)
            border[groups[tail, 2] * pitch + place[at]] -= amount * entry(tails, own + 3)
            amount *= entry(tails, own)
            for other in range(at, end):
                there = position[index[other]]
                schur[min(row, there), max(row, there)] += amount * value[other]
    if not cholesky(whole, side, width, width):
        return False
    _copy_square(whole, width, side, factor)
    _add_runs(schur, runs, border, width, head)
    return True


@inner_kernel
def _add_runs(schur: Floats, runs: Indices, factor: Floats, pitch: int, depth: int) -> None:
    """Add F'F, where F has four columns for each run."""
    line = schur.shape[1]
    for top in range(len(runs)):
        for left in range(top, len(runs), 2):
            # An odd run at the end is its own partner, and is stored twice.
            right = min(left + 1, len(runs) - 1)
            near, far = runs[top] * line + runs[left], runs[top] * line + runs[right]
            a, b = load(schur, near), load(schur, near + line)
            c, d = load(schur, near + 2 * line), load(schur, near + 3 * line)
            e, f = load(schur, far), load(schur, far + line)
            g, h = load(schur, far + 2 * line), load(schur, far + 3 * line)
            for k in range(depth):
                one, two = load(factor, k * pitch + LANES * left), load(factor, k * pitch + LANES * right)
                at = k * pitch + LANES * top
                p, q = spread(entry(factor, at)), spread(entry(factor, at + 1))
                r, s = spread(entry(factor, at + 2)), spread(entry(factor, at + 3))
                a, b, c, d = a + p * one, b + q * one, c + r * one, d + s * one
                e, f, g, h = e + p * two, f + q * two, g + r * two, h + s * two
            store(schur, near, a)
            store(schur, far, e)
            store(schur, near + line, b)
            store(schur, far + line, f)
            store(schur, near + 2 * line, c)
            store(schur, far + 2 * line, g)
            store(schur, near + 3 * line, d)
            store(schur, far + 3 * line, h)


@inner_kernel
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
    """Its part of B is -I, so the Schur matrix takes H^-1 itself, with each entry's parts in a run."""
    table, position, line = blocks.table, blocks.coupling.position, schur.shape[1]
    head, cone = table[block, HEAD], table[block, CONES]
    parts = (table[block + 1, VARIABLES] - table[block, VARIABLES]) // head
    first = position[len(position) - table[-1, VARIABLES] + table[block, VARIABLES]]
    side, size = padded(head), padded(head * parts)
    factor, width, target = (
        storage[table[block, FACTOR] :],
        side + size,
        schur.reshape(-1)[first * (line + 1) :],
    )
    # `whole` is [C I -R'], and `own` is [D E I] for one tail.
    whole, squares = work[: side * width], work[side * width :][: 4 * side * side]
    _begin(whole, head, width)
    if parts == 1:
        cone_hessian(z[cones.start[cone] :], inverse[cones.start[cone] :], cones.size[cone], whole, width)
    for part in range(1, parts):
        own = factor[(3 * part - 2) * side * side :][: 3 * side * side]
        _begin(own, head, 3 * side)
        for sign in range(2):
            at = cones.start[cone + 2 * part - 2 + sign]
            cone_hessian(z[at:], inverse[at:], cones.size[cone], own[sign * side :], 3 * side)
        for i in range(head):
            for j in range(0, side, LANES):
                plus, minus = load(own, 3 * side * i + j), load(own, (3 * i + 1) * side + j)
                store(own, 3 * side * i + j, plus + minus)
                store(own, (3 * i + 1) * side + j, plus - minus)
            own[(3 * i + 2) * side + i] = 1.0
        clear(squares)
        for i in range(head):
            for j in range(0, side, LANES):
                store(squares, 2 * side * i + j, load(own, 3 * side * i + j))
        if not cholesky(own, side, 3 * side, 3 * side):
            return False
        add_squares(squares, 2 * side, own[side:], 3 * side, head, -1.0, 2 * side, 2 * side)
        for i in range(head):
            for j in range(i & -LANES, side, LANES):
                store(whole, i * width + j, load(whole, i * width + j) + load(squares, 2 * side * i + j))
            ratios, inverses = (2 * i + 1) * side, (2 * (side + i) + 1) * side
            for j in range(head):
                whole[np.uint32(i * width + side + j * parts + part)] = entry(squares, ratios + j)
            for j in range(i, head):
                target[np.uint32((i * parts + part) * line + j * parts + part)] -= entry(
                    squares, inverses + j
                )
    for i in range(head):
        whole[i * width + side + i * parts] = 1.0
    if not cholesky(whole, side, width, width):
        return False
    _copy_square(whole, width, side, factor)
    add_squares(target, line, whole[side:], width, head, 1.0, size, size)
    return True


@inner_kernel
def _begin(matrix: Floats, head: int, pitch: int) -> None:
    """Zeros, and the identity that pads the head."""
    clear(matrix)
    for k in range(head, padded(head)):
        matrix[k * pitch + k] = 1.0


@inner_kernel
def _copy_square(matrix: Floats, pitch: int, side: int, square: Floats) -> None:
    for i in range(side):
        for j in range(i & -LANES, side, LANES):
            store(square, i * side + j, load(matrix, i * pitch + j))


@inner_kernel
def solve_blocks(blocks: Blocks, storage: Floats, vector: Floats, work: Floats) -> None:
    """Apply H^-1, in place."""
    table = blocks.table
    for block in range(len(table) - 1):
        part, factor = (
            vector[table[block, VARIABLES] : table[block + 1, VARIABLES]],
            storage[table[block, FACTOR] :],
        )
        if block < blocks.moment_blocks:
            _solve_moments(blocks.groups[table[block, VARIABLES] :], table[block, HEAD], factor, part, work)
        else:
            _solve_matrix(table[block, HEAD], factor, part, work)


@inner_kernel
def _solve_moments(groups: Indices, head: int, factor: Floats, vector: Floats, work: Floats) -> None:
    side, mass = padded(head), 0.0
    tails = factor[side * side :]
    _copy_padded(vector, head, work)
    for tail in range(np.uint32(head), np.uint32(len(vector))):
        own, amount = TAIL_ENTRIES * (np.int64(tail) - head), vector[tail]
        mass += amount * entry(tails, own + 1)
        work[groups[tail, 1]] -= amount * entry(tails, own + 2)
        work[groups[tail, 2]] -= amount * entry(tails, own + 3)
    work[0] -= mass
    forward(factor, side, side, side, work)
    backward(factor, side, side, side, work)
    for k in range(head):
        vector[k] = work[k]
    for tail in range(np.uint32(head), np.uint32(len(vector))):
        own = TAIL_ENTRIES * (np.int64(tail) - head)
        sides = work[groups[tail, 1]] * entry(tails, own + 2) + work[groups[tail, 2]] * entry(tails, own + 3)
        vector[tail] = vector[tail] * entry(tails, own) - work[0] * entry(tails, own + 1) - sides


@inner_kernel
def _solve_matrix(head: int, factor: Floats, vector: Floats, work: Floats) -> None:
    """`work` holds the head, and then for each tail the tail and a head of its own."""
    side, parts = padded(head), len(vector) // head
    clear(work[: (2 * parts - 1) * side])
    _copy_padded(vector, head, work)
    for part in range(1, parts):
        own = work[(2 * part - 1) * side :]
        _copy_padded(vector[part * head :], head, own)
        forward(factor[(3 * part - 2) * side * side :], side, 2 * side, 3 * side, own)
        for k in range(0, side, LANES):
            store(work, k, load(work, k) + load(own, side + k))
    forward(factor, side, side, side, work)
    backward(factor, side, side, side, work)
    for part in range(parts):
        own, result = work[max(2 * part - 1, 0) * side :], vector[part * head :]
        if part:
            for k in range(0, side, LANES):
                store(own, side + k, load(work, k))
            backward(factor[(3 * part - 2) * side * side :], side, 2 * side, 3 * side, own)
        for k in range(head):
            result[k] = own[k]


@inner_kernel
def _copy_padded(vector: Floats, size: int, copy: Floats) -> None:
    store(copy, padded(size) - LANES, spread(0.0))
    for k in range(size):
        copy[k] = vector[k]
