"""The state of a method before and after one iteration, and a Lyapunov function of it."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.language.expression import Expression, as_expression, null_expression
from pep_models.language.point import Point


class State(NamedTuple):
    points: list[Point]
    scalars: list[Expression]

    @staticmethod
    def of(entries: Any, what: str) -> "State":
        if not hasattr(entries, "__iter__") or not (entries := list(entries)):
            raise InputError(f"{what} must be a list of points and scalars that is not empty")
        for k, entry in enumerate(entries):
            if not isinstance(entry, Point | Expression):
                raise InputError(f"entry {k} of {what} must be a point or an expression, not {entry!r}")
        points = [entry for entry in entries if isinstance(entry, Point)]
        return State(points, [entry for entry in entries if not isinstance(entry, Point)])

    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations_with_replacement(range(len(self.points)), 2))

    def terms(self) -> list[Expression]:
        """What a Lyapunov function weighs: the inner product of each of the `pairs`, then the scalars."""
        return [self.points[i] * self.points[j] for i, j in self.pairs()] + self.scalars


class Iteration(NamedTuple):
    """What `set_lyapunov` was given."""

    before: State
    after: State
    at_least: Expression

    @staticmethod
    def of(before: Any, after: Any, at_least: Any) -> "Iteration":
        before, after = (list(each) if hasattr(each, "__iter__") else each for each in (before, after))
        states = State.of(before, "before"), State.of(after, "after")
        if [isinstance(entry, Point) for entry in before] != [isinstance(entry, Point) for entry in after]:
            raise InputError("before and after must be equally long, with their points in the same places")
        floor = as_expression(at_least, "at_least")
        if not floor.terms or any(atom is None for atom, _ in floor.terms):
            raise InputError(
                "at_least is the error that is to vanish, such as (x - x_star) ** 2: it has no constant term"
            )
        return Iteration(*states, floor)


class LyapunovFunction(NamedTuple):
    """V = sum of `matrix[i, j]` <point i, point j> + sum of `weights[k]` scalar k, for the points and the
    scalars of a state in their order. It is at least `at_least`, and an iteration multiplies it by at most
    `rate`. `formula` writes it out. Call it on a state to get an `Expression`."""

    rate: float
    matrix: Floats
    weights: Floats
    formula: str

    def __call__(self, entries: Sequence[Point | Expression]) -> Expression:
        state = State.of(entries, "the state")
        if (len(state.points), len(state.scalars)) != (len(self.matrix), len(self.weights)):
            raise InputError(f"the state must have {len(self.matrix)} points and {len(self.weights)} scalars")
        return sum(
            (term * factor for term, factor in zip(state.terms(), self.factors(), strict=True)),
            null_expression,
        )

    def factors(self) -> list[float]:
        """The weight of each of a state's terms."""
        pairs = combinations_with_replacement(range(len(self.matrix)), 2)
        return [float(self.matrix[i, j]) * (1 + (i != j)) for i, j in pairs] + self.weights.tolist()

    def __str__(self) -> str:
        return self.formula
