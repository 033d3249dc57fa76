"""The problem with a column for each product, in which every row is linear.

The columns are z = (x, w), where w[k] stands for x[first[k]] * x[second[k]]. The square of a binary
variable is the variable itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints, distinct

OBJECTIVE_ROW = 0
MISSING = -1


@dataclass(frozen=True, eq=False)
class Lifting:
    """Row 0 is the objective less `offset`. Then come the problem's rows and the PSD diagonals."""

    problem: Problem
    first: Ints
    second: Ints
    matrix: sparse.csr_array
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
    def entry_rows(self) -> Ints:
        """The row of each entry of the matrix."""
        starts = self.matrix.indptr
        return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])

    def point(self, x: Floats) -> Floats:
        return np.concatenate([x, x[self.first] * x[self.second]])

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """New arrays for a box of the leading variables, with no bounds on the other columns."""
        free = np.full(self.columns - len(lower), np.inf)
        return np.concatenate([lower, -free]), np.concatenate([upper, free])

    def column(self, left: Ints, right: Ints) -> Ints:
        """The column of each product, or MISSING."""
        return _columns(self.problem, self.first * self.size + self.second, left, right)

    def linearise(self, functions: Quadratics) -> tuple[sparse.csr_array, Floats]:
        """The matrix and the constants of functions whose products all have columns."""
        return _linearise(self.problem, self.first * self.size + self.second, functions)


def lift(problem: Problem, extra: Ints | None = None) -> Lifting:
    """`extra` lists pairs of variables that get a column although no row holds their product."""
    pairs = [(part.first, part.second) for part in problem.parts]
    left, right = np.concatenate(pairs if extra is None else [*pairs, np.sort(extra).T], axis=1)
    left, right = left[left != ONE], right[left != ONE]
    keys = distinct((left * problem.size + right)[(left != right) | ~is_binary(problem)[left]])
    diagonals = [block.entries.take(np.cumsum(np.arange(1, block.size + 1)) - 1) for block in problem.psd]
    count = sum(block.size for block in problem.psd)
    functions = Quadratics.stack([problem.objective, problem.rows, *diagonals])
    matrix, constants = _linearise(problem, keys, functions)
    row_lower = np.concatenate([[-np.inf], problem.row_lower, np.zeros(count)]) - constants
    row_upper = np.concatenate([[np.inf], problem.row_upper, np.full(count, np.inf)]) - constants
    first, second = np.divmod(keys, max(problem.size, 1))
    return Lifting(problem, first, second, matrix, row_lower, row_upper, float(constants[OBJECTIVE_ROW]))


def is_binary(problem: Problem) -> Flags:
    return problem.integer & (problem.lower >= 0) & (problem.upper <= 1)


def _columns(problem: Problem, keys: Ints, left: Ints, right: Ints) -> Ints:
    wanted = np.minimum(left, right) * problem.size + np.maximum(left, right)
    place = keys.searchsorted(wanted)
    columns = np.where(np.concatenate((keys, [-1]))[place] == wanted, problem.size + place, MISSING)
    return np.where((left == right) & is_binary(problem)[left], left, columns)


def _linearise(problem: Problem, keys: Ints, functions: Quadratics) -> tuple[sparse.csr_array, Floats]:
    varies, product = functions.second != ONE, functions.first != ONE
    columns = functions.second.copy()
    columns[product] = _columns(problem, keys, functions.first[product], functions.second[product])
    terms = Quadratics.linear(
        functions.count, functions.row[varies], columns[varies], functions.coefficient[varies]
    )
    entries = (
        terms.coefficient.copy(),
        terms.second.copy(),
        terms.row.searchsorted(np.arange(terms.count + 1)),
    )
    matrix = sparse.csr_array(entries, shape=(terms.count, problem.size + len(keys)))
    matrix.indptr, matrix.indices = entries[2], entries[1]
    return matrix, functions.sum_by_row(functions.coefficient * ~varies)
