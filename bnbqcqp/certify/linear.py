"""Bounds from any multipliers y of an LP's rows (Neumaier and Shcherbina), and the box that they imply.

With the reduced costs d = cost - A'y, every feasible z has

    cost'z >= sum_i y_i side_i + sum_j min(d_j lower_j, d_j upper_j),

where side_i is the row's lower side if y_i > 0 and its upper side otherwise. Rounding is charged too.
Sums keep what their additions lose, so that the charge need not grow with their length.

If d_j points to a side of z_j that has no bound, there is no bound, whatever the size of d_j. But where it
is the rounding of y, `remainders` finds nearby multipliers without it, and their distance is charged.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.certify.exact import product_error
from bnbqcqp.certify.intervals import times
from bnbqcqp.certify.remainders import Effects, change_to_remove
from bnbqcqp.certify.tolerances import CANCELLATION, NEAR_MISS, ROUNDING
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

# A side this many times further out than the LP's point would magnify mere rounding past any gap. Where a
# reduced cost can be removed, such a side is dropped, which only relaxes the LP.
FAR_SIDE = 1e9


class DualBound(NamedTuple):
    value: float
    reduced: Floats  # the reduced costs, rounded towards zero
    culprit: int  # a column whose reduced cost points to a missing or far side, or -1


@kernel
def _added(total: float, lost: float, term: float) -> tuple[float, float]:
    """The rounded sum, and `lost` plus its exact error (Knuth's two-sum)."""
    rounded = total + term
    taken = rounded - total
    return rounded, lost + ((total - (rounded - taken)) + (term - taken))


@kernel
def reduced_costs(program: LinearProgram, weight: float, duals: Floats) -> tuple[Floats, Floats]:
    """weight * cost - A'y, and the size of each entry's terms. A multiplier of a missing side counts as 0."""
    cost, _, _, start, column, value, row_lower, row_upper = program
    reduced, size, lost = np.empty(len(cost)), np.empty(len(cost)), np.zeros(len(cost))
    for j in range(len(cost)):
        reduced[j], size[j] = weight * cost[j], abs(weight * cost[j])
    for i in range(len(row_lower)):
        y = duals[i]
        if y != 0 and abs(row_lower[i] if y > 0 else row_upper[i]) < math.inf:
            for e in range(start[i], start[i + 1]):
                j = column[e]
                reduced[j], lost[j] = _added(reduced[j], lost[j], -y * value[e])
                size[j] += abs(y * value[e])
    for j in range(len(cost)):
        reduced[j] += lost[j]
    return reduced, size


@kernel
def far_sides(low: float, high: float, at: float) -> tuple[bool, bool]:
    """Whether the lower and the upper side of a column are missing or far, seen from its value `at`."""
    far = FAR_SIDE * max(1.0, abs(at))
    return not low > -far, not high < far


@kernel
def _change_of_duals(
    program: LinearProgram, weight: float, duals: Floats, size: Floats, place: Ints, may_keep: Floats
) -> float:
    """By what share the multipliers must change to remove the reduced costs of the columns with a place."""
    cost, _, _, start, column, value, row_lower, row_upper = program
    remainder, lost = np.zeros(len(may_keep)), np.zeros(len(may_keep))
    for j in range(len(cost)):
        if place[j] >= 0:
            remainder[place[j]], lost[place[j]] = weight * cost[j], product_error(weight, cost[j])
    begin, target = np.zeros(len(duals) + 1, np.int64), np.empty(len(value), np.int64)
    effect = np.empty(len(value))
    rows = at = 0
    for i in range(len(row_lower)):
        y = duals[i]
        if y != 0 and abs(row_lower[i] if y > 0 else row_upper[i]) < math.inf:
            for e in range(start[i], start[i + 1]):
                k = place[column[e]]
                if k >= 0:
                    error = lost[k] - product_error(y, value[e])
                    remainder[k], lost[k] = _added(remainder[k], error, -y * value[e])
                    target[at], effect[at] = k, y * value[e] / size[column[e]]
                    at += 1
            if at > begin[rows]:
                rows += 1
                begin[rows] = at
    for j in range(len(cost)):
        if place[j] >= 0:
            remainder[place[j]] = (remainder[place[j]] + lost[place[j]]) / size[j]
    return change_to_remove(Effects(begin[: rows + 1], target, effect), remainder, may_keep)


@kernel
def dual_bound(program: LinearProgram, weight: float, duals: Floats, point: Floats) -> DualBound:
    """A bound on weight * cost'z. It is true for any `duals` and any `point`, and good for the LP's own."""
    _, lower, upper, _, _, _, row_lower, row_upper = program
    reduced, size = reduced_costs(program, weight, duals)
    bound = lost = magnitude = 0.0
    for i in range(len(row_lower)):
        y = duals[i]
        side = row_lower[i] if y > 0 else row_upper[i]
        if y != 0 and abs(side) < math.inf:
            bound, lost = _added(bound, lost, y * side)
            magnitude += abs(y * side)
    # The columns whose reduced costs cancel and may point to a far side, and the sign that each may keep.
    place, may_keep, count, is_hopeless = np.empty(len(lower), np.int64), np.empty(len(lower)), 0, False
    for j in range(len(lower)):
        d, place[j] = reduced[j], -1
        far_below, far_above = far_sides(lower[j], upper[j], point[j])
        if (far_below or far_above) and size[j] > 0 and abs(d) <= CANCELLATION * size[j]:
            place[j], may_keep[count] = count, 0.0 if far_below and far_above else 1.0 if far_above else -1.0
            count += 1
        elif (d > 0 and lower[j] == -math.inf) or (d < 0 and upper[j] == math.inf):
            is_hopeless = True
    change = 0.0
    if count and not is_hopeless:
        change = _change_of_duals(program, weight, duals, size, place, may_keep[:count])
    is_removed, culprit = change < math.inf, -1
    share = ROUNDING + (change if is_removed else 0.0)
    for j in range(len(lower)):
        d, error, low, high = reduced[j], share * size[j], lower[j], upper[j]
        reduced[j] = d - error if d > error else d + error if d < -error else 0.0
        far_below, far_above = far_sides(low, high, point[j])
        if place[j] >= 0 and is_removed:
            # The bound needs no charge here. This one keeps it below the value of the LP's own point.
            reach = max(abs(point[j]), low, -high)
            low, high, reduced[j] = -reach if far_below else low, reach if far_above else high, 0.0
        elif size[j] > 0 and ((far_below and d > -error) or (far_above and d < error)):
            culprit = j
        term = min(
            times(d - error, low), times(d + error, low), times(d - error, high), times(d + error, high)
        )
        bound, lost = _added(bound, lost, term)
        magnitude += abs(term)
    bound += lost - (ROUNDING + share) * magnitude
    return DualBound(bound if abs(bound) < math.inf else -math.inf, reduced, culprit)


@kernel
def proves_infeasible(program: LinearProgram, ray: Floats, room: Floats) -> bool:
    """Whether the Farkas ray shows that every point of the box misses some row i by more than room[i]."""
    allowed = 0.0
    for i in range(len(ray)):
        allowed += abs(ray[i]) * room[i]
    return dual_bound(program, 0.0, ray, np.zeros(len(program.cost))).value > allowed


@kernel
def objective_bound(scaled: float, offset: float, factor: float) -> float:
    """A bound on the objective from one on the LP's cost, which is  factor * (objective - offset)."""
    return scaled / factor + offset - ROUNDING * abs(offset)


@kernel
def scaled_limit(value: float, offset: float, factor: float) -> float:
    """The LP's cost where the objective has this value, rounded up."""
    return (value - offset + ROUNDING * (abs(value) + abs(offset))) * factor


@kernel
def _admitting_zero(least: float) -> float:
    """A lower bound on a scaled column, unless it excludes 0 by a near miss.

    That would fix the column's partner in a product, and cut off points that miss a row only by its decimals.
    """
    return 0.0 if 0 < least < NEAR_MISS else least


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
                upper[j] = min(upper[j], max(-_admitting_zero(-base - step) * scale[j], lower[j]))
            else:
                lower[j] = max(lower[j], min(_admitting_zero(base - step) * scale[j], upper[j]))


@kernel
def tighten_to_target(
    program: LinearProgram,
    reduced: Floats,
    bound: float,
    target: float,
    factor: float,
    scale: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    """Keep the points whose objective is at most `target`. `bound` is the one that came with `reduced`."""
    if -math.inf < bound < target < math.inf:
        room = (target - bound + ROUNDING * abs(target)) * factor
        tighten_by_reduced_costs(program, reduced, room, scale, lower, upper)


@kernel
def tighten_by_extreme(
    program: LinearProgram, proof: DualBound, column: int, scale: Floats, lower: Floats, upper: Floats
) -> None:
    """Use a bound on the cost, which is the one column or its negative."""
    bound, is_least = proof.value, program.cost[column] > 0
    reach = upper[column] / scale[column] if is_least else -lower[column] / scale[column]
    if -math.inf < bound < reach < math.inf:
        room = reach - bound + ROUNDING * abs(reach)
        tighten_by_reduced_costs(program, proof.reduced, room, scale, lower, upper)
    bound = _admitting_zero(bound)
    if is_least:
        lower[column] = max(lower[column], min(bound * scale[column], upper[column]))
    else:
        upper[column] = min(upper[column], max(-bound * scale[column], lower[column]))
