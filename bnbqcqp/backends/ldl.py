"""Sparse LDL' without pivoting, for many matrices of one pattern.

The matrix is held as its lower triangle, row by row, with a place for every entry of the factor.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

# A matrix is not even ordered if a banded factor has this many times the entries allowed, and this many more.
ENVELOPE_RATIO, SMALL_ENVELOPE = 2, 100_000
# So few unknowns are sorted by their degrees, as a better order would cost more than it saves.
TINY = 32


class Pattern(NamedTuple):
    """Unknown `order[k]` is eliminated k-th. Row k of the factor is `columns[starts[k] : starts[k + 1]]`.

    The factor is stored by columns: entry p of the rows has place `places[p]`, and lies in row `rows[place]`.
    """

    order: Ints
    starts: Ints
    columns: Ints
    column_starts: Ints
    rows: Ints
    places: Ints

    def multiplications(self) -> float:
        return float((np.diff(self.column_starts).astype(float) ** 2).sum() / 2)


def analyse(
    size: int, first: Ints, second: Ints, max_entries: int, tiny: int = TINY
) -> tuple[Pattern, Ints] | None:
    """The pattern for these off-diagonal entries and the index of each; None if the factor is too large."""
    degree = np.bincount(np.concatenate([first, second]), minlength=size)
    position = (
        degree.argsort(kind="stable").argsort()
        if size <= tiny
        else _minimum_degree(degree, first, second, ENVELOPE_RATIO * max_entries + SMALL_ENVELOPE)
    )
    if position is None:
        return None
    high, low = np.maximum(position[first], position[second]), np.minimum(position[first], position[second])
    by_row = np.argsort(high, kind="stable")
    starts = np.zeros(size + 1, dtype=np.int64)
    columns = np.empty(min(max_entries, size * size // 2), dtype=np.int64)
    if not _fill(np.searchsorted(high[by_row], np.arange(size + 1)), low[by_row], starts, columns):
        return None
    rows = np.repeat(np.arange(size), np.diff(starts))
    keys = np.sort(rows * size + columns[: starts[-1]])
    columns = keys - rows * size
    by_column = np.argsort(columns, kind="stable")
    places = np.empty_like(by_column)
    places[by_column] = np.arange(len(places))
    column_starts = np.searchsorted(columns[by_column], np.arange(size + 1))
    pattern = Pattern(
        np.argsort(position), starts, unsigned(columns), unsigned(column_starts), unsigned(rows[by_column]),
        unsigned(places),
    )  # fmt: skip
    return pattern, np.searchsorted(keys, high * size + low)


def unsigned(indices: Ints) -> Ints:
    """Kernels index faster with these, as they need not allow for negative values."""
    return indices.astype(np.uint32)  # type: ignore[return-value]


def _minimum_degree(degree: Ints, first: Ints, second: Ints, max_envelope: int) -> Ints | None:
    """Each unknown's position, or None if finding them would overrun the clock."""
    size = len(degree)
    # Minimum degree takes quadratic time on dense rows, which belong last anyway.
    dense = degree > 10 * np.sqrt(size)
    kept, diagonal = ~(dense[first] | dense[second]), np.arange(size)
    values = np.concatenate([np.full(kept.sum(), 1e-9), np.ones(size)])
    where = np.concatenate([first[kept], diagonal]), np.concatenate([second[kept], diagonal])
    matrix = sparse.csc_matrix((values, where), shape=(size, size))
    if size * size > 2 * max_envelope and _envelope(matrix) > max_envelope:
        return None
    # SuperLU orders before it factorises, and here drops the whole factor.
    factor = spilu(matrix, drop_tol=1.0, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.argsort(np.argsort(factor.perm_c + size * dense))


def _envelope(matrix: sparse.csc_matrix) -> int:
    """The entries of a banded factor. It takes linear time, and foretells the cost of minimum degree."""
    position = np.argsort(reverse_cuthill_mckee(matrix))
    ends, leftmost = position[np.array(matrix.nonzero())], np.arange(len(position))
    np.minimum.at(leftmost, ends.max(axis=0), ends.min(axis=0))
    return int((np.arange(len(position)) - leftmost).sum())


@kernel
def _fill(given_starts: Ints, given: Ints, starts: Ints, columns: Ints) -> bool:
    """Row k of the factor is the union of the elimination tree's paths from its given entries up to k."""
    size = len(starts) - 1
    parent, seen = np.empty(size, np.int64), np.empty(size, np.int64)
    count = 0
    for k in range(size):
        parent[k], seen[k] = -1, k
        for p in range(given_starts[k], given_starts[k + 1]):
            j = given[p]
            while seen[j] != k:
                if count == len(columns):
                    return False
                if parent[j] < 0:
                    parent[j] = k
                columns[count], seen[j] = j, k
                count += 1
                j = parent[j]
        starts[k + 1] = count
    return True


@kernel
def factorise(
    pattern: Pattern, entries: Floats, diagonal: Floats, factor: Floats, pivots: Floats, work: Floats
) -> int:
    """Fill `factor` and `pivots`. Returns the number of negative pivots, or -1 if one is zero or NaN."""
    order, starts, columns, column_starts, rows, places = pattern
    negative = 0
    for k in range(len(order)):
        pivot = diagonal[order[k]]
        for p in range(starts[k], starts[k + 1]):
            work[columns[p]] = entries[p]
        for p in range(starts[k], starts[k + 1]):
            j = columns[p]
            value = work[j]
            if value != 0.0:
                for q in range(column_starts[j], places[p]):
                    work[rows[q]] -= factor[q] * value
            ratio = value / pivots[j]
            factor[places[p]] = ratio
            pivot -= ratio * value
        if not abs(pivot) > 0.0:
            return -1
        pivots[k] = pivot
        negative += pivot < 0.0
    return negative


@kernel
def solve(pattern: Pattern, factor: Floats, pivots: Floats, vector: Floats, work: Floats) -> None:
    """Overwrite the right-hand side `vector` with the solution."""
    order, column_starts, rows = pattern.order, pattern.column_starts, pattern.rows
    size = len(order)
    for k in range(size):
        work[k] = vector[order[k]]
    for k in range(size):
        value = work[k]
        if value != 0.0:
            for q in range(column_starts[k], column_starts[k + 1]):
                work[rows[q]] -= factor[q] * value
    for k in range(size - 1, -1, -1):
        value = work[k] / pivots[k]
        for q in range(column_starts[k], column_starts[k + 1]):
            value -= factor[q] * work[rows[q]]
        work[k] = vector[order[k]] = value
