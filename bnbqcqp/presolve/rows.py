"""Rows that are bounds, say nothing, repeat each other or can be made stronger."""

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.decimals import rounded_sizes
from bnbqcqp.certify.ranges import is_clearly_missed, least_misses, ranges, term_ranges, times
from bnbqcqp.certify.tolerances import ROUNDING, STRAY
from bnbqcqp.presolve.convexity import curvature
from bnbqcqp.presolve.reduction import HARMLESS, Infeasible, Presolved, keep_rows
from bnbqcqp.presolve.sides import Constants, moved_sides
from bnbqcqp.problem import Problem, changed
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats, Ints, finite_sizes

# A row missed by less than this many tolerances counts as met. Up to a clear miss, the search decides.
NEAR_MISS = 0.1
# A big M does not shrink below this share of the row's other coefficients, where an LP would not see it.
SMALLEST_SWITCH = 1e-6


def singletons_to_bounds(problem: Problem, tolerance: float) -> Presolved | None:
    """A row that conflicts with the bounds stays, for a test that knows the tolerance."""
    rows = problem.rows
    alone = (np.bincount(rows.row)[rows.row] == 1) & (rows.first == ONE) & (rows.second != ONE)
    if not alone.any():
        return None
    row, variable, coefficient = rows.row[alone], rows.second[alone], rows.coefficient[alone]
    low, high = times(np.sign(coefficient), problem.row_lower[row], problem.row_upper[row])
    # An equation fixes its variable at the nearest double, and an inequality is rounded outwards.
    outwards = (low < high) | problem.integer[variable]
    low, high = (_quotient(end, np.abs(coefficient), outwards * way) for end, way in ((low, -1), (high, 1)))
    lower, upper = problem.lower.copy(), problem.upper.copy()
    # 0.33333333 k >= 1 holds for k = 3, within the tolerance. But k >= 1e-8 does not hold for k = 0.
    allowed, whole = NEAR_MISS * tolerance, problem.integer[variable]
    below, above = (
        allowed * np.minimum(np.abs(end), np.minimum(1.0, 1 / np.abs(coefficient)))
        + STRAY
        + ROUNDING * rounded_sizes(end)
        for end in (low, high)
    )
    np.maximum.at(lower, variable, np.where(whole, np.ceil(low - below), low))
    np.minimum.at(upper, variable, np.where(whole, np.floor(high + above), high))
    touching = (lower > upper) & (lower - upper <= HARMLESS * (1 + finite_sizes(upper))) & ~problem.integer
    lower[touching] = upper[touching] = np.clip(lower, problem.lower, problem.upper)[touching]
    usable = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not usable[variable].any():
        return None
    kept = np.ones(rows.count, dtype=bool)
    kept[row[usable[variable]]] = False
    box = np.where(usable, lower, problem.lower), np.where(usable, upper, problem.upper)
    return Presolved(changed(keep_rows(problem, kept), lower=box[0], upper=box[1]))


def _quotient(side: Floats, divisor: Floats, way: Ints) -> Floats:
    """For a positive divisor, rounded down, to the nearest or up as `way` is -1, 0 or 1."""
    quotient = side / divisor
    back, error = exact.product(quotient, divisor)
    return np.where(way * ((side - back) - error) > 0, np.nextafter(quotient, way * np.inf), quotient)


def forgive_near_misses(problem: Problem, tolerance: float) -> Presolved | None:
    """Move a side that the whole box misses by a hair, as data are rounded. A clear miss is infeasible."""
    miss, is_over, sizes = least_misses(problem)
    if not (miss > 0).any():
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
    return Presolved(keep_rows(problem, ~holds)) if holds.any() else None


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
    if not problem.integer.any():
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
    rows = problem.rows
    binary = np.append(problem.integer & (problem.lower == 0) & (problem.upper == 1), False)
    if not binary.any():
        return None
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
