"""The algebra that keeps every expression quadratic, by naming the parts that are not.

Such a part is an atom: an operation on polynomials. It enters later polynomials as one more variable, with
an index from `FIRST_ATOM` on. Equal atoms are one atom, and a monomial is split in the same way however it
was written, so `x * y * z` and `z * (y * x)` are the same term. An atom costs nothing until a model uses it.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from threading import Lock
from typing import NamedTuple

from bnbqcqp.auxiliaries import Operation
from bnbqcqp.lifting.polynomials import (
    CONSTANT,
    Polynomial,
    as_number,
    degree,
    multiply,
    nonzero,
    scaled,
    total,
    variable,
    variables_of,
)
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.errors import InputError

FIRST_ATOM = 2**40
# Beyond this a power of any number but those near 1 leaves the range of doubles.
LARGEST_EXPONENT = 1024
# An exponent may have a power of two up to this as its denominator: each halving is a square root.
FINEST_ROOT = 64

# Variables with their powers, in rising order.
Monomial = tuple[tuple[int, int], ...]

# Two threads must not give two atoms one index.
_NAMING = Lock()


class Atom(NamedTuple):
    operation: Operation
    arguments: tuple[Polynomial, ...]


class Graph:
    """The atoms of one model. Each refers to variables and to atoms before it."""

    def __init__(self) -> None:
        self.atoms: dict[int, Atom] = {}
        self._indices: dict[object, int] = {}
        self._monomials: dict[int, Monomial] = {}
        self._of_monomial: dict[Monomial, int] = {}

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if degree(left) + degree(right) <= 2:
            return multiply(left, right)
        left, right = nonzero(left), nonzero(right)
        if len(left) == len(right) == 1:
            ((first, a),), ((second, b),) = left.items(), right.items()
            return {self._pair(self._monomial([*first, *second])): a * b}
        return multiply(self._linear(left), self._linear(right))

    def quotient(self, numerator: Polynomial, divisor: Polynomial) -> Polynomial:
        number = as_number(divisor)
        if number == 0:
            raise InputError("cannot divide an expression by zero")
        if number is not None:
            return {key: coefficient / number for key, coefficient in numerator.items()}
        (above, numerator), (below, divisor) = _factored(numerator), _factored(divisor)
        if degree(divisor) == 2 or len(variables_of(divisor)) > 1:
            divisor = self._single(divisor)
        return variable(self._atom("quotient", numerator, divisor), above / below)

    def power(self, base: Polynomial, exponent: float) -> Polynomial:
        if (number := as_number(base)) is not None:
            return {CONSTANT: _power_of_number(number, exponent)}
        if not abs(exponent) <= LARGEST_EXPONENT or (exponent * FINEST_ROOT) % 1:
            raise InputError(
                f"the exponent {exponent:g} is not supported: it must be a whole number, or a multiple of "
                f"1/{FINEST_ROOT} such as 0.5 or 1.25, of size at most {LARGEST_EXPONENT}"
            )
        if exponent < 0:
            return self.quotient({CONSTANT: 1.0}, self.power(base, -exponent))
        if exponent % 1:
            root = self.power(self.sqrt(base), 2 * (exponent % 1))
            return self.product(self.power(base, exponent // 1), root)
        return self._whole_power(nonzero(base), int(exponent))

    def sqrt(self, argument: Polynomial) -> Polynomial:
        if (number := as_number(argument)) is not None:
            return {CONSTANT: _power_of_number(number, 0.5)}
        return variable(self._atom("sqrt", argument))

    def absolute(self, argument: Polynomial) -> Polynomial:
        if (number := as_number(argument)) is not None:
            return {CONSTANT: abs(number)}
        factor, argument = _factored(argument)
        return variable(self._atom("abs", argument), abs(factor))

    def maximum(self, arguments: Sequence[Polynomial]) -> Polynomial:
        if not arguments:
            raise InputError("a maximum or minimum needs at least one argument")
        numbers = [number for number in map(as_number, arguments) if number is not None]
        if any(map(math.isnan, numbers)):
            raise InputError("an argument of a maximum or minimum is NaN")
        distinct = {_key(argument) for argument in arguments if degree(argument)}
        if numbers and (max(numbers) > -math.inf or not distinct):
            distinct.add(_key({CONSTANT: max(numbers)}))
        ordered = [dict(key) for key in sorted(distinct)]
        return ordered[0] if len(ordered) == 1 else variable(self._atom("max", *ordered))

    def minimum(self, arguments: Sequence[Polynomial]) -> Polynomial:
        return scaled(self.maximum([scaled(argument, -1.0) for argument in arguments]), -1.0)

    def norm(self, entries: Sequence[Polynomial], order: float = 2) -> Polynomial:
        if order not in (1, 2, math.inf):
            raise InputError(f"the norm of order {order!r} is not supported: the orders are 1, 2 and inf")
        if order == 1 or len(entries) < 2:
            return total(map(self.absolute, entries))
        if order == math.inf:
            return self.maximum([scaled(entry, sign) for entry in entries for sign in (1.0, -1.0)])
        if not any(map(degree, entries)):
            return {CONSTANT: math.hypot(*(entry.get(CONSTANT, 0.0) for entry in entries))}
        return variable(self._atom("norm", *map(self._single, entries)))

    def used_by(self, indices: Iterable[int]) -> list[int]:
        """The atoms among these indices and all that they refer to, in rising order."""
        waiting = [index for index in set(indices) if index >= FIRST_ATOM]
        found = set(waiting)
        while waiting:
            for argument in self.atoms[waiting.pop()].arguments:
                new = {index for index in variables_of(argument) if index >= FIRST_ATOM} - found
                found |= new
                waiting += new
        return sorted(found)

    def label(self, index: int) -> str:
        return f"x{index + 1}" if index < FIRST_ATOM else f"{self.atoms[index].operation}(...)"

    def _atom(self, operation: Operation, *arguments: Polynomial) -> int:
        keys = tuple(map(_key, arguments))
        if not all(math.isfinite(coefficient) for key in keys for _, coefficient in key):
            raise InputError("the expression has a NaN or infinite coefficient")
        with _NAMING:
            index = self._indices.setdefault((operation, keys), FIRST_ATOM + len(self.atoms))
            self.atoms.setdefault(index, Atom(operation, tuple(map(dict, keys))))
        return index

    def _single(self, polynomial: Polynomial) -> Polynomial:
        """The polynomial as a number, or as a multiple of one variable."""
        factor, unit = _factored(polynomial)
        if len(unit) > 1:
            return variable(self._atom("value", unit), factor)
        if degree(unit) < 2:
            return polynomial
        return variable(self._index(self._monomial(*unit)), factor)

    def _linear(self, polynomial: Polynomial) -> Polynomial:
        return self._single(polynomial) if degree(polynomial) == 2 else polynomial

    def _whole_power(self, base: Polynomial, exponent: int) -> Polynomial:
        if exponent < 2:
            return base if exponent else {CONSTANT: 1.0}
        if exponent % 2 == 0 and (square := self._square_of_length(base)) is not None:
            return self._whole_power(square, exponent // 2)
        if exponent == 2:
            return self.product(base, base)
        # A sum is not multiplied out: (x - 1e6)^4 would lose every digit.
        ((key, factor),) = nonzero(self._single(base)).items()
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
        return nonzero(scaled(total(self.product(entry, entry) for entry in entries), factor * factor))

    def _written_out(self, polynomial: Polynomial) -> Polynomial:
        """Undo `_single`."""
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
            index = self._of_monomial[monomial] = self._atom("value", {self._pair(monomial): 1.0})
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


def _key(polynomial: Polynomial) -> tuple[tuple[tuple[int, int], float], ...]:
    return tuple(sorted(nonzero(polynomial).items()))


def _factored(polynomial: Polynomial) -> tuple[float, Polynomial]:
    """A factor and the rest, which multiples share: a lone term's coefficient, or a sum's sign."""
    terms = nonzero(polynomial)
    if len(terms) == 1:
        ((key, coefficient),) = terms.items()
        return coefficient, {key: 1.0}
    sign = math.copysign(1.0, terms[max(terms)]) if terms else 1.0
    return sign, scaled(terms, sign)


def _power_of_number(number: float, exponent: float) -> float:
    try:
        return math.pow(number, exponent)
    except (ValueError, OverflowError):
        raise InputError(f"{number:g} ^ {exponent:g} has no finite value") from None
