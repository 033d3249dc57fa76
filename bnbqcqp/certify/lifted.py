"""Points of a lifted problem, judged as points of the model that the user wrote.

The rows that define auxiliary variables hold only to a tolerance, and an error of 1e-6 in `t^2 = x` is one of
1e-3 in `t`. So those variables are never taken from a solver: they are computed anew from the user's. Where
that has no value, as for 0/0, the point is not finite, and so not feasible.
"""

from collections.abc import Iterable

import numpy as np

from bnbqcqp.auxiliaries import Definitions
from bnbqcqp.certify import exact
from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Floats


def user_names(problem: Problem) -> tuple[str, ...]:
    return problem.names[: problem.auxiliaries.user_variables] if problem.auxiliaries else problem.names


def with_auxiliaries(problem: Problem, x: Floats) -> Floats:
    """The point of the problem at which the user's variables have the first values of x."""
    if problem.auxiliaries is None:
        return x
    return completed(np.pad(x, (0, problem.size - len(x))), problem.auxiliaries.definitions)


def completed(x: Floats, definitions: Iterable[Definitions]) -> Floats:
    x = x.copy()
    with np.errstate(all="ignore"):
        for step in definitions:
            results = _apply(step, exact.values(step.arguments, x))
            x[step.columns] = np.where(np.isfinite(results), results, np.nan)
    return x


def _apply(step: Definitions, arguments: Floats) -> Floats:
    match step.operation:
        case "value":
            return arguments
        case "quotient":
            return arguments[0::2] / arguments[1::2]
        case "sqrt":
            # A row of the user's holds the argument above zero, to the tolerance.
            return np.sqrt(np.maximum(arguments, 0.0))
        case "norm":
            return np.hypot.reduceat(np.abs(arguments), step.starts)
        case "abs":
            return np.abs(arguments)
        case "max":
            return np.maximum.reduceat(arguments, step.starts)
        case "choice":
            call = np.searchsorted(step.starts, np.arange(len(arguments)), side="right") - 1
            chosen = np.zeros(len(arguments))
            chosen[np.lexsort((-arguments, call))[step.starts]] = 1.0
            return chosen + 0 * np.maximum.reduceat(arguments, step.starts)[call]  # NaN stays NaN
