"""The children of a bounded node: by its point, its scores and pseudocosts, which trials make reliable."""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.branching.points import can_split, split_ends
from bnbqcqp.branching.pseudocosts import Pseudocosts, gain_of, observations
from bnbqcqp.certify.decimals import whole_bounds
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.search.account import Account
from bnbqcqp.search.relaxator import Goal, Guide, Node, Relaxator, Relaxed, Stalled
from bnbqcqp.support.arrays import Floats, Ints

# No unbounded interval is split beyond this value.
FURTHEST_SPLIT = 1e12
# A variable's pseudocosts are trusted after this many gains on each side.
RELIABLE = 6
# Trials get this much work and this share of all. Those that cost as much as a node begin with a debt.
QUICK_TRIALS, FULL_TRIALS = (2e5, 0.5), (-2e5, 0.1)
# A box whose ranges, weighted by their scores, shrink below this share is bounded again before it is split.
RESOLVE = 0.6
# A box is bounded again at most this many times in a row.
MOST_REPEATS = 200


class Step(NamedTuple):
    """The split that made a child, and the distance by which its gain is measured."""

    variable: int
    direction: int
    distance: float


class Child(NamedTuple):
    """`bound` is what a trial has proved."""

    lower: Floats
    upper: Floats
    step: Step | None = None
    bound: float = -math.inf


