"""How much the heuristics may do: each node earns them a share of its own counted work."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.diving import Diving, FixAndPropagate, Mutation, TwoOpt
from bnbqcqp.heuristics.heuristic import Heuristic, is_notable
from bnbqcqp.heuristics.mending import Mending
from bnbqcqp.heuristics.randomized import RandomizedRounding
from bnbqcqp.heuristics.starts import Ipopt, LocalSolve, Multistart
from bnbqcqp.heuristics.sub_mips import MipRelaxation, Rins
from bnbqcqp.heuristics.tabu import TabuSearch
from bnbqcqp.heuristics.undercover import Undercover
from bnbqcqp.options import Options
from bnbqcqp.presolve.convexity import curvature
from bnbqcqp.presolve.factored import with_factors
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.search.relaxator import Goal, Node, Relaxed
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock

SCHEDULED: tuple[type[Heuristic], ...] = (
    LocalSolve, Multistart, Undercover, FixAndPropagate, Diving, TabuSearch, Mutation, TwoOpt,
    MipRelaxation, Mending, Rins, Ipopt,
)  # fmt: skip
# The share of a node's work: without a point, with a wide gap, and with a narrow one.
SHARE_WITHOUT_POINT, SHARE_WIDE, SHARE_NARROW = 3.0, 1.0, 0.2
WIDE_GAP = 0.01
# With a point, a short search gets this part of those shares, and all of them from this work on. Without
# integers it stays at that part, as the points are local minima and seldom far from the best.
FIRST_PART, LONG_SEARCH = 0.125, 4e8
# A node that has had randomized rounding earns this part of that. Without rows the rounding is enough, and
# with integers in rows it counts for nothing.
AFTER_SAMPLES = 0.2
# Shares halve after this many typical nodes' worth of work without a better point, or without any.
PATIENCE, PATIENCE_WITHOUT_POINT = 20, 100
LEAST_EAGERNESS = 0.05
# A better point shows that the search had a poor one. It brings credit for this share of the work so far.
# In a run of successes that falls by the second share of their work, so that the run ends.
REWARD, RUN_PRICE = 0.5, 0.2
MOST_CREDIT = 1.5e9
# A relaxation counts its work in larger units, and leaves out what the search adds to each node.
WORK_UNIT, NODE_OVERHEAD = 1e3, 1e5
SMALLEST_NODE = 1.5e6
# From the first work for a node on, a point is sought before the root, as if after a node of the second.
SLOW_ROOT, BEFORE_ROOT = 1.2e8, 5e8
# A function is dense from this many products for each variable on.
DENSE = 4


class Heuristics:
    """One worker's heuristics. Nothing is set up before it is needed."""

    def __init__(self, problem: Problem, options: Options, worker: int) -> None:
        self._problem, self._options, self._worker = problem, options, worker
        self._enabled = options.uses("heuristics")
        self._rounds_well = not (problem.integer.any() and problem.rows.count)

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats | Ray]:
        """The relaxation's own points, and then better ones as they are found."""
        node = relaxed.node
        if relaxed.candidates is not None:
            yield from relaxed.candidates
        elif relaxed.point is not None:
            yield relaxed.point
        if not self._enabled or node.bound >= goal.cutoff:
            return
        work = WORK_UNIT * relaxed.work + NODE_OVERHEAD
        if relaxed.sample and self._options.uses(RandomizedRounding.name) and not goal.clock.expired():
            yield from self._rounding.points(relaxed.sample(self._schedule.context.random), node, goal, work)
        # The rounding may just have found a point, which the node's next pass will know.
        if relaxed.sample and self._rounds_well and (goal.point is not None or relaxed.again):
            work *= AFTER_SAMPLES * (self._problem.rows.count > 0 and not relaxed.again)
        if work and not goal.clock.expired():
            yield from self._schedule.run(relaxed.point, node, goal, work)

    @cached_property
    def _schedule(self) -> "_Schedule":
        return _Schedule(self._problem, self._options, self._worker)

    @cached_property
    def _rounding(self) -> RandomizedRounding:
        return RandomizedRounding(self._schedule.context)


def before_root(problem: Problem, options: Options, goal: Goal) -> Floats | None:
    """A first point of a problem so large that its first relaxation may take all the time."""
    if goal.point is not None or not options.uses("heuristics"):
        return None
    if _node_work(problem) < SLOW_ROOT or _is_convex(problem):
        return None
    # Its random choices differ from those of every worker.
    schedule = _Schedule(problem, options, options.workers)
    return next(schedule.run(None, Node(problem.lower, problem.upper), goal, BEFORE_ROOT), None)


