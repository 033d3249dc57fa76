"""The QCQP of a model with atoms: a variable t for each, with bounds, and rows that tie it to its arguments.

    t = p             t - p = 0
    t = n / d         t d = n,  and r d = 1 for a new r where n and d can both be 0
    t = sqrt(p)       t^2 = p,  t >= 0,  p >= 0
    t = |(u_1, ...)|  t^2 = sum u_i^2,  t >= u_i,  t >= -u_i
    t = max(a_1, ...) t >= a_i,  and t <= sum z_i a_i with binaries z_i that add up to 1

An atom that is pushed one way only keeps that half of its rows, where that half is convex. No row has a
big-M, so none needs a bound.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.auxiliaries import Auxiliaries
from bnbqcqp.lifting.definitions import Call, Columns, in_batches
from bnbqcqp.lifting.graph import FIRST_ATOM, Atom, Graph
from bnbqcqp.lifting.intervals import Interval, image_of, range_of
from bnbqcqp.lifting.polynomials import (
    CONSTANT,
    Polynomial,
    degree,
    difference,
    multiply,
    scaled,
    to_quadratics,
    total,
    variable,
    variables_of,
)
from bnbqcqp.lifting.pressure import Pressure, Push
from bnbqcqp.lifting.resultants import Resultant, find_resultants
from bnbqcqp.problem import Problem, PsdConstraint
from bnbqcqp.quadratics import ONE, Quadratics


class _Row(NamedTuple):
    name: str
    body: Polynomial
    lower: float
    upper: float


def lift(
    graph: Graph, objective: Quadratics, rows: Quadratics, psd: Sequence[PsdConstraint] = (), **fields: Any
) -> Problem:
    """The `Problem` of these fields, whose functions may use the graph's atoms."""
    parts = [objective, rows, *(block.entries for block in psd)]
    indices = np.concatenate([side for part in parts for side in (part.first, part.second)])
    used = graph.used_by(indices[indices >= FIRST_ATOM].tolist())
    if not used:
        return Problem(objective=objective, rows=rows, psd=tuple(psd), **fields)
    frame = Problem(objective=Quadratics.zeros(1), rows=Quadratics.zeros(rows.count), **fields)
    reformulation = _Reformulation(graph, frame, used, find_resultants(frame, rows, graph.atoms, used))
    reformulation.press(objective, rows, psd)
    for index in used:
        reformulation.define(index)
    return reformulation.problem(objective, rows, psd)


