"""What the search asks of a relaxator: the object that bounds, shrinks and splits boxes with one relaxation.

Problems here are presolved and minimised.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.search.watch import Watch
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock


class Node(NamedTuple):
    """A box, and a true bound on the objective inside it. Nodes share arrays: never write to them.

    `hint` (a basis, cuts, a dual point) only saves time. It is None after a checkpoint or on another machine.
    """

    lower: Floats
    upper: Floats
    bound: float = -math.inf
    depth: int = 0
    hint: Any = None


def discard(entry: bytes) -> None:
    """For a caller who keeps no records."""


class Goal(NamedTuple):
    """The state of the search as a node sees it."""

    incumbent: float  # inf without a point
    cutoff: float  # the incumbent less the gap: a bound this high closes a node
    bound: float  # of the whole tree
    point: Floats | None  # the incumbent, in presolved variables
    clock: Clock
    watch: Watch | None = None
    record: Callable[[bytes], None] = discard  # reaches the caller of the solve, from any thread or machine


@dataclass
class Relaxed:
    """A bounded node. Its box may have shrunk, and its bound is inf if what is left holds no point.

    `trimmed` bounds the objective on whatever was cut away, so it is the cutoff, or the incumbent's value,
    if that was used. The search holds the lesser of it and the node's bound against the incumbent.
    """

    node: Node
    trimmed: float = math.inf
    solution: Any = None  # the relaxator's own
    spares_incumbent: bool = False  # its point was not cut away, so the node's bound alone must hold for it


class Stalled(Exception):
    """A node can be neither closed nor split. The message says why, and names the variable."""


class Relaxator(Protocol):
    """Each worker has its own. Every method returns within a moment of `goal.clock.expired()`."""

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        """Cheap reductions that keep every point better than the incumbent; None if there is none."""

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        """Bound the node from a checked dual point. On any failure the node keeps its bound."""

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterable[Floats | Ray]:
        """Candidate points and rays. The search checks them."""

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        """Children that hold every point better than the incumbent, the most promising first."""

    def dives(self, child: Node, goal: Goal) -> bool:
        """Whether this worker should take the first child at once, instead of the best open node."""


@dataclass(frozen=True)
class Plan:
    """A relaxator chosen for a problem. `make` builds it for the worker with a given index."""

    description: str
    make: Callable[[int], Relaxator]
    assumptions: list[str] = field(default_factory=list)


# A cluster sends it to its workers, so it must survive pickling.
Planner = Callable[[Problem, Options, Clock], Plan]
