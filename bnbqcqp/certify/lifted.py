"""Points of a lifted problem, judged as points of the model that the user wrote.

The rows that define auxiliary variables hold only to a tolerance, and an error of 1e-6 in `t^2 = x` is one of
1e-3 in `t`. So those variables are never taken from a solver: they are computed anew from the user's. Where
that has no value, as for 0/0, the point is not finite, and so not feasible.

Likewise a square or a product of sums is evaluated from its factors, whatever the solver was given.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bnbqcqp.auxiliaries import Definitions, Factored
from bnbqcqp.certify import exact
from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Floats, Ints


def user_names(problem: Problem) -> tuple[str, ...]:
    return problem.names[: problem.auxiliaries.user_variables] if problem.auxiliaries else problem.names


def with_auxiliaries(problem: Problem, x: Floats) -> Floats:
    """The point of the problem at which the user's variables have the first values of x."""
    if problem.auxiliaries is None:
        return x
    return completed(np.pad(x, (0, problem.size - len(x))), problem.auxiliaries.definitions)


def objective_value(problem: Problem, x: Floats) -> float:
    """The objective as the user typed it."""
    added = problem.auxiliaries
    typed = added.typed_objective if added and added.objective is problem.objective else None
    return float((factored_values(typed, x) if typed else exact.values(problem.objective, x))[0])


def row_terms(problem: Problem, x: Floats) -> tuple[Ints, Floats]:
    """The row of each term as the user typed it, and the terms as `exact.terms_at` gives them."""
    rows, lifted = problem.rows, problem.auxiliaries
    typed = lifted.typed_rows if lifted and lifted.rows is rows else None
    if typed is None:
        return rows.row, exact.terms_at(rows, x)
    added = rows.take(np.arange(typed.functions.count, rows.count))
    terms = _factored_terms(typed, x), exact.terms_at(added, x)
    return np.append(typed.functions.row, added.row + typed.functions.count), np.hstack(terms)


def factored_values(typed: Factored, x: Floats) -> Floats:
    return exact.sums(typed.functions.row, _factored_terms(typed, x), typed.functions.count)


def _factored_terms(typed: Factored, x: Floats) -> Floats:
    """Each factor is taken to twice the digits of a double, for (x + 1e8)^2 - (x - 1e8)^2 at a small x."""
    forms, functions = typed.forms, typed.functions
    parts = exact.terms_at(forms, x)
    factors = exact.sums(forms.row, parts, forms.count)
    values = np.r_[x, factors, 1.0]
    errors = np.r_[np.zeros(len(x)), exact.sums_plus(forms.row, parts, -factors), 0.0]
    first, second, terms = functions.first, functions.second, exact.terms_at(functions, values[:-1])
    with np.errstate(all="ignore"):
        correction = functions.coefficient * (values[first] * errors[second] + errors[first] * values[second])
    terms[-1] += np.where(np.isfinite(correction), correction, 0.0)
    return terms


def completed(x: Floats, definitions: Sequence[Definitions]) -> Floats:
    point = _computed(x, definitions, exact.values)
    if any(step.operation == "quotient" for step in definitions):
        # 0.1 x - 0.3 is 0 at x = 3, whatever it is in binary.
        point[np.isnan(_computed(x, definitions, _values_beyond_rounding))] = np.nan
    return point


def _computed(
    x: Floats, definitions: Sequence[Definitions], values: Callable[[Quadratics, Floats], Floats]
) -> Floats:
    x = x.copy()
    with np.errstate(all="ignore"):
        for step in definitions:
            results = _apply(step, values(step.arguments, x))
            x[step.columns] = np.where(np.isfinite(results), results, np.nan)
    return x


def _values_beyond_rounding(functions: Quadratics, x: Floats) -> Floats:
    terms = functions.terms_at(x)
    values = functions.sum_by_row(terms)
    return np.where(np.abs(values) < ROUNDING * functions.sum_by_row(np.abs(terms)), 0.0, values)


def _apply(step: Definitions, arguments: Floats) -> Floats:
    match step.operation:
        case "value":
            return arguments
        case "quotient":
            return arguments[0::2] / arguments[1::2]
        case "sqrt":
            # A row of the user's holds the argument above zero, to the tolerance.
            return np.sqrt(np.maximum(arguments, 0.0))
        case "power":
            return np.maximum(arguments[0::3], 0.0) ** (arguments[1::3] / arguments[2::3])
        case "clip":
            return np.clip(arguments[0::3], arguments[1::3], arguments[2::3])
        case "step":
            return np.heaviside(arguments, 1.0)
        case "piecewise":
            return _interpolated(arguments, step.starts)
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


def _interpolated(arguments: Floats, starts: Ints) -> Floats:
    lengths, x = np.diff(starts, append=len(arguments)), arguments[starts]
    is_breakpoint = (np.arange(len(arguments)) - np.repeat(starts, lengths)) % 2 == 1
    passed = np.add.reduceat(is_breakpoint & (arguments <= np.repeat(x, lengths)), starts, dtype=np.int64)
    first = starts + 1 + 2 * np.clip(passed - 1, 0, lengths // 2 - 2)
    a, u, b, v = (arguments[first + k] for k in range(4))
    # From the nearer end, so that each breakpoint has exactly its value.
    return np.where(x - a < b - x, u + (x - a) * (v - u) / (b - a), v + (x - b) * (v - u) / (b - a))
