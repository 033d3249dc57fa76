"""Complementary pairs: two variables whose product must be zero."""

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Floats, Ints

# A smaller product of two shares of a range is within a conic solver's own error.
LEAST_PRODUCT = 1e-6


def pair_terms(problem: Problem) -> Flags:
    """The terms of the rows that say x_i x_j = 0, or x_i x_j <= 0 of nonnegative variables."""
    rows, is_signed = problem.rows, np.append(problem.lower >= 0, True)
    alone = np.bincount(rows.row, minlength=rows.count)[rows.row] == 1
    low, high = problem.row_lower[rows.row], problem.row_upper[rows.row]
    capped = np.where(rows.coefficient > 0, (high == 0) & (low <= 0), (low == 0) & (high >= 0))
    vanishes = capped & ((is_signed[rows.first] & is_signed[rows.second]) | (low == high))
    return alone & (rows.first != ONE) & (rows.first != rows.second) & vanishes


def complementary_pairs(problem: Problem) -> Ints:
    return np.column_stack([problem.rows.first, problem.rows.second])[pair_terms(problem)]


def violated_pair(pairs: Ints, x: Floats, lower: Floats, upper: Floats) -> tuple[Ints, Ints] | None:
    """The pair that is furthest from a zero, as a `Relaxed.conflict` with the smaller variable first."""
    can_vanish = (lower <= 0) & (upper >= 0) & (upper > lower)
    shares = np.divide(np.abs(x), upper - lower, out=np.zeros(len(x)), where=can_vanish)
    products = shares[pairs].prod(axis=1)
    if products.max(initial=0.0) <= LEAST_PRODUCT:
        return None
    worst = pairs[np.argmax(products)]
    smaller, larger = worst[np.argsort(shares[worst], kind="stable"), None]
    return smaller, larger
