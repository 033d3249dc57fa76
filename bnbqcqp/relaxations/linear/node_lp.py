"""The LP of one box, and what its checked duals prove."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnbqcqp.backends.highs import LinearSolution, Outcome, Simplex
from bnbqcqp.certify.linear import objective_bound, scaled_limit, tighten_to_target
from bnbqcqp.certify.tolerances import NEAR_MISS
from bnbqcqp.relaxations.linear.assembly import assemble, column_scales
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.pool import AGE, KIND, MCCORMICK, Cuts, Rules, join
from bnbqcqp.relaxations.linear.violations import Blame, blame
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.jit import kernel
from bnbqcqp.tighten.duals import is_infeasible, repaired_bound

# The simplex method's word is doubted, and the LP solved afresh, if its duals lose this share of its value.
DUAL_LOSS = 1e-6
# A cut leaves after this many nodes without a multiplier, once enough others do too.
OLDEST_CUT = 3
OLDEST_ENVELOPE = 12
LEAST_PURGE = 0.05


@dataclass(eq=False, slots=True)
class Bounded:
    """A box of all lifted columns, with what its LP has shown and what its children inherit.

    `bound` is true for the box, and `z` is the LP's point, or None if it has none. An LP that is only just
    infeasible is `widened`: the problem's rows get a near miss of room.
    """

    lower: Floats
    upper: Floats
    cuts: Cuts
    basis: Any
    widened: bool
    scale: Floats
    bound: float = -math.inf
    z: Floats | None = None
    outcome: Outcome = "failed"
    blame: Blame | None = None
    culprit: int = -1  # a column whose missing bound spoilt the last check


class NodeLp(Bounded):
    """The LP itself, loaded into a simplex method. It may shrink the box in place."""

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
        super().__init__(lower, upper, cuts, basis, widened, np.ones(0))
        self.formulation, self.simplex = formulation, simplex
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
        solution = self.simplex.solve(early_stop(self.scaled_objective(target)), iterations)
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
        return scaled_limit(value, self.formulation.lifting.offset, self._factors[0])

    def use_reduced_costs(self, target: float) -> None:
        if self._proof is not None:
            bound, reduced = self._proof
            box = self.scale, self.lower, self.upper
            tighten_to_target(self.program, reduced, bound, target, self._factors[0], *box)

    def finish(self, spans: Floats) -> None:
        """Leave what branching needs. `spans` are the variables' widths at the root."""
        f, count = self.formulation, len(self.formulation.lifting.row_lower)
        if self.z is not None:
            weights = prices(self._duals, self._factors, count)
            self.blame = blame(
                f.tables, f.row_count, f.in_blocks, self.z, weights, self.lower, self.upper, spans
            )
        self.age_cuts()
        self.basis = self.simplex.basis()

    def age_cuts(self) -> None:
        """Age the cuts that had no multiplier in the last solve, and drop the old ones that are basic."""
        base = len(self.formulation.lifting.row_lower)
        if self.outcome != "solved" or len(self._duals) != base + self.cuts.size:
            return
        rules = self.cuts.rules.copy()
        old = age(rules, self._duals[base:])
        self.cuts = Cuts(rules, *self.cuts[1:])
        if np.count_nonzero(old) > 5 + LEAST_PURGE * len(self._duals):
            kept = np.concatenate([np.ones(base, bool), ~(old & self.simplex.basic_rows()[base:])])
            self.cuts, self._duals = self.cuts.take(kept[base:]), self._duals[kept]
            self._assemble()
            self.simplex.keep_rows(kept, self.program)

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
        return near_misses(self._factors, len(self.formulation.lifting.row_lower))

    def _unscaled(self, solution: LinearSolution) -> Floats | None:
        z, finite = unscale(solution.point, self.scale, *self._box)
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
        bound = objective_bound(scaled, self.formulation.lifting.offset, self._factors[0])
        self._proof = (bound, reduced) if bound > -math.inf else None
        self.bound = max(self.bound, bound)
        if self.bound >= target or solution.outcome in ("stopped", "unbounded"):
            return True
        return self.z is not None and is_accurate(scaled, self.program.cost, solution.point)


@kernel
def is_accurate(bound: float, cost: Floats, point: Floats) -> bool:
    """Whether a checked bound on the cost comes near the cost of the simplex method's point."""
    value = 0.0
    for j in range(len(cost)):
        value += cost[j] * point[j]
    return bound >= value - DUAL_LOSS * (1 + abs(value))


@kernel
def prices(duals: Floats, factors: Floats, count: int) -> Floats:
    """The multipliers of the first rows, in the problem's own units."""
    unscaled = np.empty(count)
    for i in range(count):
        unscaled[i] = duals[i] * factors[i] / factors[0]
    return unscaled


@kernel
def unscale(point: Floats, scale: Floats, lower: Floats, upper: Floats) -> tuple[Floats, bool]:
    z, finite = np.empty(len(point)), True
    for j in range(len(point)):
        z[j] = min(max(point[j] * scale[j], lower[j]), upper[j])
        finite &= math.isfinite(point[j])
    return z, finite


@kernel
def near_misses(factors: Floats, count: int) -> Floats:
    """The miss of each scaled row that proves nothing. It is absolute for large rows, and 0 after `count`."""
    room = np.zeros(len(factors))
    for i in range(count):
        room[i] = NEAR_MISS * min(factors[i], 1.0)
    return room


@kernel
def early_stop(limit: float) -> float:
    """The cost at which the simplex method may stop, so that the checked bound still passes the limit."""
    return limit + DUAL_LOSS * abs(limit) + 1e-9


@kernel
def age(rules: Rules, duals: Floats) -> Flags:
    """Count up the ages in place. Returns which cuts are too old."""
    old = np.zeros(len(duals), np.bool_)
    for r in range(len(duals)):
        rules[r, AGE] = rules[r, AGE] + 1 if duals[r] == 0 else 0
        old[r] = rules[r, AGE] > (OLDEST_ENVELOPE if rules[r, KIND] == MCCORMICK else OLDEST_CUT)
    return old
