"""Second-order cones among the rows, and their tangent planes.

A row  sum_k a_k (x_k + h_k)^2 + c <= b s t  with a, b > 0 and c >= 0 says  |r| <= sqrt(b s t),  where r
lists sqrt(a_k) (x_k + h_k) and sqrt(c). In a box where s and t have one sign, every unit vector u and every
ratio p > 0 give the cut  u'r <= sqrt(b) (p |s| + |t| / p) / 2.  The plain cone is the case s = t.
Where the rounding of the data leaves c just below 0, the right side gets a `slack` of sqrt(-c).
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.relaxations.linear.products import LEAST_MISS
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel
from bnbqcqp.tighten.lifting import Lifting

MOST_CONES = 20_000
# The ratio p stays within this factor of 1, which keeps a cut's coefficients comparable.
LARGEST_RATIO = 1e5


class Cones(NamedTuple):
    """Cone k has the entries start[k] to start[k + 1]. `heads` holds s and t; `root_a` is sqrt(a)."""

    start: Ints
    variable: Ints
    root_a: Floats
    shift: Floats
    heads: Ints
    root_b: Floats
    root_c: Floats
    slack: Floats


def find_cone_rows(lifting: Lifting, most: int = MOST_CONES) -> tuple[Cones, Ints]:
    """The cones, and the row of the lifting from which each comes."""
    (start, row, column, value), size = lifting.entries, lifting.size
    square = np.append(np.zeros(size, dtype=bool), lifting.first == lifting.second)[column]
    product = column >= size
    cones, rows = [], []
    for sign, limits in ((1.0, lifting.row_upper), (-1.0, -lifting.row_lower)):
        positive = sign * value > 0
        heads, mixed, squares, linear = (
            np.bincount(row[kind], minlength=len(limits))
            for kind in (product & ~positive, product & positive & ~square, square & positive, ~product)
        )
        for r in np.flatnonzero((heads == 1) & (mixed == 0) & (linear <= squares) & (limits < np.inf))[:most]:
            entries = slice(start[r], start[r + 1])
            if cone := _cone(lifting, column[entries], sign * value[entries], limits[r]):
                cones.append(cone)
                rows.append(r)
    return Cones(
        np.cumsum([0] + [len(cone[0]) for cone in cones]),
        np.concatenate([np.zeros(0, np.int64), *(cone[0] for cone in cones)]),
        np.concatenate([np.zeros(0), *(cone[1] for cone in cones)]),
        np.concatenate([np.zeros(0), *(cone[2] for cone in cones)]),
        np.array([cone[3] for cone in cones], np.int64).reshape(-1, 2),
        np.array([cone[4] for cone in cones], float),
        np.array([cone[5] for cone in cones], float),
        np.array([cone[6] for cone in cones], float),
    ), np.array(rows, np.int64)


def _cone(
    lifting: Lifting, columns: Ints, values: Floats, limit: float
) -> tuple[Ints, Floats, Floats, tuple[int, int], float, float, float] | None:
    linear = dict(zip(columns[columns < lifting.size], values[columns < lifting.size], strict=True))
    products, values = columns[columns >= lifting.size] - lifting.size, values[columns >= lifting.size]
    head, variables, a = products[values < 0][0], lifting.first[products[values > 0]], values[values > 0]
    slopes = np.array([linear.pop(j, 0.0) for j in variables])
    shift = slopes / (2 * a)
    completed = float(a @ shift**2)
    c, error = -limit - completed, ROUNDING * (abs(limit) + completed)
    if linear or c < -error or (not len(a) and c <= error):
        return None
    heads = (lifting.first[head], lifting.second[head])
    root_b, root_c = math.sqrt(-values.min()), math.sqrt(max(c - error, 0.0))
    return variables, np.sqrt(a), shift, heads, root_b, root_c, _slack(a, slopes, shift, limit)


def _slack(a: Floats, slopes: Floats, shift: Floats, limit: float) -> float:
    """By how much |r| can exceed sqrt(b s t), through a negative c and the rounding of the shifts."""
    c, moved = -Fraction(limit), Fraction(0)
    for square, slope, rounded in (
        map(Fraction, term) for term in zip(a, slopes, shift, strict=True) if term[1]
    ):
        c -= slope**2 / (4 * square)
        moved += square * (rounded - slope / (2 * square)) ** 2
    return (math.sqrt(max(-float(c), 0.0)) + math.sqrt(moved)) * (1 + ROUNDING)


@kernel
def tangent_planes(
    cones: Cones, z: Floats, lower: Floats, upper: Floats, scale: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    start, variable, root_a, shift, heads, root_b, root_c, slack = cones
    lengths, floor = np.zeros(len(root_b), np.int64), np.zeros(len(root_b))
    column = np.zeros(len(variable) + 2 * len(root_b), np.int64)
    value, found, at = np.zeros(len(column)), 0, 0
    for k in range(len(root_b)):
        s, t = heads[k, 0], heads[k, 1]
        sign = 1.0 if min(lower[s], lower[t]) >= 0 else -1.0 if max(upper[s], upper[t]) <= 0 else 0.0
        norm = root_c[k] * root_c[k]
        for e in range(start[k], start[k + 1]):
            entry = root_a[e] * (z[variable[e]] + shift[e])
            norm += entry * entry
        norm = math.sqrt(norm) * (1 + ROUNDING * (4 + start[k + 1] - start[k]))
        if sign == 0 or not norm > 0:
            continue
        # The ratio of the deepest cut on the cone, written as |(2 r, sqrt(b) (s - t))| <= sqrt(b) (s + t).
        spread = root_b[k] * sign * (z[t] - z[s]) / 2
        ratio = (math.sqrt(norm * norm + spread * spread) + abs(spread)) / norm
        ratio = min(ratio, LARGEST_RATIO) if spread > 0 else 1 / min(ratio, LARGEST_RATIO)
        column[at], value[at] = s, sign * root_b[k] * ratio / 2
        column[at + 1], value[at + 1] = t, sign * root_b[k] / ratio / 2
        stop = at + 2
        side = magnitude = root_c[k] * root_c[k] / norm
        for e in range(start[k], start[k + 1]):
            slope = root_a[e] * root_a[e] * (z[variable[e]] + shift[e]) / norm
            column[stop], value[stop] = variable[e], -slope
            side, magnitude, stop = side + slope * shift[e], magnitude + abs(slope * shift[e]), stop + 1
        side -= slack[k]
        miss, largest = side, 0.0
        for e in range(at, stop):
            miss, largest = miss - value[e] * z[column[e]], max(largest, abs(value[e]) * scale[column[e]])
        if miss > 2 * LEAST_MISS * largest + 1e-13 * norm:
            lengths[found], floor[found] = stop - at, side - ROUNDING * (stop - at) * magnitude
            found, at = found + 1, stop
    return lengths[:found], column[:at], value[:at], floor[:found]
