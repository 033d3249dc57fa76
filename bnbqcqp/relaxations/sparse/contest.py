"""The choice between the conic relaxation and the LP, made by their bounds at the root.

The conic relaxation bounds the root first. If a gap remains, the LP bounds the same box, already tightened. A
conic node costs far more, so the tree stays conic only if that leaves a small part of the LP's gap. A node
that the conic relaxation cannot bound or split goes to the LP, with everything below it.
"""

import enum
import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.relaxations.sparse.relaxator import SparseRelaxator
from bnbqcqp.search.relaxator import Goal, Node, Relaxator, Relaxed, Stalled
from bnbqcqp.support.arrays import Floats

# The tree is conic if its gap at the root is below this share of the LP's.
WINNING_GAP = 0.1


class Turn(enum.Enum):
    """A node's hint. Any other hint is the LP's own."""

    CONIC = enum.auto()
    CONTEST = enum.auto()
    LINEAR = enum.auto()


class ContestRelaxator:
    """The LP is built only when it is first needed. `Relaxed.solution` names the relaxator that made it."""

    def __init__(self, conic: SparseRelaxator, make_linear: Callable[[], Relaxator]) -> None:
        self._conic, self._make_linear = conic, make_linear
        self._winner: Turn | None = None

    @cached_property
    def _linear(self) -> Relaxator:
        return self._make_linear()

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        if self._turn(node.hint) is Turn.LINEAR:
            return self._linear.tighten(node, goal)
        return self._conic.tighten(node, goal)

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        turn = self._turn(node.hint)
        if turn is Turn.CONIC:
            return _marked(self._conic.relax(node._replace(hint=None), goal), self._conic)
        hint = None if isinstance(node.hint, Turn) else node.hint
        if turn is Turn.LINEAR:
            return _marked(self._linear.relax(node._replace(hint=hint), goal), self._linear)
        relaxed = self._linear.relax(node._replace(hint=None, bound=-math.inf), goal)
        self._winner = Turn.CONIC if _wins(node.bound, relaxed.node.bound, goal) else Turn.LINEAR
        return _marked(relaxed, self._linear, returns=self._winner is Turn.CONIC)

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterable[Floats | Ray]:
        relaxator, own, _ = relaxed.solution
        own.node = relaxed.node
        return relaxator.suggest(own, goal)

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        relaxator, own, returns = relaxed.solution
        own.node = node = relaxed.node
        if returns:
            return [node._replace(hint=Turn.CONIC, depth=node.depth + 1)]
        if relaxator is not self._conic:
            return relaxator.branch(own, goal)
        if self._winner is None and own.solution.estimate is not None:
            shrunk = self._conic.shrunk(own, goal)
            return [] if shrunk is None else [shrunk._replace(hint=Turn.CONTEST)]
        try:
            return [child._replace(hint=Turn.CONIC) for child in self._conic.branch(own, goal)]
        except Stalled:
            return [node._replace(hint=Turn.LINEAR)]

    def dives(self, child: Node, goal: Goal) -> bool:
        if isinstance(child.hint, Turn):
            return child.hint is not Turn.CONIC or self._conic.dives(child, goal)
        return self._linear.dives(child, goal)

    def _turn(self, hint: Any) -> Turn:
        """A worker that joins later learns the winner from its first node, unless that has no hint."""
        if hint is None:
            return self._winner or Turn.CONIC
        turn = hint if isinstance(hint, Turn) else Turn.LINEAR
        if self._winner is None and turn is not Turn.CONTEST:
            self._winner = turn
        return turn


def _marked(own: Relaxed, relaxator: Relaxator, returns: bool = False) -> Relaxed:
    return Relaxed(own.node, own.trimmed, (relaxator, own, returns), own.spares_incumbent)


def _wins(conic: float, linear: float, goal: Goal) -> bool:
    """Without an incumbent, the conic gap is taken to be the size of the bound itself times WINNING_GAP."""
    gap = goal.incumbent - conic if goal.point is not None else WINNING_GAP * abs(conic)
    return gap < WINNING_GAP * (gap + conic - linear)
