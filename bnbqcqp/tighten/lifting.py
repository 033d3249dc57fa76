"""The problem with a column for each product, in which every row is linear.

The columns are z = (x, w), where w[k] stands for x[first[k]] * x[second[k]]. The square of a binary
variable is the variable itself.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints, distinct

OBJECTIVE_ROW = 0
MISSING = -1


class Entries(NamedTuple):
    """A matrix by rows, with rising columns in each. Row i has the entries start[i] to start[i + 1]."""

    start: Ints
    row: Ints
    column: Ints
    value: Floats

    def matrix(self, columns: int) -> sparse.csr_array:
        """It takes longer to make than a small problem's whole lifting."""
        return sparse.csr_array((self.value, self.column, self.start), shape=(len(self.start) - 1, columns))


@dataclass(frozen=True, eq=False)
class Lifting:
    """Row 0 is the objective less `offset`. Then come the problem's rows and the PSD diagonals."""

    problem: Problem
    first: Ints
    second: Ints
    entries: Entries
    row_lower: Floats
    row_upper: Floats
    offset: float

    @property
    def size(self) -> int:
        return self.problem.size

    @property
    def columns(self) -> int:
        return self.size + len(self.first)

    @cached_property
    def integer(self) -> Flags:
        whole = self.problem.integer
        return np.concatenate([whole, whole[self.first] & whole[self.second]])

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return self.entries.matrix(self.columns)

    def point(self, x: Floats) -> Floats:
        return np.concatenate([x, x[self.first] * x[self.second]])

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """New arrays for a box of the leading variables, with no bounds on the products."""
        free, problem, rest = np.full(len(self.first), np.inf), self.problem, slice(len(lower), None)
        lower = np.concatenate([lower, problem.lower[rest], -free])
        return lower, np.concatenate([upper, problem.upper[rest], free])

    def column(self, left: Ints, right: Ints) -> Ints:
        """The column of each product, or MISSING."""
        keys = np.concatenate((self.first * self.size + self.second, [-1]))
        wanted = np.minimum(left, right) * self.size + np.maximum(left, right)
        place = keys[:-1].searchsorted(wanted)
        columns = np.where(keys[place] == wanted, self.size + place, MISSING)
        return np.where((left == right) & is_binary(self.problem)[left], left, columns)

    def linearise(self, functions: Quadratics) -> tuple[sparse.csr_array, Floats]:
        """The matrix and the constants of functions whose products all have columns."""
        functions = _without_binary_squares(self.problem, functions)
        entries, constants = _linearise(self.size, self.first * self.size + self.second, functions)
        return entries.matrix(self.columns), constants


def lift(problem: Problem, extra: Ints | None = None) -> Lifting:
    """`extra` lists pairs of variables that get a column although no row holds their product."""
    diagonals = [block.entries.take(np.cumsum(np.arange(1, block.size + 1)) - 1) for block in problem.psd]
    functions = _without_binary_squares(problem, Quadratics.stack([*problem.parts[:2], *diagonals]))
    pairs = [(part.first, part.second) for part in problem.parts]
    left, right = np.concatenate(pairs if extra is None else [*pairs, np.sort(extra).T], axis=1)
    left, right = left[left != ONE], right[left != ONE]
    keys = distinct((left * problem.size + right)[(left != right) | ~is_binary(problem)[left]])
    entries, constants = _linearise(problem.size, keys, functions)
    count = sum(block.size for block in problem.psd)
    row_lower = np.concatenate(([-np.inf], problem.row_lower, [0.0] * count)) - constants
    row_upper = np.concatenate(([np.inf], problem.row_upper, [np.inf] * count)) - constants
    first, second = np.divmod(keys, max(problem.size, 1))
    return Lifting(problem, first, second, entries, row_lower, row_upper, float(constants[OBJECTIVE_ROW]))


def is_binary(problem: Problem) -> Flags:
    return problem.integer & (problem.lower >= 0) & (problem.upper <= 1)


def _without_binary_squares(problem: Problem, functions: Quadratics) -> Quadratics:
    if not np.count_nonzero(problem.integer):
        return functions
    row, first, second = functions.row, functions.first, functions.second
    first = np.where((first == second) & is_binary(problem)[first], ONE, first)
    return Quadratics.from_terms(functions.count, row, first, second, functions.coefficient)


def _linearise(size: int, keys: Ints, functions: Quadratics) -> tuple[Entries, Floats]:
    """The terms are sorted as their columns are."""
    varies = functions.second != ONE
    row, first, second = functions.row[varies], functions.first[varies], functions.second[varies]
    column = np.where(first == ONE, second, size + keys.searchsorted(first * size + second))
    entries = Entries(
        row.searchsorted(np.arange(functions.count + 1)), row, column, functions.coefficient[varies]
    )
    return entries, functions.sum_by_row(functions.coefficient * ~varies)
