"""CPU time and peak memory to state a model with `Model`, beside gurobipy.

    python bench/building.py [--terms 1e3 1e5 1e6] [--match WORD]

Ours ends with `to_problem()`, and gurobipy's with `update()`. Each figure is from a process of its own, after
a small model of the same kind has loaded the libraries.
"""

import argparse
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from math import isqrt
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy import sparse


class Ours:
    total = staticmethod(sum)

    def __init__(self) -> None:
        from bnbqcqp import Model

        model = Model()
        self.one, self.array = model.add_variable, model.add_variables
        self.row, self.minimize, self.finish = model.add_constraint, model.minimize, model.to_problem

    def several(self, count: int) -> Any:
        return self.array(count, 0, 1)


class Gurobi:
    def __init__(self) -> None:
        import gurobipy

        self.model = model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
        self.one, self.array, self.total = model.addVar, model.addMVar, gurobipy.quicksum
        self.row, self.minimize, self.finish = model.addConstr, model.setObjective, model.update

    def several(self, count: int) -> Any:
        return self.model.addVars(count, ub=1)


def least_squares(model: Any, data: np.ndarray) -> None:
    tall = data.reshape(-1, 100 if data.size > 10_000 else 10)
    residual = tall @ model.array(tall.shape[1], -1, 1) - 1
    model.minimize(residual @ residual)


def dense_rows(model: Any, data: np.ndarray) -> None:
    matrix = _square(data)
    model.row(matrix @ model.array(len(matrix), 0, 1) <= 1)


def dense_form(model: Any, data: np.ndarray) -> None:
    matrix = _square(data)
    x = model.array(len(matrix), 0, 1)
    model.minimize(x @ matrix @ x + matrix[0] @ x)


def sparse_rows(model: Any, data: np.ndarray) -> None:
    size = data.size // 10
    entries = np.arange(data.size) // 10, np.random.default_rng(0).integers(size, size=data.size)
    model.row(model.array(size, 0, 1) @ sparse.csr_array((data, entries), shape=(size, size)).T <= 1)


def entry_by_entry(model: Any, data: np.ndarray) -> None:
    x = model.array(data.size // 3, 0, 1)
    model.row(x[1:] - x[:-1] <= 0.1)
    model.minimize((data[: data.size // 3] * x * x).sum())


def squares(model: Any, data: np.ndarray) -> None:
    x = model.array(data.size // 2, 0, 1)
    model.minimize(((x - data[::2]) ** 2).sum())


def loop_of_sums(model: Any, data: np.ndarray) -> None:
    matrix = _square(data).tolist()
    x = model.several(len(matrix))
    for weights in matrix:
        model.row(model.total(weight * x[k] for k, weight in enumerate(weights)) <= 1)


def loop_of_rows(model: Any, data: np.ndarray) -> None:
    x = [model.one(0, 1) for _ in range(data.size // 3)]
    for k, weight in enumerate(data[: len(x)].tolist()):
        model.row(x[k] + weight * x[k - 1] + x[k] * x[k - 2] <= 1)


def _square(data: np.ndarray) -> np.ndarray:
    side = isqrt(data.size)
    return data[: side * side].reshape(side, side)


KINDS = (
    least_squares,
    dense_rows,
    dense_form,
    sparse_rows,
    entry_by_entry,
    squares,
    loop_of_sums,
    loop_of_rows,
)


def measured(library: type, kind: Callable[[Any, np.ndarray], None], terms: int) -> tuple[float, float]:
    """CPU seconds, and the megabytes by which the process grew."""
    for size in (100, terms):
        data, model = np.random.default_rng(0).normal(size=size), library()
        memory, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
        kind(model, data)
        model.finish()
    return time.process_time() - began, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--terms", type=float, nargs="+", default=[1e3, 1e5, 1e6])
    parser.add_argument("--match", default="")
    arguments = parser.parse_args()
    print("| model | terms | seconds | gurobipy | ratio | MB | gurobipy |\n" + "|---" * 7 + "|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for kind in (kind for kind in KINDS if arguments.match in kind.__name__):
            for terms in map(int, arguments.terms):
                ours, theirs = (pool.submit(measured, side, kind, terms).result() for side in (Ours, Gurobi))
                figures = f"{ours[0]:.3g} | {theirs[0]:.3g} | {ours[0] / theirs[0]:.1f}"
                print(
                    f"| {kind.__name__} | {terms} | {figures} | {ours[1]:.0f} | {theirs[1]:.0f} |", flush=True
                )


if __name__ == "__main__":
    main()
