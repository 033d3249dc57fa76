"""The problem of a gurobipy model. Whatever is not listed here as understood is refused by its name."""

from typing import Any

import numpy as np

from bnbqcqp.formats.builder import OBJECTIVE, Builder, Switch
from bnbqcqp.formats.general import (
    General,
    Node,
    add_general,
    add_piecewise_cost,
    place_of,
    require_supported,
    tree_value,
)
from bnbqcqp.formats.names import portable_names
from bnbqcqp.formats.syntax import as_bounds, sides_of
from bnbqcqp.formats.term_list import Term
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.extras import import_extra

# A model tells of each kind of thing in it by an attribute named Num... or Is..., so a kind that a later
# Gurobi adds shows as one that is not in this list.
UNDERSTOOD_ATTRIBUTES = {
    "NumVars", "NumIntVars", "NumBinVars", "NumConstrs", "NumQConstrs", "NumNLConstrs", "NumGenConstrs",
    "NumSOS", "NumNZs", "NumQNZs", "NumQCNZs", "NumObj", "NumStart", "NumPWLObjVars",
    "IsMIP", "IsQP", "IsQCP", "IsNLP", "IsConvex",
}  # fmt: skip
FEATURES = {
    "IsMultiObj": "multiple objectives",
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
        self.variables = model.getVars()
        self.kinds, self.opcodes = (_names(gurobipy.GRB, prefix) for prefix in ("GENCONSTR_", "OPCODE_"))

    def read(self) -> Problem:
        model, builder = self.model, self.builder
        self._variables()
        self._linear_rows()
        for row in model.getQConstrs():
            builder.add_row(row.QCName, *_sides(row.QCSense, row.QCRHS), _terms(model.getQCRow(row)))
        for row in model.getNLConstrs() if getattr(model, "NumNLConstrs", 0) else ():
            body = tree_value(builder.graph, self._tree(*model.getNLConstrLHSAdv(row)), place_of(row.NLCName))
            builder.add_polynomial(builder.add_row(row.NLCName, *_sides(row.NLCSense, row.NLCRHS)), body)
        for index, ordered_set in enumerate(model.getSOSs()):
            kind, members, weights = model.getSOS(ordered_set)
            builder.add_sos(f"sos{index}", kind, list(zip(weights, _columns(members), strict=True)))
        for row in model.getGenConstrs():
            self._general_constraint(row)
        self._objective()
        return builder.build()

    def _variables(self) -> None:
        builder = self.builder
        names, kinds, lower, upper = self._attributes(self.variables, "VarName", "VType", "LB", "UB")
        # Gurobi lets two variables share a name.
        builder.add_columns(portable_names(names, str))
        builder.lower, builder.upper = (as_bounds(np.array(side)).tolist() for side in (lower, upper))
        for column, kind in enumerate(kinds):
            if kind not in VARIABLE_TYPES:
                raise InputError(f"the type {kind!r} of the variable {names[column]!r} is not supported")
            if kind == "B":
                builder.make_binary(column)
            if kind in "IN":
                builder.integer.add(column)
            if kind in "SN":
                builder.semicontinuous.add(column)

    def _linear_rows(self) -> None:
        if rows := self.model.getConstrs():
            names, senses, sides = self._attributes(rows, "ConstrName", "Sense", "RHS")
            offset = self.builder.add_rows(names, *np.array(list(map(_sides, senses, sides))).T)
            if self.variables:
                matrix = self.model.getA().tocoo()
                self.builder.terms.add_arrays(offset + matrix.row, ONE, matrix.col, matrix.data)

    def _objective(self) -> None:
        """Gurobi adds all these parts, although `getObjective` shows only some of them."""
        model, builder = self.model, self.builder
        builder.maximize = model.ModelSense == self.gurobipy.GRB.MAXIMIZE
        (costs,) = self._attributes(self.variables, "Obj")
        builder.terms.add_arrays(OBJECTIVE, ONE, [*range(len(costs)), ONE], [*costs, model.ObjCon])
        if model.NumQNZs:
            square = model.getQ().tocoo()
            builder.terms.add_arrays(OBJECTIVE, square.row, square.col, square.data)
        if hasattr(model, "getNLObjAdv") and (tree := self._tree(*model.getNLObjAdv())):
            builder.add_polynomial(OBJECTIVE, tree_value(builder.graph, tree, "the objective"))
        for item in self.variables if model.NumPWLObjVars else ():
            if points := model.getPWLObj(item):
                add_piecewise_cost(builder, item.index, points)

    def _general_constraint(self, row: Any) -> None:
        kind, name = self.kinds.get(row.GenConstrType, str(row.GenConstrType)), row.GenConstrName
        if kind == "INDICATOR":
            item, value, expression, sense, side = self.model.getGenConstrIndicator(row)
            self.builder.make_binary(item.index)  # as Gurobi does, whatever its type
            switch = Switch(item.index, bool(value))
            self.builder.add_indicator(name, switch, *_sides(sense, side), _terms(expression))
        else:
            require_supported(kind, name)
            add_general(self.builder, self._function(name, kind, row))

    def _function(self, name: str, kind: str, row: Any) -> General:
        accessor = {"NL": "NLAdv", "PWL": "PWL"}.get(kind, kind.title())
        first, second, *rest = getattr(self.model, f"getGenConstr{accessor}")(row)
        if kind == "NL":
            return General(name, kind, first.index, tree=self._tree(second, *rest))
        if kind == "ABS":
            return General(name, kind, first.index, [second.index])
        if kind == "POW":
            return General(name, kind, second.index, [first.index], rest[0])
        if kind in ("POLY", "PWL"):
            pairs = zip(*rest, strict=True) if kind == "PWL" else enumerate(reversed(rest[0]))
            return General(name, kind, second.index, [first.index], pairs=list(pairs))
        return General(name, kind, first.index, _columns(second), *rest)

    def _tree(self, opcodes: list[int], data: list[Any], parents: list[int]) -> list[Node]:
        names = [self.opcodes.get(opcode, str(opcode)) for opcode in opcodes]
        return [
            Node(name, datum.index if name == "VARIABLE" else float(datum), parent)
            for name, datum, parent in zip(names, data, parents, strict=True)
        ]

    def _attributes(self, items: list[Any], *names: str) -> list[list[Any]]:
        return [self.model.getAttr(name, items) if items else [] for name in names]


def _names(constants: Any, prefix: str) -> dict[int, str]:
    names = (name for name in dir(constants) if name.startswith(prefix))
    return {getattr(constants, name): name.removeprefix(prefix) for name in names}


def _columns(items: list[Any]) -> list[int]:
    return [item.index for item in items]


def _sides(sense: str, side: float) -> tuple[float, float]:
    if sense not in SENSES:
        raise InputError(f"a constraint of sense {sense!r} is not supported")
    return sides_of(sense, side)


def _terms(expression: Any) -> list[Term]:
    count = range(expression.size())
    if hasattr(expression, "getLinExpr"):
        products = [
            (expression.getVar1(k).index, expression.getVar2(k).index, expression.getCoeff(k)) for k in count
        ]
        return products + _terms(expression.getLinExpr())
    linear = [(ONE, expression.getVar(k).index, expression.getCoeff(k)) for k in count]
    return [*linear, (ONE, ONE, expression.getConstant())]
