"""The algebra that keeps every expression quadratic, by naming the parts that are not.

Such a part is an atom. Equal atoms are one atom, and a monomial is split in the same way however it was
written, so `x * y * z` and `z * (y * x)` are the same term. An atom costs nothing until a model uses it.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

from numpy.typing import ArrayLike

from bnbqcqp.lifting.atoms import Atoms, key_of
from bnbqcqp.lifting.forms import as_quadratic_form
from bnbqcqp.lifting.intervals import Interval
from bnbqcqp.lifting.piecewise import Pieces
from bnbqcqp.lifting.polynomials import (
    CONSTANT,
    Polynomial,
    as_number,
    checked,
    degree,
    multiply,
    nonzero,
    scaled,
    variable,
    variables_of,
)
from bnbqcqp.lifting.powers import as_fraction
from bnbqcqp.lifting.terms import packed
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.errors import InputError

# A factor stays with its variable, as in (x / 1000)^9, if taking it out would give a coefficient of more
# binary orders of magnitude than this. A product is given more room, as its factor may be the model's unit.
POWER_ORDERS, PRODUCT_ORDERS = 20, 64

# Variables with their powers, in rising order.
Monomial = tuple[tuple[int, int], ...]
Method = TypeVar("Method", bound=Callable[..., Polynomial])


def _keeping_domains(method: Method) -> Method:
    """An atom with a domain that drops out of the result stays in it, with the coefficient 0."""

    @wraps(method)
    def operation(graph: "Graph", *arguments: Any, **keywords: Any) -> Polynomial:
        result = method(graph, *arguments, **keywords)
        if not graph.with_domain:
            return result
        operands = [
            item for given in arguments for item in (given if isinstance(given, list | tuple) else [given])
        ]
        is_number = not degree(result)
        keys = (
            key
            for item in operands
            if isinstance(item, dict)
            for key, c in item.items()
            if is_number or not c
        )
        return graph.mentions(index for key in keys for index in key) | nonzero(result)

    return cast(Method, operation)


class Graph(Atoms):
    """The operations on the polynomials of one model."""

    def __init__(self) -> None:
        super().__init__()
        self._monomials: dict[int, Monomial] = {}
        self._of_monomial: dict[Monomial, int] = {}

    @_keeping_domains
    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        left, right = nonzero(left), nonzero(right)
        if degree(left) + degree(right) <= 2:
            if not (degree(left) == degree(right) == 1 and min(len(left), len(right)) > 1):
                return multiply(left, right)
            index = self.product_of(*(packed(dict(key_of(factor))).tobytes() for factor in (left, right)))
            return self.mentions(variables_of(left | right)) | {(index, index): 1.0}
        left, right = self._with_named_factors(left), self._with_named_factors(right)
        if len(left) == len(right) == 1:
            ((first, a),), ((second, b),) = left.items(), right.items()
            if abs(_orders(a) + _orders(b)) > PRODUCT_ORDERS:
                (first, a), (second, b) = (
                    self._with_factor_inside(first, a),
                    self._with_factor_inside(second, b),
                )
            return {self._pair(self._monomial([*first, *second])): a * b}
        return multiply(self._linear(left), self._linear(right))

    @_keeping_domains
    def quotient(self, numerator: Polynomial, divisor: Polynomial) -> Polynomial:
        number = as_number(divisor)
        if number == 0:
            raise InputError("cannot divide an expression by zero")
        if number is not None:
            return {key: checked(c / number, c, number) for key, c in numerator.items()}
        (above, numerator), (below, divisor) = self._factored(numerator), self._factored(divisor)
        if degree(divisor) == 2 or len(variables_of(divisor)) > 1:
            divisor = self.single(divisor)
        return variable(self.atom("quotient", numerator, divisor), checked(above / below, above, below))

    @_keeping_domains
    def power(self, base: Polynomial, exponent: float) -> Polynomial:
        if (number := as_number(base)) is not None:
            return {CONSTANT: _power_of_number(number, exponent)}
        fraction = as_fraction(exponent)
        if fraction < 0:
            return self.quotient({CONSTANT: 1.0}, self.power(base, -exponent))
        if fraction.denominator == 1:
            return self._whole_power(nonzero(base), int(fraction))
        if 2 * fraction == 1:
            return self.sqrt(base)
        # Squaring a power between 1 and 2 keeps it convex.
        repeats = 1 << max(0, int(fraction).bit_length() - 1)
        numbers = ({CONSTANT: float(whole)} for whole in (fraction / repeats).as_integer_ratio())
        return self._whole_power(variable(self.atom("power", self.single(base), *numbers)), repeats)

    @_keeping_domains
    def sqrt(self, argument: Polynomial) -> Polynomial:
        if (number := as_number(argument)) is not None:
            return {CONSTANT: _power_of_number(number, 0.5)}
        return variable(self.atom("sqrt", self._with_named_factors(argument)))

    @_keeping_domains
    def absolute(self, argument: Polynomial) -> Polynomial:
        if (number := as_number(argument)) is not None:
            return {CONSTANT: abs(number)}
        factor, argument = self._factored(argument)
        return variable(self.atom("abs", argument), abs(factor))

    @_keeping_domains
    def maximum(self, arguments: Sequence[Polynomial]) -> Polynomial:
        if not arguments:
            raise InputError("a maximum or minimum needs at least one argument")
        numbers = [number for number in map(as_number, arguments) if number is not None]
        if any(map(math.isnan, numbers)):
            raise InputError("an argument of a maximum or minimum is NaN")
        distinct = {
            key_of(self._with_named_factors(as_quadratic_form(self, argument)))
            for argument in arguments
            if degree(argument)
        }
        if numbers and (max(numbers) > -math.inf or not distinct):
            distinct.add(key_of({CONSTANT: max(numbers)}))
        ordered = [dict(key) for key in sorted(distinct)]
        return ordered[0] if len(ordered) == 1 else variable(self.atom("max", *ordered))

    def minimum(self, arguments: Sequence[Polynomial]) -> Polynomial:
        return scaled(self.maximum([scaled(argument, -1.0) for argument in arguments]), -1.0)

    @_keeping_domains
    def norm(self, entries: Sequence[Polynomial], order: float = 2) -> Polynomial:
        if order not in (1, 2, math.inf):
            raise InputError(f"the norm of order {order!r} is not supported: the orders are 1, 2 and inf")
        if order == 1 or len(entries) < 2:
            return self.total(map(self.absolute, entries))
        if order == math.inf:
            return self.maximum([scaled(entry, sign) for entry in entries for sign in (1.0, -1.0)])
        if not any(map(degree, entries)):
            return {CONSTANT: math.hypot(*(entry.get(CONSTANT, 0.0) for entry in entries))}
        return variable(self.atom("norm", *map(self.single, entries)))

    @_keeping_domains
    def piecewise(self, argument: Polynomial, breakpoints: ArrayLike, values: ArrayLike) -> Polynomial:
        """The continuous function through these points, which goes on along its first and its last piece."""
        pieces = Pieces.checked(breakpoints, values)
        if (number := as_number(argument)) is not None:
            pieces = Pieces.of([argument, *pieces.arguments], Interval(number, number))
            return {CONSTANT: pieces.values[0] + pieces.slopes[0] * (number - pieces.breakpoints[0])}
        argument = self._with_named_factors(as_quadratic_form(self, argument))
        return variable(self.atom("piecewise", argument, *pieces.arguments))

    def single(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial as a number, or as a multiple of one variable."""
        factor, unit = self._factored(polynomial)
        if len(unit) > 1:
            return variable(self.value_of(unit), factor)
        if degree(unit) < 2:
            return scaled(unit, factor)
        return variable(self._index(self._monomial(*unit)), factor)

    def _factored(self, polynomial: Polynomial) -> tuple[float, Polynomial]:
        """A factor and the rest, which multiples share: a lone term's coefficient, or a sum's sign."""
        terms = self._with_named_factors(polynomial)
        if len(terms) == 1:
            ((key, coefficient),) = terms.items()
            return coefficient, {key: 1.0}
        sign = math.copysign(1.0, terms[max(terms)]) if terms else 1.0
        return sign, scaled(terms, sign)

    def _with_named_factors(self, polynomial: Polynomial) -> Polynomial:
        """The nonzero terms, with products of sums as products of atoms.

        They are not multiplied out, as a root would turn a rounding error of 1e-16 into one of 1e-8.
        """
        terms, products = self.split(polynomial)
        if not products:
            return terms
        parts = (scaled(multiply(self.single(left), self.single(right)), w) for w, left, right in products)
        return nonzero(self.total([terms, *parts]))

    def _with_factor_inside(self, key: tuple[int, int], factor: float) -> tuple[tuple[int, int], float]:
        """A term as plus or minus one variable, unless its factor is that already."""
        if abs(factor) == 1:
            return key, factor
        return (ONE, self.value_of({key: abs(factor)})), math.copysign(1.0, factor)

    def _linear(self, polynomial: Polynomial) -> Polynomial:
        return self.single(polynomial) if degree(polynomial) == 2 else polynomial

    def _whole_power(self, base: Polynomial, exponent: int) -> Polynomial:
        if exponent < 2:
            return base if exponent else {CONSTANT: 1.0}
        if exponent % 2 == 0 and (square := self._square_of_length(base)) is not None:
            return self._whole_power(square, exponent // 2)
        if exponent == 2:
            return self.product(base, base)
        # A sum is not multiplied out: (x - 1e6)^4 would lose every digit.
        ((key, factor),) = self.single(base).items()
        if abs(exponent * _orders(factor)) > POWER_ORDERS:
            key, factor = self._with_factor_inside(key, factor)
        monomial = tuple((index, exponent * power) for index, power in self._monomial(key))
        return {self._pair(monomial): _power_of_number(factor, exponent)}

    def _square_of_length(self, base: Polynomial) -> Polynomial | None:
        """The square of a multiple of an abs or a norm, which needs no such atom."""
        if len(base) != 1:
            return None
        (((first, second), factor),) = base.items()
        atom = self.atoms.get(second)
        if first != ONE or atom is None or atom.operation not in ("abs", "norm"):
            return None
        entries = map(self._written_out, atom.arguments)
        return nonzero(
            scaled(
                self.total(self.product(entry, entry) for entry in entries),
                checked(factor * factor, factor, factor),
            )
        )

    def _written_out(self, polynomial: Polynomial) -> Polynomial:
        """Undo `single`."""
        if len(polynomial) == degree(polynomial) == 1:
            (((_, index), factor),) = polynomial.items()
            if index in self.atoms and self.atoms[index].operation == "value":
                return scaled(self.atoms[index].arguments[0], factor)
        return polynomial

    def _monomial(self, indices: Iterable[int]) -> Monomial:
        powers: Counter[int] = Counter()
        for index in indices:
            if index != ONE:
                powers.update(dict(self._monomials.get(index, ((index, 1),))))
        return tuple(sorted(powers.items()))

    def _index(self, monomial: Monomial) -> int:
        """The variable or the atom that equals a monomial."""
        if len(monomial) == 1 and monomial[0][1] == 1:
            return monomial[0][0]
        if monomial not in self._of_monomial:
            index = self._of_monomial[monomial] = self.atom("value", {self._pair(monomial): 1.0})
            self._monomials[index] = monomial
        return self._of_monomial[monomial]

    def _pair(self, monomial: Monomial) -> tuple[int, int]:
        """Two factors of a monomial of degree 2 or more. Squares stay squares, as those are convex."""
        odd = tuple((index, 1) for index, power in monomial if power % 2)
        even = tuple((index, power - power % 2) for index, power in monomial if power > 1)
        if not odd:
            left = right = tuple((index, power // 2) for index, power in even)
        elif even:
            left, right = odd, even
        else:
            # Cut at a power of two, so that a product that grows factor by factor keeps its atoms.
            cut = 1 << ((len(odd) - 1).bit_length() - 1)
            left, right = odd[:cut], odd[cut:]
        first, second = sorted((self._index(left), self._index(right)))
        return first, second


def _orders(factor: float) -> float:
    return math.log2(abs(factor))


def _power_of_number(number: float, exponent: float) -> float:
    try:
        power = math.pow(number, exponent)
    except (ValueError, OverflowError):
        raise InputError(f"{number:g} ^ {exponent:g} has no finite value") from None
    return checked(power, number, 1.0)
