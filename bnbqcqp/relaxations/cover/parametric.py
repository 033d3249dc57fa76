"""A conic program in y whose data are polynomials in the cover h.

    minimise row_0   subject to   `equations` rows = 0,   `inequalities` rows >= 0,   blocks of rows PSD,
    y_0 = 1,   y_i >= 0 or free.

Term t adds `coefficient[t] * monomials[monomial[t]](h) * y[variable[t]]` to row `row[t]`. A block is a lower
triangle, row by row. A coefficient that is a rounded sum has the sizes of its parts as its `magnitude`.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.cover.moments import Monomial, exponents
from bnbqcqp.relaxations.cover.structure import Cover, Definition
from bnbqcqp.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricProgram:
    dimension: int  # the size of the cover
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


def value_problem(lower: Floats, upper: Floats) -> Problem:
    """A search for the least value of a function on a box. Its variables are the box's, then that value."""
    return Problem(
        lower=np.append(lower, -np.inf),
        upper=np.append(upper, np.inf),
        integer=np.zeros(len(lower) + 1, dtype=bool),
        objective=Quadratics.from_terms(1, [0], [ONE], [len(lower)], [1.0]),
        rows=Quadratics.zeros(0),
        row_lower=np.zeros(0),
        row_upper=np.zeros(0),
    )


@dataclass(frozen=True, eq=False)
class Embedding:
    """Variable `rest[i - 1]` of the problem is `origin[i - 1] + sign[i - 1] * y_i`."""

    cover: Cover
    rest: Ints
    origin: Floats
    sign: Floats

    @staticmethod
    def of(problem: Problem, cover: Cover) -> "Embedding":
        """The bound nearer to 0 becomes the origin."""
        taken = [*cover.variables.tolist(), *cover.defined]
        rest = np.setdiff1d(np.arange(problem.size), taken).astype(np.int64)
        lower, upper = problem.lower[rest], problem.upper[rest]
        sign = np.where(np.abs(upper) < np.abs(lower), -1.0, 1.0)
        return Embedding(cover, rest, np.nan_to_num(np.where(sign > 0, lower, upper), neginf=0.0), sign)

    def point(self, h: Floats, y: Floats) -> Floats:
        """The problem's variables."""
        x = np.empty(len(h) + len(self.cover.defined) + len(self.rest))
        x[self.cover.variables] = h
        for q, rule in self.cover.defined.items():
            x[q] = rule.coefficient * np.prod(x[list(rule.factors)])
        x[self.rest] = self.origin + self.sign * y[1:]
        return x


def parametrise(problem: Problem, embedding: Embedding) -> ParametricProgram:
    """A second bound of a y_i becomes an inequality."""
    cover, rest = embedding.cover, embedding.rest
    lower, upper = problem.lower[rest], problem.upper[rest]
    own = np.append(np.array(list(cover.defined), dtype=np.int64), rest)
    variables = Quadratics.from_terms(
        len(own), np.arange(len(own)), np.full(len(own), ONE), own, np.ones(len(own))
    )
    binding = np.reshape([_binding_bounds(problem, q, rule) for q, rule in cover.defined.items()], (-1, 2))
    low = np.concatenate([problem.row_lower, binding[:, 0], np.where(embedding.sign < 0, lower, -np.inf)])
    high = np.concatenate([problem.row_upper, binding[:, 1], np.where(embedding.sign > 0, upper, np.inf)])
    defining = [rule.row for rule in cover.defined.values()]
    low[defining], high[defining] = -np.inf, np.inf
    ranges = Quadratics.stack([problem.rows, variables])

    def beyond(chosen: Flags, limits: Floats, side: float) -> Quadratics:
        part, count = ranges.take(np.flatnonzero(chosen)), int(chosen.sum())
        first, second = (np.append(factor, np.full(count, ONE)) for factor in (part.first, part.second))
        coefficients = side * np.append(part.coefficient, -limits[chosen])
        return Quadratics.from_terms(
            count, np.append(part.row, np.arange(count)), first, second, coefficients
        )

    equations = beyond(low == high, low, 1.0)
    sides = [
        beyond((low != high) & np.isfinite(ends), ends, side) for ends, side in ((low, 1.0), (high, -1.0))
    ]
    functions = Quadratics.stack([problem.objective, equations, *sides, *(m.entries for m in problem.psd)])
    monomials, (row, monomial, variable), coefficient, magnitude = _substitute(
        functions, embedding, problem.size
    )
    return ParametricProgram(
        dimension=len(cover.variables),
        free=np.append(False, np.isinf(lower) & np.isinf(upper)),
        ceiling=np.append(1.0, upper - lower),
        equations=equations.count,
        inequalities=sides[0].count + sides[1].count,
        psd=tuple(block.size for block in problem.psd),
        monomials=monomials,
        row=row,
        variable=variable,
        monomial=monomial,
        coefficient=coefficient,
        magnitude=magnitude,
    )


def _binding_bounds(problem: Problem, q: int, rule: Definition) -> tuple[float, float]:
    """A defined variable's bounds, less those that its factors' bounds imply."""
    low = high = rule.coefficient
    for u, power in Counter(rule.factors).items():
        lower, upper = problem.lower[u], problem.upper[u]
        extremes = [value**power for value in (lower, upper, min(max(0.0, lower), upper))]
        products = [end * extreme for end in (low, high) for extreme in extremes]
        low, high = min(products), max(products)
    lower, upper = problem.lower[q], problem.upper[q]
    return lower if lower > low else -math.inf, upper if upper < high else math.inf


def _substitute(
    functions: Quadratics, embedding: Embedding, size: int
) -> tuple[tuple[Monomial, ...], Ints, Floats, Floats]:
    """The monomials; each term's row, monomial and y_i; and the terms' coefficients and magnitudes."""
    cover, place = embedding.cover, {u: k for k, u in enumerate(embedding.cover.variables.tolist())}
    # Each variable is its monomial times (constant + slope * y_i). The last entry stands for ONE.
    factors: dict[int, Monomial] = {u: (k,) for u, k in place.items()}
    constant, slope, y = np.ones(size + 1), np.zeros(size + 1), np.zeros(size + 1, dtype=np.int64)
    for q, rule in cover.defined.items():
        factors[q], constant[q] = tuple(place[u] for u in rule.factors), rule.coefficient
    constant[embedding.rest], slope[embedding.rest] = embedding.origin, embedding.sign
    y[embedding.rest] = 1 + np.arange(len(embedding.rest))
    u, v = functions.first, functions.second
    assert not (y[u] * y[v]).any(), "the cover misses a product"
    pairs, pair = np.unique(np.where(y[[u, v]] > 0, ONE, [u, v]), axis=1, return_inverse=True)
    products = [tuple(sorted(factors.get(a, ()) + factors.get(b, ()))) for a, b in pairs.T.tolist()]
    numbers = {monomial: k for k, monomial in enumerate(sorted({(), *products}))}
    monomial = np.array([numbers[product] for product in products], dtype=np.int64)[pair.ravel()]
    weights = [constant[u] * constant[v], slope[u] * constant[v] + constant[u] * slope[v]]
    parts = (functions.coefficient * np.array(weights)).ravel()
    places = np.array([np.tile(functions.row, 2), np.tile(monomial, 2), np.append(0 * u, y[u] + y[v])])
    terms, term = np.unique(places[:, parts != 0], axis=1, return_inverse=True)
    sums = (np.bincount(term.ravel(), own[parts != 0], terms.shape[1]) for own in (parts, np.abs(parts)))
    coefficient, magnitude = (own.astype(float) for own in sums)
    return tuple(numbers), terms, coefficient, magnitude
