"""The QCQP of a model with atoms: a variable t for each, with bounds, and rows that tie it to its arguments.

    t = p             t - p = 0
    t = n / d         t d = n,  and r d = 1 for a new r where n and d can both be 0
    t = sqrt(p)       t^2 = p,  t >= 0,  p >= 0
    t = u^(p/q)       w^2 = a b for a few powers w, a and b of u, of which t is one (see `powers`)
    t = |(u_1, ...)|  t^2 = sum u_i^2,  t >= u_i,  t >= -u_i
    t = max(a_1, ...) t >= a_i,  and t <= sum z_i a_i with binaries z_i that add up to 1
    t = piecewise(p)  p = b_0 + sum d_k,  t = v_0 + sum slope_k d_k,  with binaries that fill the d_k in order

An atom that is pushed one way only keeps that half of its rows, where that half is convex. No row needs
a bound.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from bnbqcqp.lifting.atoms import Atom
from bnbqcqp.lifting.definitions import Call
from bnbqcqp.lifting.enclosures import Enclosures
from bnbqcqp.lifting.intervals import Interval, image_of, range_of
from bnbqcqp.lifting.piecewise import Pieces
from bnbqcqp.lifting.polynomials import (
    CONSTANT,
    Polynomial,
    degree,
    difference,
    multiply,
    scaled,
    total,
    variable,
    variables_of,
)
from bnbqcqp.lifting.powers import means
from bnbqcqp.lifting.pressure import Pressure, Push
from bnbqcqp.lifting.resultants import Resultant
from bnbqcqp.quadratics import ONE


class Row(NamedTuple):
    name: str
    body: Polynomial
    lower: float
    upper: float


class Reformulation:
    """`define` takes the atoms that are `used`, in rising order. `labels` names each new variable."""

    def __init__(
        self,
        enclosures: Enclosures,
        pressure: Pressure,
        used: list[int],
        resultants: dict[int, list[Resultant]],
    ) -> None:
        self.enclosures, self.pressure, self.resultants = enclosures, pressure, resultants
        self.atoms, self.ranges = enclosures.atoms, enclosures.ranges
        self.labels = {index: f"{self.atoms[index].operation}{k + 1}" for k, index in enumerate(used)}
        self.calls: list[Call] = []
        self.binaries: set[int] = set()
        self.domain_rows: list[Row] = []
        self.rows: list[Row] = []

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
                self._equate(index, {(index, index): 1.0}, first)
                self._keep_nonnegative(index)
            case "power":
                self._power(index, first, Fraction(*(int(item[CONSTANT]) for item in atom.arguments[1:])))
                self._keep_nonnegative(index)
            case "piecewise":
                self._piecewise(index, first, Pieces.of(atom.arguments, self.ranges[index][0]))
            case "norm":
                self._norm(index, atom.arguments)
            case "abs":
                sign = self.ranges[index][0].sign
                self._maximum(index, [scaled(first, s) for s in ([sign] if sign else [1.0, -1.0])])
            case "max":
                self._maximum(index, self._contenders(index))

    def _add(self, index: int, body: Polynomial, lower: float = 0.0, upper: float = 0.0) -> None:
        self.rows.append(Row(f"{self.labels[index]}_{len(self.rows) + 1}", body, lower, upper))

    def _bound(self, index: int, atom: Atom, interval: Interval | None = None) -> None:
        self.enclosures.add(index, atom, interval)
        self.labels[index] = f"{atom.operation}{len(self.labels) + 1}"

    def _new_index(self) -> int:
        return max(self.enclosures.last, next(reversed(self.labels))) + 1

    def _new_variable(self, atom: Atom, interval: Interval | None = None) -> int:
        index = self._new_index()
        self._bound(index, atom, interval)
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

    def _keep_nonnegative(self, index: int) -> None:
        if self.ranges[index][0].lower < 0:
            argument = self.atoms[index].arguments[0]
            self.domain_rows.append(Row(f"{self.labels[index]}_domain", argument, 0.0, math.inf))

    def _power(self, index: int, base: Polynomial, exponent: Fraction) -> None:
        """For an exponent between 0 and 2."""
        t, is_convex_use = (
            variable(index),
            self.pressure.on[index] == (Push.UP if exponent < 1 else Push.DOWN),
        )
        powers = {Fraction(0): {CONSTANT: 1.0}, Fraction(1): base, exponent: t}
        for a, b in means(exponent):
            if (mean := (a + b) / 2) not in powers:
                numbers = ({CONSTANT: float(whole)} for whole in mean.as_integer_ratio())
                powers[mean] = variable(self._new_variable(Atom("power", (base, *numbers))))
            body = difference(multiply(powers[mean], powers[mean]), multiply(powers[a], powers[b]))
            self._add(index, body, -math.inf if is_convex_use else 0.0, 0.0)
        self._enclose_power(index, base, exponent < 1, is_convex_use)

    def _enclose_power(self, index: int, base: Polynomial, is_root: bool, is_convex_use: bool) -> None:
        """The means form a circle, which also closes where the power is 0 or infinite and its base is not."""
        t, ((lower, upper), *numbers) = variable(index), self.ranges[index]
        if upper == math.inf and is_root:
            self._add(index, difference(t, base), -math.inf, 1.0)
            if lower <= 0 and not is_convex_use:  # t >= u / (1 + u)
                self._add(index, difference(total([t, multiply(t, base)]), base), 0.0, math.inf)
        elif upper == math.inf and not is_convex_use:
            self._add(index, difference(t, total([base, multiply(base, base)])), -math.inf, 0.0)
        elif lower <= 0 < upper and not is_convex_use:  # the chord from the origin
            top = image_of("power", [Interval(upper, upper), *numbers])
            chord = scaled(base, (top.lower if is_root else top.upper) / upper)
            self._add(index, difference(t, chord) if is_root else difference(chord, t), 0.0, math.inf)

    def _piecewise(self, index: int, argument: Polynomial, pieces: Pieces) -> None:
        spans, push = pieces.spans(self.ranges[index][0]), self.pressure.on[index]
        offsets = [total([argument, {CONSTANT: -start}]) for start in pieces.breakpoints]
        parts = [
            variable(self._new_variable(Atom("clip", (offset, *({CONSTANT: end} for end in span))), span))
            for offset, span in zip(offsets, spans, strict=False)
        ]
        self._add(index, difference(total(parts), offsets[0]))
        rises = [{CONSTANT: pieces.values[0]}, *map(scaled, parts, pieces.slopes)]
        self._add(index, difference(variable(index), total(rises)))
        # Where the slope turns against the push, the pieces fill in order by themselves.
        for before, after in pairwise(pieces.runs(rising=push == Push.DOWN, falling=push == Push.UP)):
            self.binaries.add(binary := self._new_variable(Atom("step", (offsets[after.start],))))
            on, off = variable(binary), variable(binary, -1.0) | {CONSTANT: 1.0}
            for k in before:
                self._vanish_unless(
                    index, difference({CONSTANT: spans[k].upper}, parts[k]), spans[k], off, on
                )
            for k in after:
                self._vanish_unless(index, parts[k], spans[k], on, off)

    def _vanish_unless(
        self, index: int, amount: Polynomial, span: Interval, on: Polynomial, off: Polynomial
    ) -> None:
        """`amount` lies between 0 and the width of `span`."""
        width = span.upper - span.lower
        body = difference(amount, scaled(on, width)) if width < math.inf else multiply(amount, off)
        self._add(index, body, -math.inf, 0.0)

    def _norm(self, index: int, entries: Sequence[Polynomial]) -> None:
        self._equate(index, {(index, index): 1.0}, total(multiply(entry, entry) for entry in entries))
        # Near 0 the squares fall below every tolerance, and these rows alone hold t up.
        for entry in filter(degree, entries):
            for sign in (1.0, -1.0):
                self._add(index, total([variable(index), scaled(entry, sign)]), 0.0, math.inf)

    def _contenders(self, index: int) -> list[Polynomial]:
        """Of a maximum's arguments, that of the highest lower bound, and all that can pass it."""
        arguments, ranges = self.atoms[index].arguments, self.ranges[index]
        leader = arguments[ranges.index(floor := max(ranges))]

        def can_pass(argument: Polynomial, upper: float) -> bool:
            if math.isclose(upper, floor.lower):  # both are rounded outwards, which hides a tie
                return range_of(difference(argument, leader), self.enclosures).upper > 0
            return upper > floor.lower

        return [
            a for a, (_, upper) in zip(arguments, ranges, strict=True) if a is leader or can_pass(a, upper)
        ]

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


def _curvature(polynomial: Polynomial) -> int:
    """1 or -1 if the terms of degree 2 are squares of that sign, and else 0."""
    signs = {
        int(math.copysign(1, coefficient)) if first == second else 0
        for (first, second), coefficient in polynomial.items()
        if first != ONE
    }
    return signs.pop() if len(signs) == 1 else 0
