"""Rows that are bounds, say nothing, repeat each other or can be made stronger."""

from dataclasses import replace

import numpy as np

from bnbqcqp.presolve.convexity import curvature
from bnbqcqp.presolve.intervals import ranges, term_ranges, times
from bnbqcqp.presolve.reduction import (
    CLEAR_MISS,
    LAST_DIGITS,
    NEAR_MISS,
    ROUNDING,
    Infeasible,
    Presolved,
    keep_rows,
)
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats

# A bound this close to a whole number is not rounded past it.
INTEGER_SLACK = 1e-9


def round_inwards(integer: Flags, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    low, high = np.ceil(lower - INTEGER_SLACK), np.floor(upper + INTEGER_SLACK)
    return np.where(integer, low, lower), np.where(integer, high, upper)


def singletons_to_bounds(problem: Problem) -> Presolved | None:
    """A row that conflicts with the bounds stays, for a test that knows the tolerance."""
    rows = problem.rows
    alone = (np.bincount(rows.row)[rows.row] == 1) & (rows.first == ONE) & (rows.second != ONE)
    row, variable, coefficient = rows.row[alone], rows.second[alone], rows.coefficient[alone]
    sides = problem.row_lower[row] / coefficient, problem.row_upper[row] / coefficient
    lower, upper = problem.lower.copy(), problem.upper.copy()
    # 0.33333333 k >= 1 holds for k = 3, within the tolerance.
    slack = problem.integer[variable] * NEAR_MISS * np.minimum(1.0, 1 / np.abs(coefficient))
    np.maximum.at(lower, variable, np.minimum(*sides) - slack)
    np.minimum.at(upper, variable, np.maximum(*sides) + slack)
    lower, upper = round_inwards(problem.integer, lower, upper)
    touching = (lower > upper) & np.isclose(lower, upper, ROUNDING, ROUNDING) & ~problem.integer
    lower[touching] = upper[touching] = np.clip(lower, problem.lower, problem.upper)[touching]
    usable = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not usable[variable].any():
        return None
    kept = np.ones(rows.count, dtype=bool)
    kept[row[usable[variable]]] = False
    box = np.where(usable, lower, problem.lower), np.where(usable, upper, problem.upper)
    return Presolved(replace(keep_rows(problem, kept), lower=box[0], upper=box[1]))


def forgive_near_misses(problem: Problem) -> Presolved | None:
    """Move a side that the box misses by a hair. Substitution hides the large terms whose rounding it is."""
    rows = problem.rows
    least, most = term_ranges(rows, problem.lower, problem.upper)
    low, high = rows.sum_by_row(least), rows.sum_by_row(most)
    over, under = low > problem.row_upper, high < problem.row_lower
    if not (over | under).any():
        return None
    miss = np.where(over, low - problem.row_upper, problem.row_lower - high)
    size = np.maximum(1.0, rows.max_by_row(np.where(over[rows.row], least, most)))
    if (miss > CLEAR_MISS * size).any():
        raise Infeasible
    near = (over | under) & (miss <= NEAR_MISS * size)
    if not near.any():
        return None
    reached = np.where(over, low, high)
    sides = [np.where(near, reached, side) for side in (problem.row_lower, problem.row_upper)]
    return Presolved(replace(problem, row_lower=sides[0], row_upper=sides[1]))


def drop_redundant(problem: Problem) -> Presolved | None:
    """Drop the rows that hold all over the box."""
    low, high = ranges(problem.rows, problem.lower, problem.upper)
    # The allowance for rounding follows the side, as the box may be far larger than the solution.
    holds = low >= problem.row_lower - ROUNDING * np.abs(problem.row_lower)
    holds &= high <= problem.row_upper + ROUNDING * np.abs(problem.row_upper)
    return Presolved(keep_rows(problem, ~holds)) if holds.any() else None


def merge_parallel(problem: Problem) -> Presolved | None:
    """Of the rows that are equal up to sign, keep the first with the sides of all."""
    rows = problem.rows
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
    merged = replace(problem, row_lower=row_lower, row_upper=row_upper)
    return None if kept.all() else Presolved(keep_rows(merged, kept))


def linearise_binary_squares(problem: Problem) -> Presolved | None:
    """x^2 = x for a binary x, except where the square keeps a function with cross terms convex or concave."""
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
    return Presolved(replace(problem, objective=objective, rows=rows))


def tighten_coefficients(problem: Problem) -> Presolved | None:
    """Shrink the big M of a binary variable to what its inequality can exceed its side by."""
    rows = problem.rows
    binary = np.append(problem.integer & (problem.lower == 0) & (problem.upper == 1), False)
    if not binary.any():
        return None
    at_most = problem.row_lower == -np.inf
    one_sided = at_most != (problem.row_upper == np.inf)
    low, high = ranges(rows, problem.lower, problem.upper)
    excess = np.where(at_most, high - problem.row_upper, problem.row_lower - low)
    # The sum's rounding error must not make the new coefficient too small.
    largest = np.maximum(*(rows.max_by_row(end) for end in term_ranges(rows, problem.lower, problem.upper)))
    inexact = rows.sum_by_row((rows.coefficient != np.round(rows.coefficient)) * 1.0) + excess % 1 > 0
    excess = (excess + inexact * LAST_DIGITS * largest)[rows.row]
    shrinks = one_sided[rows.row] & (rows.first == ONE) & binary[rows.second]
    shrinks &= (excess > CLEAR_MISS * np.abs(rows.coefficient)) & (excess < 0.99 * np.abs(rows.coefficient))
    if not shrinks.any():
        return None
    coefficient = np.where(shrinks, np.sign(rows.coefficient) * excess, rows.coefficient)
    # The row must stay the same at the value that strains it. Where that is 1, the side moves along.
    shift = rows.sum_by_row((coefficient - rows.coefficient) * ((coefficient > 0) == at_most[rows.row]))
    tightened = Quadratics.from_terms(rows.count, rows.row, rows.first, rows.second, coefficient)
    sides = problem.row_lower + shift, problem.row_upper + shift
    return Presolved(replace(problem, rows=tightened, row_lower=sides[0], row_upper=sides[1]))
