"""Scalars: function values, inner products, and polynomials in the unknown parameters."""

import math
from typing import Any, NoReturn

from bnbqcqp.support.errors import InputError
from pep_models.language.combination import Combination, Leaf, Terms, as_number, not_polynomial
from pep_models.language.constraint import Constraint


class Expression(Combination):
    """`Expression()` is a new free scalar. A comparison gives a `Constraint`."""

    __hash__ = Combination.__hash__

    def __le__(self, other: Any) -> Constraint:
        return Constraint(self - other, "inequality")

    def __ge__(self, other: Any) -> Constraint:
        return Constraint(other - self, "inequality")

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return NotImplemented if self._summand(other) is None else Constraint(self - other, "equality")

    # A supremum over an open set is the one over its closure.
    __lt__ = __le__
    __gt__ = __ge__

    def eval(self) -> float:
        """The value in the worst case that the last solve found."""
        return float(self._total())

    def _summand(self, other: Any) -> Combination | None:
        if isinstance(other, Expression):
            return other
        number = as_number(other)
        return None if number is None else Polynomial.of({(None, ()): number} if number else {})


class Polynomial(Expression):
    """A polynomial in the unknown parameters. It can stand wherever a coefficient can."""

    is_polynomial = True

    @classmethod
    def of(cls, terms: Terms) -> Any:
        made = Polynomial.__new__(Polynomial)  # arithmetic on a Parameter gives no Parameter
        made.terms = terms
        return made

    def coefficients(self) -> dict[tuple[int, ...], float]:
        """The coefficient of each monomial, written as sorted places in `PEP.parameters`."""
        return {tuple(leaf.index for leaf in key[1]): float(weight) for key, weight in self.terms.items()}

    def __pow__(self, power: Any) -> "Polynomial":
        exponent = as_number(power)
        if exponent is None or exponent < 0 or exponent != int(exponent):
            raise not_polynomial("a power that is not a whole number >= 0")
        return math.prod([self] * int(exponent), start=Polynomial.of({(None, ()): 1}))

    def __rtruediv__(self, other: Any) -> NoReturn:
        raise not_polynomial("a quotient by a parameter")

    def _refuse(self, *_: Any) -> NoReturn:
        raise not_polynomial("a function such as sqrt, exp, abs or float of a parameter")

    # `math` asks for a float, and NumPy for a method of the function's name.
    __float__ = __abs__ = __rpow__ = sqrt = exp = log = log2 = sin = cos = _refuse


class Parameter(Polynomial):
    """An unknown coefficient, from `PEP.declare_parameters`."""

    name: str

    def __init__(self, index: int, name: str, bounds: tuple[float, float], start: float) -> None:
        self.symbol = Leaf()
        self.symbol.index = self.index = index
        self.terms = {(None, (self.symbol,)): 1}
        self.name, self.bounds, self.start = name, bounds, start

    def __repr__(self) -> str:
        return f"Parameter({self.name!r}, bounds={self.bounds}, start={self.start})"


def as_expression(value: Any, what: str) -> Expression:
    if not isinstance(value, Expression) and as_number(value) is None:
        raise InputError(f"{what} must be an expression or a number, not {type(value).__name__}")
    return value if isinstance(value, Expression) else null_expression + value


null_expression = Expression.of({})
