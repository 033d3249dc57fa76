"""The variables that occur only linearly. They stay outside the moment matrix, as centre + unit * s.

A unit is the change that moves some row as much as the moment matrix can, so the width of a bound has no
effect on the solvers. It does on the bound: a reduced cost that points to a distant side is multiplied by
that distance. So the multipliers are first moved, as little as can be, until none does.
"""

import numpy as np
from scipy import sparse

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.relaxations.shor.structure import ShorStructure
from bnbqcqp.search.relaxator import Box
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# Units pass along rows without any variable of the matrix, through at most this many.
LONGEST_CHAIN = 10
# A side is distant from this many units on.
DISTANT = 4.0
# A reduced cost points away from a distant side by this share of its terms, which rounding cannot undo.
TILT = 1e-10
MOST_SWEEPS = 200


class Outside:
    """`lengths` are the norms of the functions' terms in the matrix. Fixed variables are left out."""

    def __init__(self, structure: ShorStructure, box: Box, centre: Floats, lengths: Floats) -> None:
        terms, self._equations = structure.functions, structure.equations
        is_free = structure.outside & (box[0] < box[1])
        self.variables, self._centre = np.flatnonzero(is_free), centre[: len(is_free)]
        own = np.append(is_free, False)[terms.second]
        row, column = terms.row[own], np.searchsorted(self.variables, terms.second[own])
        lower, upper = ((side - self._centre)[self.variables] for side in box)
        self.unit = _units(row, column, np.abs(terms.coefficient[own]), lengths, upper - lower)
        # Only a difference from a centre other than 0 is rounded, and then its near side is 0 exactly.
        self._box = [np.nextafter(side, 2 * side) / self.unit for side in (lower, upper)]
        self._entries = row, column, terms.coefficient[own] * self.unit[column]
        self.sizes = np.zeros(terms.count)  # of each function's largest entry
        np.maximum.at(self.sizes, row, np.abs(self._entries[2]))

    def scale_rows(self, scales: Floats) -> None:
        """Set `matrix` and `program`, with each function divided by its scale."""
        (row, column, value), count = self._entries, len(self._equations)
        value, first = value / scales[row], np.searchsorted(row, 1)
        cost = np.bincount(column[:first], value[:first], len(self.unit)).astype(float)
        starts = np.searchsorted(row[first:], 1 + np.arange(count + 1)).astype(np.int32)
        rows = starts, column[first:].astype(np.int32), value[first:]
        self.matrix = sparse.csr_array(rows[::-1], shape=(count, len(cost)))
        sides = np.zeros(count), np.where(self._equations, 0.0, np.inf)
        self.program = LinearProgram(cost, self._box[0], self._box[1], *rows, *sides)

    def scaled(self, x: Floats) -> Floats:
        return np.clip((x - self._centre)[self.variables] / self.unit, *self._box)

    def unscaled(self, point: Floats) -> Floats:
        x = self._centre.copy()
        x[self.variables] += self.unit * point
        return x

    def reduced_costs(self, multipliers: Floats) -> Floats:
        cost = self.program.cost
        return cost - multipliers[: len(self._equations)] @ self.matrix if len(cost) else cost

    def repaired(self, multipliers: Floats, point: Floats, weight: float) -> Floats:
        """Multipliers near these, whose reduced costs point to no side that is distant from the point."""
        columns, (lower, upper) = self.matrix.tocsc(), self._box
        multipliers = np.where(self._equations, multipliers, np.maximum(multipliers, 0.0))
        below, above = point - lower, upper - point
        with np.errstate(invalid="ignore"):
            tilt = np.sign(np.nan_to_num(above - below))
        entries = columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data
        sides = below > DISTANT, above > DISTANT
        _project(*entries, weight * self.program.cost, self._equations, *sides, tilt, multipliers)
        return multipliers


def _units(row: Ints, column: Ints, sizes: Floats, lengths: Floats, widths: Floats) -> Floats:
    """Powers of two, so that scaling by them is exact."""
    unit, lengths = np.full(len(widths), np.inf), np.append(0.0, lengths[1:])
    for _ in range(LONGEST_CHAIN):
        usable = (lengths[row] > 0) & np.isinf(unit)[column]
        if not usable.any():
            break
        np.minimum.at(unit, column[usable], (lengths[row] / sizes)[usable])
        known = np.isfinite(unit)[column] & (lengths[row] == 0) & (row > 0)
        np.maximum.at(lengths, row[known], (sizes * np.minimum(unit, widths)[column])[known])
    unit = np.minimum(unit, widths)
    return np.exp2(np.floor(np.log2(np.where(np.isfinite(unit), unit, 1.0))))


@kernel
def _project(
    starts: Ints,
    row: Ints,
    value: Floats,
    cost: Floats,
    equations: Flags,
    far_below: Flags,
    far_above: Flags,
    tilt: Floats,
    multipliers: Floats,
) -> None:
    """Kaczmarz's method, in place: mend one column at a time, with the multipliers that are free to move."""
    for _ in range(MOST_SWEEPS):
        moved = False
        for j in range(len(cost)):
            reduced, size = cost[j], abs(cost[j])
            for e in range(starts[j], starts[j + 1]):
                reduced, size = (
                    reduced - value[e] * multipliers[row[e]],
                    size + abs(value[e] * multipliers[row[e]]),
                )
            miss = reduced - tilt[j] * TILT * size
            if not ((far_above[j] and miss < -TILT * size / 2) or (far_below[j] and miss > TILT * size / 2)):
                continue
            norm = 0.0
            for e in range(starts[j], starts[j + 1]):
                if equations[row[e]] or multipliers[row[e]] > 0 or miss * value[e] > 0:
                    norm += value[e] * value[e]
            for e in range(starts[j], starts[j + 1] if norm > 0 else 0):
                changed, moved = multipliers[row[e]] + miss * value[e] / norm, True
                multipliers[row[e]] = changed if equations[row[e]] else max(changed, 0.0)
        if not moved:
            return
