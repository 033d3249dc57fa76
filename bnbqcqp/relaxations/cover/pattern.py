"""The part of a node program that no box changes: the order of x, the matrix P and the cone K."""

from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.cones import Cones
from bnbqcqp.backends.lanes import LANES, padded
from bnbqcqp.backends.parametric import Monomial, exponents
from bnbqcqp.backends.vectors import Indices, Sparse
from bnbqcqp.certify.cover import Shape
from bnbqcqp.relaxations.cover.bound_factors import TAIL_ENTRIES
from bnbqcqp.relaxations.cover.layout import (
    CONES,
    EVEN,
    FACTOR,
    HEAD,
    INEQUALITIES,
    MASS,
    ODD,
    PRODUCT,
    RUNS,
    SQUARE,
    VARIABLES,
    Blocks,
    Coupling,
)
from bnbqcqp.relaxations.cover.moments import (
    SIGNS,
    Polynomial,
    free_cone,
    interior_moment,
    moment_cone,
)
from bnbqcqp.support.arrays import Floats, Ints

# The many bound factors of one y_i pull the central path aside. A low weight saves steps.
BOUND_FACTOR_WEIGHT = 0.15


class Rows(NamedTuple):
    """Rows of P: the number of entries in each, and the entries, with columns counted within their block."""

    lengths: Ints
    columns: Ints
    values: Floats


class Block(NamedTuple):
    """One block of x. Its variable k is its variable `mass[k]` times the monomial of d with `powers[k]`."""

    monomials: list[Monomial]
    polynomials: list[Polynomial]  # of its linear rows
    powers: Ints
    mass: Ints
    interior: Floats
    head: int
    storage: int  # of its factor
    groups: Ints  # the number of linear rows in each
    kinds: Ints  # its part of `Blocks.groups`
    linear: Rows
    squares: Rows
    square_sizes: list[int]
    curved: tuple[int, ...] = ()  # the d_k in the square of a block of moments


@lru_cache(maxsize=4096)
def moment_block(used: frozenset[Monomial], dimension: int, curved: tuple[int, ...], is_free: bool) -> Block:
    """The moments of one y_i."""
    cone = free_cone(used, dimension) if is_free else moment_cone(used, dimension, curved)
    monomials, polynomials = cone.head + cone.tail, [row for group in cone.groups for row in group]
    place = {monomial: k for k, monomial in enumerate(monomials)}
    sizes = [1 + len(cone.curved)] if cone.curved else []
    return Block(
        monomials,
        polynomials,
        exponents(monomials, dimension),
        np.zeros(len(monomials), dtype=np.int64),
        np.array([0.0 if is_free else interior_moment(monomial) for monomial in monomials]),
        len(cone.head),
        padded(len(cone.head)) ** 2 + TAIL_ENTRIES * len(cone.tail),
        np.array([len(group) for group in cone.groups], dtype=np.int64),
        np.array([_kind(group, place) for group in cone.groups] or [(MASS, 0, 0)] * len(monomials)),
        _rows([{place[m]: c for m, c in row.items()} for row in polynomials]),
        _rows([{entry: 1.0} for size in sizes for entry in triangle_places(size)]),
        sizes,
        cone.curved,
    )


@lru_cache(maxsize=256)
def matrix_block(size: int, dimension: int, factors: tuple[Monomial, ...]) -> Block:
    """The triangles Z_0, ..., Z_n of one PSD constraint's products with the `factors` 1, d_k, ..."""
    head, places, tails = size * (size + 1) // 2, triangle_places(size), len(factors) - 1
    squares = [
        {entry: 1.0, (k + 1) * head + entry: sign} for k in range(tails) for sign in SIGNS for entry in places
    ]
    return Block(
        [],
        [],
        exponents(factors, dimension).repeat(head, axis=0),
        np.tile(np.arange(head), 1 + tails),
        np.append(np.eye(size)[np.tril_indices(size)], np.zeros(tails * head)),
        head,
        (3 * tails + 1) * padded(head) ** 2,
        np.zeros(0, dtype=np.int64),
        np.zeros((0, 3), dtype=np.int64),
        _rows([]),
        _rows(squares or [{entry: 1.0} for entry in places]),
        [size] * (2 * tails or 1),
    )


