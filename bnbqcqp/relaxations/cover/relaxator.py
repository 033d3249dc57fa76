"""The cover relaxation's part in the search: bound a box of the cover, shrink it, and split it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.relaxations.cover.bounding import BoxSolver, Request, Solved
from bnbqcqp.relaxations.cover.boxes import Minorant, affine_minorant, error_shares, mean_offset
from bnbqcqp.relaxations.cover.branching import Splitter
from bnbqcqp.relaxations.cover.interior_point import Aim, PrimalDual
from bnbqcqp.search.relaxator import Goal, Node, Parts, Relaxed, Stalled
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.words import plural

# An open node is solved until its gap is this many times its distance to the cutoff.
ACCURACY = 2.0
# And until its rows are met this closely, on a box of width 1.
TOLERANCE = 0.1
# After this many undecided solves for each side in a line of descent, splitting is taken not to help. The
# general solver gets a try after the second number for each side, and no sooner than after the third.
MOST_FAILURES, FALLBACK_EVERY, EARLIEST_FALLBACK = 12, 2, 6
ALL_SIDES = slice(None)


class Findings(NamedTuple):
    """`is_final` says that the relaxation was solved to the end on a box that cannot be split."""

    solved: Solved
    guess: Floats
    shares: Floats
    minorant: Minorant
    failures: int
    is_final: bool


class Hint(NamedTuple):
    """The number of a node's nearest ancestors whose solves were undecided, or else its parent's solution.

    That is most of a node's memory, and single precision is enough for a start. `moves` says that the weights
    follow every side.
    """

    failures: int = 0
    key: Hashable = None
    point: PrimalDual | None = None
    moves: bool = False


class CoverRelaxator(ABC):
    """Without `shrinks`, a box changes only by a split, and only its own solve closes it.

    A program may name sides that seldom need a split. They stay *still*, so that the dense system has no rows
    for them, until a node is undecided or would split one. It is solved again, and its subtree has none.
    """

    def __init__(self, cover: Ints, splitter: Splitter, box_solver: BoxSolver, shrinks: bool) -> None:
        self.cover, self.splitter, self.box_solver, self._shrinks = cover, splitter, box_solver, shrinks
        self._has_integers = bool(splitter.integer.any())
        # For each program, where its next solve starts: the parent's solution, or else the latest one.
        self._starts: dict[Hashable, PrimalDual] = {}
        self._moves = True

    def solve_program(
        self,
        key: Hashable,
        lower: Floats,
        upper: Floats,
        aim: Aim,
        clock: Clock,
        insist: bool,
        sides: Ints | slice = ALL_SIDES,
        still: tuple[int, ...] = (),
    ) -> Solved:
        """Bound a box by the program `key`, which depends on these of its `sides`."""
        still = () if self._moves or insist else still
        request = Request(key, sides, still, lower, upper, self.splitter.size_class(lower, upper))
        near = self._starts.pop((key, still), None)
        solved = self.box_solver.solve(request, aim, clock, insist, near if aim.accuracy else None)
        if solved.solution.decided:
            self._starts[key, still] = solved.solution.point
        return solved

    @abstractmethod
    def solve(
        self, lower: Floats, upper: Floats, aim: Aim, goal: Goal, insist: bool
    ) -> tuple[Solved, Floats]:
        """The best solve of a box, and the share of each of its sides in an error that it cannot see."""

    @abstractmethod
    def why_stuck(self, findings: Findings, lower: Floats, upper: Floats) -> str:
        """The reason to give up a node whose solves fail, or nothing if another try may succeed."""

    @abstractmethod
    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterable[Floats | Ray]:
        """Candidate points and rays. `relaxed.solution` holds the `Findings` of a node that is still open."""

    def parts(self) -> Parts:
        return Parts(self.relax, self.branch, self.suggest, self.tighten)

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        lower, upper = self.box(node)
        return node if (lower <= upper).all() else None

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        with self.box_solver.turns.taken():
            return self._relax(node, goal)

    def _relax(self, node: Node, goal: Goal) -> Relaxed:
        (lower, upper), (failures, key, point, self._moves) = self.box(node), node.hint or Hint()
        if point is not None:
            self._starts[key] = PrimalDual(
                point.x.astype(float), point.w.astype(float), point.z.astype(float)
            )
        widest = max(self.splitter.widths(lower, upper).tolist(), default=0.0)
        is_point = widest == 0
        # The relaxation's own error falls with the square of the box.
        tolerance = max(Aim._field_defaults["tolerance"], TOLERANCE * widest**2)
        aim = Aim(goal.cutoff, node.bound, 0.0 if is_point else ACCURACY, tolerance)
        # A split is cheaper than the fallback, and mostly enough.
        is_due = (failures + 1) % max(FALLBACK_EVERY * len(lower), EARLIEST_FALLBACK) == 0
        solved, unseen = self.solve(lower, upper, aim, goal, insist=is_point or is_due)
        node = node._replace(bound=max(node.bound, solved.solution.bound), hint=None)
        if node.bound >= goal.cutoff:
            return Relaxed(node)
        guess, shares, minorant = self.read(solved, unseen, lower)
        findings = Findings(
            solved, guess, shares, minorant, 0 if solved.solution.decided else failures + 1, is_point
        )
        node = node._replace(bound=max(node.bound, minorant.lowest(lower, upper)))
        may_shrink = -math.inf < minorant.value and node.bound < goal.cutoff
        if may_shrink and (kept := minorant.below(goal.cutoff, lower, upper)):
            return Relaxed(self._with_box(node, *kept), goal.cutoff, findings)
        return Relaxed(node, solution=findings)

    def read(self, solved: Solved, unseen: Floats, corner: Floats) -> tuple[Floats, Floats, Minorant]:
        """A solve's guess, shares and minorant, for a whole box. Other sides stay at the `corner`."""
        relaxation, solution, sides = solved.solver.relaxation, solved.solution, solved.sides
        own, offset = (
            affine_minorant(relaxation, solution, solved.centre, solved.radius),
            mean_offset(relaxation, solution),
        )
        guess, centre, (shares, slope) = corner.copy(), corner.copy(), np.zeros((2, len(corner)))
        guess[sides], centre[sides], slope[sides] = (
            solved.centre + solved.radius * offset,
            own.centre,
            own.slope,
        )
        shares[sides] = error_shares(relaxation, solution, offset) + unseen
        return guess, shares, Minorant(centre, own.value if self._shrinks else -math.inf, slope)

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        node, findings = relaxed.node, relaxed.solution
        lower, upper = self.box(node)
        if (lower > upper).any():
            return []
        if (findings.failures > MOST_FAILURES * len(lower) or findings.is_final) and (
            reason := self.why_stuck(findings, lower, upper)
        ):
            raise Stalled(reason)
        if not self.splitter.widths(lower, upper).any():
            return [node]
        best = None if goal.point is None else goal.point[self.cover]
        halves = self.splitter.halves(lower, upper, findings.shares, findings.guess, best)
        solved = findings.solved
        still = solved.solver.relaxation.still
        if still and (findings.failures or (halves[0][1] != halves[1][1])[solved.sides][list(still)].any()):
            return [node._replace(hint=Hint(findings.failures, moves=True))]
        hint = Hint(findings.failures, moves=self._moves)
        if not findings.failures:
            with np.errstate(over="ignore"):
                point = PrimalDual(*(part.astype(np.float32) for part in findings.solved.solution.point))
            hint = Hint(0, (solved.key, still), point, self._moves)
        node = node._replace(depth=node.depth + 1, hint=hint)
        return [
            self._with_box(node, *half)._replace(bound=max(node.bound, findings.minorant.lowest(*half)))
            for half in halves
        ]

    def box(self, node: Node) -> tuple[Floats, Floats]:
        lower, upper, integer = node.lower[self.cover], node.upper[self.cover], self.splitter.integer
        if not self._has_integers:
            return lower, upper
        return np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)

    def _with_box(self, node: Node, lower: Floats, upper: Floats) -> Node:
        node = node._replace(lower=node.lower.copy(), upper=node.upper.copy())
        node.lower[self.cover], node.upper[self.cover] = lower, upper
        return node


def description(size: int) -> str:
    return f"conic relaxation, branching on a cover of {plural(size, 'variable')}"
