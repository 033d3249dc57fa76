"""Exact ranges of terms and functions over a box, and the rows that the whole box misses."""

import math

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.exact import two_product
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import Quadratics, with_one
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# A problem is infeasible if the whole box misses a row by this many feasibility tolerances, and by this share
# of the row's terms: earlier reductions may have rounded its side and its coefficients.
CLEAR_MISS, PRESOLVE_ROUNDING = 10.0, 1e-12


def times(factor: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Intervals times nonzero numbers."""
    return factor * np.where(factor > 0, low, high), factor * np.where(factor > 0, high, low)


def term_ranges(functions: Quadratics, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each term. Each is exact: the sum of a column of four numbers."""
    box = np.array([with_one(lower), with_one(upper)])
    return _term_ranges(functions.first, functions.second, functions.coefficient, box)


@kernel
def _term_ranges(first: Ints, second: Ints, coefficient: Floats, box: Floats) -> tuple[Floats, Floats]:
    least, most = np.empty((4, len(first))), np.empty((4, len(first)))
    for t in range(len(first)):
        # Products are ordered by their rounded values first, and then by their errors.
        low, high = (math.inf, 0.0), (-math.inf, 0.0)
        for corner in range(4):
            value = two_product(box[corner // 2, first[t]], box[corner % 2, second[t]])
            if math.isnan(value[0]):  # zero times an infinite bound
                value = 0.0, 0.0
            low, high = value if value < low else low, value if value > high else high
        if first[t] == second[t] and low[0] < 0:
            low = 0.0, 0.0
        if coefficient[t] < 0:
            low, high = high, low
        for k in range(2):
            least[2 * k, t], least[2 * k + 1, t] = two_product(coefficient[t], low[k])
            most[2 * k, t], most[2 * k + 1, t] = two_product(coefficient[t], high[k])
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
