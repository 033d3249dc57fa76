"""The iterations that are proved enough for a predictive controller, beside those that `osqp` really takes.

    python bench/verification_control.py [--match "4 states"] [--time-limit 300] [--fomtools PYTHON]

The package solves each problem from a cold start, at uniform states and at corners of their box, and it is an
error if one is infeasible. The state limits are reached at the share of uniform states whose solution has a
multiplier on one. Each plant takes its whole time limit, and more time gives a lower count.

With an interpreter that has fomtools, that gets the same time to bound the two residuals after that count.
It cannot state the relative terms or the duality gap. The exit status is 1 if a sample refutes a proof.
"""

import argparse
import sys
import time
from typing import NamedTuple

import numpy as np
import osqp
from scipy import sparse
from verification_fomtools import ask_peer
from verification_plants import EPS, PLANTS, Json, controller

from pep_models.verification import least_iterations, make_case, verify

MOST_ITERATIONS = 400
RESIDUALS = {"metric": {"of": ["primal_residual", "dual_residual"], "norm": "inf"}}
# A multiplier above this belongs to a limit that is reached.
ACTIVE = 1e-6


class Sampled(NamedTuple):
    uniform: int
    corners: int
    limits_reached: float


def sample(case: Json, count: int) -> Sampled:
    P, Q, A, lower, upper, shift = (np.array(case[key]) for key in ("P", "Q", "A", "l", "u", "L"))
    solver, random = osqp.OSQP(), np.random.default_rng(0)
    settings = {"adaptive_rho": False, "scaling": 0, "check_termination": 1, "warm_starting": False}
    data = sparse.csc_matrix(np.triu(P)), np.zeros(len(P)), sparse.csc_matrix(A), lower, upper
    solver.setup(*data, rho=case["rho"], verbose=False, **settings)
    counts, reached, shape = [], [], (count, Q.shape[1])
    for state in np.vstack([random.uniform(-1, 1, shape), random.choice([-1.0, 1.0], shape)]):
        solver.update(q=Q @ state, l=lower + shift @ state, u=upper + shift @ state)
        answer = solver.solve(raise_error=True)
        counts.append(answer.info.iter)
        reached.append((np.abs(answer.y[len(P) :]) > ACTIVE).any())
    return Sampled(max(counts[:count]), max(counts[count:]), float(np.mean(reached[:count])))


def peer_columns(case: Json, arguments: argparse.Namespace) -> dict[str, str]:
    ours = verify(make_case(case | RESIDUALS), threads=1, node_limit=0)
    theirs = ask_peer(case | RESIDUALS, arguments.fomtools, arguments.time_limit, 0.01)
    return {
        "our residuals, without a search": f"{ours.upper_bound:.2g}",
        "fomtools' residuals": theirs if isinstance(theirs, str) else f"{theirs['bound']:.2g}",
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--match", default="", help="only plants whose name holds this")
    parser.add_argument("--time-limit", type=float, default=300, help="for each plant")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--samples", type=int, default=2000, help="of each kind")
    parser.add_argument("--fomtools", metavar="PYTHON", help="an interpreter with fomtools")
    arguments, refuted = parser.parse_args(), 0
    names = [name for name in PLANTS if arguments.match in name]
    if not names:
        parser.error(f"no plant's name holds {arguments.match!r}")
    for name in names:
        case, began = controller(PLANTS[name], MOST_ITERATIONS), time.perf_counter()
        least = least_iterations(
            make_case(case), EPS, time_limit=arguments.time_limit, threads=arguments.threads
        )
        seconds, seen = time.perf_counter() - began, sample(case, arguments.samples)
        worst, proved = max(seen.uniform, seen.corners), least.iterations
        cells = {
            "plant": name,
            "state limits reached": f"{seen.limits_reached:.0%}",
            "osqp, uniform": str(seen.uniform),
            "osqp, corners": str(seen.corners),
            "fails at": str(least.failure.iterations) if least.failure else "-",
            "proved": str(proved or "-"),
            "over osqp's worst": f"{proved / worst:.2f}" if proved else "-",
            "s": f"{seconds:.0f}",
        }
        if arguments.fomtools:
            cells |= peer_columns(case | {"iterations": proved or worst}, arguments)
        if name == names[0]:
            print("|", " | ".join(cells), "|\n|" + "---|" * len(cells))
        print("|", " | ".join(cells.values()), "|", flush=True)
        refuted += proved is not None and proved < worst
    return int(refuted > 0)


if __name__ == "__main__":
    sys.exit(main())
