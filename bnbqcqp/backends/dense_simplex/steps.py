"""The dual simplex method, followed by the primal one, on the explicit inverse of `basis.py`.

The multiplier of slot k is the cost along its edge. It must be nonnegative at a lower side and nonpositive at
an upper one. The dual method starts from multipliers that are shifted to have those signs, and slightly
perturbed against ties. Once the point is feasible, the primal method goes on with the true ones. Both use
Harris's ratio test and Devex weights.
"""

import numpy as np

from bnbqcqp.backends.dense_simplex.basis import TINY, Sides, exchange, fill_rows, invert, tableau_row
from bnbqcqp.backends.highs import SIMPLEX_TOLERANCE, LinearProgram
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

SOLVED, CUTOFF, INFEASIBLE, STOPPED, FAILED = range(5)
LEAST_PIVOT = 1e-8
PERTURBATION = 1e-7
# Recomputing the point can show a miss that the updates hid. The methods then run again.
PASSES = 4


@kernel
def run(
    program: LinearProgram,
    sides: Sides,
    active: Ints,
    inverse: Floats,
    stale: bool,
    cutoff: float,
    limit: int,
    point: Floats,
    duals: Floats,
) -> tuple[int, int]:
    """Returns the outcome and the steps taken. With INFEASIBLE, `duals` is a Farkas ray."""
    size, count = len(active), len(sides)
    low, high, values, multipliers = np.empty(count), np.empty(count), np.zeros(count), np.empty(size)
    for c in range(count):
        low[c] = program.lower[c] if c < size else program.row_lower[c - size]
        high[c] = program.upper[c] if c < size else program.row_upper[c - size]
    if stale:
        invert(program, sides, active, inverse)
    for c in active:
        if abs(low[c] if sides[c] > 0 else high[c]) == np.inf:
            sides[c] = -sides[c]
        if low[c] == -np.inf and high[c] == np.inf:
            return FAILED, 0
    outcome, steps = FAILED, 0
    for attempt in range(PASSES):
        _price(program.cost, inverse, multipliers)
        miss = _place(program, sides, active, inverse, low, high, values)
        if attempt and miss <= 2 * SIMPLEX_TOLERANCE:
            break
        if miss > SIMPLEX_TOLERANCE:
            shifted, flipped = _make_dual_feasible(sides, active, low, high, multipliers)
            if flipped:
                _place(program, sides, active, inverse, low, high, values)
            stop = np.inf if shifted else cutoff
            outcome, taken = _dual(
                program, sides, active, inverse, low, high, values, multipliers, stop, limit - steps, duals
            )
            steps += taken
            if outcome == INFEASIBLE:
                break
            _price(program.cost, inverse, multipliers)
            if outcome != SOLVED:
                break
        outcome, taken = _primal(
            program, sides, active, inverse, low, high, values, multipliers, limit - steps
        )
        steps += taken
        if outcome != SOLVED:
            break
        outcome = SOLVED if attempt < PASSES - 1 else FAILED
    for k in range(size):
        point[k] = 0.0 if abs(values[k]) < TINY else values[k]
        if outcome != INFEASIBLE and active[k] >= size and abs(multipliers[k]) > TINY:
            duals[active[k] - size] = multipliers[k]
    return outcome, steps


@kernel
def _price(cost: Floats, inverse: Floats, multipliers: Floats) -> None:
    for k in range(len(cost)):
        multipliers[k] = 0.0
    for j in range(len(cost)):
        if cost[j] != 0:
            value, line = cost[j], inverse[j]
            for k in range(len(cost)):
                multipliers[k] += value * line[k]


@kernel
def _place(
    program: LinearProgram,
    sides: Sides,
    active: Ints,
    inverse: Floats,
    low: Floats,
    high: Floats,
    values: Floats,
) -> float:
    """Correct `values` so that the active constraints hold. Returns the largest miss of another."""
    size, count = len(active), 0
    slots, gaps = np.empty(size, np.int64), np.empty(size)
    for k in range(size):
        c = active[k]
        slots[count], gaps[count] = k, (low[c] if sides[c] > 0 else high[c]) - values[c]
        count += gaps[count] != 0
    for j in range(size):
        if sides[j] == 0:
            total, line = 0.0, inverse[j]
            for e in range(count):
                total += line[np.uint32(slots[e])] * gaps[e]
            values[j] += total
        else:
            values[j] = low[j] if sides[j] > 0 else high[j]
    fill_rows(program, values)
    miss = 0.0
    for c in range(len(sides)):
        if sides[c] == 0:
            miss = max(miss, low[c] - values[c], values[c] - high[c])
    return miss


@kernel
def _make_dual_feasible(
    sides: Sides, active: Ints, low: Floats, high: Floats, multipliers: Floats
) -> tuple[bool, bool]:
    """Move to the other side where there is one, and else shift. Returns whether either was needed."""
    shifted = flipped = False
    for k in range(len(active)):
        c = active[k]
        if low[c] < high[c]:
            if sides[c] * multipliers[k] < -PERTURBATION:
                if high[c] - low[c] < np.inf:
                    sides[c], flipped = -sides[c], True
                else:
                    shifted = True
            noise = PERTURBATION * (1 + (c * 0.6180339887) % 1)
            multipliers[k] = sides[c] * (max(sides[c] * multipliers[k], 0.0) + noise)
    return shifted, flipped


@kernel
def _edge(program: LinearProgram, inverse: Floats, slot: int, edge: Floats) -> None:
    for j in range(len(inverse)):
        edge[j] = inverse[j, slot]
    fill_rows(program, edge)


