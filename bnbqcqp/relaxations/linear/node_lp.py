"""The LP of one box, and what its checked duals prove."""

import math
from typing import Any

import numpy as np

from bnbqcqp.backends.highs import LinearSolution, Outcome, Simplex
from bnbqcqp.certify.linear import tighten_by_reduced_costs
from bnbqcqp.certify.tolerances import NEAR_MISS, ROUNDING
from bnbqcqp.relaxations.linear.assembly import assemble, column_scales
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.pool import AGE, KIND, MCCORMICK, Cuts, Rules, join
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.jit import kernel
from bnbqcqp.tighten.duals import is_infeasible, repaired_bound

# The simplex method's word is doubted, and the LP solved afresh, if its duals lose this share of its value.
DUAL_LOSS = 1e-6
# A cut leaves after this many nodes without a multiplier, once enough others do too.
OLDEST_CUT = 3
OLDEST_ENVELOPE = 12
LEAST_PURGE = 0.05


class NodeLp:
    """Holds a box of all lifted columns, which it may shrink in place.

    After `solve`, `bound` is true for the box and `z` is the LP's point, or None if it has none.
    An LP that is only just infeasible is `widened`: the problem's rows get a near miss of room.
    """

    def __init__(
        self,
        formulation: Formulation,
        simplex: Simplex,
        lower: Floats,
        upper: Floats,
        cuts: Cuts,
        basis: Any,
        widened: bool,
    ) -> None:
        self.formulation, self.simplex = formulation, simplex
        self.lower, self.upper, self.cuts = lower, upper, cuts
        self.widened = widened
        self.bound = -math.inf
        self.z: Floats | None = None
        self.culprit = -1  # a column whose missing bound spoilt the last check
        self.outcome: Outcome = "failed"
        self._proof: tuple[float, Floats] | None = None
        self._duals = np.zeros(0)
        self.load(basis)

    def load(self, basis: Any) -> None:
        """Write the LP for the box as it is now."""
        tables = self.formulation.tables
        self._box = self.lower.copy(), self.upper.copy()
        self.scale = column_scales(tables, self.lower, self.upper)
        self._assemble()
        self.simplex.load(self.program, basis)
        self._proof = None

    def add(self, cuts: Cuts) -> None:
        self.cuts = join([self.cuts, cuts])
        self._assemble()
        self.simplex.extend(self.program)

    def solve(self, target: float, iterations: int | None = None) -> None:
        """Stop early once the bound passes `target`. A limit on iterations also rules out a second try."""
        limit = self.scaled_objective(target)
        solution = self.simplex.solve(limit + DUAL_LOSS * abs(limit) + 1e-9, iterations)
        if self._accept(solution, target) or iterations:
            return
        if solution.outcome == "cutoff" and self._accept(self.simplex.solve(), target):
            return
        if solution.outcome == "infeasible" and not solution.duals.any() and self._is_empty():
            return
        if solution.outcome == "infeasible" and not self.widened:
            self.widened = True
            self.load(self.simplex.basis())
            if self._accept(self.simplex.solve(), target):
                return
        self._accept(self.simplex.solve(afresh=True), target)

    def solve_within(self, reach: float) -> None:
        """Find a point of an unbounded LP, in a box that is made up for this and proves nothing."""
        size, program = self.formulation.lifting.size, self.program
        near = np.abs(np.clip(0.0, program.lower, program.upper))
        radius = (1 + near) * np.where(np.arange(len(near)) < size, reach, 1e3 * reach * reach)
        boxed = program._replace(
            lower=np.maximum(program.lower, -radius), upper=np.minimum(program.upper, radius)
        )
        self.simplex.load(boxed, self.simplex.basis())
        solution = self.simplex.solve()
        self.z = self._unscaled(solution) if solution.outcome == "solved" else None
        self.simplex.load(program, self.simplex.basis())
        if self.z is None:
            self._is_empty()

    def scaled_objective(self, value: float) -> float:
        """The LP's cost where the objective has this value, rounded up."""
        offset = self.formulation.lifting.offset
        return float((value - offset + ROUNDING * (abs(value) + abs(offset))) * self._factors[0])

    def row_duals(self) -> Floats:
        """The multipliers of the unscaled rows of the problem."""
        count = len(self.formulation.lifting.row_lower)
        return self._duals[:count] * self._factors[:count] / self._factors[0]

    def use_reduced_costs(self, target: float) -> None:
        if self._proof is not None and self._proof[0] < target < math.inf:
            bound, reduced = self._proof
            room = (target - bound + ROUNDING * abs(target)) * self._factors[0]
            tighten_by_reduced_costs(self.program, reduced, room, self.scale, self.lower, self.upper)

    def age_cuts(self) -> None:
        """Age the cuts that had no multiplier in the last solve, and drop the old ones that are basic."""
        base = len(self.formulation.lifting.row_lower)
        if self.outcome != "solved" or len(self._duals) != base + self.cuts.size:
            return
        rules = self.cuts.rules.copy()
        old, count = _age(rules, self._duals[base:], OLDEST_CUT, OLDEST_ENVELOPE)
        self.cuts = Cuts(rules, *self.cuts[1:])
        if count > 5 + LEAST_PURGE * len(self._duals):
            old &= self.simplex.basic_rows()[base:]
            self.simplex.remove_rows(base + np.flatnonzero(old))
            self.cuts = self.cuts.take(~old)
            self._duals = np.append(self._duals[:base], self._duals[base:][~old])
            self._assemble()

    def _is_empty(self) -> bool:
        """Seek a Farkas ray with no cost: HiGHS gives none for an LP whose dual is infeasible too."""
        self.simplex.load(self.program._replace(cost=np.zeros(len(self.scale))))
        solution = self.simplex.solve()
        self.simplex.load(self.program, self.simplex.basis())
        return solution.outcome == "infeasible" and self._accept(solution, math.inf)

    def _assemble(self) -> None:
        self.program, self._factors = assemble(self.formulation.tables, self.cuts, *self._box, self.scale)
        if self.widened:
            room = self._near_misses()
            self.program.row_lower[:] -= room
            self.program.row_upper[:] += room

    def _near_misses(self) -> Floats:
        """For each scaled row, the miss that proves nothing. It is absolute for large rows, 0 for cuts."""
        room = NEAR_MISS * np.minimum(self._factors, 1.0)
        room[len(self.formulation.lifting.row_lower) :] = 0.0
        return room

    def _unscaled(self, solution: LinearSolution) -> Floats | None:
        z, finite = _unscale(solution.point, self.scale, *self._box)
        return z if finite else None

    def _accept(self, solution: LinearSolution, target: float) -> bool:
        """Take what the solution proves. False if that is less than the simplex method claims."""
        self.outcome, self._duals = solution.outcome, solution.duals
        self.z = self._unscaled(solution) if solution.outcome == "solved" else None
        if solution.outcome == "infeasible":
            if is_infeasible(self.program, solution.duals, self._near_misses() * (not self.widened)):
                self.bound = math.inf
            return self.bound == math.inf
        scaled, reduced, self.culprit = repaired_bound(self.program, solution.duals, solution.point)
        offset = self.formulation.lifting.offset
        bound = scaled / self._factors[0] + offset - ROUNDING * abs(offset)
        self._proof = (bound, reduced) if bound > -math.inf else None
        self.bound = max(self.bound, bound)
        if self.bound >= target or solution.outcome in ("stopped", "unbounded"):
            return True
        value = self.program.cost @ solution.point
        return self.z is not None and bool(scaled >= value - DUAL_LOSS * (1 + abs(value)))


@kernel
def _unscale(point: Floats, scale: Floats, lower: Floats, upper: Floats) -> tuple[Floats, bool]:
    z, finite = np.empty(len(point)), True
    for j in range(len(point)):
        z[j] = min(max(point[j] * scale[j], lower[j]), upper[j])
        finite &= math.isfinite(point[j])
    return z, finite


@kernel
def _age(rules: Rules, duals: Floats, oldest: int, oldest_envelope: int) -> tuple[Flags, int]:
    """Count up the ages in place. Returns which cuts are too old, and how many."""
    old, count = np.zeros(len(duals), np.bool_), 0
    for r in range(len(duals)):
        rules[r, AGE] = rules[r, AGE] + 1 if duals[r] == 0 else 0
        old[r] = rules[r, AGE] > (oldest_envelope if rules[r, KIND] == MCCORMICK else oldest)
        count += old[r]
    return old, count
