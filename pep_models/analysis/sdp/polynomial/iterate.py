"""A primal-dual point of the joint problem in multipliers and parameters, and Newton steps from it.

    minimise row_0(x)   subject to   rows(x) = z,   z in the cones,   bounds on x;

v is the dual of the rows, and t the dual of the bounds.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bnbqcqp.backends.cones import Packing, corrector, dual_scaling, find_scaling, relative_range, transform
from bnbqcqp.backends.conic import congruence
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.sdp.frames import NEARLY_DEPENDENT
from pep_models.analysis.sdp.polynomial.domain import Domain
from pep_models.analysis.sdp.polynomial.newton import Linearisation, NewtonSystem
from pep_models.analysis.sdp.polynomial.program import PolynomialSdp
from pep_models.analysis.sdp.solver import Pair

# A step goes this share of the way to the cones' boundary.
TO_BOUNDARY = 0.9
# The multipliers of many programs have no interior, as v can grow without limit at no cost. So the cones are
# widened in step with the barrier, which keeps v within 1 / RELIEF of its first size.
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
    scaled: tuple[Floats, Floats]  # the steps of v and z in the space where both are the centre


class Scaling(NamedTuple):
    """Nesterov and Todd's, as cone vectors: the maps that take v and z to one diagonal `centre`."""

    of_v: Floats
    of_z: Floats
    centre: Floats


