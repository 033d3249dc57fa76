"""The stopping test of the `osqp` package, as a metric.

The equations of an iteration turn the two residuals into multiples of the last changes dx, dv and dw, whose
enclosures shrink with them. With c = 1 - 1 / alpha:

    primal  = A x - w            = c A dx + dv / alpha - dw
    dual    = P x + q + A' y     = c P dx - sigma dx / alpha + A' rho (c dv - dw)
    gap     = x'P x + q'x + y'w  = x' dual - y' primal
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.admm import EQUATION_WIDTH, Admm, OsqpAlgorithm
from pep_models.verification.case import Algorithm, Metric
from pep_models.verification.sets import ConvexSet
from pep_models.verification.steps import change_of, largest, norm, project_box
from pep_models.verification.symbols import Vector, concatenate, inner

RESIDUALS = "primal_residual", "dual_residual", "duality_gap"


def stopping_test(algorithm: Algorithm, eps_rel: float = 0.0, of: Sequence[str] | None = None) -> Metric:
    """The least `eps_abs` with which the `osqp` package's test passes after the last iteration.

    The package tests `primal_residual`, `dual_residual` and `duality_gap`. For each, take its size less
    `eps_rel` times the size of its largest term: the metric is the largest of the three. `of` keeps only
    some. The answer's `assumptions` name the package's settings for which it holds.
    """
    if not isinstance(algorithm, OsqpAlgorithm):
        raise InputError("the stopping test needs an algorithm with residuals of its own, such as osqp")
    for name in of or ():
        if name not in RESIDUALS:
            raise InputError(f"unknown residual {name!r:.40}; the choices are {', '.join(RESIDUALS)}")
    return StoppingTest(algorithm.admm, arguments.nonnegative(eps_rel, "eps_rel"), tuple(of or RESIDUALS))


@dataclass(frozen=True)
class StoppingTest:
    admm: Admm
    eps_rel: float
    names: tuple[str, ...]

    def __call__(self, theta: Vector, iterates: Sequence[Vector]) -> Any:
        last, pieces = LastIteration(self.admm, theta, iterates), []
        residuals = [getattr(last, name) for name in self.names]
        for vector, terms in residuals:
            both = concatenate(vector, -vector)
            pieces.append(both - self.eps_rel * norm(terms, "inf") if self.eps_rel else both)
        return largest(concatenate(*pieces), within=concatenate(*(vector for vector, _ in residuals)))

    def assumptions(self, parameters: ConvexSet) -> list[str]:
        admm, skipped = self.admm, [name for name in RESIDUALS if name not in self.names]
        rho = "the given rho for each row" if admm.rho is None else f"rho={admm.rho:.15g}"
        sentences = [
            f"OSQP runs with {rho}, sigma={admm.sigma:.15g}, alpha={admm.alpha:.15g}, "
            f"eps_rel={self.eps_rel:.15g}, adaptive_rho=False and scaling=0, and tests after this iteration, "
            "as it does with check_termination=1."
        ]
        if admm.project_start:
            sentences.append("It starts from a z within the limits, which a cold start need not do.")
        if skipped:
            sentences.append(f"It does not test {' or '.join(skipped)}, which the package does by default.")
        if admm.rho is not None and (rows := self._closing_rows(parameters)):
            sentences.append(
                f"The limits of row {', '.join(map(str, rows))} stay {EQUATION_WIDTH:g} apart. "
                "For some parameters they do not, and there the package takes a larger rho."
            )
        return sentences

    def _closing_rows(self, parameters: ConvexSet) -> list[int]:
        lower, upper = self.admm.lower, self.admm.upper
        slopes = arguments.dense(upper.slopes - lower.slopes)
        rows = np.flatnonzero(slopes.any(axis=1))
        widths = (upper(parameters.center) - lower(parameters.center))[rows]
        if len(rows) and parameters.region.size:
            widths -= parameters.region.support(-slopes[rows] @ parameters.basis)[0]
        return [int(row) + 1 for row in rows[widths < EQUATION_WIDTH]]


class Residual(NamedTuple):
    """A relative test compares `vector` with the largest of `terms`."""

    vector: Vector
    terms: Vector


class LastIteration:
    """Each of the `RESIDUALS` is recorded when it is first asked for."""

    def __init__(self, admm: Admm, theta: Vector, iterates: Sequence[Vector]) -> None:
        (x, v), (old_x, old_v) = map(admm.split, (iterates[-1], iterates[-2]))
        lower, upper = admm.lower(theta), admm.upper(theta)
        self._admm, self._q, self._c = admm, admm.linear(theta), 1 - 1 / admm.alpha
        self._x, self._v, self._w = x, v, project_box(v, lower, upper)
        self._dx, self._dv = x - old_x, v - old_v
        if len(iterates) == 2 and not admm.project_start:
            self._dw = self._w - old_v
        else:
            self._dw = change_of(lambda v: project_box(v, lower, upper), v, old_v)

    @cached_property
    def primal_residual(self) -> Residual:
        admm = self._admm
        residual = self._c * (admm.matrix @ self._dx) + self._dv / admm.alpha - self._dw
        return Residual(residual, concatenate(admm.matrix @ self._x, self._w))

    @cached_property
    def dual_residual(self) -> Residual:
        admm, c, dx = self._admm, self._c, self._dx
        residual = c * (admm.cost @ dx) - admm.sigma / admm.alpha * dx
        residual += admm.weighted @ (c * self._dv - self._dw)
        return Residual(
            residual, concatenate(admm.cost @ self._x, admm.weighted @ (self._v - self._w), self._q)
        )

    @cached_property
    def duality_gap(self) -> Residual:
        x, y = self._x, self._admm.penalties * (self._v - self._w)
        gap = inner(x, self.dual_residual.vector) - inner(y, self.primal_residual.vector)
        terms = inner(x, self._admm.cost @ x), inner(self._q, x), inner(y, self._w)
        return Residual(concatenate(gap), concatenate(*terms))
