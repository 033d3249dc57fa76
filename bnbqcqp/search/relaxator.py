"""What the search and its parts say to each other. docs/internals/toolkit.md shows them in use.

Problems here are presolved and minimised.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.search.watch import Watch
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.clock import Clock


class Node(NamedTuple):
    """A box, and a true bound on the objective inside it. Nodes share arrays: never write to them.

    `hint` is the relaxation's (a basis, cuts, a dual point), and `origin` the pipeline's. Both only save
    time, and are None after a checkpoint or on another machine.
    """

    lower: Floats
    upper: Floats
    bound: float = -math.inf
    depth: int = 0
    hint: Any = None
    origin: Any = None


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


Box = tuple[Floats, Floats]


@dataclass(slots=True)
class Relaxed:
    """A bounded node. Its box may have shrunk, and its bound is inf if what is left holds no point.

    `trimmed` bounds the objective on whatever was cut away, so it is the cutoff, or the incumbent's value,
    if that was used. The search holds the lesser of it and the node's bound against the incumbent.
    No bound depends on the fields from `point` on, except through `conflict` and `shrink`.
    """

    node: Node  # its hint passes to the children
    trimmed: float = math.inf
    solution: Any = None  # for parts that the caller brings
    spares_incumbent: bool = False  # its point was not cut away, so the node's bound alone must hold for it
    point: Floats | None = None
    scores: Floats | None = None  # each variable's share in the error, in one row for each measure of it
    conflict: tuple[Ints, Ints] | None = None  # one of these groups must be zero, and at the point neither is
    again: bool = False  # a second solve of this box, from the hint, would gain more than a split
    shrink: Callable[[Goal], Box] | None = None  # keeps the points that beat the incumbent of a later goal
    sample: Callable[[np.random.Generator], Floats] | None = None  # rows of random points, the best first
    candidates: Iterable[Floats | Ray] | None = None  # to check in place of `point`
    culprit: int = -1  # a variable whose missing bound spoilt the proof
    work: float = 1e3  # counted from sizes and iterations, at about 1 for a microsecond


class Guide(NamedTuple):
    """What a kernel needs in order to branch as the search does, and how far it may go."""

    gains: Floats  # the pseudocosts, which it updates
    counts: Floats
    spans: Floats
    integer: Flags
    only_squared: Flags
    trial_work: float
    parent: float  # the bound before the step that made the first node
    step: tuple[int, int, float]
    most_nodes: int
    most_work: float


class Subtree(NamedTuple):
    """What is left of a box after so many nodes. `trimmed` bounds all that the leaves do not hold."""

    leaves: list[Node]
    trimmed: float
    nodes: int
    is_stuck: bool = False  # the first leaf needs the search's own steps
    work: float = 0.0
    trial_work: float = 0.0


class Stalled(Exception):
    """A node can be neither closed nor split. The message says why, and names the variable."""


@dataclass
class Restart(Exception):
    """These nodes take the place of all open ones. They hold every point below `trimmed`."""

    nodes: list[Node]
    trimmed: float


class Relaxator(ABC):
    """Bounds boxes, and does nothing else. Each worker has its own."""

    # The variables whose bounds shape the relaxation, or None for all. They are split where scores are zero.
    shaping: Flags | None = None
    # Whether `relax` propagates intervals by itself, so that the search need not.
    propagates = False
    # Whether `trial` costs far less than `relax`.
    has_quick_trials = False

    @abstractmethod
    def relax(self, node: Node, goal: Goal) -> Relaxed:
        """Bound the box from a checked dual point. Raise `Stalled` to leave it to another relaxation."""

    def trial(self, node: Node, goal: Goal) -> tuple[float, float]:
        """A true bound on a child that the search may not make, and the work that it took."""
        relaxed = self.relax(node, goal)
        return min(relaxed.node.bound, relaxed.trimmed), relaxed.work

    def explore(self, node: Node, goal: Goal, guide: Guide) -> Subtree | None:
        """Bound and split many nodes in one kernel. A leaf's origin is its parent's bound and its step."""
        return None


class Relaxation(NamedTuple):
    """A way to bound boxes that the search may choose. Work is counted as in `Relaxed.work`."""

    description: str
    make: Callable[[], Relaxator]
    node_work: float = 1e3  # an estimate from the problem's size
    wait: float = 0.0  # the work that the relaxations before it may do until it gets a try
    takes_over: bool = True  # whether it gets the nodes on which another one stalls


class Parts(NamedTuple):
    """The steps of a node, for one worker. Each returns within a moment of `goal.clock.expired()`."""

    # The bound. On any failure the node keeps the one that it has.
    relax: Callable[[Node, Goal], Relaxed]
    # Children that hold every point better than the incumbent, the most promising first.
    branch: Callable[[Relaxed, Goal], list[Node]]
    # Candidate points and rays. The search checks them, and asks for no more once the node is closed.
    suggest: Callable[[Relaxed, Goal], Iterable[Floats | Ray]] = lambda relaxed, goal: ()
    # Cheap reductions that keep every point better than the incumbent; None if there is none.
    tighten: Callable[[Node, Goal], Node | None] = lambda node, goal: node
    # Whether this worker should take the first child at once, instead of the best open node.
    dives: Callable[[Node, Goal], bool] = lambda child, goal: False
    # Up to so many nodes at once in place of all those steps, or None if this node needs them.
    explore: Callable[[Node, Goal, int], Subtree | None] | None = None


@dataclass(frozen=True)
class Plan:
    """How a problem is searched. `make` builds the parts of the worker with a given index."""

    description: str
    make: Callable[[int], Parts]
    assumptions: list[str] = field(default_factory=list)


# A cluster sends it to its workers, so it must survive pickling.
Planner = Callable[[Problem, Options, Clock], Plan]
