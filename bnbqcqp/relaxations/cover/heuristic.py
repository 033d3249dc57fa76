"""Fix the cover and solve the convex rest."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from bnbqcqp.backends.conic import ConicSolution
from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.cover.interior_point import Aim
from bnbqcqp.relaxations.cover.node_solver import GENERAL_TOLERANCE, NodeSolver
from bnbqcqp.relaxations.cover.parametric import Form, ParametricProgram, evaluate, involves_y
from bnbqcqp.relaxations.cover.relaxation import Relaxation
from bnbqcqp.search.relaxator import Goal
from bnbqcqp.support.arrays import Floats

# A point is worth an accurate solve if it beats the incumbent by this share of the gap.
WORTHWHILE_SHARE = 0.02
# An inequality missed by less than this is met.
NEGLIGIBLE_MISS = 1e-8
# A ray must hold exactly, which rounding away the solver's noise often achieves.
RAY_DIGITS = 6


class ConvexRest:
    """A quick solve with the inequalities in use decides whether an accurate one with all of them follows."""

    def __init__(
        self,
        problem: Problem,
        program: ParametricProgram,
        in_use: list[Form],
        general_solver: Callable[..., ConicSolution],
    ) -> None:
        self._problem, self._program, self._general_solver = problem, program, general_solver
        self._ties = [(form, True) for form in program.equations if not involves_y(form)]
        self._ties += [(form, False) for form in program.inequalities if not involves_y(form)]
        self._quick = self._solver(in_use)
        self._is_complete = len(in_use) == len(program.inequalities)
        self.looks_unbounded = False

    def promising(self, h: Floats, goal: Goal) -> Floats | None:
        """A rough y, unless no y beats the incumbent at h."""
        aim = goal.incumbent
        if math.isfinite(aim):
            aim -= WORTHWHILE_SHARE * (aim - goal.cutoff)
        solution = self._quick.solve(
            self._quick.relaxation.at(h, 0 * h), Aim(aim, -math.inf, 1e-3), goal.clock
        )
        return None if solution.bound >= aim else self._quick.relaxation.mean_y(solution.point.x)

    def candidates(self, h: Floats, goal: Goal) -> Iterator[Floats | Ray]:
        solver = self._complete
        conic = solver.conic_program(solver.relaxation.at(h, 0 * h))
        answer = self._general_solver(conic, GENERAL_TOLERANCE, goal.clock.expired)
        y = solver.relaxation.mean_y(answer.x)
        if answer.status == "unbounded":
            self.looks_unbounded = True
            anywhere = self._general_solver(
                replace(conic, cost=0 * conic.cost), GENERAL_TOLERANCE, goal.clock.expired
            )
            y[0] = 0.0
            y = np.round(y / np.abs(y).max(), RAY_DIGITS)
            direction = self._program.point(h, y) - self._program.point(h, 0 * y)
            yield Ray(self._program.point(h, solver.relaxation.mean_y(anywhere.x)), direction)
        elif answer.status != "infeasible" and np.isfinite(y).all():
            yield self._program.point(h, y)

    def settle(self, h: Floats) -> Floats:
        """A nearby point that is whole where it must be, and meets the constraints on the cover alone."""
        cover, problem = self._program.cover.variables, self._problem
        lower, upper, integer = problem.lower[cover], problem.upper[cover], problem.integer[cover]
        h = np.clip(np.where(integer, np.round(h), h), lower, upper)
        movable = ~integer & (lower < upper)

        def misses(moved: Floats) -> list[float]:
            h[movable] = moved
            values = ((evaluate(form, h, np.ones(1)), is_equation) for form, is_equation in self._ties)
            return [value if is_equation else min(value, 0.0) for value, is_equation in values]

        if self._ties and movable.any() and max(map(abs, misses(h[movable]))) > NEGLIGIBLE_MISS:
            from scipy.optimize import least_squares

            box = lower[movable], upper[movable]
            h[movable] = least_squares(
                misses, h[movable], bounds=box, method="dogbox", gtol=None, max_nfev=30
            ).x
        return h

    @cached_property
    def _complete(self) -> NodeSolver:
        return self._quick if self._is_complete else self._solver(self._program.inequalities)

    def _solver(self, inequalities: list[Form]) -> NodeSolver:
        program = replace(self._program, equations=[*filter(involves_y, self._program.equations)])
        return NodeSolver(Relaxation(program, [*filter(involves_y, inequalities)], 0), self._general_solver)
