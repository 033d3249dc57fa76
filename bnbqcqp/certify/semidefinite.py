"""Whether a sparse symmetric matrix A is positive semidefinite, by a factorisation L D L'.

A is first scaled to a unit diagonal, so the answer does not depend on units. If every pivot is positive,
the factors are exact for a matrix within k 2^-52 |L| D |L'| of A, where a row of L has k entries (Higham,
Accuracy and Stability of Numerical Algorithms, chapter 10). With `errors` the row sums of that matrix,

    x'Ax >= x'LDL'x - sum_j errors_j x_j^2.

Each connected component of A passes or fails by itself.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from bnbqcqp.backends import ldl
from bnbqcqp.certify.tolerances import CANCELLATION, sum_error
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# The analysis of a factor with more entries would take over a gigabyte.
MOST_ENTRIES = 15_000_000
# A factorisation cannot be interrupted, so it gets at most this many multiplications.
MOST_WORK = 1e10

Matrix: TypeAlias = Floats | sparse.csr_array


class Sparsity(NamedTuple):
    """The places (first, second) above the diagonal where a matrix may have entries, and its factor's."""

    first: Ints
    second: Ints
    pattern: ldl.Pattern
    places: Ints

    @staticmethod
    def of(size: int, first: Ints, second: Ints) -> "Sparsity | None":
        """None if the factor would not fit in memory, or take too long."""
        analysed = ldl.analyse(size, first, second, MOST_ENTRIES)
        if analysed is None or analysed[0].multiplications() > MOST_WORK:
            return None
        return Sparsity(first, second, *analysed)


def components(size: int, first: Ints, second: Ints) -> Ints:
    """The number of each vertex's connected component, in the graph with these edges."""
    return _components(size, np.array([first, second], np.int64))


@kernel
def _components(size: int, edges: Ints) -> Ints:
    """Union-find, in which each vertex points to a lower one of its component."""
    lower = np.arange(size)
    for e in range(edges.shape[1]):
        i, j = edges[0, e], edges[1, e]
        while lower[i] != lower[j]:
            if lower[i] < lower[j]:
                i, j = j, i
            onward = lower[i]
            lower[i], i = lower[j], onward
    labels, count = np.empty(size, np.int64), 0
    for i in range(size):
        if lower[i] == i:
            labels[i], count = count, count + 1
        else:
            labels[i] = labels[lower[i]]
    return labels


def any_in_component(labels: Ints, flags: Flags) -> Flags:
    """For each vertex, whether some vertex of its component is flagged."""
    return np.bincount(labels, flags)[labels] > 0


@dataclass(frozen=True, eq=False)
class Factors:
    """Those of diag(scale) A diag(scale). They mean nothing outside the components that `passed`."""

    sparsity: Sparsity
    passed: Flags
    scale: Floats
    lower: Floats
    pivots: Floats

    @cached_property
    def root(self) -> sparse.csr_array:
        """G with A = G'G. Row j is the one in which variable j is eliminated."""
        pattern, size = self.sparsity.pattern, len(self.scale)
        owner = np.repeat(np.arange(size), np.diff(pattern.column_starts).astype(np.int64))
        row = pattern.order[np.append(owner, np.arange(size))]
        column = pattern.order[np.append(pattern.rows, np.arange(size))]
        values = np.append(self.lower, np.ones(size))
        kept = self.passed[row] & (values != 0)
        values = values[kept] * np.sqrt(np.append(self.pivots[owner], self.pivots)[kept])
        return sparse.csr_array(
            (values / self.scale[column[kept]], (row[kept], column[kept])), shape=(size, size)
        )

    @cached_property
    def errors(self) -> Floats:
        root, pattern = abs(self.root), self.sparsity.pattern
        counts = np.diff(pattern.starts)[np.argsort(pattern.order)]
        sums = root.T @ (root @ self.scale)
        return sum_error(counts) * np.divide(sums, self.scale, out=np.zeros(len(sums)), where=self.passed)

    def solve(self, vector: Floats) -> Floats:
        """A^-1 vector, and 0 in the components that failed."""
        solution = np.where(self.passed, self.scale * vector, 0.0)
        ldl.solve(self.sparsity.pattern, self.lower, self.pivots, solution, np.empty(len(solution)))
        return np.where(self.passed, self.scale * solution, 0.0)


def factorise(sparsity: Sparsity, labels: Ints, diagonal: Floats, entries: Floats) -> Factors:
    """`entries` are those at the sparsity's places, and `labels` the components that they link."""
    first, second, pattern, places = sparsity
    size, failed = len(diagonal), ~((diagonal > 0) & (diagonal < np.inf))
    scale = 1 / np.sqrt(np.where(failed, 1.0, diagonal))
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = entries * scale[first] * scale[second]
    failed[first[~(np.abs(scaled) < 1)]] = True
    failed = any_in_component(labels, failed)
    triangle, lower, pivots = np.zeros(len(pattern.rows)), np.zeros(len(pattern.rows)), np.ones(size)
    triangle[places] = np.where(failed[first], 0.0, scaled)
    if ldl.factorise(pattern, triangle, np.ones(size), lower, pivots, np.zeros(size)) < 0:
        failed[:] = True
    failed[pattern.order[~(pivots > 0)]] = True
    passed = ~any_in_component(labels, failed)
    return Factors(sparsity, passed, np.where(passed, scale, 0.0), lower, pivots)


def symmetric(sparsity: Sparsity, diagonal: Floats, entries: Floats) -> sparse.csr_array:
    first, second, each = sparsity.first, sparsity.second, np.arange(len(diagonal))
    places = np.concatenate([first, second, each]), np.concatenate([second, first, each])
    return sparse.csr_array((np.concatenate([entries, entries, diagonal]), places), shape=(len(each),) * 2)


def shortfall(matrix: Matrix, weights: Floats, factors: Matrix) -> Floats:
    """Numbers e >= 0 with  x'Qx >= sum_k weights_k (factors_k'x)^2 - sum_j e_j x_j^2,  despite rounding."""
    scale, sizes = 1 / np.sqrt(matrix.diagonal()), abs(factors)
    rest = matrix - factors.T @ (factors * weights[:, None])
    rounding = sum_error((factors != 0).sum(axis=0)) * (sizes.T @ (weights * (sizes @ scale)))
    spread = (abs(rest) @ scale + rounding) / scale * (1 + sum_error(len(scale)))
    return np.maximum(spread - 2 * np.maximum(rest.diagonal(), 0.0), 0.0)


def pivoted_squares(matrix: Floats) -> tuple[Floats, Floats] | None:
    """Pivoted LDL' of a matrix with a positive diagonal: the weights and the rows of L', if it looks PSD."""
    rest, scale = matrix.copy(), np.sqrt(np.diag(matrix))
    weights, factors = [], []
    while (open_pivots := np.diag(rest) * (np.diag(rest) > CANCELLATION * scale**2)).any():
        pivot = int(np.argmax(open_pivots))
        column = np.where(np.abs(rest[pivot]) > CANCELLATION / 10 * scale * scale[pivot], rest[pivot], 0.0)
        weights.append(column[pivot])
        factors.append(column / column[pivot])
        rest -= np.outer(column, factors[-1])
    if not (np.abs(rest) <= CANCELLATION * np.outer(scale, scale)).all():
        return None
    return np.array(weights), np.array(factors)
