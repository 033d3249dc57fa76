"""Scalars: function values, inner products, and polynomials in the unknown parameters."""

import math
from fractions import Fraction
from typing import Any

from bnbqcqp.support.errors import InputError
from pep_models.language.combination import Combination, Leaf, Terms, as_number, not_polynomial
from pep_models.language.constraint import Constraint
from pep_models.language.refusals import adaptive_step, nonlinear_function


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

    def __rtruediv__(self, other: Any) -> Any:
        raise adaptive_step("a division by an expression")

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Expression) and not other.is_polynomial:
            raise adaptive_step("a division by an expression")
        return super().__truediv__(other)

    def _refuse(self, *_: Any) -> Any:
        if self.is_polynomial:
            raise not_polynomial("a function such as sqrt, exp, abs or float of a parameter")
        raise nonlinear_function()

    # `math` asks for a float, and NumPy for a method of the function's name.
    __float__ = __abs__ = __pow__ = __rpow__ = sqrt = exp = log = log2 = sin = cos = _refuse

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
        if exponent is None or exponent != int(exponent):
            raise not_polynomial("a power that is not a whole number")
        base = self if exponent >= 0 else self._reciprocal()
        return math.prod([base] * abs(int(exponent)), start=Polynomial.of({(None, ()): 1}))

    def __rtruediv__(self, other: Any) -> Any:
        return self._reciprocal().__mul__(other)

    def __str__(self) -> str:
        terms = []
        for (_, monomial), weight in self.terms.items():
            factors = [str(leaf.family[leaf.index]) for leaf in monomial]
            number = [] if factors and abs(weight) == 1 else [f"{abs(float(weight)):g}"]
            terms.append(("- " if weight < 0 else "+ ") + " * ".join(number + factors))
        text = " ".join(terms) or "+ 0"
        return text[0].strip("+") + text[2:]

    def _reciprocal(self) -> "Polynomial":
        if not self.terms:
            raise InputError("a divisor is 0 for all values of the parameters")
        if len(self.terms) > 1:
            return Reciprocal.for_divisor(self)
        (((_, monomial), weight),) = self.terms.items()
        factors = [Reciprocal.for_divisor(leaf.family[leaf.index]) for leaf in monomial]
        return math.prod(factors, start=Polynomial.of({(None, ()): Fraction(1) / weight}))


class Parameter(Polynomial):
    """An unknown coefficient, from `PEP.declare_parameters`."""

    name: str

    def __init__(self, index: int, name: str, bounds: tuple[float, float], start: float) -> None:
        self.symbol = Leaf()
        self.symbol.index, self.symbol.family = index, [self]
        self.terms = {(None, (self.symbol,)): 1}
        self.name, self.bounds, self.start = name, bounds, start

    @property
    def index(self) -> int:
        """The place in `PEP.parameters`."""
        return self.symbol.index

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"Parameter({self.name!r}, bounds={self.bounds}, start={self.start})"


class Reciprocal(Parameter):
    """A hidden unknown q with q * `divisor` = 1, which keeps a model with quotients polynomial."""

    def __init__(self, divisor: Polynomial, family: list[Parameter]) -> None:
        count = sum(isinstance(unknown, Reciprocal) for unknown in family)
        super().__init__(len(family), f"reciprocal[{count}]", (-math.inf, math.inf), math.nan)
        self.divisor, self.symbol.family = divisor, family
        # With the divisor c m + rest, where m is its leading monomial, q m is (1 - q rest) / c.
        rest = {monomial: weight for (_, monomial), weight in divisor.terms.items()}
        leading = max(rest, key=lambda monomial: (len(monomial), [leaf.index for leaf in reversed(monomial)]))
        inverse = Fraction(1) / rest.pop(leading)
        others = [((*monomial, self.symbol), -weight * inverse) for monomial, weight in rest.items()]
        self.symbol.rewriting = (*leading, self.symbol), [((), inverse), *others]

    @staticmethod
    def for_divisor(divisor: Polynomial) -> Polynomial:
        if isinstance(divisor, Reciprocal):
            return divisor.divisor
        family, *others = (leaf.family for _, monomial in divisor.terms for leaf in monomial)
        if any(other is not family for other in others):
            raise InputError("a divisor holds parameters of two different PEPs")
        for known in family:
            if isinstance(known, Reciprocal) and known.divisor.terms == divisor.terms:
                return known  # type: ignore[no-any-return]
        family.append(made := Reciprocal(divisor, family))
        return made

    def __str__(self) -> str:
        return f"(1 / {self.divisor})" if len(self.divisor.terms) == 1 else f"(1 / ({self.divisor}))"


def as_expression(value: Any, what: str) -> Expression:
    if not isinstance(value, Expression) and as_number(value) is None:
        raise InputError(f"{what} must be an expression or a number, not {type(value).__name__}")
    return value if isinstance(value, Expression) else null_expression + value


null_expression = Expression.of({})
