"""Coordinate descent along the variables that appear in no row."""

import math

import numpy as np

from bnbqcqp.certify.minimisers import LooseVariables
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

MOST_PASSES = 100
# A smaller move, beside the variable's size, is rounding error.
LEAST_MOVE = 1e-12


def descend(variables: LooseVariables, points: Floats) -> Floats:
    """The best of the points after each has been moved to a minimum along every loose variable."""
    cross, curvature, linear = variables.cross, variables.curvature, variables.linear
    slopes, bounds = (
        np.ascontiguousarray(points @ cross + linear),
        np.vstack([variables.lower, variables.upper]),
    )
    links = cross.indptr.astype(np.int64), cross.indices.astype(np.int64), cross.data
    _descend(*links, curvature, bounds, variables.loose, variables.integer, points, slopes)
    values = (points * ((slopes + linear) / 2 + curvature * points)).sum(axis=1)
    return points[np.argmin(values)]


@kernel
def _descend(
    starts: Ints,
    other: Ints,
    cross: Floats,
    curvature: Floats,
    bounds: Floats,
    loose: Flags,
    integer: Flags,
    points: Floats,
    slopes: Floats,
) -> None:
    for k in range(len(points)):
        x, slope = points[k], slopes[k]
        for _ in range(MOST_PASSES):
            moved = False
            for i in range(len(x)):
                low, high = bounds[0, i], bounds[1, i]
                if curvature[i] > 0:
                    best = -slope[i] / (2 * curvature[i])
                    best = math.floor(best + 0.5) if integer[i] and abs(best) < 1e15 else best
                    best = low if best < low else high if best > high else best
                else:
                    best = low if slope[i] + curvature[i] * (low + high) > 0 else high
                change = best - x[i]
                if loose[i] and abs(change) > LEAST_MOVE * (1 + abs(best)):
                    x[i], moved = best, True
                    for link in range(starts[i], starts[i + 1]):
                        slope[other[link]] += change * cross[link]
            if not moved:
                break
