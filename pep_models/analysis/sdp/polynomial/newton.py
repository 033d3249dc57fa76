"""The Newton system of an SDP that is linear in multipliers and nonlinear in a few parameters.

With x = (signed multipliers, free multipliers, parameters) and v the dual of the rows:

    J dx + W dv = primal,      (H + diag(barrier)) dx - J' dv = dual.

J is the Jacobian of the rows, W the cones' scaling, and H the Hessian of the Lagrangian, which is zero
between multipliers. The signed multipliers are eliminated and then dv, which leaves the Hessian of the
smoothed optimal value in the parameters. Only that can be indefinite, and only that is damped.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from bnbqcqp.backends.cones import Packing, add_hessian
from bnbqcqp.support.arrays import Floats

# A diagonal grows by the first of these shares that lets its factorisation through.
SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9)
# An equation without signed multipliers has no pivot. It gets this share of a natural one.
EQUATION_PIVOT = 1e-9
LARGEST_DAMPING = 1e12


class Linearisation(NamedTuple):
    """`signed` (dense or sparse) and `others` are the columns of J. `mixed` and `hessian` are H's parts."""

    value: float
    rows: Floats
    gradient: Floats
    signed: Any
    others: Floats
    mixed: Floats
    hessian: Floats


class NewtonSystem:
    """`reach` is the square of a large step in each entry of x, over the barrier's weight.

    `damping` grows from the given one until the reduced Hessian is safely definite.
    """

    def __init__(
        self,
        at: Linearisation,
        packing: Packing,
        scaling: Floats,
        barrier: Floats,
        reach: Floats,
        damping: float,
    ) -> None:
        self.at, self.count = at, at.signed.shape[1]
        count, free = self.count, len(at.mixed) - self.count
        self.inverse = 1 / barrier[:count]
        self._transposed = at.signed.T
        normal = _weighted_square(at.signed, self.inverse)
        add_hessian(packing.cones, scaling, packing.roots, normal)
        zeros = packing.cones.zeros
        equations = np.arange(zeros)
        normal[equations, equations] += EQUATION_PIVOT * (at.others[:zeros] ** 2 @ reach[count:])
        self.factor = _shifted_cholesky(normal)

        self.response = np.hstack([np.zeros((count, free)), self.inverse[:, None] * at.mixed[:count]])
        self.reduced = dtrtrs(self.factor, at.others - at.signed @ self.response, lower=1)[0]
        # The squared relative change of the inequalities' slacks, in which the damping measures a step.
        metric = at.mixed[:count].T @ self.response[:, free:]
        hessian = self.reduced.T @ self.reduced + np.diag(barrier[count:])
        hessian[free:, free:] += at.hessian - metric
        hessian[:free, free:] += at.mixed[count:]
        hessian[free:, :free] += at.mixed[count:].T
        own = np.arange(free)
        hessian[own, own] += SHIFTS[1] * (hessian[own, own] + 1 / reach[count : count + free])
        metric = np.pad(metric + np.diag(1 / reach[count + free :]), (free, 0))
        while _cholesky(hessian + damping / 2 * metric) is None and damping < LARGEST_DAMPING:
            damping *= 2
        self.damping, self.reduced_factor = damping, _shifted_cholesky(hessian + damping * metric)

    def solve(self, primal: Floats, dual: Floats) -> tuple[Floats, Floats, Floats, float]:
        """dx, dv and J dx, and the gain that the parameters' step promises."""
        at, own = self.at, dual[: self.count]
        half = dtrtrs(self.factor, primal - at.signed @ (self.inverse * own), lower=1)[0]
        slope = dual[self.count :] + half @ self.reduced - own @ self.response
        others = dpotrs(self.reduced_factor, slope, lower=1)[0]
        dv = dtrtrs(self.factor, half - self.reduced @ others, lower=1, trans=1)[0]
        signed = self.inverse * (own + self._transposed @ dv) - self.response @ others
        return np.append(signed, others), dv, at.signed @ signed + at.others @ others, float(others @ slope)


def _weighted_square(matrix: Any, weights: Floats) -> Floats:
    if not sparse.issparse(matrix):
        half = matrix * np.sqrt(weights)
        return half @ half.T
    half = matrix.copy()
    half.data *= np.repeat(np.sqrt(weights), np.diff(half.indptr))
    return (half @ half.T).toarray(order="F").T


def _cholesky(matrix: Floats) -> Floats | None:
    factor, failed = dpotrf(matrix.T, lower=1, clean=0)
    return None if failed else factor


def _shifted_cholesky(matrix: Floats) -> Floats:
    diagonal = np.where(matrix.diagonal() == 0, 1.0, matrix.diagonal())
    for shift in SHIFTS:
        np.fill_diagonal(matrix, diagonal * (1 + shift))
        if (factor := _cholesky(matrix)) is not None:
            return factor
    raise np.linalg.LinAlgError("the Newton system is singular")
