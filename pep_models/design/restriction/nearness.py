"""Which vectors come near 0 on a box, to first order. Their coefficients are polynomials in h."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel
from pep_models.design.restriction.algebra import Terms, by_atom
from pep_models.design.restriction.model import Factor

# A quantity is near 0 on a box if it comes within this share of its range there. No unit enters, and a box
# that does not reach 0 stops being near as it shrinks.
NEAR = 0.01


class Vectors(NamedTuple):
    """Where each vector's coefficients begin, each coefficient's terms, and each term's parameters.

    A vector counts only on its row of `sides`: a parameter, a root and a side of it, which is 0 for both.
    """

    coefficients: Ints
    terms: Ints
    factors: Ints
    parameters: Ints
    weights: Floats
    sides: Floats


def tabulate(vectors: Sequence[Terms], sides: Sequence[Factor | None]) -> Vectors:
    groups = [list(by_atom(vector).values()) for vector in vectors]
    polynomials = [polynomial for group in groups for polynomial in group]
    monomials = [monomial for polynomial in polynomials for monomial in polynomial]
    return Vectors(
        np.cumsum([0, *map(len, groups)]),
        np.cumsum([0, *map(len, polynomials)]),
        np.cumsum([0, *map(len, monomials)]),
        np.array([k for monomial in monomials for k in monomial], dtype=np.int64),
        np.array([weight for polynomial in polynomials for weight in polynomial.values()], dtype=float),
        np.array([side or (0, 0, 0) for side in sides], dtype=float).reshape(-1, 3),
    )


@kernel
def next_near(vectors: Vectors, first: int, lower: Floats, upper: Floats, shares: Floats) -> int:
    """The first such vector from this one on, or -1. `shares` gets each side's part in its range."""
    ranges = np.empty(len(lower))
    for vector in range(first, len(vectors.sides)):
        k, root, side = int(vectors.sides[vector, 0]), vectors.sides[vector, 1], vectors.sides[vector, 2]
        if side != 0:
            low, high = lower.copy(), upper.copy()
            low[k] = max(low[k], root) if side > 0 else min(low[k], root)
            high[k] = max(high[k], root) if side > 0 else min(high[k], root)
            is_outside = low[k] == high[k] and lower[k] < upper[k]
            if is_outside or not _is_near(vectors, vector, low, high, ranges, shares):
                continue
        if _is_near(vectors, vector, lower, upper, ranges, shares):
            return vector
    return -1


@kernel
def _is_near(
    vectors: Vectors, vector: int, lower: Floats, upper: Floats, ranges: Floats, shares: Floats
) -> bool:
    coefficients, terms, factors, parameters, weights, _ = vectors
    moving = 0
    shares[:] = 0.0
    for coefficient in range(coefficients[vector], coefficients[vector + 1]):
        value = whole = 0.0
        ranges[:] = 0.0
        for term in range(terms[coefficient], terms[coefficient + 1]):
            # The term at the centre, after its derivative by each of its factors.
            for without in range(factors[term], factors[term + 1] + 1):
                product = weights[term]
                for at in range(factors[term], factors[term + 1]):
                    product *= 1.0 if at == without else (lower[parameters[at]] + upper[parameters[at]]) / 2
                if without < factors[term + 1]:
                    ranges[parameters[without]] += product
                else:
                    value += product
        for k in range(len(ranges)):
            ranges[k] = abs(ranges[k]) * (upper[k] - lower[k]) / 2
            whole += ranges[k]
        if not abs(value) <= (1 + 2 * NEAR) * whole:
            return False
        moving += whole > 0
        for k in range(len(ranges) if whole > 0 else 0):
            shares[k] += ranges[k] / whole
    for k in range(len(shares) if moving else 0):
        shares[k] /= moving
    return True
