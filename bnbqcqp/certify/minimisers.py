"""Ranges for loose variables, which appear in no row: some optimal point minimises over each of them.

Along such a variable the objective is a x^2 + s x, where the slope s depends on the others. If a <= 0
the variable can stay at its bounds. Otherwise it is -s / 2a, moved into its bounds.
"""

import numpy as np
from scipy import sparse

from bnbqcqp.certify.decimals import whole_bounds
from bnbqcqp.certify.tolerances import sum_error
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats

MOST_PASSES = 5


class LooseVariables:
    """`lower` and `upper` are the bounds that every feasible point satisfies."""

    def __init__(self, problem: Problem) -> None:
        terms, size = problem.objective, problem.size
        is_linear, is_square = terms.first == ONE, (terms.first == terms.second) & (terms.first != ONE)
        self.linear, self.curvature = (
            np.bincount(terms.second[chosen], terms.coefficient[chosen], size).astype(float)
            for chosen in (is_linear & (terms.second != ONE), is_square)
        )
        first, second, value = (
            part[~is_linear & ~is_square] for part in (terms.first, terms.second, terms.coefficient)
        )
        ends = np.append(first, second), np.append(second, first)
        self.cross = sparse.csr_array((np.tile(value, 2), ends), shape=(size, size))
        self._cross_sizes, used = abs(self.cross), np.zeros(size + 1, dtype=bool)
        for part in problem.parts[1:]:
            used[part.first] = used[part.second] = True
        self.loose, self.integer = ~used[:size], problem.integer.copy()
        self.lower, self.upper = whole_bounds(problem.integer, problem.lower, problem.upper)
        self.two_valued = self.loose & (self.curvature <= 0) & np.isfinite(self.upper - self.lower)

    def tighten(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """A box that keeps an optimal point of the whole problem, if the given one held it."""
        for _ in range(MOST_PASSES if self.loose.any() else 0):
            with np.errstate(divide="ignore", invalid="ignore"):
                least, most = self._minimisers(lower, upper)
            new_lower, new_upper = np.fmax(lower, least), np.fmin(upper, most)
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
        """The range of each variable's best value as the others range over the box. NaN says nothing."""
        slope = self.linear + self.cross @ (lower + upper) / 2
        sizes, error = np.maximum(np.abs(lower), np.abs(upper)), sum_error(len(lower))
        spread = self._cross_sizes @ ((upper - lower) / 2 + error * sizes)
        spread += error * (np.abs(self.linear) + np.abs(self.curvature) * sizes)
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
