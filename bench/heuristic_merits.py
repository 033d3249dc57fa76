"""What each heuristic finds in a short search, and what it finds alone.

    python bench/heuristic_merits.py [--sizes 6 12] [--seeds 1]
    python bench/heuristic_merits.py --index DATA/index.csv --sets minlplib large --every 3

The problems are generated, or those of an index: a CSV file with the columns path and set.

In the search all heuristics run. Alone, each gets the same counted work from the first relaxed point, and one
that improves a point starts from the search's first. "Best" is within 1e-4 of the best that any found alone,
and "only" counts the problems on which no other did as well. Randomized rounding needs a relaxation at each
turn, so it is measured only in the search.
"""

import argparse
import csv
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from point_models import FAMILIES

import bnbqcqp
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.heuristic import Heuristic
from bnbqcqp.heuristics.randomized import RandomizedRounding
from bnbqcqp.heuristics.schedule import SCHEDULED, Heuristics
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.jit import compile_from_now_on

IN_SEARCH = "first point", "better points", "last point", "seconds"
COLUMNS = *IN_SEARCH, "suits", "point", "only point", "best", "only best"
SAME = 1e-4
Table = defaultdict[str, Counter[str]]


class Trace:
    """Follows one search, and credits each better point to whoever was at work."""

    def __init__(self, table: Table) -> None:
        self.table, self.working = table, "relaxation"
        self.finds: list[tuple[str, float]] = []
        self.context: Context | None = None
        self.hint: Floats | None = None
        self.first: Floats | None = None

    def solve(self, problem: bnbqcqp.Problem, **limits: Any) -> None:
        with ExitStack() as stack:
            for kind, run in [(kind, kind.run) for kind in SCHEDULED]:
                stack.enter_context(patch.object(kind, "run", self._turn(run)))
            points = self._steps(RandomizedRounding.points, RandomizedRounding.name)
            stack.enter_context(patch.object(RandomizedRounding, "points", points))
            stack.enter_context(patch.object(Heuristics, "suggest", self._steps(Heuristics.suggest)))
            bnbqcqp.solve(problem, threads=1, on_incumbent=self._found, **limits)
        for name, _ in self.finds:
            self.table[name]["better points"] += 1
        if self.finds:
            self.table[self.finds[0][0]]["first point"] += 1
            self.table[self.finds[-1][0]]["last point"] += 1

    def _found(self, progress: Any) -> None:
        if not self.finds or not _is_same(progress.objective, self.finds[-1][1]):
            self.finds.append((self.working, progress.objective))

    def _turn(self, run: Callable[[Any], None]) -> Callable[[Heuristic], None]:
        def traced(heuristic: Heuristic) -> None:
            context, began = heuristic.context, time.thread_time()
            self.working, self.context = heuristic.name, context
            self.hint = context.hint if self.hint is None else self.hint
            run(heuristic)
            self.first = context.best if self.first is None else self.first
            self.table[heuristic.name]["seconds"] += time.thread_time() - began  # type: ignore[assignment]

        return traced

    def _steps(self, make: Callable[..., Iterator[Any]], name: str = "relaxation") -> Any:
        def traced(*arguments: Any) -> Iterator[Any]:
            self.working = name
            yield from make(*arguments)

        return traced


def alone(kind: type[Heuristic], trace: Trace, work: float, time_limit: float) -> float | None:
    """The value that it reaches, or None if it does not suit the problem."""
    assert trace.context is not None and trace.hint is not None
    context = Context(trace.context.problem, np.random.default_rng(0), Clock(time_limit))
    context.hint, heuristic = trace.hint, kind(context)
    if not heuristic.weight() or (kind.needs_point and trace.first is None):
        return None
    if kind.needs_point and trace.first is not None:
        context.best, context.value = trace.first, context.problem.value(trace.first)
    given, context.work = context.value, 0.0
    while context.work < work and not context.clock.expired():
        heuristic.take_turn()
        if kind.ends_with_point and context.best is not None:
            break
    return math.inf if _is_same(context.value, given) else context.value


def compare_alone(trace: Trace, work: float, time_limit: float) -> None:
    reached = {kind.name: alone(kind, trace, work, time_limit) for kind in SCHEDULED}
    values = {name: value for name, value in reached.items() if value is not None}
    best = [name for name, value in values.items() if _is_same(value, min(values.values()))]
    first = (kind.name for kind in SCHEDULED if not kind.needs_point)
    found = [name for name in first if values.get(name, math.inf) < math.inf]
    for name, value in values.items():
        trace.table[name].update(suits=1, point=int(value < math.inf), best=int(name in best))
        trace.table[name].update({"only point": int(found == [name]), "only best": int(best == [name])})


def _is_same(value: float, other: float) -> bool:
    return abs(value - other) <= SAME * abs(other) + 1e-6 < math.inf


def problems(arguments: argparse.Namespace) -> Iterator[bnbqcqp.Problem]:
    if arguments.index:
        with arguments.index.open() as file:
            paths = [row["path"] for row in csv.DictReader(file) if row["set"] in arguments.sets]
        yield from (bnbqcqp.read(arguments.index.parent / path) for path in paths[:: arguments.every])
        return
    for make in FAMILIES.values():
        yield from (make(size, seed) for size in arguments.sizes for seed in range(arguments.seeds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sizes", nargs="+", type=int, default=[6, 12])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--index", type=Path)
    parser.add_argument("--sets", nargs="+", default=["minlplib", "large"])
    parser.add_argument("--every", type=int, default=1, help="take every n-th instance of the index")
    parser.add_argument("--nodes", type=int, default=100, help="of each search")
    parser.add_argument("--work", type=float, default=1e8, help="of each heuristic alone, in about 1 ns")
    parser.add_argument("--time-limit", type=float, default=3.0, help="of each search and each heuristic")
    arguments = parser.parse_args()
    compile_from_now_on()
    table: Table = defaultdict(Counter)
    count = 0
    for problem in problems(arguments):
        trace, count = Trace(table), count + 1
        trace.solve(problem, node_limit=arguments.nodes, time_limit=arguments.time_limit)
        if trace.context is not None:
            compare_alone(trace, arguments.work, arguments.time_limit)
    print(f"{count} problems. The first four columns are of the search, and the others of each alone.\n")
    print("| |", " | ".join(COLUMNS), "|\n" + "|---" * (1 + len(COLUMNS)) + "|")
    for name in ("relaxation", RandomizedRounding.name, *(kind.name for kind in SCHEDULED)):
        cells = (f"{table[name][column]:.3g}" if column in table[name] else "" for column in COLUMNS)
        print("|", " | ".join([name, *cells]), "|")


if __name__ == "__main__":
    main()
