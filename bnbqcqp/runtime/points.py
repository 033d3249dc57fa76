"""Points that the user hands to a solve, and gets from it."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.certify.lifted import user_names, with_auxiliaries
from bnbqcqp.problem import Problem
from bnbqcqp.result import Prices
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

PointLike = ArrayLike | Mapping[str, float]


def as_point(problem: Problem, given: PointLike, argument: str, partial: bool = False) -> Floats:
    """A value for each of the user's variables, in their order or by name.

    With `partial`, a missing name, None or NaN leaves a value open. It is NaN in the result.
    """
    names = user_names(problem)
    values = _in_order(names, given, argument, partial) if isinstance(given, Mapping) else given
    try:
        point = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{argument} must hold one number for each variable") from None
    if point.shape != (len(names),):
        raise InputError(f"{argument} has shape {point.shape}, but there are {len(names)} variables")
    bad = np.isinf(point) if partial else ~np.isfinite(point)
    if bad.any():
        raise InputError(f"{argument} is not finite for {names[np.argmax(bad)]!r}")
    if np.isnan(point).any():
        return np.pad(point, (0, problem.size - len(point)), constant_values=np.nan)
    return with_auxiliaries(problem, point)


def pricing(problem: Problem, x: Floats) -> Callable[[], Prices]:
    """What a result calls when it is first asked for its prices. It can be pickled."""
    return functools.partial(_prices, problem, x)


def _prices(problem: Problem, x: Floats) -> Prices:
    from bnbqcqp.runtime.prices import local_prices  # most solves never load it

    return local_prices(problem, x)


def _in_order(
    names: tuple[str, ...], values: Mapping[str, float], argument: str, partial: bool
) -> list[float]:
    known = set(names)
    for name in values:
        if name not in known:
            raise InputError(f"{argument} has a value for {name!r}, which is not the name of a variable")
    for name in names:
        if name not in values and not partial:
            raise InputError(f"{argument} has no value for {name!r}")
    return [values.get(name, np.nan) for name in names]
