"""MOSEK, an optional solver for conic programs. It needs a licence.

Each cone becomes an affine conic constraint `F x + g in D`, whose dual `y` satisfies `F'y = cost` and lies in
the dual cone, as ours does. MOSEK lists a PSD block's lower triangle by columns, off-diagonals times sqrt(2).
It takes no quadratic objective beside cones, so x'Px / 2 becomes a last variable t with 2 t >= |R x|^2.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bnbqcqp.backends.conic import ConicProgram, ConicSolution, off_diagonal
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.extras import import_extra

STATUSES: dict[str, Any] = {
    "solsta.optimal": "solved",
    "solsta.prim_infeas_cer": "infeasible",
    "solsta.dual_infeas_cer": "unbounded",
}
# Why the iterations ended, for a point without a status.
TERMINATIONS: dict[str, Any] = {
    "rescode.trm_stall": "inaccurate",
    "rescode.trm_user_callback": "stopped",
    "rescode.trm_max_iterations": "stopped",
    "rescode.trm_max_time": "stopped",
}
TOLERANCES = [f"intpnt_{kind}tol_{name}" for kind in ("", "co_") for name in ("pfeas", "dfeas", "rel_gap")]
# This share of its diagonal is added to a Hessian, so that a singular one has a factor too.
RIDGE = 1e-12


def require_mosek() -> None:
    """Fail now, not at the first node, if the package or its licence is missing."""
    one = np.ones(1)
    solve_with_mosek(ConicProgram(one, sparse.csr_array(np.eye(1)), one, nonnegatives=1))


def solve_with_mosek(
    program: ConicProgram,
    tolerance: float = 1e-8,
    should_stop: Callable[[], bool] | None = None,
    hessian: sparse.csr_array | None = None,
    second_order: Sequence[int] = (),
    **tuning: Any,
) -> ConicSolution:
    """A `ConicSolver`."""
    mosek = import_extra("mosek", "conic_solver 'mosek'")
    with build_task(program, tolerance, hessian, second_order) as task:
        if should_stop is not None:
            task.set_Progress(lambda _: int(should_stop()))
        try:
            return read_solution(program, task, task.optimize())
        except mosek.Error as error:
            if any(word in str(error.errno) for word in ("license", "flexlm")):
                raise InputError(f"conic_solver 'mosek' needs a valid licence ({error.errno})") from None
    return ConicSolution("failed", np.full(len(program.cost), np.nan), np.full(len(program.offset), np.nan))


def build_task(
    program: ConicProgram,
    tolerance: float = 1e-8,
    hessian: sparse.csr_array | None = None,
    second_order: Sequence[int] = (),
) -> Any:
    mosek = import_extra("mosek", "conic_solver 'mosek'")
    order, scale = _layout(program)
    matrix = sparse.coo_array(sparse.diags_array(scale) @ program.matrix[order])
    cost, offset = program.cost, scale * program.offset[order]
    if hessian is not None and hessian.count_nonzero():
        root = _root(hessian)
        matrix = sparse.block_array([[matrix, None], [None, np.eye(2, 1)], [root, None]], format="coo")
        cost, offset = np.append(cost, 1.0), np.concatenate([offset, [0.0, 1.0], np.zeros(root.shape[0])])
    count = len(cost)
    task = mosek.Task()
    task.appendvars(count)
    task.putvarboundsliceconst(0, count, mosek.boundkey.fr, -math.inf, math.inf)
    task.putcslice(0, count, cost)
    task.putobjsense(mosek.objsense.minimize)
    task.appendafes(len(offset))
    task.putafefentrylist(matrix.row.astype(np.int64), matrix.col.astype(np.int32), matrix.data)
    task.putafegslice(0, len(offset), offset)
    cones = [(task.appendrzerodomain, program.zeros), (task.appendrplusdomain, program.nonnegatives)]
    cones += [(task.appendsvecpsdconedomain, size * (size + 1) // 2) for size in program.psd]
    cones += [(task.appendquadraticconedomain, size) for size in second_order]
    cones += [(task.appendrquadraticconedomain, len(offset) - len(order))]
    first = 0
    for append_domain, length in cones:
        if length:
            task.appendaccseq(append_domain(length), first, None)
        first += length
    task.putintparam(mosek.iparam.num_threads, 1)
    task.putintparam(mosek.iparam.optimizer, mosek.optimizertype.intpnt)
    task.putintparam(mosek.iparam.intpnt_basis, mosek.basindtype.never)
    for name in TOLERANCES:
        task.putdouparam(getattr(mosek.dparam, name), tolerance)
    return task


def read_solution(program: ConicProgram, task: Any, termination: Any) -> ConicSolution:
    mosek = import_extra("mosek", "conic_solver 'mosek'")
    interior = mosek.soltype.itr
    order, scale = _layout(program)
    dual = np.empty(len(order))
    dual[order] = scale * np.array(task.getaccdotys(interior))[: len(order)]
    status = STATUSES.get(str(task.getsolsta(interior))) or TERMINATIONS.get(str(termination), "failed")
    iterations = task.getintinf(mosek.iinfitem.intpnt_iter)
    return ConicSolution(status, np.array(task.getxx(interior))[: len(program.cost)], dual, iterations)


def _root(hessian: sparse.csr_array) -> sparse.csr_array:
    """A sparse R with R'R = hessian, from the factors L D L' that elimination on the diagonal gives."""
    diagonal = hessian.diagonal()
    used = np.flatnonzero(diagonal > 0)
    definite = sparse.csc_array(hessian[used][:, used] + sparse.diags_array(RIDGE * diagonal[used]))
    factors = splu(definite, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    pivots = sparse.diags_array(np.sqrt(np.maximum(factors.U.diagonal(), 0.0)))
    place = sparse.csr_array((np.ones(len(used)), (factors.perm_c, used)), shape=(len(used), len(diagonal)))
    return sparse.csr_array(pivots @ factors.L.T @ place)


def _layout(program: ConicProgram) -> tuple[Ints, Floats]:
    """MOSEK's row k is `scale[k]` times our row `order[k]`."""
    order, scale = np.arange(len(program.offset)), np.ones(len(program.offset))
    for size, rows in program.blocks():
        by_columns = np.lexsort(np.tril_indices(size))
        order[rows] = rows.start + by_columns
        scale[rows] = math.sqrt(2) ** off_diagonal(size)[by_columns]
    return order, scale
