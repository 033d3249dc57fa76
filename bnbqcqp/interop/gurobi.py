"""Problems from and to gurobipy models. Neither direction solves anything."""

import math
from typing import Any

from bnbqcqp.formats.builder import OBJECTIVE, Builder, Switch, Term
from bnbqcqp.formats.names import portable_names
from bnbqcqp.formats.syntax import as_bound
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


def from_gurobi(model: Any) -> Problem:
    """The problem of a `gurobipy.Model`, with its variables in the same order."""
    gurobipy = import_extra("gurobipy", "from_gurobi")
    if not isinstance(model, gurobipy.Model):
        raise InputError(f"from_gurobi needs a gurobipy.Model, not {type(model).__name__}")
    model.update()
    for present, feature in (
        (model.NumObj > 1 or model.IsMultiObj, "multiple objectives"),
        (model.NumPWLObjVars, "piecewise-linear objectives"),
        (model.NumScenarios, "scenarios"),
    ):
        if present:
            raise InputError(f"{feature} are not supported")
    builder = Builder()
    builder.maximize = model.ModelSense == gurobipy.GRB.MAXIMIZE
    _copy_variables(model, builder)
    builder.add_terms(OBJECTIVE, _terms(model.getObjective()))
    for row in model.getConstrs():
        builder.add_row(row.ConstrName, *_sides(row.Sense, row.RHS), _terms(model.getRow(row)))
    for row in model.getQConstrs():
        builder.add_row(row.QCName, *_sides(row.QCSense, row.QCRHS), _terms(model.getQCRow(row)))
    for index, ordered_set in enumerate(model.getSOSs()):
        kind, members, weights = model.getSOS(ordered_set)
        builder.add_sos(f"sos{index}", kind, [(w, v.index) for w, v in zip(weights, members, strict=True)])
    for row in model.getGenConstrs():
        _copy_indicator(gurobipy.GRB, model, row, builder)
    return builder.build()


def _copy_variables(model: Any, builder: Builder) -> None:
    variables = model.getVars()
    # Gurobi lets two variables share a name.
    names = portable_names([variable.VarName for variable in variables], lambda name: name)
    for name, variable in zip(names, variables, strict=True):
        column, kind = builder.column(name), variable.VType
        lower, upper = as_bound(variable.LB), as_bound(variable.UB)
        if kind == "B":
            lower, upper = max(lower, 0.0), min(upper, 1.0)
        builder.lower[column], builder.upper[column] = lower, upper
        if kind in "BIN":
            builder.integer.add(column)
        if kind in "SN":
            builder.semicontinuous.add(column)


def _copy_indicator(constants: Any, model: Any, row: Any, builder: Builder) -> None:
    if row.GenConstrType != constants.GENCONSTR_INDICATOR:
        kinds = {getattr(constants, name): name for name in dir(constants) if name.startswith("GENCONSTR_")}
        kind = kinds[row.GenConstrType].removeprefix("GENCONSTR_")
        raise InputError(f"the general constraint {row.GenConstrName!r} of type {kind} is not supported")
    variable, value, expression, sense, side = model.getGenConstrIndicator(row)
    # Gurobi makes an indicator variable binary, whatever its declared type.
    column = variable.index
    builder.integer.add(column)
    builder.lower[column] = max(builder.lower[column], 0.0)
    builder.upper[column] = min(builder.upper[column], 1.0)
    switch = Switch(column, bool(value))
    builder.add_indicator(row.GenConstrName, switch, *_sides(sense, side), _terms(expression))


def _sides(sense: str, side: float) -> tuple[float, float]:
    return (-math.inf if sense == "<" else as_bound(side)), (math.inf if sense == ">" else as_bound(side))


def _terms(expression: Any) -> list[Term]:
    count = range(expression.size())
    if hasattr(expression, "getLinExpr"):
        products = [
            (expression.getVar1(k).index, expression.getVar2(k).index, expression.getCoeff(k)) for k in count
        ]
        return products + _terms(expression.getLinExpr())
    linear = [(ONE, expression.getVar(k).index, expression.getCoeff(k)) for k in count]
    return [*linear, (ONE, ONE, expression.getConstant())]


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