class Pattern:
    """Variable k of x is variable `mass[k]` times the monomial of d with the exponents `powers[k]`."""

    def __init__(self, moments: list[Block], matrices: list[Block]) -> None:
        blocks, self.moments = moments + matrices, moments
        self._table = table = np.zeros((len(blocks) + 1, 6), dtype=np.int64)
        table[:-1, HEAD] = [block.head for block in blocks]
        counts = [(len(b.mass), len(b.linear.lengths), len(b.square_sizes), b.storage) for b in blocks]
        table[1:, [VARIABLES, INEQUALITIES, CONES, FACTOR]] = np.cumsum(counts, axis=0)
        starts = table[:-1, VARIABLES]
        self.size = int(table[-1, VARIABLES])
        self.powers = np.concatenate([block.powers for block in blocks])
        self.mass = np.concatenate([block.mass + first for block, first in zip(blocks, starts, strict=True)])
        self.interior = np.concatenate([block.interior for block in blocks])

        parts = [block.linear for block in blocks] + [block.squares for block in blocks]
        lengths, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        columns += np.tile(starts, 2).repeat([len(part.columns) for part in parts])
        self.rows = Sparse(_starts(lengths).astype(np.uint32), columns.astype(np.uint32), values)

        groups = np.concatenate([block.groups for block in blocks])
        sizes = np.array([size for block in blocks for size in block.square_sizes], dtype=np.int64)
        weight = np.where(groups == 1, 1.0, BOUND_FACTOR_WEIGHT).repeat(groups)
        self.cones = Cones(len(weight) + _starts(sizes**2), sizes, np.append(weight, np.ones(sizes @ sizes)))
        self.shape = Shape(
            self.cones,
            self.rows,
            table[: len(moments) + 1, VARIABLES].copy(),
            _starts(np.array([len(block.groups) for block in moments])),
            _starts(groups),
            int(table[len(moments), CONES]),
            len(matrices[0].square_sizes) if matrices else 1,
        )

    @cached_property
    def factors(self) -> Sparse:
        """`powers`, by rows."""
        start, (rows, sides) = _starts(np.count_nonzero(self.powers, axis=1)), np.nonzero(self.powers)
        return Sparse(
            start.astype(np.uint32), sides.astype(np.uint32), self.powers[rows, sides].astype(float)
        )

    @cached_property
    def factor_products(self) -> Ints:
        """Each multiple of (1 +- d_k)(1 +- d_l) among the rows, its block, and its factors.

        A factor is 2k for plus and 2k + 1 for minus.
        """
        rows = ((block, row) for block, own in enumerate(self.moments) for row in own.polynomials)
        found = [
            (place, block, *(2 * k + (row[k,] < 0) for k in max(row, key=len)))
            for place, (block, row) in enumerate(rows)
            if len(row) > 2
        ]
        return np.array(found, dtype=np.int64).reshape(-1, 4).T

    @cached_property
    def square_entries(self) -> Ints:
        """Each row of the square of a block of moments, its block, and its two places in [1, d]."""
        found = [
            (block, 1 + i, 1 + j)
            for block, own in enumerate(self.moments)
            for i, j in product((-1, *own.curved) if own.curved else (), repeat=2)
        ]
        places = np.array(found, dtype=np.int64).reshape(-1, 3).T
        return np.vstack([self.cones.start[0] + np.arange(len(found)), places])

    def blocks(self, start: Indices, index: Indices, position: Ints) -> Blocks:
        """The blocks, given the pattern of B by columns and the place of its rows in the Schur matrix."""
        table, runs, place = self._table.copy(), [], []
        for first, last in pairwise(start[self.shape.columns].tolist()):
            met = position[index[first:last]]
            runs.append(_runs(met))
            run = np.searchsorted(runs[-1], met, side="right") - 1
            place.append(LANES * run + met - runs[-1][run])
        table[1 : len(runs) + 1, RUNS] = np.cumsum([len(own) for own in runs])
        column = np.arange(self.size).repeat(np.diff(start))
        parts = position, np.concatenate(runs), column, np.concatenate(place)
        return Blocks(
            table,
            len(runs),
            self.powers.shape[1],
            np.concatenate([block.kinds for block in self.moments]).astype(np.uint32),
            self.rows._replace(start=self.rows.start[self.cones.start[0] :]),
            Coupling(*(part.astype(np.uint32) for part in parts)),
        )


def triangle_places(size: int) -> Ints:
    """Where each entry of a whole square stands in the lower triangle."""
    rows, columns = np.indices((size, size)).reshape(2, -1)
    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    return high * (high + 1) // 2 + low


def _kind(group: list[Polynomial], place: dict[Monomial, int]) -> tuple[int, int, int]:
    if len(group) == 4 and len(group[0]) == 3:
        _, side, _ = group[0]
        return SQUARE, place[side], 0
    if len(group) == 4:
        _, first, second, _ = group[0]
        return PRODUCT, place[first], place[second]
    return MASS if len(group) == 1 else ODD if () in group[0] else EVEN, 0, 0


def _runs(places: Ints) -> Ints:
    """Where the fewest runs begin that hold these places."""
    runs: list[int] = []
    for place in np.unique(places).tolist():
        if not runs or place >= runs[-1] + LANES:
            runs.append(place)
    return np.array(runs, dtype=np.int64)


def _rows(rows: list[dict[int, float]]) -> Rows:
    columns, values = np.reshape([entry for row in rows for entry in sorted(row.items())], (-1, 2)).T
    return Rows(np.array([len(row) for row in rows], dtype=np.int64), columns.astype(np.int64), values)


def _starts(counts: Ints) -> Ints:
    return np.append(0, np.cumsum(counts)).astype(np.int64)
