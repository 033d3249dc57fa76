"""The arithmetic of whole arrays of expressions, on one list of terms.

An operation returns None where it must go entry by entry, as for a product of degree 3.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bnbqcqp.expression.scalars import Scalar, shared_owner
from bnbqcqp.expression.variables import Variables
from bnbqcqp.lifting import Graph, Terms
from bnbqcqp.lifting.polynomials import FIRST_ATOM
from bnbqcqp.lifting.terms import combinations
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.errors import InputError

Shape = tuple[int, ...]

# A sum is merged if both its parts have more terms than this in some entry, or else `a = a + a` would double.
SHORT_ENTRY = 8
# A sum of more terms than this gets a variable before it is copied more often, as in `x - x.mean()`.
MOST_COPIES = 1000


@dataclass(frozen=True, eq=False)
class Block:
    """The functions of `terms` are the entries of an array, in C order."""

    shape: Shape
    terms: Terms
    owner: Variables | None

    @staticmethod
    def of(value: Any) -> "Block":
        """Of expressions, numbers, or an array of either."""
        array = np.asarray(value)
        if is_numeric(array):
            return Block(
                array.shape, Terms.linear(np.full(array.size, ONE), array.ravel().astype(float)), None
            )
        return Block(array.shape, *Scalar.gathered(array.ravel().tolist()))

    @property
    def graph(self) -> Graph:
        return self.owner or Graph()

    def positions(self) -> Any:
        return np.arange(self.terms.count).reshape(self.shape)

    def rearranged(self, positions: Any) -> "Block":
        return Block(positions.shape, self.terms.take(positions.ravel()), self.owner)

    def broadcast_to(self, shape: Shape) -> "Block":
        if shape == self.shape:
            return self
        block, copies = self, math.prod(shape) // max(1, self.terms.count)
        if self.owner and min(copies, self.terms.lengths.max(initial=0)) > MOST_COPIES:
            sums = Terms.of(map(self.owner.single, self.merged().terms.polynomials()))
            block = replace(self, terms=Terms.total([sums, self.owner.domains_of(self.terms)]))
        return block.rearranged(np.broadcast_to(self.positions(), shape))

    def negated(self) -> "Block":
        return replace(self, terms=replace(self.terms, coefficient=-self.terms.coefficient))

    def plus(self, other: "Block") -> "Block":
        left, right = broadcast(self, other)
        added = right.terms if right.owner else right.terms.select(right.terms.coefficient != 0)
        total = Block(left.shape, Terms.total([left.terms, added]), shared_owner([self.owner, other.owner]))
        is_long = np.minimum(left.terms.lengths, added.lengths).max(initial=0) > SHORT_ENTRY
        return total.merged() if is_long else total

    def merged(self) -> "Block":
        return replace(self, terms=self.graph.merged(self.terms))

    def scaled(self, numbers: Any, operation: np.ufunc = np.multiply) -> "Block":
        """Multiplied or divided, entry by entry."""
        if operation is np.divide and not numbers.all():
            raise InputError("cannot divide an expression by zero")
        block = self.broadcast_to(np.broadcast_shapes(self.shape, numbers.shape))
        factors = np.broadcast_to(numbers.astype(float), block.shape).ravel()
        return replace(block, terms=block.terms.scaled(factors, operation))

    def times(self, other: "Block") -> "Block | None":
        """Entry by entry."""
        owner = shared_owner([self.owner, other.owner])
        if owner is None or not (self._is_affine() and other._is_affine()):
            return None
        left, right = broadcast(self, other)
        is_left_single = left.terms.lengths == 1
        is_right_single = (right.terms.lengths == 1) & ~is_left_single
        parts = [left.terms.select(slice(0))]
        for is_single, single, form in (
            (is_left_single, left.terms, right.terms),
            (is_right_single, right.terms, left.terms),
        ):
            if not is_single.any():
                continue
            single = single.select(is_single[single.row])
            indices, factors = np.full(single.count, ONE), np.zeros(single.count)
            indices[single.row], factors[single.row] = single.second, single.coefficient
            parts.append(form.select(is_single[form.row]).times_monomials(indices, factors))
        if len(rows := np.flatnonzero(~is_left_single & ~is_right_single)):
            lefts = _as_bytes(left.terms, rows)
            rights = lefts if other is self else _as_bytes(right.terms, rows)
            products = np.fromiter(map(owner.product_of, lefts, rights), np.int64, len(rows))
            parts.append(Terms(len(is_left_single), rows, products, products, np.ones(len(rows))))
            parts += [owner.domains_of(block.terms) for block in (left, right)]
        return Block(left.shape, Terms.total(parts), owner)

    def _is_affine(self) -> bool:
        return bool((self.terms.first == ONE).all() and np.isfinite(self.terms.coefficient).all())

    def squared(self) -> "Block | None":
        # The square of a lone atom may be simpler than the atom.
        is_lone_atom = (self.terms.second >= FIRST_ATOM) & (self.terms.lengths == 1)[self.terms.row]
        return None if is_lone_atom.any() else self.times(self)

    def summed(self, axis: Any, keepdims: bool) -> "Block":
        ndim = len(self.shape)
        axes = np.lib.array_utils.normalize_axis_tuple(range(ndim) if axis is None else axis, ndim)
        kept = tuple(1 if k in axes else length for k, length in enumerate(self.shape))
        targets = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), self.shape).ravel()
        shape = kept if keepdims else tuple(length for k, length in enumerate(kept) if k not in axes)
        return Block(shape, self.terms.summed_into(targets, math.prod(kept)), self.owner)

    def transposed(self) -> "Block":
        return self.rearranged(self.positions().T) if len(self.shape) > 1 else self

    def times_matrix(self, matrix: Any) -> "Block":
        """`self @ matrix` for a vector or a matrix of numbers, in time linear in its nonzeros."""
        if self.shape[-1:] != matrix.shape[:1]:
            raise InputError(f"cannot multiply shapes {self.shape} and {matrix.shape}")
        shape, outer = (*self.shape[:-1], *matrix.shape[1:]), math.prod(self.shape[:-1])
        length, width = matrix.shape[0], math.prod(matrix.shape[1:])
        matrix = matrix.reshape(length, width)

        def product(terms: Terms, inner: Ints, column: Ints, weights: Floats) -> Terms:
            if outer != 1:
                row = np.arange(outer)[:, None]
                inner, column = (row * length + inner).ravel(), (row * width + column).ravel()
                weights = np.tile(weights, outer)
            return combinations(outer * width, column, inner, weights, terms)

        terms = product(self.terms, *_nonzeros(matrix))
        if len((mentions := self.graph.domains_of(self.terms)).row):
            # As for numbers, a weight of 0 does not give a value to an entry that has none.
            inner, column, weights = _nonzeros(matrix, zeros_too=True)
            counted = replace(mentions, coefficient=np.ones(len(mentions.row)))
            reached = product(counted, inner, column, np.ones(len(weights)))
            terms = Terms.total([terms, self.graph.domains_of(reached)])
        block = Block(shape, terms, self.owner)
        return block.merged() if self.terms.lengths.max(initial=0) > 1 else block


def broadcast(left: Block, right: Block) -> tuple[Block, Block]:
    shape = left.shape if left.shape == right.shape else np.broadcast_shapes(left.shape, right.shape)
    return left.broadcast_to(shape), right.broadcast_to(shape)


def is_numeric(array: Any) -> bool:
    """Whether this is a dense or sparse array of real numbers."""
    return getattr(array, "dtype", np.dtype(object)).kind in "biuf"


def _as_bytes(terms: Terms, rows: Ints) -> list[bytes]:
    buffer, starts = terms.packed()
    entries = memoryview(buffer)
    return [entries[starts[row] : starts[row + 1]].tobytes() for row in rows.tolist()]


def _nonzeros(matrix: Any, zeros_too: bool = False) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and values of a dense or a sparse matrix. Those of a dense one come by column."""
    if not isinstance(matrix, np.ndarray):
        entries = matrix.tocoo()
        return entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data.astype(float)
    values = np.asarray(matrix, dtype=float).T.ravel()
    length, width = matrix.shape
    rows, columns = np.tile(np.arange(length), width), np.repeat(np.arange(width), length)
    kept = slice(None) if zeros_too or values.all() else np.flatnonzero(values)
    return rows[kept], columns[kept], values[kept]
