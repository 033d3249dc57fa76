"""Clarabel: the solver for large sparse conic programs, the fallback, and the oracle in tests."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram, ConicSolution, off_diagonal

STATUSES: dict[str, Any] = {
    "Solved": "solved",
    "AlmostSolved": "inaccurate",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "MaxTime": "stopped",
    "MaxIterations": "stopped",
    "CallbackTerminated": "stopped",
}


def solve_with_clarabel(
    program: ConicProgram,
    tolerance: float = 1e-8,
    should_stop: Callable[[], bool] | None = None,
    hessian: sparse.csr_array | None = None,
    second_order: Sequence[int] = (),
    **tuning: Any,
) -> ConicSolution:
    """A `ConicSolver`."""
    # Clarabel's upper triangle by columns is our lower one by rows, with off-diagonals times sqrt(2).
    scale = np.ones(len(program.offset))
    for size, rows in program.blocks():
        scale[rows] = math.sqrt(2) ** off_diagonal(size)
    cones = [clarabel.ZeroConeT(program.zeros), clarabel.NonnegativeConeT(program.nonnegatives)]
    cones += [clarabel.PSDTriangleConeT(size) for size in program.psd]
    cones += [clarabel.SecondOrderConeT(size) for size in second_order]
    chosen = clarabel.DefaultSettings()
    chosen.verbose, chosen.max_threads, chosen.chordal_decomposition_enable = False, 1, False
    chosen.tol_gap_abs = chosen.tol_gap_rel = chosen.tol_feas = tolerance
    for name, value in tuning.items():
        setattr(chosen, name, value)
    count = len(program.cost)
    matrix = sparse.csc_matrix(sparse.diags_array(-scale) @ program.matrix)
    upper = sparse.csc_matrix((count, count) if hessian is None else sparse.triu(hessian))
    try:
        solver = clarabel.DefaultSolver(upper, program.cost, matrix, scale * program.offset, cones, chosen)
        if should_stop is not None:
            solver.set_termination_callback(lambda _: should_stop())
        answer = solver.solve()
    except BaseException as error:
        # A Rust panic, such as a failed eigendecomposition, is not an Exception.
        if type(error).__name__ != "PanicException":
            raise
        return ConicSolution("failed", np.full(count, np.nan), np.full(len(scale), np.nan))
    status = STATUSES.get(str(answer.status), "failed")
    return ConicSolution(status, np.array(answer.x), scale * np.array(answer.z), answer.iterations)
