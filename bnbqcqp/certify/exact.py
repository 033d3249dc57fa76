"""Sums of products without cancellation error, in vectorised floating point.

A product of two doubles is exactly the sum of two doubles (Dekker, 1971). A sum is taken in slices of its
leading bits, each of which adds up without error (Rump, Ogita and Oishi, 2008). The result is within a few
units in its own last place, however large the terms, and it has the true sign. Underflow is ignored, and
where a term is near overflow the plain result is returned.
"""

import numpy as np

from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Floats, Ints

SPLITTER = 2.0**27 + 1
_LARGEST = 1e290


def product(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The rounded product and its error."""
    with np.errstate(over="ignore", invalid="ignore"):
        rounded, (a, b), (c, d) = left * right, _halves(left), _halves(right)
        error = b * d - (((rounded - a * c) - b * c) - a * d)
    return rounded, np.where(np.isfinite(error), error, 0.0)


def triple_product(first: Floats, second: Floats, third: Floats) -> Floats:
    """Four rows that add up to the product."""
    rounded, error = product(first, second)
    return np.array([*product(rounded, third), *product(error, third)])


def sums(group: Ints, terms: Floats, count: int) -> Floats:
    """The sum of each of `count` groups. `terms` may have several rows, whose columns share a group."""
    group, terms = np.broadcast_to(group, terms.shape)[terms != 0], terms[terms != 0]
    tame = (np.bincount(group, np.abs(terms), count) < _LARGEST)[group]
    total = np.bincount(group[~tame], terms[~tame], count).astype(float)
    group, terms = group[tame], terms[tame]
    while len(terms):
        anchor = np.ldexp(2.0, np.frexp(np.bincount(group, np.abs(terms), count))[1])[group]
        leading = (anchor + terms) - anchor
        total += np.bincount(group, leading, count)
        left = terms != leading
        group, terms = group[left], (terms - leading)[left]
    return total


def sums_plus(group: Ints, terms: Floats, constants: Floats) -> Floats:
    """The sum of each group and its constant, which may be infinite."""
    groups = np.append(np.broadcast_to(group, terms.shape), np.arange(len(constants)))
    return sums(groups, np.append(terms, constants), len(constants))


def directed_sums(group: Ints, terms: Floats, constants: Floats, towards: float) -> Floats:
    """`sums_plus`, rounded towards -inf or inf. A sum that is a double stays as it is."""
    total = sums_plus(group, terms, constants)
    groups = np.append(np.broadcast_to(group, terms.shape), np.arange(len(constants)))
    while True:
        error = sums_plus(groups, np.append(terms, constants), -total)
        short = np.isfinite(total) & (np.sign(error) == np.sign(towards))
        if not short.any():
            return total
        total = np.where(short, np.nextafter(total + error, towards), total)


def terms_at(functions: Quadratics, x: Floats) -> Floats:
    """Four rows that add up to the terms of the functions."""
    extended = np.append(x, 1.0)
    return triple_product(functions.coefficient, extended[functions.first], extended[functions.second])


def values(functions: Quadratics, x: Floats) -> Floats:
    return sums(functions.row, terms_at(functions, x), functions.count)


def matrix_product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, with about a millionth of the usual rounding error before the last rounding."""
    bits = (52 - len(right).bit_length()) // 2
    coarse_left, coarse_right = _leading_bits(left, bits, 1), _leading_bits(right, bits, 0)
    return coarse_left @ coarse_right + (coarse_left @ (right - coarse_right) + (left - coarse_left) @ right)


def _halves(value: Floats) -> tuple[Floats, Floats]:
    spread = SPLITTER * value
    high = spread - (spread - value)
    return high, value - high


def _leading_bits(matrix: Floats, bits: int, axis: int) -> Floats:
    exponent = np.frexp(np.abs(matrix).max(axis=axis, keepdims=True))[1] - bits
    return np.ldexp(np.round(np.ldexp(matrix, -exponent)), exponent)
