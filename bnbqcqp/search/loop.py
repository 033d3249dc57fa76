"""The branch-and-bound loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bnbqcqp.search.incumbent import DISPUTE, Incumbent
from bnbqcqp.search.relaxator import Goal, Node, Relaxator, Stalled
from bnbqcqp.search.tree import Tree
from bnbqcqp.search.watch import Watch
from bnbqcqp.support.clock import Clock

IDLE_SECONDS = 0.05


@dataclass
class Search:
    tree: Tree
    incumbent: Incumbent
    clock: Clock
    watch: Watch | None = None

    def work(self, worker: int, relaxator: Relaxator, after_node: Callable[[], bool]) -> None:
        """Process nodes until the search is over, or `after_node` returns True."""
        while not self.is_over():
            node = self.tree.take(worker, self.incumbent.best.cutoff, IDLE_SECONDS)
            if node is not None:
                children, floor = self.process(node, relaxator)
                dive = bool(children) and relaxator.dives(children[0], self.goal())
                self.tree.replace(worker, children, floor if floor > node.bound else node.bound, dive)
                if after_node():
                    return

    def process(self, node: Node, relaxator: Relaxator) -> tuple[list[Node], float]:
        """The node's children, and a bound on the part of its box that they leave out."""
        if node.bound >= self.incumbent.best.cutoff:
            return [], node.bound
        tightened = relaxator.tighten(node, self.goal())
        if tightened is None:
            return self.checked(node, [], math.inf, "propagation")
        self.checked(node, [tightened], math.inf, "propagation")
        relaxed = relaxator.relax(tightened, self.goal())
        relaxed.node = bounded = _at_least(relaxed.node, node.bound)
        self.checked(node, [bounded], relaxed.trimmed, "the relaxation")
        if bounded.bound < self.incumbent.best.value:
            for candidate in relaxator.suggest(relaxed, self.goal()):
                self.incumbent.offer(candidate)
        if bounded.bound >= self.incumbent.best.cutoff:
            return [], min(relaxed.trimmed, bounded.bound)
        if self.clock.expired():
            return [bounded], relaxed.trimmed
        try:
            children = [_at_least(child, bounded.bound) for child in relaxator.branch(relaxed, self.goal())]
            if not children and self.incumbent.disputed:
                raise Stalled(DISPUTE)
        except Stalled as reason:
            self.tree.set_aside(bounded, str(reason))
            return [], relaxed.trimmed
        return self.checked(node, children, relaxed.trimmed, "branching")

    def checked(self, node: Node, kept: list[Node], floor: float, phase: str) -> tuple[list[Node], float]:
        watch = self.watch
        if watch and watch.matters(node.lower, node.upper, min(self.incumbent.best.value, floor)):
            highest = watch.value + watch.slack
            watch.require(any(watch.is_near(k.lower, k.upper) and k.bound <= highest for k in kept), phase)
        return kept, floor

    def goal(self) -> Goal:
        best = self.incumbent.best
        return Goal(best.value, best.cutoff, self.tree.bound, best.point, self.clock, self.watch)

    def is_over(self) -> bool:
        tree, incumbent = self.tree, self.incumbent
        return (
            tree.exhausted
            or tree.bound >= incumbent.best.cutoff
            or tree.processed >= tree.limit
            or incumbent.unbounded
            or (incumbent.target is not None and incumbent.best.value <= incumbent.target)
            or self.clock.expired()
        )


def _at_least(node: Node, bound: float) -> Node:
    """A part of a box has the bound of the whole, also where its own came out as NaN."""
    return node if node.bound >= bound else node._replace(bound=bound)
