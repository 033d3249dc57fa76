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

Those inequalities hold for any norm in place of h. A short run can afford more: that z is sparse where the
solution's subgradient has slack, and the best pairs of all to compare with. See `circuits.sparsity`.
"""

import math
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.tolerances import sum_error
from bnbqcqp.support.arrays import EPSILON, Floats
from bnbqcqp.support.clock import Clock
from pep_models.verification.arguments import dense
from pep_models.verification.circuits.decoupled import Form, decoupled_bound
from pep_models.verification.circuits.sparsity import least_curvature, proposed_pairs
from pep_models.verification.families import ProximalGradient
from pep_models.verification.sets import ConvexSet

# The steps towards the solution at the center. It need not be reached: any pair of h will do.
SOLUTION_STEPS = 1000
# Curvature where A is flat is bought with these multiples of a slack squared where A is steep.
CURVATURE_PRICES = 8, 24
# For the proposal of pairs, this stands in for the lower limit of a subgradient of z >= 0.
DEEPEST = -10.0

Pair = tuple[Floats, Floats]


class Steps(NamedTuple):
    """The first iterations, as vectors of a decoupled SDP. No data in them is longer than `size`."""

    one: Floats
    data: Floats
    pairs: list[Pair]
    residual: Floats
    constraints: list[Form]
    size: float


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
        self._limits = (-math.inf, 0.0) if self._weight is None else (-self._weight, self._weight)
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
        # For each iteration from the first, a bound on z'(s - s0) for the solution's subgradient s0.
        self._gaps: list[float] = []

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

    def sharper_length(self, iterations: int, clock: Clock) -> float:
        """It takes an SDP for each iteration, and one with three variables for each entry of the run."""
        steps, (low, high) = self._first_steps(iterations), self._limits
        objective = [(steps.residual, steps.residual)]
        constraints = steps.constraints + self._sparsity_inequalities(steps, clock)
        limits = (DEEPEST if self._weight is None else low), high
        if clock.expired():
            return math.inf
        with np.errstate(all="ignore"):
            proposed = proposed_pairs(objective, constraints, steps.pairs, self._axes, limits, clock)
        size = steps.size
        for (z, s), point, subgradient in zip(steps.pairs, *map(np.nan_to_num, proposed), strict=True):
            point = np.maximum(point, 0.0) if self._weight is None else point
            point = point / (np.linalg.norm(point) or 1.0)
            subgradient, own = np.clip(subgradient, *limits), high * np.sign(point)
            size = max(size, 1.0, *map(float, np.linalg.norm([subgradient, own], axis=1)))
            constraints += [
                [(z, s - self._along(subgradient, steps.one))],
                [(self._along(point, steps.one), self._along(own, steps.one) - s)],
            ]
        bound = self._bound(objective, steps._replace(constraints=constraints, size=size), clock)
        return self._unit * math.sqrt(max(bound, 0.0)) * (1 + 4 * self._error)

    def _sparsity_inequalities(self, steps: Steps, clock: Clock) -> list[Form]:
        """With 0 <= q <= gap for q = z'(s - s0), a lower bound on q^2 is one on gap q."""
        (solution, subgradient), found = (self._along(a, steps.one) for a in self._solution), list[Form]()
        while self._curvatures and len(self._gaps) < len(steps.pairs):
            first = self._first_steps(len(self._gaps) + 1)
            z, s = first.pairs[-1]
            gap = self._bound([(z, s - self._along(self._solution[1], first.one))], first, clock)
            if clock.expired():
                break
            self._gaps.append(gap)
        for (z, s), gap in zip(steps.pairs, self._gaps, strict=False):
            if 0 < gap < math.inf:
                found.append([(gap / len(z) * steps.one, steps.one), (-z, s - subgradient)])
                for curvature in self._curvatures:
                    # So that its rounding is that of any other inequality.
                    scale, moved = 2 * max(gap, np.abs(curvature).max()), z - solution
                    found.append([(gap / scale * z, s - subgradient), (-curvature / scale * moved, moved)])
        return found

    @cached_property
    def _curvatures(self) -> list[Floats]:
        """Columns c with q^2 >= sum(c (z - z0)^2) along the singular vectors, for the solution z0."""
        (low, high), s, squares = self._limits, self._solution[1], self._singular**2
        slack = np.maximum(np.minimum(high - s, s - low) - 4 * EPSILON * (np.abs(s) + high), 0.0)
        if not (slack.any() and squares.any()):
            return []
        steepness, found = squares / (squares + squares[squares > 0].mean()), []
        for price in np.multiply(CURVATURE_PRICES, np.mean(slack**2)):
            least = least_curvature(slack, price * (self._axes.T * steepness) @ self._axes)
            curvature = least - 4 * self._error * (price + slack @ slack) - price * steepness
            if curvature.max() > 0:
                found.append(curvature[:, None])
        return found

    def _early_bound(self, count: int, by_energy: bool, clock: Clock) -> float:
        """Of the squared residual after `count` iterations, or of the energy there times 2 t."""
        steps = self._first_steps(count)
        objective = [(steps.residual, steps.residual)]
        if not by_energy:
            return self._bound(objective, steps, clock)
        # F is at least the dual objective at any v with |A'v| <= weight.
        v, t, (z, s) = self._dual_point(self._solution[0]), self._steps[count - 1], steps.pairs[-1]
        shift, singular = (v @ self._left)[:, None] * steps.one, self._singular[:, None]
        miss = singular * z - steps.data + shift
        objective += [(t * miss, miss), (2 * t * z, s - singular * shift)]
        return self._bound(objective, steps, clock, 1 + 10 * t)

    def _bound(self, objective: Form, steps: Steps, clock: Clock, weight: float = 1.0) -> float:
        """The objective rounds as `weight` inequalities do."""
        # No vector is longer than `stretch (size + |x|)`, even before its terms cancel.
        stretch = 5 + 4 / self._steps[: len(steps.pairs)].min()
        error = self._error * 16 * stretch * weight
        return decoupled_bound(objective, steps.constraints, (error * steps.size**2, error), clock)

    def _first_steps(self, count: int) -> Steps:
        # The variables of a block: 1, and the deviations of b, of the start and of each iterate.
        x = np.eye(count + 3)[:, None] * np.ones((len(self._start), 1))
        centers = [*self._central_run(self._steps[:count], self._momenta[:count]), self._solution]
        known = [(self._along(z, x[0]), self._along(s, x[0])) for z, s in centers]
        singular, is_seen = self._singular[:, None], np.reshape(self._left.any(axis=0), (-1, 1))
        data = (self._data @ self._left)[:, None] * x[0] + self._radii[0] * is_seen * x[1]
        w = z = previous = self._along(self._start, x[0]) + self._radii[1] * x[2]
        pairs = []
        for k, (t, momentum) in enumerate(zip(self._steps[:count], self._momenta, strict=False)):
            z, previous = known[k][0] + x[3 + k], z
            pairs.append((z, (w - z) / t - singular * (singular * w - data)))
            w = z + momentum * (z - previous)
        balls: list[Form] = [[(x[0] / len(z), x[0]), (-x[k], x[k])] for k in (1, 2)]
        size = np.linalg.norm([self._start, *(a for pair in centers for a in pair)], axis=1).max()
        size = float(max(size, np.linalg.norm(self._data)))
        return Steps(x[0], data, pairs, z - previous, balls + _inequalities(pairs, known), size)

    def _along(self, vector: Floats, one: Floats) -> Floats:
        return (self._axes @ vector)[:, None] * one

    @cached_property
    def _solution(self) -> Pair:
        """An exact pair of h near the solution at the center."""
        k = np.arange(SOLUTION_STEPS)
        return self._central_run(np.ones(len(k)), k / (k + 3))[-1]

    def _central_run(self, steps: Floats, momenta: Floats) -> list[Pair]:
        """Exact pairs of h, one near each iterate from the center."""
        w, z, pairs = self._start, self._start, []
        for t, momentum in zip(steps, momenta, strict=True):
            y = w / t - self._matrix.T @ (self._matrix @ w - self._data)
            s = np.clip(y, *self._limits)
            z, previous = t * (y - s), z
            w = z + momentum * (z - previous)
            pairs.append((z, s))
        return pairs

    def _dual_point(self, solution: Floats) -> Floats:
        v = self._data - self._matrix @ solution
        largest = np.abs(self._matrix.T @ v).max() + 4 * self._error * np.linalg.norm(v)
        return v * min(1.0, (self._weight or 0.0) / (largest or 1.0))


def _inequalities(pairs: list[Pair], known: list[Pair]) -> list[Form]:
    """Between each iterate and its neighbours, the last one, its own center and the center's solution."""
    last = len(pairs) - 1
    ties = [
        (pairs[j], pairs[k]) for j, k in product(range(last + 1), repeat=2) if j < k and k in (j + 1, last)
    ]
    ties += [(pair, known[k]) for j, pair in enumerate(pairs) for k in (j, -1)]
    return [[(z, s - other)] for tie in ties for (z, s), (_, other) in (tie, tie[::-1])]
