"""Interval propagation over linear rows of z = (x, w) and the products w = x_i x_j.

Each step ranges one term from the others, rounded outwards, so it keeps every feasible point of the box. A
missing bound stays infinite. A box is empty if a row or a product is missed by more than a near miss.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.intervals import factor_range, parabola_preimage, parabola_range, product_range
from bnbqcqp.certify.tolerances import CANCELLATION, NEAR_MISS, ROUNDING, STRAY
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# A bound this close to a whole number is not rounded past it.
INTEGER_SLACK = 1e-6
# A bound moves only if it gains this share of the interval, which ends slow convergence.
LEAST_GAIN = 1e-3
# Only a gain of this share makes the column's rows worth another visit.
NOTABLE_GAIN = 0.03
# No bound is moved further than this towards infinity, where products would overflow.
LARGEST_BOUND = 1e50
# A bound that is below this share of its row's terms may be their rounding.
CANCELLED = 1e-3
SWEEPS = 25


class Terms(NamedTuple):
    """Rows as sums of linear * z + square * z^2, so that a variable and its square are ranged together."""

    start: Ints
    column: Ints
    linear: Floats
    square: Floats
    lower: Floats
    upper: Floats


@kernel
def _near_miss(unit: float, size: float) -> float:
    """The miss that proves nothing, for terms of this size and a largest coefficient `unit`, at most 1."""
    return NEAR_MISS * (unit + min(size, 1.0)) + CANCELLATION * size


@kernel
def _shrunk(low: float, high: float, start: float, end: float, whole: bool) -> tuple[float, float, bool]:
    """[low, high] cut by [start, end], and whether the gain is notable. Only integers can cross."""
    start, end = min(start, high, LARGEST_BOUND), max(end, low, -LARGEST_BOUND)
    if whole:
        start, end = np.ceil(start - INTEGER_SLACK), np.floor(end + INTEGER_SLACK)
    width = high - low
    if width == math.inf:
        width = min(abs(low), abs(high), LARGEST_BOUND)
    gain = 0.0
    least = 0.0 if whole else LEAST_GAIN * width
    if start > low + least:
        gain, low = start - low, start
    if end < high - least:
        gain, high = max(gain, high - end), end if whole else max(end, low)
    return low, high, gain > (0.0 if whole else NOTABLE_GAIN * width)


@kernel
def propagate(
    terms: Terms, first: Ints, second: Ints, integer: Flags, room: float, lower: Floats, upper: Floats
) -> bool:
    """Shrink the box in place; False if it is empty. `room` is the upper side of row 0, the objective."""
    for j in range(len(lower)):
        if integer[j]:
            lower[j], upper[j] = np.ceil(lower[j] - INTEGER_SLACK), np.floor(upper[j] + INTEGER_SLACK)
        if lower[j] > upper[j] or lower[j] == math.inf or upper[j] == -math.inf:
            return False
    # A column is due while its entry is at least the number of the sweep.
    due = np.zeros(len(lower), np.int64)
    for sweep in range(SWEEPS):
        if not _sweep_products(first, second, integer, lower, upper, due, sweep):
            return False
        if not _sweep_rows(terms, integer, room, lower, upper, due, sweep):
            return False
        waiting = False
        for j in range(len(due)):
            waiting |= due[j] > sweep
        if not waiting:
            break
    return True


@kernel
def _sweep_products(
    first: Ints, second: Ints, integer: Flags, lower: Floats, upper: Floats, due: Ints, sweep: int
) -> bool:
    size = len(lower) - len(first)
    for k in range(len(first)):
        i, j, w = first[k], second[k], size + k
        if max(due[i], due[j], due[w]) < sweep:
            continue
        for target in (w, i, j):
            low, high = lower[target], upper[target]
            if target == w:
                if i == j:
                    start, end = parabola_range(lower[i], upper[i], 0.0, 1.0)
                else:
                    start, end = product_range(lower[i], upper[i], lower[j], upper[j])
                if start > high + _near_miss(1.0, abs(high)) or end < low - _near_miss(1.0, abs(low)):
                    return False
                if start >= low and end <= high and not integer[w]:
                    due[w] = sweep + 1 if end - start < (1 - NOTABLE_GAIN) * (high - low) else due[w]
                    lower[w], upper[w] = min(start, LARGEST_BOUND), max(end, -LARGEST_BOUND)
                    break
            elif i == j:
                start, end = parabola_preimage(low, high, 0.0, 1.0, lower[w], upper[w])
            else:
                other = i + j - target
                start, end = factor_range(low, high, lower[other], upper[other], lower[w], upper[w])
            lower[target], upper[target], notable = _shrunk(low, high, start, end, integer[target])
            if lower[target] > upper[target]:
                return False
            if notable:
                due[target] = sweep + 1
    return True


@kernel
def _term_range(low: float, high: float, linear: float, square: float) -> tuple[float, float]:
    if square != 0:
        return parabola_range(low, high, linear, square)
    return (linear * low, linear * high) if linear > 0 else (linear * high, linear * low)


@kernel
def _sweep_rows(
    terms: Terms, integer: Flags, room: float, lower: Floats, upper: Floats, due: Ints, sweep: int
) -> bool:
    starts, column, linear, square, row_lower, row_upper = terms
    for row in range(len(row_lower)):
        begin, stop = starts[row], starts[row + 1]
        latest, unit = 0, 0.0
        for e in range(begin, stop):
            latest, unit = max(latest, due[column[e]]), max(unit, min(abs(linear[e]), 1.0))
        if latest < sweep:
            continue
        # Each side is read as sign * row <= limit.
        for sign in (1.0, -1.0):
            limit = -row_lower[row] if sign < 0 else room if row == 0 else row_upper[row]
            if limit == math.inf:
                continue
            total, size, unbounded, widest = 0.0, abs(limit), 0, 0.0
            for e in range(begin, stop):
                j = column[e]
                least, most = _term_range(lower[j], upper[j], sign * linear[e], sign * square[e])
                widest = max(widest, most - least)
                if least == -math.inf:
                    unbounded += 1
                else:
                    total, size = total + least, size + abs(least)
            slack = limit - total + ROUNDING * (1 + (stop - begin) / 8) * size
            missing = 0.0
            if unbounded == 0:
                if slack < -_near_miss(unit, size) or limit == -math.inf:
                    return False
                slack, missing = max(slack, 0.0), max(-slack, 0.0)
            if unbounded > 1 or not slack < widest:
                continue
            for e in range(begin, stop):
                j, a, q = column[e], sign * linear[e], sign * square[e]
                least, most = _term_range(lower[j], upper[j], a, q)
                if least > -math.inf and (unbounded == 1 or most - least <= slack):
                    continue
                cap = slack if unbounded == 1 else slack + least
                if cap < 0 and missing - cap < min(STRAY * (unit + size), NEAR_MISS, CANCELLED * size):
                    cap = 0.0  # a variable that is kept from 0 would fix its partner in a product
                if q != 0:
                    start, end = parabola_preimage(lower[j], upper[j], a, q, -math.inf, cap)
                else:
                    start, end = (-math.inf, cap / a) if a > 0 else (cap / a, math.inf)
                lower[j], upper[j], notable = _shrunk(lower[j], upper[j], start, end, integer[j])
                if lower[j] > upper[j]:
                    return False
                if notable:
                    due[j] = sweep + 1
    return True
