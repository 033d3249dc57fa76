"""OSQP's iteration with a fixed rho, and its stopping test (Stellato, Banjac, Goulart, Bemporad and Boyd).

An iterate is (x, v), where v = z + y / rho, so that OSQP's z is w = clip(v) and its y is rho (v - w):

    (P + sigma I + A' rho A) t = sigma x - q + A' rho (2 w - v),
    x+ = x + alpha (t - x),    v+ = v + alpha (A t - w).

These equations turn the two residuals into multiples of the last changes dx, dv and dw, whose enclosures
shrink with them. With c = 1 - 1 / alpha:

    A x - z         = c A dx + dv / alpha - dw
    P x + q + A' y  = c P dx - sigma dx / alpha + A' rho (c dv - dw)
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.arguments import Matrix
from pep_models.verification.case import Algorithm, Metric, Residual
from pep_models.verification.families import AffineMap, Osqp, OsqpData
from pep_models.verification.linear_systems import Solver, solver_of
from pep_models.verification.steps import change_of, largest, norm, project_box
from pep_models.verification.symbols import Vector, concatenate

# With sigma = 0, x still needs some weight in a norm: this share of the system's diagonal.
LEAST_WEIGHT = 1e-12


def osqp(
    P: ArrayLike,
    A: ArrayLike,
    l: ArrayLike,  # noqa: E741
    u: ArrayLike,
    iterations: int,
    q: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    L: ArrayLike | None = None,
    U: ArrayLike | None = None,
    rho: ArrayLike = 0.1,
    sigma: float = 1e-6,
    project_start: bool = True,
    alpha: float = 1.0,
) -> Algorithm:
    """For min x'Px / 2 + (q + Q theta)'x subject to l + L theta <= A x <= u + U theta.

    An iterate is z = (x, v), and rho is one number or a diagonal. Without Q, L and U, Q is the identity.
    Without `project_start` the first step takes v as it is, not its projection, as OSQP's cold start does.
    """
    matrix = arguments.matrix(A, "A")
    m, n = matrix.shape
    cost, penalties = arguments.semidefinite(P, "P", n), arguments.positives(rho, "rho", m)
    damping, relaxation = arguments.nonnegative(sigma, "sigma"), arguments.number(alpha, "alpha")
    if not 0 < relaxation < 2:
        raise InputError(f"alpha must lie strictly between 0 and 2, but is {alpha}")
    if not isinstance(project_start, bool):
        raise InputError("project_start must be true or false")
    slopes = sparse.eye_array(n) if Q is None and L is None and U is None else Q
    size, maps = arguments.parameter_maps(Q=(slopes, n), L=(L, m), U=(U, m))
    low, high = arguments.vector(l, "l", m, allow=-np.inf), arguments.vector(u, "u", m, allow=np.inf)
    crossed = (low > high) & (abs(maps["L"] - maps["U"]).sum(axis=1) == 0)
    if crossed.any():
        raise InputError(f"l exceeds u in entry {crossed.argmax() + 1}")
    linear = AffineMap(np.zeros(n) if q is None else arguments.vector(q, "q", n), maps["Q"])
    data = cost, matrix, linear, AffineMap(low, maps["L"]), AffineMap(high, maps["U"]), damping, project_start
    weighted = matrix.T @ sparse.diags_array(penalties)
    system = cost + damping * sparse.eye_array(n) + weighted @ matrix
    solver = solver_of(system, "P + sigma I + A' rho A")
    admm = _Admm(*data, weighted, solver, relaxation)
    # A PEP has no coordinates, so it cannot tell the entries of a diagonal rho apart.
    has_family = not np.ptp(penalties) and relaxation == 1
    return Algorithm(
        admm.run,
        iterations,
        size,
        n + m,
        Osqp(*data, penalties[0]) if has_family else None,
        np.sqrt(np.r_[admm.weight_of_x() + LEAST_WEIGHT * system.diagonal(), penalties]),
        {"primal_residual": admm.primal_residual, "dual_residual": admm.dual_residual},
    )


def stopping_test(algorithm: Algorithm, eps_rel: float = 0.0, of: Sequence[str] | None = None) -> Metric:
    """The metric that is at most eps_abs exactly where OSQP would stop: the least eps_abs that passes.

    It is the largest, over the residuals that `of` names, of |residual| - eps_rel |terms| in the infinity
    norm.
    """
    known, share = algorithm.residuals, arguments.nonnegative(eps_rel, "eps_rel")
    if not known:
        raise InputError("the stopping test needs an algorithm with residuals of its own, such as osqp")
    for name in of or ():
        if name not in known:
            raise InputError(f"unknown residual {name!r:.40}; the choices are {', '.join(known)}")

    def metric(theta: Vector, iterates: Sequence[Vector]) -> Any:
        residuals, pieces = [known[name](theta, iterates) for name in of or known], []
        for vector, terms in residuals:
            both = concatenate(vector, -vector)
            pieces.append(both - share * norm(terms, "inf") if share else both)
        return largest(concatenate(*pieces), within=concatenate(*(vector for vector, _ in residuals)))

    return metric


@dataclass(frozen=True, eq=False)
class _Admm(OsqpData):
    weighted: Matrix  # A' rho
    solve: Solver
    alpha: float

    def run(self, theta: Vector, z: Vector) -> Iterator[Vector]:
        x, v = self._split(z)
        q, lower, upper = self.linear(theta), self.lower(theta), self.upper(theta)
        for k in count():
            w = project_box(v, lower, upper) if k or self.project_start else v
            t = self.solve(self.sigma * x - q + self.weighted @ (2 * w - v))
            x, v = self.alpha * t + (1 - self.alpha) * x, v + self.alpha * (self.matrix @ t - w)
            yield concatenate(x, v)

    def primal_residual(self, theta: Vector, iterates: Sequence[Vector]) -> Residual:
        (x, _, w), (dx, dv, dw) = self._last(theta, iterates)
        residual = (1 - 1 / self.alpha) * (self.matrix @ dx) + dv / self.alpha - dw
        return Residual(residual, concatenate(self.matrix @ x, w))

    def dual_residual(self, theta: Vector, iterates: Sequence[Vector]) -> Residual:
        (x, v, w), (dx, dv, dw), c = *self._last(theta, iterates), 1 - 1 / self.alpha
        residual = c * (self.cost @ dx) - self.sigma / self.alpha * dx + self.weighted @ (c * dv - dw)
        return Residual(residual, concatenate(self.cost @ x, self.weighted @ (v - w), self.linear(theta)))

    def weight_of_x(self) -> Floats | float:
        """The iteration is nonexpansive in sigma |x|^2 + rho |v|^2.

        With relaxation, x remembers its past, and the curvature of P pays for a larger weight.
        """
        if self.alpha == 1:
            return self.sigma
        diagonal = self.cost.diagonal()
        is_diagonal = (self.cost != 0).sum() == np.count_nonzero(diagonal)
        curvature = diagonal if is_diagonal else np.linalg.eigvalsh(arguments.dense(self.cost))[0]
        return self.sigma + abs(1 - self.alpha) * (2 - self.alpha) * np.maximum(curvature, 0.0) / 2

    def _split(self, z: Vector) -> tuple[Vector, Vector]:
        return z[: self.matrix.shape[1]], z[self.matrix.shape[1] :]

    def _last(
        self, theta: Vector, iterates: Sequence[Vector]
    ) -> tuple[tuple[Vector, ...], tuple[Vector, ...]]:
        """The last x, v and w, and their changes."""
        (x, v), (old_x, old_v) = map(self._split, (iterates[-1], iterates[-2]))
        lower, upper = self.lower(theta), self.upper(theta)
        w = project_box(v, lower, upper)
        if len(iterates) == 2 and not self.project_start:
            return (x, v, w), (x - old_x, v - old_v, w - old_v)
        return (x, v, w), (x - old_x, v - old_v, change_of(lambda v: project_box(v, lower, upper), v, old_v))
