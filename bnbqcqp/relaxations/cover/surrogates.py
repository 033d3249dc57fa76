"""Minimise over h the value of a parametric program, with help from a caller who knows its structure.

In some boxes the dual of a program has no interior, so that no dual point passes the check. A *surrogate* is
another program in the same h, whose value is nowhere higher on the box and whose dual has an interior there.
The search's problem has the variables (h, value) and no rows: its points come from `Surrogates.value`.
"""

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.cover.bounding import Bounder, Solved
from bnbqcqp.relaxations.cover.branching import Splitter
from bnbqcqp.relaxations.cover.interior_point import Aim
from bnbqcqp.relaxations.cover.parametric import ParametricProgram
from bnbqcqp.relaxations.cover.relaxator import CoverRelaxator, Findings, description
from bnbqcqp.search.relaxator import Goal, Plan, Relaxed
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock

# What a surrogate's loss adds to the sides' shares of the error, for a value at the cutoff and one far below.
LOSS_SHARES = (0.5, 8.0)
# The relaxation's guess of h is worth a look once its value has come within this share of the cutoff.
PROMISING = 0.3
# A look costs about as much as this many nodes, and waits for at most the second number of them.
LOOK_COST, LONGEST_WAIT = 6, 100


class Choice(NamedTuple):
    """A surrogate by its key, and each side's share in making it weaker than the program itself."""

    key: Hashable
    loss: Floats


class Surrogates(Protocol):
    """Workers share it, and a cluster pickles it."""

    # The size at which each of h matters. Sides that are far wider are split geometrically.
    sizes: Floats
    # For each of h, values at which a side is best split.
    cuts: list[list[float]]
    # The search adds each box that a solve leaves open.
    open_boxes: deque[tuple[Floats, Floats]]

    def choose(self, lower: Floats, upper: Floats) -> Sequence[Choice]:
        """The surrogates to try on a box, the most promising first."""

    def program(self, key: Hashable) -> ParametricProgram: ...

    def value(self, h: Floats, to_beat: float) -> tuple[Floats, float] | None:
        """A feasible point near h and the program's value there, if that is below `to_beat`."""

    def advice(self, lower: Floats, upper: Floats) -> str:
        """What to tell the user if this box stays open."""


def value_problem(lower: Floats, upper: Floats) -> Problem:
    return Problem(
        lower=np.append(lower, -np.inf),
        upper=np.append(upper, np.inf),
        integer=np.zeros(len(lower) + 1, dtype=bool),
        objective=Quadratics.from_terms(1, [0], [ONE], [len(lower)], [1.0]),
        rows=Quadratics.zeros(0),
        row_lower=np.zeros(0),
        row_upper=np.zeros(0),
    )


@dataclass(frozen=True)
class SurrogatePlanner:
    surrogates: Surrogates

    def __call__(self, problem: Problem, options: Options, clock: Clock) -> Plan:
        bounder = Bounder(self.surrogates.program, options)
        return Plan(
            description(problem.size - 1), lambda _: SurrogateRelaxator(problem, self, bounder, options)
        )


class SurrogateRelaxator(CoverRelaxator):
    def __init__(
        self, problem: Problem, planner: SurrogatePlanner, bounder: Bounder, options: Options
    ) -> None:
        self._surrogates = planner.surrogates
        box = problem.lower[:-1], problem.upper[:-1]
        splitter = Splitter(*box, problem.integer[:-1], self._surrogates.sizes, self._surrogates.cuts)
        super().__init__(np.arange(problem.size - 1), splitter, bounder, options.uses("range-reduction"))
        self._looks = self._passed = 0

    def solve(
        self, lower: Floats, upper: Floats, aim: Aim, goal: Goal, insist: bool
    ) -> tuple[Solved, Floats]:
        solved, loss = self._best(lower, upper, aim, goal.clock, insist)
        if solved.solution.bound >= aim.cutoff:
            return solved, loss
        self._surrogates.open_boxes.append((lower, upper))
        estimate, (least, most) = solved.solution.estimate, LOSS_SHARES
        if estimate >= aim.cutoff and not solved.solution.decided:
            return solved, 0 * loss  # the surrogate is strong enough, and only lacks room
        distance = abs(aim.cutoff - estimate)
        shortfall = distance / abs(aim.cutoff) if distance < abs(aim.cutoff) else 1.0
        return solved, (least + shortfall * (most - least)) * loss

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats]:
        """Each look in vain makes the next one wait longer."""
        findings = relaxed.solution
        if findings is None or relaxed.node.bound >= goal.cutoff:
            return
        if findings.solved.solution.estimate < goal.cutoff - PROMISING * abs(goal.cutoff):
            return
        self._passed += 1
        if self._passed > min(LOOK_COST * self._looks, LONGEST_WAIT) or findings.is_final:
            found = self._surrogates.value(findings.guess, goal.incumbent)
            self._looks, self._passed = 0 if found else self._looks + 1, 0
            if found:
                yield np.append(*found)

    def why_stuck(self, findings: Findings, lower: Floats, upper: Floats) -> str:
        return self._surrogates.advice(lower, upper)

    def _best(
        self, lower: Floats, upper: Floats, aim: Aim, clock: Clock, insist: bool
    ) -> tuple[Solved, Floats]:
        tried = []
        for key, loss in self._surrogates.choose(lower, upper):
            tried.append((self.solve_program(key, lower, upper, aim, clock, insist), loss))
            if tried[-1][0].solution.bound >= aim.cutoff:
                break
        return max(tried, key=lambda pair: pair[0].solution.bound)
