"""Feasible points: fix the cover, and solve the convex rest."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from bnbqcqp.backends.parametric import ParametricProgram
from bnbqcqp.certify.feasibility import Ray, is_feasible
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.cover.embedding import Embedding
from bnbqcqp.relaxations.cover.interior_point import Aim
from bnbqcqp.relaxations.cover.node_solver import GENERAL_TOLERANCE, GeneralSolver, NodeSolver
from bnbqcqp.relaxations.cover.relaxation import Relaxation
from bnbqcqp.search.relaxator import Goal
from bnbqcqp.support.arrays import Flags, Floats

# A point is worth an accurate solve if it beats the incumbent by this share of the gap.
WORTHWHILE_SHARE = 0.02
# A row missed by less than this share of its terms is met.
NEGLIGIBLE_MISS = 1e-9
# A ray must hold exactly, which rounding away the solver's noise often achieves.
RAY_DIGITS = 6
# The solver's own point lies on the boundary, and in large units misses it by more than the absolute
# tolerance.
# So points this far inside the scaled cones are offered too.
INWARD_SHIFTS = (0.0, 1e-8, 1e-6)


class ConvexRest:
    """A quick solve with the rows in use decides whether an accurate one with all of them follows."""

    def __init__(
        self,
        problem: Problem,
        embedding: Embedding,
        program: ParametricProgram,
        in_use: Flags,
        solver: GeneralSolver,
    ) -> None:
        self._problem, self._embedding, self._program = problem, embedding, program
        self._in_use, self._general_solver = in_use, solver
        self.looks_unbounded = False

    def promising(self, h: Floats, sizes: Floats, goal: Goal) -> Floats | None:
        """A rough y, unless no y beats the incumbent at h."""
        aim, relaxation = goal.incumbent, self._quick.relaxation
        if math.isfinite(aim):
            aim -= WORTHWHILE_SHARE * (aim - goal.cutoff)
        program = relaxation.at(h, 0 * h, sizes)
        solution = self._quick.solve(program, Aim(aim, -math.inf, 1e-3), goal.clock)
        return None if solution.bound >= aim else relaxation.mean_y(program, solution.point.x)

    def candidates(self, h: Floats, sizes: Floats, goal: Goal) -> Iterator[Floats | Ray]:
        solver, point = self._complete, self._embedding.point
        program = solver.relaxation.at(h, 0 * h, sizes)
        conic = solver.conic_program(program)
        inward = conic.matrix @ solver.relaxation.pattern.interior
        inward[: conic.zeros] = 0.0
        for shift in INWARD_SHIFTS:
            shifted = replace(conic, offset=conic.offset - shift * inward)
            answer = self._general_solver(shifted, GENERAL_TOLERANCE, goal.clock.expired)
            y = solver.relaxation.mean_y(program, answer.x)
            if answer.status == "unbounded":
                self.looks_unbounded = True
                anywhere = self._general_solver(
                    replace(conic, cost=0 * conic.cost), GENERAL_TOLERANCE, goal.clock.expired
                )
                y[0] = 0.0
                y = np.round(y / np.abs(y).max(), RAY_DIGITS)
                yield Ray(
                    point(h, solver.relaxation.mean_y(program, anywhere.x)), point(h, y) - point(h, 0 * y)
                )
            if answer.status in ("unbounded", "infeasible") or not (np.isfinite(y).all() and y[0] > 0):
                return
            yield (x := point(h, y / y[0]))
            if is_feasible(self._problem, x) or goal.clock.expired():
                return

    def settle(self, h: Floats) -> Floats:
        """A nearby point that is whole where it must be, and meets the constraints on the cover alone."""
        cover, problem, program = self._embedding.cover.variables, self._problem, self._program
        lower, upper, integer = problem.lower[cover], problem.upper[cover], problem.integer[cover]
        h = np.clip(np.where(integer, np.round(h), h), lower, upper)
        movable, rows = (
            ~integer & (lower < upper),
            1 + np.flatnonzero(~program.involves_y[1 : program.scalar_rows]),
        )

        def misses(moved: Floats) -> Floats:
            h[movable] = moved
            values = program.at(h, np.ones(len(program.free)))[rows]
            return np.where(rows <= program.equations, values, np.minimum(values, 0.0))

        if len(rows) and movable.any() and misses(h[movable]).any():
            from scipy.optimize import least_squares

            box = lower[movable], upper[movable]
            h[movable] = least_squares(
                misses, h[movable], bounds=box, method="dogbox", gtol=None, max_nfev=30
            ).x
        return h

    @cached_property
    def _quick(self) -> NodeSolver:
        return self._solver(self._in_use)

    @cached_property
    def _complete(self) -> NodeSolver:
        return self._quick if self._in_use.all() else self._solver(np.ones_like(self._in_use))

    def _solver(self, rows: Flags) -> NodeSolver:
        rows = rows & self._program.involves_y[: len(rows)]
        rows[0] = True
        return NodeSolver(Relaxation(self._program.keeping(rows), 0), self._general_solver)


def broken_rows(program: ParametricProgram, h: Floats, y: Floats) -> Flags:
    """For each scalar row, whether it is negative at this point."""
    terms = program.terms_at(h, y)
    values = np.bincount(program.row, terms + NEGLIGIBLE_MISS * np.abs(terms), program.rows)
    return ~(values[: program.scalar_rows] >= 0)
