"""A function with curvature in [mu, L] that has the samples of a solved worst case.

Less mu/2 |x|^2 it is convex and M-smooth, where M = L - mu. With samples (x_i, g_i, f_i) of that part, the
lowest and the highest such functions are, over weights w in the simplex,

    lowest(x)  = max  sum w_i (f_i + <g_i, x - x_i> + |g_i|^2 / 2M) - |sum w_i g_i|^2 / 2M,
    highest(x) = min  sum w_i (f_i - |g_i|^2 / 2M) + M/2 |x - sum w_i (x_i - g_i / M)|^2.

Without smoothness these are the largest tangent plane, and the convex hull of the points (x_i, f_i).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.language.errors import SolverError
from pep_models.quadratic import solve_qp

# A point this near to the hull of the samples, as a share of their distances, lies in it.
HULL_MARGIN = 1e-4


class Interpolator:
    """Call it on a point. Coordinates are in order of importance, and missing ones count as 0."""

    def __init__(self, samples: Sequence[Any], mu: float, L: float, options: str, solver: Options) -> None:
        if options not in ("lowest", "highest"):
            raise InputError(f"options must be 'lowest' or 'highest', not {options!r}")
        if not samples:
            raise InputError("the function has no samples to interpolate")
        vectors = [[sample[k].eval() for sample in samples] for k in (0, 1)]
        self.d: int = max(len(vector) for group in vectors for vector in group)
        self.options, self._mu, self._smoothness = options, float(mu), float(L - mu)
        self._solver = solver
        self._points, gradients = (np.array([self._padded(vector) for vector in group]) for group in vectors)
        self._gradients = gradients - self._mu * self._points
        self._values = np.array([sample[2].eval() for sample in samples]) - self._mu / 2 * _squares(
            self._points
        )

    def evaluate(self, x: Any) -> float:
        """The value at x. The highest function of a nonsmooth class is infinite outside its points' hull."""
        x = self._padded(x)
        convex = self._lowest(x) if self.options == "lowest" else self._highest(x)
        return convex + self._mu / 2 * float(x @ x)

    __call__ = evaluate

    def _lowest(self, x: Floats) -> float:
        planes = self._values + ((x - self._points) * self._gradients).sum(axis=1)
        if self._smoothness == math.inf:
            return float(planes.max())
        rows = self._gradients / math.sqrt(self._smoothness)
        return -self._least_on_simplex(-planes - _squares(rows) / 2, rows, rows[:, :0])

    def _highest(self, x: Floats) -> float:
        offsets = x - self._points
        if self._smoothness == math.inf:
            return self._least_on_simplex(self._values, offsets[:, :0], offsets)
        root = math.sqrt(self._smoothness)
        rows = self._gradients / root
        return self._least_on_simplex(
            self._values - _squares(rows) / 2, root * offsets + rows, offsets[:, :0]
        )

    def _least_on_simplex(self, costs: Floats, squared: Floats, vanishing: Floats) -> float:
        """min costs'w + |w @ squared|^2 / 2 over weights with w @ vanishing = 0; inf if there are none."""
        count, shift = len(costs), float(costs.min())
        unit = max(float(np.ptp(costs)), float(_squares(squared).max())) or 1.0
        # A solved worst case has noise in its unused coordinates, so the equations have a margin.
        rows = vanishing.T / (np.abs(vanishing).max(initial=0.0) or 1.0)
        matrix = -np.vstack([np.ones(count), np.eye(count), rows, -rows])
        limits = np.concatenate([[-1.0], np.zeros(count), np.full(2 * len(rows), HULL_MARGIN)])
        answer = solve_qp(
            squared @ squared.T / unit, (costs - shift) / unit, matrix, limits, self._solver, equations=1
        )
        if answer.status == "infeasible":
            return math.inf
        if answer.status not in ("solved", "inaccurate"):
            raise SolverError("the interpolating function could not be evaluated at this point")
        return shift + float((costs - shift) @ answer.x + ((answer.x @ squared) ** 2).sum() / 2)

    def _padded(self, x: Any) -> Floats:
        try:
            vector = np.atleast_1d(np.asarray(x, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"a point must be a number or a vector, not {x!r}") from None
        if vector.ndim != 1 or len(vector) > self.d or not np.isfinite(vector).all():
            raise InputError(f"a point must be a vector of at most {self.d} finite coordinates")
        return np.append(vector, np.zeros(self.d - len(vector)))


def _squares(rows: Floats) -> Floats:
    return (rows**2).sum(axis=1)
