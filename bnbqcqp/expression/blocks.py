"""The arithmetic of whole arrays of expressions, on one list of terms.

An operation returns None where it must go entry by entry, as for a product of degree 3.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from bnbqcqp.expression.scalars import Scalar, shared_owner
from bnbqcqp.expression.variables import Variables
from bnbqcqp.lifting import Graph, Terms
from bnbqcqp.lifting.polynomials import FIRST_ATOM
from bnbqcqp.lifting.terms import combinations
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

Shape = tuple[int, ...]

# A sum is merged if both its parts have more terms than this in some entry, or else `a = a + a` would double.
SHORT_ENTRY = 8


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
        return self if shape == self.shape else self.rearranged(np.broadcast_to(self.positions(), shape))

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
        if owner is None or (self.terms.first != ONE).any() or (other.terms.first != ONE).any():
            return None
        left, right = broadcast(self, other)
        is_left_single = left.terms.lengths == 1
        is_right_single = (right.terms.lengths == 1) & ~is_left_single
        parts = []
        for is_single, single, form in (
            (is_left_single, left.terms, right.terms),
            (is_right_single, right.terms, left.terms),
        ):
            single = single.select(is_single[single.row])
            indices, factors = np.full(single.count, ONE), np.zeros(single.count)
            indices[single.row], factors[single.row] = single.second, single.coefficient
            parts.append(form.select(is_single[form.row]).times_monomials(indices, factors))
        if len(rows := np.flatnonzero(~is_left_single & ~is_right_single)):
            lefts = _as_bytes(left.terms.take(rows))
            rights = lefts if other is self else _as_bytes(right.terms.take(rows))
            products = np.fromiter(map(owner.product_of, lefts, rights), np.int64, len(rows))
            parts.append(Terms(len(is_left_single), rows, products, products, np.ones(len(rows))))
            parts += [owner.domains_of(block.terms) for block in (left, right)]
        return Block(left.shape, Terms.total(parts), owner)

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
        shape, length, width = (
            (*self.shape[:-1], *matrix.shape[1:]),
            matrix.shape[0],
            math.prod(matrix.shape[1:]),
        )
        outer = np.arange(math.prod(self.shape[:-1]))[:, None]

        def product(terms: Terms, inner: Any, column: Any, weights: Floats) -> Terms:
            rows, columns = (outer * width + column).ravel(), (outer * length + inner).ravel()
            return combinations(
                math.prod(shape), rows, columns, np.tile(weights.astype(float), len(outer)), terms
            )

        mentions = self.graph.domains_of(self.terms)
        if isinstance(matrix, np.ndarray):
            dense = np.asarray(matrix).reshape(length, width)
            column, inner = np.nonzero(dense.T)
            parts = [product(self.terms, inner, column, dense[inner, column])]
            inner, column = np.indices(dense.shape if len(mentions.row) else (0, 0)).reshape(2, -1)
        else:
            entries = matrix.reshape(length, width).tocoo()
            inner, column = entries.row.astype(np.int64), entries.col.astype(np.int64)
            parts = [product(self.terms, inner, column, entries.data)]
        if len(mentions.row):
            # As for numbers, a weight of 0 does not give a value to an entry that has none.
            parts.append(
                mentions.take((outer * length + inner).ravel()).summed_into(
                    (outer * width + column).ravel(), math.prod(shape)
                )
            )
        block = Block(shape, Terms.total(parts) if len(parts) > 1 else parts[0], self.owner)
        return block.merged() if self.terms.lengths.max(initial=0) > 1 else block


def broadcast(left: Block, right: Block) -> tuple[Block, Block]:
    shape = left.shape if left.shape == right.shape else np.broadcast_shapes(left.shape, right.shape)
    return left.broadcast_to(shape), right.broadcast_to(shape)


def is_numeric(array: Any) -> bool:
    """Whether this is a dense or sparse array of real numbers."""
    return getattr(array, "dtype", np.dtype(object)).kind in "biuf"


def _as_bytes(terms: Terms) -> list[bytes]:
    buffer, starts = terms.packed()
    whole, size = buffer.tobytes(), buffer.itemsize
    return [whole[size * start : size * stop] for start, stop in pairwise(starts)]
