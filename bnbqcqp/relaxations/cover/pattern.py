"""The part of a node program that no box changes: the order of x, the matrix P and the cone K."""

from itertools import accumulate, pairwise

import numpy as np

from bnbqcqp.backends.cones import Cones
from bnbqcqp.backends.vectors import Indices, Sparse
from bnbqcqp.relaxations.cover.layout import (
    CONES,
    COUPLINGS,
    FACTOR,
    GROUPS,
    HEAD,
    INEQUALITIES,
    VARIABLES,
    Blocks,
)
from bnbqcqp.relaxations.cover.moments import SIGNS, MomentCone, affine_monomials, exponents, interior_moment
from bnbqcqp.relaxations.cover.parametric import Monomial
from bnbqcqp.support.arrays import Ints

# The many bound factors of one y_i pull the central path aside. A low weight saves steps.
BOUND_FACTOR_WEIGHT = 0.15


class Pattern:
    """Variable k of x is variable `mass[k]` times the monomial of d with exponents `powers[monomial[k]]`."""

    def __init__(self, moment_cones: list[MomentCone], matrix_sizes: list[int], dimension: int) -> None:
        self.position: dict[tuple[int, Monomial], int] = {}
        self._table = np.zeros((len(moment_cones) + len(matrix_sizes) + 1, 7), dtype=np.int64)
        self._monomials: list[Monomial] = []
        self._mass: list[int] = []
        self._interior: list[float] = []
        self._groups: list[list[dict[int, float]]] = []
        self._squares: list[tuple[int, list[dict[int, float]]]] = []
        self.moment_blocks = len(moment_cones)
        for block, cone in enumerate(moment_cones):
            self._add_moments(block, cone, dimension)
        for block, size in enumerate(matrix_sizes, len(moment_cones)):
            self._add_matrix(block, size, dimension)
        self.size = len(self._monomials)
        distinct = {monomial: k for k, monomial in enumerate(dict.fromkeys(self._monomials))}
        self.powers = exponents(list(distinct), dimension)
        self.monomial, self.mass = np.array([distinct[m] for m in self._monomials]), np.array(self._mass)
        self.interior = np.array(self._interior)
        self._build_cones()

    def blocks(self, start: Indices, index: Indices) -> Blocks:
        """The blocks, given the pattern of B by columns."""
        table, rows, place = self._table.copy(), [], []
        for first, last in pairwise(start[table[: self.moment_blocks + 1, VARIABLES]]):
            met, where = np.unique(index[first:last], return_inverse=True)
            rows.append(met)
            place.append(where.astype(np.uint32))
        table[1 : len(rows) + 1, COUPLINGS] = np.cumsum([len(met) for met in rows])
        groups = np.array([0, *accumulate(map(len, self._groups))], dtype=np.int64)
        table[:, INEQUALITIES] = groups[table[:, GROUPS]]
        return Blocks(table, self.moment_blocks, np.concatenate(rows), np.concatenate(place), groups)

    def _add_moments(self, block: int, cone: MomentCone, dimension: int) -> None:
        first, monomials = len(self._monomials), cone.head + cone.tail
        self.position |= {(block, monomial): first + k for k, monomial in enumerate(monomials)}
        self._monomials += monomials
        self._mass += [first] * len(monomials)
        self._interior += [interior_moment(monomial) if cone.groups else 0.0 for monomial in monomials]
        for group in cone.groups:
            self._groups.append([{self.position[block, m]: c for m, c in row.items()} for row in group])
        if cone.has_matrix:
            self._squares.append((dimension + 1, [{first + e: 1.0} for e in triangle_places(dimension + 1)]))
        self._close(block, len(cone.head), len(monomials) * len(cone.head) + len(cone.tail))

    def _add_matrix(self, block: int, size: int, dimension: int) -> None:
        first, head, places = len(self._monomials), size * (size + 1) // 2, triangle_places(size)
        self._monomials += [monomial for monomial in affine_monomials(dimension) for _ in range(head)]
        self._mass += [*range(first, first + head)] * (dimension + 1)
        self._interior += [*np.eye(size)[np.tril_indices(size)], *[0.0] * (dimension * head)]
        self._squares += [
            (size, [{first + e: 1.0, first + (k + 1) * head + e: sign} for e in places])
            for k in range(dimension)
            for sign in SIGNS
        ] or [(size, [{first + e: 1.0} for e in places])]
        self._close(block, head, (2 * dimension + 1) * head * head)

    def _close(self, block: int, head: int, storage: int) -> None:
        self._table[block, HEAD] = head
        ends = (
            len(self._monomials),
            len(self._groups),
            len(self._squares),
            self._table[block, FACTOR] + storage,
        )
        self._table[block + 1, [VARIABLES, GROUPS, CONES, FACTOR]] = ends

    def _build_cones(self) -> None:
        rows = [row for group in self._groups for row in group]
        weight = [1.0 if len(group) == 1 else BOUND_FACTOR_WEIGHT for group in self._groups for _ in group]
        sizes = np.array([size for size, _ in self._squares], dtype=np.int64)
        starts = len(rows) + np.append(0, np.cumsum(sizes**2))
        rows += [row for _, square in self._squares for row in square]
        self.cones = Cones(starts, sizes, np.append(weight, np.ones(len(rows) - len(weight))))
        entries = [entry for row in rows for entry in sorted(row.items())]
        self.rows = Sparse(
            np.array([0, *accumulate(map(len, rows))], dtype=np.uint32),
            np.array([column for column, _ in entries], dtype=np.uint32),
            np.array([value for _, value in entries]),
        )


def triangle_places(size: int) -> Ints:
    """Where each entry of a whole square stands in the lower triangle."""
    rows, columns = np.indices((size, size)).reshape(2, -1)
    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    return high * (high + 1) // 2 + low
