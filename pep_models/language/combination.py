"""What points and expressions share: each is a sum of terms  number * monomial * atom.

A monomial is a product of unknown parameters. Leaves are told apart by identity alone and get their
numbers when a model is compiled, so there is no counter for two models to share.
"""

import math
import secrets
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from numbers import Real
from operator import attrgetter
from typing import Any, Self

import numpy as np

from bnbqcqp.support.errors import InputError
from pep_models.language.errors import TooManyTerms
from pep_models.language.refusals import adaptive_step
from pep_models.language.sums import STEP_ERROR, add_terms

# Terms that double in each step pass this after about 15 steps, and a few more would fill any memory.
LARGEST_PRODUCT = 50_000


class Named:
    name: str | None = None

    def set_name(self, name: str | None) -> None:
        self.name = name

    def get_name(self) -> str | None:
        return self.name


class Leaf(Named):
    """A free vector, a free scalar or a parameter. `value` is from the last solve."""

    value: Any = None
    index = 0  # a parameter's place in its model
    anchors = False  # belongs to a stationary point, and so is the first choice for the origin
    users: tuple[Any, ...] = ()  # functions and partitions that know this leaf, and that no model declared
    family: Any = None  # of a parameter: the list of all unknowns of its model
    rewriting: Any = None  # of a reciprocal: a monomial that holds it, and the terms that replace that

    @cached_property
    def residue(self) -> int:
        """See `fingerprints`."""
        return secrets.randbits(128)

    def eval(self) -> Any:
        if self.value is None:
            raise InputError("there is no value yet: solve the PEP first")
        return self.value


Monomial = tuple[Leaf, ...]
Terms = dict[tuple[Any, Monomial], Any]


def as_number(value: Any) -> Any:
    """A finite int, Fraction or float, or None for what is no real number."""
    kind = type(value)
    if kind is int or kind is Fraction:
        return value
    if kind is not float:
        if not isinstance(value, Real):
            return None
        value = float(value)
    if not math.isfinite(value):
        raise InputError(f"a coefficient is {value}; it must be finite")
    return value


def not_polynomial(what: str) -> InputError:
    return InputError(f"{what} is not polynomial in the unknown parameters; declare it as a parameter itself")


class Combination(Named):
    terms: Terms
    is_polynomial = False
    __array_priority__ = 100  # NumPy's scalars hand their operators over to us

    def __init__(
        self, is_leaf: bool = True, decomposition_dict: dict[Any, Any] | None = None, name: str | None = None
    ) -> None:
        if is_leaf == (decomposition_dict is not None):
            raise InputError("give a decomposition_dict if, and only if, is_leaf is False")
        self.terms = {(Leaf(), ()): 1} if is_leaf else {}
        for part, weight in (decomposition_dict or {}).items():
            self.terms = (self + (part[0] * part[1] if isinstance(part, tuple) else part) * weight).terms
        self.set_name(name)

    @classmethod
    def of(cls, terms: Terms) -> Self:
        made = cls.__new__(cls)
        made.terms = terms
        return made

    @property
    def leaf(self) -> Leaf | None:
        """The leaf that this is, if it is nothing more."""
        if len(self.terms) != 1:
            return None
        (((atom, monomial), weight),) = self.terms.items()
        return atom if isinstance(atom, Leaf) and not monomial and weight == 1 else None

    @property
    def atoms(self) -> Iterable[Any]:
        return (atom for atom, _ in self.terms)

    def get_is_leaf(self) -> bool:
        return self.leaf is not None

    def set_name(self, name: str | None) -> None:
        self.name = name
        if name is not None and (leaf := self.leaf):
            leaf.name = name

    def __add__(self, other: Any) -> Any:
        return self._plus(other, 1)

    def __radd__(self, other: Any) -> Any:
        return self._plus(other, 1)

    def __sub__(self, other: Any) -> Any:
        return self._plus(other, -1)

    def __rsub__(self, other: Any) -> Any:
        return (-self)._plus(other, 1)

    def __neg__(self) -> Self:
        return self.of({key: -weight for key, weight in self.terms.items()})

    def __pos__(self) -> Self:
        return self

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Combination):
            if other.is_polynomial:
                return self.of(_product(self.terms, other.terms))
            if self.is_polynomial:
                return other * self
            raise adaptive_step(
                "an expression can be multiplied only by a number or by parameters: this product"
            )
        factor = as_number(other)
        if factor is None:
            return _each(other, self.__mul__)
        return self.of({key: weight * factor for key, weight in self.terms.items()} if factor else {})

    def __rmul__(self, other: Any) -> Any:
        return self.__mul__(other)

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Combination) and other.is_polynomial:
            return self * (1 / other)  # type: ignore[operator]
        divisor = as_number(other)
        if divisor is None:
            return NotImplemented
        return self.of({key: weight / divisor for key, weight in self.terms.items()})

    def _summand(self, other: Any) -> "Combination | None":
        raise NotImplementedError

    def _plus(self, other: Any, sign: int) -> Any:
        summand = self._summand(other)
        if summand is None:
            return _each(other, lambda entry: self._plus(entry, sign))
        added = summand.terms if sign > 0 else {key: -weight for key, weight in summand.terms.items()}
        if len(terms := self.terms | added) < len(self.terms) + len(added):
            terms = add_terms(self.terms.copy(), added.items(), STEP_ERROR)
        return (summand if self.is_polynomial else self).of(terms)

    def _total(self) -> Any:
        return sum(
            float(weight) * math.prod(leaf.eval() for leaf in monomial) * (1 if atom is None else atom.eval())
            for (atom, monomial), weight in self.terms.items()
        )


def _product(terms: Terms, polynomial: Terms) -> Terms:
    if len(terms) * len(polynomial) > LARGEST_PRODUCT:
        raise TooManyTerms(
            f"a product with parameters has more than {LARGEST_PRODUCT:,} terms when it is multiplied out, "
            "as for a lower bound. Design with local=True; or, since a factor such as 1 - w doubles the "
            "terms in each step, declare that factor as the parameter, as in x = v * x + (1 - v) * z"
        )
    parts = (
        ((atom, simple), share * scale * weight)
        for (_, factor), scale in polynomial.items()
        for (atom, monomial), weight in terms.items()
        for simple, share in _simplified(monomial + factor)
    )
    return add_terms({}, parts, STEP_ERROR)


def _simplified(factors: Monomial) -> list[tuple[Monomial, Any]]:
    """A product as sorted monomials with weights, in which reciprocals cancel against their divisors.

    So h / h is 1, and weights such as k / (k + a) and a / (k + a) are seen to sum to 1.
    """
    monomial = tuple(sorted(factors, key=attrgetter("index")))
    for leaf in monomial:
        if leaf.rewriting and Counter(leaf.rewriting[0]) <= Counter(monomial):
            rest = tuple((Counter(monomial) - Counter(leaf.rewriting[0])).elements())
            return [
                (simple, weight * share)
                for other, weight in leaf.rewriting[1]
                for simple, share in _simplified(rest + other)
            ]
    return [(monomial, 1)]


def _each(array: Any, operation: Any) -> Any:
    return np.frompyfunc(operation, 1, 1)(array) if isinstance(array, np.ndarray) else NotImplemented
