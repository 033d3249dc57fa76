"""Solve generated problems with sparse or convex structure, beside SCIP or with a part switched off.

Each row sums over the seeds, and gives the widest gap that was left.
"""

import argparse
import math
import tempfile
from pathlib import Path

from general_solvers import PEERS, Run, run
from sparse_models import FAMILIES

import bnbqcqp
from bnbqcqp.options import PARTS


def gap(answer: Run) -> float:
    if answer.objective is None or answer.bound is None:
        return math.inf
    return abs(answer.objective - answer.bound) / abs(answer.objective)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("sizes", nargs="+", type=int)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=())
    parser.add_argument("--disable", nargs="+", choices=PARTS, default=(), help="also run without each part")
    arguments = parser.parse_args()
    solvers = ("bnbqcqp", *(f"bnbqcqp-{part}" for part in arguments.disable), *arguments.peers)
    print("| size | solver | solved | widest gap | nodes | time (s) |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{seed}.lp" for seed in range(arguments.seeds)]
        for size in arguments.sizes:
            for seed, path in enumerate(paths):
                bnbqcqp.write(FAMILIES[arguments.family](size, seed), path)
            if size == arguments.sizes[0]:
                run("bnbqcqp", paths[0], min(arguments.time_limit, 3))  # loads the compiled kernels
            for solver in solvers:
                runs = [run(solver, path, arguments.time_limit) for path in paths]
                solved, widest = sum(r.status == "optimal" for r in runs), max(map(gap, runs))
                totals = f"{sum(r.nodes for r in runs)} | {sum(r.seconds for r in runs):.1f}"
                print(
                    f"| {size} | {solver} | {solved} of {len(runs)} | {widest:.1e} | {totals} |", flush=True
                )


if __name__ == "__main__":
    main()
