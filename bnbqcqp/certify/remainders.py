"""Whether what is left of sums that should vanish is only the rounding of their weights.

Along a variable without a bound a slope must be 0, or have one sign, and weights in doubles leave about 1e-16
of its terms. So does a true slope of that size, which makes the claim false. Only the first kind can be
removed by changing the weights in their last digits:

    remainder_j = sum_i effect_ij t_i    for a tiny t.

The remainders are computed exactly, and t serves as a second double for each weight. The equations must then
hold to the rounding of such pairs, a hundred million times below any difference between two doubles.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# Shares of each sum's terms: the rounding of a pair of doubles, with room for long sums, and the largest t.
PAIR_ROUNDING, LARGEST_CHANGE = 1e-24, 1e-9
# Conjugate gradients get this many steps for each equation, and start again at most so many times.
STEPS_PER_EQUATION, RESTARTS = 10, 6
# They have reached the least squares once the gradient is this share of the residual.
STATIONARY = 1e-9


class Effects(NamedTuple):
    """A sparse matrix by rows: what a change of 1 in each t_i takes off each sum."""

    start: Ints
    column: Ints
    value: Floats

    @staticmethod
    def of(matrix: sparse.csr_array) -> "Effects":
        return Effects(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


@kernel
def least_squares(effects: Effects, counts: Flags, residual: Floats, t: Floats, enough: float) -> None:
    """Add to t so that the residuals which count shrink, until none is above `enough`. All are updated."""
    start, column, value = effects
    gradient, direction, image = np.zeros(len(t)), np.zeros(len(t)), np.zeros(len(residual))
    previous, equations = 0.0, 0
    for j in range(len(counts)):
        equations += 1 if counts[j] else 0
    for step in range(STEPS_PER_EQUATION * equations):
        norm = worst = 0.0
        for j in range(len(residual)):
            worst, image[j] = max(worst, abs(residual[j])) if counts[j] else worst, 0.0
        for i in range(len(t)):
            gradient[i] = 0.0
            for e in range(start[i], start[i + 1]):
                gradient[i] += value[e] * residual[column[e]] if counts[column[e]] else 0.0
            norm += gradient[i] * gradient[i]
        if not (worst > enough and norm > (STATIONARY * worst) ** 2):
            return
        for i in range(len(t)):
            direction[i] = gradient[i] + (norm / previous * direction[i] if step else 0.0)
            for e in range(start[i], start[i + 1]):
                image[column[e]] += value[e] * direction[i]
        curvature = 0.0
        for j in range(len(image)):
            curvature += image[j] * image[j] if counts[j] else 0.0
        if not curvature > 0:
            return
        for j in range(len(image)):
            residual[j] -= norm / curvature * image[j]
        for i in range(len(t)):
            t[i] += norm / curvature * direction[i]
        previous = norm


@kernel
def change_to_remove(effects: Effects, remainder: Floats, may_keep: Floats) -> float:
    """The largest |t_i| of a change that removes the remainders, or inf if none is found.

    Sum j may keep a remainder of the sign `may_keep[j]`, and none if that is 0.
    """
    start, column, value = effects
    t, residual = np.zeros(len(start) - 1), np.empty(len(remainder))
    counts = np.zeros(len(remainder), np.bool_)
    for attempt in range(RESTARTS + 1):
        largest, is_removed = 0.0, True
        for j in range(len(residual)):
            residual[j] = remainder[j]
        for i in range(len(t)):
            largest = max(largest, abs(t[i]))
            for e in range(start[i], start[i + 1]):
                residual[column[e]] -= value[e] * t[i]
        for j in range(len(residual)):
            # All sums count at first. Those that are then left with a harmless sign are set free.
            is_kept = may_keep[j] * residual[j] > PAIR_ROUNDING
            counts[j] = attempt == 0 or not is_kept
            is_removed &= is_kept or abs(residual[j]) <= PAIR_ROUNDING
        if not largest <= LARGEST_CHANGE:
            break
        if is_removed:
            return largest
        least_squares(effects, counts, residual, t, PAIR_ROUNDING / 4)
    return math.inf
