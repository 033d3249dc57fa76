"""A primal-dual point of the joint problem in multipliers and parameters, and Newton steps from it.

    minimise row_0(x)   subject to   rows(x) = z,   z in the cones,   bounds on x;

v is the dual of the rows, that is the worst case, and t the dual of the bounds.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.backends.frames import NEARLY_DEPENDENT
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.guarantee import Guarantee
from pep_models.design.cones import Scaling, stacks_of
from pep_models.design.newton import Linearisation, NewtonSystem
from pep_models.design.task import Task

# A step goes this share of the way to the cones' boundary.
TO_BOUNDARY = 0.9
# The multipliers of many models have no interior, as the worst case can grow without limit at no cost. So the
# cones are widened in step with the barrier, which keeps the worst case within 1 / RELIEF of its first size.
RELIEF = 1e-2
# Sparse products beat BLAS where the matrix has this many entries per nonzero, after their overhead.
SPARSE_FROM, SPARSE_OVERHEAD = 16, 3000


class Step(NamedTuple):
    length: float
    gain: float
    x: Floats
    v: Floats
    z: Floats
    t: Floats
    scaled: list[tuple[Floats, Floats]]


class Iterate:
    """It starts at the centre of a guarantee, with every product of a slack and its dual equal."""

    def __init__(self, task: Task, start: Guarantee, gap: float) -> None:
        assert start.centre is not None
        self.dual = dual = task.constrained_dual
        self.count, self.moving = len(dual.names), np.flatnonzero(task.lower < task.upper)
        self.stacks = stacks_of(dual.zeros, dual.psd)
        self.roots = np.ones(dual.shape[0] - 1)
        for stack in self.stacks:
            self.roots[stack.rows] = stack.roots
        self.basis: Floats | None = None
        self._fixed = start.parameters

        lower, upper = task.lower[self.moving], task.upper[self.moving]
        self.sizes, parameters = (
            task.sizes(start.parameters)[self.moving],
            task.inside(start.parameters)[self.moving],
        )
        self.x = np.append(start.centre[0], parameters)
        lower = np.append(np.where(np.arange(self.count) < dual.nonnegatives, 0.0, -np.inf), lower)
        ends = np.array([lower, np.append(np.full(self.count, np.inf), upper)])
        side, self.bounded = np.nonzero(np.isfinite(ends))
        self.ends, self.signs = ends[side, self.bounded], 1.0 - 2 * side

        self.degree = dual.nonnegatives + sum(dual.psd)
        weight = gap / max(self.degree, 1)
        self.v = -task.constrained_weights(start.centre[1], start.parameters, weight)[1:] / self.roots
        self.z, self.t = np.zeros(len(self.v)), weight / self.room
        for stack in self.stacks:
            stack.write(weight * np.linalg.inv(stack.matrices(self.v)), self.z)
        self._inward = self.x[: dual.nonnegatives] / weight, self.z / weight
        self.rebase()

    @property
    def parameters(self) -> Floats:
        parameters = self._fixed.copy()
        parameters[self.moving] = self.x[self.count :]
        return parameters

    @property
    def room(self) -> Floats:
        return self.signs * (self.x[self.bounded] - self.ends)

    @property
    def gap(self) -> float:
        signed = self.dual.nonnegatives
        return float(self.z @ self.v + self.x[:signed] @ self.t[:signed])

    def rebase(self) -> None:
        """Once the worst case is nearly singular, work in the basis in which it is the identity."""
        grams = [stack.matrices(self.v) for stack in self.stacks]
        if self.basis is None and min(map(_independence, grams), default=1.0) > NEARLY_DEPENDENT:
            return
        change = np.diag((np.arange(len(self.z)) < self.dual.zeros).astype(float))
        for stack, factor in zip(self.stacks, [np.linalg.cholesky(gram) for gram in grams], strict=True):
            stack.add_congruence(factor.mT.astype(float), change)
            stack.write(np.eye(stack.size)[None], self.v)
        self.z, self._inward = change @ self.z, (self._inward[0], change @ self._inward[1])
        self.basis = change * self.roots if self.basis is None else change @ self.basis

    def linearise(self) -> Linearisation:
        dual, parameters, signed = self.dual, self.parameters, self.dual.nonnegatives
        y = np.append(self.x[: self.count], 1.0)
        weights = np.append(1.0, -(self.v * self.roots if self.basis is None else self.v @ self.basis))
        matrix = dual.at(parameters)
        rows = matrix @ y
        slopes, mixed, hessian = dual.derivatives(parameters, y, weights)
        slopes = slopes[:, self.moving]
        if self.basis is None and SPARSE_FROM * (matrix.nnz + SPARSE_OVERHEAD) < np.prod(matrix.shape):
            columns, gradient = _without_objective(matrix, self.roots), weights @ matrix
            free = columns[:, signed:-1].toarray() if signed < self.count else np.zeros((len(self.z), 0))
        else:
            dense = matrix.toarray()
            columns = self._into_basis(dense[1:])
            free, gradient = columns[:, signed:-1], weights @ dense
        return Linearisation(
            float(rows[0]),
            self._into_basis(rows[1:]),
            np.append(gradient[:-1], weights @ slopes),
            columns[:, :signed],
            np.hstack([free, self._into_basis(slopes[1:])]),
            mixed[:, self.moving],
            hessian[np.ix_(self.moving, self.moving)],
        )

    def advance(self, at: Linearisation, gap: float, damping: float) -> tuple[Step, float]:
        """Step towards the central point with this gap. Return the step, and the damping that it needed."""
        weight = gap / max(self.degree, 1)
        at = at._replace(rows=at.rows + RELIEF * weight * (self._inward[1] - at.signed @ self._inward[0]))
        cones = [Scaling(stack, self.z, self.v) for stack in self.stacks]
        barrier = np.bincount(self.bounded, self.t / self.room, len(self.x)).astype(float)
        multipliers = np.abs(self.x[: self.count])
        reach = np.append(multipliers + (multipliers.max(initial=0.0) or 1.0), self.sizes) ** 2 / weight
        system = NewtonSystem(at, cones, self.dual.zeros, barrier, reach, damping)
        step = self._direction(system, cones, weight, None)
        corrected = self._direction(system, cones, weight, step)
        if corrected.length >= 0.8 * step.length:
            step = corrected._replace(gain=step.gain)
        if not np.isfinite(step.x).all():
            raise np.linalg.LinAlgError("the step is not finite")
        self.x, self.v = self.x + step.length * step.x, self.v + step.length * step.v
        self.z, self.t = self.z + step.length * step.z, self.t + step.length * step.t
        return step, system.damping

    def _direction(
        self, system: NewtonSystem, cones: list[Scaling], weight: float, first: Step | None
    ) -> Step:
        """Newton's direction, or Mehrotra's correction of the `first`."""
        room, residual, goal = self.room, system.at.rows - self.z, np.zeros(len(self.z))
        share = 0.0 if first is None else min(1.0, 2 * first.length)
        for k, cone in enumerate(cones):
            cone.write_goal(weight, first and (share * first.scaled[k][0], first.scaled[k][1]), goal)
        products = 0.0 if first is None else share * self.signs * first.x[self.bounded] * first.t
        pull = (weight - products) / room
        dual = np.bincount(self.bounded, self.signs * pull, len(self.x)) - system.at.gradient
        dx, dv, dz, gain = system.solve(goal - residual, dual)
        dz += residual
        dz[: self.dual.zeros] = 0.0
        closing = self.signs * dx[self.bounded] / room
        dt = pull - self.t * (1 + closing)
        scaled = [cone.scaled(dz, dv) for cone in cones]
        falls = [cone.fastest_fall(steps) for cone, steps in zip(cones, scaled, strict=True)]
        fall = max([TO_BOUNDARY, -closing.min(initial=0.0), -(dt / self.t).min(initial=0.0), *falls])
        return Step(TO_BOUNDARY / fall, gain, dx, dv, dz, dt, scaled)

    def _into_basis(self, rows: Floats) -> Floats:
        return (rows.T * self.roots).T if self.basis is None else self.basis @ rows


def _without_objective(matrix: sparse.csc_array, factors: Floats) -> sparse.csc_array:
    """The other rows times their factors. Slicing and multiplying would take ten times as long."""
    values, rows = matrix.data * np.append(0.0, factors)[matrix.indices], np.maximum(matrix.indices - 1, 0)
    return sparse.csc_array((values, rows, matrix.indptr), shape=(len(factors), matrix.shape[1]))


def _independence(grams: Floats) -> float:
    lengths = np.sqrt(grams.diagonal(axis1=1, axis2=2))
    return float(np.linalg.eigvalsh(grams / lengths[:, :, None] / lengths[:, None, :]).min())
