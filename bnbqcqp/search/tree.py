"""The open nodes, shared by the workers, and the bound that they prove."""

import heapq
import itertools
import math
import sys
import threading
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, is_dataclass
from typing import Any

from bnbqcqp.search.growth import NOTING_FACTOR, Stage
from bnbqcqp.search.relaxator import Node

# The search goes depth first from this share of the memory limit. The rest is room for that.
CROWDED_SHARE = 0.9
# One node in so many is weighed.
WEIGHING_INTERVAL = 64
FAULT = (
    "a bound lay above the value of a feasible point in its box, and was not used: "
    "one of the solver's checks is faulty, or the point owes its value to the feasibility tolerance"
)


@dataclass
class Frontier:
    """What is left of a search, with a bound on the parts that are closed."""

    nodes: list[Node]
    floor: float = math.inf
    processed: int = 0
    stalled: list[Node] = field(default_factory=list)
    stall: str = ""
    history: list[Stage] = field(default_factory=list)


class Tree:
    """A point that beats the incumbent is in an open, active or stalled node, or not below the floor.

    `bound` never falls, and may be read without the lock.
    """

    def __init__(
        self,
        frontier: Frontier,
        bound: float = -math.inf,
        node_limit: int | None = None,
        megabytes: float = math.inf,
    ) -> None:
        self.bound = bound
        self.processed = 0
        self.limit = math.inf if node_limit is None else frontier.processed + node_limit
        self.exhausted = False
        self.depth = 0
        self.stall = ""
        self.idle = 0
        self._floor = self._stalled_bound = self._cutoff = math.inf
        self._history = frontier.history.copy()
        self._open: list[tuple[float, int, Node]] = []
        self._stack: list[tuple[float, Node]] = []  # each with the least bound up to it
        self._active: dict[Hashable, Node] = {}
        self._reserved: dict[Hashable, int] = {}  # the nodes beyond its first that a worker may process
        self._stalled: list[Node] = []
        self._order = itertools.count()
        self._room = CROWDED_SHARE * megabytes * 2**20
        self._node_bytes = 0.0
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self.merge([], frontier)

    @property
    def waiting(self) -> int:
        return len(self._open) + len(self._stack)

    def __len__(self) -> int:
        return self.waiting + len(self._active)

    def take(self, worker: Hashable, cutoff: float, patience: float = 0) -> Node | None:
        """The worker's dive or the next open node; None if there is neither after `patience` seconds."""
        with self._lock:
            node, self._cutoff = self._active.get(worker), cutoff
            if node is None and self._spare() > 0:
                node = self._pop(cutoff)
            if node is not None:
                self._active[worker], self.depth = node, node.depth
                return node
            self._settle()
            if patience and self._active:
                self.idle += 1
                self._changed.wait(patience)
                self.idle -= 1
            return None

    def reserve(self, worker: Hashable, most: int) -> int:
        """How many nodes, up to `most`, the worker may process before its next `replace`."""
        if self.limit == math.inf:
            return most
        with self._lock:
            self._reserved[worker] = int(max(0, min(most - 1, self._spare())))
            return 1 + self._reserved[worker]

    def replace(
        self, worker: Hashable, children: list[Node], floor: float, dive: bool, nodes: int = 1
    ) -> None:
        """Swap the worker's node for its children. `floor` bounds the rest of its box."""
        with self._lock:
            self.processed += nodes
            self._reserved.pop(worker, None)
            self._floor = min(self._floor, floor)
            del self._active[worker]
            if dive and self._spare() > 0:
                self._active[worker], children = children[0], children[1:]
            self._push(children)
            self._settle()
            self._note()

    def restart(self, nodes: list[Node], floor: float) -> None:
        """Swap the waiting nodes for these, which with `floor` cover the whole problem."""
        with self._lock:
            self._floor = min(self._floor, floor)
            self._open.clear()
            self._stack.clear()
            self._push(nodes)

    def set_aside(self, node: Node, reason: str) -> None:
        """Keep a node that can be neither closed nor split. A fault or the weakest gives the reason."""
        with self._lock:
            self._set_aside(node, reason)

    def merge(self, workers: Iterable[Hashable], frontier: Frontier) -> None:
        """Swap the nodes of these workers for what a search elsewhere has left of them."""
        with self._lock:
            self.processed += frontier.processed
            self._floor = min(self._floor, frontier.floor)
            for worker in workers:
                del self._active[worker]
            for node in frontier.stalled:
                self._set_aside(node, frontier.stall)
            self._push(frontier.nodes)
            self._settle()
            self._note()

    def frontier(self, cutoff: float) -> Frontier:
        """A copy of the state, in which nodes that reach the cutoff are closed."""
        with self._lock:
            active, stack, heap = list(self._active.values()), self._stack[::-1], self._open.copy()
            stalled, history = self._stalled.copy(), self._history.copy()
            frontier = Frontier([], self._floor, self.processed, stalled, self.stall, history)
        for node in active + [entry[1] for entry in stack] + [entry[2] for entry in sorted(heap)]:
            if node.bound < cutoff:
                frontier.nodes.append(node)
            else:
                frontier.floor = min(frontier.floor, node.bound)
        return frontier

    def growth(self, cutoff: float) -> tuple[list[Stage], Stage]:
        """The earlier stages, and the present one."""
        with self._lock:
            return self._history.copy(), self._stage(cutoff)

    def wake(self) -> None:
        with self._lock:
            self._changed.notify_all()

    def _spare(self) -> float:
        """The nodes up to the limit that no worker has begun."""
        return self.limit - self.processed - len(self._active) - sum(self._reserved.values())

    def _stage(self, cutoff: float) -> Stage:
        waiting = sum(node.bound < cutoff for _, node in self._stack)
        waiting += sum(bound < cutoff for bound, _, _ in self._open)
        return Stage(self.processed, waiting + len(self._active), self.bound)

    def _note(self) -> None:
        if self.processed > NOTING_FACTOR * (self._history[-1].nodes if self._history else 0):
            self._history.append(self._stage(self._cutoff))

    def _set_aside(self, node: Node, reason: str) -> None:
        if node.bound <= self._stalled_bound and self.stall != FAULT:
            self._stalled_bound, self.stall = node.bound, reason
        self._stalled.append(node._replace(hint=None, origin=None))

    def _pop(self, cutoff: float) -> Node | None:
        while self._stack or self._open:
            node = self._stack.pop()[1] if self._stack else heapq.heappop(self._open)[2]
            if node.bound < cutoff:
                return node
            self._floor = min(self._floor, node.bound)
            if self._open and self._open[0][0] >= cutoff:
                self._floor = min(self._floor, self._open[0][0])
                self._open.clear()
        return None

    def _push(self, nodes: list[Node]) -> None:
        if self.waiting * self._node_bytes >= self._room:
            for node in reversed(nodes):
                self._stack.append((min(node.bound, self._stack[-1][0] if self._stack else math.inf), node))
            return
        for node in nodes:
            order = next(self._order)
            heapq.heappush(self._open, (node.bound, order, node))
            if order % WEIGHING_INTERVAL == 0 and self._room < math.inf:
                self._node_bytes += (_bytes(node) - self._node_bytes) / min(8, 1 + order // WEIGHING_INTERVAL)

    def _settle(self) -> None:
        lowest = min(
            self._floor,
            self._stalled_bound,
            self._open[0][0] if self._open else math.inf,
            self._stack[-1][0] if self._stack else math.inf,
        )
        for node in self._active.values():
            if node.bound < lowest:
                lowest = node.bound
        if lowest > self.bound:
            self.bound = lowest
        self.exhausted = not (self._active or self._open or self._stack)
        if self.idle and (self.waiting or self.exhausted):
            self._changed.notify_all()


def _bytes(value: Any, levels: int = 4) -> float:
    """About how much memory a node holds. Arrays and records are counted, also where they are shared."""
    if hasattr(value, "nbytes"):
        return max(sys.getsizeof(value), value.nbytes)
    parts = vars(value) if is_dataclass(value) else value
    parts = list(parts.values()) if isinstance(parts, dict) else parts
    if not (levels and isinstance(parts, list | tuple) and parts):
        return sys.getsizeof(value)
    sample = parts[:: 1 + len(parts) // 16]
    return sys.getsizeof(value) + sum(_bytes(part, levels - 1) for part in sample) * len(parts) / len(sample)
