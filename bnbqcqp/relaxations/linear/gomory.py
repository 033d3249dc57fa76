"""Gomory's mixed-integer cuts.

Any multipliers of the LP's rows give an equation  sum_j a_j t_j = b,  where t_j >= 0 is the distance of a
column or a row from its nearer bound. With f = frac(b), every integer point has  sum_j g_j t_j >= 1,  where
g_j = max(a_j / f, -a_j / (1 - f)), and for an integer t_j the lesser value for a_j shifted by a whole number.
The multipliers come from the simplex tableau, but the cut is valid however inexact they are.
"""

import math

import numpy as np

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.relaxations.linear.node_lp import NodeLp
from bnbqcqp.relaxations.linear.pool import NO_CUTS, Cuts, from_dense
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.jit import kernel

# The cut divides by f and by 1 - f, so neither may be smaller than this.
LEAST_FRACTION = 0.02
# Coefficients below this share of the largest move to the right side.
SMALL_COEFFICIENT = 1e-6
LEAST_DEPTH = 1e-3
MOST_ROWS, MOST_CUTS = 50, 15


def gomory_cuts(lp: NodeLp, z: Floats) -> Cuts:
    lifting = lp.formulation.lifting
    distance = np.abs(z - np.round(z))[: lifting.size] * lifting.problem.integer
    columns = np.argsort(-distance, kind="stable")[
        : min(MOST_ROWS, np.count_nonzero(distance > LEAST_FRACTION))
    ]
    point, longest = z / lp.scale, 30 + lifting.columns // 5
    rows, floors, depths = [], [], []
    for column, multipliers in lp.simplex.inverse_rows(columns):
        row, floor = _gomory(lp.program, multipliers * lp.scale[column], lifting.integer, point, lp.scale)
        depth = (floor - row @ point) / (np.linalg.norm(row) + 1e-300)
        if depth > LEAST_DEPTH and 0 < np.count_nonzero(row) <= longest:
            rows.append(row / lp.scale)
            floors.append(floor)
            depths.append(depth)
    lp.simplex.work += len(columns) * (30 + 0.01 * len(lp.program.value))
    if not rows:
        return NO_CUTS
    return from_dense(np.array(rows), np.arange(len(z)), np.array(floors)).best(np.array(depths), MOST_CUTS)


@kernel
def _gomory(
    program: LinearProgram, multipliers: Floats, integer: Flags, point: Floats, scale: Floats
) -> tuple[Floats, float]:
    """A cut  row'z >= floor  on the scaled columns. The floor is -inf if there is none."""
    _, lower, upper, start, column, value, row_lower, row_upper = program
    size, count = len(lower), len(row_lower)
    # Entries size + i stand for the rows. `sign` is 1 where t is measured from the lower bound.
    a, sign, corner = np.zeros(size + count), np.ones(size + count), np.zeros(size + count)
    row, b, magnitude = np.zeros(size), 0.0, 1.0
    for i in range(count):
        if abs(multipliers[i]) > 1e-11:
            activity = 0.0
            for e in range(start[i], start[i + 1]):
                j = column[e]
                a[j], activity = a[j] + multipliers[i] * value[e], activity + value[e] * point[j]
                magnitude += abs(multipliers[i] * value[e]) * max(-lower[j], upper[j])
            a[size + i] = -multipliers[i]
            sign[size + i] = 1.0 if activity - row_lower[i] < row_upper[i] - activity else -1.0
            corner[size + i] = row_lower[i] if sign[size + i] > 0 else row_upper[i]
    for j in range(size + count):
        if j < size:
            sign[j] = 1.0 if point[j] - lower[j] < upper[j] - point[j] else -1.0
            corner[j] = lower[j] if sign[j] > 0 else upper[j]
        if a[j] != 0:
            b, magnitude = b - a[j] * corner[j], magnitude + abs(a[j] * corner[j])
    f = b - np.floor(b)
    if not (LEAST_FRACTION < f < 1 - LEAST_FRACTION and magnitude < 1e9):
        return row, -math.inf
    floor = 1 - 10 * ROUNDING * magnitude / LEAST_FRACTION
    for j in range(size + count):
        if a[j] == 0 or (j >= size and row_lower[j - size] == row_upper[j - size]):
            continue
        slope = sign[j] * a[j]
        g = max(slope / f, -slope / (1 - f))
        if j < size and integer[j] and corner[j] * scale[j] == np.floor(corner[j] * scale[j]):
            part = slope / scale[j] - np.floor(slope / scale[j])
            g = min(part / f, (1 - part) / (1 - f)) * scale[j]
        floor += g * sign[j] * corner[j]
        if j < size:
            row[j] += g * sign[j]
        else:
            for e in range(start[j - size], start[j - size + 1]):
                row[column[e]] += g * sign[j] * value[e]
    largest = 0.0
    for j in range(size):
        largest = max(largest, abs(row[j]))
    for j in range(size):
        if row[j] != 0 and (abs(row[j]) < SMALL_COEFFICIENT * largest or lower[j] == upper[j]):
            floor, row[j] = floor - row[j] * (upper[j] if row[j] > 0 else lower[j]), 0.0
    return row, floor
