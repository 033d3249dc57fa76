"""Sums of products without cancellation error.

A product of two doubles is exactly the sum of two doubles (Dekker, 1971). A sum is taken in slices of its
leading bits, each of which adds up without error (Rump, Ogita and Oishi, 2008). The result is within a few
units in its own last place, however large the terms, and it has the true sign. Underflow is ignored, and
where a term is near overflow the plain result is returned.
"""

import math
from typing import Any

import numpy as np

from bnbqcqp.quadratics import Quadratics, with_one
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel, linear_kernel

_SPLITTER = 2.0**27 + 1
_LARGEST = 1e290


def _product_error(left: Any, right: Any) -> Any:
    """What rounding takes from the product of two numbers, or of two arrays."""
    a, c = _SPLITTER * left, _SPLITTER * right
    a, c = a - (a - left), c - (c - right)
    b, d = left - a, right - c
    return b * d - (((left * right - a * c) - b * c) - a * d)


product_error = kernel(_product_error)


def product(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The rounded product and its error."""
    with np.errstate(over="ignore", invalid="ignore"):
        rounded, error = left * right, _product_error(left, right)
    return rounded, np.where(np.isfinite(error), error, 0.0)


@kernel
def two_product(left: float, right: float) -> tuple[float, float]:
    """`product` for kernels."""
    error = product_error(left, right)
    return left * right, error if math.isfinite(error) else 0.0


def triple_product(first: Floats, second: Floats, third: Floats) -> Floats:
    """Four rows that add up to the product."""
    return _triple_products(np.array([first, second, third], float))


@linear_kernel
def _triple_products(factors: Floats) -> Floats:
    parts = np.empty((4, factors.shape[1]))
    for t in range(factors.shape[1]):
        rounded, error = two_product(factors[0, t], factors[1, t])
        parts[0, t], parts[1, t] = two_product(rounded, factors[2, t])
        parts[2, t], parts[3, t] = two_product(error, factors[2, t])
    return parts


def sums(group: Ints, terms: Floats, count: int) -> Floats:
    """The sum of each of `count` groups. `terms` may have several rows, whose columns share a group."""
    return sums_plus(group, terms, np.zeros(count))


def sums_plus(group: Ints, terms: Floats, constants: Floats) -> Floats:
    """The sum of each group and its constant, which may be infinite."""
    # Fresh arrays of one type, so that the kernel is compiled once.
    return group_sums(
        np.array(group, np.int64), np.array(terms, float).ravel(), np.array(constants, float, ndmin=2)
    )


def directed_sums(group: Ints, terms: Floats, constants: Floats, towards: float) -> Floats:
    """`sums_plus`, rounded towards -inf or inf. A sum that is a double stays as it is."""
    parts = np.array(group, np.int64), np.array(terms, float).ravel(), np.array(constants, float)
    return directed_group_sums(*parts, towards)


@kernel
def directed_group_sums(group: Ints, terms: Floats, constants: Floats, towards: float) -> Floats:
    """`directed_sums` for kernels."""
    lines, is_short = np.zeros((2, len(constants))), True
    for g in range(len(constants)):
        lines[0, g] = constants[g]
    total = group_sums(group, terms, lines)
    while is_short:
        for g in range(len(total)):
            lines[1, g] = -total[g]
        error, is_short = group_sums(group, terms, lines), False
        for g in range(len(total)):
            if math.isfinite(total[g]) and error[g] * towards > 0:
                total[g], is_short = np.nextafter(total[g] + error[g], towards), True
    return total


@linear_kernel
def group_sums(group: Ints, terms: Floats, constants: Floats) -> Floats:
    """For kernels. The groups repeat along `terms`. Each row of `constants` adds a term to each group."""
    count, left = constants.shape[1], 0
    owner, rest = np.empty(len(terms) + constants.size, np.int64), np.empty(len(terms) + constants.size)
    for begin in range(0, len(terms), max(len(group), 1)):
        for t in range(len(group)):
            if terms[begin + t] != 0:
                owner[left], rest[left], left = group[t], terms[begin + t], left + 1
    for line in range(len(constants)):
        for g in range(count):
            if constants[line, g] != 0:
                owner[left], rest[left], left = g, constants[line, g], left + 1
    total = np.zeros(count)
    while left:
        anchor, taken, left = np.zeros(count), np.zeros(count), _nonzero_first(owner, rest, left)
        for t in range(left):
            anchor[owner[t]] += abs(rest[t])
        for g in range(count):
            anchor[g] = math.ldexp(2.0, math.frexp(anchor[g])[1]) if 0 < anchor[g] < _LARGEST else 0.0
        for t in range(left):
            g = owner[t]
            leading = (anchor[g] + rest[t]) - anchor[g]
            taken[g], rest[t] = taken[g] + leading, rest[t] - leading if anchor[g] > 0 else 0.0
        for g in range(count):
            total[g] += taken[g]
    return total


@kernel
def _nonzero_first(owner: Ints, rest: Floats, count: int) -> int:
    kept = 0
    for t in range(count):
        if rest[t] != 0:
            owner[kept], rest[kept], kept = owner[t], rest[t], kept + 1
    return kept


def terms_at(functions: Quadratics, x: Floats) -> Floats:
    """Four rows that add up to the terms of the functions."""
    extended = with_one(x)
    return triple_product(functions.coefficient, extended[functions.first], extended[functions.second])


def values(functions: Quadratics, x: Floats) -> Floats:
    return sums(functions.row, terms_at(functions, x), functions.count)


def matrix_product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, with about a millionth of the usual rounding error before the last rounding."""
    bits = (52 - len(right).bit_length()) // 2
    coarse_left, coarse_right = _leading_bits(left, bits, 1), _leading_bits(right, bits, 0)
    return coarse_left @ coarse_right + (coarse_left @ (right - coarse_right) + (left - coarse_left) @ right)


def _leading_bits(matrix: Floats, bits: int, axis: int) -> Floats:
    exponent = np.frexp(np.abs(matrix).max(axis=axis, keepdims=True))[1] - bits
    return np.ldexp(np.round(np.ldexp(matrix, -exponent)), exponent)
