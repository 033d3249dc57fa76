"""The coordinates of nested points, and their derivatives, without multiplying them out.

With a row of P for each nest,  P = B + A P.  The entries of A and B are polynomials in the parameters, and A
is strictly lower triangular. So P = M B with M = (I - A)^-1, and  dP = M (dB + dA P).
"""

from collections.abc import Sequence
from heapq import nsmallest
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from bnbqcqp.support.arrays import EPSILON, Floats, Ints
from pep_models.analysis.factored import TYPING, Table
from pep_models.analysis.sdp.polynomial.monomials import Monomial, Monomials
from pep_models.language.combination import Terms
from pep_models.language.point import Nest, Point, terms_of

# The terms that stand for one coordinate of a nest, when units are fitted.
FIRST_TERMS = 2


class Recurrence(Monomials):
    """The `plain` monomials, but that the one in each of the `slots` is the entry (`nest`, `leaf`) of P.

    `steps` is [B, A].
    """

    def __init__(self, plain: Monomials, steps: Table, slots: Ints, nest: Ints, leaf: Ints) -> None:
        super().__init__(plain.factors, plain.parameters)
        self._plain, self._steps, self._slots, self._nest, self._leaf = plain, steps, slots, nest, leaf
        self._leaves, self._varying = steps.shape[1] - steps.shape[0], steps.varying(len(plain.factors))

    def extended(self, factors: Sequence[Monomial]) -> "Recurrence":
        return Recurrence(self._plain.extended(factors), self._steps, self._slots, self._nest, self._leaf)

    def in_units(self, units: Floats) -> tuple["Recurrence", Floats]:
        factors = self._plain.at(units)
        steps = self._steps.times(factors)
        return Recurrence(self._plain, steps, self._slots, self._nest, self._leaf), factors

    def at(self, values: Floats) -> Floats:
        monomials = self._plain.at(values)
        monomials[self._slots] = self._solved(monomials)[1][self._nest, self._leaf]
        return monomials

    def carried_errors(self, values: Floats) -> Floats:
        """The error of P is M times its residual. Bounds that were carried from step to step would grow
        exponentially under momentum, which M does not."""
        monomials, steps = self._plain.at(values), self._steps
        links, points = self._solved(monomials)
        inverse = np.abs(_solve(links, np.eye(len(links)), transposed=True).T)
        # An entry is a sum of terms, each a product of factors, and a nest is a sum of two parts at most.
        places = steps.row * steps.shape[1] + steps.column
        roundings = TYPING + self.degrees[steps.monomial] + np.bincount(places)[places] + 2
        errors = steps._replace(coefficient=EPSILON / 2 * roundings * steps.coefficient).sizes(monomials)
        own, linked = np.hsplit(errors, [self._leaves])
        # M is rounded too: it is (I - F)^-1 times the computed one, for an F within these bounds.
        misses = np.tril(len(links) * (EPSILON * inverse + inverse @ linked), -1)
        carried = np.zeros(len(monomials))
        carried[self._slots] = _solve(misses, inverse @ (own + linked @ np.abs(points)))[
            self._nest, self._leaf
        ]
        return carried

    def jacobian(self, values: Floats) -> Floats:
        jacobian = self._plain.jacobian(values)
        inverse, sources, row, source, slopes = self._linearised(values, jacobian)
        paths = inverse[np.ix_(self._nest, row)] * sources.T[np.ix_(self._leaf, source)]
        jacobian[self._slots] = paths @ slopes
        return jacobian

    def hessian(self, values: Floats, weights: Floats) -> Floats:
        steps = self._steps
        inverse, sources, row, source, slopes = self._linearised(values, self._plain.jacobian(values))
        seeds = np.zeros((len(inverse), self._leaves))
        seeds[self._nest, self._leaf] = weights[self._slots]
        pulls = inverse.T @ seeds @ sources.T  # the derivative in each entry of [B, A]
        within = np.bincount(steps.monomial, steps.coefficient * pulls[steps.row, steps.column], len(weights))
        # Two entries interact where one of them is in A, and the other changes the nest that it weights.
        is_link = source >= self._leaves
        pairs = pulls[np.ix_(row[is_link], source)] * inverse[np.ix_(source[is_link] - self._leaves, row)]
        between = slopes[is_link].T @ pairs @ slopes
        return self._plain.hessian(values, weights + within) + between + between.T

    def _solved(self, monomials: Floats) -> tuple[Floats, Floats]:
        """A and P."""
        own, links = np.hsplit(self._steps.at(monomials), [self._leaves])
        return links, _solve(links, own)

    def _linearised(self, values: Floats, jacobian: Floats) -> tuple[Floats, Floats, Ints, Ints, Floats]:
        """M, then [I; P], then the row, the column and the gradient of each entry of [B, A] that varies."""
        steps, (links, points) = self._steps, self._solved(self._plain.at(values))
        on_entries, places = self._varying
        inverse, sources = _solve(links, np.eye(len(links))), np.vstack([np.eye(self._leaves), points])
        row, source = np.divmod(places, steps.shape[1])
        return inverse, sources, row, source, on_entries @ jacobian


def _solve(links: Floats, right: Floats, transposed: bool = False) -> Floats:
    """With the matrix I - links, or its transpose."""
    return solve_triangular(
        -links, right, int(transposed), lower=True, unit_diagonal=True, check_finite=False
    )


def first_terms(nests: list[Nest]) -> dict[Point, Terms]:
    """For each coordinate of each nest, its terms of lowest degree, and of those the latest."""
    found: dict[Point, Terms] = {}
    for nest in nests:
        by_leaf: dict[Any, Terms] = {leaf: {} for leaf in nest.atoms}
        for part, weight in nest.parts:
            for (leaf, monomial), share in (found[part] if part.is_nested else part.terms).items():
                for (_, factor), scale in terms_of(weight).items():
                    key = leaf, tuple(sorted(monomial + factor, key=lambda symbol: symbol.index))
                    by_leaf[leaf][key] = by_leaf[leaf].get(key, 0) + share * scale
        found[nest] = {
            key: terms[key]
            for terms in by_leaf.values()
            for key in nsmallest(FIRST_TERMS, filter(terms.get, terms), key=_lowest_and_latest)
        }
    return found


def _lowest_and_latest(key: Any) -> tuple[int, int]:
    return len(key[1]), -sum(symbol.index for symbol in key[1])
