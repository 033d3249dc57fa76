"""Expressions as arrays: every inner product of a model is multiplied out at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.degeneracy import spanning_rows
from pep_models.analysis.gram_program import sum_equal
from pep_models.language.combination import Leaf, Monomial
from pep_models.language.expression import Expression
from pep_models.language.point import InnerProduct, Point


class Numbering(dict[Any, int]):
    """Numbers its keys in the order in which they are first looked up."""

    def __missing__(self, key: Any) -> int:
        self[key] = len(self)
        return len(self) - 1


class Forms:
    """The terms of some expressions, in the numbering of `GramProgram`.

    A model does not change when all points, or all values of a function, are shifted together. Such freedom
    leaves an SDP without interior, so the leaves that it makes redundant are fixed at 0 and get no column.
    """

    def __init__(self, expressions: Sequence[Expression]) -> None:
        self._vectors, self._scalars, self._factors = Numbering(), Numbering(), Numbering({(): 0})
        points = Numbering()
        linear: list[Any] = []
        products: list[Any] = []
        for form, expression in enumerate(expressions):
            for (atom, monomial), weight in expression.terms.items():
                factor = self._factors[monomial]
                if type(atom) is InnerProduct:
                    products += form, factor, points[atom.left], points[atom.right], weight
                else:
                    linear += form, factor, -1 if atom is None else self._scalars[atom], weight
        entries = self._entries(list(points))
        self.leaves: list[Leaf] = [*self._vectors, *self._scalars]
        self.all_vectors: list[Leaf] = list(self._vectors)
        self.symbols = {symbol for monomial in self._factors for symbol in monomial}
        self.monomials: list[tuple[int, ...]] = []
        self._tables = entries, as_columns(linear, 4), as_columns(products, 5), len(points)

    def multiply_out(self) -> None:
        """Choose the basis, then set `monomials` and the four arrays of terms."""
        entries, linear, products, points = self._tables
        self.vectors, entries = _independent(list(self._vectors), entries, len(self._factors))
        self.scalars, linear = _independent(list(self._scalars), linear, len(self._factors))
        form, factors, column, weight = _expand(products, entries, points)
        triangle = len(self.vectors) * (len(self.vectors) + 1) // 2
        width = triangle + len(self.scalars) + 1
        plain = np.zeros((3, len(linear[0])), dtype=np.int64)
        plain[0] = linear[1]
        monomial = self._number_monomials(np.hstack([factors, plain]))
        form = np.concatenate([form, linear[0]])
        column = np.concatenate([column, np.where(linear[2] < 0, width - 1, triangle + linear[2])])
        keys = (form * width + column) * len(self.monomials) + monomial
        keys, self.coefficient = sum_equal(keys, np.concatenate([weight, linear[3]]))
        place, monomial = np.divmod(keys, len(self.monomials))
        self.form, self.column = np.divmod(place, width)
        used, inverse = np.unique(np.append(monomial, 0), return_inverse=True)
        self.monomials, self.monomial = [self.monomials[k] for k in used], inverse[:-1]

    def _entries(self, points: list[Point]) -> list[Any]:
        entries: list[Any] = []
        for number, point in enumerate(points):
            for (leaf, monomial), weight in point.terms.items():
                entries += number, self._factors[monomial], self._vectors[leaf], weight
        return as_columns(entries, 4)

    def _number_monomials(self, factors: Ints) -> Ints:
        """The monomial that each column's three factors multiply to."""
        known: list[Monomial] = list(self._factors)
        places = [tuple(symbol.index for symbol in monomial) for monomial in known]
        shape = (len(known),) * 3
        distinct, inverse = np.unique(np.ravel_multi_index(tuple(factors), shape), return_inverse=True)
        triples = np.transpose(np.unravel_index(distinct, shape)).tolist()
        products = [tuple(sorted(places[a] + places[b] + places[c])) for a, b, c in triples]
        self.monomials = sorted({(), *products}, key=lambda m: (len(m), m))
        numbers = {monomial: number for number, monomial in enumerate(self.monomials)}
        return np.array([numbers[product] for product in products], dtype=np.int64)[inverse]


def as_columns(flat: list[Any], width: int) -> list[Any]:
    """Columns of integers, and a last one of weights."""
    columns = np.array(flat, dtype=float).reshape(-1, width).T
    return [*columns[:-1].astype(np.int64), columns[-1]]


def _independent(leaves: list[Leaf], table: list[Any], factors: int) -> tuple[list[Leaf], list[Any]]:
    """The leaves that span all, and the table (owner, factor, leaf, weight) without the others."""
    owner, factor, leaf, weight = table
    on_leaf = leaf >= 0
    sizes = np.bincount(owner[on_leaf], np.abs(weight[on_leaf]))
    _, row = np.unique((owner * factors + factor)[on_leaf], return_inverse=True)
    matrix = sparse.csr_array(
        (weight[on_leaf] / sizes[owner[on_leaf]], (leaf[on_leaf], row)),
        shape=(len(leaves), row.max(initial=0) + 1),
    )
    order = sorted(range(len(leaves)), key=lambda k: leaves[k].anchors)
    kept = np.append(spanning_rows(matrix, order), True)  # the last stands for the constant
    numbers = np.append(np.cumsum(kept[:-1]) - 1, -1)
    live = kept[leaf]
    chosen = [candidate for k, candidate in enumerate(leaves) if kept[k]]
    return chosen, [owner[live], factor[live], numbers[leaf[live]], weight[live]]


def _expand(products: list[Any], entries: list[Any], points: int) -> tuple[Ints, Ints, Ints, Floats]:
    """For each pair of entries of each inner product: its form, three factors, column and weight."""
    form, factor, left, right, weight = products
    owner, entry_factor, leaf, entry_weight = entries
    counts = np.bincount(owner, minlength=points)
    starts = np.cumsum(counts) - counts
    sizes = counts[left] * counts[right]
    product = np.repeat(np.arange(len(sizes)), sizes)
    a, b = np.divmod(np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes)[product], counts[right][product])
    a, b = a + starts[left][product], b + starts[right][product]
    high, low = np.maximum(leaf[a], leaf[b]), np.minimum(leaf[a], leaf[b])
    factors = np.array([factor[product], entry_factor[a], entry_factor[b]])
    column = high * (high + 1) // 2 + low
    return form[product], factors, column, weight[product] * entry_weight[a] * entry_weight[b]
