"""A conic program in y whose data are polynomials in a few parameters h.

    minimise row_0   subject to   `equations` rows = 0,   `inequalities` rows >= 0,   blocks of rows PSD,
    y_0 = 1,   y_i >= 0 or free.

Term t adds `coefficient[t] * monomials[monomial[t]](h) * y[variable[t]]` to row `row[t]`. A block is a lower
triangle, row by row. A coefficient that is a rounded sum has the sizes of its parts as its `magnitude`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bnbqcqp.backends.conic import triangle_blocks
from bnbqcqp.support.arrays import Flags, Floats, Ints

Monomial = tuple[int, ...]  # sorted places of parameters, with repeats


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricProgram:
    dimension: int  # the number of parameters
    free: Flags  # for each y_i
    ceiling: Floats  # a bound on each |y_i|, or inf
    equations: int
    inequalities: int
    psd: tuple[int, ...]
    monomials: tuple[Monomial, ...]
    row: Ints
    variable: Ints
    monomial: Ints
    coefficient: Floats
    magnitude: Floats

    @property
    def scalar_rows(self) -> int:
        return 1 + self.equations + self.inequalities

    @property
    def rows(self) -> int:
        return self.scalar_rows + sum(size * (size + 1) // 2 for size in self.psd)

    def blocks(self) -> list[tuple[int, slice]]:
        """The size and the rows of each block."""
        return triangle_blocks(self.scalar_rows, self.psd)

    @cached_property
    def powers(self) -> Ints:
        return exponents(self.monomials, self.dimension)

    @cached_property
    def involves_y(self) -> Flags:
        """For each row."""
        return np.bincount(self.row[self.variable > 0], minlength=self.rows) > 0

    @cached_property
    def sides(self) -> tuple[Ints, Ints]:
        """The two indices of each matrix entry, counted through all matrices."""
        starts = np.cumsum([0, *self.psd])
        pairs = [
            np.array(np.tril_indices(size)) + first for size, first in zip(self.psd, starts, strict=False)
        ]
        left, right = np.hstack([np.zeros((2, 0), dtype=np.int64), *pairs])
        return left, right

    def terms_at(self, h: Floats, y: Floats) -> Floats:
        return self.coefficient * (h**self.powers).prod(axis=1)[self.monomial] * y[self.variable]

    def at(self, h: Floats, y: Floats) -> Floats:
        return np.bincount(self.row, self.terms_at(h, y), self.rows).astype(float)

    def binding(self) -> tuple[Flags, Flags]:
        """The scalar rows and the matrix indices that no y_i satisfies, at no cost, by growing without limit.

        The others have a weight of exactly 0 in every dual point, so the dual has no interior while they
        stay.
        """
        scalars, indices, (left, right) = (
            np.ones(self.scalar_rows, bool),
            np.ones(sum(self.psd), bool),
            self.sides,
        )
        may_grow = np.append(np.arange(self.scalar_rows) > self.equations, left == right)[self.row]
        may_grow &= ~self.powers[self.monomial].any(axis=1)
        while True:
            alive, escaping = (
                np.append(scalars, indices[left] & indices[right])[self.row],
                np.zeros(self.rows, bool),
            )
            for sign, movable in ((1, np.isinf(self.ceiling)), (-1, self.free)):
                blocked = self.variable[alive & ~(may_grow & (sign * self.coefficient > 0))]
                escaping[self.row[alive & movable[self.variable] & ~np.isin(self.variable, blocked)]] = True
            if not escaping.any():
                return scalars, indices
            scalars &= ~escaping[: self.scalar_rows]
            indices[left[escaping[self.scalar_rows :]]] = False

    def with_ceilings_as_rows(self, variables: Ints) -> "ParametricProgram":
        """With the further inequalities y_i <= ceiling_i, which the relaxation multiplies by the box."""
        count, monomials = len(variables), tuple(dict.fromkeys((*self.monomials, ())))
        rows = self.scalar_rows + np.arange(count)
        return replace(
            self,
            inequalities=self.inequalities + count,
            monomials=monomials,
            row=np.concatenate([self.row + count * (self.row >= self.scalar_rows), rows, rows]),
            variable=np.concatenate([self.variable, 0 * variables, variables]),
            monomial=np.append(self.monomial, np.full(2 * count, monomials.index(()))),
            coefficient=np.concatenate([self.coefficient, self.ceiling[variables], -np.ones(count)]),
            magnitude=np.concatenate([self.magnitude, self.ceiling[variables], np.ones(count)]),
        )

    def keeping(self, scalars: Flags, indices: Flags | None = None) -> "ParametricProgram":
        """A relaxation: only these scalar rows, and the principal submatrices on these indices."""
        indices = np.ones(sum(self.psd), dtype=bool) if indices is None else indices
        kept = np.append(scalars, indices[self.sides[0]] & indices[self.sides[1]])
        terms, first = kept[self.row], 1 + self.equations
        sizes = (int(own.sum()) for own in np.split(indices, np.cumsum(self.psd)))
        return replace(
            self,
            # The slack of a y_i that no longer appears is 0, as is that of a free one.
            free=self.free | ~np.isin(np.arange(len(self.free)), np.append(0, self.variable[terms])),
            equations=int(scalars[1:first].sum()),
            inequalities=int(scalars[first:].sum()),
            psd=tuple(filter(None, sizes)),
            row=(np.cumsum(kept) - 1)[self.row[terms]],
            variable=self.variable[terms],
            monomial=self.monomial[terms],
            coefficient=self.coefficient[terms],
            magnitude=self.magnitude[terms],
        )


def exponents(monomials: Sequence[Monomial], dimension: int) -> Ints:
    """A row of powers for each monomial."""
    powers = np.zeros((len(monomials), dimension), dtype=np.int64)
    for row, monomial in enumerate(monomials):
        for k in monomial:
            powers[row, k] += 1
    return powers
