"""An objective of integers takes only the values  offset + step * k,  so bounds may be rounded up."""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE

# A bound is rounded up to the next value only if it passes the last one by this share of a step, and by
# this share of its distance from the offset. Both only weaken it.
STEP_SLACK, DISTANCE_SLACK = 1e-4, 1e-9
# Decimal coefficients such as 0.1 are multiples of their step up to the last digit of a double.
LAST_DIGIT = 1e-15
# The step is sought within this many decimal digits of the least coefficient.
MOST_DIGITS = 10


class ObjectiveGrid(NamedTuple):
    """With a step of 0 the objective may take any value."""

    offset: float
    step: float

    @staticmethod
    def of(problem: Problem) -> "ObjectiveGrid":
        objective, whole = problem.objective, np.append(problem.integer, True)
        varies = objective.second != ONE
        offset = float(objective.coefficient[~varies].sum())
        if varies.any() and (whole[objective.first] & whole[objective.second]).all():
            leading = math.floor(math.log10(np.abs(objective.coefficient[varies]).min()))
            for denominator in 10.0 ** np.clip(np.arange(MOST_DIGITS) - leading, -300, 300):
                scaled = objective.coefficient[varies] * denominator
                nearest, sizes = np.round(scaled), np.abs(scaled)
                if sizes.max() < 1e12 and (np.abs(scaled - nearest) <= LAST_DIGIT * sizes).all():
                    return ObjectiveGrid(
                        offset, int(np.gcd.reduce(nearest.astype(np.int64))) / float(denominator)
                    )
        return ObjectiveGrid(offset, 0.0)

    def rounded(self, bound: float) -> float:
        """The least value from `bound` on that the objective can take."""
        if not self.step or not math.isfinite(bound):
            return bound
        steps = (bound - self.offset) / self.step
        return max(bound, self.offset + self.step * math.ceil(steps - self._slack(steps)))

    def target(self, cutoff: float) -> float:
        """A value above which the objective is at least the cutoff. The cutoff need not lie on the grid."""
        if not self.step or not math.isfinite(cutoff):
            return cutoff
        below = math.ceil((cutoff - self.offset) / self.step) - 1
        return min(cutoff, self.offset + self.step * (below + 10 * self._slack(below)))

    def _slack(self, steps: float) -> float:
        """In steps. A large offset leaves fewer digits for the rest."""
        return STEP_SLACK + DISTANCE_SLACK * abs(steps) + LAST_DIGIT * abs(self.offset) / self.step
