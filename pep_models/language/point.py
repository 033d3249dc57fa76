"""Vectors of a Hilbert space of any dimension: iterates, gradients, and their linear combinations."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.language.combination import Combination, Terms, as_number
from pep_models.language.expression import Expression

# Arithmetic on a point with more terms is put off, but no more than so many operations in a row.
FEW_TERMS, DEEPEST = 2, 4


class Point(Combination):
    """`Point()` is a new free vector. `x * y` is an inner product, and `x ** 2` a squared norm."""

    depth = 0  # the number of operations in a row that were put off

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Point):
            is_zero = not ((self.depth or self.terms) and (other.depth or other.terms))
            return Expression.of({} if is_zero else {(InnerProduct(self, other), ()): 1})
        if self.depth and (factor := as_number(other)):
            return Blend(((self, factor),), Combination.__mul__, factor)
        return super().__mul__(other)

    def __truediv__(self, other: Any) -> Any:
        if self.depth and (divisor := as_number(other)):
            return Blend(((self, 1 / divisor),), Combination.__truediv__, divisor)
        return super().__truediv__(other)

    def __pow__(self, power: int) -> Expression:
        if isinstance(power, Combination) or power != 2:
            raise InputError("the only power of a point is 2, its squared norm")
        return self * self

    def eval(self) -> Floats:
        """The coordinates in the worst case that the last solve found. An empty sum is a single 0."""
        return np.atleast_1d(self._total()).astype(float)

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(
            "a point has no coordinates, order or norm: write x ** 2 for its squared norm, "
            "and x * y for an inner product"
        )

    __abs__ = __le__ = __ge__ = __lt__ = __gt__ = __matmul__ = __float__ = _refuse

    def _summand(self, other: Any) -> Combination | None:
        if isinstance(other, Point):
            return other
        return null_point if as_number(other) == 0 else None  # `sum` starts from 0

    def _plus(self, other: Any, sign: int) -> Any:
        if not isinstance(other, Point) or other is self:
            return super()._plus(other, sign)
        if self.depth or other.depth or len(self.terms) > FEW_TERMS or len(other.terms) > FEW_TERMS:
            return Blend(((self, 1), (other, sign)), Combination._plus, other, sign)
        return super()._plus(other, sign)


class Blend(Point):
    """A weighted sum of `parts`, whose terms are worked out when they are first read.

    A class takes the difference of every two iterates, and an iterate can have thousands of terms. The
    compiler reads the parts instead. Once `terms` has been read, this is a point like any other.
    """

    def __init__(
        self, parts: tuple[tuple[Point, Any], ...], operation: Callable[..., Point], *operands: Any
    ) -> None:
        """The `operation` that was put off takes the first part and the `operands`."""
        self.parts, self._operation, self._operands = parts, operation, operands
        self.depth = 1 + max(parts[0][0].depth, parts[-1][0].depth)
        if self.depth > DEEPEST:
            self._settle()

    @classmethod
    def of(cls, terms: Terms) -> Any:
        return Point.of(terms)

    @cached_property
    def terms(self) -> Terms:  # type: ignore[override]
        return self._settle()

    def _settle(self) -> Terms:
        self.terms = terms = self._operation(self.parts[0][0], *self._operands).terms
        self.parts, self.depth, self._operands = (), 0, ()
        return terms


class InnerProduct:
    """Kept as a pair, and multiplied out for a whole model at once."""

    __slots__ = ("left", "right")

    def __init__(self, left: Point, right: Point) -> None:
        self.left, self.right = left, right

    def eval(self) -> float:
        return float(np.sum(self.left.eval() * self.right.eval()))


null_point = Point.of({})
