"""The dense system `B H^-1 B' dw = r` that is left of the Newton system once x is eliminated."""

from typing import NamedTuple

from bnbqcqp.backends.cholesky import backward, cholesky, forward, pitch_for
from bnbqcqp.backends.cones import WORK_SQUARES, Cones
from bnbqcqp.backends.lanes import LANES, aligned, padded
from bnbqcqp.backends.vectors import Sparse, clear
from bnbqcqp.relaxations.cover.elimination import add_matrix, add_moments
from bnbqcqp.relaxations.cover.layout import FACTOR, HEAD, RUNS, Blocks
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import inner_kernel, kernel


class Workspace(NamedTuple):
    """`schur` has spare rows and columns, as the last run of a block may pass its edge."""

    factors: Floats
    schur: Floats
    scratch: Floats


@kernel
def workspace(blocks: Blocks, cones: Cones) -> Workspace:
    table, rows = blocks.table, padded(len(blocks.coupling.position)) + LANES
    scratch, pitch = rows, pitch_for(rows)
    for size in cones.size:
        scratch = max(scratch, WORK_SQUARES * size * size)
    for block in range(len(table) - 1):
        side, runs = padded(table[block, HEAD]), table[block + 1, RUNS] - table[block, RUNS]
        border = LANES * runs if block < blocks.moment_blocks else (blocks.dimension + 5) * side
        scratch = max(scratch, side * (side + border))
    return Workspace(aligned(table[-1, FACTOR]), aligned(rows * pitch).reshape(rows, pitch), aligned(scratch))


@inner_kernel
def factor_system(
    blocks: Blocks,
    cones: Cones,
    coupling: Sparse,
    z: Floats,
    inverse: Floats,
    penalty: float,
    space: Workspace,
) -> bool:
    (factors, schur, scratch), order = space, len(blocks.coupling.position)
    for row in range(len(schur)):
        # A tile begins a little before the diagonal.
        clear(schur[row, max(row - 2 * LANES, 0) :])
        schur[row, row] = row >= order
    for block in range(len(blocks.table) - 1):
        if block >= blocks.moment_blocks:
            if not add_matrix(blocks, block, cones, z, inverse, factors, schur, scratch):
                return False
        elif not add_moments(blocks, block, cones, coupling, z, inverse, penalty, factors, schur, scratch):
            return False
    return cholesky(schur.reshape(-1), padded(order), padded(order), schur.shape[1])


@inner_kernel
def solve_schur(blocks: Blocks, space: Workspace, vector: Floats) -> None:
    """In place, on the factored system."""
    (_, schur, ordered), position, size = space, blocks.coupling.position, padded(len(vector))
    clear(ordered[len(vector) : size])
    for row in range(len(vector)):
        ordered[position[row]] = vector[row]
    forward(schur.reshape(-1), size, size, schur.shape[1], ordered)
    backward(schur.reshape(-1), size, size, schur.shape[1], ordered)
    for row in range(len(vector)):
        vector[row] = ordered[position[row]]


@inner_kernel
def add_columns(blocks: Blocks, coupling: Sparse, x: Floats, scale: float, result: Floats) -> None:
    """Add `scale` times B x. One loop over all entries is faster than a short one for each column."""
    column = blocks.coupling.column
    for at in range(len(column)):
        result[coupling.index[at]] += scale * coupling.value[at] * x[column[at]]