@kernel
def _dual(
    program: LinearProgram,
    sides: Sides,
    active: Ints,
    inverse: Floats,
    low: Floats,
    high: Floats,
    values: Floats,
    multipliers: Floats,
    cutoff: float,
    limit: int,
    ray: Floats,
) -> tuple[int, int]:
    size, count = len(active), len(sides)
    row, edge, weights, slots = np.empty(size), np.empty(count), np.ones(count), np.empty(size, np.int64)
    for step in range(limit):
        entering, score = -1, 0.0
        for c in range(count):
            miss = max(low[c] - values[c], values[c] - high[c])
            if miss > SIMPLEX_TOLERANCE and sides[c] == 0 and miss * miss > score * weights[c]:
                entering, score = c, miss * miss / weights[c]
        if entering < 0:
            return SOLVED, step
        objective = 0.0
        for j in range(size):
            objective += program.cost[j] * values[j]
        if objective > cutoff:
            return CUTOFF, step
        side = 1 if values[entering] < low[entering] else -1
        tableau_row(program, inverse, entering, row)
        found, longest = 0, np.inf
        for k in range(size):
            c = active[k]
            if abs(row[k]) > LEAST_PIVOT and side * sides[c] * row[k] > 0 and low[c] < high[c]:
                slots[found], found = k, found + 1
                longest = min(
                    longest, (max(sides[c] * multipliers[k], 0.0) + SIMPLEX_TOLERANCE) / abs(row[k])
                )
        if not found:
            for k in range(size):
                if active[k] >= size and abs(row[k]) > TINY:
                    ray[active[k] - size] = -side * row[k]
            if entering >= size:
                ray[entering - size] = side
            return INFEASIBLE, step
        slot, pivot = -1, 0.0
        for e in range(found):
            k = slots[e]
            if abs(row[k]) > pivot and sides[active[k]] * multipliers[k] <= longest * abs(row[k]):
                slot, pivot = k, abs(row[k])
        if slot < 0:
            return FAILED, step
        _edge(program, inverse, slot, edge)
        move = ((low[entering] if side > 0 else high[entering]) - values[entering]) / row[slot]
        weight = min(weights[entering] / (pivot * pivot), 1e30)
        for c in range(count):
            values[c] += move * edge[c]
            weights[c] = max(weights[c], weight * edge[c] * edge[c])
        weights[active[slot]] = max(weight, 1.0)
        multipliers[slot] = sides[active[slot]] * max(sides[active[slot]] * multipliers[slot], 0.0)
        _swap(sides, active, inverse, multipliers, row, slot, entering, side, slots)
    return STOPPED, limit


@kernel
def _primal(
    program: LinearProgram,
    sides: Sides,
    active: Ints,
    inverse: Floats,
    low: Floats,
    high: Floats,
    values: Floats,
    multipliers: Floats,
    limit: int,
) -> tuple[int, int]:
    """An unbounded LP counts as a failure."""
    size, count = len(active), len(sides)
    row, edge, weights, scratch = np.empty(size), np.empty(count), np.ones(size), np.empty(size, np.int64)
    for step in range(limit):
        slot, score = -1, 0.0
        for k in range(size):
            c, gain = active[k], -sides[active[k]] * multipliers[k]
            if gain > SIMPLEX_TOLERANCE and low[c] < high[c] and gain * gain > score * weights[k]:
                slot, score = k, gain * gain / weights[k]
        if slot < 0:
            return SOLVED, step
        leaving = active[slot]
        _edge(program, inverse, slot, edge)
        sign, longest = sides[leaving], high[leaving] - low[leaving]
        for c in range(count):
            if abs(edge[c]) > LEAST_PIVOT / 100 and sides[c] == 0:
                room = high[c] - values[c] if sign * edge[c] > 0 else values[c] - low[c]
                longest = min(longest, max(room + SIMPLEX_TOLERANCE / 2, 0.0) / abs(edge[c]))
        if longest == np.inf:
            return FAILED, step
        entering, pivot, move = -1, LEAST_PIVOT / 100, longest
        for c in range(count if longest < high[leaving] - low[leaving] else 0):
            if abs(edge[c]) > pivot and sides[c] == 0:
                room = high[c] - values[c] if sign * edge[c] > 0 else values[c] - low[c]
                if room <= longest * abs(edge[c]):
                    entering, pivot, move = c, abs(edge[c]), max(room, 0.0) / abs(edge[c])
        for c in range(count):
            values[c] += sign * move * edge[c]
        if entering < 0:
            sides[leaving] = -sign
            continue
        tableau_row(program, inverse, entering, row)
        weight = min(weights[slot] / (pivot * pivot), 1e30)
        for k in range(size):
            weights[k] = max(weights[k], weight * row[k] * row[k])
        weights[slot] = max(weight, 1.0)
        _swap(
            sides,
            active,
            inverse,
            multipliers,
            row,
            slot,
            entering,
            -1 if sign * edge[entering] > 0 else 1,
            scratch,
        )
    return STOPPED, limit


@kernel
def _swap(
    sides: Sides,
    active: Ints,
    inverse: Floats,
    multipliers: Floats,
    row: Floats,
    slot: int,
    entering: int,
    side: int,
    scratch: Ints,
) -> None:
    """The constraint with this tableau row becomes active in the slot."""
    multiplier = multipliers[slot] / row[slot]
    for k in range(len(row)):
        multipliers[k] -= multiplier * row[k]
    multipliers[slot] = multiplier
    sides[active[slot]], sides[entering], active[slot] = 0, side, entering
    exchange(inverse, row, slot, scratch)
