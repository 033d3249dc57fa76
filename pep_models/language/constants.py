"""Checks of the constants that define a class."""

import math
from numbers import Real
from typing import Any

from bnbqcqp.support.errors import InputError
from pep_models.language.combination import as_number
from pep_models.language.expression import Expression
from pep_models.language.refusals import unknown_constant


def real(name: str, value: Any, infinite: bool = False) -> Any:
    """`infinite` allows +inf, which lifts the limit that the constant sets."""
    if isinstance(value, Expression):
        raise unknown_constant(name)
    if not isinstance(value, Real) or not (math.isfinite(value) or (infinite and value == math.inf)):
        raise InputError(f"{name} must be a {'' if infinite else 'finite '}number, not {value!r}")
    return math.inf if value == math.inf else as_number(value)


def nonnegative(name: str, value: Any, infinite: bool = False) -> Any:
    if real(name, value, infinite) < 0:
        raise InputError(f"{name} must be at least 0, not {value}")
    return real(name, value, infinite)


def positive(name: str, value: Any, infinite: bool = False) -> Any:
    if real(name, value, infinite) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return real(name, value, infinite)


def require_order(mu: float, L: float, strict: bool = False) -> None:
    if mu > L or (strict and mu == L):
        raise InputError(f"mu must be {'less than' if strict else 'at most'} L, but mu = {mu} and L = {L}")
