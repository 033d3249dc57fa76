"""A problem as a parametric program, whose parameters are the cover."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from bnbqcqp.backends.parametric import Monomial, ParametricProgram
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.cover.structure import Cover, Definition
from bnbqcqp.support.arrays import Flags, Floats, Ints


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
