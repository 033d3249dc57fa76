"""Reductions for loose variables, which appear in no row: some optimal point minimises over each of them.

Along such a variable the objective is a x^2 + s x, where the slope s depends on the others. If a <= 0
the variable can stay at its bounds. Otherwise it is -s / 2a, moved into its bounds.
"""

import math

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.relaxations.shor.structure import whole_bounds
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.jit import kernel

# The range of a slope grows by this share of its terms, against rounding.
SLOPE_ROUNDING = 1e-12
MOST_PASSES = 5
MOST_DESCENT_PASSES = 100


class LooseVariables:
    """`lower` and `upper` are the bounds that every feasible point satisfies."""

    def __init__(self, problem: Problem) -> None:
        terms, size = problem.objective, problem.size
        matrix = np.zeros((size + 1, size + 1))
        matrix[terms.first, terms.second] = terms.coefficient
        self.curvature, self.linear = np.diag(matrix)[:size].copy(), matrix[ONE, :size].copy()
        cross = np.triu(matrix[:size, :size], 1)
        self.cross = cross + cross.T
        used = np.zeros(size + 1, dtype=bool)
        used[problem.rows.first] = used[problem.rows.second] = True
        self.loose, self.integer = ~used[:size], problem.integer.copy()
        self.lower, self.upper = whole_bounds(problem.integer, problem.lower, problem.upper)
        self.two_valued = self.loose & (self.curvature <= 0) & np.isfinite(self.upper - self.lower)

    def tighten(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """A box that keeps an optimal point of the whole problem, if the given one held it."""
        for _ in range(MOST_PASSES if self.loose.any() else 0):
            least, most = self._minimisers(lower, upper)
            new_lower, new_upper = np.maximum(lower, least), np.minimum(upper, most)
            new_lower = np.where(self.two_valued & (new_lower > self.lower), self.upper, new_lower)
            new_upper = np.where(self.two_valued & (new_upper < self.upper), self.lower, new_upper)
            if (new_lower > new_upper).any():
                return None
            progress = (new_upper - new_lower < 0.9 * (upper - lower)).any()
            lower, upper = new_lower, new_upper
            if not progress:
                break
        return lower, upper

    def _minimisers(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The range of each variable's best value as the others range over the box."""
        slope = self.linear + self.cross @ (lower + upper) / 2
        sizes = np.maximum(np.abs(lower), np.abs(upper))
        spread = np.abs(self.cross) @ ((upper - lower) / 2 + SLOPE_ROUNDING * sizes)
        spread += SLOPE_ROUNDING * (np.abs(self.linear) + np.abs(self.curvature) * sizes)
        with np.errstate(divide="ignore", invalid="ignore"):
            chord = slope + self.curvature * (self.lower + self.upper)
            least = np.where(chord + spread < 0, self.upper, self.lower)
            most = np.where(chord - spread > 0, self.lower, self.upper)
            convex = self.curvature > 0
            least = np.where(convex, -(slope + spread) / (2 * self.curvature), least)
            most = np.where(convex, -(slope - spread) / (2 * self.curvature), most)
        least = np.clip(np.where(self.integer, np.ceil(least - 0.5), least), self.lower, self.upper)
        most = np.clip(np.where(self.integer, np.floor(most + 0.5), most), self.lower, self.upper)
        usable = self.loose & (convex | self.two_valued)
        return np.where(usable, least, -np.inf), np.where(usable, most, np.inf)

    def descend(self, points: Floats) -> Floats:
        """The best of the points after each has been moved to a minimum along every loose variable."""
        slopes = points @ self.cross + self.linear
        bounds = np.vstack([self.lower, self.upper])
        _descend(self.cross, self.curvature, bounds, self.loose, self.integer, points, slopes)
        values = (points * ((slopes + self.linear) / 2 + self.curvature * points)).sum(axis=1)
        return points[np.argmin(values)]


@kernel
def _descend(
    cross: Floats,
    curvature: Floats,
    bounds: Floats,
    loose: Flags,
    integer: Flags,
    points: Floats,
    slopes: Floats,
) -> None:
    for k in range(len(points)):
        x, slope = points[k], slopes[k]
        for _ in range(MOST_DESCENT_PASSES):
            moved = False
            for i in range(len(x)):
                low, high = bounds[0, i], bounds[1, i]
                if curvature[i] > 0:
                    best = -slope[i] / (2 * curvature[i])
                    best = math.floor(best + 0.5) if integer[i] and abs(best) < 1e15 else best
                    best = low if best < low else high if best > high else best
                else:
                    best = low if slope[i] + curvature[i] * (low + high) > 0 else high
                change = best - x[i]
                if loose[i] and abs(change) > SLOPE_ROUNDING * (1 + abs(best)):
                    x[i], moved = best, True
                    for j in range(len(x)):
                        slope[j] += change * cross[i, j]
            if not moved:
                break
