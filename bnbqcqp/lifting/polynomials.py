"""Polynomials of degree at most 2, as dictionaries."""

from collections.abc import Iterable

import numpy as np

from bnbqcqp.quadratics import ONE, Quadratics

# A sorted pair of variable indices, with `ONE` for a missing factor, and its coefficient.
Polynomial = dict[tuple[int, int], float]
CONSTANT = (ONE, ONE)


def variable(index: int, factor: float = 1.0) -> Polynomial:
    return {(ONE, index): factor}


def nonzero(polynomial: Polynomial) -> Polynomial:
    return {key: coefficient for key, coefficient in polynomial.items() if coefficient}


def scaled(polynomial: Polynomial, factor: float) -> Polynomial:
    return {key: factor * coefficient for key, coefficient in polynomial.items()}


def total(parts: Iterable[Polynomial]) -> Polynomial:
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
            terms[key] = terms.get(key, 0.0) + a * b
    return terms


def to_quadratics(polynomials: Iterable[Polynomial]) -> Quadratics:
    listed = list(polynomials)
    terms = [(row, *key, c) for row, item in enumerate(listed) for key, c in item.items()]
    return Quadratics.from_terms(len(listed), *np.array(terms).reshape(-1, 4).T)
