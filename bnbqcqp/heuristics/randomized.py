"""Randomized rounding: points drawn from the distribution that a conic relaxation's moments describe."""

from collections.abc import Iterator

import numpy as np

from bnbqcqp.branching.pairs import complementary_pairs
from bnbqcqp.certify.feasibility import FEASIBILITY_TOLERANCE, snap
from bnbqcqp.certify.minimisers import LooseVariables
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.descent import descend
from bnbqcqp.search.account import Account
from bnbqcqp.search.polish import relative_miss
from bnbqcqp.search.relaxator import Goal, Node
from bnbqcqp.support.arrays import Floats

# A barrier parameter that keeps a local solve in the basin where it starts.
NEARBY = 1e-5
# The samples that start a local solve at the root. Complementarities make many local minima, and get more.
ROOT_STARTS, ROOT_STARTS_WITH_PAIRS = 3, 6
MOST_PIVOTS = 4
# Below the root, local solves get this share of the work of the nodes.
SHARE = 0.5
# A variable below this share of its range counts as zero.
ZERO = 1e-6


class RandomizedRounding:
    """It runs at every such node, outside the schedule."""

    name = "randomized-rounding"

    def __init__(self, context: Context) -> None:
        self._context, self._problem = context, context.problem
        self._account, self._earned = Account(0.0, SHARE), 0.0
        self._pairs = complementary_pairs(self._problem)
        self._loose = None if self._problem.rows.count else LooseVariables(self._problem)

    def points(self, samples: Floats, node: Node, goal: Goal, work: float) -> Iterator[Floats]:
        """`work` is the node's."""
        self._earned += work
        problem, samples = self._problem, np.clip(samples, node.lower, node.upper)
        if self._loose is not None:
            best = descend(self._loose, samples)
            yield best
            samples = best[None][: int(problem.value(best) < goal.incumbent)]
        if problem.integer.all():
            yield from self._best_whole(np.round(samples), goal)
            return
        starts = ROOT_STARTS if node.depth == 0 else 1
        for x in samples[: ROOT_STARTS_WITH_PAIRS if len(self._pairs) and node.depth <= 1 else starts]:
            if node.depth == 0 or self._account.left(self._earned) > 0:
                yield from self._local_minima(snap(problem, x), goal)

    def _best_whole(self, samples: Floats, goal: Goal) -> Iterator[Floats]:
        """The search's own check is too slow for all of them."""
        values = np.array([self._problem.value(x) for x in samples])
        for k in np.argsort(values)[: np.count_nonzero(values < goal.incumbent)]:
            if relative_miss(self._problem, samples[k]) <= FEASIBILITY_TOLERANCE:
                yield samples[k]
                return

    def _local_minima(self, x: Floats, goal: Goal) -> Iterator[Floats]:
        """Local solves with the integers held, and the smaller side of each complementary pair held at zero.

        Where the other side reaches zero too, the next solve swaps them.
        """
        problem, pairs, solver = self._problem, self._pairs, self._context.solver
        widths = np.minimum(problem.upper - problem.lower, 1 + np.abs(x))[pairs] + ZERO
        index, value = np.arange(len(pairs)), np.inf
        side = np.argmin(np.abs(x[pairs]) / widths, axis=1)
        for _ in range(MOST_PIVOTS):
            if solver is None or goal.clock.expired():
                return
            lower, upper = self._context.with_integers_at(x)
            lower[pairs[index, side]] = upper[pairs[index, side]] = 0.0
            x, _, work = solver.solve(x, lower, upper, goal.clock, mu=NEARBY)
            self._account.spend(work)
            yield x
            swaps = (np.abs(x[pairs]) < ZERO * widths).all(axis=1)
            if not (swaps.any() and problem.value(x) < value):
                return
            side, value = side ^ swaps, problem.value(x)
