"""The cover relaxator: its node solver beside Clarabel on the same programs, its threads, and its parts."""

import argparse
import time
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from bnbqcqp.backends.clarabel import solve_with_clarabel
from bnbqcqp.relaxations.cover import (
    branching,
    interior_point,
    moments,
    node_solver,
    pattern,
    relaxator,
)
from bnbqcqp.relaxations.cover.interior_point import Aim, PrimalDual
from bnbqcqp.relaxations.cover.node_solver import NodeSolution, NodeSolver
from bnbqcqp.relaxations.cover.relaxation import NodeProgram
from bnbqcqp.support.clock import Clock
from pep_models.design import levels
from pep_models.design import relaxator as design_relaxator
from pep_models.setups import SETUPS, Setup

Visit = tuple[NodeSolver, NodeProgram, Aim, NodeSolution]


def record(setup: Setup, *changes: Any, **options: Any) -> tuple[list[Visit], float]:
    """The nodes of a design with parts replaced, and the seconds that it took."""
    visits: list[Visit] = []
    solve = NodeSolver.solve

    def recording(
        solver: NodeSolver, program: NodeProgram, aim: Aim, clock: Clock, near: PrimalDual | None = None
    ) -> NodeSolution:
        solution = solve(solver, program, aim, clock, near)
        if solver.relaxation.dimension:
            visits.append((solver, program, aim, solution))
        return solution

    with ExitStack() as stack:
        for change in (patch.object(NodeSolver, "solve", recording), *changes):
            stack.enter_context(change)
        pattern.moment_block.cache_clear()
        seconds = setup.design(rel_gap=0.01, **options).seconds
    return visits, seconds


def beside_clarabel(visits: list[Visit]) -> None:
    seconds, agreed = np.zeros(3), 0
    for solver, program, aim, _ in visits:
        conic = solver.conic_program(program)
        times = [time.perf_counter()]
        early = solver.solve(program, aim, Clock())
        times.append(time.perf_counter())
        solver.solve(program, Aim(np.inf, -np.inf, 0.0), Clock())
        times.append(time.perf_counter())
        answer = solve_with_clarabel(conic, interior_point.GAP_TOLERANCE)
        seconds += np.diff([*times, time.perf_counter()])
        value = program.offset + program.unit * program.data.cost @ answer.x
        agreed += (early.bound >= aim.cutoff) == (value >= aim.cutoff)
    for label, spent in zip(("ours, stopping early", "ours, to the end", "Clarabel"), seconds, strict=True):
        print(
            f"{label:<24}{1e3 * spent / len(visits):8.1f} ms a node{seconds[2] / spent:6.1f} times Clarabel"
        )
    print(f"{agreed} of {len(visits)} nodes fall on the same side of the cutoff")


def ablations() -> dict[str, tuple[list[Any], dict[str, Any]]]:
    bound_factors = moments._bound_factors

    def absolute_values(monomial: tuple[int, ...]) -> list[moments.Polynomial]:
        mixed = len(set(monomial)) == len(monomial) == 2
        return [{(): 1.0, monomial: sign} for sign in moments.SIGNS] if mixed else bound_factors(monomial)

    def equal_shares(relaxation: Any, *_: Any) -> Any:
        return np.ones(relaxation.dimension)

    return {
        "range reduction": ([], {"disable": "range-reduction"}),
        "branching by error": ([patch.object(relaxator, "error_shares", equal_shares)], {}),
        "weight on merged sides": (
            [patch.object(design_relaxator, "LOSS_SHARES", (0.0, 0.0))],
            {"node_limit": 20000},
        ),
        "warm starts": ([patch.object(node_solver, "WARM_ITERATIONS", 0)], {}),
        "clearance of the incumbent": ([patch.object(branching, "CLEARANCE", 0.0)], {}),
        "McCormick products": ([patch.object(moments, "_bound_factors", absolute_values)], {}),
        "tangents to squares": ([patch.object(moments, "_tangents", bound_factors)], {}),
        "still sides": ([patch.object(levels, "_unsampled", lambda *_: ())], {}),
        "barrier weights": ([patch.object(pattern, "BOUND_FACTOR_WEIGHT", 1.0)], {}),
        "early exit when open": ([patch.object(relaxator, "ACCURACY", 1e-6)], {}),
    }


def show(label: str, visits: list[Visit], seconds: float) -> None:
    steps = np.mean([solution.iterations for *_, solution in visits])
    print(f"{label:<32}{len(visits):6} nodes{steps:6.1f} steps each{seconds:8.2f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("setup", choices=SETUPS)
    parser.add_argument("N", type=int)
    parser.add_argument("--box", type=float, nargs=2, default=(0, 8))
    parser.add_argument("--sample", type=int, default=30, help="nodes to give to Clarabel")
    parser.add_argument("--ablation", action="store_true", help="also run without each part")
    arguments = parser.parse_args()
    setup = SETUPS[arguments.setup](arguments.N, tuple(arguments.box))
    SETUPS[arguments.setup](2).design()  # loads the compiled kernels
    visits, seconds = record(setup, threads=1)
    show("1 thread", visits, seconds)
    show("2 threads", *record(setup, threads=2))
    with threadpool_limits(1):
        beside_clarabel(visits[:: max(1, len(visits) // arguments.sample)])
    for part, (changes, options) in ablations().items() if arguments.ablation else ():
        show(f"without {part}", *record(setup, *changes, threads=1, **options))


if __name__ == "__main__":
    main()
