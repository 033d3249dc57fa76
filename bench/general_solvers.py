"""One run of bnbqcqp, SCIP, Gurobi or COPT on one problem, with one thread and the same gaps."""

import math
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import bnbqcqp

REL_GAP, ABS_GAP = 1e-4, 1e-6
PEERS = ("scip", "gurobi", "copt")


class Run(NamedTuple):
    """`status` is optimal, infeasible, unbounded, open, or refused by the solver or its licence."""

    status: str
    objective: float | None = None
    bound: float | None = None
    nodes: int = 0
    seconds: float = 0.0


def run(solver: str, path: Path, limit: float) -> Run:
    """`solver` is a peer, `bnbqcqp`, or `bnbqcqp-PART` for a run without that part. Reading is not timed."""
    problem = bnbqcqp.read(path)
    if solver not in PEERS:
        return _ours(problem, solver.partition("-")[2], limit)
    # Peers get the file as it is if they can read it, and our translation of the other formats.
    with tempfile.TemporaryDirectory() as folder:
        if path.suffix != ".lp":
            path = Path(folder) / "problem.lp"
            bnbqcqp.write(problem, path)
        return {"scip": _scip, "gurobi": _gurobi, "copt": _copt}[solver](path, limit)


def _ours(problem: bnbqcqp.Problem, part: str, limit: float) -> Run:
    disable = (part,) if part else ()
    result = bnbqcqp.solve(
        problem, time_limit=limit, threads=1, rel_gap=REL_GAP, abs_gap=ABS_GAP, disable=disable
    )
    status = result.status if result.status in ("optimal", "infeasible", "unbounded") else "open"
    return Run(status, result.objective, result.bound, result.nodes, result.seconds)


def _scip(path: Path, limit: float) -> Run:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    try:
        model.readProblem(str(path))
        model.setParams({"limits/time": limit, "limits/gap": REL_GAP, "limits/absgap": ABS_GAP})
        start = time.perf_counter()
        model.optimize()
    except Exception:  # PySCIPOpt raises nothing more specific.
        return Run("refused")
    seconds = time.perf_counter() - start
    names = {
        "optimal": "optimal",
        "gaplimit": "optimal",
        "infeasible": "infeasible",
        "unbounded": "unbounded",
    }
    objective, bound = _finite(model.getPrimalbound()), _finite(model.getDualbound())
    return Run(names.get(model.getStatus(), "open"), objective, bound, model.getNTotalNodes(), seconds)


def _gurobi(path: Path, limit: float) -> Run:
    import gurobipy as gp

    settings = {"OutputFlag": 0, "Threads": 1, "TimeLimit": limit, "MIPGap": REL_GAP, "MIPGapAbs": ABS_GAP}
    names = {gp.GRB.OPTIMAL: "optimal", gp.GRB.INFEASIBLE: "infeasible", gp.GRB.UNBOUNDED: "unbounded"}
    try:
        with gp.Env(params=settings) as env, gp.read(str(path), env) as model:
            start = time.perf_counter()
            model.optimize()
            seconds = time.perf_counter() - start
            objective = _finite(model.ObjVal) if model.SolCount else None
            bound = _finite(getattr(model, "ObjBound", math.inf))
            return Run(names.get(model.Status, "open"), objective, bound, int(model.NodeCount), seconds)
    except gp.GurobiError:
        return Run("refused")


def _copt(path: Path, limit: float) -> Run:
    import coptpy
    from coptpy import COPT

    settings = {"Logging": 0, "Threads": 1, "TimeLimit": limit, "NonConvex": 2}
    settings |= {"RelGap": REL_GAP, "AbsGap": ABS_GAP}
    names = {COPT.OPTIMAL: "optimal", COPT.INFEASIBLE: "infeasible", COPT.UNBOUNDED: "unbounded"}
    quiet = coptpy.EnvrConfig()
    quiet.set("nobanner", "1")
    model = coptpy.Envr(quiet).createModel()
    for name, value in settings.items():
        model.setParam(name, value)
    try:
        model.read(str(path))
        start = time.perf_counter()
        model.solve()
    except coptpy.CoptError:
        return Run("refused")
    seconds = time.perf_counter() - start
    objective = _finite(model.ObjVal) if model.HasSol else None
    bound = _finite(model.BestBnd) if model.NodeCnt else None
    return Run(names.get(model.Status, "open"), objective, bound, model.NodeCnt, seconds)


def _finite(value: float) -> float | None:
    return value if abs(value) < 1e20 else None
