"""A vector of polynomials of degree at most 2, as a list of terms.

Function `row[t]` has the term `coefficient[t] * x[first[t]] * x[second[t]]`, where `x[ONE]` stands for 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.support.arrays import Flags, Floats, Ints

ONE = -1
_UNIT = np.ones(1)


def with_one(x: Floats) -> Floats:
    """The point with a last entry, for `ONE`."""
    return np.concatenate((x, _UNIT))


@dataclass(frozen=True, eq=False)
class Quadratics:
    """Terms are sorted by (row, first, second), distinct and nonzero, with `first <= second`."""

    count: int
    row: Ints
    first: Ints
    second: Ints
    coefficient: Floats

    def __post_init__(self) -> None:
        for part in (self.row, self.first, self.second, self.coefficient):
            part.setflags(write=False)

    @staticmethod
    def from_terms(
        count: int, row: ArrayLike, first: ArrayLike, second: ArrayLike, coefficient: ArrayLike
    ) -> "Quadratics":
        """Terms in any order; repeats are added up."""
        left, right = np.asarray(first, np.int64), np.asarray(second, np.int64)
        rows, left, right = np.array(row, np.int64), np.minimum(left, right), np.maximum(left, right)
        order, is_new = like_terms(rows, left, right)
        rows, left, right, sums = rows[order], left[order], right[order], np.array(coefficient, float)[order]
        if np.count_nonzero(is_new) < len(is_new):
            sums = np.bincount(is_new.cumsum() - 1, sums).astype(float)
            rows, left, right = rows[is_new], left[is_new], right[is_new]
        return Quadratics(count, rows, left, right, sums)._without_zeros()

    @staticmethod
    def linear(count: int, row: Ints, variable: Ints, coefficient: Floats) -> "Quadratics":
        """`from_terms` for functions without products."""
        return Quadratics.from_terms(count, row, np.full(len(row), ONE), variable, coefficient)

    @staticmethod
    def zeros(count: int) -> "Quadratics":
        nothing = np.zeros(0, np.int64)
        return Quadratics(count, nothing, nothing, nothing, np.zeros(0))

    @staticmethod
    def stack(parts: Sequence["Quadratics"]) -> "Quadratics":
        if not parts:
            return Quadratics.zeros(0)
        offsets = [0, *accumulate(part.count for part in parts)]
        return Quadratics(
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
        row = position[self.row]
        kept = (row >= 0).nonzero()[0]
        kept = kept[row[kept].argsort(kind="stable")]
        return Quadratics(len(chosen), row[kept], self.first[kept], self.second[kept], self.coefficient[kept])

    def between(self, start: int, stop: int) -> "Quadratics":
        """`take` for a range."""
        kept = slice(*self.row.searchsorted((start, stop)))
        terms = self.row[kept] - start, self.first[kept], self.second[kept], self.coefficient[kept]
        return Quadratics(stop - start, *terms)

    def select(self, kept: Flags) -> "Quadratics":
        """The same functions with only these terms."""
        return Quadratics(
            self.count, self.row[kept], self.first[kept], self.second[kept], self.coefficient[kept]
        )

    def with_coefficients(self, coefficient: Floats) -> "Quadratics":
        """A new number for each term. The array is kept, and frozen."""
        return Quadratics(self.count, self.row, self.first, self.second, coefficient)._without_zeros()

    def scaled(self, factors: ArrayLike) -> "Quadratics":
        """Each function times its factor."""
        return self.with_coefficients(self.coefficient * np.full(self.count, factors, float)[self.row])

    def _without_zeros(self) -> "Quadratics":
        is_full = np.count_nonzero(self.coefficient) == len(self.coefficient)
        return self if is_full else self.select(self.coefficient != 0)

    @cached_property
    def least_size(self) -> float:
        """How many variables a problem needs for these terms; inf if a term is not valid in any."""
        is_valid = np.isfinite(self.coefficient) & (self.first >= ONE)
        return self.second.max(initial=ONE) + 1 if np.count_nonzero(is_valid) == len(is_valid) else np.inf

    def terms_at(self, x: Floats) -> Floats:
        extended = with_one(x)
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
    is_sorted = len(keys) == 1 and not np.count_nonzero(keys[0][1:] < keys[0][:-1])
    order = slice(None) if is_sorted else np.lexsort(keys)
    is_new = np.zeros(len(row), dtype=bool)
    is_new[:1] = True
    for key in (key[order] for key in keys):
        is_new[1:] |= key[1:] != key[:-1]
    return order, is_new
