"""A simplex basis as the n constraints that are active, with the explicit inverse of their matrix.

Constraint j < n is the bound of column j, and constraint n + i is row i. Slot k of the basis holds one active
constraint. Column k of the inverse is the edge along which that one moves by 1 while the others stay.
"""

import numpy as np
from numpy.typing import NDArray

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

# For each constraint: 1 if it is active at its lower side, -1 at its upper side, and 0 if it is not active.
Sides = NDArray[np.int8]

# Smaller entries are rounding error. Dropping them keeps the inverse sparse.
TINY = 1e-14
# A row of an old basis that offers no larger pivot has become dependent, and is left out.
LEAST_FACTOR_PIVOT = 1e-7


@kernel
def tableau_row(program: LinearProgram, inverse: Floats, constraint: int, row: Floats) -> None:
    """How far the constraint moves along each edge."""
    size = len(row)
    for k in range(size):
        row[k] = inverse[constraint, k] if constraint < size else 0.0
    if constraint >= size:
        for e in range(program.start[constraint - size], program.start[constraint - size + 1]):
            value, line = program.value[e], inverse[program.column[e]]
            for k in range(size):
                row[k] += value * line[k]


@kernel
def fill_rows(program: LinearProgram, values: Floats) -> None:
    """Compute the rows' entries of `values` from the columns'."""
    _, lower, _, start, column, value, row_lower, _ = program
    for i in range(len(row_lower)):
        total = 0.0
        for e in range(np.uint32(start[i]), np.uint32(start[i + 1])):
            total += value[e] * values[np.uint32(column[e])]
        values[len(lower) + i] = total


@kernel
def exchange(inverse: Floats, row: Floats, slot: int, nonzero: Ints) -> None:
    """Put the constraint with this tableau row into the slot. `nonzero` is scratch."""
    size, count, reciprocal = len(row), 0, 1 / row[slot]
    for k in range(size):
        nonzero[count] = k
        count += abs(row[k]) > TINY
    for j in range(size):
        factor = inverse[j, slot] * reciprocal
        if abs(factor) > TINY:
            line = inverse[j]
            if 4 * count > size:
                for k in range(size):
                    line[k] -= factor * row[k]
            else:
                for e in range(count):
                    line[np.uint32(nonzero[e])] -= factor * row[np.uint32(nonzero[e])]
            line[slot] = factor
        elif factor != 0:
            inverse[j, slot] = 0.0


@kernel
def invert(program: LinearProgram, sides: Sides, active: Ints, inverse: Floats) -> None:
    """Start from the bounds, and let each active row take the slot of a column that is not at a bound.

    `sides` may be any guess. It is mended so that n independent constraints are active.
    """
    size = len(active)
    row, nonzero, free, count = np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64), 0
    for j in range(size):
        for k in range(size):
            inverse[j, k] = 0.0
        inverse[j, j], active[j], free[count] = 1.0, j, j
        count += sides[j] == 0
    # Cuts come last and are short, so taking them first keeps the inverse sparse for longer.
    for constraint in range(len(sides) - 1, size - 1, -1):
        if sides[constraint] != 0:
            side = (program.row_lower if sides[constraint] > 0 else program.row_upper)[constraint - size]
            tableau_row(program, inverse, constraint, row)
            best, largest = -1, LEAST_FACTOR_PIVOT
            for e in range(count):
                if abs(row[free[e]]) >= largest:
                    best, largest = e, abs(row[free[e]])
            if best < 0 or abs(side) == np.inf:
                sides[constraint] = 0
            else:
                exchange(inverse, row, free[best], nonzero)
                count -= 1
                active[free[best]] = constraint
                free[best] = free[count]
    for e in range(count):
        sides[free[e]] = 1
