"""How a worker bounds a box: in one kernel where the node is ordinary, and else step by step."""

import math
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.backends.dense_simplex import DenseSimplex
from bnbqcqp.backends.highs import Simplex
from bnbqcqp.branching.points import spans_of
from bnbqcqp.options import Options
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.node_lp import Bounded, NodeLp
from bnbqcqp.relaxations.linear.pool import Cuts, join
from bnbqcqp.relaxations.linear.products import envelopes, first_tangents
from bnbqcqp.relaxations.linear.quick_node import FAMILIES, QuickNodes
from bnbqcqp.relaxations.linear.separation import CutLoop, Family
from bnbqcqp.relaxations.linear.shrinking import Shrinker
from bnbqcqp.search.relaxator import Goal, Node
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock

TRIAL_ITERATIONS = 100
# A search of fewer nodes does not wait for the kernels of the dense simplex method to load or compile.
LARGE_TREE = 50
# With more columns, HiGHS's sparse factors are faster than a dense inverse.
DENSE_COLUMNS = 700


class Hint(NamedTuple):
    """What a node inherits. The box is that of all lifted columns."""

    lower: Floats
    upper: Floats
    cuts: Cuts
    basis: Any
    widened: bool = False
    at_root: bool = False


class Bounder:
    """`spans` are the variables' widths at the root."""

    def __init__(self, formulation: Formulation, options: Options, clock: Clock) -> None:
        self._formulation, self._options, self._clock = formulation, options, clock
        self.simplex, self.cut_loop = Simplex(clock), CutLoop(formulation, options)
        self.spans = spans_of(formulation.problem.lower, formulation.problem.upper)
        self._shrinker = Shrinker(formulation, options, self.cut_loop)
        self._quick: QuickNodes | None = None
        self._nodes = 0

    def bound(self, node: Node, goal: Goal, target: float) -> Bounded | None:
        """Points above the target may be cut away. None if propagation leaves no other."""
        hint: Hint | None = node.hint
        if hint is None:
            box = self._formulation.lifting.box(node.lower, node.upper)
            return self._step_by_step(*box, node, goal, target, self.cut_loop.due())
        lower, upper = _columns(node)
        if not isinstance(self.simplex, DenseSimplex):
            self._choose_simplex(hint)
        families = self.cut_loop.due()
        quick = self._quickly(lower, upper, hint, target, families)
        return quick or self._step_by_step(lower, upper, node, goal, target, families)

    def trial(self, node: Node, target: float) -> float:
        """A bound on a child, from a few steps on the parent's basis."""
        hint, (lower, upper) = node.hint, _columns(node)
        if self._quick is not None and _suits_kernel(hint):
            start, no_cuts = (hint.cuts, hint.basis), np.zeros(len(FAMILIES), dtype=bool)
            quick = self._quick.bound(lower, upper, *start, self.spans, target, no_cuts, TRIAL_ITERATIONS)
            return -math.inf if quick is None else min(quick.bound, target)
        if not self._shrinker.propagate(lower, upper, target):
            return target
        lp = NodeLp(self._formulation, self.simplex, lower, upper, hint.cuts, hint.basis, hint.widened)
        lp.solve(target, TRIAL_ITERATIONS)
        return min(lp.bound, target)

    def _choose_simplex(self, hint: Hint) -> None:
        """Once the tree has proved large, small LPs with no free column go to the dense simplex method."""
        f, self._nodes = self._formulation, self._nodes + 1
        is_large = self._nodes > LARGE_TREE or isinstance(hint.basis, np.ndarray)
        is_small = f.lifting.columns <= DENSE_COLUMNS and not hint.at_root
        if is_large and is_small and (np.isfinite(hint.lower) | np.isfinite(hint.upper)).all():
            simplex = DenseSimplex(self._clock, f.lifting.columns)
            simplex.work, self.simplex = self.simplex.work, simplex
            if not f.blocks and self._options.uses("propagation"):
                self._quick = QuickNodes(f, simplex, self._options.uses("reduced-costs"))

    def _quickly(
        self, lower: Floats, upper: Floats, hint: Hint, target: float, families: list[Family]
    ) -> Bounded | None:
        """None unless the node asks for nothing that the kernel lacks, and turns out to be ordinary."""
        if self._quick is None or not _suits_kernel(hint):
            return None
        if self._shrinker.wants_lps(self.simplex.work, hint.at_root):
            return None
        flags = np.zeros(len(FAMILIES), dtype=bool)
        for family in families:
            if family.name not in FAMILIES:
                return None
            flags[FAMILIES.index(family.name)] = True
        lp = self._quick.bound(lower, upper, hint.cuts, hint.basis, self.spans, target, flags)
        if lp is not None:
            for family in families:
                family.backoff.report(flags[FAMILIES.index(family.name)])
        return lp

    def _step_by_step(
        self, lower: Floats, upper: Floats, node: Node, goal: Goal, target: float, families: list[Family]
    ) -> Bounded | None:
        f, hint = self._formulation, node.hint
        if not self._shrinker.propagate(lower, upper, target):
            return None
        if hint is None:
            cuts = [envelopes(f.tables, f.below, f.above), first_tangents(f.tables, f.below, lower, upper)]
            hint = Hint(lower, upper, join(cuts), None, at_root=node.depth == 0)
        lp = NodeLp(f, self.simplex, lower, upper, hint.cuts, hint.basis, hint.widened)
        self.cut_loop.run(lp, goal, target, hint.at_root, families)
        if lp.bound < target and node.depth > 0:
            self._shrinker.shrink(lp, goal, target, hint.at_root)
        if hint.at_root:
            self.spans = spans_of(lower[: len(self.spans)], upper[: len(self.spans)])
        if lp.bound < target:
            lp.finish(self.spans)
        return lp


def _suits_kernel(hint: Hint) -> bool:
    return isinstance(hint.basis, np.ndarray) and not hint.widened


def _columns(node: Node) -> tuple[Floats, Floats]:
    lower, upper = node.hint.lower.copy(), node.hint.upper.copy()
    lower[: len(node.lower)], upper[: len(node.upper)] = node.lower, node.upper
    return lower, upper
