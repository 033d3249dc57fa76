"""One worker's handling of a node: bound it, suggest points, branch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from bnbqcqp.certify.feasibility import FEASIBILITY_TOLERANCE, Ray
from bnbqcqp.heuristics import Heuristics
from bnbqcqp.options import Options
from bnbqcqp.relaxations.linear.bounding import Bounder, Hint
from bnbqcqp.relaxations.linear.branching import Brancher, Side, Split
from bnbqcqp.relaxations.linear.effort import Account
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.node_lp import Bounded, NodeLp
from bnbqcqp.relaxations.linear.pseudocosts import Pseudocosts
from bnbqcqp.relaxations.linear.rays import guess_rays
from bnbqcqp.relaxations.linear.violations import FRACTION, Blame
from bnbqcqp.search.relaxator import Goal, Node, Relaxed
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock

# A node whose point only convex cuts can remove is taken up again at most this many times in a row.
MOST_REPEATS = 200
# The search is offered only points that miss no row by more than this, as its own check is slower.
WORTH_CHECKING = 10 * FEASIBILITY_TOLERANCE
# Trial solves get this much counted work, and this share of all.
TRIAL_ALLOWANCE, TRIAL_SHARE = 2e5, 0.5
# A dive goes on while the child's bound lies in this lowest share of the gap.
DIVE_SHARE = 0.3
# The nodes of diving that each best node pays for, without a point and with one, and the most that are saved.
DIVE_BLIND, DIVE_INFORMED, DIVE_SAVINGS = 40, 10, 200
# Each call earns the heuristics a share of a node's work. A node in the kernel counts as this much of one.
QUICK_SHARE = 0.125


@dataclass
class Solved:
    lp: Bounded
    repeats: int
    sets: tuple[Ints, Ints] | None  # of which one must be zero, while the LP's point has neither


class LinearRelaxator:
    def __init__(
        self, formulation: Formulation, pseudocosts: Pseudocosts, options: Options, clock: Clock, worker: int
    ) -> None:
        self._formulation, self._size = formulation, formulation.problem.size
        self._brancher = Brancher(formulation, pseudocosts, options.uses("pseudocosts"))
        self._bounder = Bounder(formulation, options, clock, self._brancher)
        self._heuristics = Heuristics(formulation.problem, options, worker)
        self._trials = Account(TRIAL_ALLOWANCE, TRIAL_SHARE)
        self._dive_credit, self._heuristic_credit = 0, 0.0

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        """Propagation waits for `relax`, where it may use the cutoff and its result stays in lifted form."""
        return node

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        grid = self._formulation.grid
        target = grid.target(goal.cutoff)
        trimmed = max(grid.rounded(target), goal.cutoff)
        lp = self._bounder.bound(node, goal, target)
        if lp is None:
            return Relaxed(node._replace(bound=math.inf), trimmed)
        bound = max(node.bound, grid.rounded(lp.bound), trimmed if lp.bound >= target else -math.inf)
        bounded = Node(lp.lower[: self._size], lp.upper[: self._size], bound, node.depth)
        sets = self._sets_to_split(lp) if lp.bound < target else None
        solved = Solved(lp, node.hint.repeats if node.hint else 0, sets)
        return Relaxed(bounded, trimmed, solved, lp.bound > goal.incumbent and self._holds(lp, goal.point))

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats | Ray]:
        solved: Solved | None = relaxed.solution
        if solved is None or relaxed.node.bound >= goal.cutoff:
            return
        problem, z, found = self._formulation.problem, solved.lp.z, solved.lp.blame
        x = None if z is None else z[: self._size]
        if x is not None and found is not None:
            value = found.value + self._formulation.lifting.offset
            if value < goal.incumbent and found.worst < WORTH_CHECKING and not solved.sets:
                yield x
        if solved.lp.outcome == "unbounded":
            ray = self._bounder.cut_loop.lp_ray
            yield from guess_rays(problem, None if ray is None else ray[: self._size], x, goal.point)
        self._heuristic_credit += 1.0 if isinstance(solved.lp, NodeLp) or goal.point is None else QUICK_SHARE
        if self._heuristic_credit >= 1:
            self._heuristic_credit -= 1
            yield from self._heuristics.suggest(x, relaxed.node, goal)

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        solved: Solved = relaxed.solution
        lp, node = solved.lp, relaxed.node
        inherited = Hint(lp.lower, lp.upper, lp.cuts, lp.basis, lp.widened, parent=lp.bound)
        if node.depth == 0:
            # The root is taken up again, now that the heuristics may have supplied a cutoff.
            return [node._replace(depth=1, hint=inherited._replace(at_root=True))]
        if solved.sets:
            return [child for members in solved.sets for child in _with_zeros(node, inherited, members)]
        split = None
        if lp.z is not None and lp.blame is not None:
            split = self._choose(lp, lp.z, lp.blame, inherited, goal)
            if (
                split is None
                and solved.repeats < MOST_REPEATS
                and self._bounder.cut_loop.needed(lp, lp.z).size
            ):
                again = inherited._replace(repeats=solved.repeats + 1)
                return [node._replace(depth=node.depth + 1, hint=again)]
        split = split or self._brancher.widest(lp, self._bounder.spans)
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

    def _holds(self, lp: Bounded, x: Floats | None) -> bool:
        """Whether the point and its products lie in the LP's box, where all its cuts are valid."""
        size = self._size
        if x is None or (x < lp.lower[:size]).any() or (x > lp.upper[:size]).any():
            return False
        z = self._formulation.point(x)
        return bool(((lp.lower <= z) & (z <= lp.upper)).all())

    def _sets_to_split(self, lp: Bounded) -> tuple[Ints, Ints] | None:
        """Fractional integers go first. Without a bound, any conflict that the box allows will do."""
        conflicts, found = self._formulation.conflicts, lp.blame
        if conflicts is None or (found is not None and found.table[FRACTION].any()):
            return None
        sets = None if lp.z is None else conflicts.split(lp.z, lp.scale)
        if sets is None and (lp.z is None or lp.bound == -math.inf):
            return conflicts.split(lp.scale * ((lp.lower < 0) | (lp.upper > 0)), lp.scale)
        return sets

    def _choose(self, lp: Bounded, z: Floats, found: Blame, inherited: Hint, goal: Goal) -> Split | None:
        simplex, target = self._bounder.simplex, self._formulation.grid.target(goal.cutoff)

        def trial(side: Side) -> float:
            before = simplex.work
            bound = self._bounder.trial(side, inherited, target)
            self._trials.spend(simplex.work - before)
            return bound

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
