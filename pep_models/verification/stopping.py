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
from scipy import sparse

from bnbqcqp.support.arrays import Flags
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.admm import EQUATION_WIDTH, Admm, OsqpAlgorithm
from pep_models.verification.case import Algorithm, Metric
from pep_models.verification.sets import ConvexSet
from pep_models.verification.steps import change_of, largest, maximum, minimum, norm, project_box
from pep_models.verification.symbols import Affine, Vector, concatenate, lesser, times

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
        for name in self.names:
            vector, terms = getattr(last, name)
            excess = concatenate(vector, -vector)
            if self.eps_rel:
                # The enclosure of a norm would not know that it is never negative.
                excess = excess - self.eps_rel * maximum(norm(terms, "inf"), 0.0)
            if self.eps_rel and name == "duality_gap" and isinstance(excess, Affine):
                excess = lesser(
                    excess, concatenate(*(last.gap_ceiling(sign, self.eps_rel) for sign in (1, -1)))
                )
            pieces.append(excess)
        return largest(concatenate(*pieces))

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
        self._lower, self._upper = lower, upper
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
        x, y = self._x_within_limits, self._admm.penalties * (self._v - self._w)
        gap = times(x, self.dual_residual.vector).sum() - times(y, self.primal_residual.vector).sum()
        # The enclosure of the largest starts from that of the last, and |q'x| is the largest as a rule.
        terms = times(y, self._w), times(x, self._admm.cost @ x), times(self._q, x)
        return Residual(concatenate(gap), concatenate(*(term.sum() for term in terms)))

    def gap_ceiling(self, sign: int, eps_rel: float) -> Vector:
        """At least sign * gap - eps_rel * |q'x|, and small for small residuals however large x and y may be.

        As |q'x| >= x'P x + y'w - gap, that is at most x'(s dual - eps_rel P x) - y'(s primal + eps_rel w) for
        s = sign + eps_rel. The first term has its squares completed. In the second, w is at a limit wherever
        y is not 0.
        """
        admm, scale = self._admm, sign + eps_rel
        dual, primal = scale * self.dual_residual.vector, scale * self.primal_residual.vector
        terms, is_curved = times(self._x_within_limits, dual), admm.curvature > 0
        total = terms[~is_curved].sum() if not is_curved.all() else 0.0
        if is_curved.any():
            squares = times(dual[is_curved], dual[is_curved]) / (4 * eps_rel * admm.curvature[is_curved])
            total = total + lesser(terms[is_curved], squares).sum()
        for rows, limits, y in self._multipliers:
            total = total - times(y, primal[rows] + eps_rel * limits).sum()
        return total

    @cached_property
    def _multipliers(self) -> list[tuple[Flags, Vector, Vector]]:
        """For the upper and the lower limits: the rows that have one, those limits, and their part of y."""
        admm, sides = self._admm, []
        if (rows := np.isfinite(admm.upper.constant)).any():
            sides.append((rows, self._upper[rows], maximum))
        if (rows := np.isfinite(admm.lower.constant)).any():
            sides.append((rows, minimum(self._lower[rows], self._upper[rows]), minimum))
        return [(rows, at, admm.penalties[rows] * side(self._v[rows] - at, 0.0)) for rows, at, side in sides]

    @cached_property
    def _x_within_limits(self) -> Vector:
        """x again. An entry that has a row of its own is taken from w, whose enclosure knows the limits."""
        admm, size = self._admm, len(self._x)
        row, column, entry = sparse.find(admm.matrix)
        is_own = (np.bincount(row)[row] == 1) & np.isfinite(admm.upper.constant - admm.lower.constant)[row]
        source, factor = np.arange(size), np.ones(size)
        source[column[is_own]], factor[column[is_own]] = size + row[is_own], 1 / entry[is_own]
        return factor * concatenate(self._x, self._w + self.primal_residual.vector)[source]
