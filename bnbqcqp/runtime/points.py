"""Points that the user hands to a solve."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

PointLike = ArrayLike | Mapping[str, float]


def as_point(problem: Problem, given: PointLike, argument: str) -> Floats:
    """A value for each variable, in their order or by name."""
    values = _in_order(problem, given, argument) if isinstance(given, Mapping) else given
    try:
        point = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{argument} must hold one number for each variable") from None
    if point.shape != (problem.size,):
        raise InputError(f"{argument} has shape {point.shape}, but there are {problem.size} variables")
    if not np.isfinite(point).all():
        raise InputError(f"{argument} is not finite for {problem.names[np.argmin(np.isfinite(point))]!r}")
    return point


def _in_order(problem: Problem, values: Mapping[str, float], argument: str) -> list[float]:
    known = set(problem.names)
    for name in values:
        if name not in known:
            raise InputError(f"{argument} has a value for {name!r}, which is not the name of a variable")
    for name in problem.names:
        if name not in values:
            raise InputError(f"{argument} has no value for {name!r}")
    return [values[name] for name in problem.names]
