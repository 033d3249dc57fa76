"""What the heuristics share: the problem, the tools, the best point and the count of work.

One unit of work is about a nanosecond of a current processor, estimated from sizes and iteration counts.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from bnbqcqp.certify.feasibility import FEASIBILITY_TOLERANCE, snap
from bnbqcqp.heuristics import barrier
from bnbqcqp.heuristics.local import LocalPoint, LocalSolver
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.search.polish import polished, relative_miss
from bnbqcqp.search.relaxator import Box
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.propagation import Propagator

# Misses here are relative to a row's terms, and the search polishes what is left of them. They are kept
# small, so that a point cannot beat the true optimum by much.
STRICT_TOLERANCE = 0.03 * FEASIBILITY_TOLERANCE
# In a badly scaled problem two solves may get no closer than this.
REPAIRED_TOLERANCE = 0.5 * FEASIBILITY_TOLERANCE
# A variable this close to a bound, for its size, belongs on it.
AT_BOUND = 1e-8
# A point that misses by less is worth a second, careful solve.
REPAIRABLE = 0.2
# That one has this barrier and softness, and is scaled by its start and not by the box.
REPAIR = 1e-6
# What is left after that, where the rows are degenerate, linear programs can mend up to this miss.
POLISHABLE = 1e-3
# Where one iteration of the local solver costs this much, an LP is the quicker way to a first point.
HEAVY_ITERATION = 3e6
# A model is large in proportion to its rows times its variables from the first number on, up to the second.
LARGE_MODEL, MOST_LARGENESS = 4e5, 5.0


class Context:
    """`problem` has no PSD constraints. The schedule keeps `clock`, `best`, `value` and `hint` up to date."""

    def __init__(self, problem: Problem, random: np.random.Generator, clock: Clock) -> None:
        self.problem, self.random, self.clock = problem, random, clock
        self.box: Box = problem.lower, problem.upper
        self.terms = len(problem.rows.row) + len(problem.objective.row)
        self.work = 0.0
        self.best: Floats | None = None
        self.value = math.inf
        self.hint = snap(problem, np.zeros(problem.size))  # the latest point of a relaxation
        self.starts = 0  # of the local solver, from the relaxation or at random
        self.visited: list[Floats] = []  # the latest points of the linear model
        self.covers = 0
        self.has_integer_rows = bool(problem.integer.any() and problem.rows.count)
        self.largeness = min(max(1.0, problem.size * problem.rows.count / LARGE_MODEL), MOST_LARGENESS)

    @cached_property
    def solver(self) -> LocalSolver | None:
        self.work += 5e5 + 500 * self.terms
        return LocalSolver.build(self.problem)

    @cached_property
    def iteration_work(self) -> float:
        return math.inf if self.solver is None else self.solver.iteration_work

    @cached_property
    def is_heavy(self) -> bool:
        """Linear rows are no obstacle to the local solver, however dear it is."""
        rows = self.problem.rows
        is_curved = self.solver is None or bool((rows.first != ONE).any())
        return rows.count > 0 and is_curved and self.iteration_work > HEAVY_ITERATION

    @cached_property
    def propagator(self) -> Propagator:
        self.work += 1e6 + 500 * self.terms
        return Propagator(self.problem)

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Which variables each row holds."""
        rows = self.problem.rows
        row, variable = np.tile(rows.row, 2), np.append(rows.first, rows.second)
        where = row[variable != ONE], variable[variable != ONE]
        return sparse.csr_array((np.ones(len(where[0])), where), shape=(rows.count, self.problem.size))

    def propagate(self, box: Box) -> Box | None:
        self.work += 2e4 + 25 * self.terms
        return self.propagator.tighten(*box, self.value)

    def descend(
        self,
        start: Floats,
        box: Box,
        mu: float = 1e-2,
        softness: float = 1e-3,
        *,
        rough: bool = False,
        prune: bool = True,
    ) -> LocalPoint:
        """A local solve. With `prune` it gives up once it cannot beat the best point."""
        if self.solver is None or (box[0] == box[1]).all():
            return LocalPoint(np.clip(start, *box), barrier.STUCK, 0.0)
        cutoff, stretch = self.value if prune else math.inf, 10 ** self.random.uniform(0, 6)
        point = self.solver.solve(
            start, *box, self.clock, cutoff=cutoff, mu=mu, softness=softness, rough=rough, stretch=stretch
        )
        self.work += point.work
        return point

    def complete(self, start: Floats, mu: float = 1e-2, softness: float = 1e-3) -> None:
        """Round and fix the integers of `start`, and solve for the rest."""
        box: Box | None = self.with_integers_at(start)
        if box is not None and self.problem.integer.any():
            box = self.propagate(box)
        if box is not None:
            self.offer_solution(self.descend(start, box, mu, softness))

    def offer_solution(self, point: LocalPoint) -> None:
        """Take a local solve's end, after a second solve if it is better but not quite feasible."""
        if point.status in (barrier.CUT_OFF, barrier.DIVERGED):
            return
        miss = self._offer_clean(point.x, STRICT_TOLERANCE)
        box = self.with_integers_at(point.x)
        # A solve that has stalled may be far from the rows only because it was badly scaled.
        has_stalled = point.status in (barrier.RUNNING, barrier.STUCK) and self.best is None
        worth_it = STRICT_TOLERANCE < miss < (math.inf if has_stalled else REPAIRABLE)
        if not worth_it or self.solver is None or (box[0] == box[1]).all():
            return
        repaired = self.solver.solve(point.x, *box, self.clock, mu=REPAIR, softness=REPAIR, stretch=1.0)
        self.work += repaired.work
        if repaired.status != barrier.DIVERGED:
            miss = self._offer_clean(repaired.x, REPAIRED_TOLERANCE)
            if REPAIRED_TOLERANCE < miss < POLISHABLE and repaired.status != barrier.INFEASIBLE:
                self.work += 2e7 + 2e4 * self.terms
                x, _ = polished(self.problem, snap(self.problem, repaired.x), STRICT_TOLERANCE, self.clock)
                self.offer(x, REPAIRED_TOLERANCE)

    def _offer_clean(self, x: Floats, tolerance: float) -> float:
        """A barrier keeps variables just off their bounds. They are put on them if the rows allow it."""
        lower, upper = self.box
        near = AT_BOUND * np.minimum(upper - lower, np.maximum(1.0, np.abs(x)))
        miss = self.offer(np.where(x - lower < near, lower, np.where(upper - x < near, upper, x)))
        return self.offer(x, tolerance) if STRICT_TOLERANCE < miss < math.inf else miss

    def offer(self, x: Floats, tolerance: float = STRICT_TOLERANCE) -> float:
        """Keep a point that is better and feasible. Returns its violation, or inf if it is no better."""
        self.work += 1e5 + 40 * self.terms
        x = snap(self.problem, x)
        value = self.problem.value(x)
        if not -math.inf < value < self.value:
            return math.inf
        miss = relative_miss(self.problem, x)
        if miss <= tolerance:
            self.best, self.value = x, value
        return miss

    def with_integers_at(self, x: Floats) -> Box:
        problem, whole = self.problem, snap(self.problem, x)
        return np.where(problem.integer, whole, problem.lower), np.where(
            problem.integer, whole, problem.upper
        )

    def open_integers(self, box: Box) -> Ints:
        return np.flatnonzero(self.problem.integer & (box[0] < box[1]))

    def box_around(self, x: Floats, score: Floats, share: float) -> Box:
        """Fix the integers at x, but for the best-scoring share of the raised ones and of the others."""
        lower, upper = (side.copy() for side in self.box)
        integers = self.open_integers(self.box)
        raised = x[integers] > lower[integers]
        for group in (integers[raised], integers[~raised]):
            fixed = group[np.argsort(-score[group])[math.ceil(share * len(group)) :]]
            lower[fixed] = upper[fixed] = x[fixed]
        return lower, upper

    def random_point(self, centre: Floats) -> Floats:
        """Uniform in the box; where that is very wide, within a random distance of `centre`."""
        lower, upper = self.box
        reach = 10 ** self.random.uniform(0, 2) * (1 + np.abs(centre))
        centre = np.clip(centre, lower, upper)
        return self.random.uniform(
            np.maximum(lower, centre - 10 * reach), np.minimum(upper, centre + 10 * reach)
        )

    def neighbourhood(self, seed: int | Ints, noise: float) -> Floats:
        """For each variable a score that is high near `seed`, in the graph of rows."""
        incidence = self.incidence
        self.work += 2e5 + 20 * incidence.nnz
        weights = self.random.exponential(size=incidence.shape[0]) / (1.0 + np.diff(incidence.indptr))
        score = np.zeros(self.problem.size)
        score[seed] = 1.0
        for _ in range(3):
            spread = (weights * np.minimum(incidence @ score, 1.0)) @ incidence
            score += 0.5 * spread / max(spread.max(), 1e-300)
        return (score + 1e-9) * np.exp(noise * self.random.normal(size=len(score)))
