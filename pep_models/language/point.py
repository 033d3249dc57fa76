"""Vectors of a Hilbert space of any dimension: iterates, gradients, and their linear combinations."""

from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.language.combination import Combination, as_number
from pep_models.language.expression import Expression


class Point(Combination):
    """`Point()` is a new free vector. `x * y` is an inner product, and `x ** 2` a squared norm."""

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Point):
            return Expression.of({(InnerProduct(self, other), ()): 1} if self.terms and other.terms else {})
        return super().__mul__(other)

    def __pow__(self, power: int) -> Expression:
        if isinstance(power, Combination) or power != 2:
            raise InputError("the only power of a point is 2, its squared norm")
        return self * self

    def eval(self) -> Floats:
        """The coordinates in the worst case that the last solve found. An empty sum is a single 0."""
        return np.atleast_1d(self._total()).astype(float)

    def _summand(self, other: Any) -> Combination | None:
        if isinstance(other, Point):
            return other
        return null_point if as_number(other) == 0 else None  # `sum` starts from 0


class InnerProduct:
    """Kept as a pair, and multiplied out for a whole model at once."""

    __slots__ = ("left", "right")

    def __init__(self, left: Point, right: Point) -> None:
        self.left, self.right = left, right

    def eval(self) -> float:
        return float(np.sum(self.left.eval() * self.right.eval()))


null_point = Point.of({})
