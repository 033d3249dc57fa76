"""The iteration of the `osqp` package with a fixed rho (Stellato, Banjac, Goulart, Bemporad and Boyd).

An iterate is (x, v), where v = z + y / rho, so that OSQP's z is w = clip(v) and its y is rho (v - w):

    (P + sigma I + A' rho A) t = sigma x - q + A' rho (2 w - v),
    x+ = x + alpha (t - x),    v+ = v + alpha (A t - w).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bnbqcqp.support.arrays import EPSILON, Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.arguments import Matrix
from pep_models.verification.case import Algorithm
from pep_models.verification.circuits.carry import LARGEST_VECTOR
from pep_models.verification.circuits.lipschitz import operator_norm
from pep_models.verification.families import AffineMap, Osqp, OsqpData
from pep_models.verification.linear_systems import Solver, solver_of
from pep_models.verification.steps import project_box
from pep_models.verification.symbols import Vector, concatenate

# With sigma = 0, x still needs some weight in a norm: this share of the system's diagonal.
LEAST_WEIGHT = 1e-12
# The package keeps rho in this range, and gives its lower end to a row whose limits both lie beyond NO_LIMIT.
RHO_RANGE, NO_LIMIT = (1e-6, 1e6), 1e26
# It takes a row whose limits are closer than this for an equation, which gets so many times the rho.
EQUATION_WIDTH, EQUATION_FACTOR = 1e-4, 1e3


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
    project_start: bool = False,
    alpha: float = 1.6,
) -> Algorithm:
    """The `osqp` package on min x'Px / 2 + (q + Q theta)'x subject to l + L theta <= A x <= u + U theta.

    `rho`, `sigma` and `alpha` are the package's settings, with its defaults. As there, an equation gets 1,000
    times the rho and a row without limits 1e-6. A list gives each row its own rho instead.
    Without Q, L and U, Q is the identity.

    An iterate is (x, z + y / rho) in the package's terms. The start is (x, z) with y = 0, as in a cold start.
    With `project_start` it is an iterate too, such as the last one of an earlier solve.
    """
    matrix = arguments.matrix(A, "A")
    m, n = matrix.shape
    cost = arguments.semidefinite(P, "P", n)
    damping, relaxation = arguments.nonnegative(sigma, "sigma"), arguments.number(alpha, "alpha")
    if not 0 < relaxation < 2:
        raise InputError(f"alpha must lie strictly between 0 and 2, but is {alpha}")
    if not isinstance(project_start, bool):
        raise InputError("project_start must be true or false")
    slopes = sparse.eye_array(n) if Q is None and L is None and U is None else Q
    size, maps = arguments.parameter_maps(Q=(slopes, n), L=(L, m), U=(U, m))
    low, high = arguments.vector(l, "l", m, allow=-np.inf), arguments.vector(u, "u", m, allow=np.inf)
    widths = np.where(abs(maps["L"] - maps["U"]).sum(axis=1) == 0, high - low, np.inf)
    if (widths < 0).any():
        raise InputError(f"l exceeds u in entry {(widths < 0).argmax() + 1}")
    penalties, setting = arguments.positives(rho, "rho", m), None
    if np.isscalar(rho):
        setting = float(np.clip(penalties[0], *RHO_RANGE))
        penalties = np.where(widths < EQUATION_WIDTH, EQUATION_FACTOR * setting, setting)
        penalties[(low < -NO_LIMIT) & (high > NO_LIMIT)] = RHO_RANGE[0]
    linear = AffineMap(np.zeros(n) if q is None else arguments.vector(q, "q", n), maps["Q"])
    data = cost, matrix, linear, AffineMap(low, maps["L"]), AffineMap(high, maps["U"]), damping, project_start
    weighted, shift = matrix.T @ sparse.diags_array(penalties), damping * sparse.eye_array(n)
    system = cost + shift + weighted @ matrix
    roundings = (matrix != 0).sum(axis=0).max() + 6
    rounding = roundings * EPSILON / 2 * (abs(cost) + shift + abs(weighted) @ abs(matrix))
    solver = solver_of(system, "P + sigma I + A' rho A", rounding)
    admm = Admm(*data, penalties, weighted, solver, relaxation, setting)
    # A PEP has no coordinates, so it cannot tell the entries of a diagonal rho apart.
    has_family = not np.ptp(penalties) and relaxation == 1
    return OsqpAlgorithm(
        admm.run,
        iterations,
        size,
        n + m,
        Osqp(*data, penalties[0]) if has_family else None,
        np.sqrt(np.r_[admm.weight_of_x() + LEAST_WEIGHT * system.diagonal(), penalties]),
        admm=admm,
    )


@dataclass(frozen=True, eq=False)
class Admm(OsqpData):
    penalties: Floats  # each row's rho
    weighted: Matrix  # A' rho
    solve: Solver
    alpha: float
    rho: float | None  # the package's setting, or None if each row has its own

    def run(self, theta: Vector, z: Vector) -> Iterator[Vector]:
        x, v = self.split(z)
        q, lower, upper = self.linear(theta), self.lower(theta), self.upper(theta)
        for k in count():
            w = project_box(v, lower, upper) if k or self.project_start else v
            t = self.solve(self.sigma * x - q + self.weighted @ (2 * w - v))
            x, v = self.alpha * t + (1 - self.alpha) * x, v + self.alpha * (self.matrix @ t - w)
            yield concatenate(x, v)

    def split(self, z: Vector) -> tuple[Vector, Vector]:
        return z[: self.matrix.shape[1]], z[self.matrix.shape[1] :]

    def weight_of_x(self) -> Floats | float:
        """The iteration is nonexpansive in sigma |x|^2 + rho |v|^2.

        With relaxation, x remembers its past, and the curvature of P pays for a larger weight.
        """
        if self.alpha == 1:
            return self.sigma
        return self.sigma + abs(1 - self.alpha) * (2 - self.alpha) * self.curvature / 2

    @cached_property
    def curvature(self) -> Floats:
        """A diagonal that is proved to lie below P. It is 0 where nothing more is known."""
        diagonal = self.cost.diagonal()
        if (self.cost != 0).sum() == np.count_nonzero(diagonal):
            return np.maximum(diagonal, 0.0) * (1 - EPSILON)
        if len(diagonal) > LARGEST_VECTOR:
            return np.zeros(len(diagonal))
        cost = arguments.dense(self.cost + self.cost.T) / 2
        shift = np.abs(cost).sum(axis=1).max()
        least = shift - operator_norm(shift * np.eye(len(cost)) - cost) - (len(cost) + 8) * EPSILON * shift
        return np.full(len(cost), max(least, 0.0))


@dataclass(frozen=True)
class OsqpAlgorithm(Algorithm):
    admm: Admm = field(kw_only=True, compare=False, repr=False)
