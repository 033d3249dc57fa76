"""Secant cuts for rows that keep a point out of a ball:  rest(z) - sum_k a_k x_k^2 <= limit,  with a > 0.

Once |x_k| passes some radius r_k, the row holds whatever the other columns are. So the secant of x_k^2 need
only span the part of its interval inside [-r_k, r_k], and is much lower than that of the whole interval.
"""

import math

import numpy as np

from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.relaxations.linear.assembly import Tables
from bnbqcqp.relaxations.linear.products import LEAST_SHARE
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel
from bnbqcqp.tighten.lifting import Lifting


def hollow_rows(lifting: Lifting) -> Ints:
    """The rows with two or more concave squares and no other product, each with the sign that caps it."""
    if np.count_nonzero(lifting.first == lifting.second) < 2:
        return np.zeros((0, 2), np.int64)
    _, row, column, value = lifting.entries
    square = np.append(np.zeros(lifting.size, dtype=bool), lifting.first == lifting.second)[column]
    count = len(lifting.row_lower)
    products = np.bincount(row[column >= lifting.size], minlength=count)
    found = []
    for sign, limits in ((1, lifting.row_upper), (-1, lifting.row_lower)):
        concave = np.bincount(row[square & (sign * value < 0)], minlength=count)
        rows = np.flatnonzero((concave > 1) & (concave == products) & np.isfinite(limits))
        found.append(np.column_stack([rows, np.full(len(rows), sign)]))
    return np.concatenate(found)


@kernel
def short_secants(
    tables: Tables, hollow: Ints, z: Floats, lower: Floats, upper: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    start, source, entries, row_lower, row_upper = tables.rows
    first, size, room = tables.first, len(z) - len(tables.first), 0
    for h in range(len(hollow)):
        room += start[hollow[h, 0] + 1] - start[hollow[h, 0]]
    lengths, floor = np.zeros(len(hollow), np.int64), np.zeros(len(hollow))
    column, value, found, at = np.zeros(room, np.int64), np.zeros(room), 0, 0
    for h in range(len(hollow)):
        row, sign = hollow[h, 0], hollow[h, 1]
        # The row is read as  sum(a z) >= side, and `need` is what it lacks with every term at its least.
        side = need = -row_upper[row] if sign > 0 else row_lower[row]
        magnitude = abs(side)
        for e in range(start[row], start[row + 1]):
            j, a = source[e], -sign * entries[e]
            if j < size:
                least = a * (lower[j] if a > 0 else upper[j])
            else:
                near = max(lower[first[j - size]], -upper[first[j - size]], 0.0)
                least = a * near * near
            need, magnitude = need - least, magnitude + abs(least)
        if not 0 < need < math.inf:
            continue
        stop, total = at, 0.0
        for e in range(start[row], start[row + 1]):
            j, a = source[e], -sign * entries[e]
            if j >= size:
                j = first[j - size]
                near = max(lower[j], -upper[j], 0.0)
                radius = math.sqrt(need / a + near * near)
                low, high = max(lower[j], -radius), min(upper[j], radius)
                side, magnitude = side + a * low * high, magnitude + 4 * a * radius * radius
                a *= low + high
            column[stop], value[stop] = j, a
            total, stop = total + a * z[j], stop + 1
        if side - total > LEAST_SHARE * need + 1e-8 * magnitude:
            lengths[found], floor[found] = stop - at, side - ROUNDING * (stop - at) * magnitude
            found, at = found + 1, stop
    return lengths[:found], column[:at], value[:at], floor[:found]
