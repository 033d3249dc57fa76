"""A number in a problem stands for any that rounds to it: 2.5 * 1.9 is 4.75, though 2e-16 less in doubles.

Whole numbers and short binary fractions stand for themselves.
"""

import numpy as np

from bnbqcqp.certify.tolerances import NEAR_MISS, ROUNDING
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Floats, nearest_zero

# A product of three numbers differs by less than this share from that of the decimals which they stand for.
DATA_ROUNDING = 2.0**-51
# A decimal that is no binary fraction rounds to a double of so few bits once in 1e8 times.
SHORT_BITS = 26
# A bound this close to a whole number is not rounded past it.
INTEGER_SLACK = 1e-9


def is_rounded(values: Floats) -> Flags:
    """Which values may stand for other numbers."""
    leading = np.ldexp(np.frexp(values)[0], SHORT_BITS)
    is_whole = (values == np.rint(values)) & (np.abs(values) < 2.0**53)
    return (leading != np.rint(leading)) & ~is_whole


def rounded_sizes(values: Floats) -> Floats:
    """The size of each value that may be rounded, and 0 for the others."""
    return np.where(is_rounded(values), np.abs(values), 0.0)


def stray_sides(problem: Problem, share: float) -> Floats:
    """For each row the side that excludes 0, if it may be what rounding left of 0, as 0.1 + 0.2 - 0.3 is.

    Such a side is below this share of a linear term. Beside products, where a tiny side is natural, it must
    also have as few bits as a sum that has cancelled. The other rows get 0.
    """
    rows, side = problem.rows, nearest_zero(problem.row_lower, problem.row_upper)
    terms = rows.terms_at(np.minimum(np.maximum(-problem.lower, problem.upper), 1.0))
    own = problem.auxiliaries.user_variables if problem.auxiliaries else problem.size
    counts = ((rows.first == ONE) & (rows.second < own)) | ~is_rounded(side)[rows.row]
    return np.where(np.abs(side) <= share * rows.max_by_row(terms * counts), side, 0.0)


def whole_bounds(integer: Flags, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The box with the integers' bounds rounded inwards."""
    if not np.count_nonzero(integer):
        return lower.copy(), upper.copy()
    below, above = (INTEGER_SLACK + np.minimum(ROUNDING * np.abs(side), NEAR_MISS) for side in (lower, upper))
    return np.where(integer, np.ceil(lower - below), lower), np.where(integer, np.floor(upper + above), upper)
