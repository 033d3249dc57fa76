"""Vectors of a Hilbert space of any dimension: iterates, gradients, and their linear combinations."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.language.combination import Combination, Leaf, Terms, as_number
from pep_models.language.expression import Expression, Polynomial
from pep_models.language.fingerprints import MODULUS, fingerprint_of

# Arithmetic on a point with more terms is put off, but no more than so many operations in a row.
FEW_TERMS, DEEPEST = 2, 4
# A product with parameters that would have more terms than this stays a product.
LONG_PRODUCT = 200

Parts = tuple[tuple["Point", Any], ...]


class Point(Combination):
    """`Point()` is a new free vector. `x * y` is an inner product, and `x ** 2` a squared norm."""

    depth = 0  # the number of operations in a row that were put off
    is_nested = False

    @cached_property
    def fingerprint(self) -> int:
        """The same for equal points."""
        return fingerprint_of(self.terms)

    @property
    def is_zero(self) -> bool:
        return not self.terms

    def settle(self) -> None:
        """For a point that many expressions will share: the compiler then takes it as one piece."""

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Point):
            is_zero = (not self.depth and self.is_zero) or (not other.depth and other.is_zero)
            return Expression.of({} if is_zero else {(InnerProduct(self, other), ()): 1})
        if isinstance(other, Polynomial) and not other.terms:
            return Point.of({})
        if isinstance(other, Polynomial) and (
            self.is_nested or len(self.terms) * len(other.terms) > LONG_PRODUCT
        ):
            (product := Nest(((self, other),), Combination.__mul__, other)).settle()
            return product
        if (self.depth or self.is_nested) and (factor := as_number(other)):
            return _put_off(((self, factor),), Combination.__mul__, factor)
        return super().__mul__(other)

    def __truediv__(self, other: Any) -> Any:
        if (self.depth or self.is_nested) and (divisor := as_number(other)):
            return _put_off(((self, 1 / divisor),), Combination.__truediv__, divisor)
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
        if self.is_nested and other is self:
            return self * (1 + sign)
        summand = self._summand(other)
        if isinstance(summand, Point) and (self.is_nested or summand.is_nested):
            return Nest(((self, 1), (summand, sign)), Combination._plus, summand, sign)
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

    def __init__(self, parts: Parts, operation: Callable[..., Point], *operands: Any) -> None:
        """The `operation` that was put off takes the first part and the `operands`."""
        self.parts, self._operation, self._operands = parts, operation, operands
        self.depth = 1 + max(parts[0][0].depth, parts[-1][0].depth)
        if self.depth > DEEPEST:
            self.settle()

    @classmethod
    def of(cls, terms: Terms) -> Any:
        return Point.of(terms)

    @cached_property
    def terms(self) -> Terms:  # type: ignore[override]
        self.settle()
        return self.terms

    def settle(self) -> None:
        if self.parts:
            self.terms = self._multiplied_out()
            self.parts, self.depth, self._operands = (), 0, ()

    def _multiplied_out(self) -> Terms:
        return self._operation(self.parts[0][0], *self._operands).terms


class Nest(Blend):
    """A blend that keeps its parts for good, and whose weights may hold parameters.

    In x = (1 - w) * x + w * z the terms double with each step, whereas the parts only add up. A solve and a
    local design follow the parts. The terms are there for a lower bound, as long as they are few enough.
    """

    is_nested = True

    @cached_property
    def terms(self) -> Terms:  # type: ignore[override]
        for nest in nests_in([self])[:-1]:  # so that no chain of calls is as long as the method
            if "terms" not in vars(nest):
                nest.terms = nest._multiplied_out()
        return self._multiplied_out()

    def settle(self) -> None:
        self.depth = 0
        _ = self.atoms, self.fingerprint  # now, while those of the parts are near

    @cached_property
    def atoms(self) -> Iterable[Leaf]:  # type: ignore[override]
        """Those whose coefficients cancel are among them."""
        return dict.fromkeys(leaf for part, _ in self.parts for leaf in part.atoms)

    @cached_property
    def fingerprint(self) -> int:
        parts = (part.fingerprint * fingerprint_of(terms_of(weight)) for part, weight in self.parts)
        return sum(parts) % MODULUS

    @property
    def is_product(self) -> bool:
        return isinstance(self.parts[0][1], Polynomial)

    @property
    def leaf(self) -> None:
        return None

    @property
    def is_zero(self) -> bool:
        return not self.fingerprint

    def __neg__(self) -> Any:
        return self * -1

    def _total(self) -> Any:
        totals: dict[Point, Any] = {}
        for nest in nests_in([self]):
            totals[nest] = sum(
                Polynomial.of(terms_of(weight)).eval() * (totals[part] if part.is_nested else part._total())
                for part, weight in nest.parts
            )
        return totals[self]


def _put_off(parts: Parts, operation: Callable[..., Point], *operands: Any) -> Blend:
    return (Nest if parts[0][0].is_nested else Blend)(parts, operation, *operands)


def terms_of(weight: Any) -> Terms:
    return weight.terms if isinstance(weight, Polynomial) else {(None, ()): weight}


def nests_in(points: Iterable[Point]) -> list[Nest]:
    """The nests among these points and their parts, each after its own parts."""
    ordered: dict[Nest, None] = {}
    waiting = [point for point in points if isinstance(point, Nest)][::-1]
    while waiting:
        parts = [part for part, _ in waiting[-1].parts if isinstance(part, Nest) and part not in ordered]
        waiting += parts
        if not parts:
            ordered[waiting.pop()] = None
    return list(ordered)


class InnerProduct:
    """Kept as a pair, and multiplied out for a whole model at once."""

    __slots__ = ("left", "right")

    def __init__(self, left: Point, right: Point) -> None:
        self.left, self.right = left, right

    def eval(self) -> float:
        return float(np.sum(self.left.eval() * self.right.eval()))


null_point = Point.of({})
