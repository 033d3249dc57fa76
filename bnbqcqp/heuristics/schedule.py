"""How much the heuristics may do: each node earns them a share of its own estimated work."""

import math
from collections.abc import Iterator

import numpy as np

from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.continuous import polish
from bnbqcqp.heuristics.portfolio import choose_methods, next_method
from bnbqcqp.options import Options
from bnbqcqp.presolve.convexity import curvature
from bnbqcqp.presolve.factored import with_factors
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.search.relaxator import Goal, Node
from bnbqcqp.support.arrays import Floats

# The share of a node's work: without a point, with a wide gap, and with a narrow one.
SHARE_WITHOUT_POINT, SHARE_WIDE, SHARE_NARROW = 1.0, 0.4, 0.1
WIDE_GAP = 0.01
# Shares halve after this many nodes' worth of work without a better point, down to `LEAST_EAGERNESS`.
PATIENCE, LEAST_EAGERNESS = 100, 0.05
SMALLEST_NODE = 1.5e6
# The first call may spend this many times what a node costs beyond the smallest.
ROOT_NODES = 10
# A large problem's first nodes cost far more than its later ones. Call k earns this many nodes over k, and
# each better point earns as much again.
EARLY_NODES = 20
# Without a point, they earn this many times as much.
URGENCY = 8
# Below this work for a node, none of that is earned. It grows in proportion up to twice as much.
LARGE_NODE = 6e6
# From this work for a node on, a point is sought before the root.
SLOW_ROOT = 1.2e8
# A function is dense from this many products for each variable on.
DENSE = 4
MOST_PER_CALL = 1.5e9
# A gain below this share of the objective is polish, and no success.
NOTABLE_GAIN = 1e-5
# Even a method that finds nothing to do costs this much.
LEAST_WORK = 1e5


class Heuristics:
    """One worker's heuristics. A relaxator calls `suggest` at every node; nothing is set up before that."""

    def __init__(self, problem: Problem, options: Options, worker: int) -> None:
        self._problem, self._options, self._worker = problem, options, worker
        self._schedule: _Schedule | None = None

    def suggest(self, x: Floats | None, node: Node, goal: Goal) -> Iterator[Floats]:
        """Better points as they are found, given the relaxation's point if there is one."""
        if self._options.uses("heuristics") and not goal.clock.expired():
            if self._schedule is None:
                self._schedule = _Schedule(self._problem, self._options, self._worker, goal)
            yield from self._schedule.run(x, node, goal)


def before_root(problem: Problem, options: Options, goal: Goal) -> Floats | None:
    """A first point of a problem so large that its first relaxation may take all the time."""
    if goal.point is not None or _node_work(problem) < SLOW_ROOT or _is_convex(problem):
        return None
    # Its random choices differ from those of every worker.
    heuristics = Heuristics(problem, options, options.workers)
    return next(heuristics.suggest(None, Node(problem.lower, problem.upper), goal), None)


class _Schedule:
    def __init__(self, problem: Problem, options: Options, worker: int, goal: Goal) -> None:
        self._size, self._options = problem.size, options
        self._factored = with_factors(problem)
        self._context = Context(
            self._factored.problem, np.random.default_rng([options.seed, worker]), goal.clock
        )
        self._methods = choose_methods(self._context, options.uses("ipopt"))
        self._node_work = _node_work(self._context.problem)
        self._allowance = self._context.work + ROOT_NODES * (self._node_work - SMALLEST_NODE)
        self._bonus = EARLY_NODES * self._node_work * float(np.clip(self._node_work / LARGE_NODE - 1, 0, 1))
        self._calls = 0
        self._last_success = 0.0
        self._needs_polish = False

    def run(self, x: Floats | None, node: Node, goal: Goal) -> Iterator[Floats]:
        context = self._context
        self._calls += 1
        bonus = self._bonus * (URGENCY if goal.point is None else 1)
        self._earn(self._share(goal) * (self._node_work + bonus / self._calls))
        if context.work >= self._allowance:
            return
        self._take_note(x, node, goal)
        while context.work < self._allowance and not goal.clock.expired() and not self._closes(node):
            known = context.value
            with np.errstate(all="ignore"):
                self._run_one()
            if context.best is not None and context.value < known:
                yield self._factored.restore(context.best)

    def _earn(self, work: float) -> None:
        self._allowance = min(self._allowance + work, self._context.work + MOST_PER_CALL)

    def _share(self, goal: Goal) -> float:
        share = SHARE_WITHOUT_POINT
        if goal.point is not None:
            is_wide = goal.incumbent - goal.bound > WIDE_GAP * abs(goal.incumbent)
            share = SHARE_WIDE if is_wide else SHARE_NARROW
        idle = (self._context.work - self._last_success) / (PATIENCE * self._node_work)
        return share * max(LEAST_EAGERNESS, 1 / (1 + idle))

    def _take_note(self, x: Floats | None, node: Node, goal: Goal) -> None:
        """Tell the context what the search knows."""
        context, size = self._context, self._size
        hint = x if x is not None and np.isfinite(x[:size]).all() else context.hint
        context.hint = self._factored.reduce(np.clip(hint[:size], node.lower[:size], node.upper[:size]))
        if goal.point is not None and _is_notable(goal.incumbent, context.value):
            context.best, self._needs_polish = self._factored.reduce(goal.point), True
        context.clock, context.value = goal.clock, goal.incumbent

    def _closes(self, node: Node) -> bool:
        options, value = self._options, self._context.value
        return value < math.inf and value - node.bound <= max(options.abs_gap, options.rel_gap * abs(value))

    def _run_one(self) -> None:
        context = self._context
        if self._needs_polish:
            self._needs_polish = False
            polish(context)
            return
        method = next_method(self._methods, context)
        work, value = context.work, context.value
        method.run(context)
        context.work += LEAST_WORK + 50 * context.problem.size
        method.work += context.work - work
        if _is_notable(context.value, value):
            method.successes += 1
            self._last_success = context.work
            self._allowance = max(self._allowance, context.work + min(self._bonus, MOST_PER_CALL) / 2)


def _is_notable(value: float, before: float) -> bool:
    return value < before - NOTABLE_GAIN * abs(value)


def _is_convex(problem: Problem) -> bool:
    """The first relaxation of such a problem solves it."""
    if problem.integer.any() or not curvature(problem.objective).convex[0]:
        return False
    rows = curvature(problem.rows)
    above, below = rows.convex | (problem.row_upper == np.inf), rows.concave | (problem.row_lower == -np.inf)
    return bool((above & below).all())


def _node_work(problem: Problem) -> float:
    """A guess at what a relaxator spends on a node, from the size of the linear relaxation."""
    keys = [(part.first * problem.size + part.second)[part.first != ONE] for part in problem.parts]
    # A dense convex objective enters the LP as a sum of squares.
    if len(keys[0]) > DENSE * problem.size and curvature(problem.objective).convex[0]:
        keys[0] = np.arange(problem.size) * (problem.size + 1)
    columns = problem.size + len(np.unique(np.concatenate(keys)))
    return SMALLEST_NODE + 1.5e4 * columns + min(20 * columns**2, 2e7) + 300 * len(problem.rows.row)
