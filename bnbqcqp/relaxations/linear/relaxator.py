"""One worker's handling of a node: propagate, solve and cut, tighten, suggest points, branch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.backends.highs import Simplex
from bnbqcqp.certify.feasibility import FEASIBILITY_TOLERANCE, Ray
from bnbqcqp.heuristics import Heuristics
from bnbqcqp.options import Options
from bnbqcqp.relaxations.linear.branching import Brancher, Side, Split
from bnbqcqp.relaxations.linear.effort import Account
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.node_lp import NodeLp
from bnbqcqp.relaxations.linear.pool import Cuts, join
from bnbqcqp.relaxations.linear.products import envelopes, first_tangents
from bnbqcqp.relaxations.linear.rays import guess_rays
from bnbqcqp.relaxations.linear.separation import CutLoop
from bnbqcqp.relaxations.linear.shrinking import Shrinker
from bnbqcqp.relaxations.linear.violations import FRACTION, Blame, blame
from bnbqcqp.search.relaxator import Goal, Node, Relaxed
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock

# A node whose point only convex cuts can remove is taken up again at most this many times in a row.
MOST_REPEATS = 200
# The search is offered only points that miss no row by more than this, as its own check is slower.
WORTH_CHECKING = 10 * FEASIBILITY_TOLERANCE
TRIAL_ITERATIONS = 100
# Trial solves get this much counted work, and this share of all.
TRIAL_ALLOWANCE, TRIAL_SHARE = 2e5, 0.5
# A dive goes on while the child's bound lies in this lowest share of the gap.
DIVE_SHARE = 0.3
# The nodes of diving that each best node pays for, without a point and with one, and the most that are saved.
DIVE_BLIND, DIVE_INFORMED, DIVE_SAVINGS = 40, 10, 200


class Hint(NamedTuple):
    """What a node inherits. `side` is the split that made it, and `parent` the LP's bound before that."""

    lower: Floats
    upper: Floats
    cuts: Cuts
    basis: Any
    widened: bool = False
    side: Side | None = None
    parent: float = -math.inf
    at_root: bool = False
    repeats: int = 0


@dataclass
class Solved:
    lp: NodeLp
    hint: Hint
    blame: Blame | None = None
    sets: tuple[Ints, Ints] | None = None  # of which one must be zero, while the LP's point has neither


