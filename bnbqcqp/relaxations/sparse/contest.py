"""The choice between the conic relaxation and the LP, made by their bounds on one box.

The conic relaxation bounds the root first. If a wide gap remains, the LP bounds the same box, already
tightened; if the gap is narrow, that contest waits for some nodes. The tree stays conic if the two gaps
compare well enough for what a node costs. A node that the conic relaxation cannot bound or split goes to the
LP, with everything below it.
"""

import enum
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.relaxations.sparse.relaxator import SparseRelaxator, Step
from bnbqcqp.search.relaxator import Goal, Node, Relaxator, Relaxed, Stalled
from bnbqcqp.support.arrays import Floats

# The tree is conic if its gap is below this share of the LP's. PSD blocks or dense forms make a node far
# dearer than an LP, while a sparse convex solve costs no more than the tangents that it replaces.
WINNING_GAP_DEAR, WINNING_GAP_CHEAP = 0.5, 1.1
# While the gap is below this share of the incumbent, the contest waits for this many nodes.
NARROW_GAP, PATIENCE = 0.01, 20


class Turn(enum.Enum):
    """Who has won. `LINEAR` is also the hint of a node on its way to the LP.

    Any other hint is the LP's own, a conic `Step`, or a `Relaxed` that waits for the contest.
    """

    CONIC = enum.auto()
    LINEAR = enum.auto()


class Solved(NamedTuple):
    """Who bounded the node and how. In a contest that is the LP, and `rival` is the conic bound."""

    relaxator: Relaxator
    relaxed: Relaxed
    rival: Relaxed | None = None


class ContestRelaxator:
    """Each worker holds its own contest, and builds the LP only when it first needs it."""

    def __init__(self, conic: SparseRelaxator, make_linear: Callable[[], Relaxator]) -> None:
        self._conic, self._make_linear = conic, make_linear
        self._winner: Turn | None = None
        self._conic_nodes = 0
        self._returned: Node | None = None

    @cached_property
    def _linear(self) -> Relaxator:
        return self._make_linear()

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        # A cluster drops hints. Without this one, the same box would be bounded and returned for ever.
        if node.hint is None and (last := self._returned) and np.array_equal(last[:2], node[:2]):
            node = node._replace(hint=last.hint)
        return (self._conic if self._is_conic(node) else self._linear).tighten(node, goal)

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        cold = node._replace(hint=None)
        if isinstance(node.hint, Relaxed):
            relaxed = self._linear.relax(cold._replace(bound=-math.inf), goal)
            solved = Solved(self._linear, relaxed, node.hint)
        elif self._is_conic(node):
            solved = Solved(self._conic, self._conic.relax(node, goal))
        else:
            solved = Solved(
                self._linear, self._linear.relax(cold if isinstance(node.hint, Turn | Step) else node, goal)
            )
        return replace(solved.relaxed, solution=solved)

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterable[Floats | Ray]:
        solved: Solved = relaxed.solution
        return solved.relaxator.suggest(replace(solved.relaxed, node=relaxed.node), goal)

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        solved: Solved = relaxed.solution
        node = relaxed.node
        if solved.rival is not None:
            # Judged only now, since the LP's suggestions may have brought the first point.
            wins = _wins(solved.rival.node.bound, solved.relaxed.node.bound, goal, self._conic.is_dear)
            self._winner = Turn.CONIC if wins else Turn.LINEAR
            solved = Solved(self._conic, solved.rival) if wins else solved
        own = replace(solved.relaxed, node=node)
        if solved.relaxator is not self._conic:
            return solved.relaxator.branch(own, goal)
        self._conic_nodes += 1
        is_narrow = goal.point is not None and goal.incumbent - node.bound < NARROW_GAP * abs(goal.incumbent)
        if self._winner is None and (self._conic_nodes > PATIENCE or not is_narrow):
            shrunk = self._conic.shrunk(own, goal)
            return [] if shrunk is None else self._again(shrunk, own)
        try:
            return self._conic.branch(own, goal)
        except Stalled:
            return self._again(node, Turn.LINEAR)

    def dives(self, child: Node, goal: Goal) -> bool:
        if isinstance(child.hint, Relaxed):
            return True
        return (self._conic if self._is_conic(child) else self._linear).dives(child, goal)

    def _again(self, node: Node, hint: Relaxed | Turn) -> list[Node]:
        self._returned = node._replace(hint=hint)
        return [self._returned]

    def _is_conic(self, node: Node) -> bool:
        return (node.hint is None or isinstance(node.hint, Step)) and self._winner is not Turn.LINEAR


def _wins(conic: float, linear: float, goal: Goal, is_dear: bool) -> bool:
    """Without an incumbent, the conic gap is taken to be a tenth of the bound's size."""
    gap = goal.incumbent - conic if goal.point is not None else abs(conic) / 10
    return gap < (WINNING_GAP_DEAR if is_dear else WINNING_GAP_CHEAP) * (gap + conic - linear)
