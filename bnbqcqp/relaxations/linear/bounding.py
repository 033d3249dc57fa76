"""How a worker bounds a box: in one kernel where the node is ordinary, and else step by step."""

import math
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.backends.highs import Simplex
from bnbqcqp.backends.simplex import OwnSimplex, as_sides
from bnbqcqp.branching.points import spans_of
from bnbqcqp.options import Options
from bnbqcqp.relaxations.linear.compiled_cuts import FAMILIES
from bnbqcqp.relaxations.linear.effort import Backoff
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.node_lp import Bounded, NodeLp
from bnbqcqp.relaxations.linear.pool import Cuts, join
from bnbqcqp.relaxations.linear.products import envelopes, first_tangents
from bnbqcqp.relaxations.linear.quick_node import Kit, bound_quickly
from bnbqcqp.relaxations.linear.separation import CutLoop, Family
from bnbqcqp.relaxations.linear.shrinking import Shrinker
from bnbqcqp.relaxations.linear.subtrees import TRIAL_ITERATIONS, Leaf, Standing, explore
from bnbqcqp.search.relaxator import Goal, Guide, Node, Subtree
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock

# With more columns, HiGHS gains more from sparse vectors than it loses in setting up.
OWN_COLUMNS = 5000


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
        self._formulation, self._clock = formulation, clock
        self.simplex, self.cut_loop = Simplex(clock), CutLoop(formulation, options)
        self.spans = spans_of(formulation.problem.lower, formulation.problem.upper)
        self._shrinker = Shrinker(formulation, options, self.cut_loop)
        self._has_kernel = not formulation.blocks and options.uses("propagation")
        self._uses_reduced_costs = options.uses("reduced-costs")
        names = [family.name for family in self.cut_loop.optional]
        self._kinds = np.array([FAMILIES.index(name) if name in FAMILIES else -1 for name in names], np.int64)
        self._exploring = Backoff()

    def bound(self, node: Node, goal: Goal, target: float) -> Bounded | None:
        """Points above the target may be cut away. None if propagation leaves no other."""
        families, hint = self.cut_loop.due(), node.hint
        if hint is None:
            box = self._formulation.lifting.box(node.lower, node.upper)
            return self._step_by_step(*box, node, goal, target, families)
        lower, upper = _columns(node)
        is_quick = self._suits_kernel(hint) and not self._shrinker.wants_lps(self.simplex.work, False)
        lp = self._quickly(lower, upper, hint, target, families) if is_quick else None
        return lp or self._step_by_step(lower, upper, node, goal, target, families)

    def trial(self, node: Node, target: float) -> float:
        """A bound on a child, from a few steps on the parent's basis."""
        hint, (lower, upper) = node.hint, _columns(node)
        if self._suits_kernel(hint):
            no_cuts = np.zeros(len(FAMILIES), dtype=bool)
            kit = self._kit(target)
            quick = bound_quickly(kit, hint.cuts, hint.basis, lower, upper, no_cuts, TRIAL_ITERATIONS)
            self.simplex.work += quick.work
            return min(quick.bound, target)
        if not self._shrinker.propagate(lower, upper, target):
            return target
        lp = NodeLp(self._formulation, self.simplex, lower, upper, hint.cuts, hint.basis, hint.widened)
        lp.solve(target, TRIAL_ITERATIONS)
        return min(lp.bound, target)

    def explore(self, node: Node, goal: Goal, guide: Guide) -> Subtree | None:
        """None unless the node is ordinary. The tries get rarer while that is so."""
        hint, size, optional = node.hint, len(node.lower), self.cut_loop.optional
        if hint is None or self._formulation.conflicts is not None or not self._suits_kernel(hint):
            return None
        if self._shrinker.wants_lps(self.simplex.work, False) or not self._exploring.due():
            return None
        backoffs = np.array([family.backoff.state for family in optional]).reshape(-1, 2)
        first = Leaf(*_columns(node), hint.cuts, hint.basis, -math.inf, node.depth, guide.parent, guide.step)
        standing = Standing(goal.bound, goal.incumbent, np.zeros(0) if goal.point is None else goal.point)
        leaves, nodes, work, trials, is_stuck = explore(
            self._kit(goal.cutoff), guide, standing, first, self._kinds, backoffs
        )
        self.simplex.work += work
        if work:
            self._exploring.report(nodes > 0)
        if not nodes:
            return None
        for family, state in zip(optional, backoffs, strict=True):
            family.backoff.state[:] = state
        children = [
            Node(lower[:size], upper[:size], bound, depth, Hint(lower, upper, cuts, sides), (parent, step))
            for lower, upper, cuts, sides, bound, depth, parent, step in leaves
        ]
        return Subtree(children, goal.cutoff, nodes, is_stuck, work, trials)

    def _choose_simplex(self, lower: Floats, upper: Floats) -> bool:
        """Whether it is our own, which takes over for good at the first LP with no free column."""
        if isinstance(self.simplex, OwnSimplex):
            return True
        if len(lower) > OWN_COLUMNS or not (np.isfinite(lower) | np.isfinite(upper)).all():
            return False
        simplex = OwnSimplex(self._clock, len(lower))
        simplex.work, self.simplex = self.simplex.work, simplex
        return True

    def _suits_kernel(self, hint: Hint) -> bool:
        is_plain = (
            self._has_kernel and isinstance(hint.basis, np.ndarray) and not (hint.widened or hint.at_root)
        )
        return is_plain and self._choose_simplex(hint.lower, hint.upper)

    def _kit(self, target: float) -> Kit:
        f, simplex = self._formulation, self.simplex
        assert isinstance(simplex, OwnSimplex)
        return Kit(
            f.tables, f.sources, f.propagator.terms, f.in_blocks, f.lifting.offset, f.row_count,
            self._uses_reduced_costs, *simplex.workspace(), self.spans, target, f.propagator.room(target),
        )  # fmt: skip

    def _quickly(
        self, lower: Floats, upper: Floats, hint: Hint, target: float, families: list[Family]
    ) -> Bounded | None:
        """None unless the node asks for nothing that the kernel lacks, and turns out to be ordinary."""
        flags = np.zeros(len(FAMILIES), dtype=bool)
        for family in families:
            if family.name not in FAMILIES:
                return None
            flags[FAMILIES.index(family.name)] = True
        quick = bound_quickly(self._kit(target), hint.cuts, hint.basis, lower, upper, flags, 0)
        self.simplex.work += quick.work
        if not quick.is_ordinary:
            return None
        for family in families:
            family.backoff.report(bool(flags[FAMILIES.index(family.name)]))
        lp = Bounded(lower, upper, quick.cuts, quick.sides, False, quick.scale, quick.bound)
        if lp.bound < target:
            lp.outcome, lp.z, lp.blame = "solved", quick.z, quick.blame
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
        self._choose_simplex(lower, upper)
        lp = NodeLp(f, self.simplex, lower, upper, hint.cuts, hint.basis, hint.widened)
        self.cut_loop.run(lp, goal, target, hint.at_root, families)
        if lp.bound < target and node.depth > 0:
            self._shrinker.shrink(lp, goal, target, hint.at_root)
        if hint.at_root:
            self.spans = spans_of(lower[: len(self.spans)], upper[: len(self.spans)])
        if lp.bound < target:
            lp.finish(self.spans)
            if node.depth > 0 and self._choose_simplex(lower, upper):
                lp.basis = as_sides(lp.basis)
        return lp


def _columns(node: Node) -> tuple[Floats, Floats]:
    lower, upper = node.hint.lower.copy(), node.hint.upper.copy()
    lower[: len(node.lower)], upper[: len(node.upper)] = node.lower, node.upper
    return lower, upper
