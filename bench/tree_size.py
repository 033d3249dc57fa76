"""An estimate of the nodes and the time of a design's search, from samples of its tree.

    python bench/tree_size.py gradient-descent 9 --box 0 8

The local stage runs in full. Each sample then keeps so many nodes of each depth, and a node counts for all
that were dropped in its favour. Most samples fall short and a few overshoot, so their mean is the estimate.
"""

import argparse
import math
import time
from typing import Any
from unittest.mock import patch

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.support.clock import Clock
from bnbqcqp.toolkit.cover import BoxSolver
from bnbqcqp.toolkit.search import Goal
from pep_models.design import global_stage
from pep_models.design.pilot import sampled_tree
from pep_models.design.relaxator import DesignRelaxator, program_of
from pep_models.setups import SETUPS

GAP = 0.01


def sample(relaxator: DesignRelaxator, goal: Goal, beam: int, seed: int) -> tuple[float, float]:
    """The nodes and their CPU seconds. A node that builds a program, which happens once, is not timed."""
    nodes = timed = seconds = 0.0
    began, built = time.thread_time(), len(relaxator.box_solver._solvers)
    for _, weight in sampled_tree(relaxator, goal, beam, seed):
        nodes += weight
        if built == len(relaxator.box_solver._solvers):
            timed, seconds = timed + weight, seconds + weight * (time.thread_time() - began)
        began, built = time.thread_time(), len(relaxator.box_solver._solvers)
    return nodes, seconds * nodes / (timed or 1.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("setup", choices=SETUPS)
    parser.add_argument("N", type=int)
    parser.add_argument("--box", type=float, nargs=2, default=(0, 8))
    parser.add_argument("--beam", type=int, default=50, help="nodes of each depth")
    parser.add_argument("--samples", type=int, default=4)
    arguments = parser.parse_args()

    def estimate(run: Any, surrogates: Any, strategy: Any, start: Any) -> None:
        print("best steps", run.task.stated(start[:-1]).round(4), f"worst case {start[-1] * run.unit:.9g}")
        relaxator = DesignRelaxator(surrogates, BoxSolver(program_of, Options()), shrinks=True)
        goal, found = Goal(start[-1], (1 - GAP) * start[-1], -math.inf, start, Clock()), []
        for seed in range(arguments.samples):
            found.append(sample(relaxator, goal, arguments.beam, seed))
            print("sample {}: {:,.0f} nodes, {:,.0f} s of CPU".format(seed, *found[-1]), flush=True)
        (nodes, seconds), error = np.mean(found, axis=0), np.std(found, axis=0)[1] / math.sqrt(len(found))
        print(f"mean: {nodes:,.0f} nodes, {seconds:,.0f} +- {error:,.0f} s of CPU")
        raise SystemExit

    with patch.object(global_stage, "_branch_and_bound", estimate):
        SETUPS[arguments.setup](arguments.N, tuple(arguments.box)).design(rel_gap=GAP, threads=1)


if __name__ == "__main__":
    main()
