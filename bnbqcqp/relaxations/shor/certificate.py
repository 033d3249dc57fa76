"""The bound that any multipliers prove, whoever found them.

With y >= 0 on the inequalities, the objective is at least the Lagrangian r + 2 g'u + u'Hu on every feasible
point, and |u|^2 <= reach. For each shift m >= 0 that makes H + mI definite,

    objective >= r - g'(H + mI)^-1 g - m reach + (u - u*)'(H + mI)(u - u*).

This is Jansson's bound, the negative eigenvalue charged against the trace, with the best constant and shift.
The last term confines every point that beats the incumbent to an ellipsoid.
"""

import math
from dataclasses import dataclass

import numpy as np

from bnbqcqp.relaxations.shor.frame import ROUNDING
from bnbqcqp.relaxations.shor.relaxation import Relaxation
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel


@dataclass(frozen=True, eq=False)
class Certificate:
    """The objective is at least `bound + |w|^2 + sum(edges * (1 - t^2))`, where t = centre + axes w."""

    bound: float
    centre: Floats
    axes: Floats
    edges: Floats

    def ranges(self, incumbent: float) -> tuple[Floats, Floats]:
        """The range of each t over the points that are no worse than the incumbent."""
        room = max(0.0, incumbent - self.bound)
        half = np.sqrt(room * (self.axes**2).sum(axis=1))
        low, high = np.maximum(self.centre - half, -1.0), np.minimum(self.centre + half, 1.0)
        hole = np.sqrt(np.where(self.edges > room, 1 - room / np.maximum(self.edges, room or 1.0), 0.0))
        return np.where(np.abs(low) < hole, hole, low), np.where(np.abs(high) < hole, -hole, high)


@kernel
def best_shift(spectrum: Floats, slopes: Floats, reach: float, least: float) -> float:
    """The m >= `least` at which |u*|^2 falls to `reach`, by bisection of its logarithm."""
    low, high = least, 1.0 / ROUNDING
    for _ in range(50):
        middle, length = math.sqrt(low * high), 0.0
        for k in range(len(spectrum)):
            ratio = slopes[k] / (spectrum[k] + middle)
            length += ratio * ratio
        low, high = (middle, high) if length > reach else (low, middle)
    return high


def certify(relaxation: Relaxation, multipliers: Floats, weight: float = 1.0) -> Certificate | None:
    """None for multipliers that are not finite. With weight 0, a positive bound proves infeasibility."""
    frame, functions = relaxation.frame, relaxation.functions
    y = np.where(relaxation.equations, multipliers, np.maximum(multipliers, 0.0))
    with np.errstate(over="ignore", invalid="ignore"):
        reduced = frame.basis.T @ relaxation.lagrangian(y, weight) @ frame.basis
        total = (
            weight * np.abs(functions.cost).sum()
            + np.abs(y[relaxation.entries.row] * relaxation.entries.value).sum()
        )
    if not total < 1 / ROUNDING:
        return None
    spectrum, vectors = np.linalg.eigh(reduced[1:, 1:])
    slopes, reach = reduced[0, 1:] @ vectors, max(frame.reach, 0.0)
    floor = -spectrum.min(initial=0.0)
    extra = best_shift(spectrum + floor, slopes, reach, ROUNDING * max(total, ROUNDING))
    curvature = spectrum + floor + extra
    # From the basis, from the eigendecomposition and from writing the functions in the frame.
    rounding = (
        4 * frame.noise * total
        + ROUNDING * frame.size * (1 + reach) * np.abs(spectrum).max(initial=0.0)
        + np.append(weight, np.abs(y[: functions.count])) @ functions.noise
    )
    value = reduced[0, 0] - slopes @ (slopes / curvature) - (floor + extra) * reach - rounding
    axes = frame.basis[1:, 1:] @ vectors
    edges = np.where(frame.two_valued, 0.0, y[functions.count : relaxation.permanent])
    return Certificate(
        float(weight * functions.constant + functions.scale * value),
        frame.origin - axes @ (slopes / curvature),
        axes / np.sqrt(curvature) / math.sqrt(functions.scale),
        functions.scale * edges,
    )
