"""The cover relaxator's part in the search: bound a box of the cover, shrink it, and split it."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.cover.boxes import Minorant, affine_minorant, error_shares, mean_offset
from bnbqcqp.relaxations.cover.heuristic import NEGLIGIBLE_MISS, ConvexRest
from bnbqcqp.relaxations.cover.interior_point import Aim
from bnbqcqp.relaxations.cover.node_solver import NodeSolution, NodeSolver
from bnbqcqp.relaxations.cover.parametric import Form, ParametricProgram, evaluate
from bnbqcqp.relaxations.cover.relaxation import NodeProgram, Relaxation
from bnbqcqp.search.relaxator import Goal, Node, Relaxed, Stalled
from bnbqcqp.support.arrays import Flags, Floats

if TYPE_CHECKING:
    from bnbqcqp.heuristics import Heuristics

# An open node is solved until its gap is this share of its distance to the cutoff.
ACCURACY = 0.25
# The child nearer to zero gets this share of a side, as a problem's data vary fastest there.
SPLIT_SHARE = 0.4
# A side this narrow beside the root's is not split.
NARROWEST_SIDE = 1e-9
# After this many undecided solves in a line of descent, splitting is taken not to help.
MOST_FAILURES = 10
# A left-out inequality joins at a point whose value lies this close to its node's bound, on the way to the
# incumbent; or, without one, after this many splits of each side. After twice as many, any mean point counts.
NEARLY_EXACT = 0.1
PATIENT_SPLITS = 2
# A node that is still open after this many splits of each side may hide a point that fixing h misses.
STUBBORN_SPLITS = 12


class Findings(NamedTuple):
    """`exhausted` is the relaxation if it was solved to the end on a box that cannot be split."""

    guess: Floats
    y: Floats
    shares: Floats
    minorant: Minorant
    failures: int
    exhausted: Relaxation | None


class CoverRelaxator:
    """A node's hint counts its nearest ancestors whose solves were undecided.

    An inequality that `in_use` leaves out joins once a point that breaks it keeps a node open.
    """

    def __init__(
        self, problem: Problem, program: ParametricProgram, in_use: list[Form], options: Options, worker: int
    ) -> None:
        self._problem, self._program, self._options, self._worker = problem, program, options, worker
        self._cover = program.cover.variables
        self._integer = problem.integer[self._cover]
        self._root_width = (problem.upper - problem.lower)[self._cover]
        self._use(in_use)

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        lower, upper = self._box(node)
        return node if (lower <= upper).all() else None

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        lower, upper = self._box(node)
        centre, radius = (lower + upper) / 2, (upper - lower) / 2
        relaxation, failures = self._solver.relaxation, node.hint or 0
        is_point = not self._splittable(lower, upper).any()
        aim = Aim(goal.cutoff, node.bound, 0.0 if is_point else ACCURACY)
        # A split is cheaper than the fallback, and mostly enough.
        solution = self._solve(relaxation.at(centre, radius), aim, goal, fall_back=is_point or failures > 0)
        node = node._replace(bound=max(node.bound, solution.bound), hint=None)
        if node.bound >= goal.cutoff:
            return Relaxed(node)
        minorant = affine_minorant(relaxation, solution, centre, radius)
        findings = Findings(
            guess=centre + radius * mean_offset(relaxation, solution),
            y=relaxation.mean_y(solution.point.x),
            shares=error_shares(relaxation, solution),
            minorant=minorant,
            failures=0 if solution.decided else failures + 1,
            exhausted=relaxation if is_point else None,
        )
        node = node._replace(bound=max(node.bound, minorant.lowest(lower, upper)))
        if -math.inf < minorant.value and node.bound < goal.cutoff and self._options.uses("range-reduction"):
            kept = minorant.below(goal.cutoff, lower, upper)
            if (kept[0] > lower).any() or (kept[1] < upper).any():
                return Relaxed(self._with_box(node, *kept), goal.cutoff, findings)
        return Relaxed(node, solution=findings)

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats | Ray]:
        node, findings, size = relaxed.node, relaxed.solution, len(self._cover)
        if findings is None or node.bound >= goal.cutoff:
            return
        h = self._rest.settle(findings.guess)
        y = self._rest.promising(h, goal)
        candidates = [] if y is None or goal.clock.expired() else list(self._rest.candidates(h, goal))
        yield from candidates
        # Where most h have no feasible y, only a search over all variables finds points.
        if size and not candidates and (goal.point is None or node.depth >= STUBBORN_SPLITS * size):
            yield from self._heuristics.suggest(None, node, goal)
        if y is not None and (findings.exhausted or self._holds_back(node, h, y, goal)):
            self._admit_broken(h, y)
        elif node.depth >= 2 * PATIENT_SPLITS * size:
            self._admit_broken(findings.guess, findings.y)

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        node, (guess, _, shares, minorant, failures, exhausted) = relaxed.node, relaxed.solution
        lower, upper = self._box(node)
        if (lower > upper).any():
            return []
        if self._rest.looks_unbounded:
            raise Stalled("the objective seems to fall without limit, but no exact ray was found")
        if failures > MOST_FAILURES or exhausted is self._solver.relaxation:
            raise Stalled(f"no checked dual point closes the conic relaxation{self._describe(guess)}")
        splittable = self._splittable(lower, upper)
        if not splittable.any():
            return [node]
        side = int(np.argmax(shares * (upper - lower) / np.where(splittable, self._root_width, np.inf)))
        near, far = sorted((lower[side], upper[side]), key=abs)
        cut = near + SPLIT_SHARE * (far - near)
        below, above = upper.copy(), lower.copy()
        below[side] = math.floor(cut) if self._integer[side] else cut
        above[side] = below[side] + self._integer[side]
        halves = [(lower, below), (above, upper)][:: 1 if guess[side] <= cut else -1]
        node = node._replace(depth=node.depth + 1, hint=failures or None)
        return [
            self._with_box(node, *half)._replace(bound=max(node.bound, minorant.lowest(*half)))
            for half in halves
        ]

    def dives(self, child: Node, goal: Goal) -> bool:
        return False

    def _solve(self, program: NodeProgram, aim: Aim, goal: Goal, fall_back: bool) -> NodeSolution:
        if self._options.conic_solver != "auto" or self._solver.is_sparse:
            return self._solver.solve_generally(program, aim, goal.clock)
        first = self._solver.solve(program, aim, goal.clock)
        if first.decided or not fall_back or goal.clock.expired():
            return first
        second = self._solver.solve_generally(program, aim, goal.clock)
        return second if second.decided or second.bound > first.bound else first

    def _splittable(self, lower: Floats, upper: Floats) -> Flags:
        return upper - lower > np.where(self._integer, 0.0, NARROWEST_SIDE * self._root_width)

    def _use(self, inequalities: list[Form]) -> None:
        general_solver = general_conic_solver(self._options)
        self._left_out = [form for form in self._program.inequalities if form not in inequalities]
        self._in_use = inequalities
        self._solver = NodeSolver(Relaxation(self._program, inequalities, len(self._cover)), general_solver)
        self._rest = ConvexRest(self._problem, self._program, inequalities, general_solver)

    def _admit_broken(self, h: Floats, y: Floats) -> None:
        broken = [form for form in self._left_out if not evaluate(form, h, y) >= -NEGLIGIBLE_MISS]
        if broken:
            self._use(self._in_use + broken)

    def _holds_back(self, node: Node, h: Floats, y: Floats, goal: Goal) -> bool:
        """Whether splitting is of little use while (h, y) counts as feasible."""
        if goal.point is None:
            return node.depth >= PATIENT_SPLITS * len(h)
        value = evaluate(self._program.objective, h, y)
        return not value - node.bound > NEARLY_EXACT * (goal.incumbent - node.bound)

    @cached_property
    def _heuristics(self) -> "Heuristics":
        from bnbqcqp.heuristics import Heuristics

        return Heuristics(self._problem, self._options, self._worker)

    def _box(self, node: Node) -> tuple[Floats, Floats]:
        lower, upper = node.lower[self._cover], node.upper[self._cover]
        if not self._integer.any():
            return lower, upper
        return np.where(self._integer, np.ceil(lower - 1e-9), lower), np.where(
            self._integer, np.floor(upper + 1e-9), upper
        )

    def _with_box(self, node: Node, lower: Floats, upper: Floats) -> Node:
        node = node._replace(lower=node.lower.copy(), upper=node.upper.copy())
        node.lower[self._cover], node.upper[self._cover] = lower, upper
        return node

    def _describe(self, h: Floats) -> str:
        values = ", ".join(
            f"{self._problem.names[u]} = {value:.6g}" for u, value in zip(self._cover, h, strict=True)
        )
        return f" near {values}" if values else ""
