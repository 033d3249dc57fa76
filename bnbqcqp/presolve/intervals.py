"""Ranges of terms and functions over a box, in plain floating point. Callers allow for its rounding."""

import numpy as np

from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Floats


def times(factor: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Intervals times nonzero numbers."""
    return factor * np.where(factor > 0, low, high), factor * np.where(factor > 0, high, low)


def term_ranges(functions: Quadratics, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    ends = np.append(lower, 1.0), np.append(upper, 1.0)
    corners = np.array([left[functions.first] * right[functions.second] for left in ends for right in ends])
    corners[np.isnan(corners)] = 0.0  # zero times an infinite bound
    low, high = corners.min(axis=0), corners.max(axis=0)
    low = np.where(functions.first == functions.second, np.maximum(low, 0.0), low)
    return times(functions.coefficient, low, high)


def ranges(functions: Quadratics, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    low, high = term_ranges(functions, lower, upper)
    return functions.sum_by_row(low), functions.sum_by_row(high)
