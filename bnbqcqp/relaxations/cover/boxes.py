"""What a solved node says about its box: where it can shrink, and where to split it."""

from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.vectors import add_dots
from bnbqcqp.relaxations.cover.node_solver import NodeSolution
from bnbqcqp.relaxations.cover.relaxation import Relaxation
from bnbqcqp.support.arrays import Floats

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
        return self.value + float(self.slope @ (np.where(self.slope > 0, lower, upper) - self.centre))

    def below(self, cutoff: float, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The smallest box around the points of this one where the minorant is below the cutoff."""
        room = cutoff - self.lowest(lower, upper)
        with np.errstate(divide="ignore", over="ignore"):
            width = room / np.abs(self.slope) + REDUCTION_MARGIN * (upper - lower)
        return (
            np.where(self.slope < 0, np.maximum(lower, upper - width), lower),
            np.where(self.slope > 0, np.minimum(upper, lower + width), upper),
        )


def affine_minorant(
    relaxation: Relaxation, solution: NodeSolution, centre: Floats, radius: Floats
) -> Minorant:
    if not np.isfinite(solution.bound):
        return Minorant(centre, -np.inf, 0 * centre)
    linear = solution.minorant[relaxation.linear_moments]
    higher = np.abs(solution.minorant[1:]).sum() - np.abs(linear).sum()
    flat = radius == 0
    value = solution.minorant[0] - higher - np.abs(linear[flat]).sum()
    return Minorant(centre, float(value), np.where(flat, 0.0, linear) / np.where(flat, 1.0, radius))


def mean_offset(relaxation: Relaxation, solution: NodeSolution) -> Floats:
    """The relaxation's own guess of d."""
    return np.clip(np.nan_to_num(solution.point.x[relaxation.linear_moments]), -1.0, 1.0)


def error_shares(relaxation: Relaxation, solution: NodeSolution) -> Floats:
    """Each side's part in the Lagrangian: in its change with the radius, and in moments that no one d has."""
    (x, w, _), program, pattern = solution.point, solution.program, relaxation.pattern
    slack = program.data.cost.copy()
    add_dots(program.data.coupling, w, -1.0, slack)
    monomials = (mean_offset(relaxation, solution) ** pattern.powers).prod(axis=1)
    with np.errstate(all="ignore"):
        moments = np.stack([x, x - x[pattern.mass] * monomials])
        parts = np.abs((slack * moments) @ pattern.powers)
        return np.nan_to_num(parts / parts.sum(axis=1, keepdims=True)).sum(axis=0) + LEAST_SHARE
