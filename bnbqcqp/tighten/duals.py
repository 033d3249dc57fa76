"""Bounds from any multipliers y of an LP's rows (Neumaier and Shcherbina), and the box that they imply.

With d = cost - A'y, every feasible z has  cost'z >= sum_i y_i side_i + sum_j min(d_j lower_j, d_j upper_j),
where side_i is the row's lower side if y_i > 0 and its upper side otherwise. Rounding is charged too.
"""

import math

import numpy as np

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel
from bnbqcqp.tighten.intervals import NEAR_MISS, ROUNDING, times

# Towards a side with no bound, a reduced cost passes only below this share of its column's terms.
FREE_RESIDUAL = 1e-9
# Such a reduced cost is charged as if the bound were this many times the size of the LP's point.
FREE_REACH = 1e3
# A Farkas ray comes with no point, and is checked as if there were one of this size.
FAR_POINT = 1e4
# A scaled bound beyond this would magnify mere rounding past any gap, and counts as none.
FAR_BOUND = 1e9
# A multiplier below this share of the largest is noise from the factorisation.
DUAL_NOISE = 1e-13


@kernel
def dual_bound(program: LinearProgram, weight: float, duals: Floats, point: Floats) -> tuple[float, Floats]:
    """A bound on weight * cost'z, and reduced costs that are rounded towards zero.

    With a weight of 0, a positive bound proves the LP infeasible.
    """
    cost, lower, upper, start, column, value, row_lower, row_upper = program
    reduced, size = np.empty(len(cost)), np.empty(len(cost))
    for j in range(len(cost)):
        reduced[j], size[j] = weight * cost[j], abs(weight * cost[j])
    largest = 0.0
    for y in duals:
        largest = max(largest, abs(y))
    bound = magnitude = 0.0
    for i in range(len(row_lower)):
        y = duals[i]
        side = row_lower[i] if y > 0 else row_upper[i]
        if abs(y) > DUAL_NOISE * largest and abs(side) < math.inf:
            bound, magnitude = bound + y * side, magnitude + abs(y * side)
            for e in range(start[i], start[i + 1]):
                reduced[column[e]] -= y * value[e]
                size[column[e]] += abs(y * value[e])
    for j in range(len(cost)):
        d, error, low, high = reduced[j], ROUNDING * size[j], lower[j], upper[j]
        reduced[j] = d - error if d > error else d + error if d < -error else 0.0
        noise = DUAL_NOISE * 100 * largest if size[j] > abs(weight * cost[j]) else 0.0
        if abs(d) <= FREE_RESIDUAL * size[j] + noise:
            reach = FREE_REACH * max(1.0, abs(point[j]), low, -high)
            low = -reach if low < -max(FAR_BOUND, reach) else low
            high = reach if high > max(FAR_BOUND, reach) else high
            reduced[j] = 0.0
        term = min(
            times(d - error, low), times(d + error, low), times(d - error, high), times(d + error, high)
        )
        bound, magnitude = bound + term, magnitude + abs(term)
    bound -= ROUNDING * math.sqrt(1.0 + len(cost) + len(row_lower)) * magnitude
    return (bound if abs(bound) < math.inf else -math.inf), reduced


def proves_infeasible(program: LinearProgram, ray: Floats, miss: float = NEAR_MISS) -> bool:
    """Whether the ray shows that every point misses some row by more than `miss`."""
    far = np.full(len(program.cost), FAR_POINT)
    return bool(dual_bound(program, 0.0, ray, far)[0] > miss * np.abs(ray).sum())


@kernel
def tighten_by_reduced_costs(
    program: LinearProgram, reduced: Floats, room: float, scale: Floats, lower: Floats, upper: Floats
) -> None:
    """Keep the points that lie at most `room` above the dual bound. The box is the LP's times `scale`."""
    for j in range(len(reduced)):
        if reduced[j] != 0:
            base = program.lower[j] if reduced[j] > 0 else program.upper[j]
            step = room / abs(reduced[j])
            step += ROUNDING * (step + abs(base))
            if reduced[j] > 0:
                upper[j] = min(upper[j], max((base + step) * scale[j], lower[j]))
            else:
                lower[j] = max(lower[j], min((base - step) * scale[j], upper[j]))
