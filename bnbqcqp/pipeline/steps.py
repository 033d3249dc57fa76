"""Propagate, bound with the chosen relaxation, look for points, branch."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from bnbqcqp.branching.brancher import Brancher, Step
from bnbqcqp.branching.diving import Diver
from bnbqcqp.branching.points import spans_of
from bnbqcqp.branching.pseudocosts import Pseudocosts
from bnbqcqp.certify.objective_grid import ObjectiveGrid
from bnbqcqp.heuristics import Heuristics
from bnbqcqp.options import Options
from bnbqcqp.pipeline.choice import Choice
from bnbqcqp.pipeline.propagation import Propagation
from bnbqcqp.problem import Problem
from bnbqcqp.search.relaxator import (
    Goal,
    Node,
    Parts,
    Relaxation,
    Relaxator,
    Relaxed,
    Restart,
    Stalled,
    Subtree,
)

# Between two nodes that take all steps, and so feed the heuristics, subtrees get this share of the work so
# far: without a point and with one. It is never more than the third number.
BLIND_SHARE, SUBTREE_SHARE, MOST_SUBTREE_WORK = 0.01, 0.2, 1e5


class Origin(NamedTuple):
    """Where a node comes from. A relaxation is known by its place in the pipeline's list."""

    relaxation: int  # whose hint the node has
    failed: tuple[int, ...] = ()  # those that stalled here or above
    bound: float = -math.inf  # the last one of the relaxation itself, before any rounding
    step: Step | None = None
    repeats: int = 0  # how often the box has been bounded before
    is_root: bool = False


class Pipeline:
    """The search's own parts for a problem, around one or more relaxations. The first of them starts."""

    def __init__(self, problem: Problem, options: Options, relaxations: Sequence[Relaxation]) -> None:
        self.problem, self.options, self.choice = problem, options, Choice(relaxations)
        self.grid = ObjectiveGrid.of(problem)
        self.pseudocosts = [Pseudocosts(problem) for _ in relaxations]
        self.root: Node | None = None  # as far as it has shrunk, if the whole tree is in this process

    @cached_property
    def propagation(self) -> Propagation:
        return Propagation(self.problem, self.options)

    def parts(self, worker: int) -> Parts:
        """Those of one worker. A caller may `_replace` any of them."""
        steps, heuristics = _Steps(self), Heuristics(self.problem, self.options, worker)
        return Parts(
            steps.relax, steps.branch, heuristics.suggest, steps.tighten, Diver().dives, steps.explore
        )


