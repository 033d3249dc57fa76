"""What the relaxations read off a problem in order to bid for it, and their bids."""

from typing import NamedTuple

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.search.relaxator import Relaxation
from bnbqcqp.support.arrays import Flags, Ints

# The doubt of a relaxation that is made for a problem's structure, and of one that merely applies to it.
LIKELY, UNLIKELY = 0.03, 40.0
# Doubt grows by 1 for this much work at the root, so that some bound comes early.
LONG_ROOT = 1e8


class Shape(NamedTuple):
    terms: Quadratics  # of all functions
    first: Ints  # the distinct products
    second: Ints
    multiplied: Flags

    @staticmethod
    def of(problem: Problem) -> "Shape":
        terms, size = Quadratics.stack(problem.parts), problem.size
        first, second = np.divmod(np.unique((terms.first * size + terms.second)[terms.first != ONE]), size)
        return Shape(terms, first, second, np.bincount(np.append(first, second), minlength=size) > 0)

    def with_switches(self, problem: Problem) -> Flags:
        """The multiplied variables, and the integers that bound one of them, as z does in x <= 5 z."""
        rows = problem.rows
        is_pair = rows.sum_by_row(1.0 * (rows.second != ONE)) == 2
        is_link = is_pair & (rows.sum_by_row(1.0 * np.append(self.multiplied, False)[rows.second]) == 1)
        linked = (
            np.bincount(rows.second[is_link[rows.row] & (rows.second != ONE)], minlength=problem.size) > 0
        )
        return self.multiplied | (linked & problem.integer & np.isfinite(problem.upper - problem.lower))


class Offer(NamedTuple):
    """`root_work` is an estimate. `doubt` is 1 for the LP, and less for a relaxation that should beat it."""

    relaxation: Relaxation
    root_work: float
    doubt: float

    @property
    def price(self) -> float:
        """The lowest starts, and the others wait until the search has done that much work."""
        return self.root_work * max(self.doubt, min(self.doubt + self.root_work / LONG_ROOT, 1.0))
