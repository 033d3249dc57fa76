"""The problem of a gurobipy model. Whatever is not listed here as understood is refused by its name."""

import math
from functools import reduce
from typing import Any

from bnbqcqp.formats.builder import OBJECTIVE, Builder, Switch, Term
from bnbqcqp.formats.names import portable_names
from bnbqcqp.formats.syntax import as_bound
from bnbqcqp.lifting import Graph
from bnbqcqp.lifting.polynomials import CONSTANT, Polynomial, as_number, difference, scaled, total, variable
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.extras import import_extra

# A model tells of each kind of thing in it by an attribute named Num... or Is..., so a kind that a later
# Gurobi adds shows as one that is not in this list.
UNDERSTOOD_ATTRIBUTES = {
    "NumVars", "NumIntVars", "NumBinVars", "NumConstrs", "NumQConstrs", "NumNLConstrs", "NumGenConstrs",
    "NumSOS", "NumNZs", "NumQNZs", "NumQCNZs", "NumObj", "NumStart",
    "IsMIP", "IsQP", "IsQCP", "IsNLP", "IsConvex",
}  # fmt: skip
FEATURES = {
    "IsMultiObj": "multiple objectives",
    "NumPWLObjVars": "piecewise-linear objectives",
    "NumScenarios": "scenarios",
}
VARIABLE_TYPES = ("C", "B", "I", "S", "N")
SENSES = ("<", ">", "=")


def from_gurobi(model: Any) -> Problem:
    """The problem of a `gurobipy.Model`, with its variables in the same order."""
    gurobipy = import_extra("gurobipy", "from_gurobi")
    if not isinstance(model, gurobipy.Model):
        raise InputError(f"from_gurobi needs a gurobipy.Model, not {type(model).__name__}")
    model.update()
    _refuse_other_features(gurobipy, model)
    return _Reader(gurobipy, model).read()


def _refuse_other_features(gurobipy: Any, model: Any) -> None:
    for name in dir(gurobipy.GRB.Attr):
        if (
            name.startswith(("Num", "Is"))
            and name not in UNDERSTOOD_ATTRIBUTES
            and getattr(model, name, None)
        ):
            feature = FEATURES.get(name, f"models with the attribute {name}")
            raise InputError(f"{feature} are not supported")