class _Steps:
    def __init__(self, shared: Pipeline) -> None:
        self._shared, self._choice, self._grid = shared, shared.choice, shared.grid
        self._built: dict[int, tuple[Relaxator, Brancher]] = {}
        self._target = lru_cache(maxsize=1)(shared.grid.target)
        self._handed_over: Node | None = None
        self._work = self._subtree_work = 0.0
        self._is_stuck = False

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        if node.origin is None:
            node = node._replace(origin=self._lost_origin(node))
        if not node.origin.failed and node.origin.relaxation != self._choice.leader:
            node = node._replace(hint=None, origin=Origin(self._choice.leader))
        return self._propagated(node, node.origin, goal)

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        origin = node.origin or Origin(self._choice.leader, is_root=node.depth == 0)
        try:
            return self._bounded(node, origin, goal)
        except Stalled:
            heir = self._heir(origin)
            if heir is None or goal.clock.expired():
                return Relaxed(node._replace(hint=None, origin=origin))
            return self.relax(node._replace(hint=None, origin=heir), goal)

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        node = relaxed.node
        try:
            children = self._children(relaxed, goal)
        except Stalled:
            if (heir := self._heir(node.origin)) is None:
                raise
            self._handed_over = node._replace(depth=node.depth + 1, hint=None, origin=heir)
            return [self._handed_over]
        return self._contested(relaxed, children, goal) if children else children

    def explore(self, node: Node, goal: Goal, most: int) -> Subtree | None:
        origin, share = node.origin, BLIND_SHARE if goal.point is None else SUBTREE_SHARE
        work = min(share * self._work, MOST_SUBTREE_WORK) - self._subtree_work
        if work <= 0 or self._is_stuck or origin is None or origin.step is None:
            return None
        relaxation, failed, parent, step = origin[:4]
        if not (failed or relaxation == self._choice.leader):
            return None
        relaxator, brancher = self._use(relaxation)
        guide = brancher.guide(parent, step, most, work)
        if guide is None or (subtree := relaxator.explore(node, self._aim(goal), guide)) is None:
            return None
        brancher.count(subtree.work, subtree.trial_work)
        self._choice.count(subtree.work - subtree.trial_work)
        self._work += subtree.work
        self._subtree_work, self._is_stuck = self._subtree_work + subtree.work, subtree.is_stuck
        leaves = []
        for lower, upper, own, depth, hint, (parent, step) in subtree.leaves:
            origin, bound = Origin(relaxation, failed, parent, Step(*step)), self._rounded(own, goal)
            leaves.append(Node(lower, upper, max(node.bound, bound), depth, hint, origin))
        return Subtree(leaves, self._rounded(subtree.trimmed, goal), subtree.nodes, subtree.is_stuck)

    def _contested(self, relaxed: Relaxed, children: list[Node], goal: Goal) -> list[Node]:
        """The children, unless another relaxation has its try now and wins.

        It gets the root's box where that is known and is not the node in hand, and then restarts the tree.
        """
        node, shared = relaxed.node, self._shared
        if node.origin.is_root and shared.options.scheduler is None:
            shared.root = _hull(children)
        root = None if node.origin.is_root else shared.root
        to_beat = node.bound if root is None else goal.bound
        if (challenger := self._choice.challenger(to_beat, goal)) is None:
            return children
        origin = Origin(challenger, is_root=node.origin.is_root or root is not None)
        if (won := self._challenge(root or _hull(children), origin, to_beat, goal)) is None:
            return children
        if root is not None:
            raise Restart(*won)
        relaxed.trimmed = min(relaxed.trimmed, won[1])
        return won[0]

    def _propagated(self, node: Node, origin: Origin, goal: Goal) -> Node | None:
        if self._use(origin.relaxation)[0].propagates:
            return node
        return self._shared.propagation.tighten(node, goal)

    def _bounded(self, node: Node, origin: Origin, goal: Goal) -> Relaxed:
        relaxator, brancher = self._use(origin.relaxation)
        aim, step = self._aim(goal), self._grid.step
        # A bound that was rounded up is not one that the relaxation has to beat.
        relaxed = relaxator.relax(node._replace(bound=node.bound - step) if step else node, aim)
        lower, upper, own, depth, hint, _ = relaxed.node
        brancher.learn(origin.step, origin.bound, own, relaxed.work, aim)
        self._choice.count(relaxed.work)
        self._work += relaxed.work
        # The heuristics earn their share of the subtrees too.
        relaxed.work += self._subtree_work
        self._subtree_work, self._is_stuck = 0.0, False
        origin = Origin(origin.relaxation, origin.failed, own, None, origin.repeats, origin.is_root)
        relaxed.node = Node(lower, upper, max(node.bound, self._rounded(own, goal)), depth, hint, origin)
        relaxed.trimmed = self._rounded(relaxed.trimmed, goal)
        return relaxed

    def _children(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        node, (relaxation, failed, own, _, repeats, is_root) = relaxed.node, relaxed.node.origin
        if is_root:
            self._shared.pseudocosts[relaxation].spans = spans_of(node.lower, node.upper)
        children = []
        for lower, upper, step, tried in self._use(relaxation)[1].children(
            relaxed, own, repeats, self._aim(goal)
        ):
            origin = Origin(relaxation, failed, own, step, 0 if step else repeats + 1, is_root and not step)
            bound = max(node.bound, self._rounded(tried, goal))
            children.append(Node(lower, upper, bound, node.depth + 1, node.hint, origin))
        return children

    def _challenge(
        self, box: Node, origin: Origin, to_beat: float, goal: Goal
    ) -> tuple[list[Node], float] | None:
        """If the challenger wins: its children of the box, and a bound on what they leave out."""
        if (node := self._propagated(box, origin, goal)) is None:
            return [], math.inf
        try:
            relaxed = self._bounded(node, origin, goal)
            if not self._choice.judge(origin.relaxation, relaxed.node.bound, to_beat, goal):
                return None
            if relaxed.node.bound >= goal.cutoff:
                return [relaxed.node], relaxed.trimmed
            return self._children(relaxed, goal), relaxed.trimmed
        except Stalled:
            return None

    def _use(self, relaxation: int) -> tuple[Relaxator, Brancher]:
        if relaxation not in self._built:
            shared, relaxator = self._shared, self._choice.relaxations[relaxation].make()
            brancher = Brancher(shared.problem, shared.options, shared.pseudocosts[relaxation], relaxator)
            self._built[relaxation] = relaxator, brancher
        return self._built[relaxation]

    def _heir(self, origin: Origin) -> Origin | None:
        """The origin of a node that goes to another relaxation, with everything below it."""
        failed = (*origin.failed, origin.relaxation)
        successor = self._choice.successor(failed)
        return None if successor is None else Origin(successor, failed, is_root=origin.is_root)

    def _lost_origin(self, node: Node) -> Origin:
        """A cluster drops origins. A box that was handed over would else come back to stall for ever."""
        if (last := self._handed_over) is not None and np.array_equal(last[:2], node[:2]):
            return last.origin
        return Origin(self._choice.leader, is_root=node.depth == 0)

    def _aim(self, goal: Goal) -> Goal:
        """Where the objective takes only some values, a bound just above the one below the cutoff will do."""
        return Goal(goal.incumbent, self._target(goal.cutoff), *goal[2:]) if self._grid.step else goal

    def _rounded(self, bound: float, goal: Goal) -> float:
        if not self._grid.step or bound == -math.inf:
            return bound
        closes = bound >= self._target(goal.cutoff)
        return max(self._grid.rounded(bound), goal.cutoff if closes else -math.inf)


def _hull(nodes: list[Node]) -> Node:
    return Node(reduce(np.minimum, [k.lower for k in nodes]), reduce(np.maximum, [k.upper for k in nodes]))