class _Reformulation:
    """`frame` has the user's variables, sides and names."""

    def __init__(
        self, graph: Graph, frame: Problem, used: list[int], resultants: dict[int, list[Resultant]]
    ) -> None:
        self.atoms, self.frame, self.used, self.resultants = graph.atoms, frame, used, resultants
        self.bounds = dict(enumerate(map(_box, frame.lower.tolist(), frame.upper.tolist())))
        self.ranges: dict[int, list[Interval]] = {}
        self.labels: dict[int, str] = {}
        for index in used:
            self._bound(index, self.atoms[index])
        named = {item.column for group in resultants.values() for item in group}
        self.pressure = Pressure(self.atoms, self.bounds, named)
        self.calls: list[Call] = []
        self.binaries: set[int] = set()
        self.domain_rows: list[_Row] = []
        self.rows: list[_Row] = []

    def _bound(self, index: int, atom: Atom) -> None:
        self.ranges[index] = [range_of(argument, self.bounds) for argument in atom.arguments]
        self.bounds[index] = image_of(atom.operation, self.ranges[index])
        self.labels[index] = f"{atom.operation}{len(self.labels) + 1}"

    def press(self, objective: Quadratics, rows: Quadratics, psd: Sequence[PsdConstraint]) -> None:
        frame, maximize = self.frame, np.array([self.frame.maximize], dtype=bool)
        self.pressure.apply(objective, ~maximize, maximize)
        pushes = np.ones(rows.count, dtype=bool)
        pushes[[item.row for group in self.resultants.values() for item in group]] = False
        self.pressure.apply(rows, pushes & (frame.row_upper < np.inf), pushes & (frame.row_lower > -np.inf))
        for block in psd:
            off_diagonal = np.not_equal(*np.tril_indices(block.size))
            self.pressure.apply(block.entries, off_diagonal, np.ones_like(off_diagonal))
        for index in reversed(self.used):
            for resultant in self.resultants.get(index, ()):
                self.pressure.pass_on_resultant(resultant)
            self.pressure.pass_on(index, self.ranges[index])

    def define(self, index: int) -> None:
        atom, t = self.atoms[index], variable(index)
        self.calls.append(Call(atom, [index]))
        for resultant in self.resultants.get(index, ()):
            self.calls.append(Call(Atom("value", (resultant.value,)), [resultant.column]))
        first = atom.arguments[0]
        match atom.operation:
            case "value":
                self._equate(index, t, first)
            case "quotient":
                self._quotient(index, *atom.arguments)
            case "sqrt":
                self._root(index, first)
            case "norm":
                self._norm(index, atom.arguments)
            case "abs":
                sign = self.ranges[index][0].sign
                self._maximum(index, [scaled(first, s) for s in ([sign] if sign else [1.0, -1.0])])
            case "max":
                self._maximum(index, [atom.arguments[k] for k in _contenders(self.ranges[index])])

    def _add(self, index: int, body: Polynomial, lower: float = 0.0, upper: float = 0.0) -> None:
        self.rows.append(_Row(f"{self.labels[index]}_{len(self.rows) + 1}", body, lower, upper))

    def _new_index(self) -> int:
        return max(self.used[-1], next(reversed(self.labels))) + 1

    def _new_variable(self, atom: Atom) -> int:
        index = self._new_index()
        self._bound(index, atom)
        self.calls.append(Call(atom, [index]))
        return index

    def _equate(self, index: int, left: Polynomial, right: Polynomial) -> None:
        """`left` rises with the atom, and is to equal `right`."""
        push, curvature = self.pressure.on[index], _curvature(right)
        lower = -math.inf if push == Push.UP and curvature < 0 else 0.0
        upper = math.inf if push == Push.DOWN and curvature > 0 else 0.0
        self._add(index, difference(left, right), lower, upper)

    def _quotient(self, index: int, numerator: Polynomial, divisor: Polynomial) -> None:
        self._add(index, difference(multiply(variable(index), divisor), numerator))
        if all(interval.holds_zero for interval in self.ranges[index]):
            reciprocal = self._new_variable(Atom("quotient", ({CONSTANT: 1.0}, divisor)))
            self._add(index, multiply(variable(reciprocal), divisor), 1.0, 1.0)

    def _root(self, index: int, argument: Polynomial) -> None:
        self._equate(index, {(index, index): 1.0}, argument)
        if self.ranges[index][0].lower < 0:
            self.domain_rows.append(_Row(f"{self.labels[index]}_domain", argument, 0.0, math.inf))

    def _norm(self, index: int, entries: Sequence[Polynomial]) -> None:
        self._equate(index, {(index, index): 1.0}, total(multiply(entry, entry) for entry in entries))
        # Near 0 the squares fall below every tolerance, and these rows alone hold t up.
        for entry in filter(degree, entries):
            for sign in (1.0, -1.0):
                self._add(index, total([variable(index), scaled(entry, sign)]), 0.0, math.inf)

    def _maximum(self, index: int, arguments: Sequence[Polynomial]) -> None:
        t = variable(index)
        if len(arguments) == 1:
            self._equate(index, t, arguments[0])
            return
        if Push.UP in self.pressure.on[index]:
            arguments = self._in_one_variable(index, arguments)
            choice = self._choice(index, arguments)
            chosen = total(multiply(variable(z), a) for z, a in zip(choice, arguments, strict=True))
            self._add(index, difference(t, chosen), -math.inf, 0.0)
        for argument in arguments:
            self._add(index, difference(t, argument), 0.0, math.inf)

    def _in_one_variable(self, index: int, arguments: Sequence[Polynomial]) -> list[Polynomial]:
        """A product of a binary with a sum relaxes more tightly if the sum is one variable."""
        simple: list[Polynomial] = []
        for argument in arguments:
            if simple and self.atoms[index].operation == "abs":
                simple.append(scaled(simple[0], -1.0))
            elif degree(argument) == 2 or len(variables_of(argument)) > 1:
                simple.append(variable(self._new_variable(Atom("value", (argument,)))))
                self._add(index, difference(simple[-1], argument))
            else:
                simple.append(argument)
        return simple

    def _choice(self, index: int, arguments: Sequence[Polynomial]) -> range:
        choice = range(self._new_index(), self._new_index() + len(arguments))
        for binary in choice:
            self._bound(binary, Atom("choice", ()))
        self.binaries.update(choice)
        self.calls.append(Call(Atom("choice", tuple(arguments)), choice))
        self._add(index, total(map(variable, choice)), 1.0, 1.0)
        return choice

    def problem(self, objective: Quadratics, rows: Quadratics, psd: Sequence[PsdConstraint]) -> Problem:
        frame, added = self.frame, list(self.labels)
        columns = Columns(frame.size, added)
        names, bodies, row_lower, row_upper = zip(*self.domain_rows, *self.rows, strict=True)
        prefix, taken = "_", {name[: len(name) - len(name.lstrip("_"))] for name in frame.names}
        while prefix in taken:
            prefix += "_"
        return replace(
            frame,
            lower=np.r_[frame.lower, [self.bounds[index].lower for index in added]],
            upper=np.r_[frame.upper, [self.bounds[index].upper for index in added]],
            integer=np.r_[frame.integer, [index in self.binaries for index in added]],
            objective=columns.renumbered(objective),
            rows=columns.renumbered(Quadratics.stack([rows, to_quadratics(bodies)])),
            row_lower=np.r_[frame.row_lower, row_lower],
            row_upper=np.r_[frame.row_upper, row_upper],
            psd=tuple(PsdConstraint(block.size, columns.renumbered(block.entries)) for block in psd),
            names=(*frame.names, *(prefix + label for label in self.labels.values())),
            row_names=(*frame.row_names, *(prefix + name for name in names)),
            auxiliaries=Auxiliaries(
                frame.size, rows.count + len(self.domain_rows), in_batches(self.calls, columns)
            ),
        )


def _box(lower: float, upper: float) -> Interval:
    """Bounds that leave no value make the problem infeasible, whatever the atoms' bounds are."""
    is_empty = lower > upper or lower == math.inf or upper == -math.inf
    return Interval(-math.inf, math.inf) if is_empty else Interval(lower, upper)


def _contenders(ranges: Sequence[Interval]) -> list[int]:
    """The arguments that a maximum needs: the one of the highest lower bound, and those that can pass it."""
    floor = max(ranges)
    leader = ranges.index(floor)
    return [k for k, interval in enumerate(ranges) if k == leader or interval.upper > floor.lower]


def _curvature(polynomial: Polynomial) -> int:
    """1 or -1 if the terms of degree 2 are squares of that sign, and else 0."""
    signs = {
        int(math.copysign(1, coefficient)) if first == second else 0
        for (first, second), coefficient in polynomial.items()
        if first != ONE
    }
    return signs.pop() if len(signs) == 1 else 0