class LinearRelaxator:
    def __init__(self, formulation: Formulation, options: Options, clock: Clock, worker: int) -> None:
        self._formulation, self._size = formulation, formulation.problem.size
        self._simplex = Simplex(clock)
        self._cut_loop = CutLoop(formulation, options)
        self._shrinker = Shrinker(formulation, options, self._cut_loop)
        self._brancher = Brancher(formulation, options.uses("pseudocosts"))
        self._heuristics = Heuristics(formulation.problem, options, worker)
        self._trials = Account(TRIAL_ALLOWANCE, TRIAL_SHARE)
        self._spans = _spans(formulation.problem.lower, formulation.problem.upper)
        self._dive_credit = 0

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        """Propagation waits for `relax`, where it may use the cutoff and its result stays in lifted form."""
        return node

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        f = self._formulation
        target = f.grid.target(goal.cutoff)
        trimmed = max(f.grid.rounded(target), goal.cutoff)
        lower, upper = self._box(node)
        hint: Hint | None = node.hint
        if not self._shrinker.propagate(lower, upper, target):
            self._learn(hint, math.inf, target)
            return Relaxed(node._replace(bound=math.inf), trimmed)
        if hint is None:
            cuts = join(
                [envelopes(f.tables, f.below, f.above), first_tangents(f.tables, f.below, lower, upper)]
            )
            hint = Hint(lower, upper, cuts, None, at_root=node.depth == 0)
        lp = NodeLp(f, self._simplex, lower, upper, hint.cuts, hint.basis, hint.widened)
        self._cut_loop.run(lp, goal, target, hint.at_root)
        self._learn(hint, lp.bound, target)
        if lp.bound < target and node.depth > 0:
            self._shrinker.shrink(lp, goal, target, hint.at_root)
        bound = max(node.bound, f.grid.rounded(lp.bound), trimmed if lp.bound >= target else -math.inf)
        if hint.at_root:
            self._spans = _spans(lower[: self._size], upper[: self._size])
        bounded = Node(lower[: self._size], upper[: self._size], bound, node.depth)
        solved = Solved(lp, hint)
        if lp.bound < target:
            solved.blame = self._blame(lp)
            solved.sets = self._sets_to_split(lp, solved.blame)
        return Relaxed(bounded, trimmed, solved, lp.bound > goal.incumbent and self._holds(lp, goal.point))

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats | Ray]:
        solved: Solved | None = relaxed.solution
        if solved is None or relaxed.node.bound >= goal.cutoff:
            return
        problem, z, found = self._formulation.problem, solved.lp.z, solved.blame
        x = None if z is None else z[: self._size]
        if x is not None and found is not None:
            value = found.value + self._formulation.lifting.offset
            if value < goal.incumbent and found.worst < WORTH_CHECKING and not solved.sets:
                yield x
        if solved.lp.outcome == "unbounded":
            ray = self._cut_loop.lp_ray
            yield from guess_rays(problem, None if ray is None else ray[: self._size], x, goal.point)
        yield from self._heuristics.suggest(x, relaxed.node, goal)

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        solved: Solved = relaxed.solution
        lp, hint, node = solved.lp, solved.hint, relaxed.node
        lp.age_cuts()
        inherited = Hint(lp.lower, lp.upper, lp.cuts, self._simplex.basis(), lp.widened, parent=lp.bound)
        if node.depth == 0:
            # The root is taken up again, now that the heuristics may have supplied a cutoff.
            return [node._replace(depth=1, hint=inherited._replace(at_root=True))]
        if solved.sets:
            return [child for members in solved.sets for child in _with_zeros(node, inherited, members)]
        split = None
        if lp.z is not None and solved.blame is not None:
            split = self._choose(lp, lp.z, solved.blame, inherited, goal)
            if split is None and hint.repeats < MOST_REPEATS and self._cut_loop.needed(lp, lp.z).size:
                again = inherited._replace(repeats=hint.repeats + 1)
                return [node._replace(depth=node.depth + 1, hint=again)]
        split = split or self._brancher.widest(lp, self._spans)
        children = [self._child(node, inherited, *pair) for pair in zip(*split, strict=True)]
        return children if children[0].bound <= children[1].bound else children[::-1]

    def dives(self, child: Node, goal: Goal) -> bool:
        """Dives find points. They are paid for by the nodes that raise the bound."""
        near = goal.cutoff == math.inf or child.bound - goal.bound <= DIVE_SHARE * (goal.cutoff - goal.bound)
        if near and child.bound > -math.inf and self._dive_credit > 0:
            self._dive_credit -= 1
            return True
        earned = DIVE_BLIND if goal.point is None else DIVE_INFORMED
        self._dive_credit = min(self._dive_credit + earned, DIVE_SAVINGS)
        return False

    def _box(self, node: Node) -> tuple[Floats, Floats]:
        if node.hint is None:
            return self._formulation.lifting.box(node.lower, node.upper)
        lower, upper = node.hint.lower.copy(), node.hint.upper.copy()
        lower[: self._size], upper[: self._size] = node.lower, node.upper
        return lower, upper

    def _holds(self, lp: NodeLp, x: Floats | None) -> bool:
        """Whether the point and its products lie in the LP's box, where all its cuts are valid."""
        size = self._size
        if x is None or (x < lp.lower[:size]).any() or (x > lp.upper[:size]).any():
            return False
        z = self._formulation.point(x)
        return bool(((lp.lower <= z) & (z <= lp.upper)).all())

    def _learn(self, hint: Hint | None, bound: float, target: float) -> None:
        if hint is not None and hint.side is not None:
            self._brancher.record(hint.side, hint.parent, bound, target)

    def _blame(self, lp: NodeLp) -> Blame | None:
        if lp.z is None:
            return None
        f, duals = self._formulation, lp.row_duals()
        return blame(f.tables, f.row_count, f.in_blocks, lp.z, duals, lp.lower, lp.upper, self._spans)

    def _sets_to_split(self, lp: NodeLp, found: Blame | None) -> tuple[Ints, Ints] | None:
        """Fractional integers go first. Without a bound, any conflict that the box allows will do."""
        conflicts = self._formulation.conflicts
        if conflicts is None or (found is not None and found.table[FRACTION].any()):
            return None
        sets = None if lp.z is None else conflicts.split(lp.z, lp.scale)
        if sets is None and (lp.z is None or lp.bound == -math.inf):
            return conflicts.split(lp.scale * ((lp.lower < 0) | (lp.upper > 0)), lp.scale)
        return sets

    def _choose(self, lp: NodeLp, z: Floats, found: Blame, inherited: Hint, goal: Goal) -> Split | None:
        f, simplex = self._formulation, self._simplex
        target = f.grid.target(goal.cutoff)

        def trial(side: Side) -> float:
            lower, upper, before = lp.lower.copy(), lp.upper.copy(), simplex.work
            lower[side.variable], upper[side.variable] = side.lower, side.upper
            if not self._shrinker.propagate(lower, upper, target):
                return target
            child = NodeLp(f, simplex, lower, upper, inherited.cuts, inherited.basis, inherited.widened)
            child.solve(target, TRIAL_ITERATIONS)
            self._trials.spend(simplex.work - before)
            return min(child.bound, target)

        affordable = self._trials.left(simplex.work) > 0
        return self._brancher.choose(lp, z, found, target, trial if affordable else None)

    def _child(self, node: Node, inherited: Hint, side: Side, bound: float) -> Node:
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[side.variable], upper[side.variable] = side.lower, side.upper
        bound = max(node.bound, self._formulation.grid.rounded(bound))
        return Node(lower, upper, bound, node.depth + 1, inherited._replace(side=side))


def _with_zeros(node: Node, hint: Hint, members: Ints) -> list[Node]:
    """The part of the box in which these variables are zero, if there is one."""
    if (node.lower[members] > 0).any() or (node.upper[members] < 0).any():
        return []
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[members] = upper[members] = 0.0
    return [Node(lower, upper, node.bound, node.depth + 1, hint)]


def _spans(lower: Floats, upper: Floats) -> Floats:
    """The widths against which later ones are measured."""
    return np.clip(np.nan_to_num(upper - lower), 1e-9, 1e6 * (1 + np.abs(np.clip(0.0, lower, upper))))
