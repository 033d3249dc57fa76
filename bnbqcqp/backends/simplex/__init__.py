"""A simplex method for the LPs of a search, most of which need only a few steps from a parent's basis.

HiGHS spends most of such a solve on setting it up, part of it under the interpreter's lock. This one is a
single kernel. HiGHS takes over any LP on which it fails. Nothing that either reports is taken as a bound.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from highspy import HighsBasisStatus
from numpy.typing import NDArray

from bnbqcqp.backends.highs import LinearProgram, LinearSolution, Outcome, Simplex, solve_work
from bnbqcqp.backends.simplex import steps
from bnbqcqp.backends.simplex.basis import Inverse, Sides, empty_inverse, tableau_row
from bnbqcqp.backends.simplex.walk import STOPPED
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.clock import Clock

_OUTCOMES: tuple[Outcome, ...] = ("solved", "cutoff", "infeasible", "stopped", "failed")
_SIDES = {HighsBasisStatus.kBasic: 0, HighsBasisStatus.kUpper: -1}


def as_sides(basis: Any) -> Sides:
    """A basis of either simplex method. Without one, the array is empty."""
    if isinstance(basis, np.ndarray):
        return basis
    statuses = [] if basis is None else [*basis.col_status, *basis.row_status]
    return np.array([_SIDES.get(status, 1) for status in statuses], np.int8)


class OwnSimplex(Simplex):
    """For LPs with this many columns. A basis is an array of `basis.Sides`."""

    def __init__(self, clock: Clock, columns: int) -> None:
        super().__init__(clock)
        self._inverse, self._active = empty_inverse(columns), np.empty(columns, np.int64)
        self._sides, self._is_stale = np.zeros(0, np.int8), True

    def workspace(self) -> tuple[Ints, Inverse]:
        """Lend the active constraints and the inverse to a kernel that calls `steps.run` itself."""
        self._is_stale = True
        return self._active, self._inverse

    def load(self, program: LinearProgram, basis: Any = None) -> None:
        self._program, self._is_stale = program, True
        count = len(program.cost) + len(program.row_lower)
        sides = as_sides(basis)
        self._sides = sides.copy() if len(sides) == count else np.zeros(count, np.int8)

    def extend(self, program: LinearProgram) -> None:
        sides = np.zeros(len(program.cost) + len(program.row_lower), np.int8)
        sides[: len(self._sides)] = self._sides
        self._program, self._sides = program, sides

    def keep_rows(self, kept: Flags, program: LinearProgram) -> None:
        size = len(self._active)
        self.load(program, np.concatenate([self._sides[:size], self._sides[size:][kept]]))

    def change_cost(self, column: int, cost: float) -> None:
        self._program.cost[column] = cost

    def basis(self) -> Any:
        return self._sides.copy()

    def basic_rows(self) -> Flags:
        return self._sides[len(self._active) :] == 0

    def inverse_rows(self, columns: NDArray[np.integer]) -> Iterator[tuple[int, Floats]]:
        size, slots = len(self._active), np.flatnonzero(self._active >= len(self._active))
        for column in () if self._is_stale else columns[self._sides[columns] == 0].tolist():
            row, multipliers = np.empty(size), np.zeros(len(self._sides) - size)
            tableau_row(self._program, self._inverse, column, row)
            multipliers[self._active[slots] - size] = row[slots]
            yield column, multipliers

    def solve(
        self,
        cutoff: float = math.inf,
        iterations: int | None = None,
        primal: bool = False,
        afresh: bool = False,
    ) -> LinearSolution:
        """The primal method runs whenever the basis is feasible."""
        program, size = self._program, len(self._active)
        left, code = iterations or 100 + 2 * len(self._sides), STOPPED
        while code == STOPPED and left > 0 and not afresh:
            point, duals = np.zeros(size), np.zeros(len(program.row_lower))
            if self._clock.expired():
                return LinearSolution("stopped", point, duals)
            code, taken = steps.run(
                program, self._sides, self._active, self._inverse, self._is_stale, cutoff, left, point, duals
            )
            self._is_stale, left = code > STOPPED, left - taken
            self.work += solve_work(len(self._sides), len(program.value), taken)
            if code < STOPPED or iterations:
                return LinearSolution(_OUTCOMES[code], point, duals)
        super().load(program)
        solution = super().solve(cutoff, iterations, primal, afresh)
        self.load(program, super().basis() or self._sides)
        return solution
