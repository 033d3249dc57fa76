"""A problem as a gurobipy model."""

import math
from typing import Any

from bnbqcqp.formats.names import portable_names
from bnbqcqp.formats.term_list import Term
from bnbqcqp.formats.writing import (
    is_range,
    refuse_huge_bounds,
    split_rows,
    terms_by_row,
    without_row_constants,
)
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.extras import import_extra


def to_gurobi(problem: Problem, env: Any = None) -> Any:
    """A `gurobipy.Model` with the same variables in the same order. A row with two sides becomes two rows."""
    gurobipy = import_extra("gurobipy", "to_gurobi")
    refuse_for_gurobi(problem)
    problem = without_row_constants(problem)
    problem = split_rows(problem, is_range(problem))
    model = gurobipy.Model(env=env)
    columns = zip(problem.lower, problem.upper, problem.integer, _short(problem.names), strict=True)
    x = [
        model.addVar(low, high, vtype="I" if whole else "C", name=name) for low, high, whole, name in columns
    ]
    sense = gurobipy.GRB.MAXIMIZE if problem.maximize else gurobipy.GRB.MINIMIZE
    model.setObjective(_expression(gurobipy, x, terms_by_row(problem.objective)[0]), sense)
    rows = zip(
        _short(problem.row_names),
        terms_by_row(problem.rows),
        problem.row_lower,
        problem.row_upper,
        strict=True,
    )
    for name, terms, lower, upper in rows:
        if (lower, upper) != (-math.inf, math.inf):
            expression = _expression(gurobipy, x, terms)
            add = model.addQConstr if isinstance(expression, gurobipy.QuadExpr) else model.addLConstr
            comparison, side = (
                ("=", lower) if lower == upper else ("<", upper) if upper < math.inf else (">", lower)
            )
            add(expression, comparison, float(side), name)
    model.update()
    return model


def refuse_for_gurobi(problem: Problem) -> None:
    if problem.psd:
        raise InputError("Gurobi cannot hold PSD constraints")
    refuse_huge_bounds(without_row_constants(problem))


def _short(names: tuple[str, ...]) -> list[str]:
    return portable_names(names, lambda name: name)


def _expression(gurobipy: Any, x: list[Any], terms: list[Term]) -> Any:
    linear = gurobipy.LinExpr([(c, x[j]) for i, j, c in terms if i == ONE and j != ONE])
    linear.addConstant(sum(c for _, j, c in terms if j == ONE))
    products = [(c, x[i], x[j]) for i, j, c in terms if i != ONE]
    if not products:
        return linear
    quadratic = gurobipy.QuadExpr(linear)
    quadratic.addTerms(*map(list, zip(*products, strict=True)))
    return quadratic
