"""Bounds on the residual of proximal gradient methods with momentum or changing stepsizes.

Their iterations are no fixed map, so no residual bounds the next. What falls is an energy, which is found
from the data. Each step ends at a z_k with a subgradient s_k of the penalty h, which is |z|_1 times a weight
or the indicator of z >= 0. Both are homogeneous, so h(z_j) = z_j's_j >= z_j's_k for any two such pairs. That
also holds with the pairs of the run from the center of the sets, and with its solution.

Along the singular vectors of A a step acts on each entry alone, so those inequalities bound the residual by
a decoupled SDP. It covers the first iterations. From there on one of two quantities cannot grow:

    without momentum    |z_k - z_(k-1)| / t_k                       for stepsizes t_k <= 2 / L
    with momentum       F(z_k) + |z_k - z_(k-1)|^2 / (2 t_k)        for stepsizes t_k <= 1 / L

Where a stepsize is longer, the factor by which they may grow is charged.
"""

import math
from itertools import product

import numpy as np

from bnbqcqp.certify.tolerances import sum_error
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from pep_models.verification.arguments import dense
from pep_models.verification.circuits.decoupled import Form, decoupled_bound
from pep_models.verification.families import ProximalGradient
from pep_models.verification.sets import ConvexSet

# The steps towards the solution at the center. It need not be reached: any pair of h will do.
SOLUTION_STEPS = 1000


