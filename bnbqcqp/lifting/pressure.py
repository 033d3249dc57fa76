"""Which way a model pushes each atom.

An atom t = f(x) that is only pushed down, as in `minimize(abs(x))`, needs only the rows t >= f(x): lowering t
to f(x) harms neither the objective nor any row. That is what keeps a convex use convex. Pressure passes from
a function to each variable in which it is monotone on the box, and in both directions to the others.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from enum import Flag

import numpy as np

from bnbqcqp.lifting.atoms import Atom
from bnbqcqp.lifting.intervals import Interval, range_of
from bnbqcqp.lifting.piecewise import Pieces
from bnbqcqp.lifting.polynomials import FIRST_ATOM, Polynomial
from bnbqcqp.lifting.resultants import Resultant
from bnbqcqp.lifting.terms import Terms
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags
from bnbqcqp.support.clock import Clock


class Push(Flag):
    NONE = 0
    DOWN = 1
    UP = 2
    BOTH = DOWN | UP

    def through(self, slope: float) -> "Push":
        """The push on an argument, given the sign of the slope in it, or 0 where that is not known."""
        if self in (Push.NONE, Push.BOTH) or slope > 0:
            return self
        return ~self if slope < 0 else Push.BOTH


class Pressure:
    """Apply the model's functions first, and then pass on each atom's push, from the last to the first."""

    def __init__(
        self, atoms: Mapping[int, Atom], bounds: Mapping[int, Interval], resultants: Set[int]
    ) -> None:
        self.on: dict[int, Push] = defaultdict(lambda: Push.NONE)
        self._atoms, self._bounds, self._resultants = atoms, bounds, resultants

    def apply(self, functions: Terms, down: Flags, up: Flags, clock: Clock) -> None:
        named = np.isin([functions.first, functions.second], list(self._resultants)).any(axis=0)
        chosen = np.flatnonzero((functions.second >= FIRST_ATOM) | named)
        pushes = (down * Push.DOWN.value + up * Push.UP.value)[functions.row]
        parts = (functions.first, functions.second, functions.coefficient, pushes)
        terms = zip(*(part[chosen].tolist() for part in parts), strict=True)
        for first, second, coefficient, push in clock.checking(terms):
            self._push_term(first, second, coefficient, Push(push))

    def pass_on(self, index: int, ranges: Sequence[Interval]) -> None:
        """`ranges` are those of the atom's arguments."""
        atom = self._atoms[index]
        # An atom that nothing pushes still has a domain, so it gets the rows of one direction.
        push = self.on[index] = self.on[index] or Push.DOWN
        for argument, slope in zip(atom.arguments, _slopes(atom, ranges), strict=True):
            self._push(argument, push.through(slope))

    def pass_on_resultant(self, resultant: Resultant) -> None:
        """Its bounds push it too, where its value could break them."""
        box, reach = self._bounds[resultant.column], range_of(resultant.value, self._bounds)
        push = self.on[resultant.column]
        push |= Push.UP if reach.lower < box.lower else Push.NONE
        push |= Push.DOWN if reach.upper > box.upper else Push.NONE
        self._push(resultant.value, push)

    def _push(self, polynomial: Polynomial, push: Push) -> None:
        for (first, second), coefficient in polynomial.items():
            self._push_term(first, second, coefficient, push)

    def _push_term(self, first: int, second: int, coefficient: float, push: Push) -> None:
        for index, other in ((first, second), (second, first)):
            if index < FIRST_ATOM and index not in self._resultants:
                continue
            # Such a product is not convex anyway, and an equation bounds its factor from both sides.
            is_factor = (
                other not in (ONE, index) and index >= FIRST_ATOM and self._atoms[index].operation == "value"
            )
            slope = coefficient * (1 if other == ONE else self._bounds[other].sign)
            self.on[index] |= Push.BOTH if is_factor else push.through(slope)


def _slopes(atom: Atom, ranges: Sequence[Interval]) -> list[int]:
    match atom.operation:
        case "abs" | "norm":
            return [interval.sign for interval in ranges]
        case "piecewise":
            return [Pieces.of(atom.arguments, ranges[0]).direction] * len(ranges)
        case "sqrt" | "power":
            # An argument that can be negative is also pushed up, into the domain.
            return [int(ranges[0].lower >= 0)] * len(ranges)
        case "quotient":
            numerator, divisor = ranges
            return [0, 0] if divisor.holds_zero else [divisor.sign, -numerator.sign]
        case _:
            return [1] * len(ranges)
