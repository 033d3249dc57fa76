"""Shows that a symmetric matrix P(d) of polynomials is PSD on a region inside the cube [-1, 1]^n.

Some polynomials, the factors, are known to be nonnegative on the region. A certificate is a sum of terms

    (a product of factors) * v(d) v(d)',

each of which is PSD there. What it leaves of P must be so plainly PSD that the sizes of its coefficients show
it: its diagonal dominates on the whole cube. A scalar inequality is a matrix of order 1.
"""

import math
from functools import lru_cache
from operator import mul
from typing import Any

from pep_models.proofs.checker.limits import EXPONENT, FACTORS, LEAF_BITS, PARAMETERS, SQUARE_PRODUCTS
from pep_models.proofs.checker.polynomials import (
    Polynomial,
    Terms,
    add_product,
    first_monomials,
    variable,
)

ODD_EXPONENTS = sum(map(variable, range(PARAMETERS.most)))  # the lowest bit of each
Triangle = list[list[Terms]]  # row i holds the entries of columns 0 to i


def integers(values: Any) -> list[int]:
    if not isinstance(values, list):
        raise ValueError("expected a list of whole numbers")
    for value in values:
        if type(value) is not int:
            raise ValueError("expected a list of whole numbers")
        if value.bit_length() > LEAF_BITS.most:
            LEAF_BITS.require(value.bit_length())
    return values


def least(terms: Terms) -> int:
    """A lower bound on the cube: a monomial lies in [-1, 1], and in [0, 1] if its exponents are even."""
    return terms.get(0, 0) - sum([abs(w) for m, w in terms.items() if m and (w < 0 or m & ODD_EXPONENTS)])


def is_dominant(matrix: Triangle) -> bool:
    """Gershgorin's test. It is valid with any positive scales of the columns; these even out the diagonal."""
    diagonal = [least(row[-1]) for row in matrix]
    # Only ratios enter, so the answer does not depend on the denominator over which the matrix is written.
    largest = max(diagonal)
    scales = [math.isqrt(16 * largest // entry) if entry > 0 else 1 for entry in diagonal]
    room = list(map(mul, diagonal, scales))
    for i, row in enumerate(matrix):
        for j, entry in enumerate(row[:-1]):
            size = sum(map(abs, entry.values()))
            room[i] -= size * scales[j]
            room[j] -= size * scales[i]
    return all(left >= 0 for left in room)


@lru_cache(maxsize=8)
def _of_cube(variables: int) -> dict[tuple[int, ...], Polynomial]:
    """The products of up to two sides of the cube, which all leaves share."""
    sides = [Polynomial({0: 1, variable(k): sign}) for k in range(variables) for sign in (1, -1)]
    products: dict[tuple[int, ...], Polynomial] = {(): Polynomial({0: 1})}
    for k, side in enumerate(sides):
        products[k,] = side
        products.update({(j, k): sides[j] * side for j in range(k)})
    return products


class Region:
    """Factor 2k is 1 + d_k, and factor 2k + 1 is 1 - d_k. The `constraints`, each at least 0, follow."""

    def __init__(self, variables: int, constraints: list[Polynomial]) -> None:
        self.variables, self._products = variables, dict(_of_cube(variables))
        self.factors = [self._products[k,] for k in range(2 * variables)] + constraints

    def monomials(self, length: int) -> tuple[int, ...]:
        """Those of a list of so many coefficients."""
        if length > 1 and not self.variables:
            raise ValueError("a polynomial without variables has one coefficient")
        return first_monomials(self.variables, length)

    def remainder(self, matrix: Triangle, denominator: int, certificate: Any) -> tuple[Triangle, int]:
        """`matrix / denominator` less a certificate [e, term, term, ...], whose terms count 2^e times.

        A term is [factors, v, v, ...]. The result comes with its own denominator.
        """
        if not (isinstance(certificate, list) and certificate):
            raise ValueError("a certificate must be a list that starts with an exponent")
        (exponent,), terms = integers(certificate[:1]), certificate[1:]
        EXPONENT.require(abs(exponent))
        if not all(isinstance(term, list) and term for term in terms):
            raise ValueError("a term of a certificate must be a list that starts with its factors")
        products = [self._product(tuple(integers(term[0]))) for term in terms]
        common = math.lcm(*(product.denominator for product in products))
        own, theirs = common << max(-exponent, 0), -denominator << max(exponent, 0)
        rest = [[{m: w * own for m, w in entry.items()} for entry in row] for row in matrix]
        for product, term in zip(products, terms, strict=True):
            weight = theirs * (common // product.denominator)
            vectors = list(map(integers, term[1:]))
            if len(vectors) == len(vectors[0] if vectors else ()) == 1:  # most terms are one mere number
                add_product(rest[0][0], {0: weight * vectors[0][0] ** 2}, product.terms)
            else:
                self._add_squares(rest, product.terms, weight, vectors)
        return rest, denominator * own

    def _product(self, factors: tuple[int, ...]) -> Polynomial:
        if factors not in self._products:
            FACTORS.require(len(factors))
            if not 0 <= factors[-1] < len(self.factors):
                raise ValueError("a certificate names a factor that does not exist")
            self._products[factors] = self._product(factors[:-1]) * self.factors[factors[-1]]
        return self._products[factors]

    def _add_squares(self, total: Triangle, factor: Terms, weight: int, vectors: list[list[int]]) -> None:
        """A vector lists the coefficients of 1 in its entries, then those of the next monomial, and so on."""
        order, longest = len(total), max(map(len, vectors), default=0)
        SQUARE_PRODUCTS.require((len(vectors) + 20) * (longest + order) ** 2)
        monomials = self.monomials(-(-longest // order))
        columns = list(zip(*(v + [0] * (order * len(monomials) - len(v)) for v in vectors), strict=True))
        entries = [list(zip(monomials, columns[i::order], strict=True)) for i in range(order)]
        for i, row in enumerate(total):
            for j, entry in enumerate(row):
                square: Terms = {}
                for first, left in entries[i]:
                    for second, right in entries[j]:
                        square[first + second] = square.get(first + second, 0) + sum(map(mul, left, right))
                add_product(entry, {m: w * weight for m, w in square.items()}, factor)