class Energy:
    """For one method and its two sets. Lengths are in units of the inputs' reach, and A has the norm 1."""

    def __init__(self, method: ProximalGradient, parameters: ConvexSet, start: ConvexSet) -> None:
        matrix = dense(method.matrix)
        (m, n), count = matrix.shape, min(matrix.shape)
        left, singular, self._axes = np.linalg.svd(matrix, full_matrices=m < n)
        norm = singular[0] or 1.0
        self._unit = parameters.radius / norm + start.radius
        self._matrix, self._data = matrix / norm, parameters.center / (norm * self._unit)
        self._start, self._momenta = start.center / self._unit, method.momenta
        self._radii = parameters.radius / (norm * self._unit), start.radius / self._unit
        self._steps = method.stepsizes * norm**2
        self._weight = None if method.weight is None else method.weight / (norm**2 * self._unit)
        self._left, self._singular = (
            np.pad(left, ((0, 0), (0, n - count))),
            np.pad(singular / norm, (0, n - count)),
        )
        misses = (
            (self._left * self._singular) @ self._axes - self._matrix,
            left.T @ left - np.eye(count),
            self._axes @ self._axes.T - np.eye(n),
        )
        # How far the decomposition is from an exact one, and the rounding of a product with it.
        self._error = 2 * sum(map(np.linalg.norm, misses)) + math.sqrt(n) * sum_error(m + n)
        self._bounds: dict[tuple[int, bool], float] = {}

    def length(self, iterations: int, covered: int, clock: Clock) -> float:
        """A bound on the length of the last residual. The SDP covers at most `covered` iterations."""
        covered = min(covered, iterations)
        t, momenta = self._steps[covered - 1 : iterations], self._momenta[covered - 1 : iterations - 1]
        by_energy, slack = bool(momenta.any()), 1 + 4 * self._error
        if (covered, by_energy) not in self._bounds or self._bounds[covered, by_energy] == math.inf:
            self._bounds[covered, by_energy] = self._early_bound(covered, by_energy, clock)
        if by_energy:
            excess = 2 * np.maximum(t * slack - 1, 0.0)
            if excess.max() >= 1:
                return math.inf
            factors = np.maximum(momenta**2 * (1 + excess[1:]) / (1 - excess[:-1]) * t[:-1] / t[1:], 1.0)
            growth = t[-1] / t[0] / (1 - excess[-1]) * math.prod((factors * slack).tolist())
        else:
            least = max(self._singular[-1] ** 2 - 4 * self._error, 0.0)
            factors = np.maximum(t[:-1] * slack - 1, 1 - t[:-1] * least) * slack
            growth = (t[-1] / t[0]) ** 2 * max(math.prod((factors**2).tolist()), np.finfo(float).tiny ** 0.5)
        return self._unit * math.sqrt(growth * max(self._bounds[covered, by_energy], 0.0)) * slack

    def _early_bound(self, count: int, by_energy: bool, clock: Clock) -> float:
        """Of the squared residual after `count` iterations, or of the energy there times 2 t."""
        # The variables of a block: 1, and the deviations of b, of the start and of each iterate.
        x = np.eye(count + 3)[:, None] * np.ones((len(self._start), 1))
        centers, known = self._central_run(count), list[tuple[Floats, Floats]]()
        for z, s in centers:
            known.append((self._along(z, x[0]), self._along(s, x[0])))
        singular, is_seen = self._singular[:, None], np.reshape(self._left.any(axis=0), (-1, 1))
        data = (self._data @ self._left)[:, None] * x[0] + self._radii[0] * is_seen * x[1]
        w = z = previous = self._along(self._start, x[0]) + self._radii[1] * x[2]
        pairs = []
        for k, (t, momentum) in enumerate(zip(self._steps[:count], self._momenta, strict=False)):
            z, previous = known[k][0] + x[3 + k], z
            pairs.append((z, (w - z) / t - singular * (singular * w - data)))
            w = z + momentum * (z - previous)
        objective = [(z - previous, z - previous)]
        if by_energy:
            # F is at least the dual objective at any v with |A'v| <= weight.
            v, t = self._dual_point(centers[-1][0]), self._steps[count - 1]
            shift = (v @ self._left)[:, None] * x[0]
            miss = singular * z - data + shift
            objective += [(t * miss, miss), (2 * t * z, pairs[-1][1] - singular * shift)]
        balls = [[(x[0] / len(z), x[0]), (-x[k], x[k])] for k in (1, 2)]
        # No vector is longer than `stretch (size + |x|)`, even before its terms cancel.
        size = max(
            np.linalg.norm(a) for a in (self._data, self._start, *(a for pair in centers for a in pair))
        )
        stretch = 5 + 4 / self._steps[:count].min()
        error = self._error * 16 * stretch * (1 + 10 * by_energy * self._steps[count - 1])
        return decoupled_bound(
            objective, balls + _inequalities(pairs, known), (error * size**2, error), clock
        )

    def _along(self, vector: Floats, one: Floats) -> Floats:
        return (self._axes @ vector)[:, None] * one

    def _central_run(self, count: int) -> list[tuple[Floats, Floats]]:
        """Exact pairs of h: one near each iterate from the center, and last one near its solution."""
        later = np.arange(SOLUTION_STEPS)
        steps = np.r_[self._steps[:count], np.ones(len(later))]
        low, high = (-math.inf, 0.0) if self._weight is None else (-self._weight, self._weight)
        w, z, pairs = self._start, self._start, []
        for t, momentum in zip(steps, np.r_[self._momenta[:count], later / (later + 3)], strict=True):
            y = w / t - self._matrix.T @ (self._matrix @ w - self._data)
            s = np.clip(y, low, high)
            z, previous = t * (y - s), z
            w = z + momentum * (z - previous)
            pairs.append((z, s))
        return [*pairs[:count], pairs[-1]]

    def _dual_point(self, solution: Floats) -> Floats:
        v = self._data - self._matrix @ solution
        largest = np.abs(self._matrix.T @ v).max() + 4 * self._error * np.linalg.norm(v)
        return v * min(1.0, (self._weight or 0.0) / (largest or 1.0))


def _inequalities(pairs: list[tuple[Floats, Floats]], known: list[tuple[Floats, Floats]]) -> list[Form]:
    """Between each iterate and its neighbours, the last one, its own center and the center's solution."""
    last = len(pairs) - 1
    ties = [
        (pairs[j], pairs[k]) for j, k in product(range(last + 1), repeat=2) if j < k and k in (j + 1, last)
    ]
    ties += [(pair, known[k]) for j, pair in enumerate(pairs) for k in (j, -1)]
    return [[(z, s - other)] for tie in ties for (z, s), (_, other) in (tie, tie[::-1])]
