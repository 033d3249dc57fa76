"""How time and memory grow with the size of a banded problem. Each size runs in a process of its own.

`first bound` counts from the start of the solve, so it includes presolve. `end` shows whether the time
limit was kept. Memory is the process's peak beyond what a small solve left.
"""

import argparse
import math
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from sparse_models import FAMILIES

import bnbqcqp
from bnbqcqp.options import Options
from bnbqcqp.presolve import presolve
from bnbqcqp.support.clock import Clock

WARM_UP_SIZE = 500


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(family: str, size: int, limit: float) -> str:
    for disable in ("", "shor,convex"):
        bnbqcqp.solve(FAMILIES[family](WARM_UP_SIZE), threads=1, node_limit=1, time_limit=1, disable=disable)
    before = peak_megabytes()
    problem, building = timed(FAMILIES[family], size)
    with tempfile.TemporaryDirectory() as folder:
        bnbqcqp.write(problem, Path(folder) / "problem.lp")
        problem, reading = timed(bnbqcqp.read, Path(folder) / "problem.lp")
    presolving, first = timed(presolve, problem, Options(), Clock())[1], []

    def note(progress: bnbqcqp.Progress) -> None:
        if not first and progress.bound is not None and math.isfinite(progress.bound):
            first.append(progress.seconds)

    result = bnbqcqp.solve(problem, threads=1, time_limit=limit, on_progress=note)
    times = " | ".join(
        f"{t:.2f}" for t in (building, reading, presolving, *(first or [math.inf]), result.seconds)
    )
    gap = math.inf if result.gap is None else result.gap
    return f"| {size:,} | {times} | {result.status} | {gap:.1e} | {peak_megabytes() - before:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=("smoothing", "banded-box"))
    parser.add_argument("sizes", nargs="*", type=int, default=(1000, 10_000, 100_000))
    parser.add_argument("--time-limit", type=float, default=10)
    arguments = parser.parse_args()
    print(
        "| variables | build (s) | read (s) | presolve (s) | first bound (s) | end (s) | status | gap | MB |"
    )
    print("|---" * 9 + "|", flush=True)
    for size in arguments.sizes:
        with ProcessPoolExecutor(1) as pool:
            print(pool.submit(measure, arguments.family, size, arguments.time_limit).result(), flush=True)


if __name__ == "__main__":
    main()
