"""Our local solver against Ipopt, from the same random starts, on the continuous problems of an index.

The index is a CSV file with the columns path, set, sense and objective. Paths are relative to it.
"""

import argparse
import csv
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import bnbqcqp
from bnbqcqp.backends.ipopt import has_ipopt, solve_with_ipopt
from bnbqcqp.certify.feasibility import is_feasible
from bnbqcqp.heuristics.context import Context
from bnbqcqp.presolve import presolve
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock


def instances(index: Path, sets: list[str], every: int) -> Iterator[tuple[bnbqcqp.Problem, float]]:
    """Presolved problems, each with its best known minimum."""
    with index.open() as file:
        rows = [row for row in csv.DictReader(file) if row["objective"] and (not sets or row["set"] in sets)]
    for row in rows[::every]:
        problem = presolve(bnbqcqp.read(index.parent / row["path"]), bnbqcqp.Options(), Clock()).problem
        if problem.size and not problem.integer.any() and not problem.psd:
            yield problem, float(row["objective"]) * (-1 if row["sense"] == "max" else 1)


def solvers(shop: Context) -> dict[str, Callable[[Floats], Floats]]:
    found = {"ours": lambda start: shop.descend(start, shop.box).x}
    if has_ipopt():
        found["Ipopt"] = lambda start: solve_with_ipopt(shop.problem, start, Clock(), max_iterations=300).x
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("index", type=Path)
    parser.add_argument("sets", nargs="*", help="sets of the index (default: all)")
    parser.add_argument("--every", type=int, default=1, help="take every n-th instance")
    parser.add_argument("--starts", type=int, default=3)
    arguments = parser.parse_args()
    totals: dict[str, Counter] = {}
    for problem, known in instances(arguments.index, arguments.sets, arguments.every):
        shop = Context(problem, np.random.default_rng(0), Clock())
        starts = [shop.random_point(shop.hint) for _ in range(arguments.starts)]
        for name, solve in solvers(shop).items():
            if name not in totals:
                solve(starts[0])  # loads the solver
            for start in starts:
                began = time.process_time()
                x = solve(start)
                seconds, feasible = time.process_time() - began, is_feasible(problem, x)
                best = feasible and problem.value(x) <= known + max(1e-6, 1e-4 * abs(known))
                totals.setdefault(name, Counter()).update(
                    solves=1, feasible=feasible, best=best, seconds=seconds
                )
    print(f"{'solver':8}{'solves':>8}{'feasible':>10}{'best known':>12}{'CPU seconds':>13}")
    for name, total in totals.items():
        print(f"{name:8}{total['solves']:8}{total['feasible']:10}{total['best']:12}{total['seconds']:13.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
