"""Local minima of a problem without its integrality and PSD constraints."""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.ldl import Pattern, analyse, unsigned
from bnbqcqp.heuristics import barrier
from bnbqcqp.heuristics.scaling import fill_state
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats, Ints, distinct
from bnbqcqp.support.clock import Clock

MAX_ITERATIONS = 500
# Beyond these sizes one factorisation would overrun the clock.
MAX_FACTOR_ENTRIES = 3_000_000
MAX_MULTIPLICATIONS = 2e8
# The work between two looks at the clock.
WORK_PER_SLICE = 2e7
# The scaled violation at which a solve ends, and a tenth of its relative gap.
ACCURACY, ROUGH_ACCURACY = 1e-10, 2e-4


class LocalPoint(NamedTuple):
    x: Floats
    status: int  # one of those in `barrier`
    work: float


class LocalSolver:
    """Scales a box's problem for `barrier`. The Newton matrix is analysed once, for all boxes."""

    def __init__(self, coefficient: Floats, count: int, terms: barrier.NewtonTerms, pattern: Pattern) -> None:
        """`count` is that of the functions."""
        self._coefficient, self._count, self._terms, self._pattern = coefficient, count, terms, pattern
        unknowns, entries = len(pattern.order), len(pattern.rows)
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
        row, first, second, coefficient, equations, count = _standard_form(problem)
        size = problem.size
        keys = np.concatenate([row * size + first, row * size + second])
        varies = np.concatenate([first, second]) < size
        entries = distinct(keys[varies])
        derivative = np.where(varies, entries.searchsorted(keys), len(entries)).reshape(2, -1)
        jacobian_row, jacobian_column = np.divmod(entries, size)
        crosses, in_rows = (first < size) & (first != second), jacobian_row < count
        analysed = analyse(
            size + count,
            np.concatenate([first[crosses], jacobian_column[in_rows]]),
            np.concatenate([second[crosses], size + jacobian_row[in_rows]]),
            MAX_FACTOR_ENTRIES,
        )
        if analysed is None or analysed[0].multiplications() > MAX_MULTIPLICATIONS:
            return None
        (pattern, places), between = analysed, np.count_nonzero(crosses)
        cross, jacobian_entry = (np.full(len(part), len(pattern.rows)) for part in (row, entries))
        cross[crosses], jacobian_entry[in_rows] = places[:between], places[between:]
        indices = (row, first, second, *derivative, cross, jacobian_row, jacobian_column)
        terms = barrier.NewtonTerms(equations, *map(unsigned, (*indices, jacobian_entry)))
        return LocalSolver(coefficient, count + 1, terms, pattern)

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
        accuracy = ROUGH_ACCURACY if rough else ACCURACY
        scalars = np.array([mu, softness, 0.0, np.inf, 0.0, 0.0, cutoff, 1.0, accuracy])
        (low, high, x, *duals), (y, anchor) = np.zeros((5, len(start) + 1)), np.zeros((2, self._count))
        state = barrier.BarrierState(
            np.empty(len(self._coefficient)), low, high, x, y, anchor, duals[0], duals[1], scalars
        )
        scale = fill_state(
            self._terms, self._coefficient, np.array(start, float), lower.copy(), upper.copy(), stretch, state
        )
        scalars[barrier.CUTOFF] *= scalars[barrier.UNIT]
        steps = int(min(1 + WORK_PER_SLICE / self.iteration_work, MAX_ITERATIONS))
        status = barrier.RUNNING
        while (
            status == barrier.RUNNING and scalars[barrier.ITERATIONS] < MAX_ITERATIONS and not clock.expired()
        ):
            status = barrier.iterate(self._terms, self._pattern, state, self._scratch, steps)
        work = 1.5e5 + (3 + scalars[barrier.ITERATIONS]) * self.iteration_work
        return LocalPoint((x * scale)[:-1], status, work)


def _standard_form(problem: Problem) -> tuple[Ints, Ints, Ints, Floats, int, int]:
    """The terms of the equations, of the functions that must not be positive, and of the objective.

    The variable after the last one is 1. Also returns how many equations there are, and how many rows in all.
    """
    rows, objective, low, high = problem.rows, problem.objective, problem.row_lower, problem.row_upper
    sides, equal = np.array([high, high, -low]), low == high
    chosen = np.array([equal, ~equal, ~equal]) & (sides < np.inf)
    number, count = (chosen.cumsum() - 1).reshape(3, -1), int(np.count_nonzero(chosen))
    kind, term = chosen[:, rows.row].nonzero()
    ones = np.full(count, ONE)
    row = np.concatenate([number[kind, rows.row[term]], np.arange(count), objective.row + count])
    first = np.concatenate([rows.first[term], ones, objective.first]) % (problem.size + 1)
    second = np.concatenate([rows.second[term], ones, objective.second]) % (problem.size + 1)
    signed = rows.coefficient[term] * np.where(kind == 2, -1.0, 1.0)
    coefficient = np.concatenate([signed, -sides[chosen], objective.coefficient])
    return row, first, second, coefficient, int(np.count_nonzero(chosen[0])), count
