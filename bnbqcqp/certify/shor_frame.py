"""The coordinates in which the dense Shor relaxation sees a box, and when its linear rows leave it empty.

A quantity is a variable or a linear row. Unless fixed, it is `centre + radius * t` with t in [-1, 1].
The equations and the rows' definitions confine t to `origin + span(axes)`, with orthonormal axes at right
angles to the origin. Moment matrices are those of v = (1, t - origin). The claim is that every feasible
point of the box has, up to `noise` in each entry,

    v = basis (1, u)   for some u with   |u|^2 <= len(t) - |origin|^2.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.tolerances import NEAR_MISS, ROUNDING, sum_error
from bnbqcqp.support.arrays import Flags, Floats, Ints

# A narrower range, beside the quantity's size, is widened: t would be mostly rounding error.
NARROWEST = 1e-7
# Directions in which the equations are weaker than this, beside their terms, are left free.
WEAKEST_EQUATION = 1e-8
# Equations must miss by this share of their terms together before a box counts as empty. That is far above
# the rounding error of the singular value decomposition which shows it.
INCONSISTENT = 1e-7


class LinearRows(NamedTuple):
    """lower <= matrix x <= upper."""

    matrix: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Frame:
    centre: Floats  # of every quantity
    radius: Floats  # 0 for a fixed quantity
    free: Ints  # the quantities that have a coordinate; the variables come first
    variables: int  # how many of them are variables
    binding: Flags  # for 1 + t and 1 - t in turn, whether the box alone does not imply it
    two_valued: Flags
    origin: Floats
    basis: Floats
    noise: float  # how far rounding may put a feasible v from the span of the basis

    @property
    def size(self) -> int:
        return 1 + len(self.free)

    @property
    def reach(self) -> float:
        """A bound on |u|^2."""
        return float(len(self.free) * (1 + 4 * self.noise) - self.origin @ self.origin)

    @property
    def largest(self) -> Floats:
        """A bound on the size of each entry of v."""
        return np.append(1.0, 1 + self.noise + np.abs(self.origin))

    def quantities(self) -> Floats:
        """The constant 1 and every quantity, as linear forms in v."""
        forms = np.zeros((1 + len(self.centre), self.size))
        forms[:, 0] = np.append(1.0, self.centre)
        forms[1 + self.free, 0] += self.radius[self.free] * self.origin
        forms[1 + self.free, np.arange(1, self.size)] = self.radius[self.free]
        return forms

    def units(self) -> Floats:
        """The constant 1 and each t, as linear forms in v."""
        forms = np.eye(self.size)
        forms[1:, 0] = self.origin
        return forms

    def moments_from(self, other: "Frame", moments: Floats) -> Floats:
        """Another frame's moment matrix in these coordinates."""
        change = other.quantities()[np.append(0, 1 + self.free)]
        change[1:, 0] -= self.centre[self.free] + self.radius[self.free] * self.origin
        change[1:] /= self.radius[self.free, None]
        return change @ moments @ change.T


def is_missed(miss: Floats, sizes: Floats, error: Floats) -> bool:
    """Whether some row is broken, given its computed miss, the size of its terms and the rounding error."""
    return bool((miss > error + NEAR_MISS * np.minimum(sizes, 1.0)).any())


def make_frame(linear: LinearRows, lower: Floats, upper: Floats, two_valued: Flags) -> Frame | None:
    """None if the linear rows have no solution in the box."""
    rows, count = linear.matrix, len(lower)
    middle, half = (lower + upper) / 2, (upper - lower) / 2
    activity, spread = rows @ middle, np.abs(rows) @ half
    sizes = np.abs(middle) + half
    sizes = np.concatenate([sizes, np.maximum(np.abs(rows) @ sizes, np.finfo(float).tiny)])
    low = np.concatenate([lower, np.maximum(linear.lower, activity - spread)])
    high = np.concatenate([upper, np.minimum(linear.upper, activity + spread)])
    errors = sizes * np.append(np.full(count, ROUNDING), sum_error(np.count_nonzero(rows, axis=1)))
    if is_missed(low - high, sizes, errors):
        return None
    binding = np.ones((len(low), 2), dtype=bool)
    binding[count:, 0] = linear.lower > activity - spread + errors[count:]
    binding[count:, 1] = linear.upper < activity + spread - errors[count:]
    centre = (low + high) / 2
    radius = np.where(high > low, np.maximum((high - low) / 2, NARROWEST * sizes), 0.0)
    free = np.flatnonzero((radius > 0) & binding.any(axis=1))
    moving, limits = free[free < count], free[free >= count]

    slopes, shifts = rows[:, moving] * radius[moving], activity - centre[count:]
    fixed = radius[count:] == 0
    solution = _solve_equations(slopes[fixed] / sizes[count:][fixed, None], -(shifts / sizes[count:])[fixed])
    if solution is None:
        return None
    origin, axes, weakest = solution
    noise = sum_error(len(moving)) / weakest if axes.shape[1] < len(moving) else ROUNDING
    if len(limits):
        definition = slopes[limits - count] / radius[limits, None]
        origin = np.concatenate([origin, definition @ origin + shifts[limits - count] / radius[limits]])
        # A row with a narrow range magnifies any error in the variables.
        noise *= max(1.0, np.linalg.norm(definition, axis=1).max())
        axes = np.linalg.qr(np.vstack([axes, definition @ axes]))[0]
        origin -= axes @ (axes.T @ origin)
    basis = np.zeros((1 + len(free), 1 + axes.shape[1]))
    basis[0, 0], basis[1:, 1:] = 1.0, axes
    noise += (errors[free] / radius[free]).max(initial=0.0)
    exact = np.append(two_valued & (radius[:count] == half), np.zeros(len(rows), dtype=bool))
    frame = Frame(centre, radius, free, len(moving), binding[free].ravel(), exact[free], origin, basis, noise)
    return frame if noise > INCONSISTENT or frame.reach >= -INCONSISTENT * frame.size else None


def _solve_equations(matrix: Floats, target: Floats) -> tuple[Floats, Floats, float] | None:
    """The least solution, the directions that stay free and the least singular value used."""
    size = matrix.shape[1]
    if not matrix.size:
        return np.zeros(size), np.eye(size), 1.0
    left, values, right = np.linalg.svd(matrix)
    rank = int((values > WEAKEST_EQUATION).sum())
    if np.linalg.norm(left[:, rank:].T @ target) > INCONSISTENT + WEAKEST_EQUATION * size**0.5:
        return None
    origin = right[:rank].T @ (left[:, :rank].T @ target / values[:rank])
    return origin, right[rank:].T, float(values[:rank].min(initial=1.0))