class Iterate:
    """It starts at the centre of a solved SDP, with every product of a slack and its dual equal."""

    def __init__(
        self, program: PolynomialSdp, domain: Domain, start: Floats, centre: Pair, gap: float
    ) -> None:
        self.program = program
        self.count, self.moving = len(program.names), np.flatnonzero(domain.lower < domain.upper)
        self.packing = packing = Packing(program.zeros, 0, program.psd)
        self.roots = packing.roots
        self.basis: Floats | None = None
        self._fixed = start

        lower, upper = domain.lower[self.moving], domain.upper[self.moving]
        self.sizes, parameters = (
            domain.sizes(start)[self.moving],
            domain.inside(start)[self.moving],
        )
        self.x = np.append(centre[0], parameters)
        lower = np.append(np.where(np.arange(self.count) < program.nonnegatives, 0.0, -np.inf), lower)
        ends = np.array([lower, np.append(np.full(self.count, np.inf), upper)])
        side, self.bounded = np.nonzero(np.isfinite(ends))
        self.ends, self.signs = ends[side, self.bounded], 1.0 - 2 * side

        self.degree = program.nonnegatives + sum(program.psd)
        weight = gap / max(self.degree, 1)
        self.v = -domain.constraints.added_weights(program, centre[1], start, weight)[1:] / self.roots
        inverse = packing.unpack(self.v)
        inverse[: program.zeros] = 0.0
        for block in packing.matrices(inverse):
            block[:] = np.linalg.inv(block)
        self.z, self.t = weight * packing.pack(inverse), weight / self.room
        self._inward = self.x[: program.nonnegatives] / weight, self.z / weight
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
        signed = self.program.nonnegatives
        return float(self.z @ self.v + self.x[:signed] @ self.t[:signed])

    def rebase(self) -> None:
        """Once v is nearly singular, work in the basis in which it is the identity."""
        grams = self.packing.matrices(self.packing.unpack(self.v))
        if self.basis is None and min(map(_independence, grams), default=1.0) > NEARLY_DEPENDENT:
            return
        zeros, blocks = (
            self.program.zeros,
            [congruence(np.linalg.cholesky(gram).astype(float)) for gram in grams],
        )
        change = self.roots[:, None] * linalg.block_diag(np.eye(zeros), *blocks) / self.roots
        self.v[zeros:] = self.packing.pack(self.packing.identity())[zeros:]
        self.z, self._inward = change @ self.z, (self._inward[0], change @ self._inward[1])
        self.basis = change * self.roots if self.basis is None else change @ self.basis

    def linearise(self) -> Linearisation:
        program, parameters, signed = self.program, self.parameters, self.program.nonnegatives
        y = np.append(self.x[: self.count], 1.0)
        weights = np.append(1.0, -(self.v * self.roots if self.basis is None else self.v @ self.basis))
        matrix = program.at(parameters)
        rows = matrix @ y
        slopes, mixed, hessian = program.derivatives(parameters, y, weights)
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
        scaling = self._scaling()
        barrier = np.bincount(self.bounded, self.t / self.room, len(self.x)).astype(float)
        multipliers = np.abs(self.x[: self.count])
        reach = np.append(multipliers + (multipliers.max(initial=0.0) or 1.0), self.sizes) ** 2 / weight
        system = NewtonSystem(at, self.packing, scaling.of_v, barrier, reach, damping)
        step = self._direction(system, scaling, weight, None)
        corrected = self._direction(system, scaling, weight, step)
        if corrected.length >= 0.8 * step.length:
            step = corrected._replace(gain=step.gain)
        if not np.isfinite(step.x).all():
            raise np.linalg.LinAlgError("the step is not finite")
        self.x, self.v = self.x + step.length * step.x, self.v + step.length * step.v
        self.z, self.t = self.z + step.length * step.z, self.t + step.length * step.t
        return step, system.damping

    def _scaling(self) -> Scaling:
        cones, v = self.packing.cones, self.packing.unpack(self.v)
        scaling, centre = np.ones(len(v)), np.zeros(len(v))
        if not find_scaling(cones, v, self.packing.unpack(self.z), scaling, centre):
            raise np.linalg.LinAlgError("rounding has pushed the point out of the cones")
        return Scaling(scaling, dual_scaling(cones, v, scaling, centre), centre)

    def _direction(self, system: NewtonSystem, scaling: Scaling, weight: float, first: Step | None) -> Step:
        """Newton's direction, or Mehrotra's correction of the `first`."""
        room, residual, packing, cones = self.room, system.at.rows - self.z, self.packing, self.packing.cones
        share = 0.0 if first is None else min(1.0, 2 * first.length)
        last_v, last_z = (scaling.centre, scaling.centre) if first is None else first.scaled
        aim = corrector(cones, scaling.centre, share * last_v, last_z, weight)
        goal = packing.pack(transform(cones, scaling.of_v, aim, True))
        products = 0.0 if first is None else share * self.signs * first.x[self.bounded] * first.t
        pull = (weight - products) / room
        dual = np.bincount(self.bounded, self.signs * pull, len(self.x)) - system.at.gradient
        dx, dv, dz, gain = system.solve(goal - residual, dual)
        dz += residual
        dz[: self.program.zeros] = 0.0
        closing = self.signs * dx[self.bounded] / room
        dt = pull - self.t * (1 + closing)
        scaled = (
            transform(cones, scaling.of_v, packing.unpack(dv), False),
            transform(cones, scaling.of_z, packing.unpack(dz), False),
        )
        falls = [-relative_range(cones, scaling.centre, side)[0] for side in scaled]
        fall = max([TO_BOUNDARY, -closing.min(initial=0.0), -(dt / self.t).min(initial=0.0), *falls])
        return Step(TO_BOUNDARY / fall, gain, dx, dv, dz, dt, scaled)

    def _into_basis(self, rows: Floats) -> Floats:
        return (rows.T * self.roots).T if self.basis is None else self.basis @ rows


def _without_objective(matrix: sparse.csc_array, factors: Floats) -> sparse.csc_array:
    """The other rows times their factors. Slicing and multiplying would take ten times as long."""
    values, rows = matrix.data * np.append(0.0, factors)[matrix.indices], np.maximum(matrix.indices - 1, 0)
    return sparse.csc_array((values, rows, matrix.indptr), shape=(len(factors), matrix.shape[1]))


def _independence(gram: Floats) -> float:
    lengths = np.sqrt(gram.diagonal())
    return float(np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[0])
