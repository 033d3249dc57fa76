"""What the dual and the primal simplex method share: the point, the multipliers and the exchange of a slot.

The multiplier of slot k is the cost along its edge. It must be nonnegative at a lower side and nonpositive at
an upper one.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.backends.simplex.basis import (
    ByColumns,
    Inverse,
    Sides,
    exchange,
    fill_rows,
    solve_transposed,
    spread,
)
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

# With DUE, a method goes on after a new factorisation.
SOLVED, CUTOFF, INFEASIBLE, STOPPED, FAILED, DUE = range(6)
LEAST_PIVOT = 1e-8


class Walk(NamedTuple):
    """`active` and `multipliers` have an entry for each slot, and the others for each constraint."""

    sides: Sides
    active: Ints
    low: Floats
    high: Floats
    values: Floats
    multipliers: Floats
    weights: Floats
    reference: Floats  # 1 for those over which the dual method's weights are summed


@kernel
def price(program: LinearProgram, inverse: Inverse, multipliers: Floats) -> None:
    for k in range(len(multipliers)):
        multipliers[k] = program.cost[k]
    solve_transposed(program, inverse, multipliers)


@kernel
def place(program: LinearProgram, matrix: ByColumns, inverse: Inverse, walk: Walk) -> float:
    """Correct the values so that the active constraints hold. Returns the largest miss of another."""
    sides, active, low, high, values, _, _, _ = walk
    gaps, miss = np.zeros(len(sides)), 0.0
    fill_rows(program, values)
    for k in range(len(active)):
        c = active[k]
        gaps[k] = (low[c] if sides[c] > 0 else high[c]) - values[c]
    spread(matrix, inverse, gaps)
    for c in range(len(sides)):
        if sides[c] == 0:
            values[c] += gaps[c]
            miss = max(miss, low[c] - values[c], values[c] - high[c])
        else:
            values[c] = low[c] if sides[c] > 0 else high[c]
    return miss


@kernel
def find_edge(matrix: ByColumns, inverse: Inverse, slot: int, edge: Floats) -> None:
    for c in range(len(edge)):
        edge[c] = 0.0
    edge[slot] = 1.0
    spread(matrix, inverse, edge)


@kernel
def swap(inverse: Inverse, walk: Walk, row: Floats, slot: int, entering: int, side: int) -> bool:
    """The constraint with this tableau row becomes active in the slot. True if a factorisation is due."""
    sides, active, multipliers = walk.sides, walk.active, walk.multipliers
    multiplier = multipliers[slot] / row[slot]
    for k in range(len(row)):
        multipliers[k] -= multiplier * row[k]
    multipliers[slot] = multiplier
    sides[active[slot]], sides[entering], active[slot] = 0, side, entering
    return exchange(inverse, row, slot)
