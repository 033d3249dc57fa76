"""A design's part in the search, whose problem has the variables (parameters, worst case) and no rows."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from bnbqcqp.backends.parametric import ParametricProgram
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.toolkit.cover import Aim, BoxSolver, CoverRelaxator, Findings, Solved, Splitter, description
from bnbqcqp.toolkit.search import Goal, Plan, Relaxed
from pep_models.design.levels import Level
from pep_models.design.surrogates import Surrogates

# What a restriction's loss adds to the sides' shares of the error, for a value at the cutoff and one far
# below.
LOSS_SHARES = (0.5, 8.0)
# The relaxation's guess of h is worth a look once its value has come within this share of the cutoff.
PROMISING = 0.3
# A look costs about as much as this many nodes, and waits for at most the second number of them.
LOOK_COST, LONGEST_WAIT = 6, 100
# The solve that screens a guess ends once its gap is this many times its distance from the incumbent.
SCREENING_ACCURACY = 1.0
# The first steps keep a box below the prefix width while their value at the guess passes the cutoff by the
# first share, as a few splits then close it. They give it up at the second share of that width.
CLEAR_MARGIN, LAST_RESORT = 1.0, 0.3


def program_of(key: Hashable) -> ParametricProgram:
    """A key is a level and one of its variants."""
    assert isinstance(key, tuple)
    level: Level = key[0]
    return level.program(key[1])


@dataclass(frozen=True)
class DesignPlanner:
    surrogates: Surrogates

    def __call__(self, problem: Problem, options: Options, clock: Clock) -> Plan:
        box_solver, shrinks = BoxSolver(program_of, options), options.uses("range-reduction")
        return Plan(
            description(problem.size - 1),
            lambda _: DesignRelaxator(self.surrogates, box_solver, shrinks).parts(),
        )


class DesignRelaxator(CoverRelaxator):
    """A box is bounded by the first level whose later sides it has whole, down to the prefix width."""

    def __init__(self, surrogates: Surrogates, box_solver: BoxSolver, shrinks: bool) -> None:
        self.surrogates, task = surrogates, surrogates.task
        integer = np.zeros(len(task.lower), dtype=bool)
        splitter = Splitter(task.lower, task.upper, integer, surrogates.sizes, surrogates.cuts)
        super().__init__(np.arange(len(integer)), splitter, box_solver, shrinks)
        self._later = [np.setdiff1d(self.cover, level.sides) for level in surrogates.levels]
        self._looks = self._passed = 0

    def solve(
        self, lower: Floats, upper: Floats, aim: Aim, goal: Goal, insist: bool
    ) -> tuple[Solved, Floats]:
        task = self.surrogates.task
        is_split = (lower != task.lower) | (upper != task.upper)
        for level, later in zip(self.surrogates.levels, self._later, strict=True):
            if is_split[later].any():
                continue
            solved, loss = self.solve_level(level, lower, upper, aim, goal.clock, insist and level.is_whole)
            if solved.solution.bound >= aim.cutoff:
                return solved, loss
            if not (level.is_whole or insist) and self._stays(level, solved, lower, upper, aim, goal.clock):
                break
        self.surrogates.open_boxes.append((lower, upper))
        estimate, (least, most) = solved.solution.estimate, LOSS_SHARES
        if estimate >= aim.cutoff and not solved.solution.decided:
            return solved, 0 * loss  # the restriction is strong enough, and only lacks room
        distance = abs(aim.cutoff - estimate)
        shortfall = distance / abs(aim.cutoff) if distance < abs(aim.cutoff) else 1.0
        return solved, (least + shortfall * (most - least)) * loss

    def _stays(
        self, level: Level, solved: Solved, lower: Floats, upper: Floats, aim: Aim, clock: Clock
    ) -> bool:
        """Whether a level of the first steps should split a box that it has left open, or pass it on."""
        width, enough = self.surrogates.width(lower, upper, level), self.surrogates.prefix_width
        if not LAST_RESORT * enough < width <= enough:
            return width > enough
        h, clear = self.read(solved, 0 * solved.centre, lower)[0], aim.cutoff + CLEAR_MARGIN * abs(aim.cutoff)
        return self._reaches(level, h, aim._replace(cutoff=clear), clock)

    def _reaches(self, level: Level, h: Floats, aim: Aim, clock: Clock) -> bool:
        """Whether a level shows that the worst case of one method is at least the aim's cutoff."""
        return self.solve_level(level, h, h, aim, clock, False)[0].solution.bound >= aim.cutoff

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats]:
        """Each look in vain makes the next one wait longer."""
        findings = relaxed.solution
        if (
            findings is None
            or relaxed.node.bound >= goal.cutoff
            or len(findings.solved.centre) < len(self.cover)
        ):
            return
        if findings.solved.solution.estimate < goal.cutoff - PROMISING * abs(goal.cutoff):
            return
        self._passed += 1
        if self._passed > min(LOOK_COST * self._looks, LONGEST_WAIT) or findings.is_final:
            aim = Aim(goal.incumbent, -math.inf, SCREENING_ACCURACY)
            with self.box_solver.turns.taken():  # a node's solve rules most guesses out, and costs far less
                is_no_better = self._reaches(self.surrogates.whole, findings.guess, aim, goal.clock)
            found = None if is_no_better else self.surrogates.value(findings.guess, goal.incumbent)
            self._looks, self._passed = 0 if found else self._looks + 1, 0
            if found:
                yield np.append(*found)

    def why_stuck(self, findings: Findings, lower: Floats, upper: Floats) -> str:
        return self.surrogates.advice(lower, upper)

    def solve_level(
        self, level: Level, lower: Floats, upper: Floats, aim: Aim, clock: Clock, insist: bool
    ) -> tuple[Solved, Floats]:
        """The best solve of a level's restrictions for a box, and that one's loss."""
        tried, sides = [], level.sides
        for variant, loss in level.choose(lower[sides], upper[sides], self.surrogates.sizes[sides]):
            solved = self.solve_program(
                (level, variant), lower, upper, aim, clock, insist, sides, level.still
            )
            tried.append((solved, loss))
            if tried[-1][0].solution.bound >= aim.cutoff:
                break
        return max(tried, key=lambda pair: pair[0].solution.bound)
