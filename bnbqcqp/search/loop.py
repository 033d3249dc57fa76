"""The branch-and-bound loop."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from bnbqcqp.certify.consistency import refutes
from bnbqcqp.search.forecast import Forecast
from bnbqcqp.search.incumbent import DISPUTE, Incumbent
from bnbqcqp.search.relaxator import Goal, Node, Parts, Restart, Stalled, Subtree, discard
from bnbqcqp.search.tree import FAULT, Tree
from bnbqcqp.search.watch import Watch
from bnbqcqp.support.clock import Clock

IDLE_SECONDS = 0.05
# A worker does at most this many nodes before it looks at the tree again.
MOST_AT_ONCE = 128


@dataclass
class Search:
    tree: Tree
    incumbent: Incumbent
    clock: Clock
    watch: Watch | None = None
    record: Callable[[bytes], None] = discard
    forecast: Forecast = field(default_factory=Forecast)

    def work(self, worker: int, parts: Parts, after_node: Callable[[], bool]) -> None:
        """Process nodes until the search is over, or `after_node` returns True."""
        while not self.is_over():
            node = self.tree.take(worker, self.incumbent.best.cutoff, IDLE_SECONDS)
            if node is not None:
                if subtree := self.explore(worker, node, parts):
                    children, floor, nodes, dive = subtree[:4]
                else:
                    (children, floor), nodes = self.process(node, parts), 1
                    dive = bool(children) and parts.dives(children[0], self.goal())
                # Points no better than the incumbent may have been cut away without a word.
                floor = min(floor if floor > node.bound else node.bound, self.incumbent.best.value)
                self.tree.replace(worker, children, floor, dive, nodes)
                if after_node():
                    return

    def explore(self, worker: int, node: Node, parts: Parts) -> Subtree | None:
        if parts.explore is None or node.bound >= self.incumbent.best.cutoff:
            return None
        subtree = parts.explore(node, self.goal(), self.tree.reserve(worker, MOST_AT_ONCE))
        if subtree is not None:
            self.checked(node, subtree.leaves, subtree.trimmed, "a subtree")
        return subtree

    def process(self, node: Node, parts: Parts) -> tuple[list[Node], float]:
        """The node's children, and a bound on the part of its box that they leave out."""
        if node.bound >= self.incumbent.best.cutoff:
            return [], node.bound
        tightened = parts.tighten(node, self.goal())
        if tightened is None:
            return self.checked(node, [], math.inf, "propagation")
        self.checked(node, [tightened], math.inf, "propagation")
        relaxed = parts.relax(tightened, self.goal())
        relaxed.node = bounded = _at_least(relaxed.node, node.bound)
        self.checked(node, [bounded], relaxed.trimmed, "the relaxation")
        if bounded.bound < self.incumbent.best.value:
            for candidate in parts.suggest(relaxed, self.goal()):
                self.incumbent.offer(candidate)
                if bounded.bound >= self.incumbent.best.cutoff:
                    break
        if self.is_refuted(
            tightened, bounded.bound, math.inf if relaxed.spares_incumbent else relaxed.trimmed
        ):
            return self.give_up(node)
        if bounded.bound >= self.incumbent.best.cutoff:
            return [], min(relaxed.trimmed, bounded.bound)
        if self.clock.expired():
            return [bounded], relaxed.trimmed
        try:
            children = [_at_least(child, bounded.bound) for child in parts.branch(relaxed, self.goal())]
            if not children and self.incumbent.disputed:
                raise Stalled(DISPUTE)
        except Restart as restart:
            return self.restart(node, restart.nodes, min(relaxed.trimmed, restart.trimmed))
        except Stalled as reason:
            self.tree.set_aside(bounded, str(reason))
            return [], relaxed.trimmed
        if any(self.is_refuted(child, child.bound, relaxed.trimmed) for child in children):
            return self.give_up(node)
        return self.checked(node, children, relaxed.trimmed, "branching")

    def restart(self, node: Node, nodes: list[Node], trimmed: float) -> tuple[list[Node], float]:
        """Replace the open nodes, for a relaxation that has proved better than the one that made them."""
        if any(self.is_refuted(new, new.bound, trimmed) for new in nodes):
            return self.give_up(node)
        self.checked(node, nodes, trimmed, "the restart")
        self.tree.restart([_at_least(new, self.tree.bound) for new in nodes], trimmed)
        return [], math.inf

    def is_refuted(self, node: Node, bound: float, trimmed: float) -> bool:
        """Whether the node's box holds the incumbent, and the claim about it lies above its value."""
        best, presolved, claim = self.incumbent.best, self.incumbent.presolved, min(bound, trimmed)
        if not claim > best.value or best.point is None or presolved is None:
            return False
        inside = (node.lower <= best.point).all() and (best.point <= node.upper).all()
        return bool(inside) and refutes(presolved.problem, best.point, claim - (best.value - best.proof))

    def give_up(self, node: Node) -> tuple[list[Node], float]:
        """Keep a node whose bound was faulty open for good. The bound that it inherited is in doubt too."""
        self.tree.set_aside(node._replace(bound=-math.inf), FAULT)
        return [], math.inf

    def checked(self, node: Node, kept: list[Node], floor: float, phase: str) -> tuple[list[Node], float]:
        watch = self.watch
        if watch and watch.matters(node.lower, node.upper, min(self.incumbent.best.value, floor)):
            highest = watch.value + watch.slack
            watch.require(any(watch.is_near(k.lower, k.upper) and k.bound <= highest for k in kept), phase)
        return kept, floor

    def goal(self) -> Goal:
        best = self.incumbent.best
        return Goal(best.value, best.cutoff, self.tree.bound, best.point, self.clock, self.watch, self.record)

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
