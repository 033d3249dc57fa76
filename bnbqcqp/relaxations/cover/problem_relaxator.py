"""The cover relaxation of a problem about which nothing is known but its data."""

import math
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.backends.parametric import ParametricProgram
from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.cover.bounding import BoxSolver, Solved, require_room
from bnbqcqp.relaxations.cover.branching import Splitter
from bnbqcqp.relaxations.cover.embedding import Embedding, parametrise
from bnbqcqp.relaxations.cover.heuristic import ConvexRest, broken_rows
from bnbqcqp.relaxations.cover.interior_point import Aim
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
# The heuristics' share is counted from this work of a node, plus a unit for so many of its multiplications.
NODE_WORK, UNIT_OF_WORK = 2e3, 1e4
# After so many undecided solves in a row, a box is given up if even one point of it has no checked bound.
HOPELESS_FAILURES = 4
# The weights below each of these shares of the largest are tried as zero.
NEGLIGIBLE_WEIGHTS = (1e-3, 1e-6)


def plan_on_cover(problem: Problem, cover: Cover, options: Options) -> Plan:
    advice = "with the part 'cover' disabled, LPs give bounds in little memory, but converge slowly"
    require_room([block.size for block in problem.psd], len(cover.variables), advice)
    embedding = Embedding.of(problem, cover)
    program = parametrise(problem, embedding)
    scalars, indices = program.binding()

    def with_rows(key: Hashable) -> ParametricProgram:
        assert isinstance(key, tuple)
        rows, *face = (np.frombuffer(part, dtype=bool) for part in key)
        in_use = program.keeping(scalars & rows, indices)
        return in_use.keeping(*face) if face else in_use

    box_solver = BoxSolver(with_rows, options)
    return Plan(
        description(program.dimension),
        lambda worker: ProblemRelaxator(problem, embedding, program, box_solver, options, worker).parts(),
    )


class ProblemRelaxator(CoverRelaxator):
    """A program's key says which rows are in use, and may go on to name a face of them.

    A row that is left out joins once it keeps a node open.
    """

    def __init__(
        self,
        problem: Problem,
        embedding: Embedding,
        program: ParametricProgram,
        box_solver: BoxSolver,
        options: Options,
        worker: int,
    ) -> None:
        cover = embedding.cover.variables
        lower, upper = problem.lower[cover], problem.upper[cover]
        sizes = np.where(np.maximum(-lower, upper) > 0, np.maximum(-lower, upper), 1.0)
        splitter = Splitter(lower, upper, problem.integer[cover], sizes, [()] * len(cover))
        super().__init__(cover, splitter, box_solver, options.uses("range-reduction"))
        self._problem, self._embedding, self._program = problem, embedding, program
        self._options, self._worker = options, worker
        in_use, first = np.ones(program.scalar_rows, dtype=bool), 1 + program.equations
        if program.inequalities > CHEAP_INEQUALITIES * (program.rows - program.inequalities):
            in_use[first:] = ~program.involves_y[first : program.scalar_rows]
        self._use(in_use)

    def solve(
        self, lower: Floats, upper: Floats, aim: Aim, goal: Goal, insist: bool
    ) -> tuple[Solved, Floats]:
        solved = self.solve_program((self._in_use.tobytes(),), lower, upper, aim, goal.clock, insist)
        solution = solved.solution
        bound = solved.solver.without_weights(solution.program)
        # In a box that is only just empty, rounding stops the dual point early on its ray.
        if max(solution.bound, aim.known_bound) > solved.solver.highest(solution.program):
            bound = math.inf
        elif solution.bound < aim.cutoff and (not solution.decided or not aim.accuracy or goal.point is None):
            for part in self._with_faces(solved, lower, upper, aim, goal):
                is_empty = part.solver.shows_emptiness(part.solution)
                if (bound := max(bound, math.inf if is_empty else part.solution.bound)) >= aim.cutoff:
                    break
        if bound > solution.bound:
            minorant = np.append(bound, np.zeros(len(solution.minorant) - 1))
            decided = solution.decided or bound >= aim.cutoff
            solution = solution._replace(bound=bound, minorant=minorant, decided=decided)
        return solved._replace(solution=solution), np.zeros(len(lower))

    def _with_faces(
        self, solved: Solved, lower: Floats, upper: Floats, aim: Aim, goal: Goal
    ) -> Iterator[Solved]:
        """The solve, and then solves without the constraints to which it gives next to no weight.

        A variable that can grow for free forces weights of exactly 0. Then the dual has no interior, and no
        point of it passes the check. Without those constraints it often has one.
        """
        yield solved
        if np.isinf(self._program.ceiling).any():
            faces = (solved.solver.support(solved.solution, share) for share in NEGLIGIBLE_WEIGHTS)
            keys = (tuple(part.tobytes() for part in face) for face in faces if not all(map(np.all, face)))
            for key in dict.fromkeys(keys):
                yield self.solve_program((self._in_use.tobytes(), *key), lower, upper, aim, goal.clock, False)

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
            steps = findings.solved.solution.iterations * findings.solved.solver.step_work
            yield from self._heuristics.suggest(Relaxed(node, work=NODE_WORK + steps / UNIT_OF_WORK), goal)
        if y is not None and (findings.is_final or self._holds_back(node, h, y, goal)):
            self._admit_broken(h, y)
        elif node.depth >= 2 * PATIENT_SPLITS * size:
            relaxation, solution = findings.solved.solver.relaxation, findings.solved.solution
            self._admit_broken(findings.guess, relaxation.mean_y(solution.program, solution.point.x))

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        if self._rest.looks_unbounded:
            raise Stalled("the objective seems to fall without limit, but no exact ray was found")
        findings = relaxed.solution
        if findings.failures >= HOPELESS_FAILURES and goal.point is not None:
            h, aim = self._rest.settle(findings.guess), Aim(goal.cutoff, -math.inf, 0.0)
            solved = self.solve(h, h, aim, goal, insist=True)[0]
            if not solved.solution.decided and solved.solver.blocking_variable(solved.solution):
                raise Stalled(self.why_stuck(findings._replace(solved=solved, guess=h), h, h))
        return super().branch(relaxed, goal)

    def why_stuck(self, findings: Findings, lower: Floats, upper: Floats) -> str:
        if findings.solved.key != (self._in_use.tobytes(),):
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
