"""Gurobi's general constraints, expression trees and piecewise costs, from a model or from its files."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

from bnbqcqp.formats.builder import OBJECTIVE, Builder, Switch
from bnbqcqp.formats.syntax import as_bound, decimal_sum, quote
from bnbqcqp.lifting import Graph
from bnbqcqp.lifting.polynomials import CONSTANT, Polynomial, as_number, scaled, variable
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.errors import InputError

OF_ONE_VARIABLE = ("ABS", "POW", "POLY", "PWL")
SUPPORTED_KINDS = ("MAX", "MIN", "AND", "OR", "NORM", "NL", *OF_ONE_VARIABLE)

Point = tuple[float, float]


class Node(NamedTuple):
    """A node of an expression tree, which comes after its parent and its earlier siblings."""

    operation: str
    datum: float  # the number of a CONSTANT, or the column of a VARIABLE
    parent: int


class General(NamedTuple):
    """The constraint `x[result] = kind(x[columns])`."""

    name: str | None
    kind: str
    result: int
    columns: Sequence[int] = ()
    number: float | None = None  # the constant of MAX and MIN, the order of NORM, the exponent of POW
    pairs: Sequence[Point] = ()  # the points of PWL, or the powers of POLY with their coefficients
    tree: Sequence[Node] = ()


def place_of(name: str | None) -> str:
    return f"the constraint {quote(name)}" if name else "a constraint"


def require_supported(kind: str, name: str | None) -> None:
    if kind not in SUPPORTED_KINDS:
        raise InputError(f"{place_of(name)} of type {kind} is not supported: it cannot be lifted to a QCQP")


def add_general(builder: Builder, constraint: General) -> None:
    """The bounds of the variables must be final."""
    row = builder.add_row(constraint.name, 0.0, 0.0, [(ONE, constraint.result, 1.0)])
    builder.add_polynomial(row, scaled(_function(builder, constraint), -1.0))


def add_piecewise_cost(builder: Builder, column: int, points: Sequence[Point]) -> None:
    """The bounds of the variable must be final."""
    builder.add_polynomial(OBJECTIVE, _piecewise(builder, column, points))


def tree_value(graph: Graph, tree: Sequence[Node], place: str) -> Polynomial:
    if not tree or tree[0].parent != -1 or any(not 0 <= n.parent < k for k, n in enumerate(tree) if k):
        raise InputError(f"the nodes of {place} do not form a tree")
    operations = _operations(graph)
    operands: list[list[Polynomial]] = [[] for _ in range(len(tree) + 1)]
    for index, (name, datum, parent) in reversed(list(enumerate(tree))):
        given = operands[index][::-1]
        operands[index].clear()
        if name not in operations and name not in ("CONSTANT", "VARIABLE"):
            raise InputError(f"the function {name} in {place} is not supported")
        count, operation = operations.get(name, (0, None))
        if len(given) != count and not (count is None and given):
            raise InputError(f"{name} in {place} cannot have {len(given)} operands")
        if operation is not None:
            operands[parent].append(operation(*given))
        else:
            operands[parent].append({CONSTANT: datum} if name == "CONSTANT" else variable(int(datum)))
    return operands[-1][0]


def power(graph: Graph, base: Polynomial, exponent: Polynomial) -> Polynomial:
    if (number := as_number(exponent)) is None:
        raise InputError("a variable exponent is not supported")
    return graph.power(base, number)


def _operations(graph: Graph) -> dict[str, tuple[int | None, Callable[..., Polynomial]]]:
    """Each with its number of operands, or None for any."""

    def signed_power(base: Polynomial, exponent: Polynomial) -> Polynomial:
        lowered = graph.total([exponent, {CONSTANT: -1.0}])
        return graph.product(base, power(graph, graph.absolute(base), lowered))

    return {
        "PLUS": (None, lambda *terms: graph.total(terms)),
        "MINUS": (2, lambda left, right: graph.total([left, scaled(right, -1.0)])),
        "UMINUS": (1, lambda x: scaled(x, -1.0)),
        "MULTIPLY": (None, lambda *factors: reduce(graph.product, factors)),
        "DIVIDE": (2, graph.quotient),
        "SQUARE": (1, lambda x: graph.power(x, 2)),
        "SQRT": (1, graph.sqrt),
        "POW": (2, lambda base, exponent: power(graph, base, exponent)),
        "SIGNPOW": (2, signed_power),
    }


def _function(builder: Builder, constraint: General) -> Polynomial:
    graph, kind, number, place = builder.graph, constraint.kind, constraint.number, place_of(constraint.name)
    arguments = [variable(column) for column in constraint.columns]
    if kind in OF_ONE_VARIABLE and len(arguments) != 1:
        raise InputError(f"{place} of type {kind} must have one argument, not {len(arguments)}")
    if kind in ("AND", "OR"):
        for column in (constraint.result, *constraint.columns):
            builder.make_binary(column)
        kind, number = ("MIN", 1.0) if kind == "AND" else ("MAX", 0.0)
    if kind in ("MAX", "MIN"):
        constants = [] if number is None else [{CONSTANT: as_bound(number)}]
        return (graph.maximum if kind == "MAX" else graph.minimum)(arguments + constants)
    if kind == "ABS":
        return graph.absolute(arguments[0])
    if kind == "POLY":
        return graph.total([scaled(graph.power(arguments[0], k), c) for k, c in constraint.pairs])
    if kind == "PWL":
        return _piecewise(builder, constraint.columns[0], constraint.pairs)
    if kind == "NL":
        return tree_value(graph, constraint.tree, place)
    if number is None:
        raise InputError(f"{place} of type {kind} lacks its number")
    return graph.norm(arguments, as_bound(number)) if kind == "NORM" else graph.power(arguments[0], number)


def _piecewise(builder: Builder, column: int, points: Sequence[Point]) -> Polynomial:
    """The function through the points, which goes on along its first and its last piece.

    At a breakpoint that is given more than once it jumps, and takes any one of the values listed there. That
    is a continuous function, plus each jump's height times a new binary that is 1 to the right of it.
    """
    subject = f"the piecewise linear function of {quote(builder.names[column])}"
    if not all(math.isfinite(number) for point in points for number in point):
        raise InputError(f"{subject} has an infinite point")
    if any(left[0] > right[0] for left, right in pairwise(points)):
        raise InputError(f"the breakpoints of {subject} are not in rising order")
    if len({x for x, _ in points}) < 2:
        raise InputError(f"{subject} needs two different breakpoints")
    first, last = points[0][0], points[-1][0]
    ends = [builder.lower[column], builder.upper[column], *[0.0] * (column in builder.semicontinuous)]
    if first == points[1][0] > min(ends) or last == points[-2][0] < max(ends):
        raise InputError(f"{subject} ends in a jump, so the variable's bounds must stop there")
    breakpoints, values, risen = [first], [points[0][1]], 0.0
    jumps: Polynomial = {}
    previous = None  # the binary of a jump at the same breakpoint
    for (left, before), (x, y) in pairwise(points):
        if x > left:
            breakpoints.append(x)
            values.append(decimal_sum(y, -risen))
            previous = None
        elif y != before:
            height = decimal_sum(y, -before)
            previous, risen = _switch_at(builder, column, x, previous), decimal_sum(risen, height)
            jumps |= variable(previous, height)
    return builder.graph.total([builder.graph.piecewise(variable(column), breakpoints, values), jumps])


def _switch_at(builder: Builder, column: int, threshold: float, not_before: int | None) -> int:
    """A new binary that is 0 below the threshold, and 1 above it."""
    name = f"_jump{len(builder.names) + 1}"
    while name in builder.columns:
        name += "_"
    switch, x = builder.column(name), [(ONE, column, 1.0)]
    builder.make_binary(switch)
    builder.add_indicator(f"{name}_left", Switch(switch, False), -math.inf, threshold, x)
    builder.add_indicator(f"{name}_right", Switch(switch, True), threshold, math.inf, x)
    if not_before is not None:
        builder.add_row(f"{name}_order", 0.0, math.inf, [(ONE, not_before, 1.0), (ONE, switch, -1.0)])
    return switch
