"""A simplex method for small LPs, most of which need only a few steps from a parent's basis.

HiGHS spends most of such a solve on setting it up, part of it under the interpreter's lock. This one is a
single kernel. HiGHS takes over any LP on which it fails. Nothing that either reports is taken as a bound.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from highspy import HighsBasisStatus
from numpy.typing import NDArray

from bnbqcqp.backends.dense_simplex import steps
from bnbqcqp.backends.dense_simplex.basis import Sides
from bnbqcqp.backends.highs import LinearProgram, LinearSolution, Outcome, Simplex, solve_work
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.clock import Clock

_OUTCOMES: tuple[Outcome, ...] = ("solved", "cutoff", "infeasible", "stopped", "failed")
_SIDES = {HighsBasisStatus.kBasic: 0, HighsBasisStatus.kUpper: -1}
# The inverse is computed anew after this many updates.
MOST_UPDATES = 150


def as_sides(basis: Any) -> Sides:
    """A basis of either simplex method. Without one, the array is empty."""
    if isinstance(basis, np.ndarray):
        return basis
    statuses = [] if basis is None else [*basis.col_status, *basis.row_status]
    return np.array([_SIDES.get(status, 1) for status in statuses], np.int8)


class DenseSimplex(Simplex):
    """For LPs with this many columns. A basis is an array of `basis.Sides`."""

    def __init__(self, clock: Clock, columns: int) -> None:
        super().__init__(clock)
        self._inverse, self._active = np.empty((columns, columns)), np.empty(columns, np.int64)
        self._sides, self._updates = np.zeros(0, np.int8), math.inf

    def workspace(self) -> tuple[Ints, Floats]:
        """Lend the active constraints and the inverse to a kernel that calls `steps.run` itself."""
        self._updates = math.inf
        return self._active, self._inverse

    def load(self, program: LinearProgram, basis: Any = None) -> None:
        self._program, self._updates = program, math.inf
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
        for column in columns[self._sides[columns] == 0].tolist() if self._updates < math.inf else ():
            multipliers = np.zeros(len(self._sides) - size)
            multipliers[self._active[slots] - size] = self._inverse[column, slots]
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
        point, duals = np.zeros(size), np.zeros(len(program.row_lower))
        if self._clock.expired():
            return LinearSolution("stopped", point, duals)
        if not afresh:
            stale, limit = self._updates > MOST_UPDATES, iterations or 100 + len(self._sides)
            code, taken = steps.run(
                program, self._sides, self._active, self._inverse, stale, cutoff, limit, point, duals
            )
            self._updates = taken if stale else self._updates + taken
            self.work += solve_work(len(self._sides), len(program.value), taken)
            if code < steps.STOPPED or iterations:
                return LinearSolution(_OUTCOMES[code], point, duals)
        self._updates = math.inf
        super().load(program)
        return super().solve(cutoff, iterations, primal, afresh)
