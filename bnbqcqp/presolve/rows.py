"""Rows that are bounds, say nothing, repeat each other or can be made stronger."""

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.decimals import may_be_rounded, rounded_sizes
from bnbqcqp.certify.exact import two_product
from bnbqcqp.certify.ranges import is_clearly_missed, least_misses, ranges, term_ranges, times
from bnbqcqp.certify.tolerances import ROUNDING, STRAY
from bnbqcqp.presolve.convexity import curvature
from bnbqcqp.presolve.reduction import HARMLESS, Infeasible, Presolved, keep_rows
from bnbqcqp.presolve.sides import Constants, moved_sides
from bnbqcqp.problem import Problem, changed
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, finite_sizes
from bnbqcqp.support.jit import kernel

# A row missed by less than this many tolerances counts as met. Up to a clear miss, the search decides.
NEAR_MISS = 0.1
# A big M does not shrink below this share of the row's other coefficients, where an LP would not see it.
SMALLEST_SWITCH = 1e-6


def singletons_to_bounds(problem: Problem, tolerance: float) -> Presolved | None:
    """A row that conflicts with the bounds stays, for a test that knows the tolerance."""
    rows = problem.rows
    alone = (np.bincount(rows.row)[rows.row] == 1) & (rows.first == ONE) & (rows.second != ONE)
    if not np.count_nonzero(alone):
        return None
    row, variable = rows.row[alone], rows.second[alone]
    sides, whole = np.array([problem.row_lower[row], problem.row_upper[row]]), problem.integer[variable]
    low, high = _stated_bounds(rows.coefficient[alone], sides, whole, NEAR_MISS * tolerance)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.maximum.at(lower, variable, low)
    np.minimum.at(upper, variable, high)
    if np.count_nonzero(crossed := (lower > upper) & ~problem.integer):
        touching = crossed & (lower - upper <= HARMLESS * (1 + finite_sizes(upper)))
        lower[touching] = upper[touching] = np.clip(lower, problem.lower, problem.upper)[touching]
    usable = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not usable[variable].any():
        return None
    kept = np.ones(rows.count, dtype=bool)
    kept[row[usable[variable]]] = False
    box = np.where(usable, lower, problem.lower), np.where(usable, upper, problem.upper)
    return Presolved(changed(keep_rows(problem, kept), lower=box[0], upper=box[1]))


@kernel
def _stated_bounds(coefficient: Floats, sides: Floats, whole: Flags, allowed: float) -> tuple[Floats, Floats]:
    """An equation fixes its variable at the nearest double, and an inequality is rounded outwards."""
    ends = np.empty((2, len(coefficient)))
    for k in range(len(coefficient)):
        divisor, is_outwards = abs(coefficient[k]), sides[0, k] < sides[1, k] or whole[k]
        for end in range(2):
            side, way = sides[end, k] if coefficient[k] > 0 else -sides[1 - end, k], 2.0 * end - 1
            bound = side / divisor
            back, error = two_product(bound, divisor)
            if is_outwards and way * ((side - back) - error) > 0:
                bound = np.nextafter(bound, way * np.inf)
            if whole[k]:
                # 0.33333333 k >= 1 holds for k = 3, within the tolerance. But k >= 1e-8 does not for k = 0.
                slack = allowed * min(abs(bound), 1.0, 1 / divisor) + STRAY
                slack += ROUNDING * abs(bound) if may_be_rounded(bound) else 0.0
                bound = np.floor(bound + slack) if end else np.ceil(bound - slack)
            ends[end, k] = bound
    return ends[0], ends[1]


def forgive_near_misses(problem: Problem, tolerance: float) -> Presolved | None:
    """Move a side that the whole box misses by a hair, as data are rounded. A clear miss is infeasible."""
    miss, is_over, sizes = least_misses(problem)
    if not np.count_nonzero(miss > 0):
        return None
    side = np.where(is_over, problem.row_upper, problem.row_lower)
    if is_clearly_missed(miss, sizes, tolerance):
        raise Infeasible
    near = (miss > 0) & (miss <= NEAR_MISS * tolerance + ROUNDING * sizes)
    if not near.any():
        return None
    reached = np.where(is_over, *ranges(problem.rows, problem.lower, problem.upper))
    if (reached == side)[near].all():
        return None
    sides = [np.where(near, reached, side) for side in (problem.row_lower, problem.row_upper)]
    return Presolved(changed(problem, row_lower=sides[0], row_upper=sides[1]))


