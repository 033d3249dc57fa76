"""A node's LP: the problem's rows and the cuts, written for the node's box and scaled by powers of two.

McCormick   (x_i - p)(x_j - q) has a known sign, for bounds p and q
tangent     (x - t)^2 >= 0, and (x - t)(x - t - 1) >= 0 for an integer x; a perspective cut for a switched x
triangle    f_i f_j f_k + g_i g_j g_k >= 0, where f is the distance to one bound and g that to the other
RLT         (slack of a linear row) (distance of x_j to a bound) >= 0
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.relaxations.linear.perspective import BINARY, perspective
from bnbqcqp.relaxations.linear.pool import (
    ITEM,
    KIND,
    LENGTH,
    MCCORMICK,
    SIDES,
    STORED,
    TANGENT,
    TRIANGLE,
    Cuts,
)
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# A cut on a bound beyond this is left empty: the simplex method could not hold its digits.
LARGEST_CORNER = 1e13
# Columns are scaled up no further, as the tolerance of a feasible point is absolute near zero.
SMALLEST_SCALE = 1e-3
# A column without bounds is scaled by its rows only if they ask for more than this factor.
ORDINARY = 1e3
# The simplex method is given costs whose largest lies between 1 and this.
LARGEST_COST = 1e4


class Rows(NamedTuple):
    start: Ints
    column: Ints
    value: Floats
    lower: Floats
    upper: Floats


class Tables(NamedTuple):
    """What the items of rules refer to.

    A triangle is its three variables, then the column of the product opposite each. An RLT pair is a row, a
    variable, and where `pair_columns` lists that variable's product with each entry of the row. `switches`
    has a row for each product.
    """

    rows: Rows
    first: Ints
    second: Ints
    integer: Flags
    triangles: Ints
    pairs: Ints
    pair_columns: Ints
    switches: Floats


@kernel
def assemble(
    tables: Tables, cuts: Cuts, lower: Floats, upper: Floats, scale: Floats
) -> tuple[LinearProgram, Floats]:
    """The LP in z / scale, and the factor on each row. Row 0 is the objective's, and stays empty."""
    return _pack(tables.rows, write_cuts(tables, cuts, lower, upper), lower, upper, scale)


@kernel
def _power_of_two(value: float) -> float:
    return math.ldexp(0.5, math.frexp(value)[1])


@kernel
def column_scales(tables: Tables, lower: Floats, upper: Floats) -> Floats:
    """The geometric mean of each variable's least and greatest likely size.

    A variable with no useful bound takes the least size at which it matters in one of its rows.
    """
    first, second = tables.first, tables.second
    size = len(lower) - len(first)
    scale, is_open, any_open = np.empty(len(lower)), np.zeros(len(lower), np.bool_), False
    for j in range(size):
        least, most = max(lower[j], -upper[j], 0.0), max(-lower[j], upper[j])
        is_open[j] = not most < LARGEST_CORNER
        most = max(least, 1.0) if is_open[j] else max(most, SMALLEST_SCALE)
        scale[j] = _power_of_two(1.4 * math.sqrt(max(least, min(most, 1.0)) * most))
        any_open |= is_open[j]
    for k in range(len(first)):
        scale[size + k] = scale[first[k]] * scale[second[k]]
        is_open[size + k] = is_open[first[k]] or is_open[second[k]]
    if any_open:
        sizes = _sizes_in_rows(tables.rows, is_open, scale)
        for j in range(size):
            if ORDINARY * scale[j] < sizes[j] < math.inf:
                scale[j] = _power_of_two(sizes[j])
        for k in range(len(first)):
            scale[size + k] = scale[first[k]] * scale[second[k]]
    return scale


@kernel
def _sizes_in_rows(rows: Rows, is_open: Flags, scale: Floats) -> Floats:
    """The least value at which each open column matches the other terms of a row, or else the row's side."""
    start, column, value, row_lower, row_upper = rows
    sizes = np.full(len(scale), math.inf)
    for r in range(1, len(row_lower)):
        largest = 0.0
        for e in range(start[r], start[r + 1]):
            if not is_open[column[e]]:
                largest = max(largest, abs(value[e]) * scale[column[e]])
        largest = largest or min(abs(row_lower[r]), abs(row_upper[r]))
        for e in range(start[r], start[r + 1]):
            if is_open[column[e]] and largest > 0:
                sizes[column[e]] = min(sizes[column[e]], largest / abs(value[e]))
    return sizes


