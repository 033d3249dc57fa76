"""Why there is more than one SDP solver: CPU time of each on the programs that it is kept for.

`pep_nodes.py` times the node solver of the cover relaxation, `local_solves.py` the barrier method, and
`horizons.py` the method that analyses and designs use.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from bnbqcqp.backends.cones import WORK_SQUARES, Packing, longest_step, relative_range
from bnbqcqp.support.jit import compile_from_now_on
from pep_models.analysis.sdp.solver import solve_sdp
from pep_models.analysis.solving import whole_sdp
from pep_models.analysis.units import normalise
from pep_models.setups import GradientDescent

TOLERANCE = 1e-8


def seconds(job: Callable[[], object], repeats: int) -> float:
    job()  # loads the kernels
    began = time.process_time()
    for _ in range(repeats):
        job()
    return (time.process_time() - began) / repeats


def analyses(horizons: list[int]) -> None:
    print("gradient descent with N steps: ms for one SDP, by the dense solver and by Clarabel")
    for horizon in horizons:
        sdp = whole_sdp(normalise(GradientDescent(horizon).model().compile(np.ones(horizon)))[0])
        times = [seconds(partial(solve_sdp, sdp, TOLERANCE, dense=dense), 2) for dense in (True, False)]
        print(f"  N = {horizon:2}  {1e3 * times[0]:8.1f} {1e3 * times[1]:8.1f}")


def step_lengths(order: int, blocks: int = 200) -> None:
    packing = Packing(0, 0, [order] * blocks)
    cones, point, work = packing.cones, packing.identity(), np.empty(WORK_SQUARES * order * order)
    direction = packing.spread(np.random.default_rng(0).normal(size=len(packing.place)))
    tests = seconds(partial(longest_step, cones, point, direction, work), 200)
    eigenvalues = seconds(partial(relative_range, cones, point, direction), 200)
    print(f"  {blocks} blocks of order {order}  {1e6 * tests:8.1f} {1e6 * eigenvalues:8.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--horizons", type=int, nargs="+", default=[5, 10, 20, 40], help="of the analyses")
    arguments = parser.parse_args()
    compile_from_now_on()
    with threadpool_limits(1):
        analyses(arguments.horizons)
        print("the longest step in a product of cones: microseconds, by Cholesky tests and by eigenvalues")
        for order in (4, 8):
            step_lengths(order)


if __name__ == "__main__":
    main()
