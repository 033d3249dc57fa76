"""The dual simplex method, followed by the primal one.

The dual method starts from multipliers that are shifted to have the right signs, and slightly perturbed
against ties. Once the point is feasible, the primal method goes on with the true ones.
"""

import numpy as np

from bnbqcqp.backends.highs import SIMPLEX_TOLERANCE, LinearProgram
from bnbqcqp.backends.simplex.basis import TINY, Inverse, Sides, by_columns
from bnbqcqp.backends.simplex.dual import dual_steps, make_dual_feasible
from bnbqcqp.backends.simplex.factors import invert
from bnbqcqp.backends.simplex.primal import primal_steps
from bnbqcqp.backends.simplex.walk import CUTOFF, DUE, FAILED, INFEASIBLE, SOLVED, STOPPED, Walk, place, price
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

# Each pass recomputes the point, which can show a miss that the updates hid. The last one takes no step.
PASSES = 8
# A kernel cannot be interrupted, so it stops when its steps times its constraints reach this.
MOST_WORK = 10_000_000


@kernel
def run(
    program: LinearProgram,
    sides: Sides,
    active: Ints,
    inverse: Inverse,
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
    if stale and not invert(program, sides, active, inverse):
        return FAILED, 0
    for c in active:
        if abs(low[c] if sides[c] > 0 else high[c]) == np.inf:
            sides[c] = -sides[c]
        if low[c] == -np.inf and high[c] == np.inf:
            return FAILED, 0
    walk = Walk(sides, active, low, high, values, multipliers, np.empty(count), np.empty(count))
    matrix, outcome, steps, limit = by_columns(program), FAILED, 0, min(limit, 1 + MOST_WORK // count)
    for _ in range(PASSES):
        price(program, inverse, multipliers)
        is_dual, stop, before = place(program, matrix, inverse, walk) > 2 * SIMPLEX_TOLERANCE, cutoff, steps
        if is_dual:
            shifted, flipped = make_dual_feasible(walk)
            stop = np.inf if shifted else cutoff
            if flipped:
                place(program, matrix, inverse, walk)
        for c in range(count):
            walk.weights[c], walk.reference[c] = 1.0, 1.0 if sides[c] == 0 else 0.0
        outcome = DUE
        while outcome == DUE:
            if is_dual:
                outcome, taken = dual_steps(program, matrix, inverse, walk, stop, limit - steps, duals)
            else:
                outcome, taken = primal_steps(program, matrix, inverse, walk, max(limit - steps, 1))
            steps += taken
            if outcome == DUE:
                by_constraint = np.zeros(count)
                for k in range(size):
                    by_constraint[active[k]] = multipliers[k]
                if not invert(program, sides, active, inverse):
                    return FAILED, steps
                for k in range(size):
                    multipliers[k] = by_constraint[active[k]]
        if outcome != SOLVED or not (is_dual or steps > before):
            break
        outcome = FAILED
    if outcome in (CUTOFF, STOPPED):
        price(program, inverse, multipliers)
    for k in range(size):
        point[k] = 0.0 if abs(values[k]) < TINY else values[k]
        if outcome != INFEASIBLE and active[k] >= size and abs(multipliers[k]) > TINY:
            duals[active[k] - size] = multipliers[k]
    return outcome, steps
