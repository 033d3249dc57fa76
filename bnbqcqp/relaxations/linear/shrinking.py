"""When a node's box is tightened by propagation, by reduced costs and by LPs."""

import math

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.relaxations.linear.effort import progress
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.node_lp import NodeLp
from bnbqcqp.relaxations.linear.separation import CutLoop
from bnbqcqp.search.account import Account
from bnbqcqp.search.relaxator import Goal
from bnbqcqp.support.arrays import Floats
from bnbqcqp.tighten.extremes import tighten_by_extremes, tighten_by_tableau
from bnbqcqp.tighten.lifting import is_binary

ROOT_PASSES, NODE_PASSES = 12, 2
# Another pass of LPs follows one that took this share off the intervals, on average.
ROOT_GAIN, NODE_GAIN = 0.05, 0.15
# The counted work that one node may spend on these LPs, and the share of all work that the tree may.
MOST_WORK, TREE_SHARE = 5e5, 0.1
# With fewer columns, those LPs cost too little for the rows of the tableau to be worth reading first.
TABLEAU_COLUMNS = 200


class Shrinker:
    def __init__(self, formulation: Formulation, options: Options, cut_loop: CutLoop) -> None:
        self._propagator, self._cut_loop = formulation.propagator, cut_loop
        self._propagates = options.uses("propagation")
        self._uses_reduced_costs = options.uses("reduced-costs")
        wanted = formulation.factor_variables & ~is_binary(formulation.problem)
        self._columns = np.flatnonzero(wanted & options.uses("lp-tightening"))
        self._account = Account(0.0, TREE_SHARE)

    def propagate(self, lower: Floats, upper: Floats, target: float) -> bool:
        """False if the box holds no point up to the target."""
        if self._propagates:
            return self._propagator.narrow(lower, upper, target)
        return self._propagator.complete(lower, upper)

    def wants_lps(self, work: float, at_root: bool) -> bool:
        return len(self._columns) > 0 and (at_root or self._account.left(work) > 0)

    def shrink(self, lp: NodeLp, goal: Goal, target: float, at_root: bool) -> None:
        """Tighten the LP's box in place. After tightening by LPs, the LP is solved again."""
        begin, before = lp.simplex.work, lp.bound
        if self._uses_reduced_costs:
            lp.use_reduced_costs(target)
        if self.wants_lps(begin, at_root):
            self._passes(lp, goal, target, at_root)
            if not at_root:
                # Work is refunded by the share of the node's gap that it closed.
                refund = progress(before, lp.bound, target) if target < math.inf else 0.0
                self._account.spend((lp.simplex.work - begin) * (1 - refund))

    def _passes(self, lp: NodeLp, goal: Goal, target: float, at_root: bool) -> None:
        simplex, columns, stop = lp.simplex, self._columns, lp.simplex.work + MOST_WORK

        def goes_on() -> bool:
            return simplex.work < stop and not goal.clock.expired()

        for _ in range(ROOT_PASSES if at_root else NODE_PASSES):
            widths, basis = lp.upper[columns] - lp.lower[columns], simplex.basis()
            box, limit = (lp.scale, lp.lower, lp.upper), lp.scaled_objective(target)
            if at_root and lp.z is not None and len(lp.z) > TABLEAU_COLUMNS:
                tighten_by_tableau(simplex, lp.program, columns, *box, goes_on)
            holds_points = _mean_gain(widths, lp.upper[columns] - lp.lower[columns]) >= NODE_GAIN or (
                tighten_by_extremes(simplex, lp.program, limit, columns, lp.z, *box, goes_on)
            )
            if not (holds_points and self.propagate(lp.lower, lp.upper, target)):
                lp.bound, lp.z = target, None
                return
            lp.load(basis)
            self._cut_loop.run(lp, goal, target, at_root, [] if at_root else self._cut_loop.due())
            if lp.bound >= target or not goes_on():
                return
            if self._uses_reduced_costs:
                lp.use_reduced_costs(target)
            gain = _mean_gain(widths, lp.upper[columns] - lp.lower[columns])
            if gain < (ROOT_GAIN if at_root else NODE_GAIN):
                return


def _mean_gain(before: Floats, after: Floats) -> float:
    measured = (before > 0) & (after < math.inf)
    return float((1 - after[measured] / before[measured]).sum()) / max(int(np.count_nonzero(before)), 1)
