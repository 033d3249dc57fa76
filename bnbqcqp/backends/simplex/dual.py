"""The dual simplex method, with projected steepest edges (Forrest and Goldfarb) and long steps.

A constraint's weight is the squared norm of its tableau row over the *reference* constraints, those that are
not active at the start. So all weights start at 1, whatever the basis is.
"""

import numpy as np

from bnbqcqp.backends.highs import SIMPLEX_TOLERANCE, LinearProgram
from bnbqcqp.backends.simplex.basis import TINY, ByColumns, Inverse, spread, tableau_row
from bnbqcqp.backends.simplex.walk import (
    CUTOFF,
    DUE,
    FAILED,
    INFEASIBLE,
    LEAST_PIVOT,
    SOLVED,
    STOPPED,
    Walk,
    find_edge,
    swap,
)
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

PERTURBATION = 1e-7
# A longer step is not worth a pivot below this share of the best one that it passes.
PIVOT_SHARE = 0.05
# No weight is smaller: the updates can cancel.
LEAST_WEIGHT = 1e-4
# The pivot, computed from its row and from its edge, must agree to this share.
AGREEMENT = 0.01


@kernel
def make_dual_feasible(walk: Walk) -> tuple[bool, bool]:
    """Move to the other side where there is one, and else shift. Returns whether either was needed."""
    sides, active, low, high, _, multipliers, _, _ = walk
    shifted = flipped = False
    for k in range(len(active)):
        c = active[k]
        if low[c] < high[c]:
            if sides[c] * multipliers[k] < -PERTURBATION:
                if high[c] - low[c] < np.inf:
                    sides[c], flipped = -sides[c], True
                else:
                    shifted = True
            noise = c * 0.6180339887
            multipliers[k] = sides[c] * (
                max(sides[c] * multipliers[k], 0.0) + PERTURBATION * (1 + noise - np.floor(noise))
            )
    return shifted, flipped


@kernel
def dual_steps(
    program: LinearProgram,
    matrix: ByColumns,
    inverse: Inverse,
    walk: Walk,
    cutoff: float,
    limit: int,
    ray: Floats,
) -> tuple[int, int]:
    sides, active, low, high, values, multipliers, weights, _ = walk
    size, count, objective = len(active), len(sides), 0.0
    row, edge, other, slots = np.empty(size), np.empty(count), np.empty(count), np.empty(size, np.int64)
    for j in range(size):
        objective += program.cost[j] * values[j]
    for step in range(limit):
        entering, score = count, 0.0
        for c in range(count):
            miss = max(low[c] - values[c], values[c] - high[c])
            if (miss > SIMPLEX_TOLERANCE) & (miss * miss > score * weights[c]) and sides[c] == 0:
                entering, score = c, miss * miss / weights[c]
        if entering == count:
            return SOLVED, step
        if objective > cutoff:
            objective = 0.0
            for j in range(size):
                objective += program.cost[j] * values[j]
            if objective > cutoff:
                return CUTOFF, step
        goal = low[entering] if values[entering] < low[entering] else high[entering]
        side = int(np.sign(goal - values[entering]))
        tableau_row(program, inverse, entering, row)
        slot, passed = _ratio_test(walk, row, side, abs(goal - values[entering]), slots)
        if slot < 0:
            for k in range(size):
                if active[k] >= size and abs(row[k]) > TINY:
                    ray[active[k] - size] = -side * row[k]
            if entering >= size:
                ray[entering - size] = side
            return INFEASIBLE, step
        if passed:
            for c in range(count):
                other[c] = 0.0
            for k in slots[:passed]:
                c = active[k]
                other[k], sides[c] = sides[c] * (high[c] - low[c]), -sides[c]
                objective += multipliers[k] * other[k]
            spread(matrix, inverse, other)
            for c in range(count):
                values[c] += other[c]
        find_edge(matrix, inverse, slot, edge)
        if not abs(edge[entering] - row[slot]) < AGREEMENT * abs(row[slot]):
            return FAILED, step
        move = (goal - values[entering]) / row[slot]
        objective += move * multipliers[slot]
        for c in range(count):
            values[c] += move * edge[c]
        _update_weights(matrix, inverse, walk, row, edge, entering, slot, other)
        multipliers[slot] = sides[active[slot]] * max(sides[active[slot]] * multipliers[slot], 0.0)
        if swap(inverse, walk, row, slot, entering, side):
            return DUE, step + 1
    return STOPPED, max(limit, 0)


@kernel
def _update_weights(
    matrix: ByColumns,
    inverse: Inverse,
    walk: Walk,
    row: Floats,
    edge: Floats,
    entering: int,
    slot: int,
    products: Floats,
) -> None:
    """`products` is scratch, for those of each tableau row with the entering one."""
    active, weights, reference = walk.active, walk.weights, walk.reference
    weight = own = reference[entering]
    for c in range(len(products)):
        products[c] = 0.0
    for k in range(len(row)):
        products[k] = row[k] * reference[np.uint32(active[k])]
        if products[k] != 0:
            weight += products[k] * products[k]
    if weight > own:
        spread(matrix, inverse, products)
    reciprocal = 1 / row[slot]
    for c in range(len(weights)):
        ratio = edge[c] * reciprocal
        least = reference[c] + own * ratio * ratio + LEAST_WEIGHT
        weights[c] = max(weights[c] + ratio * (ratio * weight - 2 * products[c]), least)
    weights[active[slot]] = max(weight * reciprocal * reciprocal, LEAST_WEIGHT)


@kernel
def _ratio_test(walk: Walk, row: Floats, side: int, miss: float, slots: Ints) -> tuple[int, int]:
    """The slot that leaves, or -1, and how many of `slots` go to their other sides.

    The slots are taken in groups, by Harris's test. A group is passed while that leaves some of the miss.
    """
    sides, active, low, high, _, multipliers, _, _ = walk
    found = 0
    for k in range(len(row)):
        if abs(row[k]) > LEAST_PIVOT:
            c = active[k]
            if side * sides[c] * row[k] > 0 and low[c] < high[c]:
                slots[found], found = k, found + 1
    chosen, passed, begin, largest = -1, 0, 0, 0.0
    while begin < found and (miss > SIMPLEX_TOLERANCE or not begin):
        longest = np.inf
        for e in range(begin, found):
            k = slots[e]
            longest = min(
                longest, (max(sides[active[k]] * multipliers[k], 0.0) + SIMPLEX_TOLERANCE) / abs(row[k])
            )
        end, best = begin, -1
        for e in range(begin, found):
            k, c = slots[e], active[slots[e]]
            if not sides[c] * multipliers[k] > longest * abs(row[k]):
                slots[e], slots[end], end = slots[end], k, end + 1
                miss -= abs(row[k]) * (high[c] - low[c])
                best = k if best < 0 or abs(row[k]) > abs(row[best]) else best
        if best < 0:
            break
        largest = max(largest, abs(row[best]))
        if abs(row[best]) >= PIVOT_SHARE * min(largest, 1.0):
            chosen, passed = best, begin
        begin = end
    return chosen, passed
