"""The bound that any multipliers of the dense Shor relaxation prove, whoever found them.

With y >= 0 on the inequalities, the objective is at least the Lagrangian r + 2 g'u + u'Hu on every feasible
point, and |u|^2 <= reach (see shor_frame). For each shift m >= 0 that makes H + mI definite,

    objective >= r - g'(H + mI)^-1 g - m reach + (u - u*)'(H + mI)(u - u*).

This is Jansson's bound, the negative eigenvalue charged against the trace, with the best constant and shift.
The last term confines every point that beats the incumbent to an ellipsoid.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.certify.shor_frame import Frame
from bnbqcqp.certify.tolerances import ROUNDING, sum_error
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.jit import kernel

# Ranges from an ellipsoid grow by this share of the box's radius, against rounding.
MARGIN = 1e-6


class MomentProgram(NamedTuple):
    """Minimise constant + scale <cost, V> subject to matrix vec(V) >= 0, or = 0 in the `equations`.

    Matrices are lower triangles. The rows are the problem's quadratic rows, 1 - t^2 for each coordinate,
    and the cuts. `errors` bounds the rounding in the scaled objective and then in each quadratic row.
    """

    frame: Frame
    constant: float
    scale: float
    cost: Floats
    matrix: sparse.csr_array
    equations: Flags
    errors: Floats

    def lagrangian(self, multipliers: Floats, weight: float = 1.0) -> Floats:
        """The symmetric matrix of `weight` times the objective, less the rows times their multipliers."""
        triangle = weight * self.cost - (multipliers @ self.matrix).reshape(self.cost.shape)
        return (triangle + triangle.T) / 2

    @property
    def ceiling(self) -> float:
        """A value that the objective stays well below on the whole box, so a higher bound means no point."""
        largest = self.frame.largest
        return self.constant + self.scale * float(1 + self.errors[0] + largest @ np.abs(self.cost) @ largest)


@dataclass(frozen=True, eq=False)
class Certificate:
    """The objective is at least `bound + |w|^2 + sum(edges * (1 - t^2))`, where t = centre + axes w."""

    frame: Frame
    bound: float
    centre: Floats
    axes: Floats
    edges: Floats

    def tighten(self, lower: Floats, upper: Floats, incumbent: float) -> tuple[Floats, Floats]:
        """The part of the box that holds every point which is no worse than the incumbent."""
        frame, lower, upper = self.frame, lower.copy(), upper.copy()
        k, margin = frame.free[: frame.variables], MARGIN + frame.noise
        low, high = (side[: frame.variables] for side in self._ranges(incumbent))
        lower[k] = np.fmax(lower[k], frame.centre[k] + frame.radius[k] * (low - margin))
        upper[k] = np.fmin(upper[k], frame.centre[k] + frame.radius[k] * (high + margin))
        return lower, upper

    def _ranges(self, incumbent: float) -> tuple[Floats, Floats]:
        room = max(0.0, incumbent - self.bound) + ROUNDING * abs(incumbent)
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


def expansion_errors(functions: Quadratics, sizes: Floats) -> tuple[Floats, Floats]:
    """The size of each function's terms where |x| <= sizes, and the error of writing it in a frame."""
    magnitudes = functions.sum_by_row(np.abs(functions.terms_at(sizes)))
    return magnitudes, magnitudes * sum_error(np.bincount(functions.row, minlength=functions.count))


def certify(program: MomentProgram, multipliers: Floats, weight: float = 1.0) -> Certificate | None:
    """The objective counts `weight` times. None for multipliers that are too large or not finite."""
    frame, rows = program.frame, len(program.errors) - 1
    y = np.where(program.equations, multipliers, np.maximum(multipliers, 0.0))
    with np.errstate(over="ignore", invalid="ignore"):
        reduced = frame.basis.T @ program.lagrangian(y, weight) @ frame.basis
        spread = np.repeat(np.abs(y), np.diff(program.matrix.indptr))
        total = weight * np.abs(program.cost).sum() + spread @ np.abs(program.matrix.data)
    if not total < 1 / ROUNDING:
        return None
    spectrum, vectors = np.linalg.eigh(reduced[1:, 1:])
    slopes, reach = reduced[0, 1:] @ vectors, max(frame.reach, 0.0)
    floor = -spectrum.min(initial=0.0)
    extra = best_shift(spectrum + floor, slopes, reach, ROUNDING * max(total, ROUNDING))
    curvature = spectrum + floor + extra
    # From the basis, from the sums, from the eigendecomposition and from writing the functions in the frame.
    rounding = (
        (4 * frame.noise + sum_error(np.count_nonzero(y) + frame.size)) * total
        + sum_error(4 * frame.size) * (1 + reach) * np.abs(spectrum).max(initial=0.0)
        + np.append(weight, np.abs(y[:rows])) @ program.errors
    )
    value = reduced[0, 0] - slopes @ (slopes / curvature) - (floor + extra) * reach - rounding
    axes = frame.basis[1:, 1:] @ vectors
    return Certificate(
        frame,
        float(weight * program.constant + program.scale * value),
        frame.origin - axes @ (slopes / curvature),
        axes / np.sqrt(curvature) / math.sqrt(program.scale),
        program.scale * np.where(frame.two_valued, 0.0, y[rows : rows + frame.size - 1]),
    )


def proves_infeasible(program: MomentProgram, multipliers: Floats) -> bool:
    """Whether the multipliers show that 0 > 0 at every feasible point of the box."""
    certificate = certify(program, multipliers, weight=0.0)
    return certificate is not None and certificate.bound > 0
