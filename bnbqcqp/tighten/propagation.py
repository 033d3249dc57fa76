"""Interval propagation on a problem: over its rows, its products and a cutoff on its objective."""

import math

import numpy as np

from bnbqcqp.certify.propagation import Terms, propagate
from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Floats
from bnbqcqp.tighten.lifting import OBJECTIVE_ROW, Lifting, lift


class Propagator:
    """Shrinks boxes inside the problem's own. It keeps no state, so threads may share one."""

    def __init__(self, problem: Problem | Lifting) -> None:
        self.lifting = problem if isinstance(problem, Lifting) else lift(problem)
        self.terms = _terms(self.lifting)

    def tighten(self, lower: Floats, upper: Floats, cutoff: float = math.inf) -> tuple[Floats, Floats] | None:
        """A box that holds every feasible point whose objective is at most `cutoff`, or None.

        For a maximised problem the cutoff is on the negated objective.
        """
        lower, upper = self.lifting.box(lower, upper)
        if not self.narrow(lower, upper, cutoff):
            return None
        return lower[: self.lifting.size].copy(), upper[: self.lifting.size].copy()

    def narrow(self, lower: Floats, upper: Floats, cutoff: float) -> bool:
        """The same in place, on a box of all lifted columns. False if it is empty."""
        lifting, room = self.lifting, self.room(cutoff)
        return propagate(self.terms, lifting.first, lifting.second, lifting.integer, room, lower, upper)

    def room(self, cutoff: float) -> float:
        """The cutoff as an upper side of the objective's row, rounded up."""
        offset = -self.lifting.offset if self.lifting.problem.maximize else self.lifting.offset
        return cutoff - offset + ROUNDING * abs(offset)

    def complete(self, lower: Floats, upper: Floats) -> bool:
        """Like `narrow`, but from the products and the integers alone."""
        lifting, no_rows = self.lifting, self.terms._replace(lower=np.zeros(0))
        return propagate(no_rows, lifting.first, lifting.second, lifting.integer, math.inf, lower, upper)


def _terms(lifting: Lifting) -> Terms:
    """A square moves to the entry of its variable, where the row has one."""
    _, row, column, value = lifting.entries
    if lifting.problem.maximize:
        value = np.where(row == OBJECTIVE_ROW, -value, value)
    squared = np.where(lifting.first == lifting.second, lifting.first, -1)
    root = np.concatenate([np.full(lifting.size, -1), squared])[column]
    keys, wanted = row * lifting.columns + column, row * lifting.columns + root
    place = keys.searchsorted(wanted)
    paired, square = (root >= 0) & (keys[place] == wanted), np.zeros(len(value))
    square[place[paired]], kept = value[paired], ~paired
    start = row[kept].searchsorted(np.arange(len(lifting.row_lower) + 1))
    return Terms(start, column[kept], value[kept], square[kept], lifting.row_lower, lifting.row_upper)
