"""The cover relaxation of a problem about which nothing is known but its data."""

import math
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.cover.bounding import Bounder, Solved, require_room
from bnbqcqp.relaxations.cover.branching import Splitter
from bnbqcqp.relaxations.cover.heuristic import ConvexRest, broken_rows
from bnbqcqp.relaxations.cover.interior_point import Aim
from bnbqcqp.relaxations.cover.parametric import Embedding, ParametricProgram, parametrise
from bnbqcqp.relaxations.cover.relaxator import CoverRelaxator, Findings, description
from bnbqcqp.relaxations.cover.structure import Cover
from bnbqcqp.search.relaxator import Goal, Node, Plan, Relaxed, Stalled
from bnbqcqp.support.arrays import Flags, Floats

if TYPE_CHECKING:
    from bnbqcqp.heuristics import Heuristics

# Inequalities wait outside the relaxation if they would add more than this share to its rows.
CHEAP_INEQUALITIES = 0.25
# A left-out inequality joins at a point whose value lies this close to its node's bound, on the way to the
# incumbent; or, without one, after this many splits of each side. After twice as many, any mean point counts.
NEARLY_EXACT = 0.1
PATIENT_SPLITS = 2
# A node that is still open after this many splits of each side may hide a point that fixing h misses.
STUBBORN_SPLITS = 12


def plan_on_cover(problem: Problem, cover: Cover, options: Options) -> Plan:
    advice = "with the part 'cover' disabled, LPs give bounds in little memory, but converge slowly"
    require_room([block.size for block in problem.psd], len(cover.variables), advice)
    embedding = Embedding.of(problem, cover)
    program = parametrise(problem, embedding)
    scalars, indices = program.binding()

    def with_rows(key: Hashable) -> ParametricProgram:
        assert isinstance(key, bytes)
        return program.keeping(scalars & np.frombuffer(key, dtype=bool), indices)

    bounder = Bounder(with_rows, options)
    return Plan(
        description(program.dimension),
        lambda worker: ProblemRelaxator(problem, embedding, program, bounder, options, worker),
    )


class ProblemRelaxator(CoverRelaxator):
    """A program's key says which rows are in use. One that is left out joins once it keeps a node open."""

    def __init__(
        self,
        problem: Problem,
        embedding: Embedding,
        program: ParametricProgram,
        bounder: Bounder,
        options: Options,
        worker: int,
    ) -> None:
        cover = embedding.cover.variables
        lower, upper = problem.lower[cover], problem.upper[cover]
        sizes = np.where(np.maximum(-lower, upper) > 0, np.maximum(-lower, upper), 1.0)
        splitter = Splitter(lower, upper, problem.integer[cover], sizes, [()] * len(cover))
        super().__init__(cover, splitter, bounder, options.uses("range-reduction"))
        self._problem, self._embedding, self._program = problem, embedding, program
        self._options, self._worker = options, worker
        in_use, first = np.ones(program.scalar_rows, dtype=bool), 1 + program.equations
        if program.inequalities > CHEAP_INEQUALITIES * (program.rows - program.inequalities):
            in_use[first:] = ~program.involves_y[first : program.scalar_rows]
        self._use(in_use)

    def solve(
        self, lower: Floats, upper: Floats, aim: Aim, goal: Goal, insist: bool
    ) -> tuple[Solved, Floats]:
        """A dual without interior may yet have a point on its boundary, if only the point zero."""
        solved = self.solve_program(self._in_use.tobytes(), lower, upper, aim, goal.clock, insist)
        solver, solution = solved.solver, solved.solution
        if solution.bound < aim.cutoff and (not solution.decided or not aim.accuracy or goal.point is None):
            solution = solver.repaired(solution, aim.cutoff)
        if (plain := solver.without_weights(solution.program)) > solution.bound:
            minorant = np.append(plain, np.zeros(len(solution.minorant) - 1))
            solution = solution._replace(bound=plain, minorant=minorant)
        return solved._replace(solution=solution), np.zeros(len(lower))

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats | Ray]:
        node, findings, size = relaxed.node, relaxed.solution, len(self.cover)
        if findings is None or node.bound >= goal.cutoff:
            return
        h = self._rest.settle(findings.guess)
        sizes = self.splitter.size_class(h, h)
        y = self._rest.promising(h, sizes, goal)
        candidates = [] if y is None or goal.clock.expired() else list(self._rest.candidates(h, sizes, goal))
        yield from candidates
        # Where most h have no feasible y, only a search over all variables finds points.
        if size and not candidates and (goal.point is None or node.depth >= STUBBORN_SPLITS * size):
            yield from self._heuristics.suggest(None, node, goal)
        if y is not None and (findings.is_final or self._holds_back(node, h, y, goal)):
            self._admit_broken(h, y)
        elif node.depth >= 2 * PATIENT_SPLITS * size:
            relaxation, solution = findings.solved.solver.relaxation, findings.solved.solution
            self._admit_broken(findings.guess, relaxation.mean_y(solution.program, solution.point.x))

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        if self._rest.looks_unbounded:
            raise Stalled("the objective seems to fall without limit, but no exact ray was found")
        return super().branch(relaxed, goal)

    def why_stuck(self, findings: Findings, lower: Floats, upper: Floats) -> str:
        if findings.solved.key != self._in_use.tobytes():
            return ""
        names = self._problem.names
        values = ", ".join(f"{names[u]} = {h:.6g}" for u, h in zip(self.cover, findings.guess, strict=True))
        reason = "no checked dual point closes the conic relaxation" + f" near {values}" * bool(values)
        if blocking := findings.solved.solver.blocking_variable(findings.solved.solution):
            reason += f"; finite bounds on {names[self._embedding.rest[blocking - 1]]} would help"
        return reason

    def _use(self, rows: Flags) -> None:
        self._in_use, general_solver = rows, general_conic_solver(self._options)
        self._rest = ConvexRest(self._problem, self._embedding, self._program, rows, general_solver)

    def _admit_broken(self, h: Floats, y: Floats) -> None:
        rows = self._in_use | broken_rows(self._program, h, np.append(1.0, y[1:]))
        if (rows != self._in_use).any():
            self._use(rows)

    def _holds_back(self, node: Node, h: Floats, y: Floats, goal: Goal) -> bool:
        """Whether splitting is of little use while (h, y) counts as feasible."""
        if goal.point is None or node.bound == -math.inf:
            return node.depth >= PATIENT_SPLITS * len(h)
        value = self._program.at(h, np.append(1.0, y[1:]))[0]
        return not value - node.bound > NEARLY_EXACT * (goal.incumbent - node.bound)

    @cached_property
    def _heuristics(self) -> "Heuristics":
        from bnbqcqp.heuristics import Heuristics

        return Heuristics(self._problem, self._options, self._worker)