class _Schedule:
    def __init__(self, problem: Problem, options: Options, worker: int) -> None:
        self._size, self._options = problem.size, options
        self._factored = with_factors(problem)
        self.context = Context(self._factored.problem, np.random.default_rng([options.seed, worker]), Clock())
        self._has_integers = bool(problem.integer.any())
        self._credit = self._idle = self._searched = 0.0

    def run(self, x: Floats | None, node: Node, goal: Goal, work: float) -> Iterator[Floats]:
        """Spend what a node of this work has earned. A turn that costs more leaves a debt."""
        context = self.context
        self._searched += work
        self._credit = min(self._credit + self._share(goal) * work, MOST_CREDIT)
        if self._credit <= 0:
            return
        self._take_note(x, node, goal)
        reward = min(REWARD * self._searched, MOST_CREDIT)
        while self._credit > 0 and not goal.clock.expired() and (heuristic := self._next()):
            known, before = context.value, context.work
            succeeded = heuristic.take_turn()
            spent = context.work - before
            self._credit, self._idle = self._credit - spent, 0.0 if succeeded else self._idle + spent
            if succeeded and known == math.inf:
                # The node's credit was earned at the rate without a point.
                self._credit = max(0.0, min(self._credit, SHARE_WIDE * self._part() * work - spent))
            elif succeeded:
                self._credit = max(self._credit, reward)
                reward -= RUN_PRICE * spent
            if context.best is not None and context.value < known:
                yield self._factored.restore(context.best)

    @cached_property
    def _heuristics(self) -> list[Heuristic]:
        wanted = (kind(self.context) for kind in SCHEDULED if self._options.uses(kind.name))
        return sorted((each for each in wanted if each.weight()), key=lambda each: -each.weight())

    @cached_property
    def _typical_work(self) -> float:
        return _node_work(self.context.problem)

    def _share(self, goal: Goal) -> float:
        share, patience = SHARE_WITHOUT_POINT, PATIENCE_WITHOUT_POINT
        if goal.point is not None:
            is_wide = goal.incumbent - goal.bound > WIDE_GAP * abs(goal.incumbent)
            share, patience = SHARE_WIDE if is_wide else SHARE_NARROW, PATIENCE
            share *= self._part()
        idle = self._idle and self._idle / (patience * self._typical_work)
        return share * max(LEAST_EAGERNESS, 1 / (1 + idle))

    def _part(self) -> float:
        return min(max(self._has_integers * self._searched / LONG_SEARCH, FIRST_PART), 1.0)

    def _take_note(self, x: Floats | None, node: Node, goal: Goal) -> None:
        """Tell the context what the search knows."""
        context, size = self.context, self._size
        hint = x if x is not None and np.isfinite(x[:size]).all() else context.hint
        context.hint = self._factored.reduce(np.clip(hint[:size], node.lower[:size], node.upper[:size]))
        if goal.point is not None and is_notable(goal.incumbent, context.value):
            context.best = self._factored.reduce(goal.point)
        context.clock, context.value = goal.clock, goal.incumbent

    def _next(self) -> Heuristic | None:
        has_point = self.context.best is not None
        ready = (h for h in self._heuristics if not (h.ends_with_point if has_point else h.needs_point))
        return min(ready, key=Heuristic.debt, default=None)


def _is_convex(problem: Problem) -> bool:
    """The first relaxation of such a problem solves it."""
    if problem.integer.any() or not curvature(problem.objective).convex[0]:
        return False
    rows = curvature(problem.rows)
    above, below = rows.convex | (problem.row_upper == np.inf), rows.concave | (problem.row_lower == -np.inf)
    return bool((above & below).all())


def _node_work(problem: Problem) -> float:
    """A guess at the work of a node, from the size of the linear relaxation."""
    keys = [(part.first * problem.size + part.second)[part.first != ONE] for part in problem.parts]
    # A dense convex objective enters the LP as a sum of squares.
    if len(keys[0]) > DENSE * problem.size and curvature(problem.objective).convex[0]:
        keys[0] = np.arange(problem.size) * (problem.size + 1)
    columns = problem.size + len(np.unique(np.concatenate(keys)))
    return SMALLEST_NODE + 1.5e4 * columns + min(20 * columns**2, 2e7) + 300 * len(problem.rows.row)
