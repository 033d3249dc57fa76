"""Declaring unknown parameters, and reading the values that a user gives them."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from bnbqcqp.support.errors import InputError
from pep_models.language.combination import as_number
from pep_models.language.expression import Parameter


def new_parameters(
    known: Sequence[Parameter], count: int, bounds: Any, start: Any, name: str
) -> list[Parameter]:
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"the number of parameters must be a whole number >= 1, not {count!r}")
    if any(parameter.name == f"{name}[0]" for parameter in known):
        raise InputError(f"there are parameters named {name!r} already")
    try:
        lower, upper = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a pair (lower, upper), not {bounds!r}") from None
    lower = _spread("a lower bound", -math.inf if lower is None else lower, count)
    upper = _spread("an upper bound", math.inf if upper is None else upper, count)
    starts = _spread("start", np.clip(1, lower, upper) if start is None else start, count)
    parameters = []
    for k, (low, high, first) in enumerate(zip(lower, upper, starts, strict=True)):
        if low > high:
            raise InputError(f"the bounds of {name}[{k}] are reversed: {low} > {high}")
        if not (low <= first <= high and math.isfinite(first)):
            raise InputError(f"the start {first} of {name}[{k}] is not a number in [{low}, {high}]")
        parameters.append(Parameter(len(known) + k, f"{name}[{k}]", (low, high), first))
    family = known[0].symbol.family if known else []
    family[len(known) : len(known)] = parameters  # reciprocals stay last
    for index, unknown in enumerate(family):
        unknown.symbol.index, unknown.symbol.family = index, family
    return parameters


def read_values(parameters: Sequence[Parameter], values: Any) -> list[Any]:
    """One number per parameter, from a sequence in their order or a mapping from them or their names."""
    if values is None:
        if parameters:
            raise InputError(
                "the PEP has unknown parameters: give their values, or call design() to choose them"
            )
        return []
    if isinstance(values, Mapping):
        named = {key.name if isinstance(key, Parameter) else key: value for key, value in values.items()}
        for name in sorted(map(str, named.keys() ^ {parameter.name for parameter in parameters})):
            raise InputError(
                f"there is no parameter {name}" if name in named else f"parameter {name} has no value"
            )
        values = [named[parameter.name] for parameter in parameters]
    numbers = [as_number(value) for value in np.ravel(np.array(values, dtype=object))]
    if len(numbers) != len(parameters) or None in numbers:
        raise InputError(f"expected {len(parameters)} numbers, one for each parameter")
    return numbers


def _spread(what: str, values: Any, count: int) -> list[float]:
    try:
        spread = np.broadcast_to(np.asarray(values, dtype=float), count)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be one number or {count} numbers, not {values!r}") from None
    if np.isnan(spread).any():
        raise InputError(f"{what} is NaN")
    return spread.tolist()