@kernel
def write_cuts(tables: Tables, cuts: Cuts, lower: Floats, upper: Floats) -> Rows:
    """A row may name a column twice. A rule that needs a missing bound gives a row with no lower side."""
    rules, number, stored_column, stored_value = cuts
    rows, first, second, integer, triangles, pairs, pair_columns, switches = tables
    count, size = len(number), len(lower) - len(first)
    start = np.zeros(count + 1, np.int64)
    for r in range(count):
        start[r + 1] = start[r] + rules[r, LENGTH]
    column, value, floor = np.zeros(start[count], np.int64), np.zeros(start[count]), np.empty(count)
    stored = 0
    for r in range(count):
        kind, item, sides, at = rules[r, KIND], rules[r, ITEM], rules[r, SIDES], start[r]
        if kind == STORED:
            for e in range(at, start[r + 1]):
                column[e], value[e] = stored_column[stored], stored_value[stored]
                stored += 1
            floor[r] = number[r]
        elif kind in (MCCORMICK, TANGENT):
            i, j = first[item], second[item]
            p, q = upper[i] if sides & 1 else lower[i], upper[j] if sides & 2 else lower[j]
            if kind == TANGENT:
                p, q = number[r], number[r] + (1.0 if integer[i] else 0.0)
            sign = -1.0 if sides in (1, 2) else 1.0
            column[at], column[at + 1], column[at + 2] = size + item, i, j
            value[at], value[at + 1], value[at + 2] = sign, -sign * q, -sign * p
            floor[r] = -sign * p * q
            if sign > 0 and switches[item, BINARY] >= 0:
                column[at + 2], value[at + 1] = int(switches[item, BINARY]), -2 * p
                value[at + 2], floor[r] = perspective(switches, item, p)
            floor[r] = floor[r] if max(abs(p), abs(q)) < LARGEST_CORNER else -math.inf
        elif kind == TRIANGLE:
            floor[r] = _write_triangle(triangles[item], sides, lower, upper, column[at:], value[at:])
        else:
            products = pair_columns[pairs[item, 2] :]
            row, j = pairs[item, 0], pairs[item, 1]
            floor[r] = _write_rlt(rows, row, j, products, sides, lower, upper, column[at:], value[at:])
    return Rows(start, column, value, floor, np.full(count, math.inf))


@kernel
def _write_triangle(
    triangle: Ints, sides: int, lower: Floats, upper: Floats, column: Ints, value: Floats
) -> float:
    """The cubic terms cancel in  s [prod(x - p) - prod(x - q)] >= 0,  where q is the bound opposite p."""
    sign = -1.0 if sides in (1, 2, 4, 7) else 1.0
    near = far = volume = 1.0
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        i, j, k = triangle[a], triangle[b], triangle[c]
        p_i, q_i = (upper[i], lower[i]) if sides >> a & 1 else (lower[i], upper[i])
        p_j, q_j = (upper[j], lower[j]) if sides >> b & 1 else (lower[j], upper[j])
        p_k, q_k = (upper[k], lower[k]) if sides >> c & 1 else (lower[k], upper[k])
        column[a], value[a] = i, sign * (p_j * p_k - q_j * q_k)
        column[3 + a], value[3 + a] = triangle[3 + a], sign * (q_i - p_i)
        near, far, volume = near * p_i, far * q_i, volume * max(abs(p_i), abs(q_i))
    return sign * (near - far) - 4 * ROUNDING * volume if volume < LARGEST_CORNER else -math.inf


@kernel
def _write_rlt(
    rows: Rows,
    row: int,
    j: int,
    products: Ints,
    sides: int,
    lower: Floats,
    upper: Floats,
    column: Ints,
    value: Floats,
) -> float:
    """A term whose product has no column is replaced by its best value over the box."""
    row_sign, side = (1.0, rows.upper[row]) if sides & 1 else (-1.0, rows.lower[row])
    sign, corner = (-1.0, upper[j]) if sides & 2 else (1.0, lower[j])
    slack, magnitude, at = row_sign * side, abs(side), 0
    for e in range(rows.start[row], rows.start[row + 1]):
        k, a, product = rows.column[e], row_sign * rows.value[e], products[e - rows.start[row]]
        if product < 0:
            least = a * (lower[k] if a > 0 else upper[k])
            slack, magnitude = slack - least, magnitude + abs(least)
        else:
            column[at], column[at + 1] = product, k
            value[at], value[at + 1] = -sign * a, sign * a * corner
            at += 2
    slack += ROUNDING * (magnitude - abs(side)) * (rows.start[row + 1] - rows.start[row])
    column[at], value[at] = j, sign * slack
    return sign * slack * corner if max(magnitude, abs(corner)) < LARGEST_CORNER else -math.inf


@kernel
def _pack(
    rows: Rows, cuts: Rows, lower: Floats, upper: Floats, scale: Floats
) -> tuple[LinearProgram, Floats]:
    columns, count = len(lower), len(rows.lower) + len(cuts.lower)
    cost, low, high = np.zeros(columns), np.empty(columns), np.empty(columns)
    for j in range(columns):
        low[j], high[j] = lower[j] / scale[j], upper[j] / scale[j]
    start, factor = np.zeros(count + 1, np.int32), np.empty(count)
    column = np.zeros(len(rows.value) + len(cuts.value), np.int32)
    value, row_lower, row_upper = np.empty(len(column)), np.empty(count), np.empty(count)
    sums = np.zeros(columns)
    r = at = 0
    for begin, source, entries, floor, ceiling in (rows, cuts):
        for i in range(len(floor)):
            largest = 0.0
            if r == 0 or floor[i] > -math.inf or ceiling[i] < math.inf:
                for e in range(begin[i], begin[i + 1]):
                    sums[source[e]] += entries[e]
                for e in range(begin[i], begin[i + 1]):
                    j = source[e]
                    if sums[j] != 0:
                        column[at], value[at], sums[j] = j, sums[j] * scale[j], 0.0
                        largest = max(largest, abs(value[at]))
                        at += 1
            factor[r] = 1 / _power_of_two(largest) if largest > 0 else 1.0
            if r == 0:
                factor[0] *= _power_of_two(min(max(largest, 1.0), LARGEST_COST))
                for e in range(at):
                    cost[column[e]] = value[e] * factor[0]
                at = 0
            for e in range(start[r], at):
                value[e] *= factor[r]
            row_lower[r], row_upper[r], start[r + 1] = floor[i] * factor[r], ceiling[i] * factor[r], at
            r += 1
    return LinearProgram(cost, low, high, start, column[:at], value[:at], row_lower, row_upper), factor
