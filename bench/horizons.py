"""Long methods: CPU seconds of an analysis beside PEPit, and of a local design beside the Ipopt route.

Each job runs in its own process, on one thread, after a short one that loads what it needs. A peer is stopped
at its cap, and its time and the ratio are then shown as lower limits. The defaults take under five minutes.
"""

import argparse
import math
import multiprocessing
import signal
import time
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from multiprocessing.connection import Connection
from types import SimpleNamespace
from typing import Any

from threadpoolctl import threadpool_limits

from bnbqcqp.backends.ipopt import has_ipopt
from pep_models.setups import Nonconvex, StronglyConvex

STOPPED = "stopped"

Job = Callable[[str, Any, int], float]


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


def analysis(package: str, method: Callable[..., Any], steps: int) -> float:
    words = language(package)
    pep = words.PEP()
    pep.set_performance_metric(method(pep, words, steps))
    return float(pep.solve(solver="CLARABEL", verbose=0))


def local_design(solver: str, setup: Any, steps: int) -> float:
    return float(setup(steps).design(local=True, effort=0, local_solver=solver, threads=1).value)


def timed(pipe: Connection, job: Job, contender: str, subject: Any, steps: int, cap: float) -> None:
    """The timer ends the process once it has used `cap` CPU seconds. A cap of 0 is none."""
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        job(contender, subject, 1)
        signal.setitimer(signal.ITIMER_PROF, cap)
        began = time.process_time()
        pipe.send((job(contender, subject, steps), time.process_time() - began))


def measure(job: Job, contender: str, subject: Any, steps: int, cap: float) -> tuple[str, float]:
    """The value, or why there is none, and the seconds."""
    context = multiprocessing.get_context("forkserver")
    answer, pipe = context.Pipe(duplex=False)
    process = context.Process(target=timed, args=(pipe, job, contender, subject, steps, cap))
    process.start()
    process.join()
    if answer.poll():
        value, seconds = answer.recv()
        return f"{value:.6e}", seconds
    return (STOPPED, cap) if process.exitcode == -signal.SIGPROF else ("failed", math.nan)


def show(job: Job, contenders: list[str], subject: Any, steps: int, cap: float) -> None:
    value, ours = measure(job, contenders[0], subject, steps, 0.0)
    line = f"{subject.__name__:26}{steps:4}{value:>14}{ours:9.2f}"
    for peer in contenders[1:]:
        value, seconds = measure(job, peer, subject, steps, cap)
        over = ">" * (value == STOPPED)
        line += f"{value:>14}{f'{over}{seconds:.2f}':>9}{f'{over}{seconds / ours:.1f}':>8}"
    print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--analyses", type=int, nargs="*", default=[10, 25, 50], metavar="N")
    parser.add_argument("--designs", type=int, nargs="*", default=[5, 10, 25], metavar="N")
    parser.add_argument("--pepit-cap", type=float, default=60, metavar="SECONDS", help="for each of its runs")
    parser.add_argument("--ipopt-cap", type=float, default=20, metavar="SECONDS", help="for each of its runs")
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    arguments = parser.parse_args()
    packages = ["pep_models"] + ["PEPit"] * bool(find_spec("PEPit") and not arguments.alone)
    multiprocessing.set_forkserver_preload(["__main__", *packages, *["cvxpy"] * ("PEPit" in packages)])
    print(f"analysis: N, then the value and the seconds of {' and '.join(packages)}, and their ratio")
    for method in METHODS:
        for steps in arguments.analyses:
            show(analysis, packages, method, steps, arguments.pepit_cap)
    solvers = ["barrier"] + ["ipopt"] * (has_ipopt() and not arguments.alone)
    print(f"local design from one start: the same for {' and '.join(solvers)}")
    for setup in (StronglyConvex, Nonconvex):
        for steps in arguments.designs:
            show(local_design, solvers, setup, steps, arguments.ipopt_cap)


if __name__ == "__main__":
    main()
