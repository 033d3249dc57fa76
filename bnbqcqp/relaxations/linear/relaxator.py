"""The LP's bound on a box, with its point and the variables that are to blame for its error."""

import math
from collections.abc import Iterator

import numpy as np

from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.options import Options
from bnbqcqp.relaxations.linear.bounding import Bounder, Hint
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.node_lp import Bounded, NodeLp
from bnbqcqp.relaxations.linear.rays import guess_rays
from bnbqcqp.relaxations.linear.subtrees import WORTH_CHECKING
from bnbqcqp.relaxations.linear.violations import FRACTION, MISSED, PRICED
from bnbqcqp.search.relaxator import Goal, Guide, Node, Relaxator, Relaxed, Subtree
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock

# The work of a node beside that of the simplex method, where it is done step by step.
STEPWISE_WORK = 2e3


class LinearRelaxator(Relaxator):
    """It propagates over the columns of the products too, and in an ordinary node within one kernel."""

    propagates = has_quick_trials = True

    def __init__(self, formulation: Formulation, options: Options, clock: Clock) -> None:
        self._formulation, self._size = formulation, formulation.problem.size
        self._bounder = Bounder(formulation, options, clock)
        self.shaping = formulation.factor_variables | formulation.problem.integer

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        """The root comes back once, when the heuristics may have supplied a cutoff."""
        size, before = self._size, self._bounder.simplex.work
        lp = self._bounder.bound(node, goal, goal.cutoff)
        if lp is None:
            return Relaxed(node._replace(bound=math.inf), goal.cutoff, work=STEPWISE_WORK)
        hint = Hint(lp.lower, lp.upper, lp.cuts, lp.basis, lp.widened, at_root=node.depth == 0)
        relaxed = Relaxed(Node(lp.lower[:size], lp.upper[:size], lp.bound, node.depth, hint), goal.cutoff)
        relaxed.work = self._bounder.simplex.work - before + STEPWISE_WORK * isinstance(lp, NodeLp)
        if lp.bound >= goal.cutoff:
            relaxed.spares_incumbent = lp.bound > goal.incumbent and self._holds(lp, goal.point)
            return relaxed
        relaxed.conflict, relaxed.culprit, relaxed.again = self._conflict(lp), lp.culprit, hint.at_root
        relaxed.candidates = self._candidates(lp, relaxed.conflict is None, goal)
        if lp.z is not None and lp.blame is not None:
            table = lp.blame.table
            relaxed.point, relaxed.scores = lp.z[:size], table[MISSED : PRICED + 1]
            if relaxed.conflict is None and not np.count_nonzero(table[FRACTION : MISSED + 1]):
                relaxed.again |= self._bounder.cut_loop.needed(lp, lp.z).size > 0
        return relaxed

    def trial(self, node: Node, goal: Goal) -> tuple[float, float]:
        before = self._bounder.simplex.work
        return self._bounder.trial(node, goal.cutoff), self._bounder.simplex.work - before

    def explore(self, node: Node, goal: Goal, guide: Guide) -> Subtree | None:
        return self._bounder.explore(node, goal, guide)

    def _candidates(self, lp: Bounded, meets_sets: bool, goal: Goal) -> Iterator[Floats | Ray]:
        x, found = None if lp.z is None else lp.z[: self._size], lp.blame
        if x is not None and found is not None and found.worst < WORTH_CHECKING and meets_sets:
            if (conflicts := self._formulation.conflicts) is not None:
                x = conflicts.without_noise(x, lp.scale)
            yield from [x] * (found.value + self._formulation.lifting.offset < goal.incumbent)
        if lp.outcome == "unbounded":
            ray = self._bounder.cut_loop.lp_ray
            ray = None if ray is None else ray[: self._size]
            yield from guess_rays(self._formulation.problem, ray, x, goal.point)

    def _holds(self, lp: Bounded, x: Floats | None) -> bool:
        """Whether the point and its products lie in the LP's box, where all its cuts are valid."""
        size = self._size
        if x is None or (x < lp.lower[:size]).any() or (x > lp.upper[:size]).any():
            return False
        z = self._formulation.point(x)
        return bool(((lp.lower <= z) & (z <= lp.upper)).all())

    def _conflict(self, lp: Bounded) -> tuple[Ints, Ints] | None:
        """None beside a fractional integer. Without a bound, any conflict that the box allows will do."""
        conflicts, found, z, sets = self._formulation.conflicts, lp.blame, lp.z, None
        if conflicts is not None and (found is None or not found.table[FRACTION].any()):
            sets = None if z is None else conflicts.split(z, lp.scale)
            if sets is None and (z is None or lp.bound == -math.inf):
                sets = conflicts.split(lp.scale * ((lp.lower < 0) | (lp.upper > 0)), lp.scale)
        if sets is None and z is not None and found is not None and found.complementary >= 0:
            lifting, product = self._formulation.lifting, slice(found.complementary, found.complementary + 1)
            smaller, larger = sorted(
                (lifting.first[product], lifting.second[product]), key=lambda j: abs(z[j])
            )
            return smaller, larger
        return sets
