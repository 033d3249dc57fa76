"""Repair of an LP's multipliers, so that the check accepts them on columns without bounds.

A solver leaves reduced costs d_j near its tolerance where the check needs them to cancel. Each multiplier
y_i becomes y_i (1 + t_i), for the least t that solves  sum_i y_i A_ij t_i = d_j  on those columns. This keeps
the multipliers' signs and does not depend on units. Nothing here is trusted: the result is checked again.
"""

import numpy as np

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.certify.linear import DualBound, dual_bound, far_sides, proves_infeasible, reduced_costs
from bnbqcqp.certify.remainders import Effects, least_squares
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.jit import kernel
from bnbqcqp.tighten.lifting import Lifting

REPAIRS = 4
# A step ends once the residuals have shrunk to this share, or below the second number.
SHRUNK, LEAST_RESIDUAL = 1e-12, 1e-18
# A multiplier below this share of the largest is likely to be noise from the solver's factorisation.
NOISE = 1e-13
# A reduced cost of the right sign is held at zero if it is below this share of its terms.
NEARLY_ZERO = 1e-7
# A multiplier that a repair shrinks to this share was meant to vanish.
VANISHED = 1e-6


def program_of(lifting: Lifting, cost: Floats, lower: Floats, upper: Floats) -> LinearProgram:
    """The lifting's rows as they are, with no envelopes, over a box of all its columns."""
    matrix = lifting.matrix
    pattern = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data.copy()
    return LinearProgram(cost, lower, upper, *pattern, lifting.row_lower.copy(), lifting.row_upper.copy())


def repaired_bound(program: LinearProgram, duals: Floats, point: Floats) -> DualBound:
    """The best checked bound on the cost from these multipliers and their repairs."""
    proof = dual_bound(program, 1.0, duals, point)
    return proof if proof.culprit < 0 else _repair(program, 1.0, duals, point, proof)[0]


def is_infeasible(program: LinearProgram, ray: Floats, room: Floats) -> bool:
    """Whether the Farkas ray, or a repair of it, passes `proves_infeasible`."""
    if proves_infeasible(program, ray, room):
        return True
    origin = np.zeros(len(program.cost))
    ray = _repair(program, 0.0, ray, origin, dual_bound(program, 0.0, ray, origin))[1]
    return proves_infeasible(program, ray, room)


def _repair(
    program: LinearProgram, weight: float, duals: Floats, point: Floats, proof: DualBound
) -> tuple[DualBound, Floats]:
    best = proof, duals
    for attempt in range(REPAIRS + 1):
        if proof.culprit < 0 or not np.isfinite(duals).all():
            break
        if attempt == 0:
            tried = np.where(np.abs(duals) > NOISE * np.abs(duals).max(initial=0.0), duals, 0.0)
        else:
            tried = duals = _least_squares_step(program, weight, duals, point)
        proof = dual_bound(program, weight, tried, point)
        if proof.value > best[0].value:
            best = proof, tried
    return best


@kernel
def _least_squares_step(program: LinearProgram, weight: float, duals: Floats, point: Floats) -> Floats:
    """The least t for the equations M t = d, each divided by the size of its column's terms."""
    _, lower, upper, start, column, value, row_lower, row_upper = program
    residual, size = reduced_costs(program, weight, duals)
    unit, y = np.zeros(len(lower)), np.zeros(len(duals))
    for j in range(len(lower)):
        far_below, far_above = far_sides(lower[j], upper[j], point[j])
        margin = NEARLY_ZERO * size[j]
        if (far_below and residual[j] > -margin) or (far_above and residual[j] < margin):
            unit[j] = 1 / size[j] if size[j] > 0 else 0.0
        residual[j] *= unit[j]
    effect = np.empty(len(value))
    for i in range(len(y)):
        y[i] = duals[i] if abs(row_lower[i] if duals[i] > 0 else row_upper[i]) < np.inf else 0.0
        for e in range(start[i], start[i + 1]):
            effect[e] = y[i] * value[e] * unit[column[e]]
    effects = Effects(start.astype(np.int64), column.astype(np.int64), effect)
    t = shortest_change(effects, unit > 0, residual)
    for i in range(len(y)):
        y[i] = y[i] + y[i] * t[i] if t[i] > VANISHED - 1 else 0.0
    return y


@kernel
def shortest_change(effects: Effects, counts: Flags, residual: Floats) -> Floats:
    """The least t that takes off the residuals which count, or as much of them as it can."""
    t = np.zeros(len(effects.start) - 1)
    least_squares(effects, counts, residual, t, max(SHRUNK * np.abs(residual).max(), LEAST_RESIDUAL))
    return t
