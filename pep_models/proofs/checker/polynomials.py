"""Polynomials in several variables, as integers over one denominator.

A monomial is an integer whose k-th byte is the exponent of variable k, so that multiplying two is adding
them. `DEGREE` keeps an exponent from running into the next byte.
"""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import chain, combinations_with_replacement, count, islice
from typing import Any

from pep_models.proofs.checker.limits import DEGREE, PRODUCT_TERMS

Terms = dict[int, int]  # the coefficient of each monomial


def variable(k: int) -> int:
    return 1 << 8 * k


def exponents(monomial: int) -> bytes:
    return monomial.to_bytes((monomial.bit_length() + 7) // 8, "little")


@lru_cache(maxsize=4096)
def degree(monomial: int) -> int:
    return sum(exponents(monomial))


@lru_cache(maxsize=256)
def first_monomials(variables: int, length: int) -> tuple[int, ...]:
    """The order in which files list coefficients: 1, a, b, aa, ab, bb, aaa, ... for the variables a and b."""
    units = [variable(k) for k in range(variables)]
    graded = (combinations_with_replacement(units, size) for size in count())
    monomials = []
    for factors in islice(chain.from_iterable(graded), length):
        DEGREE.require(2 * len(factors))
        monomials.append(sum(factors))
    return tuple(monomials)


def add_product(total: Terms, left: Terms, right: Terms) -> Terms:
    """Add `left * right` to `total`, in place. The caller sees to the degree."""
    PRODUCT_TERMS.require(len(left) * len(right))
    for first, weight in left.items():
        for second, other in right.items():
            if (monomial := first + second) in total:
                total[monomial] += weight * other
            else:
                total[monomial] = weight * other
    return total


class Polynomial:
    """In lowest terms, with a positive denominator. It can stand in a `Form` in place of a fraction."""

    __slots__ = ("denominator", "terms")

    def __init__(self, terms: Terms, denominator: int = 1) -> None:
        common = math.gcd(denominator, *terms.values())
        self.terms: Terms = {monomial: weight // common for monomial, weight in terms.items() if weight}
        self.denominator: int = denominator // common

    @staticmethod
    def of(value: "Polynomial | Fraction | int") -> "Polynomial":
        return value if isinstance(value, Polynomial) else Polynomial({0: value.numerator}, value.denominator)

    @property
    def degree(self) -> int:
        return max(map(degree, self.terms), default=0)

    @property
    def numerator(self) -> int:
        """The largest in size."""
        return max(map(abs, self.terms.values()), default=0)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Any) -> "Polynomial":
        other = Polynomial.of(other)
        terms = {monomial: weight * other.denominator for monomial, weight in self.terms.items()}
        add_product(terms, {0: self.denominator}, other.terms)
        return Polynomial(terms, self.denominator * other.denominator)

    def __mul__(self, other: Any) -> "Polynomial":
        if isinstance(other, Polynomial):
            DEGREE.require(self.degree + other.degree)
            terms = add_product({}, self.terms, other.terms)
        elif other == 1:
            return self
        else:
            terms = add_product({}, {0: other.numerator}, self.terms)
        return Polynomial(terms, self.denominator * other.denominator)

    __radd__, __rmul__ = __add__, __mul__
