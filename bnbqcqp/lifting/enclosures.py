"""The intervals of a model's variables, of its atoms and of their arguments."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.lifting.atoms import Atom, Atoms
from bnbqcqp.lifting.columns import Box, Columns
from bnbqcqp.lifting.intervals import Interval, image_of, range_of
from bnbqcqp.lifting.piecewise import Pieces
from bnbqcqp.lifting.polynomials import FIRST_ATOM, Polynomial
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE


class Enclosures(dict[int, Interval]):
    """The interval of each index. `ranges` has those of each atom's arguments."""

    def __init__(self, graph: Atoms, frame: Problem) -> None:
        self.atoms, self._integer = graph.atoms, frame.integer
        # Bounds that leave no value make the problem infeasible, whatever the atoms' bounds are.
        is_empty = (frame.lower > frame.upper) | (frame.lower == np.inf) | (frame.upper == -np.inf)
        self._lower = np.where(is_empty, -np.inf, frame.lower)
        self._upper = np.where(is_empty, np.inf, frame.upper)
        self.ranges: dict[int, list[Interval]] = {}
        self.last = FIRST_ATOM
        self._steps: dict[int, Fraction] = {}
        self._has_integers = bool(frame.integer.any())

    def __missing__(self, column: int) -> Interval:
        interval = self[column] = Interval(float(self._lower[column]), float(self._upper[column]))
        return interval

    def extend(self, indices: Iterable[int]) -> None:
        """By atoms of the graph, in rising order."""
        for index in indices:
            if index not in self:
                self.add(index, self.atoms[index])

    def add(self, index: int, atom: Atom, interval: Interval | None = None) -> None:
        ranges = self.ranges[index] = [range_of(argument, self) for argument in atom.arguments]
        if atom.operation == "piecewise":
            interval = Pieces.of(atom.arguments, ranges[0]).image(ranges[0])
        self[index], self.last = interval or image_of(atom.operation, ranges), max(self.last, index)
        if atom.operation in ("value", "abs") and self._has_integers:
            self._steps[index] = self._step(atom.arguments[0])
        elif (
            atom.operation == "quotient" and ranges[1].holds_zero and (step := self._step(atom.arguments[1]))
        ):
            # A divisor in integers is never near 0 without being 0.
            gap = float(step) * (1 - ROUNDING)
            (lower, upper), numerator = ranges[1], ranges[0]
            sides = [Interval(lower, -gap)] * (lower <= -gap) + [Interval(gap, upper)] * (upper >= gap)
            ends = [end for side in sides for end in image_of("quotient", [numerator, side])]
            self[index] = Interval(min(ends, default=0.0), max(ends, default=0.0))

    def box(self, atoms: list[int]) -> Box:
        lower = np.r_[self._lower, [self[index].lower for index in atoms], 1.0]
        upper = np.r_[self._upper, [self[index].upper for index in atoms], 1.0]
        return Box(Columns(len(self._lower), atoms), lower, upper)

    def _step(self, polynomial: Polynomial) -> Fraction:
        """A number of which each value is a whole multiple, with the coefficients as decimals; or 0."""
        steps = [
            Fraction(repr(float(coefficient))) * self._step_of(first) * self._step_of(second)
            for (first, second), coefficient in polynomial.items()
        ]
        if not all(steps):
            return Fraction(0)
        return Fraction(math.gcd(*(s.numerator for s in steps)), math.lcm(*(s.denominator for s in steps)))

    def _step_of(self, index: int) -> Fraction:
        if index < FIRST_ATOM:
            return Fraction(int(index == ONE or self._integer[index]))
        return self._steps.get(index, Fraction(0))
