"""From the solver's answer to a checked bound. Choices here affect its quality, never its truth."""

import math
from dataclasses import dataclass

import numpy as np

from bnbqcqp.backends.conic import ConicSolver
from bnbqcqp.certify.curvature import Floor
from bnbqcqp.certify.lagrangian import Lagrangian, Minorant
from bnbqcqp.relaxations.sparse.program import ConicAnswer, Program
from bnbqcqp.relaxations.sparse.repair import repaired
from bnbqcqp.relaxations.sparse.structure import SparseStructure
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.propagation import Propagator

# A side this many times further out than the point would magnify rounding past any gap, and is dropped.
FAR_SIDE = 1e7
# A convex problem is solved again, around its last point, until the bound is this close to the value.
CLOSE, MOST_SOLVES = 1e-7, 3


@dataclass(frozen=True, eq=False)
class ConicBound:
    """`minorant` holds for the points of the box whose objective is at most `ceiling`."""

    bound: float
    estimate: ConicAnswer | None = None
    minorant: Minorant | None = None
    ceiling: float = math.inf


class ConicBounder:
    def __init__(
        self, structure: SparseStructure, propagator: Propagator | None, solver: ConicSolver
    ) -> None:
        self._structure, self._propagator, self._solver = structure, propagator, solver

    def bound(self, lower: Floats, upper: Floats, clock: Clock) -> ConicBound:
        centre, radius = np.clip(0.0, lower, upper), np.minimum(upper - lower, 1.0)
        best = ConicBound(-math.inf)
        for _ in range(MOST_SOLVES if self._structure.split.is_convex else 1):
            with np.errstate(all="ignore"):
                program = Program(self._structure, lower, upper, centre, radius)
                estimate = program.solve(self._solver, clock.expired)
                outcome = self._check(estimate, lower, upper, clock)
            best = outcome if outcome.bound >= best.bound else best
            if outcome.estimate is None or clock.expired():
                break
            if estimate.status == "solved" and abs(estimate.value - outcome.bound) <= CLOSE * abs(
                estimate.value
            ):
                break
            centre = np.clip(estimate.x, lower, upper)
        return best

    def _check(self, estimate: ConicAnswer, lower: Floats, upper: Floats, clock: Clock) -> ConicBound:
        multipliers = estimate.multipliers
        if estimate.status == "unbounded" or not all(np.isfinite(part).all() for part in multipliers):
            return ConicBound(-math.inf)
        if estimate.status not in ("solved", "inaccurate") and not clock.expired():
            ray = self._minorant(estimate._replace(x=estimate.centre), lower, upper, 0.0, clock)
            if ray.proves_infeasible():
                return ConicBound(math.inf)
        if estimate.status == "infeasible" or not np.isfinite(estimate.moments).all():
            return ConicBound(-math.inf)
        far = FAR_SIDE * np.maximum(np.abs(estimate.x), estimate.radius)
        lower, upper, ceiling = (
            np.where(lower < -far, -np.inf, lower),
            np.where(upper > far, np.inf, upper),
            math.inf,
        )
        if self._propagator is not None and np.isinf(upper - lower).any():
            # Points above the ceiling need no proof, and the others may lie in a box with more sides.
            level = estimate.value + max(abs(estimate.value), 1.0)
            if box := self._propagator.tighten(lower, upper, level):
                lower = np.where(np.isinf(lower) & (box[0] > -far), box[0], lower)
                upper = np.where(np.isinf(upper) & (box[1] < far), box[1], upper)
                ceiling = level
        minorant = self._minorant(estimate, lower, upper, 1.0, clock)
        return ConicBound(min(minorant.bound, ceiling), estimate, minorant, ceiling)

    def _minorant(
        self, estimate: ConicAnswer, lower: Floats, upper: Floats, weight: float, clock: Clock
    ) -> Minorant:
        lagrangian = Lagrangian(self._structure.table, estimate.multipliers, lower, upper, weight)
        minorant = best_minorant(lagrangian, lagrangian.floor, estimate)
        return repaired(minorant, estimate, self._structure.problem.rows, weight, clock)


def best_minorant(lagrangian: Lagrangian, floor: Floor, estimate: ConicAnswer) -> Minorant:
    """Around the solver's point or one Newton step from it, whichever proves more."""
    first = lagrangian.minorant(estimate.x, floor)
    step = floor.factors.solve(lagrangian.gradient(first.point) - estimate.bound_multipliers) / 2
    return max(first, lagrangian.minorant(first.point - step, floor), key=lambda minorant: minorant.bound)
