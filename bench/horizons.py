"""Long methods: CPU seconds of an analysis beside PEPit, and of a local design beside the Ipopt route.

Each job runs in its own process, on one thread, under one time limit. Imports are not timed.
"""

import argparse
import math
import multiprocessing
import time
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

from threadpoolctl import threadpool_limits

from bnbqcqp.backends.ipopt import has_ipopt
from pep_models.setups import Nonconvex, StronglyConvex


def language(package: str) -> SimpleNamespace:
    parts = {
        name: import_module(f"{package}.{name}") for name in ("functions", "operators", "primitive_steps")
    }
    return SimpleNamespace(PEP=import_module(package).PEP, **parts)


def start_near(pep: Any, solution: Any) -> Any:
    x = pep.set_initial_point()
    pep.set_initial_condition((x - solution) ** 2 <= 1)
    return x


def gradient_descent(pep: Any, words: Any, steps: int) -> Any:
    f = pep.declare_function(words.functions.SmoothConvexFunction, L=1)
    x = start_near(pep, best := f.stationary_point())
    for _ in range(steps):
        x = x - f.gradient(x)
    return f(x) - f(best)


def strongly_convex_momentum(pep: Any, words: Any, steps: int) -> Any:
    f = pep.declare_function(words.functions.SmoothStronglyConvexFunction, mu=0.01, L=1)
    x = y = start_near(pep, best := f.stationary_point())
    for _ in range(steps):
        last, x = x, y - f.gradient(y)
        y = x + 0.9 / 1.1 * (x - last)
    return f(x) - f(best)


def subgradient(pep: Any, words: Any, steps: int) -> Any:
    f = pep.declare_function(words.functions.ConvexLipschitzFunction, M=1)
    x = start_near(pep, best := f.stationary_point())
    for k in range(steps):
        x = x - (steps - k) / (steps + 1) ** 1.5 * f.gradient(x)
    return f(x) - f(best)


def proximal_gradient(pep: Any, words: Any, steps: int) -> Any:
    f = pep.declare_function(words.functions.SmoothConvexFunction, L=1)
    h = pep.declare_function(words.functions.ConvexFunction)
    x = start_near(pep, best := (f + h).stationary_point())
    for _ in range(steps):
        x, _, value = words.primitive_steps.proximal_step(x - f.gradient(x), h, 1)
    return f(x) + value - f(best) - h(best)


def halpern(pep: Any, words: Any, steps: int) -> Any:
    operator = pep.declare_function(words.operators.LipschitzOperator, L=1)
    x = anchor = start_near(pep, operator.fixed_point()[0])
    for k in range(steps):
        x = (anchor + (k + 1) * operator.gradient(x)) / (k + 2)
    return (x - operator.gradient(x)) ** 2


METHODS = (gradient_descent, strongly_convex_momentum, subgradient, proximal_gradient, halpern)


def analysis(package: str, method: Callable[..., Any], steps: int) -> tuple[float, float]:
    words = language(package)
    import_module("cvxpy" if package == "PEPit" else "pep_models.pep")
    began, pep = time.process_time(), words.PEP()
    pep.set_performance_metric(method(pep, words, steps))
    return pep.solve(solver="CLARABEL", verbose=0), time.process_time() - began


def local_design(solver: str, setup: Any, steps: int) -> tuple[float, float]:
    setup(1).design(local=True, effort=0, local_solver=solver)  # loads the solver
    began = time.process_time()
    design = setup(steps).design(local=True, effort=0, local_solver=solver, threads=1)
    return design.value, time.process_time() - began


def quietly(job: Callable[..., Any], *arguments: Any) -> Any:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return job(*arguments)


def show(job: Callable[..., Any], contenders: list[str], subject: Any, steps: int, limit: float) -> None:
    results = []
    for contender in contenders:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            try:
                results.append(pool.apply_async(quietly, (job, contender, subject, steps)).get(limit))
            except multiprocessing.TimeoutError:
                results.append((math.nan, math.inf))
    cells = "".join(f"{value:14.6e}{seconds:9.2f}" for value, seconds in results)
    ratio = f"{results[1][1] / results[0][1]:8.1f}" if len(results) > 1 else ""
    print(f"{subject.__name__:26}{steps:4}{cells}{ratio}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--analyses", type=int, nargs="*", default=[10, 25, 50], metavar="N")
    parser.add_argument("--designs", type=int, nargs="*", default=[5, 10, 25], metavar="N")
    parser.add_argument(
        "--time-limit", type=float, default=600, help="seconds for each job; inf is shown past it"
    )
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    arguments = parser.parse_args()
    packages = ["pep_models"] + ["PEPit"] * bool(find_spec("PEPit") and not arguments.alone)
    print(f"analysis: N, then the value and the seconds of {' and '.join(packages)}, and their ratio")
    for method in METHODS:
        for steps in arguments.analyses:
            show(analysis, packages, method, steps, arguments.time_limit)
    solvers = ["barrier"] + ["ipopt"] * (has_ipopt() and not arguments.alone)
    print(f"local design from one start: the same for {' and '.join(solvers)}")
    for setup in (StronglyConvex, Nonconvex):
        for steps in arguments.designs:
            show(local_design, solvers, setup, steps, arguments.time_limit)


if __name__ == "__main__":
    main()
