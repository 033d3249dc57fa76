"""The primal simplex method, with Harris's ratio test and Devex weights."""

import numpy as np

from bnbqcqp.backends.highs import SIMPLEX_TOLERANCE, LinearProgram
from bnbqcqp.backends.simplex.basis import ByColumns, Inverse, tableau_row
from bnbqcqp.backends.simplex.walk import DUE, FAILED, LEAST_PIVOT, SOLVED, STOPPED, Walk, find_edge, swap
from bnbqcqp.support.jit import kernel


@kernel
def primal_steps(
    program: LinearProgram, matrix: ByColumns, inverse: Inverse, walk: Walk, limit: int
) -> tuple[int, int]:
    """An unbounded LP counts as a failure."""
    sides, active, low, high, values, multipliers, weights, _ = walk
    size, count = len(active), len(sides)
    row, edge = np.empty(size), np.empty(count)
    for step in range(limit):
        slot, score = size, 0.0
        for k in range(size):
            c, gain = active[k], -sides[active[k]] * multipliers[k]
            if gain > SIMPLEX_TOLERANCE and low[c] < high[c] and gain * gain > score * weights[c]:
                slot, score = k, gain * gain / weights[c]
        if slot == size:
            return SOLVED, step
        leaving = active[slot]
        find_edge(matrix, inverse, slot, edge)
        sign, longest = sides[leaving], high[leaving] - low[leaving]
        for c in range(count):
            if abs(edge[c]) > LEAST_PIVOT / 100 and sides[c] == 0:
                room = high[c] - values[c] if sign * edge[c] > 0 else values[c] - low[c]
                longest = min(longest, max(room + SIMPLEX_TOLERANCE / 2, 0.0) / abs(edge[c]))
        if longest == np.inf:
            return FAILED, step
        entering, pivot, move = count, LEAST_PIVOT / 100, longest
        for c in range(count if longest < high[leaving] - low[leaving] else 0):
            if abs(edge[c]) > pivot and sides[c] == 0:
                room = high[c] - values[c] if sign * edge[c] > 0 else values[c] - low[c]
                if room <= longest * abs(edge[c]):
                    entering, pivot, move = c, abs(edge[c]), max(room, 0.0) / abs(edge[c])
        for c in range(count):
            values[c] += sign * move * edge[c]
        if entering == count:
            sides[leaving] = -sign
            continue
        tableau_row(program, inverse, entering, row)
        weight = min(weights[leaving] / (pivot * pivot), 1e30)
        for k in range(size):
            weights[active[k]] = max(weights[active[k]], weight * row[k] * row[k])
        weights[entering] = max(weight, 1.0)
        if swap(inverse, walk, row, slot, entering, -int(np.sign(sign * edge[entering]))):
            return DUE, step + 1
    return STOPPED, limit
