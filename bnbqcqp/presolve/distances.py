"""A variable for each difference inside a distance that is bounded from below, as in packing.

The row  (x1 - x2)^2 + (y1 - y2)^2 >= r^2  becomes  d^2 + e^2 >= r^2  with  d = x1 - x2  and  e = y1 - y2.
Boxes then hold the signs of d and e, so that propagation and branching decide which object lies to the left.
"""

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.ranges import term_ranges
from bnbqcqp.presolve.extension import with_variables
from bnbqcqp.presolve.reduction import Presolved
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Ints


def with_differences(problem: Problem) -> Presolved | None:
    """The problem with the differences as its last variables, or None if it has none."""
    rows, size = problem.rows, problem.size
    cross, left, right = _squared_differences(problem)
    if not len(cross):
        return None
    # The three terms are a (x_i + ratio x_j)^2.
    ratio = rows.coefficient[cross] / (2 * rows.coefficient[left])
    keys = np.column_stack([rows.first[cross], rows.second[cross], ratio])
    distinct, which = np.unique(keys, axis=0, return_inverse=True)
    i, j, ratio = distinct[:, 0].astype(np.int64), distinct[:, 1].astype(np.int64), distinct[:, 2]
    new, ones = np.arange(len(i)), np.ones(len(i))
    kept = ~np.isin(np.arange(len(rows.row)), [cross, left, right])
    rewritten = Quadratics.from_terms(
        rows.count + len(new),
        np.concatenate([rows.row[kept], rows.row[cross], np.tile(rows.count + new, 3)]),
        np.concatenate([rows.first[kept], size + which, np.full(3 * len(new), ONE)]),
        np.concatenate([rows.second[kept], size + which, i, j, size + new]),
        np.concatenate([rows.coefficient[kept], rows.coefficient[left], ones, ratio, -ones]),
    )
    differences = Quadratics.from_terms(
        len(new), np.tile(new, 2), np.full(2 * len(new), ONE), np.append(i, j), np.append(ones, ratio)
    )
    least, most = term_ranges(differences, problem.lower, problem.upper)
    lower, upper = (
        exact.directed_sums(differences.row, ends, 0 * ones, way)
        for ends, way in ((least, -np.inf), (most, np.inf))
    )
    return with_variables(
        problem, "difference", (lower, upper), rewritten, 0.0, lambda x: x[i] + ratio * x[j]
    )


def _squared_differences(problem: Problem) -> tuple[Ints, Ints, Ints]:
    """The cross term and the two squares of each perfect square that is concave on a row's bounded side."""
    rows, size = problem.rows, problem.size
    squares = np.flatnonzero((rows.first != ONE) & (rows.first == rows.second))
    cross = np.flatnonzero((rows.first != ONE) & (rows.first != rows.second))
    if not len(squares):
        return squares, squares, squares
    keys = rows.row[squares] * size + rows.first[squares]
    ends = rows.row[cross] * size + np.array([rows.first[cross], rows.second[cross]])
    places = np.minimum(np.searchsorted(keys, ends), len(keys) - 1)
    found = keys[places] == ends
    alone = (found & (np.bincount(places[found], minlength=len(keys))[places] == 1)).all(axis=0)
    left, right = squares[places]
    a, b, c, row = rows.coefficient[left], rows.coefficient[cross], rows.coefficient[right], rows.row[cross]
    concave = np.isfinite(np.where(a > 0, problem.row_lower[row], problem.row_upper[row]))
    bounded = np.isfinite(problem.upper - problem.lower) & ~problem.integer
    # The square must be exact, as any remainder grows with the box.
    ratio = b / (2 * a)
    (half, half_error), (last, last_error) = exact.product(a, ratio), exact.product(b / 2, ratio)
    chosen = alone & concave & (half == b / 2) & (last == c) & (half_error == 0) & (last_error == 0)
    chosen &= bounded[rows.first[cross]] & bounded[rows.second[cross]]
    return cross[chosen], left[chosen], right[chosen]