class Brancher:
    """One for each worker and relaxator."""

    def __init__(
        self, problem: Problem, options: Options, pseudocosts: Pseudocosts, relaxator: Relaxator
    ) -> None:
        self._problem, self._pseudocosts, self._relaxator = problem, pseudocosts, relaxator
        self._learns = options.uses("pseudocosts")
        terms = Quadratics.stack(problem.parts)
        crossing = (terms.first != ONE) & (terms.first != terms.second)
        self._products = np.stack([terms.first[crossing], terms.second[crossing]])
        self._only_squared = np.bincount(self._products.ravel(), minlength=problem.size) == 0
        self._trials = Account(*(QUICK_TRIALS if relaxator.has_quick_trials else FULL_TRIALS))
        self._work = 0.0

    def learn(self, step: Step | None, parent: float, child: float, work: float, goal: Goal) -> None:
        """Take note of a solve, and of the bounds before and after the step that led to it."""
        self._work += work
        if step is not None and self._learns:
            self._pseudocosts.record(*step, gain_of(parent, child, goal.cutoff))

    def guide(self, parent: float, step: Step, most_nodes: int, most_work: float) -> Guide | None:
        """For a kernel that branches by itself, from a node that this step has made."""
        costs, trial_work = self._pseudocosts, self._trials.left(self._work)
        shared = costs.gains, costs.counts, costs.spans, costs.integer, self._only_squared
        return Guide(*shared, trial_work, parent, step[:], most_nodes, most_work) if self._learns else None

    def count(self, work: float, trial_work: float) -> None:
        """Take note of what such a kernel has done."""
        self._work += work
        self._trials.spend(trial_work)

    def children(self, relaxed: Relaxed, bound: float, repeats: int, goal: Goal) -> list[Child]:
        """The most promising first. A single one without a step is the box itself, to be bounded again.

        `bound` is the relaxation's own, and `repeats` says how often this box has come back.
        """
        node, x, again = relaxed.node, relaxed.point, relaxed.again
        scores = np.zeros((1, len(node.lower))) if relaxed.scores is None else np.atleast_2d(relaxed.scores)
        has_shrunk = False
        if relaxed.shrink is not None:
            lower, upper = whole_bounds(self._problem.integer, *relaxed.shrink(goal))
            if (lower > upper).any():
                return []
            with np.errstate(invalid="ignore", divide="ignore"):
                kept = np.nan_to_num((upper - lower) / (node.upper - node.lower), nan=1.0)
            again, has_shrunk = again or scores[0] @ kept < RESOLVE * scores[0].sum(), kept.min() < RESOLVE
            node, scores = node._replace(lower=lower, upper=upper), scores * kept
        whole = [Child(node.lower, node.upper)] if repeats < MOST_REPEATS else []
        if again and whole:
            return whole
        if relaxed.conflict is not None:
            return [child for group in relaxed.conflict for child in _with_zeros(node, group)]
        if bound == -math.inf and (j := self._integer_beside_unbounded(node)) is not None:
            return self._halves(node, j, (node.lower[j] + node.upper[j]) / 2)
        if x is not None and (halves := self._best(node, x, scores, bound, goal)):
            return halves if halves[0].bound <= halves[1].bound else halves[::-1]
        return whole if has_shrunk and whole else self._widest(node, bound, relaxed.culprit)

    def _best(self, node: Node, x: Floats, scores: Floats, bound: float, goal: Goal) -> list[Child]:
        """No child if the point gives no reason to split."""
        pseudocosts, tried = self._pseudocosts, {}
        order, steps = pseudocosts.rank(x, node.lower, node.upper, scores)
        if not len(order):
            return []
        j, spans = int(order[0]), pseudocosts.spans
        if (
            node.depth % 2
            and bound > -math.inf
            and node.upper.item(j) - node.lower.item(j) > 2 * spans.item(j)
        ):
            # An interval without an end never gets narrow, so the other factors have every second turn.
            others = scores * (node.upper - node.lower <= 2 * spans)
            if len((ranking := pseudocosts.rank(x, node.lower, node.upper, others))[0]):
                scores, (order, steps) = others, ranking
        may_try = self._learns and len(order) > 1 and bound > -math.inf
        for j in order.tolist() if may_try else ():
            if observations(pseudocosts.counts, j) < RELIABLE and self._trials.left(self._work) > 0:
                halves = self._halves(node, j, x[j], steps[0, j], steps[1, j])
                tried[j] = [self._tried(node, half, bound, goal) for half in halves]
                if self._problem.integer[j] and max(half.bound for half in tried[j]) >= goal.cutoff:
                    return tried[j]
        if tried:
            order, steps = pseudocosts.rank(x, node.lower, node.upper, scores)
        j = int(order[0])
        if bound == -math.inf and node.upper[j] - node.lower[j] == math.inf:
            return self._halves(node, j, round(x[j]) if self._problem.integer[j] else x[j])
        return tried.get(j) or self._halves(node, j, x[j], steps[0, j], steps[1, j])

    def _tried(self, node: Node, child: Child, parent: float, goal: Goal) -> Child:
        try:
            bound, work = self._relaxator.trial(Node(*child[:2], parent, node.depth + 1, node.hint), goal)
        except Stalled:
            return child
        self._trials.spend(work)
        self.learn(child.step, parent, bound, work, goal)
        return Child(child.lower, child.upper, child.step, bound)

    def _integer_beside_unbounded(self, node: Node) -> int | None:
        """A bounded integer that multiplies an unbounded variable. Fixing it makes that product linear."""
        widths = (node.upper - node.lower)[self._products]
        usable = self._problem.integer[self._products] & (widths > 0) & (widths < math.inf)
        usable &= widths[::-1] == math.inf
        return int(self._products[usable][np.argmin(widths[usable])]) if usable.any() else None

    def _widest(self, node: Node, bound: float, culprit: int) -> list[Child]:
        """A split for a node whose relaxation gives no lead. Raises Stalled if none is left."""
        lower, upper, shaping = node.lower, node.upper, self._relaxator.shaping
        near, spans = np.clip(0.0, lower, upper), self._pseudocosts.spans
        widths = np.where(list(map(can_split, upper - lower, near, spans)), upper - lower, 0.0)
        # Among unbounded intervals, the one that has been split least comes first.
        shares = np.minimum(widths / spans, 1e6 / (1 + np.log1p(np.abs(near))))
        shares *= True if shaping is None else shaping
        if shares.any():
            j = int(np.argmax(shares))
            return self._halves(node, j, near[j])
        if (bound == -math.inf or culprit >= 0) and np.isinf(widths).any():
            raise self._no_bound(culprit if 0 <= culprit < len(widths) else int(np.argmax(widths)))
        raise Stalled("the relaxation is too inaccurate to close a box that cannot be split further")

    def _no_bound(self, variable: int) -> Stalled:
        name = self._problem.names[variable]
        return Stalled(f"the variable {name!r} has no finite bound, and the search could not derive one")

    def _halves(self, node: Node, j: int, value: float, down: float = 0.0, up: float = 0.0) -> list[Child]:
        """The half that holds the value, or is nearer to it, comes first."""
        low, high, integer = node.lower.item(j), node.upper.item(j), self._problem.integer.item(j)
        end, start, is_below = split_ends(float(value), low, high, integer, self._only_squared.item(j))
        if abs(end) > FURTHEST_SPLIT and high - low == math.inf:
            raise self._no_bound(j)
        lower, upper = node.lower.copy(), node.upper.copy()
        upper[j], lower[j] = end, start
        halves = [Child(node.lower, upper, Step(j, 0, down)), Child(lower, node.upper, Step(j, 1, up))]
        return halves if is_below else halves[::-1]


def _with_zeros(node: Node, group: Ints) -> list[Child]:
    """The part of the box in which these variables are zero, if there is one."""
    if (node.lower[group] > 0).any() or (node.upper[group] < 0).any():
        return []
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[group] = upper[group] = 0.0
    return [Child(lower, upper, Step(int(group[0]), 0, 0.0))]