def drop_redundant(problem: Problem) -> Presolved | None:
    """Drop the rows that hold all over the box."""
    sides = problem.row_lower, problem.row_upper
    above, below = ranges(problem.rows, problem.lower, problem.upper, sides)
    # The allowance for rounding follows the side, as the box may be far larger than the solution.
    allowed = np.minimum(HARMLESS * np.abs(sides), HARMLESS)
    holds = (problem.row_lower == -np.inf) | (above >= -allowed[0])
    holds &= (problem.row_upper == np.inf) | (below <= allowed[1])
    return Presolved(keep_rows(problem, ~holds)) if np.count_nonzero(holds) else None


def merge_parallel(problem: Problem) -> Presolved | None:
    """Of the rows that are equal up to sign, keep the first with the sides of all."""
    rows = problem.rows
    if rows.count < 2:
        return None
    starts = np.searchsorted(rows.row, np.arange(rows.count + 1))
    sign = np.sign(np.append(rows.coefficient, 1.0)[starts[:-1]])
    terms = np.stack([rows.first, rows.second, rows.coefficient * sign[rows.row]], axis=1)
    text, offsets = terms.tobytes(), (starts * terms.itemsize * 3).tolist()
    seen: dict[bytes, int] = {}
    leader = np.array([seen.setdefault(text[offsets[k] : offsets[k + 1]], k) for k in range(rows.count)])
    if len(seen) == rows.count:
        return None
    low, high = times(sign * sign[leader], problem.row_lower, problem.row_upper)
    row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
    np.maximum.at(row_lower, leader, low)
    np.minimum.at(row_upper, leader, high)
    crossed = row_lower > row_upper
    kept = (leader == np.arange(rows.count)) | crossed[leader]
    row_lower[crossed], row_upper[crossed] = problem.row_lower[crossed], problem.row_upper[crossed]
    merged = changed(problem, row_lower=row_lower, row_upper=row_upper)
    return None if kept.all() else Presolved(keep_rows(merged, kept))


def linearise_binary_squares(problem: Problem) -> Presolved | None:
    """x^2 = x for a binary x, except where the square keeps a function with cross terms convex or concave."""
    if not np.count_nonzero(problem.integer):
        return None
    binary = np.append(problem.integer & (problem.lower >= 0) & (problem.upper <= 1), False)

    def linearised(functions: Quadratics) -> Quadratics:
        square = (functions.first == functions.second) & binary[functions.first]
        if not square.any():
            return functions
        crosses = functions.sum_by_row(
            ((functions.first != ONE) & (functions.first != functions.second)) * 1.0
        )
        square &= ((crosses == 0) | ~np.logical_or(*curvature(functions)))[functions.row]
        if not square.any():
            return functions
        first = np.where(square, ONE, functions.first)
        return Quadratics.from_terms(
            functions.count, functions.row, first, functions.second, functions.coefficient
        )

    objective, rows = linearised(problem.objective), linearised(problem.rows)
    if objective is problem.objective and rows is problem.rows:
        return None
    return Presolved(changed(problem, objective=objective, rows=rows))


def tighten_coefficients(problem: Problem) -> Presolved | None:
    """Shrink the big M of a binary variable to what its inequality can exceed its side by."""
    rows, binary = problem.rows, problem.integer & (problem.lower == 0) & (problem.upper == 1)
    if not np.count_nonzero(binary):
        return None
    binary = np.append(binary, False)
    at_most = problem.row_lower == -np.inf
    one_sided = at_most != (problem.row_upper == np.inf)
    least, most = term_ranges(rows, problem.lower, problem.upper)
    beyond = np.where(at_most[rows.row], most, -least)
    side = np.where(at_most, problem.row_upper, -problem.row_lower)
    excess = exact.directed_sums(rows.row, beyond, -side, np.inf)
    switch = (rows.first == ONE) & binary[rows.second]
    smallest = SMALLEST_SWITCH * rows.max_by_row(rows.coefficient * ~switch)
    enough = np.maximum(excess, smallest)[rows.row]
    shrinks = (one_sided & (excess > 0))[rows.row] & switch & (enough < 0.99 * np.abs(rows.coefficient))
    if not shrinks.any():
        return None
    coefficient = np.where(shrinks, np.sign(rows.coefficient) * enough, rows.coefficient)
    # The row must stay the same at the value that strains it. Where that is 1, the side moves along.
    moves = shrinks & ((coefficient > 0) == at_most[rows.row])
    tightened = rows.with_coefficients(coefficient)
    changes = np.array([rows.coefficient, -coefficient])[:, moves]
    doubtful = rows.sum_by_row(rounded_sizes(rows.coefficient) * moves)
    return Presolved(
        moved_sides(changed(problem, rows=tightened), Constants(rows.row[moves], changes, doubtful))
    )
