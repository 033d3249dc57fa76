"""Products with P, and the part of H = P'WP that its linear rows give.

The rows of most groups differ only in signs, so sums and differences take the place of a sparse matrix. The
check of a dual point does not use these kernels, but P itself.
"""

import numpy as np

from bnbqcqp.backends.lanes import joined, load, spread, store, total
from bnbqcqp.backends.vectors import add_dots, add_lines, clear
from bnbqcqp.relaxations.cover.layout import (
    EVEN,
    INEQUALITIES,
    PRODUCT,
    SQUARE,
    SQUARE_ONE,
    SQUARE_OWN,
    SQUARE_SIDE,
    VARIABLES,
    Blocks,
)
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import inner_kernel

# What is stored for each tail of a moment block: 1 / D, and its ratios R to the mass and to its two factors.
TAIL_ENTRIES = 4


@inner_kernel
def apply_rows(blocks: Blocks, x: Floats, result: Floats) -> None:
    """Write P x."""
    table, groups = blocks.table, blocks.groups
    for block in range(blocks.moment_blocks):
        row, first = np.uint32(table[block, INEQUALITIES]), np.uint32(table[block, VARIABLES])
        if row == table[block + 1, INEQUALITIES]:
            continue
        result[row] = mass = x[first]
        row += np.uint32(1)
        for column in range(np.uint32(first + 1), np.uint32(table[block + 1, VARIABLES])):
            if groups[column, 0] == PRODUCT:
                lanes = spread(mass) + spread(x[first + groups[column, 1]]) * joined((1.0, 1.0, -1.0, -1.0))
                lanes += spread(x[first + groups[column, 2]]) * joined((1.0, -1.0, 1.0, -1.0))
                store(result, row, lanes + spread(x[column]) * joined((1.0, -1.0, -1.0, 1.0)))
                row += np.uint32(4)
            elif groups[column, 0] == SQUARE:
                lanes = spread(mass) * joined(SQUARE_ONE) + spread(x[column]) * joined(SQUARE_OWN)
                store(result, row, lanes + spread(x[first + groups[column, 1]]) * joined(SQUARE_SIDE))
                row += np.uint32(4)
            else:
                base, part = (0.0, 2 * x[column]) if groups[column, 0] == EVEN else (mass, x[column])
                result[row], result[row + 1] = base + part, (2 * mass - base) - part
                row += np.uint32(2)
    squares = result[table[-1, INEQUALITIES] :]
    clear(squares)
    add_dots(blocks.squares, x, 1.0, squares)


@inner_kernel
def add_rows(blocks: Blocks, z: Floats, scale: float, result: Floats) -> None:
    """Add `scale` times P'z."""
    table, groups = blocks.table, blocks.groups
    for block in range(blocks.moment_blocks):
        row, first = np.uint32(table[block, INEQUALITIES]), np.uint32(table[block, VARIABLES])
        if row == table[block + 1, INEQUALITIES]:
            continue
        mass = z[row]
        row += np.uint32(1)
        for column in range(np.uint32(first + 1), np.uint32(table[block + 1, VARIABLES])):
            both, apart = z[row] + z[row + 1], z[row] - z[row + 1]
            if groups[column, 0] == PRODUCT:
                others, others_apart = z[row + 2] + z[row + 3], z[row + 2] - z[row + 3]
                result[first + groups[column, 1]] += scale * (both - others)
                result[first + groups[column, 2]] += scale * (apart + others_apart)
                both, apart = both + others, apart - others_apart
                row += np.uint32(2)
            elif groups[column, 0] == SQUARE:
                lanes = load(z, row)
                result[first + groups[column, 1]] += scale * total(lanes * joined(SQUARE_SIDE))
                both, apart = total(lanes * joined(SQUARE_ONE)), total(lanes * joined(SQUARE_OWN))
                row += np.uint32(2)
            elif groups[column, 0] == EVEN:
                both, apart = 2 * z[row + 1], 2 * apart
            mass += both
            result[column] += scale * apart
            row += np.uint32(2)
        result[first] += scale * mass
    add_lines(blocks.squares, z[table[-1, INEQUALITIES] :], scale, result)


@inner_kernel
def add_curvature(
    blocks: Blocks,
    block: int,
    z: Floats,
    inverse: Floats,
    head: int,
    pitch: int,
    upper: Floats,
    tails: Floats,
) -> None:
    """Add the block's linear rows to the upper triangle of its head, and eliminate its tails."""
    table, groups, width = blocks.table, blocks.groups, np.uint32(pitch)
    row, first = np.uint32(table[block, INEQUALITIES]), np.uint32(table[block, VARIABLES])
    mass = z[row] * inverse[row]
    row += np.uint32(1)
    for own in range(np.uint32(1), np.uint32(table[block + 1, VARIABLES] - first)):
        kind, i, j = groups[first + own, 0], groups[first + own, 1], groups[first + own, 2]
        a, b = z[row] * inverse[row], z[row + 1] * inverse[row + 1]
        row += np.uint32(2)
        # The entries of H between this moment and itself, the mass, and its factors i and j.
        itself, to_mass, to_i, to_j, of_mass = a + b, a - b, 0.0, 0.0, a + b
        if kind == PRODUCT:
            c, d = z[row] * inverse[row], z[row + 1] * inverse[row + 1]
            row += np.uint32(2)
            itself, to_mass, to_i, to_j = a + b + c + d, a - b - c + d, a - b + c - d, a + b - c - d
            of_mass = itself
        elif kind == SQUARE:
            weights = load(z, row - 2) * load(inverse, row - 2)
            row += np.uint32(2)
            one, side, square = joined(SQUARE_ONE), joined(SQUARE_SIDE), joined(SQUARE_OWN)
            itself, to_mass = total(weights * square * square), total(weights * square * one)
            to_i, of_mass = total(weights * square * side), total(weights * one * one)
            upper[i] += total(weights * one * side) - to_mass * to_i / itself
            upper[i * width + i] += total(weights * side * side) - to_i * to_i / itself
        elif kind == EVEN:
            itself, to_mass, of_mass = 4 * itself, -4 * b, 4 * b
        pivot = 1 / itself if own >= head else 0.0
        mass += of_mass - to_mass * pivot * to_mass
        if kind == PRODUCT:
            upper[i] += to_j - to_mass * pivot * to_i
            upper[j] += to_i - to_mass * pivot * to_j
            upper[i * width + i] += itself - to_i * pivot * to_i
            upper[j * width + j] += itself - to_j * pivot * to_j
            upper[min(i, j) * width + max(i, j)] += to_mass - to_i * pivot * to_j
        if own >= head:
            ratios = joined((1.0, to_mass, to_i, to_j)) * spread(pivot)
            store(tails, TAIL_ENTRIES * (np.int64(own) - head), ratios)
        else:
            upper[own * width + own] += itself
            upper[own] += to_mass
            upper[i * width + own] += to_i
            upper[j * width + own] += to_j
    upper[0] += mass
