"""A second opinion: Gurobi solves the same problem, and the two intervals around the optimum must meet."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bnbqcqp.certify.feasibility import snap, violation
from bnbqcqp.interop.gurobi import refuse_for_gurobi, to_gurobi
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.result import Result, number_text
from bnbqcqp.support.extras import import_extra

# Both solvers accept rows that are off by 1e-6, which moves an optimum by more than that.
AGREEMENT_TOLERANCE = 1e-5
GUROBI_INFINITY = 1e100

STATUSES = {
    2: "optimal",
    3: "infeasible",
    4: "infeasible_or_unbounded",
    5: "unbounded",
    8: "node_limit",
    9: "time_limit",
    11: "interrupted",
}

Verdict = Literal["agree", "disagree", "inconclusive"]


@dataclass(frozen=True, kw_only=True)
class CrossCheck:
    """`status`, `objective` and `bound` are the other solver's."""

    solver: str = "gurobi"
    verdict: Verdict
    status: str
    objective: float | None = None
    bound: float | None = None
    message: str = ""

    def __str__(self) -> str:
        answer = f"{self.status}, objective {number_text(self.objective)}, bound {number_text(self.bound)}"
        return f"cross-check with {self.solver}: {self.verdict} ({answer}). {self.message}".rstrip()


def require_cross_check(problem: Problem) -> None:
    """Fail before a long solve, not after it."""
    import_extra("gurobipy", "the cross-check")
    refuse_for_gurobi(problem)


def cross_check(problem: Problem, result: Result, **keywords: Any) -> CrossCheck:
    """Compare `result` with Gurobi's answer under the limits, gaps and threads of these `Options`."""
    options = Options.from_keywords(**keywords)
    gurobipy = import_extra("gurobipy", "the cross-check")
    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as env, to_gurobi(problem, env) as model:
            _optimize(model, options)
            status = STATUSES.get(model.Status, "stalled")
            x = np.array(model.getAttr("X", model.getVars())) if model.SolCount else None
            objective = None if x is None else model.ObjVal
            bound = _bound(model, status)
    except gurobipy.GurobiError as error:
        return CrossCheck(verdict="inconclusive", status="error", message=f"Gurobi failed: {error}")
    verdict, message = judge(problem.maximize, result, status, objective, bound)
    if verdict == "disagree" and x is not None:
        message += f" Gurobi's point misses the constraints by {violation(problem, snap(problem, x)):.1e}."
    return CrossCheck(verdict=verdict, status=status, objective=objective, bound=bound, message=message)


def _optimize(model: Any, options: Options) -> None:
    settings = model.Params
    settings.NonConvex, settings.Threads, settings.TimeLimit = 2, options.workers, options.time_limit
    settings.MIPGap, settings.MIPGapAbs = options.rel_gap, options.abs_gap or 0.0
    settings.DualReductions = 0  # tells an infeasible problem from an unbounded one
    if options.node_limit is not None:
        settings.NodeLimit = options.node_limit
    model.optimize()


def _bound(model: Any, status: str) -> float | None:
    """A convex problem is solved without a tree, and may have no `ObjBound`."""
    if status in ("infeasible", "unbounded", "infeasible_or_unbounded"):
        return None
    bound = model.ObjVal if status == "optimal" and not model.IsMIP else math.inf
    bound = getattr(model, "ObjBound", bound) if math.isinf(bound) else bound
    return float(bound) if abs(bound) < GUROBI_INFINITY else None


def judge(
    maximize: bool, result: Result, status: str, objective: float | None, bound: float | None
) -> tuple[Verdict, str]:
    if status == "infeasible_or_unbounded":
        if result.status in ("infeasible", "unbounded"):
            return "agree", ""
        if result.objective is not None and result.bound is not None:
            return "disagree", "Gurobi finds no finite optimum."
        return "inconclusive", "Gurobi could not tell an infeasible problem from an unbounded one."
    sign = -1.0 if maximize else 1.0
    ours = _interval(sign, result.status, result.objective, result.bound)
    theirs = _interval(sign, status, objective, bound)
    if _exceeds(ours[0], theirs[1]):
        return "disagree", "Gurobi claims a value that bnbqcqp rules out."
    if _exceeds(theirs[0], ours[1]):
        return "disagree", "bnbqcqp claims a value that Gurobi rules out."
    if (ours[0] > -math.inf and theirs[1] < math.inf) or (theirs[0] > -math.inf and ours[1] < math.inf):
        return "agree", ""
    if status == result.status and status in ("infeasible", "unbounded"):
        return "agree", ""
    return "inconclusive", "Neither solver has a point to hold against the other's bound."


def _interval(sign: float, status: str, objective: float | None, bound: float | None) -> tuple[float, float]:
    """Where the optimum of the minimisation lies. That of an infeasible problem is +inf."""
    if status in ("infeasible", "unbounded"):
        return (math.inf, math.inf) if status == "infeasible" else (-math.inf, -math.inf)
    return (-math.inf if bound is None else sign * bound), (
        math.inf if objective is None else sign * objective
    )


def _exceeds(bound: float, value: float) -> bool:
    slack = AGREEMENT_TOLERANCE * max(1.0, abs(value)) if math.isfinite(value) else 0.0
    return bound > value + slack
