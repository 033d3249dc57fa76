"""Which quadratic functions are convex.

A function's quadratic part splits into blocks: sets of variables that its products link to each other and to
no others. One sparse factorisation tests all the blocks of all the functions, whatever their size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.certify.ellipsoids import Block
from bnbqcqp.certify.semidefinite import Sparsity, any_in_component, components, factorise
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints, distinct

# With a unit diagonal, a negative eigenvalue smaller than this is rounding error.
EIGENVALUE_TOLERANCE = 1e-12
# `blocks` gives dense matrices, and leaves out larger ones.
MAX_BLOCK = 1000


class Curvature(NamedTuple):
    """One flag for each function. A linear one is both."""

    convex: Flags
    concave: Flags


@dataclass(frozen=True, eq=False)
class ProductGraph:
    """A vertex is a variable within one function, an edge is a product, and a component is a block."""

    functions: Quadratics
    terms: Ints  # the quadratic terms of the functions
    ends: Ints  # the two vertices of each, in two rows
    function: Ints  # for each vertex, and so are the rest
    variable: Ints
    block: Ints
    diagonal: Floats

    @staticmethod
    def of(functions: Quadratics, chosen: Flags) -> "ProductGraph":
        terms = np.flatnonzero(chosen[functions.row] & (functions.first != ONE))
        stride = int(functions.second.max(initial=0)) + 1
        keys = functions.row[terms] * stride + np.array([functions.first[terms], functions.second[terms]])
        vertices = distinct(keys)
        ends = vertices.searchsorted(keys)
        diagonal = np.bincount(ends[0], functions.coefficient[terms] * (ends[0] == ends[1]), len(vertices))
        block = components(len(vertices), *ends)
        return ProductGraph(
            functions, terms, ends, *np.divmod(vertices, stride), block, diagonal.astype(float)
        )

    def signs(self) -> Floats:
        """For each vertex, the sign that all squares of its block share; 0 if one differs or is missing."""
        positive, negative = (~any_in_component(self.block, sign * self.diagonal <= 0) for sign in (1, -1))
        return positive.astype(float) - negative

    def roots(self, wanted: Flags, shift: float = EIGENVALUE_TOLERANCE) -> tuple[Flags, sparse.csr_array]:
        """The wanted vertices whose block Q is semidefinite, and G with G'G = |Q| + shift diag|Q| on them."""
        signs, (left, right), size = self.signs() * wanted, self.ends, len(wanted)
        crossing = (left != right) & (signs[left] != 0)
        sparsity = Sparsity.of(size, left[crossing], right[crossing]) if crossing.any() else None
        if sparsity is None:
            alone = (signs != 0) & (np.bincount(self.block)[self.block] == 1)
            roots = (
                np.sqrt(np.abs(self.diagonal[alone])),
                alone.nonzero()[0],
                np.concatenate(([0], alone.cumsum())),
            )
            return alone, sparse.csr_array(roots, shape=(size, size))
        entries = (signs[left] * self.functions.coefficient[self.terms])[crossing] / 2
        factors = factorise(sparsity, self.block, signs * self.diagonal * (1 + shift), entries)
        return factors.passed, factors.root


def curvature(functions: Quadratics) -> Curvature:
    """Up to rounding: a bound that relies on it must allow for `EIGENVALUE_TOLERANCE`."""
    graph = ProductGraph.of(functions, np.ones(functions.count, dtype=bool))

    def throughout(flags: Flags) -> Flags:
        return np.bincount(graph.function, ~flags, functions.count) == 0

    convex, concave = throughout(graph.diagonal > 0), throughout(graph.diagonal < 0)
    semidefinite = throughout(graph.roots((convex | concave)[graph.function])[0])
    return Curvature(convex & semidefinite, concave & semidefinite)


def blocks(functions: Quadratics, chosen: Flags) -> Iterator[Block]:
    """The blocks of the chosen functions, but for those of more than `MAX_BLOCK` variables."""
    graph = ProductGraph.of(functions, chosen)
    label = graph.block[graph.ends[0]]
    order = np.argsort(label, kind="stable")
    for part in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
        members, local = np.unique(graph.ends[:, part], return_inverse=True)
        if 0 < len(members) <= MAX_BLOCK:
            half = np.zeros((len(members), len(members)))
            half[local[0], local[1]] = functions.coefficient[graph.terms[part]] / 2
            yield Block(int(graph.function[members[0]]), graph.variable[members], half + half.T)
