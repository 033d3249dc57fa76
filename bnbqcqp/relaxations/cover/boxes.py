"""What a solved node says about its box: where it can shrink, and where to split it."""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.vectors import Sparse, add_dots
from bnbqcqp.relaxations.cover.node_solver import NodeSolution
from bnbqcqp.relaxations.cover.relaxation import Relaxation
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

# Every side keeps this share of the total error, so that none is left wide for ever.
LEAST_SHARE = 0.01
# A reduced side stays this much of its width wider than the minorant allows, against rounding.
REDUCTION_MARGIN = 1e-9


class Minorant(NamedTuple):
    """The objective is at least `value + slope @ (h - centre)` in the box that gave it."""

    centre: Floats
    value: float
    slope: Floats

    def lowest(self, lower: Floats, upper: Floats) -> float:
        return _lowest(*self, lower, upper)

    def below(self, cutoff: float, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        """The smallest box around the points where the minorant is below the cutoff. None for the same."""
        kept = lower.copy(), upper.copy()
        return kept if _narrow(self.slope, cutoff - self.lowest(lower, upper), *kept) else None


def affine_minorant(
    relaxation: Relaxation, solution: NodeSolution, centre: Floats, radius: Floats
) -> Minorant:
    if not math.isfinite(solution.bound):
        return Minorant(centre, -np.inf, 0 * centre)
    return Minorant(centre, *_affine_part(solution.minorant, relaxation.linear_moments, radius))


def mean_offset(relaxation: Relaxation, solution: NodeSolution) -> Floats:
    """The relaxation's own guess of d."""
    return _clipped(solution.point.x, relaxation.linear_moments)


def error_shares(relaxation: Relaxation, solution: NodeSolution, offset: Floats) -> Floats:
    """Each side's part in the Lagrangian: in its change with the radius, and in moments off the `offset`."""
    (x, w, _), data, pattern = solution.point, solution.program.data, relaxation.pattern
    if not solution.decided:
        return _shares_in_ray(relaxation, solution)
    return _shares(data.cost, data.coupling, x, w, pattern.factors, pattern.mass, offset)


def _shares_in_ray(relaxation: Relaxation, solution: NodeSolution) -> Floats:
    """Each side's part in the terms of the largest y_i.

    A solve fails where no dual point has room in every inequality. The y_i of those inequalities then grow
    without limit, and only splitting the sides in their terms can make room.
    """
    (start, index, value), pattern = solution.program.data.coupling, relaxation.pattern
    column = np.arange(pattern.size).repeat(np.diff(start))
    sizes = np.bincount(column, np.abs(value) * np.isin(index, relaxation.b_rows[:, 0]), pattern.size)
    with np.errstate(all="ignore"):
        parts = (sizes * np.abs(solution.point.x[pattern.mass])) @ pattern.powers
        return np.nan_to_num(2 * parts / parts.sum()) + LEAST_SHARE


@kernel
def _lowest(centre: Floats, value: float, slope: Floats, lower: Floats, upper: Floats) -> float:
    change = 0.0
    for k in range(len(slope)):
        change += slope[k] * ((lower[k] if slope[k] > 0 else upper[k]) - centre[k])
    return value + change


@kernel
def _narrow(slope: Floats, room: float, lower: Floats, upper: Floats) -> bool:
    is_narrower = False
    for k in range(len(slope)):
        width = room / abs(slope[k]) + REDUCTION_MARGIN * (upper[k] - lower[k]) if slope[k] != 0 else 0.0
        if slope[k] < 0 and upper[k] - width > lower[k]:
            lower[k], is_narrower = upper[k] - width, True
        elif slope[k] > 0 and lower[k] + width < upper[k]:
            upper[k], is_narrower = lower[k] + width, True
    return is_narrower


@kernel
def _affine_part(polynomial: Floats, linear: Ints, radius: Floats) -> tuple[float, Floats]:
    """The constant, less all that the terms without a slope in h can take, and the slopes."""
    rest, slope = polynomial.copy(), np.zeros(len(linear))
    for k in range(len(linear)):
        if radius[k] != 0:
            slope[k], rest[linear[k]] = polynomial[linear[k]] / radius[k], 0.0
    loss = 0.0
    for term in rest[1:]:
        loss += abs(term)
    return polynomial[0] - loss, slope


@kernel
def _clipped(x: Floats, places: Ints) -> Floats:
    offset = np.zeros(len(places))
    for k, place in enumerate(places):
        if not math.isnan(x[place]):
            offset[k] = min(1.0, max(-1.0, x[place]))
    return offset


@kernel
def _shares(
    cost: Floats, coupling: Sparse, x: Floats, w: Floats, factors: Sparse, mass: Ints, offset: Floats
) -> Floats:
    (start, side, power), slack, parts = factors, cost.copy(), np.zeros((2, len(offset)))
    add_dots(coupling, w, -1.0, slack)
    for column in range(len(x)):
        at_mean = x[mass[column]]
        for at in range(start[column], start[column + 1]):
            at_mean *= offset[side[at]] ** int(power[at])
        for at in range(start[column], start[column + 1]):
            parts[0, side[at]] += power[at] * slack[column] * x[column]
            parts[1, side[at]] += power[at] * slack[column] * (x[column] - at_mean)
    shares = np.full(len(offset), LEAST_SHARE)
    for part in parts:
        total = 0.0
        for value in part:
            total += abs(value)
        for k in range(len(offset) if 0 < total < math.inf else 0):
            shares[k] += abs(part[k]) / total
    return shares
