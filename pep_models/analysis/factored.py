"""A performance estimation problem whose inner products are kept as pairs of points.

    maximise form_0   subject to   form_k <= 0 or = 0,   minus the forms of each matrix PSD,   G PSD,

    form_k = sum over its products t of  weight_t <left_t, right_t>  +  linear_k @ [F, 1].

G is the Gram matrix of the basis vectors, and F holds the scalars. Each left and right is a sum of a few
*bases*, such as the iterates, and only the bases and `linear` depend on the parameters. So a model of N steps
takes room in N^2, where its multiplied-out `GramProgram` takes N^3 to N^6.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Flags, Floats, Ints
from pep_models.analysis.sdp.polynomial.monomials import Monomials

# The cone of a form. The entries of matrix j are in cone MATRIX + j: a lower triangle, row by row, with
# the entries off the diagonal times sqrt(2).
OBJECTIVE, SIGNED, FREE, MATRIX = range(4)
# The roundings that a coefficient may have suffered while the model was written down.
TYPING = 4
# The products whose points are held as dense rows at one time.
CHUNK = 4096
DENSE = 8000  # the entries of a matrix that is quicker as a dense array
TILE = 64  # the forms whose overlaps are found at one time, within the cache


class Squares(NamedTuple):
    """The forms but the objective, as weighted squares of  left + sign * right  of some `products`.

    Each of the `tiles` has its forms, its squares, the matrix that sums those, and the one that sums all
    squares up to its own.
    """

    products: Ints
    signs: Floats
    tiles: list[tuple[slice, slice, Any, Any]]


class Table(NamedTuple):
    """A matrix of polynomials. Term t adds coefficient[t] times its monomial to its row and column."""

    shape: tuple[int, int]
    row: Ints
    column: Ints
    monomial: Ints
    coefficient: Floats

    def at(self, monomials: Floats) -> Floats:
        return self._summed(self.coefficient * monomials[self.monomial])

    def sizes(self, monomials: Floats) -> Floats:
        """The sum of the sizes of each entry's terms."""
        return self._summed(np.abs(self.coefficient * monomials[self.monomial]))

    def times(self, monomials: Floats) -> "Table":
        return self._replace(coefficient=self.coefficient * monomials[self.monomial])

    def varying(self, monomials: int) -> tuple[sparse.csr_array, Ints]:
        """The map from the monomials to the entries that hold a parameter, and the flat places of those."""
        live = self.monomial > 0
        places, entry = np.unique((self.row * self.shape[1] + self.column)[live], return_inverse=True)
        terms = self.coefficient[live], (entry, self.monomial[live])
        return sparse.csr_array(terms, shape=(len(places), monomials)), places

    def rows(self, kept: Ints) -> "Table":
        place = np.full(self.shape[0], -1)
        place[kept] = np.arange(len(kept))
        live = place[self.row] >= 0
        rest = self.column[live], self.monomial[live], self.coefficient[live]
        return Table((len(kept), self.shape[1]), place[self.row[live]], *rest)

    def above(self, numbers: Floats) -> "Table":
        """With further rows, which hold no parameter."""
        row, column = np.nonzero(numbers)
        shape = self.shape[0] + len(numbers), self.shape[1]
        return self.plus(Table(shape, self.shape[0] + row, column, 0 * row, numbers[row, column]))

    def plus(self, other: "Table") -> "Table":
        """The sum, in the shape of the other."""
        terms: list[Any] = [np.append(*both) for both in zip(self[1:], other[1:], strict=True)]
        return Table(other.shape, *terms)

    def _summed(self, terms: Floats) -> Floats:
        places = self.row * self.shape[1] + self.column
        return np.bincount(places, terms, self.shape[0] * self.shape[1]).astype(float).reshape(self.shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class Factored:
    """Product t belongs to form `owner[t]`. The first of the `monomials` is 1."""

    monomials: Monomials
    bases: Table  # one row for each base, one column for each basis vector
    left: sparse.csr_array  # one row for each product, one column for each base
    right: sparse.csr_array
    weight: Floats
    owner: Ints
    linear: Table
    cone: Ints

    @property
    def vectors(self) -> int:
        return self.bases.shape[1]

    @property
    def scalars(self) -> int:
        return self.linear.shape[1] - 1

    @cached_property
    def gather(self) -> sparse.csr_array:
        """Sums the weighted products of each form."""
        places = self.owner, np.arange(len(self.owner))
        return sparse.csr_array((self.weight, places), shape=(len(self.cone), len(self.owner)))

    @cached_property
    def operators(self) -> tuple[Any, Any]:
        """`left` and `right` for repeated products."""
        return _as_operator(self.left), _as_operator(self.right)

    @cached_property
    def squares(self) -> Squares:
        """4 <a, b> = |a + b|^2 - |a - b|^2, of which the second is not needed where a is b."""
        left, right = self.operators
        differs = abs(left - right) @ np.ones(left.shape[1]) > 0
        products = np.concatenate([np.arange(len(differs)), np.flatnonzero(differs)])
        order = np.argsort(self.owner[products], kind="stable")[np.sum(self.owner[products] == 0) :]
        products, signs = products[order], np.where(order < len(differs), 1.0, -1.0)
        weights = self.weight[products] * signs / 4
        starts = np.searchsorted(self.owner[products], 1 + np.arange(len(self.cone)))

        def summing(first: int, last: int) -> Any:
            own = starts[first : last + 1] - starts[first]
            return _summing(weights[starts[first] : starts[last]], own)

        tiles = []
        for first in range(0, len(self.cone) - 1, TILE):
            last = min(first + TILE, len(self.cone) - 1)
            places = slice(first, last), slice(starts[first], starts[last])
            tiles.append((*places, summing(first, last), summing(0, last)))
        return Squares(products, signs[:, None], tiles)

    @cached_property
    def matrices(self) -> list[Ints]:
        """The forms of each matrix."""
        return [np.flatnonzero(self.cone == cone) for cone in range(MATRIX, self.cone.max() + 1)]

    @cached_property
    def matrices_by_size(self) -> list[Ints]:
        """For each size, a row of forms for each matrix."""
        counts = sorted(set(map(len, self.matrices)))
        return [np.array([forms for forms in self.matrices if len(forms) == count]) for count in counts]

    @cached_property
    def signed(self) -> Ints:
        return np.flatnonzero(self.cone == SIGNED)

    def summed(self, products: Floats) -> Floats:
        """The weighted sum of the products of each form."""
        return np.bincount(self.owner, self.weight * products, len(self.cone)).astype(float, copy=False)

    def select(self, forms: Ints) -> "Factored":
        """The program with only these forms, in this order."""
        if np.array_equal(forms, np.arange(len(self.cone))):
            return self
        own = self.gather[forms].tocoo()
        left, right = self.left[own.col], self.right[own.col]
        used = np.union1d(left.indices, right.indices)
        return replace(
            self,
            bases=self.bases.rows(used),
            left=left[:, used],
            right=right[:, used],
            weight=own.data,
            owner=own.row.astype(np.int64),
            linear=self.linear.rows(forms),
            cone=self.cone[forms],
        )

    def with_form(self, constant: float) -> "Factored":
        """With one more inequality, which has only this constant so far."""
        linear = self.linear.above(constant * np.eye(1, self.scalars + 1, self.scalars))
        return replace(self, linear=linear, cone=np.append(self.cone, SIGNED))

    def with_squares(self, form: int, points: Floats, weight: float) -> "Factored":
        """With the squares of these points, times the weight, added to a form."""
        count = len(points)
        return replace(
            self,
            bases=self.bases.above(points),
            left=sparse.block_diag([self.left, sparse.eye_array(count)], format="csr"),
            right=sparse.block_diag([self.right, sparse.eye_array(count)], format="csr"),
            weight=np.append(self.weight, np.full(count, weight)),
            owner=np.append(self.owner, np.full(count, form)),
        )

    def with_floor(self, floor: float) -> "Factored":
        """With an empty objective, and as one more inequality that the old one is at least `floor`."""
        program, last = self.with_form(floor), len(self.cone)
        linear, owner = program.linear, program.owner
        rows, signs = np.where(linear.row, linear.row, last), np.where(linear.row, 1, -1)
        return replace(
            program,
            weight=np.where(owner, 1, -1) * program.weight,
            owner=np.where(owner, owner, last),
            linear=linear._replace(row=rows, coefficient=signs * linear.coefficient),
        )

    def with_scalars(
        self, monomials: Monomials, polynomials: sparse.csr_array, is_signed: Flags
    ) -> "Factored":
        """With a new scalar for each polynomial, which is its coefficient in the objective.

        Further inequalities keep those that are signed from being negative.
        """
        old, terms, count = self.linear, polynomials.tocoo(), len(is_signed)
        shape, column = (
            (old.shape[0], old.shape[1] + count),
            old.column + count * (old.column == self.scalars),
        )
        added = 0 * terms.row, self.scalars + terms.row, len(self.monomials.factors) + terms.col, terms.data
        linear = old._replace(column=column).plus(Table(shape, *added))
        return replace(
            self,
            monomials=self.monomials.extended(monomials.factors),
            linear=linear.above(-np.eye(count, shape[1], self.scalars)[is_signed]),
            cone=np.append(self.cone, np.full(int(is_signed.sum()), SIGNED)),
        )

    def in_units(self, units: Floats) -> "Factored":
        """For parameters that are measured in these units."""
        monomials, factors = self.monomials.in_units(units)
        bases, linear = self.bases.times(factors), self.linear.times(factors)
        return replace(self, monomials=monomials, bases=bases, linear=linear)

    def at(self, parameters: Floats) -> "Numbers":
        monomials = self.monomials.at(parameters)
        bases, (left, right) = self.bases.at(monomials), self.operators
        return Numbers(self, bases, left @ bases, right @ bases, self.linear.at(monomials))

    def values(self, parameters: Floats, root: Floats, scalars: Floats) -> tuple[Floats, Floats]:
        """Each form where G = root root', and the sum of the sizes of its terms.

        An inner product that is the only term of its form has the size that its points' lengths give it.
        """
        monomials, linear = self.monomials.at(parameters), self.linear
        points = self.bases.at(monomials) @ root
        forms, count = np.append(self.owner, linear.row), len(self.cone)
        is_alone = (np.bincount(forms, minlength=count) == 1)[self.owner]
        products, lengths = np.zeros((2, len(self.owner)))
        for rows, *sides in self._chunks:
            left, right = (side @ points for side in sides)
            products[rows] = np.vecdot(left, right)
            if is_alone[rows].any():
                lengths[rows] = is_alone[rows] * np.sqrt(np.vecdot(left, left) * np.vecdot(right, right))
        rest = linear.coefficient * monomials[linear.monomial] * np.append(scalars, 1.0)[linear.column]
        terms = np.append(self.weight * products, rest)
        sizes = np.append(self.weight * np.maximum(np.abs(products), lengths), rest)
        values, sizes = (np.bincount(forms, own, count).astype(float) for own in (terms, np.abs(sizes)))
        return values, sizes

    @cached_property
    def _chunks(self) -> list[tuple[slice, sparse.csr_array, sparse.csr_array]]:
        chunks = (slice(first, first + CHUNK) for first in range(0, len(self.owner), CHUNK))
        return [(rows, self.left[rows], self.right[rows]) for rows in chunks]


class Numbers(NamedTuple):
    """A `program` at given parameters. `bases`, `left` and `right` hold the coordinates of those points."""

    program: Factored
    bases: Floats
    left: Floats
    right: Floats
    linear: Floats

    def in_frame(self, frame: Floats) -> "Numbers":
        """In the basis in which the Gram matrix X stands for frame X frame'."""
        bases, (left, right) = self.bases @ frame, self.program.operators
        return Numbers(self.program, bases, left @ bases, right @ bases, self.linear)

    def quadratic(self, gram: Floats) -> Floats:
        """The part of each form that its inner products make."""
        return self.program.summed(np.vecdot(self.left @ gram, self.right))

    def slack(self, multipliers: Floats) -> Floats:
        """The symmetric matrix of the inner products in the weighted sum of the forms."""
        half = (self.left.T * (multipliers[self.program.owner] * self.program.weight)) @ self.right
        return (half + half.T) / 2

    def overlaps(self) -> Floats:
        """The trace of the product of the matrices of each two forms but the objective.

        It costs no n^2 for each pair. Only the lower triangle is sure to be filled.
        """
        products, signs, tiles = self.program.squares
        # With sides of equal length, the two squares of a product are no larger than it.
        left, right = (
            np.sqrt(np.vecdot(side, side) + np.finfo(float).tiny) for side in (self.left, self.right)
        )
        balance = np.sqrt(right / left)[products, None]
        points = self.left[products] * balance + self.right[products] * (signs / balance)
        overlaps = np.zeros((len(self.linear) - 1,) * 2)
        for forms, squares, own, so_far in tiles:
            inner = points[: squares.stop] @ points[squares].T
            inner *= inner
            overlaps[forms, : forms.stop] = own @ (so_far @ inner).T
        return overlaps

    def sizes(self, vectors: Floats, scalars: Floats) -> Floats:
        """Of each form without its constant, where the basis vectors and the scalars have these sizes."""
        left, right = (np.linalg.norm(side * vectors, axis=1) for side in (self.left, self.right))
        products = self.program.summed(np.sign(self.program.weight) * left * right)
        return products + np.abs(self.linear[:, :-1]) @ scalars


def _summing(weights: Floats, starts: Ints) -> Any:
    """The operator that sums each run of rows, with these weights."""
    shape, places = (len(starts) - 1, len(weights)), np.arange(len(weights))
    if shape[0] * shape[1] > DENSE:
        return sparse.csr_array((weights, places, starts), shape=shape)
    return weights * ((starts[:-1, None] <= places) & (places < starts[1:, None]))


def _as_operator(matrix: sparse.csr_array) -> Any:
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= DENSE else matrix
