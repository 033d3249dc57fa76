"""Exact ranges of terms and functions over a box, and the rows that the whole box misses."""

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Flags, Floats

# A problem is infeasible if the whole box misses a row by this many feasibility tolerances, and by this share
# of the row's terms: earlier reductions may have rounded its side and its coefficients.
CLEAR_MISS, PRESOLVE_ROUNDING = 10.0, 1e-12


def times(factor: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Intervals times nonzero numbers."""
    return factor * np.where(factor > 0, low, high), factor * np.where(factor > 0, high, low)


def term_ranges(functions: Quadratics, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each term. Each is exact: the sum of a column of four numbers."""
    ends = np.append(lower, 1.0), np.append(upper, 1.0)
    corners = [
        exact.product(left[functions.first], right[functions.second]) for left in ends for right in ends
    ]
    # Complex numbers are ordered by their real parts first, as a product and its rounding error are.
    pairs = np.empty((4, len(functions.row)), complex)
    pairs.real, pairs.imag = np.swapaxes(corners, 0, 1)
    pairs[np.isnan(pairs.real)] = 0.0  # zero times an infinite bound
    low, high = pairs.min(axis=0), pairs.max(axis=0)
    low[(functions.first == functions.second) & (low.real < 0)] = 0.0
    coefficient = functions.coefficient
    least, most = (
        np.array([*exact.product(coefficient, end.real), *exact.product(coefficient, end.imag)])
        for end in (np.where(coefficient > 0, low, high), np.where(coefficient > 0, high, low))
    )
    return least, most


def ranges(
    functions: Quadratics, lower: Floats, upper: Floats, levels: tuple[Floats, Floats] | None = None
) -> tuple[Floats, Floats]:
    """The sums of the terms' ranges, less a level for each end. Their signs are exact."""
    least, most = term_ranges(functions, lower, upper)
    first, second = levels or np.zeros((2, functions.count))
    return exact.sums_plus(functions.row, least, -first), exact.sums_plus(functions.row, most, -second)


def least_misses(problem: Problem) -> tuple[Floats, Flags, Floats]:
    """For each row: what every point of the box misses it by, whether from above, and its terms' size."""
    rows = problem.rows
    least, most = term_ranges(rows, problem.lower, problem.upper)
    over = exact.sums_plus(rows.row, least, -problem.row_upper)
    under = exact.sums_plus(rows.row, most, -problem.row_lower)
    side = np.where(over > 0, problem.row_upper, problem.row_lower)
    terms = np.where((over > 0)[rows.row], least[0], most[0])
    return np.fmax(over, -under), over > 0, np.abs(side) + rows.sum_by_row(np.abs(terms))


def is_clearly_missed(misses: Floats, sizes: Floats, tolerance: float) -> bool:
    return bool((misses > CLEAR_MISS * tolerance + PRESOLVE_ROUNDING * sizes).any())
