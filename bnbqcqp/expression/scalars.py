"""The arithmetic of single expressions."""

import math
from array import array
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import repeat
from numbers import Real
from typing import Any, Self

import numpy as np

from bnbqcqp.expression.variables import Variables
from bnbqcqp.lifting import Graph, Terms
from bnbqcqp.lifting.definitions import values_at
from bnbqcqp.lifting.polynomials import (
    FIRST_ATOM,
    FIRST_PRODUCT,
    SMALLEST,
    Polynomial,
    as_number,
    checked,
    scaled,
)
from bnbqcqp.lifting.terms import Packed, checked_all, packed
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

# The built-in types come first because they are tested fastest.
NUMBERS = (float, int, Real, np.bool_)
# In numbers, three to a term: beyond this length NumPy is faster than a loop.
SHORT = 3 * 64


class Scalar:
    """An immutable polynomial in the variables and atoms of `owner`.

    Its terms are a slice of a buffer that only ever grows. The entries of an array share one buffer. Adding
    to the last slice of a buffer extends it, so `sum(...)` and `total += term` take linear time.
    """

    __slots__ = ("_buffer", "_start", "_stop", "owner")

    def __init__(self, buffer: Packed, start: int, stop: int, owner: Variables | None) -> None:
        self._buffer = buffer
        self._start = start
        self._stop = stop
        self.owner = owner

    @classmethod
    def of(cls, value: Any) -> Self:
        """A number or an expression, as an expression."""
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, cls):
            return value
        if not isinstance(value, NUMBERS):
            raise InputError(f"expected a number or one expression, not {type(value).__name__}")
        return cls(array("d", (ONE, ONE, float(value))), 0, 3, None)

    @classmethod
    def gathered(cls, entries: Sequence[Any]) -> tuple[Terms, Variables | None]:
        """Expressions and numbers as the functions of one list of terms, and their owner."""
        try:
            buffers = [entry._buffer[entry._start : entry._stop] for entry in entries]
        except AttributeError:
            return cls.gathered([cls.of(entry) for entry in entries])
        return Terms.unpacked(buffers), shared_owner({entry.owner for entry in entries})

    @classmethod
    def scattered(cls, terms: Terms, owner: Variables | None) -> np.ndarray:
        """The reverse of `gathered`: an expression for each function."""
        buffer, starts = terms.packed()
        return np.fromiter(map(cls, repeat(buffer), starts, starts[1:], repeat(owner)), object, terms.count)

    @classmethod
    def combined(cls, operation: Callable[..., Polynomial], *operands: Any) -> Self:
        """The result of a method of `Graph`, on expressions or numbers."""
        expressions = [cls.of(operand) for operand in operands]
        owner = shared_owner({item.owner for item in expressions})
        buffer = packed(operation(owner or Graph(), *(item.terms for item in expressions)))
        return cls(buffer, 0, len(buffer), owner)

    @classmethod
    def evaluate(cls, expressions: Any, x: Floats) -> Any:
        """The value of an expression, or of an array of them, at a point of the model's variables."""
        entries = np.array(expressions, dtype=object)
        terms, owner = cls.gathered(entries.ravel().tolist())
        values = values_at(owner or Graph(), terms, x)
        return values.reshape(entries.shape) if entries.ndim else float(values[0])

    @property
    def packed(self) -> Packed:
        return self._buffer[self._start : self._stop]

    @property
    def terms(self) -> Polynomial:
        return (self.owner or Graph()).unpacked(self.packed)

    @property
    def column(self) -> int | None:
        """The position of the variable that this expression is, if it is one."""
        match self.packed.tolist() if self._stop - self._start == 3 else None:
            case [first, second, 1.0] if first == ONE and ONE < second < FIRST_ATOM:
                return int(second)
        return None

    def __add__(self, other: Any) -> Any:
        owner = self.owner
        if isinstance(other, Scalar):
            if owner is not other.owner:
                owner = shared_owner({owner, other.owner})
            if other._stop - other._start > self._stop - self._start:
                self, other = other, self
            added = other._buffer[other._start : other._stop]
            if len(added) > SHORT:  # or else `a = a + a` would double the length
                added = (owner or Graph()).merged(Terms.unpacked([added])).packed()[0]
        elif not isinstance(other, NUMBERS):
            return NotImplemented
        elif other == 0:
            return self
        else:
            added = array("d", (ONE, ONE, float(other)))
        buffer, stop = self._buffer, self._stop + len(added)
        if len(buffer) == self._stop:
            buffer += added
            if len(buffer) == stop:  # no other thread came between
                return type(self)(buffer, self._start, stop, owner)
        buffer = buffer[self._start : self._stop] + added
        return type(self)(buffer, 0, len(buffer), owner)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Scalar):
            return self._times(other)
        if not isinstance(other, NUMBERS):
            return NotImplemented
        buffer = _scaled(self._buffer[self._start : self._stop], float(other))
        return type(self)(buffer, 0, len(buffer), self.owner)

    __radd__ = __add__
    __rmul__ = __mul__

    def _times(self, other: "Scalar") -> Self:
        owner = self.owner if self.owner is other.owner else shared_owner({self.owner, other.owner})
        short, long = self._buffer[self._start : self._stop], other._buffer[other._start : other._stop]
        if len(short) > len(long):
            short, long = long, short
        if owner is None or not (_is_affine(short) and _is_affine(long)):
            return self.combined(Graph.product, self, other)
        if len(short) == 3:
            _, index, factor = short
            for k in range(0, len(long), 3):
                second = long[k + 1]
                long[k], long[k + 1] = (index, second) if index < second else (second, index)
            return type(self)(_scaled(long, factor), 0, len(long), owner)
        if not (all_finite(short) and all_finite(long)):
            raise InputError("the expression has a NaN or infinite coefficient")
        index = owner.product_of(short.tobytes(), long.tobytes())
        mentions = owner.mentions(map(int, short[1::3] + long[1::3])) if owner.with_domain else {}
        buffer = packed({(index, index): 1.0} | mentions)
        return type(self)(buffer, 0, len(buffer), owner)

    def __neg__(self) -> Any:
        return self * -1.0

    def __pos__(self) -> Any:
        return self

    conjugate = __pos__
    real = property(__pos__)

    @property
    def imag(self) -> Any:
        return self * 0.0

    def __sub__(self, other: Any) -> Any:
        return self + other * -1.0 if isinstance(other, (Scalar, *NUMBERS)) else NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return (self * -1.0).__add__(other)

    def __truediv__(self, other: Any) -> Any:
        return (
            self.combined(Graph.quotient, self, other)
            if isinstance(other, (Scalar, *NUMBERS))
            else NotImplemented
        )

    def __rtruediv__(self, other: Any) -> Any:
        return self.combined(Graph.quotient, other, self) if isinstance(other, NUMBERS) else NotImplemented

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, Scalar):
            if (exponent := as_number(exponent.terms)) is None:
                raise InputError("a variable exponent is not supported")
        elif not isinstance(exponent, NUMBERS):
            return NotImplemented
        if exponent == 2 and _is_plain_form(self.packed):
            return self._times(self)
        return self.combined(partial(Graph.power, exponent=float(exponent)), self)

    def __rpow__(self, base: Any) -> Any:
        return self.of(base) ** self if isinstance(base, NUMBERS) else NotImplemented

    def __abs__(self) -> Any:
        return self.combined(Graph.absolute, self)

    def __float__(self) -> float:
        raise InputError(
            "an expression is not a number: the functions of `math` do not take it, and its value after a "
            "solve is result.value(expression)"
        )

    def __repr__(self) -> str:
        return f"<Expression {self._text(self.terms)}>"

    def _text(self, terms: Polynomial) -> str:
        return " ".join(f"{c:+g}{self._label(*key)}" for key, c in terms.items()) or "0"

    def _label(self, first: int, second: int) -> str:
        owner = self.owner or Variables()
        if second >= FIRST_PRODUCT:
            scale, left, right = owner.factors_of(second)
            return f" ({self._text(scaled(left, scale))}) ({self._text(right)})"
        indices = (index for index in (first, second) if index != ONE)
        return "".join(
            f" {owner.names[k]}" if k < FIRST_ATOM else f" {owner.atoms[k].operation}(...)" for k in indices
        )


