"""A number in a problem stands for any that rounds to it: 2.5 * 1.9 is 4.75, though 2e-16 less in doubles.

Whole numbers and short binary fractions stand for themselves.
"""

import math

import numpy as np

from bnbqcqp.certify.tolerances import NEAR_MISS, ROUNDING
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Floats, nearest_zero
from bnbqcqp.support.jit import kernel

# A product of three numbers differs by less than this share from that of the decimals which they stand for.
DATA_ROUNDING = 2.0**-51
# A decimal that is no binary fraction rounds to a double of so few bits once in 1e8 times.
SHORT_BITS = 26
# A bound this close to a whole number is not rounded past it.
INTEGER_SLACK = 1e-9


def is_rounded(values: Floats) -> Flags:
    """Which values may stand for other numbers."""
    return _are_rounded(np.array(values, float).ravel()).reshape(np.shape(values))


@kernel
def _are_rounded(values: Floats) -> Flags:
    flags = np.empty(len(values), np.bool_)
    for k in range(len(values)):
        flags[k] = may_be_rounded(values[k])
    return flags


@kernel
def may_be_rounded(value: float) -> bool:
    """`is_rounded` for kernels."""
    leading = math.ldexp(math.frexp(value)[0], SHORT_BITS)
    return leading != np.floor(leading) and not (value == np.floor(value) and abs(value) < 2.0**53)


def rounded_sizes(values: Floats) -> Floats:
    """The size of each value that may be rounded, and 0 for the others."""
    return np.where(is_rounded(values), np.abs(values), 0.0)


def stray_sides(problem: Problem, share: float) -> Floats:
    """For each row the side that excludes 0, if it may be what rounding left of 0, as 0.1 + 0.2 - 0.3 is.

    Such a side is below this share of a linear term. Beside products, where a tiny side is natural, it must
    also have as few bits as a sum that has cancelled. The other rows get 0.
    """
    rows, side = problem.rows, nearest_zero(problem.row_lower, problem.row_upper)
    if not np.count_nonzero(
        (side != 0) & (np.abs(side) <= share * np.abs(rows.coefficient).max(initial=0.0))
    ):
        return np.zeros(rows.count)
    terms = rows.terms_at(np.minimum(np.maximum(-problem.lower, problem.upper), 1.0))
    own = problem.auxiliaries.user_variables if problem.auxiliaries else problem.size
    counts = ((rows.first == ONE) & (rows.second < own)) | ~is_rounded(side)[rows.row]
    return np.where(np.abs(side) <= share * rows.max_by_row(terms * counts), side, 0.0)


def whole_bounds(integer: Flags, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The box with the integers' bounds rounded inwards."""
    lower, upper = np.array(lower, float), np.array(upper, float)
    _round_inwards(np.array(integer, bool), lower, upper)
    return lower, upper


@kernel
def _round_inwards(integer: Flags, lower: Floats, upper: Floats) -> None:
    for j in range(len(integer)):
        if integer[j]:
            lower[j] = np.ceil(lower[j] - (INTEGER_SLACK + min(ROUNDING * abs(lower[j]), NEAR_MISS)))
            upper[j] = np.floor(upper[j] + (INTEGER_SLACK + min(ROUNDING * abs(upper[j]), NEAR_MISS)))
