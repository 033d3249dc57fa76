"""Gurobi on a verification case, in two forms.

`full` has a complementarity for every maximum step and bounds from intervals, as in table 10 of Ranjan and
Stellato. Its affine steps are substituted, so that more rows fit the size-limited licence. It is written for
the Lasso only. `reduced` is the very problem that our engine gets, with the same starting point.
"""

from typing import Any

import gurobipy as gp
import numpy as np

from bnbqcqp.support.clock import Clock
from pep_models.verification import ascent, make_case
from pep_models.verification.algorithms import nesterov_momenta
from pep_models.verification.circuits.circuit_bounds import BoxBounder
from pep_models.verification.formulation import formulate, objective_scale
from pep_models.verification.trace import trace_of


def gurobi_columns(case: dict[str, Any], time_limit: float, threads: int, rel_gap: float) -> dict[str, str]:
    cells = {}
    settings = {
        "OutputFlag": 0,
        "TimeLimit": time_limit,
        "Threads": threads,
        "MIPGap": rel_gap,
        "MIPGapAbs": 0,
    }
    for form, build in (("full", _full), ("reduced", _reduced)):
        figures = ["-"] * 3
        if form == "reduced" or case["algorithm"] in ("ista", "fista"):
            with gp.Env(params=settings) as environment, gp.Model(env=environment) as model:
                figures = _optimise(model, build(model, case))
        cells |= dict(zip((f"Gurobi {form} value", f"{form} gap", f"{form} s"), figures, strict=True))
    return cells


def _optimise(model: gp.Model, scale: float) -> list[str]:
    try:
        model.optimize()
    except gp.GurobiError as error:
        if error.errno != gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise
        return ["over the size limit", "-", "-"]
    value = f"{scale * model.ObjVal:.6g}" if model.SolCount else "-"
    return [value, f"{model.MIPGap:.2g}" if model.SolCount else "inf", f"{model.Runtime:.2f}"]


def _full(model: gp.Model, case: dict[str, Any]) -> float:
    A, ball = np.array(case["A"]), case["parameters"]["ball"]
    center, radius, size = np.array(ball["center"]), ball["radius"], A.shape[1]
    shift = model.addMVar(len(A), lb=-radius, ub=radius)
    model.addConstr(shift @ shift <= radius**2)
    z = w = previous = middle = w_middle = np.array(case["start"]["point"])
    spread = w_spread = np.zeros(size)
    momenta = nesterov_momenta(len(case["stepsizes"])) * (case["algorithm"] == "fista")
    for t, momentum in zip(case["stepsizes"], momenta, strict=True):
        step, threshold = np.eye(size) - t * A.T @ A, t * case["lambda"]
        y = step @ w + t * A.T @ (center + shift)
        y_middle = step @ w_middle + t * A.T @ center
        y_spread = np.abs(step) @ w_spread + t * radius * np.linalg.norm(A, axis=0)
        parts, ranges = [], []
        for sign in (1, -1):
            ends = np.maximum(sign * y_middle - threshold + np.outer([-1, 1], y_spread), 0)
            part = model.addMVar(size, lb=ends[0], ub=ends[1])
            slack = part - sign * y + threshold
            model.addConstr(slack >= 0)
            model.addConstr(part * slack == 0)
            parts.append(part)
            ranges.append(ends)
        low, high = ranges[0] - ranges[1][::-1]
        z, previous = parts[0] - parts[1], z
        w = z + momentum * (z - previous)
        w_middle = (1 + momentum) * (low + high) / 2 - momentum * middle
        w_spread = (1 + momentum) * (high - low) / 2 + momentum * spread
        middle, spread = (low + high) / 2, (high - low) / 2
    model.setObjective((z - previous) @ (z - previous), gp.GRB.MAXIMIZE)
    return 1.0


def _reduced(model: gp.Model, description: dict[str, Any]) -> float:
    trace = trace_of(make_case(description))
    bounder = BoxBounder(trace, 1e-8)
    box = bounder.bound(trace.inputs.lower, trace.inputs.upper, Clock())
    network, crude_bound = bounder.network(box, 0, Clock()), box.bounds[0]
    start = ascent.search(network, np.random.default_rng(0), Clock())
    formulation = formulate(network, objective_scale(network.values(start[None])[0], crude_bound))
    problem = formulation.problem
    x = model.addMVar(problem.size, lb=problem.lower, ub=problem.upper)
    x.Start = formulation.variables_at(start)
    factors = [*x.tolist(), 1.0]
    objective, rows = ([gp.QuadExpr() for _ in range(part.count)] for part in problem.parts)
    for sums, part in zip((objective, rows), problem.parts, strict=True):
        for row, first, second, value in zip(
            part.row, part.first, part.second, part.coefficient, strict=True
        ):
            sums[row] += float(value) * factors[first] * factors[second]
    for row, lower, upper in zip(rows, problem.row_lower, problem.row_upper, strict=True):
        body = row if row.size() else row.getLinExpr()
        model.addConstr(body == upper if lower == upper else body <= upper)
    model.setObjective(objective[0], gp.GRB.MAXIMIZE)
    return formulation.scale
