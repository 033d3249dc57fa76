"""Time and success of each phase of a node, for the log's summary."""

from collections import Counter
from collections.abc import Iterator

from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.search.incumbent import Incumbent
from bnbqcqp.search.relaxator import Goal, Node, Relaxator, Relaxed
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

    def count(self, phase: str, seconds: float, successes: int) -> None:
        self.seconds[phase] += seconds
        self.calls[phase] += 1
        self.successes[phase] += successes

    def add(self, other: "Statistics") -> None:
        self.calls.update(other.calls)
        self.successes.update(other.successes)
        for phase, seconds in other.seconds.items():
            self.seconds[phase] += seconds


class CountedRelaxator:
    """A relaxator that keeps statistics."""

    def __init__(self, relaxator: Relaxator, incumbent: Incumbent, statistics: Statistics) -> None:
        self._relaxator, self._incumbent, self._statistics = relaxator, incumbent, statistics

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        since = goal.clock.elapsed()
        tightened = self._relaxator.tighten(node, goal)
        self._statistics.count("tighten", goal.clock.elapsed() - since, tightened is None)
        return tightened

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        since = goal.clock.elapsed()
        relaxed = self._relaxator.relax(node, goal)
        self._statistics.count("relax", goal.clock.elapsed() - since, bool(relaxed.node.bound >= goal.cutoff))
        return relaxed

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats | Ray]:
        since, successes = goal.clock.elapsed(), 0
        for candidate in self._relaxator.suggest(relaxed, goal):
            before = self._incumbent.best.value
            yield candidate
            successes += self._incumbent.best.value < before
        self._statistics.count("heuristics", goal.clock.elapsed() - since, successes)

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        since = goal.clock.elapsed()
        children = self._relaxator.branch(relaxed, goal)
        self._statistics.count("branch", goal.clock.elapsed() - since, len(children))
        return children

    def dives(self, child: Node, goal: Goal) -> bool:
        return self._relaxator.dives(child, goal)
