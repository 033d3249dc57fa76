"""How far the LP's point is from a point of the problem, and which variables are to blame."""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.branching.points import FRACTIONAL, can_split
from bnbqcqp.certify.feasibility import FEASIBILITY_TOLERANCE
from bnbqcqp.relaxations.linear.assembly import Tables
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.jit import kernel

# A row that is missed by less than this share of its scale is not worth a branch.
NEGLIGIBLE = FEASIBILITY_TOLERANCE / 100

# The rows of a table of blame. FRACTION is a variable's distance from a whole number. MISSED and PRICED are
# its part in the errors of products, weighed by the miss and by the multiplier of the rows that they break.
# SHARE is its width as a share of that at the root.
FRACTION, MISSED, PRICED, SHARE = range(4)


class Blame(NamedTuple):
    table: Floats
    complementary: int  # the worst product that has to be zero, or -1
    worst: float  # the largest miss of a row, on its own scale
    value: float  # the true objective, less its offset


@kernel
def blame(
    tables: Tables,
    count: int,
    in_blocks: Flags,
    z: Floats,
    duals: Floats,
    lower: Floats,
    upper: Floats,
    spans: Floats,
) -> Blame:
    """Judge the first `count` rows. The first len(spans) variables can be split; `spans` are root widths."""
    first, second, integer = tables.first, tables.second, tables.integer
    size = len(z) - len(first)
    error, by_miss, by_price = np.zeros(len(z)), np.zeros(len(z)), np.zeros(len(z))
    for k in range(len(first)):
        error[size + k] = z[first[k]] * z[second[k]] - z[size + k]
        if in_blocks[size + k] and abs(error[size + k]) > NEGLIGIBLE * (1e-3 + abs(z[size + k])):
            by_miss[size + k] = by_price[size + k] = abs(error[size + k]) / (1 + abs(z[size + k]))
    worst, value = _blame_products(tables, count, z, duals, error, by_miss, by_price)
    table, fractional = np.zeros((4, len(spans))), False
    for j in range(len(spans)):
        width, distance = upper[j] - lower[j], abs(z[j] - np.floor(z[j] + 0.5))
        if can_split(width, z[j], spans[j]):
            table[SHARE, j] = min(width / spans[j], 1.0) if width < math.inf else 10.0
            if integer[j] and distance > FRACTIONAL:
                table[FRACTION, j], fractional = distance, True
    complementary, largest = -1, 0.0
    for k in range(len(first)):
        i, j, w = first[k], second[k], size + k
        # A square that is too small is mended by a tangent.
        if by_miss[w] == 0 or j >= len(spans) or (i == j and error[w] > 0):
            continue
        for factor in (i, j):
            if table[SHARE, factor] > 0:
                part = table[SHARE, factor] / (table[SHARE, i] + table[SHARE, j])
                table[MISSED, factor] += part * by_miss[w]
                table[PRICED, factor] += part * by_price[w]
        zeros = lower[w] == 0 == upper[w] and max(lower[i], lower[j]) <= 0 <= min(upper[i], upper[j])
        if zeros and min(table[SHARE, i], table[SHARE, j]) > 0 and i != j and abs(error[w]) > largest:
            complementary, largest = k, abs(error[w])
    return Blame(table, -1 if fractional else complementary, worst, value)


@kernel
def _blame_products(
    tables: Tables, count: int, z: Floats, duals: Floats, error: Floats, by_miss: Floats, by_price: Floats
) -> tuple[float, float]:
    """Share each row's miss among the products that cause it. Returns the worst miss and the objective."""
    start, column, value, row_lower, row_upper = tables.rows
    worst = objective = 0.0
    for row in range(count):
        total = shift = spread = scale = 0.0
        for e in range(start[row], start[row + 1]):
            term, part = value[e] * (z[column[e]] + error[column[e]]), value[e] * error[column[e]]
            total, shift, spread = total + term, shift + part, spread + abs(part)
            scale = max(scale, abs(term), min(abs(value[e]), 1.0))
        sign = 1.0 if row == 0 or total > row_upper[row] else -1.0
        miss = shift if row == 0 else max(total - row_upper[row], row_lower[row] - total)
        if row == 0:
            objective = total
        elif miss > worst * scale:
            worst = miss / scale
        # The objective's gap may be far smaller than a row's tolerance.
        if miss > NEGLIGIBLE * scale * (1e-4 if row == 0 else 1.0):
            price = 1.0 if row == 0 else abs(duals[row])
            for e in range(start[row], start[row + 1]):
                part = sign * value[e] * error[column[e]]
                if part > 0:
                    by_miss[column[e]] += 2 * part / max(spread + sign * shift, part) * miss / (scale + miss)
                    by_price[column[e]] += part * price
    return worst, objective
