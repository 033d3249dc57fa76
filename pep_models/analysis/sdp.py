"""Solving a PEP's SDP to a relative accuracy, also where its worst case is tiny or is attained far away."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bnbqcqp.backends.clarabel import solve_with_clarabel
from bnbqcqp.backends.conic import ConicProgram, ConicSolution
from pep_models.analysis.scaling import Scaled, Scaling, natural_units, plain_units, symmetric

ACCURACY = 5e-5  # a solution whose estimated relative error is larger is solved again, scaled around itself
NEGLIGIBLE = 1e-6  # errors are relative to at least this many of the objective's units, as the value may be 0
USABLE = 1e-2  # a solution with a larger relative error is none, unless the error is tiny in itself
MOST_ROUNDS = 5
# Rows times variables squared. Beyond this the dense solver wins even if it has to compile first.
DENSE_WORK = 5e9


def solve_conic(conic: ConicProgram, tolerance: float = 1e-8, insist: bool = True) -> ConicSolution:
    """With `insist`, each solver stands in where the other fails, though the dense one must compile."""
    solvers: list[Callable[..., ConicSolution]] = [solve_with_clarabel, _solve_densely]
    first, second = solvers[::-1] if len(conic.offset) * len(conic.cost) ** 2 > DENSE_WORK else solvers
    solution = first(conic, tolerance)
    return second(conic, tolerance) if insist and solution.status == "failed" else solution


def _solve_densely(conic: ConicProgram, tolerance: float) -> ConicSolution:
    from bnbqcqp.backends.dense_sdp import solve_dense_sdp

    return solve_dense_sdp(conic, tolerance)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solution, its value, an estimate of that value's error, and the objective's natural unit."""

    solution: ConicSolution
    value: float
    error: float
    unit: float

    @property
    def relative_error(self) -> float:
        return self.error / max(abs(self.value), NEGLIGIBLE * self.unit)

    @property
    def is_usable(self) -> bool:
        return self.relative_error <= USABLE or self.error <= ACCURACY * self.unit

    @property
    def diverges(self) -> bool:
        """An SDP can be unbounded and yet have no ray. Its value then grows with each change of scale."""
        return not self.is_usable and -self.value > self.unit / NEGLIGIBLE


def solve_accurately(conic: ConicProgram, gram_size: int) -> Attempt:
    """For a program in (G, F), laid out as by `GramProgram.conic_at`."""
    units = natural_units(conic, gram_size)
    best = _refine(conic, units)
    if best.relative_error > ACCURACY and not units.is_plain:  # stray tiny coefficients mislead the units
        other = _refine(conic, plain_units(conic, gram_size))
        if other.error < min(best.error, USABLE * abs(other.value)):
            return other
    return best


def _refine(conic: ConicProgram, scaling: Scaling) -> Attempt:
    attempts: list[Attempt] = []
    unit = scaling.objective
    for _ in range(MOST_ROUNDS):
        insist = not any(attempt.is_usable or attempt.diverges for attempt in attempts)
        attempts.append(last := _attempt(conic, scaling, unit, insist))
        stalled = any(earlier.is_usable and earlier.error <= last.error for earlier in attempts[:-1])
        if last.relative_error <= ACCURACY or last.error == math.inf or stalled:
            break
        scaling = scaling.around(last.solution.x, last.value)
    if usable := [attempt for attempt in attempts if attempt.is_usable]:
        return min(usable, key=lambda attempt: attempt.error)
    return next((attempt for attempt in attempts if attempt.diverges), last)


def _attempt(conic: ConicProgram, scaling: Scaling, unit: float, insist: bool) -> Attempt:
    scaled = Scaled(conic, scaling)
    answer = solve_conic(scaled.program, insist=insist)
    solution = scaled.restore(answer)
    if answer.status in ("infeasible", "unbounded") or not np.isfinite([*answer.x, *answer.dual]).all():
        return Attempt(solution, 0.0, math.inf, unit)
    error = _error(scaled.program, answer)
    if answer.status == "failed" and error > USABLE * max(1.0, abs(float(scaled.program.cost @ answer.x))):
        return Attempt(solution, 0.0, math.inf, unit)
    return Attempt(solution, float(conic.cost @ solution.x), error * scaling.objective, unit)


def _error(conic: ConicProgram, solution: ConicSolution) -> float:
    """The terms of the duality gap, each taken positive so that no infeasibility can cancel another."""
    x, dual = solution.x, solution.dual
    slack, linear = conic.offset + conic.matrix @ x, conic.zeros + conic.nonnegatives
    # A failed solve may stop at zero, which says nothing about the size of a solution.
    sizes = np.maximum(np.abs(x), solution.status == "failed")
    error = np.abs(dual @ conic.matrix - conic.cost) @ sizes + np.abs(dual[:linear]) @ np.abs(slack[:linear])
    for size, rows in conic.blocks():
        values, vectors = np.linalg.eigh(symmetric(slack[rows], size))
        error += abs(dual[rows] @ ((vectors * np.abs(values)) @ vectors.T)[np.tril_indices(size)])
    return float(error)
