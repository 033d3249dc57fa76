"""Time and success of each phase of a node, for the log's summary."""

from collections import Counter
from collections.abc import Iterator

from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.search.incumbent import Incumbent
from bnbqcqp.search.relaxator import Goal, Node, Parts, Relaxed, Subtree
from bnbqcqp.support.arrays import Floats

# Each phase, and what counts as its success.
PHASES = {
    "tighten": "nodes emptied",
    "relax": "nodes closed",
    "heuristics": "better points",
    "branch": "children",
}


class Statistics:
    def __init__(self) -> None:
        self.seconds = dict.fromkeys(PHASES, 0.0)
        self.calls = Counter(dict.fromkeys(PHASES, 0))
        self.successes = self.calls.copy()

    def count(self, phase: str, seconds: float, successes: int, calls: int = 1) -> None:
        self.seconds[phase] += seconds
        self.calls[phase] += calls
        self.successes[phase] += successes

    def add(self, other: "Statistics") -> None:
        self.calls.update(other.calls)
        self.successes.update(other.successes)
        for phase, seconds in other.seconds.items():
            self.seconds[phase] += seconds


def counted(parts: Parts, incumbent: Incumbent, statistics: Statistics) -> Parts:
    """The same parts, keeping statistics."""
    each = _Counted(parts, incumbent, statistics)
    return Parts(each.relax, each.branch, each.suggest, each.tighten, parts.dives, each.explore)


class _Counted:
    def __init__(self, parts: Parts, incumbent: Incumbent, statistics: Statistics) -> None:
        self._parts, self._incumbent, self._statistics = parts, incumbent, statistics

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        since = goal.clock.elapsed()
        tightened = self._parts.tighten(node, goal)
        self._statistics.count("tighten", goal.clock.elapsed() - since, tightened is None)
        return tightened

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        since = goal.clock.elapsed()
        relaxed = self._parts.relax(node, goal)
        self._statistics.count("relax", goal.clock.elapsed() - since, bool(relaxed.node.bound >= goal.cutoff))
        return relaxed

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats | Ray]:
        since, before = goal.clock.elapsed(), self._incumbent.best.value
        try:
            yield from self._parts.suggest(relaxed, goal)
        finally:
            self._statistics.count(
                "heuristics", goal.clock.elapsed() - since, self._incumbent.best.value < before
            )

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        since = goal.clock.elapsed()
        children = self._parts.branch(relaxed, goal)
        self._statistics.count("branch", goal.clock.elapsed() - since, len(children))
        return children

    def explore(self, node: Node, goal: Goal, most: int) -> Subtree | None:
        since = goal.clock.elapsed()
        subtree = self._parts.explore(node, goal, most) if self._parts.explore else None
        if subtree is not None:
            # Each node that was not closed has added a leaf, unless a trial closed one of its children.
            closed = (subtree.nodes + 1 - len(subtree.leaves)) // 2
            self._statistics.count("relax", goal.clock.elapsed() - since, closed, subtree.nodes)
        return subtree
