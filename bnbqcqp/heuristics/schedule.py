"""How much the heuristics may do: each node earns them a share of its own estimated work."""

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
SHARE_WITHOUT_POINT, SHARE_WIDE, SHARE_NARROW = 1.0, 0.4, 0.1
WIDE_GAP = 0.01
# Shares halve after this many nodes' worth of work without a better point, down to `LEAST_EAGERNESS`.
PATIENCE, LEAST_EAGERNESS = 50, 0.05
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
# A node that has had randomized rounding counts as this much of one. Without rows, that rounding is enough.
AFTER_SAMPLES = 0.1
# Where only so many integers keep a problem from being convex, a dive is the quickest way to a point.
SHORT_DIVE = 30


class Heuristics:
    """One worker's heuristics. Nothing is set up before it is needed."""

    def __init__(self, problem: Problem, options: Options, worker: int) -> None:
        self._problem, self._options, self._worker = problem, options, worker
        self._enabled, self._integers = options.uses("heuristics"), int(problem.integer.sum())
        self._credit, self._blind_nodes = 0.0, 0

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats | Ray]:
        """The relaxation's own points, and then better ones as they are found."""
        node = relaxed.node
        if relaxed.candidates is not None:
            yield from relaxed.candidates
        elif relaxed.point is not None:
            yield relaxed.point
        if not self._enabled or node.bound >= goal.cutoff:
            return
        if relaxed.sample and self._options.uses(RandomizedRounding.name) and not goal.clock.expired():
            yield from self._rounding.points(relaxed.sample(self._schedule.context.random), node, goal)
        is_urgent = self._is_urgent(relaxed, goal)
        if relaxed.sample is None:
            self._credit += 1.0 if is_urgent else min(1.0, 1e3 * relaxed.work / self._node_work)
        else:
            self._credit += 1.0 if is_urgent else AFTER_SAMPLES * (self._problem.rows.count > 0)
        if self._credit >= 1 and not goal.clock.expired():
            self._credit -= 1
            yield from self._schedule.run(relaxed.point, node, goal, is_urgent)

    def _is_urgent(self, relaxed: Relaxed, goal: Goal) -> bool:
        """Whether the node earns a full turn, however little it cost."""
        is_early = relaxed.node.depth <= 1
        if relaxed.sample is None:
            return goal.point is None or is_early
        self._blind_nodes += goal.point is None
        can_dive = relaxed.scores is None and 0 < self._integers <= SHORT_DIVE
        if relaxed.again or (can_dive and self._blind_nodes <= SHORT_DIVE):
            return False
        return goal.point is None or (is_early and self._integers > 0 and self._problem.rows.count > 0)

    @cached_property
    def _node_work(self) -> float:
        return _node_work(self._problem)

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
    return next(schedule.run(None, Node(problem.lower, problem.upper), goal, is_urgent=True), None)


class _Schedule:
    def __init__(self, problem: Problem, options: Options, worker: int) -> None:
        self._size, self._options = problem.size, options
        self._factored = with_factors(problem)
        self.context = Context(self._factored.problem, np.random.default_rng([options.seed, worker]), Clock())
        self._heuristics: list[Heuristic] = []
        self._node_work = _node_work(self.context.problem)
        self._bonus = EARLY_NODES * self._node_work * float(np.clip(self._node_work / LARGE_NODE - 1, 0, 1))
        self._calls, self._allowance, self._last_success = 0, 0.0, 0.0

    def run(self, x: Floats | None, node: Node, goal: Goal, is_urgent: bool) -> Iterator[Floats]:
        context = self.context
        if not self._calls:
            wanted = (kind(context) for kind in SCHEDULED if self._options.uses(kind.name))
            self._heuristics = sorted(
                (each for each in wanted if each.weight()), key=lambda each: -each.weight()
            )
            self._allowance = context.work + is_urgent * ROOT_NODES * (self._node_work - SMALLEST_NODE)
        self._calls += 1
        bonus = self._bonus * (URGENCY if goal.point is None else 1)
        self._earn(self._share(goal) * (self._node_work + bonus / self._calls))
        if context.work >= self._allowance:
            return
        self._take_note(x, node, goal)
        while context.work < self._allowance and not goal.clock.expired() and (heuristic := self._next()):
            known = context.value
            self._give_turn(heuristic)
            if context.best is not None and context.value < known:
                yield self._factored.restore(context.best)

    def _earn(self, work: float) -> None:
        self._allowance = min(self._allowance + work, self.context.work + MOST_PER_CALL)

    def _share(self, goal: Goal) -> float:
        share = SHARE_WITHOUT_POINT
        if goal.point is not None:
            is_wide = goal.incumbent - goal.bound > WIDE_GAP * abs(goal.incumbent)
            share = SHARE_WIDE if is_wide else SHARE_NARROW
        idle = (self.context.work - self._last_success) / (PATIENCE * self._node_work)
        return share * max(LEAST_EAGERNESS, 1 / (1 + idle))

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

    def _give_turn(self, heuristic: Heuristic) -> None:
        context = self.context
        if heuristic.take_turn():
            self._last_success = context.work
            self._allowance = max(self._allowance, context.work + min(self._bonus, MOST_PER_CALL) / 2)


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
