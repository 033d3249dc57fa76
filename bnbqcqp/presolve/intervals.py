"""Ranges of terms and functions over a box."""

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Floats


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