def shared_owner(owners: Iterable[Variables | None]) -> Variables | None:
    distinct = set(owners) - {None}
    if len(distinct) > 1:
        raise InputError("the expression mixes variables of two models")
    return distinct.pop() if distinct else None


def all_finite(buffer: Packed) -> bool:
    return (len(buffer) <= SHORT and math.isfinite(sum(buffer))) or bool(np.isfinite(buffer).all())


def _is_plain_form(buffer: Packed) -> bool:
    """Affine, and not a lone atom, whose square may be simpler than the atom."""
    return _is_affine(buffer) and not (len(buffer) == 3 and buffer[1] >= FIRST_ATOM)


def _is_affine(buffer: Packed) -> bool:
    return buffer[0] == ONE if len(buffer) == 3 else max(buffer[0::3], default=0) == ONE


def _scaled(buffer: Packed, factor: float) -> Packed:
    """In place."""
    if len(buffer) > SHORT:
        coefficients = np.frombuffer(buffer)[2::3]
        coefficients[:] = checked_all(np.multiply, coefficients, factor)
        return buffer
    for k in range(2, len(buffer), 3):
        product = factor * buffer[k]
        buffer[k] = checked(product, factor, buffer[k]) if -SMALLEST < product < SMALLEST else product
    return buffer
