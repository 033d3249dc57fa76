"""Many polynomials as one list of terms, and the linear algebra on them.

Unlike `Quadratics`, `Terms` may repeat a term, so that like terms are added up only once and exactly. They
also keep an atom's coefficient of zero, which still carries the atom's domain.
"""

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.lifting.polynomials import FIRST_ATOM, SMALLEST, UNDERFLOW, Polynomial
from bnbqcqp.quadratics import ONE, Quadratics, like_terms
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.errors import InputError

# The terms of one polynomial in a flat buffer: first, second, coefficient, first, ...
if TYPE_CHECKING:
    Packed: TypeAlias = array[float]
else:
    Packed = array

# A sum this many times smaller than its parts shows their rounding, so they are read as decimals.
CANCELLING = 8.0
# A double stands for a decimal of so many digits, if it is this share away: two roundings.
DECIMAL_DIGITS, NEAR_DECIMAL = 14, 2.0**-52
# A sum has absorbed its smallest part if its rounding error passes this share of that part.
ABSORBED = 2.0**-12
# A matrix product lists its terms one by one if they are fewer than this, or than 4 times the operands'.
FEW_TERMS = 100_000


@dataclass(frozen=True, eq=False)
class Terms:
    """Function `row[t]` has the term `coefficient[t] * x[first[t]] * x[second[t]]`, in any order."""

    count: int
    row: Ints
    first: Ints
    second: Ints
    coefficient: Floats

    @staticmethod
    def of(polynomials: Iterable[Polynomial]) -> "Terms":
        return Terms.unpacked([packed(polynomial) for polynomial in polynomials])

    @staticmethod
    def linear(indices: Ints, coefficients: Floats) -> "Terms":
        """One term for each function. The index `ONE` gives a constant."""
        count = len(indices)
        return Terms(count, np.arange(count), np.full(count, ONE), indices, coefficients)

    @staticmethod
    def unpacked(buffers: Sequence[Packed] | Sequence[bytes]) -> "Terms":
        """The buffers must not change afterwards."""
        lengths = np.fromiter(map(len, buffers), np.int64, len(buffers))
        entries = np.frombuffer(buffers[0] if len(buffers) == 1 else b"".join(buffers))
        return Terms.from_buffer(entries, lengths * (len(entries) // 3) // max(1, lengths.sum()))

    @staticmethod
    def from_buffer(entries: Floats, lengths: Ints) -> "Terms":
        first, second = entries[0::3].astype(np.int64), entries[1::3].astype(np.int64)
        return Terms(len(lengths), np.repeat(np.arange(len(lengths)), lengths), first, second, entries[2::3])

    @staticmethod
    def total(parts: Sequence["Terms | Quadratics"]) -> "Terms":
        """The sums, function by function."""
        first = parts[0]
        if len(parts := [part for part in parts if len(part.row)] or [first]) == 1:
            return Terms(first.count, parts[0].row, parts[0].first, parts[0].second, parts[0].coefficient)
        fields = (
            [getattr(part, name) for part in parts] for name in ("row", "first", "second", "coefficient")
        )
        return Terms(first.count, *map(np.concatenate, fields))

    @staticmethod
    def stack(parts: Sequence["Terms | Quadratics"]) -> "Terms":
        offsets = np.cumsum([0] + [part.count for part in parts]).tolist()
        moved = zip(parts, offsets, strict=False)
        return Terms.total([replace(part, count=offsets[-1], row=part.row + by) for part, by in moved])

    @cached_property
    def lengths(self) -> Ints:
        return np.bincount(self.row, minlength=self.count)

    @property
    def constants(self) -> Floats:
        chosen = self.select(self.second == ONE)
        return chosen.sum_by_row(chosen.coefficient)

    def select(self, chosen: Flags | Ints | slice) -> "Terms":
        if isinstance(chosen, np.ndarray) and chosen.dtype == bool:
            if chosen.all():
                return self
            chosen = np.flatnonzero(chosen)
        return Terms(
            self.count, self.row[chosen], self.first[chosen], self.second[chosen], self.coefficient[chosen]
        )

    def by_row(self) -> "Terms":
        return (
            self
            if (self.row[1:] >= self.row[:-1]).all()
            else self.select(np.argsort(self.row, kind="stable"))
        )

    def take(self, rows: Ints) -> "Terms":
        """The functions with these indices, which may repeat."""
        terms, row, chosen = self.by_row(), np.arange(len(rows)), rows
        if (self.lengths != 1).any():
            lengths, starts = self.lengths[rows], (np.cumsum(self.lengths) - self.lengths)[rows]
            row = np.repeat(row, lengths)
            chosen = np.arange(len(row)) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
        return Terms(len(rows), row, terms.first[chosen], terms.second[chosen], terms.coefficient[chosen])

    def summed_into(self, targets: Ints, count: int) -> "Terms":
        """`count` functions, to one of which each of these is added."""
        return replace(self, count=count, row=targets[self.row])

    def scaled(self, factors: Floats, operation: np.ufunc = np.multiply) -> "Terms":
        """Each function multiplied, or divided, by its factor."""
        return replace(self, coefficient=checked_all(operation, self.coefficient, factors[self.row]))

    def times_monomials(self, indices: Ints, factors: Floats) -> "Terms":
        """Affine functions, each times a multiple of one variable."""
        other = indices[self.row]
        first, second = np.minimum(self.second, other), np.maximum(self.second, other)
        return replace(self.scaled(factors), first=first, second=second)

    def sum_by_row(self, values: Any) -> Floats:
        return np.bincount(self.row, values, self.count).astype(float, copy=False)

    def packed(self) -> tuple[Packed, list[int]]:
        """One buffer, and where each function begins in it and the last one ends."""
        terms, buffer = self.by_row(), array("d", [0.0]) * (3 * len(self.row))
        entries = np.frombuffer(buffer)
        entries[0::3], entries[1::3], entries[2::3] = terms.first, terms.second, terms.coefficient
        return buffer, [0, *(3 * np.cumsum(self.lengths)).tolist()]

    def polynomials(self) -> list[Polynomial]:
        """Of terms that do not repeat."""
        listed: list[Polynomial] = [{} for _ in range(self.count)]
        parts = (self.row, self.first, self.second, self.coefficient)
        for row, first, second, coefficient in zip(*(part.tolist() for part in parts), strict=True):
            listed[row][first, second] = coefficient
        return listed

    def quadratics(self) -> Quadratics:
        return Quadratics.from_terms(self.count, self.row, self.first, self.second, self.coefficient)


def packed(polynomial: Polynomial) -> Packed:
    return array("d", [number for key, coefficient in polynomial.items() for number in (*key, coefficient)])


def checked_all(operation: np.ufunc, left: Floats, right: Any) -> Floats:
    """Products or quotients, unless one underflows. One that overflows is refused where it is used."""
    with np.errstate(all="ignore"):
        result: Floats = operation(left, right)
    small = np.abs(result) < SMALLEST
    if small.any() and (small & (np.abs(left) >= SMALLEST) & (np.abs(right) >= SMALLEST)).any():
        raise InputError(UNDERFLOW)
    return result


def distinct(indices: Ints) -> tuple[Ints, Ints]:
    """The distinct indices in rising order, and the position of each index among them."""
    if not len(indices) or np.ptp(indices) > 4 * len(indices):
        values, positions = np.unique(indices, return_inverse=True)
        return values, positions
    offsets = indices - indices.min()  # counting is faster than sorting
    is_present = np.bincount(offsets) > 0
    return np.flatnonzero(is_present) + indices.min(), (np.cumsum(is_present) - 1)[offsets]


def merged(terms: Terms) -> tuple[Terms, Terms]:
    """Sorted terms with like ones added up, and the rounding errors of linear ones that absorbed a part."""
    if (terms.first > terms.second).any():
        first, second = np.minimum(terms.first, terms.second), np.maximum(terms.first, terms.second)
        terms = replace(terms, first=first, second=second)
    order, is_new = like_terms(terms.row, terms.first, terms.second)
    result, lost = terms.select(order).select(is_new), terms.select(slice(0))
    if not is_new.all():
        with np.errstate(all="ignore"):
            is_linear = (result.first == ONE) & (result.second != ONE)
            sums, errors = _sums(np.cumsum(is_new) - 1, terms.coefficient[order], is_linear)
        result, lost = (
            replace(result, coefficient=sums),
            replace(result, coefficient=errors).select(errors != 0),
        )
    return result.select((result.coefficient != 0) | (result.second >= FIRST_ATOM)), lost


def _sums(group: Ints, parts: Floats, is_linear: Flags) -> tuple[Floats, Floats]:
    sums, sizes = np.bincount(group, parts).astype(float, copy=False), np.bincount(group)
    cancels = CANCELLING * np.abs(sums) < np.bincount(group, np.abs(parts))
    delicate = cancels | (sizes > 2) | (is_linear & (sizes > 1))
    errors, count = np.zeros(len(sums)), int(delicate.sum())
    if not count:
        return sums, errors
    parts, cancels, group = (
        parts[delicate[group]],
        cancels[delicate],
        (np.cumsum(delicate) - 1)[group[delicate[group]]],
    )
    precise = np.stack([parts, np.zeros(len(parts))])
    precise[1, cancels[group]] = _distances_to_decimals(parts[cancels[group]])
    total = exact.sums(group, precise, count)
    # Those distances are rounded too, so decimals that cancel leave a trace.
    total[np.abs(total) < 4 * NEAR_DECIMAL * np.bincount(group, np.abs(precise[1]))] = 0.0
    sums[delicate] = total
    smallest = np.full(count, np.inf)
    np.minimum.at(smallest, group, np.where(parts != 0, np.abs(parts), np.inf))
    if (absorbs := is_linear[delicate] & (ABSORBED * smallest < NEAR_DECIMAL * np.abs(total))).any():
        error = exact.sums_plus(group, precise, -total)
        errors[delicate] = np.where(absorbs & (np.abs(error) > ABSORBED * smallest), error, 0.0)
    return sums, errors


def _distances_to_decimals(numbers: Floats) -> Floats:
    """What to add to each number to get the short decimal that it stands for, if there is one."""
    places = np.clip(DECIMAL_DIGITS - 1 - np.floor(np.log10(np.abs(numbers))), 0, 22)
    scale = 10.0**places  # exact up to 1e22
    digits, error = exact.product(numbers, scale)
    distances = ((np.round(digits) - digits) - error) / scale
    return np.where(
        (np.abs(distances) <= NEAR_DECIMAL * np.abs(numbers)) & (places > 0) & (numbers != np.round(numbers)),
        distances,
        0.0,
    )


def combinations(count: int, rows: Ints, columns: Ints, weights: Floats, terms: Terms) -> Terms:
    """`count` functions: `W @ terms`, for the sparse matrix W with these entries."""
    listed = np.bincount(columns, minlength=terms.count) @ terms.lengths
    if (
        listed > max(FEW_TERMS, 4 * (len(weights) + len(terms.row)))
        and _smallest(weights) * _smallest(terms.coefficient) >= SMALLEST
    ):
        return _by_matrix_product(count, rows, columns, weights, terms)
    return terms.take(columns).scaled(weights).summed_into(rows, count)


def _smallest(numbers: Floats) -> float:
    return float(np.abs(numbers[numbers != 0]).min(initial=1.0))


def _by_matrix_product(count: int, rows: Ints, columns: Ints, weights: Floats, terms: Terms) -> Terms:
    (firsts, first), (seconds, second) = distinct(terms.first), distinct(terms.second)
    monomials, monomial = distinct(first * len(seconds) + second)
    left = _Entries(weights, rows, columns, (count, terms.count))
    right = _Entries(terms.coefficient, terms.row, monomial, (terms.count, len(monomials)))
    if left.is_dense and right.is_dense:
        with np.errstate(all="ignore"):
            product = exact.matrix_product(left.dense(), right.dense())
        row, column = np.nonzero(product)
        coefficient = product[row, column]
    else:
        listed = (left.sparse() @ right.sparse()).tocoo()
        row, column, coefficient = listed.row.astype(np.int64), listed.col, listed.data.astype(float)
    first, second = np.divmod(monomials[column], len(seconds))
    return Terms(count, row, firsts[first], seconds[second], coefficient)


class _Entries(NamedTuple):
    """A matrix as a list of entries, which add up where they repeat."""

    values: Floats
    rows: Ints
    columns: Ints
    shape: tuple[int, int]

    @property
    def is_dense(self) -> bool:
        return 4 * len(self.values) > math.prod(self.shape)

    def dense(self) -> Floats:
        places = self.rows * self.shape[1] + self.columns
        return np.bincount(places, self.values, math.prod(self.shape)).astype(float).reshape(self.shape)

    def sparse(self) -> Any:
        from scipy import sparse  # loading it takes longer than most dense products

        return sparse.csr_array((self.values.astype(np.longdouble), (self.rows, self.columns)), self.shape)
