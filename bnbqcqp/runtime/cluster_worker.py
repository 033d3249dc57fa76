"""The part of a cluster search that lives in a worker process. It runs the same loop on subtrees."""

import itertools
import pickle
import threading
import time
from dataclasses import dataclass, replace
from typing import Any

from bnbqcqp.options import Options
from bnbqcqp.presolve import Presolved
from bnbqcqp.problem import Problem
from bnbqcqp.runtime.boxes import Boxes
from bnbqcqp.search.incumbent import Incumbent
from bnbqcqp.search.loop import Search
from bnbqcqp.search.relaxator import Parts, Plan, Planner
from bnbqcqp.search.statistics import Statistics, counted
from bnbqcqp.search.tree import Frontier, Tree
from bnbqcqp.search.watch import Watch
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.blas import single_threaded_blas
from bnbqcqp.support.clock import Clock

# A single node cannot be shared, and returning it loses its cuts. So an order overruns by up to so many
# nodes, which matters most at the root.
SHORT_CHAIN = 4


@dataclass(frozen=True)
class Job:
    problem: Problem
    presolved: Presolved
    plan: Planner
    options: Options
    watch: Watch | None
    magnified: float


@dataclass(frozen=True)
class Order:
    """Search these boxes until `seconds` have passed or `enough` nodes are open, and finish the node."""

    boxes: Boxes
    x: Floats | None
    seconds: float
    enough: float
    node_limit: int | None
    time_left: float


@dataclass(frozen=True)
class Report:
    boxes: Boxes
    rest: Frontier  # without its open nodes, which are the boxes
    x: Floats | None
    unbounded: bool
    disputed: bool
    statistics: Statistics
    description: str
    assumptions: list[str]
    records: list[bytes]


class ClusterWorker:
    """It keeps the plan and the workers' parts from order to order. Dask frees it when the solve is over."""

    def __init__(self, job: bytes, first_worker: int) -> None:
        self._arguments = (job, first_worker)
        self._job: Job = pickle.loads(job)
        self._clock = Clock()
        self._incumbent = Incumbent(self._job.problem, self._job.options, self._clock, self._job.magnified)
        self._incumbent.use(self._job.presolved)
        self._plan: Plan | None = None
        self._free_parts: list[Parts] = []
        self._workers = itertools.count(first_worker)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Parts cannot travel, so a worker that Dask moves starts afresh."""
        return ClusterWorker, self._arguments

    def search_subtrees(self, order: Order) -> Report:
        incumbent, statistics = self._incumbent, Statistics()
        records: list[bytes] = []
        self._clock.time_limit = self._clock.elapsed() + order.time_left
        if order.x is not None:
            incumbent.offer_original(order.x)
        tree = Tree(Frontier(order.boxes.unpack()), node_limit=order.node_limit)
        with single_threaded_blas:
            plan, parts = self._borrow_parts()
            end = time.perf_counter() + order.seconds
            search = Search(tree, incumbent, self._clock, self._job.watch, records.append)
            search.work(
                0,
                counted(parts, incumbent, statistics),
                lambda: _is_done(tree, order.enough, end),
            )
        self._free_parts.append(parts)
        left = tree.frontier(incumbent.best.cutoff)
        best = incumbent.best
        # With this floor the bound holds even if the client's own check refuses the point.
        rest = replace(left, nodes=[], floor=min(left.floor, best.value))
        facts = (incumbent.unbounded, incumbent.disputed, statistics, plan.description, plan.assumptions)
        return Report(Boxes.pack(left.nodes), rest, best.x, *facts, records)

    def _borrow_parts(self) -> tuple[Plan, Parts]:
        with self._lock:
            plan = self._plan = self._plan or self._job.plan(
                self._job.presolved.problem, self._job.options, self._clock
            )
            parts = self._free_parts.pop() if self._free_parts else plan.make(next(self._workers))
        single_threaded_blas.refresh()
        return plan, parts


def _is_done(tree: Tree, enough: float, end: float) -> bool:
    is_short_chain = len(tree) == 1 and tree.processed < SHORT_CHAIN
    return len(tree) >= enough or (time.perf_counter() >= end and not is_short_chain)
