"""Scaling by powers of two, which is exact.

Only extremes are scaled. The tolerance of a point is absolute, so scaling a row down makes a relaxation's
tolerance looser than the one that its points must pass, and leaves more to the polish.
"""

import numpy as np

from bnbqcqp.presolve.reduction import Presolved, product_counts
from bnbqcqp.problem import Problem, changed
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats, finite_sizes, nearest_zero

# Sizes within this factor of 1 are left alone.
ORDINARY = 2.0**10
# Larger factors could make coefficients overflow or vanish.
LARGEST_EXPONENT = 64


def scale_variables(problem: Problem) -> Presolved | None:
    """Bring to size 1 the continuous variables that are tiny, or huge, all over their intervals."""
    largest = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    smallest = np.abs(nearest_zero(problem.lower, problem.upper))
    if (largest == np.inf).any():
        largest = np.where(largest < np.inf, largest, np.maximum(smallest, _sizes_in_rows(problem, largest)))
    if not np.count_nonzero((largest < 1 / ORDINARY) | (smallest > ORDINARY)):
        return None
    scale = np.where(problem.integer, 1.0, _extreme_size(smallest, largest))
    if (scale == 1).all():
        return None
    objective, rows = (part.with_coefficients(part.terms_at(scale)) for part in problem.parts[:2])
    new = changed(
        problem, lower=problem.lower / scale, upper=problem.upper / scale, objective=objective, rows=rows
    )
    return Presolved(new, lambda x: x * scale, lambda x: x / scale)


def _sizes_in_rows(problem: Problem, reach: Floats) -> Floats:
    """For each variable in no product, the most that the rest of a row asks of it, as in t >= f(x)."""
    rows = problem.rows
    is_open = np.append(reach == np.inf, False)[rows.second] & (rows.first == ONE)
    terms = np.where(is_open, 0.0, np.abs(rows.terms_at(np.where(reach < np.inf, reach, 1.0))))
    sides = np.maximum(finite_sizes(problem.row_lower), finite_sizes(problem.row_upper))
    rest = np.where(rows.sum_by_row(is_open * 1.0) == 1, np.maximum(rows.max_by_row(terms), sides), np.inf)
    sizes = np.zeros(problem.size)
    np.maximum.at(sizes, rows.second[is_open], (rest[rows.row] / np.abs(rows.coefficient))[is_open])
    return np.where((sizes > 0) & (product_counts(problem) == 0), sizes, np.inf)


def scale_rows(problem: Problem) -> Presolved | None:
    """Bring to size 1 the rows whose coefficients are all tiny, or all huge."""
    rows = problem.rows
    varies, sizes = rows.second != ONE, np.abs(rows.coefficient)
    if not np.count_nonzero((sizes < 1 / ORDINARY) | (sizes > ORDINARY)):
        return None
    smallest, largest = (
        1 / rows.max_by_row(varies / rows.coefficient),
        rows.max_by_row(varies * rows.coefficient),
    )
    # A row is not scaled down so far that its side turns tiny.
    side = np.abs(nearest_zero(problem.row_lower, problem.row_upper))
    smallest = np.where(side > 0, np.minimum(smallest, ORDINARY * side), smallest)
    return _with_rows_divided(problem, _extreme_size(smallest, largest))


def scale_small_products(problem: Problem) -> Presolved | None:
    """Bring to size 1 the tiny side of a row of products, such as x y = 3e-8, which 0 would nearly meet."""
    rows, side = problem.rows, np.abs(nearest_zero(problem.row_lower, problem.row_upper))
    if not np.count_nonzero(is_tiny := (side > 0) & (side < 1 / ORDINARY)):
        return None
    chosen = is_tiny & (rows.sum_by_row((rows.first == ONE) * 1.0) == 0)
    return _with_rows_divided(problem, np.where(chosen, _extreme_size(side, side), 1.0))


def _with_rows_divided(problem: Problem, size: Floats) -> Presolved | None:
    if (size == 1).all():
        return None
    rows, lower, upper = problem.rows.scaled(1 / size), problem.row_lower / size, problem.row_upper / size
    return Presolved(changed(problem, rows=rows, row_lower=lower, row_upper=upper))


def _extreme_size(smallest: Floats, largest: Floats) -> Floats:
    """A power of two near each range that lies wholly outside the ordinary, and 1 for the others."""
    size = np.where(largest < 1 / ORDINARY, largest, np.where(smallest > ORDINARY, smallest, 1.0))
    exponent = np.floor(np.log2(np.where(size > 0, size, 1.0)))
    return np.exp2(np.minimum(np.maximum(exponent, -LARGEST_EXPONENT), LARGEST_EXPONENT))
