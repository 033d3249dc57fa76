"""A vector of polynomials of degree at most 2, as a list of terms.

Function `row[t]` has the term `coefficient[t] * x[first[t]] * x[second[t]]`, where `x[ONE]` stands for 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.support.arrays import Flags, Floats, Ints

ONE = -1


@dataclass(frozen=True, eq=False)
class Quadratics:
    """Terms are sorted by (row, first, second), distinct and nonzero, with `first <= second`."""

    count: int
    row: Ints
    first: Ints
    second: Ints
    coefficient: Floats

    @staticmethod
    def from_terms(
        count: int, row: ArrayLike, first: ArrayLike, second: ArrayLike, coefficient: ArrayLike
    ) -> "Quadratics":
        """Terms in any order; repeats are added up."""
        rows, left, right = (np.asarray(part, dtype=np.int64) for part in (row, first, second))
        keys = rows, np.minimum(left, right), np.maximum(left, right)
        order, is_new = like_terms(*keys)
        rows, left, right = (key[order] for key in keys)
        sums = np.array(np.asarray(coefficient, dtype=float)[order])
        if is_new.all() and sums.all():
            rows = rows.copy()  # it may be the caller's, and is about to be frozen
        else:
            sums = np.bincount(np.cumsum(is_new) - 1, sums).astype(float)
            kept = np.flatnonzero(is_new)[sums != 0]
            rows, left, right, sums = rows[kept], left[kept], right[kept], sums[sums != 0]
        for part in (rows, left, right, sums):
            part.flags.writeable = False
        return Quadratics(count, rows, left, right, sums)

    @staticmethod
    def zeros(count: int) -> "Quadratics":
        return Quadratics.from_terms(count, [], [], [], [])

    @staticmethod
    def stack(parts: Sequence["Quadratics"]) -> "Quadratics":
        if not parts:
            return Quadratics.zeros(0)
        offsets = np.cumsum([0] + [part.count for part in parts])
        return Quadratics.from_terms(
            int(offsets[-1]),
            np.concatenate([part.row + offset for part, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.first for part in parts]),
            np.concatenate([part.second for part in parts]),
            np.concatenate([part.coefficient for part in parts]),
        )

    def take(self, rows: ArrayLike) -> "Quadratics":
        """The functions with these distinct indices, in this order."""
        chosen = np.asarray(rows, dtype=np.int64)
        position = np.full(self.count, -1)
        position[chosen] = np.arange(len(chosen))
        kept = position[self.row] >= 0
        return Quadratics.from_terms(
            len(chosen), position[self.row[kept]], self.first[kept], self.second[kept], self.coefficient[kept]
        )

    def scaled(self, factors: ArrayLike) -> "Quadratics":
        """Each function times its factor."""
        coefficient = self.coefficient * np.broadcast_to(factors, self.count)[self.row]
        return Quadratics.from_terms(self.count, self.row, self.first, self.second, coefficient)

    def terms_at(self, x: Floats) -> Floats:
        extended = np.append(x, 1.0)
        return self.coefficient * extended[self.first] * extended[self.second]

    def sum_by_row(self, terms: Floats) -> Floats:
        return np.bincount(self.row, terms, self.count).astype(float, copy=False)

    def max_by_row(self, terms: Floats) -> Floats:
        """The largest absolute value among each function's terms."""
        largest = np.zeros(self.count)
        np.maximum.at(largest, self.row, np.abs(terms))
        return largest

    def __call__(self, x: Floats) -> Floats:
        return self.sum_by_row(self.terms_at(x))


def like_terms(row: Ints, first: Ints, second: Ints) -> tuple[Ints | slice, Flags]:
    """The stable order that sorts terms, and in that order the first of each run of like terms."""
    stride = int(second.max(initial=0)) + 2
    keys = [second, first, row]
    if (int(row.max(initial=0)) + 1) * stride**2 < 2**62 and first.min(initial=0) >= ONE:
        keys = [(row * stride + first) * stride + second]  # one key sorts several times faster
    is_sorted = len(keys) == 1 and (keys[0][1:] >= keys[0][:-1]).all()
    order = slice(None) if is_sorted else np.lexsort(keys)
    is_new = np.zeros(len(row), dtype=bool)
    is_new[:1] = True
    for key in (key[order] for key in keys):
        is_new[1:] |= key[1:] != key[:-1]
    return order, is_new