class _Reader:
    def __init__(self, gurobipy: Any, model: Any) -> None:
        self.gurobipy, self.model, self.builder = gurobipy, model, Builder(Clock())
        self.graph = self.builder.graph
        self.kinds, self.opcodes = (_names(gurobipy.GRB, prefix) for prefix in ("GENCONSTR_", "OPCODE_"))
        self.operators = _operators(self.graph)

    def read(self) -> Problem:
        model, builder = self.model, self.builder
        self._variables()
        self._objective()
        for row in model.getConstrs():
            builder.add_row(row.ConstrName, *_sides(row.Sense, row.RHS), _terms(model.getRow(row)))
        for row in model.getQConstrs():
            builder.add_row(row.QCName, *_sides(row.QCSense, row.QCRHS), _terms(model.getQCRow(row)))
        for row in model.getNLConstrs() if getattr(model, "NumNLConstrs", 0) else ():
            body = self._tree(model.getNLConstrLHSAdv(row), f"the nonlinear constraint {row.NLCName!r}")
            builder.add_polynomial(builder.add_row(row.NLCName, *_sides(row.NLCSense, row.NLCRHS)), body)
        for index, ordered_set in enumerate(model.getSOSs()):
            kind, members, weights = model.getSOS(ordered_set)
            if kind not in (1, 2):
                raise InputError(f"SOS sets of type {kind} are not supported")
            builder.add_sos(
                f"sos{index}", kind, [(w, v.index) for w, v in zip(weights, members, strict=True)]
            )
        for row in model.getGenConstrs():
            self._general_constraint(row)
        return builder.build()

    def _variables(self) -> None:
        builder, variables = self.builder, self.model.getVars()
        # Gurobi lets two variables share a name.
        names = portable_names([item.VarName for item in variables], lambda name: name)
        for name, item in zip(names, variables, strict=True):
            column, kind = builder.column(name), item.VType
            if kind not in VARIABLE_TYPES:
                raise InputError(f"the type {kind!r} of the variable {name!r} is not supported")
            builder.lower[column], builder.upper[column] = as_bound(item.LB), as_bound(item.UB)
            if kind == "B":
                self._binary(item)
            if kind in "IN":
                builder.integer.add(column)
            if kind in "SN":
                builder.semicontinuous.add(column)

    def _binary(self, item: Any) -> int:
        """Gurobi makes the variables of an indicator, an AND and an OR binary, whatever their type."""
        builder, column = self.builder, item.index
        builder.integer.add(column)
        builder.lower[column] = max(builder.lower[column], 0.0)
        builder.upper[column] = min(builder.upper[column], 1.0)
        return column

    def _objective(self) -> None:
        model, builder = self.model, self.builder
        builder.maximize = model.ModelSense == self.gurobipy.GRB.MAXIMIZE
        objective = model.getObjective()
        kind = type(objective).__name__
        if kind in ("LinExpr", "QuadExpr"):
            builder.add_terms(OBJECTIVE, _terms(objective))
        elif kind == "NLExpr":
            # Gurobi adds the other parts to the nonlinear one, although `getObjective` leaves them out.
            builder.add_polynomial(OBJECTIVE, self._tree(model.getNLObjAdv(), "the objective"))
            builder.add_terms(OBJECTIVE, [(ONE, item.index, item.Obj) for item in model.getVars()])
            builder.add_term(OBJECTIVE, ONE, ONE, model.ObjCon)
            if model.NumQNZs:
                square = model.getQ().tocoo()
                builder.add_terms(OBJECTIVE, list(zip(square.row, square.col, square.data, strict=True)))
        else:
            raise InputError(f"an objective of type {kind} is not supported")

    def _general_constraint(self, row: Any) -> None:
        kind, name = self.kinds.get(row.GenConstrType, str(row.GenConstrType)), row.GenConstrName
        if kind == "INDICATOR":
            item, value, expression, sense, side = self.model.getGenConstrIndicator(row)
            switch = Switch(self._binary(item), bool(value))
            self.builder.add_indicator(name, switch, *_sides(sense, side), _terms(expression))
        else:
            result, function = self._function(kind, row)
            body = difference(variable(result.index), function)
            self.builder.add_polynomial(self.builder.add_row(name, 0.0, 0.0), body)

    def _function(self, kind: str, row: Any) -> tuple[Any, Polynomial]:
        """The two sides of a general constraint `variable = function`."""
        graph, model, place = self.graph, self.model, f"the general constraint {row.GenConstrName!r}"
        if kind in ("MAX", "MIN"):
            result, items, constant = getattr(model, f"getGenConstr{kind.title()}")(row)
            arguments = [*_columns(items), {CONSTANT: as_bound(constant)}]
            return result, (graph.maximum if kind == "MAX" else graph.minimum)(arguments)
        if kind in ("AND", "OR"):
            result, items = getattr(model, f"getGenConstr{kind.title()}")(row)
            for item in (result, *items):
                self._binary(item)
            arguments = [*_columns(items), {CONSTANT: float(kind == "AND")}]
            return result, (graph.minimum if kind == "AND" else graph.maximum)(arguments)
        if kind == "ABS":
            result, item = model.getGenConstrAbs(row)
            return result, graph.absolute(variable(item.index))
        if kind == "NORM":
            result, items, order = model.getGenConstrNorm(row)
            return result, graph.norm(_columns(items), as_bound(order))
        if kind == "POW":
            item, result, exponent = model.getGenConstrPow(row)
            return result, graph.power(variable(item.index), exponent)
        if kind == "POLY":
            item, result, coefficients = model.getGenConstrPoly(row)
            powers = enumerate(reversed(coefficients))
            return result, total(scaled(graph.power(variable(item.index), k), c) for k, c in powers)
        if kind == "NL":
            result, *tree = model.getGenConstrNLAdv(row)
            return result, self._tree(tree, place)
        raise InputError(f"{place} of type {kind} is not supported")

    def _tree(self, tree: list[Any], place: str) -> Polynomial:
        """An expression tree, in which each node comes after its parent and its earlier siblings."""
        opcodes, data, parents = tree
        operands: list[list[Polynomial]] = [[] for _ in range(len(opcodes) + 1)]
        for node in reversed(range(len(opcodes))):
            name = self.opcodes.get(opcodes[node], str(opcodes[node]))
            if name == "CONSTANT":
                value = {CONSTANT: float(data[node])}
            elif name == "VARIABLE":
                value = variable(data[node].index)
            elif name in self.operators:
                value = self.operators[name](*reversed(operands[node]))
            else:
                raise InputError(f"the function {name} in {place} is not supported")
            operands[parents[node]].append(value)
            operands[node].clear()
        return operands[-1][0]


def _operators(graph: Graph) -> dict[str, Any]:
    def exponent(power: Polynomial) -> float:
        if (number := as_number(power)) is None:
            raise InputError("a variable exponent is not supported")
        return number

    return {
        "PLUS": lambda *terms: total(terms),
        "MINUS": difference,
        "UMINUS": lambda x: scaled(x, -1.0),
        "MULTIPLY": lambda *factors: reduce(graph.product, factors),
        "DIVIDE": graph.quotient,
        "SQUARE": lambda x: graph.power(x, 2),
        "SQRT": graph.sqrt,
        "POW": lambda x, power: graph.power(x, exponent(power)),
        "SIGNPOW": lambda x, power: graph.product(x, graph.power(graph.absolute(x), exponent(power) - 1)),
    }


def _names(constants: Any, prefix: str) -> dict[int, str]:
    names = (name for name in dir(constants) if name.startswith(prefix))
    return {getattr(constants, name): name.removeprefix(prefix) for name in names}


def _columns(items: list[Any]) -> list[Polynomial]:
    return [variable(item.index) for item in items]


def _sides(sense: str, side: float) -> tuple[float, float]:
    if sense not in SENSES:
        raise InputError(f"a constraint of sense {sense!r} is not supported")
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
