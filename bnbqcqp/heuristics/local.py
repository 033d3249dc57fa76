"""Local minima of a problem without its integrality and PSD constraints."""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.ldl import Pattern, analyse, unsigned
from bnbqcqp.heuristics import barrier
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock

MAX_ITERATIONS = 500
# Beyond these sizes one factorisation would overrun the clock.
MAX_FACTOR_ENTRIES = 3_000_000
MAX_MULTIPLICATIONS = 2e8
# The work between two looks at the clock.
WORK_PER_SLICE = 2e7
# A box wider than this says nothing about the size of its variable.
WIDE = 1e5
# An interval this narrow for its place has no interior to work in.
NARROW = 1e-9
# The scaled violation at which a solve ends, and a tenth of its relative gap.
ACCURACY, ROUGH_ACCURACY = 1e-10, 2e-4


class LocalPoint(NamedTuple):
    x: Floats
    status: int  # one of those in `barrier`
    work: float


class LocalSolver:
    """Scales a box's problem for `barrier`. The Newton matrix is analysed once, for all boxes."""

    def __init__(self, functions: Quadratics, terms: barrier.NewtonTerms, pattern: Pattern) -> None:
        self._functions, self._terms, self._pattern = functions, terms, pattern
        unknowns, count, entries = len(pattern.order), functions.count, len(pattern.rows)
        self._first, self._second = terms.first.astype(np.int64), terms.second.astype(np.int64)
        lengths = dict.fromkeys(barrier.Scratch._fields, unknowns)
        lengths |= dict.fromkeys(("values", "implied", "change", "trial_values"), count)
        # Terms without a place of their own write to a spare one at the end.
        lengths |= {"jacobian": len(terms.jacobian_row) + 1, "entries": entries + 1}
        lengths |= {"factor": entries, "trial": unknowns - count + 2}
        self._scratch = barrier.Scratch(**{name: np.ones(length) for name, length in lengths.items()})
        self.iteration_work = 20 * len(terms.row) + 12 * entries + pattern.multiplications() + 150 * unknowns

    @staticmethod
    def build(problem: Problem) -> "LocalSolver | None":
        """None if the problem is too large."""
        functions, equations = _standard_form(problem)
        size, count, row = problem.size, functions.count - 1, functions.row
        first, second = (np.where(side == ONE, size, side) for side in (functions.first, functions.second))
        keys = np.concatenate([row * size + first, row * size + second])
        varies = np.concatenate([first, second]) < size
        distinct, inverse = np.unique(keys[varies], return_inverse=True)
        derivative = np.full(len(keys), len(distinct))
        derivative[varies] = inverse
        jacobian_row, jacobian_column = np.divmod(distinct, size)
        crosses, in_rows = (first < size) & (first != second), jacobian_row < count
        analysed = analyse(
            size + count,
            np.concatenate([first[crosses], jacobian_column[in_rows]]),
            np.concatenate([second[crosses], size + jacobian_row[in_rows]]),
            MAX_FACTOR_ENTRIES,
        )
        if analysed is None or analysed[0].multiplications() > MAX_MULTIPLICATIONS:
            return None
        pattern, places = analysed
        cross, jacobian_entry = (np.full(len(part), len(pattern.rows)) for part in (row, distinct))
        cross[crosses], jacobian_entry[in_rows] = np.split(places, [crosses.sum()])
        indices = (row, first, second, *np.split(derivative, 2), cross, jacobian_row, jacobian_column)
        terms = barrier.NewtonTerms(equations, *map(unsigned, (*indices, jacobian_entry)))
        return LocalSolver(functions, terms, pattern)

    def solve(
        self,
        start: Floats,
        lower: Floats,
        upper: Floats,
        clock: Clock,
        *,
        cutoff: float = math.inf,
        mu: float = 1e-2,
        softness: float = 1e-3,
        rough: bool = False,
        stretch: float = math.inf,
    ) -> LocalPoint:
        """A small `mu` stays near the start, and a small `softness` near the rows.

        A variable is scaled by its interval, but by no more than `stretch` times its size at the start.
        """
        start, width = np.clip(start, lower, upper), upper - lower
        size = np.maximum(1.0, np.abs(start))
        scale = np.where(width < WIDE, np.minimum(width, stretch * size), size)
        state, scale = self._state(start, lower, upper, scale, mu, softness)
        state.scalars[barrier.CUTOFF] = cutoff * state.scalars[barrier.UNIT]
        state.scalars[barrier.ACCURACY] = ROUGH_ACCURACY if rough else ACCURACY
        return self._run(state, scale, clock)

    def repair(self, start: Floats, lower: Floats, upper: Floats, clock: Clock) -> LocalPoint:
        """Solve again from a nearly feasible point, scaled by that point and not by the box."""
        scale = np.minimum(upper - lower, np.maximum(1.0, np.abs(start)))
        return self._run(*self._state(start, lower, upper, scale, 1e-6, 1e-6), clock)

    def _state(
        self, start: Floats, lower: Floats, upper: Floats, scale: Floats, mu: float, softness: float
    ) -> tuple[barrier.BarrierState, Floats]:
        free = upper - lower > NARROW * np.maximum(1.0, np.abs(start))
        scale = np.where(free, scale, 1.0)
        low, high = (np.append(np.where(free, side, start) / scale, 1.0) for side in (lower, upper))
        margin = min(0.05, 10 * mu) * np.append(free, False)
        x = np.clip(np.append(start / scale, 1.0), low + margin, high - margin)
        coefficient, unit = self._scaled_coefficients(np.append(scale, 1.0), x, low < high)
        y, anchor = np.zeros((2, self._functions.count))
        y[-1] = 1.0
        lower_dual, upper_dual = (mu / np.where(low < high, room, np.inf) for room in (x - low, high - x))
        scalars = np.array([mu, softness, 0.0, np.inf, 0.0, 0.0, np.inf, unit, ACCURACY])
        return barrier.BarrierState(
            coefficient, low, high, x, y, anchor, lower_dual, upper_dual, scalars
        ), scale

    def _run(self, state: barrier.BarrierState, scale: Floats, clock: Clock) -> LocalPoint:
        steps = int(np.clip(WORK_PER_SLICE / self.iteration_work, 1, MAX_ITERATIONS))
        status, scalars = barrier.RUNNING, state.scalars
        while (
            status == barrier.RUNNING and scalars[barrier.ITERATIONS] < MAX_ITERATIONS and not clock.expired()
        ):
            status = barrier.iterate(self._terms, self._pattern, state, self._scratch, steps)
        work = 1.5e5 + (3 + scalars[barrier.ITERATIONS]) * self.iteration_work
        return LocalPoint(state.x[:-1] * scale, status, work)

    def _scaled_coefficients(self, scale: Floats, x: Floats, free: Flags) -> tuple[Floats, float]:
        """Coefficients that give each function slopes of about 1, and the objective's factor."""
        functions, first, second = self._functions, self._first, self._second
        coefficient = functions.coefficient * scale[first] * scale[second]
        size = np.abs(x) + 0.1 * free
        slopes = coefficient * np.maximum(free[first] * size[second], free[second] * size[first])
        norms = np.sqrt(functions.sum_by_row(slopes**2))
        # A row without free variables is judged by the size of its terms.
        constant = np.maximum(1.0, functions.sum_by_row(np.abs(coefficient * x[first] * x[second])))
        factors = 1 / np.where(norms > 1e-9 * constant, norms, np.where(norms > 0, 1e-9, 1.0) * constant)
        return coefficient * factors[functions.row], float(factors[-1])


def _standard_form(problem: Problem) -> tuple[Quadratics, int]:
    """Functions that must be zero, then ones that must not be positive, then the objective."""
    low, high = problem.row_lower, problem.row_upper
    equal = low == high
    parts = []
    for chosen, side, sign in ((equal, high, 1), (~equal, high, 1), (~equal, low, -1)):
        rows = np.flatnonzero(chosen & np.isfinite(side))
        part, ones = problem.rows.take(rows), np.full(len(rows), ONE)
        parts.append(
            Quadratics.from_terms(
                len(rows),
                np.concatenate([part.row, np.arange(len(rows))]),
                np.concatenate([part.first, ones]),
                np.concatenate([part.second, ones]),
                sign * np.concatenate([part.coefficient, -side[rows]]),
            )
        )
    return Quadratics.stack([*parts, problem.objective]), parts[0].count
