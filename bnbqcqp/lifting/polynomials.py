"""Polynomials of degree at most 2, as dictionaries."""

import sys
from collections.abc import Iterable

from bnbqcqp.quadratics import ONE
from bnbqcqp.support.errors import InputError

# A sorted pair of variable indices, with `ONE` for a missing factor, and its coefficient.
Polynomial = dict[tuple[int, int], float]
CONSTANT = (ONE, ONE)

# Indices from these on stand for the atoms of a `Graph`, and for its products of sums.
FIRST_ATOM, FIRST_PRODUCT = 2**40, 2**41

# Smaller doubles have lost digits.
SMALLEST = sys.float_info.min
UNDERFLOW = f"a coefficient of the expression falls below {SMALLEST:.0e}: state the model in other units"


def checked(result: float, left: float, right: float) -> float:
    """The product or the quotient of two numbers, unless it has underflowed."""
    if abs(result) < SMALLEST <= min(abs(left), abs(right)):
        raise InputError(UNDERFLOW)
    return result


def variable(index: int, factor: float = 1.0) -> Polynomial:
    return {(ONE, index): factor}


def nonzero(polynomial: Polynomial) -> Polynomial:
    return {key: coefficient for key, coefficient in polynomial.items() if coefficient}


def scaled(polynomial: Polynomial, factor: float) -> Polynomial:
    return {key: checked(factor * c, factor, c) for key, c in polynomial.items()}


def total(parts: Iterable[Polynomial]) -> Polynomial:
    """In plain floating point. Sums of the user's go through `Graph.total`."""
    terms: Polynomial = {}
    for part in parts:
        for key, coefficient in part.items():
            terms[key] = terms.get(key, 0.0) + coefficient
    return terms


def difference(left: Polynomial, right: Polynomial) -> Polynomial:
    return total([left, scaled(right, -1.0)])


def degree(polynomial: Polynomial) -> int:
    highest = 0
    for (first, second), coefficient in polynomial.items():
        if coefficient and second != ONE:
            if first != ONE:
                return 2
            highest = 1
    return highest


def as_number(polynomial: Polynomial) -> float | None:
    return None if degree(polynomial) else polynomial.get(CONSTANT, 0.0)


def variables_of(polynomial: Polynomial) -> set[int]:
    return {index for key in polynomial for index in key} - {ONE}


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    """The product of two polynomials whose degrees add up to at most 2."""
    terms: Polynomial = {}
    for (i, j), a in left.items():
        for (k, m), b in right.items():
            if i == k == ONE:
                key = (j, m) if j <= m else (m, j)
            elif j == ONE or m == ONE:
                key = (k, m) if j == ONE else (i, j)
            else:
                assert a == 0 or b == 0
                continue
            terms[key] = terms.get(key, 0.0) + checked(a * b, a, b)
    return terms
