"""The ready algorithms as performance estimation problems.

Every iterate is measured from a fixed point. The data then enters as linear operators, of which only the
extreme eigenvalues or the norm are known, and the proximal step as that of some convex function.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from pep_models import PEP, Expression, Point
from pep_models.functions import ConvexFunction
from pep_models.operators import LinearOperator, SkewSymmetricLinearOperator, SymmetricLinearOperator
from pep_models.primitive_steps import proximal_step
from pep_models.quadratic import solve_qp
from pep_models.verification import arguments
from pep_models.verification.arguments import Matrix, dense


class NoSolution(Exception):
    """The problem is infeasible or unbounded for these parameters."""


def extreme_eigenvalues(matrix: Matrix) -> tuple[float, float]:
    """The largest and the smallest, of a positive semidefinite matrix."""
    smallest, largest = np.linalg.eigvalsh(dense(matrix))[[0, -1]].tolist()
    return largest, smallest if smallest > arguments.TYPING_ERROR * largest else 0.0


@dataclass(frozen=True, eq=False)
class AffineMap:
    constant: Floats
    slopes: Matrix

    def __call__(self, theta: Any) -> Any:
        return self.constant + self.slopes @ theta


@dataclass(frozen=True, eq=False)
class ProximalGradient:
    """Least squares with an l1 penalty of this weight, or over z >= 0 if the weight is None."""

    matrix: Matrix
    weight: float | None
    stepsizes: Floats
    momenta: Floats

    def squared_distance(self, parameters: Floats, start: Floats, options: Options) -> float:
        split = np.eye(len(start)) if self.weight is None else np.kron([1.0, -1.0], np.eye(len(start)))
        columns, size = self.matrix @ split, split.shape[1]
        slopes = (self.weight or 0.0) - columns.T @ parameters
        parts, _ = _solve_qp(columns.T @ columns, slopes, -np.eye(size), np.zeros(size), options)
        return float(np.sum((start - split @ parts) ** 2))

    def worst_residual(self, iterations: int, options: Options) -> float:
        pep, prox = _pep_with_prox()
        L, mu = extreme_eigenvalues(self.matrix.T @ self.matrix)
        hessian = pep.declare_function(SymmetricLinearOperator, mu=mu / (L or 1.0), L=1.0)
        w = z = previous = pep.set_initial_point()
        pep.set_initial_condition(z**2 <= 1)
        for stepsize, momentum in zip(L * self.stepsizes[:iterations], self.momenta, strict=False):
            z, previous = prox(w - stepsize * hessian.gradient(w), stepsize or 1.0), z
            w = z + momentum * (z - previous)
        pep.set_performance_metric((z - previous) ** 2)
        return float(pep.solve(conic_solver=options.conic_solver))


@dataclass(frozen=True, eq=False)
class DouglasRachford:
    matrix: Matrix
    costs: AffineMap
    limits: AffineMap

    def squared_distance(self, parameters: Floats, start: Floats, options: Options) -> float:
        c, b = self.costs(parameters), self.limits(parameters)
        x, y = _solve_qp(np.zeros((len(c), len(c))), c, self.matrix, b, options)
        return float(np.sum((start - np.r_[x, y + b - self.matrix @ x]) ** 2))

    def worst_residual(self, iterations: int, options: Options) -> float:
        pep, prox = _pep_with_prox()
        skew = pep.declare_function(SkewSymmetricLinearOperator, L=np.linalg.norm(dense(self.matrix), 2))
        z = previous = pep.set_initial_point()
        pep.set_initial_condition(z**2 <= 1)
        for _ in range(iterations):
            u = proximal_step(z, skew, 1.0)[0]
            z, previous = z + prox(2 * u - z, 1.0) - u, z
        pep.set_performance_metric((z - previous) ** 2)
        return float(pep.solve(conic_solver=options.conic_solver))


@dataclass(frozen=True, eq=False)
class OsqpData:
    """Without `project_start`, the first w is a further part of the start."""

    cost: Matrix
    matrix: Matrix
    linear: AffineMap
    lower: AffineMap
    upper: AffineMap
    sigma: float
    project_start: bool


@dataclass(frozen=True, eq=False)
class Osqp(OsqpData):
    rho: float

    def squared_distance(self, parameters: Floats, start: Floats, options: Options) -> float:
        limits = np.r_[self.upper(parameters), -self.lower(parameters)]
        signs = np.kron([[1.0], [-1.0]], np.eye(self.matrix.shape[0]))[np.isfinite(limits)]
        x, y = _solve_qp(
            self.cost, self.linear(parameters), signs @ self.matrix, limits[np.isfinite(limits)], options
        )
        w = self.matrix @ x
        distance = np.sum((start - np.r_[x, w + y @ signs / self.rho]) ** 2)
        return float(distance if self.project_start else distance + np.sum((start[len(x) :] - w) ** 2))

    def worst_residual(self, iterations: int, options: Options) -> float:
        pep, prox = _pep_with_prox()
        L, mu = extreme_eigenvalues(self.cost)
        P = pep.declare_function(SymmetricLinearOperator, mu=mu, L=L)
        A = pep.declare_function(LinearOperator, L=np.linalg.norm(dense(self.matrix), 2))
        x, v = pep.set_initial_point(), pep.set_initial_point()
        w = prox(v, 1.0) if self.project_start else pep.set_initial_point()
        pep.set_initial_condition(x**2 + v**2 + (0 if self.project_start else w**2) <= 1)
        for k in range(iterations):
            w, new = prox(v, 1.0) if k else w, Point()
            change = A.gradient(new) - w
            P.add_point((new, self.sigma * (x - new) - self.rho * A.T.gradient(change + v - w), Expression()))
            residual = (new - x) ** 2 + change**2
            x, v = new, v + change
        pep.set_performance_metric(residual)
        return float(pep.solve(conic_solver=options.conic_solver))


def _pep_with_prox() -> tuple[Any, Any]:
    """A PEP, and the proximal map of a convex function that is least at the origin."""
    pep = PEP()
    function = pep.declare_function(ConvexFunction)
    least = function.stationary_point()
    return pep, lambda x, stepsize: proximal_step(least + x, function, stepsize)[0] - least


def _solve_qp(P: Matrix, q: Floats, A: Matrix, b: Floats, options: Options) -> tuple[Floats, Floats]:
    """A minimiser of x'Px / 2 + q'x subject to A x <= b, and its multipliers."""
    answer = solve_qp(P, q, A, b, options=options)
    if answer.status not in ("solved", "inaccurate"):
        raise NoSolution
    return answer.x, answer.dual
