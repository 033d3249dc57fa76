"""Interval propagation over the rows, the objective's cutoff and the products w = x y."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel
from bnbqcqp.tighten.intervals import (
    NEAR_MISS,
    ROUNDING,
    factor_range,
    parabola_preimage,
    parabola_range,
    product_range,
)
from bnbqcqp.tighten.lifting import OBJECTIVE_ROW, Lifting, lift

# A bound this close to a whole number is not rounded past it.
INTEGER_SLACK = 1e-6
# A bound moves only if it gains this share of the interval, which ends slow convergence.
LEAST_GAIN = 1e-3
# Only a gain of this share makes the column's rows worth another visit.
NOTABLE_GAIN = 0.03
# No bound is moved further than this towards infinity, where products would overflow.
LARGEST_BOUND = 1e50
SWEEPS = 25


class Terms(NamedTuple):
    """Rows as sums of linear * z + square * z^2, so that a variable and its square are ranged together."""

    start: Ints
    column: Ints
    linear: Floats
    square: Floats
    lower: Floats
    upper: Floats


class Propagator:
    """Shrinks boxes inside the problem's own. It keeps no state, so threads may share one."""

    def __init__(self, problem: Problem | Lifting) -> None:
        self.lifting = problem if isinstance(problem, Lifting) else lift(problem)
        self._terms = _terms(self.lifting)

    def tighten(self, lower: Floats, upper: Floats, cutoff: float = math.inf) -> tuple[Floats, Floats] | None:
        """A box that holds every feasible point whose objective is at most `cutoff`, or None.

        For a maximised problem the cutoff is on the negated objective.
        """
        lower, upper = self.lifting.box(lower, upper)
        if not self.narrow(lower, upper, cutoff):
            return None
        return lower[: self.lifting.size].copy(), upper[: self.lifting.size].copy()

    def narrow(self, lower: Floats, upper: Floats, cutoff: float) -> bool:
        """The same in place, on a box of all lifted columns. False if it is empty."""
        lifting = self.lifting
        sign = -1.0 if lifting.problem.maximize else 1.0
        room = cutoff - sign * lifting.offset + ROUNDING * abs(lifting.offset)
        return _propagate(self._terms, lifting.first, lifting.second, lifting.integer, room, lower, upper)

    def complete(self, lower: Floats, upper: Floats) -> bool:
        """Like `narrow`, but from the products and the integers alone."""
        lifting, no_rows = self.lifting, self._terms._replace(lower=np.zeros(0))
        return _propagate(no_rows, lifting.first, lifting.second, lifting.integer, math.inf, lower, upper)


def _terms(lifting: Lifting) -> Terms:
    entries = lifting.matrix.tocoo()
    row, column, value = entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data.copy()
    if lifting.problem.maximize:
        value[row == OBJECTIVE_ROW] *= -1
    squared = np.where(lifting.first == lifting.second, lifting.first, -1)
    root = np.concatenate([np.full(lifting.size, -1), squared])[column]
    paired = (root >= 0) & np.isin(row * lifting.columns + root, row * lifting.columns + column)
    # The imaginary part carries the square's coefficient to the entry of its variable.
    merged = sparse.csr_array(
        (np.where(paired, 1j * value, value), (row, np.where(paired, root, column))), shape=entries.shape
    )
    start, columns = merged.indptr.astype(np.int64), merged.indices.astype(np.int64)
    linear, square = merged.data.real.copy(), merged.data.imag.copy()
    return Terms(start, columns, linear, square, lifting.row_lower, lifting.row_upper)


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
def _propagate(
    terms: Terms, first: Ints, second: Ints, integer: Flags, room: float, lower: Floats, upper: Floats
) -> bool:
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
                if start > high + NEAR_MISS * (1 + abs(high)) or end < low - NEAR_MISS * (1 + abs(low)):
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
            limit = -row_lower[row] if sign < 0 else room if row == OBJECTIVE_ROW else row_upper[row]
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
            if unbounded == 0:
                if slack < -NEAR_MISS * (size + unit) or limit == -math.inf:
                    return False
                slack = max(slack, 0.0)
            if unbounded > 1 or not slack < widest:
                continue
            for e in range(begin, stop):
                j, a, q = column[e], sign * linear[e], sign * square[e]
                least, most = _term_range(lower[j], upper[j], a, q)
                if least > -math.inf and (unbounded == 1 or most - least <= slack):
                    continue
                cap = slack if unbounded == 1 else slack + least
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
