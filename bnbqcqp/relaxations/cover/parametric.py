"""The problem as a conic program in y whose data are polynomials in the cover h.

    minimise objective(h)'y   subject to   equations(h)'y = 0,   inequalities(h)'y >= 0,   matrices(h, y) PSD,
    y_0 = 1,   y_i >= 0 or free.

Every other variable is shifted and mirrored to one y_i. Its second bound, if any, becomes an inequality.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.cover.structure import Cover, Definition
from bnbqcqp.support.arrays import Flags, Floats, Ints

Monomial = tuple[int, ...]  # sorted positions in the cover, with repeats
Form = dict[tuple[int, Monomial], float]  # the coefficient of y_i times a monomial of h

CONSTANT: tuple[int, Monomial] = (0, ())


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricProgram:
    """Variable `rest[i - 1]` of the problem is `origin[i - 1] + sign[i - 1] * y_i`."""

    cover: Cover
    rest: Ints
    origin: Floats
    sign: Floats
    free: Flags  # for each y_i
    ceiling: Floats  # a bound on each |y_i|, or inf
    objective: Form
    equations: list[Form]
    inequalities: list[Form]
    matrices: list[tuple[int, list[Form]]]  # the size and the lower triangle

    def point(self, h: Floats, y: Floats) -> Floats:
        """The problem's variables."""
        x = np.empty(len(h) + len(self.cover.defined) + len(self.rest))
        x[self.cover.variables] = h
        for q, rule in self.cover.defined.items():
            x[q] = rule.coefficient * np.prod(x[list(rule.factors)])
        x[self.rest] = self.origin + self.sign * y[1:]
        return x


def parametrise(problem: Problem, cover: Cover) -> ParametricProgram:
    position = {u: k for k, u in enumerate(cover.variables.tolist())}
    rest = np.setdiff1d(np.arange(problem.size), [*position, *cover.defined]).astype(np.int64)
    lower, upper = problem.lower[rest], problem.upper[rest]
    sign = np.where(np.isinf(lower) & np.isfinite(upper), -1.0, 1.0)
    origin = np.nan_to_num(np.where(sign > 0, lower, upper), neginf=0.0)

    variables: dict[int, Form] = {ONE: {CONSTANT: 1.0}}
    variables |= {u: {(0, (k,)): 1.0} for u, k in position.items()}
    for q, rule in cover.defined.items():
        variables[q] = {(0, tuple(sorted(position[u] for u in rule.factors))): rule.coefficient}
    for i, u in enumerate(rest.tolist()):
        variables[u] = shifted({(i + 1, ()): sign[i]}, 1.0, origin[i])

    defining = {rule.row for rule in cover.defined.values()}
    ranges = [
        (form, problem.row_lower[row], problem.row_upper[row])
        for row, form in enumerate(_substitute(problem.rows, variables))
        if row not in defining
    ]
    ranges += [(variables[q], *_binding_bounds(problem, q, rule)) for q, rule in cover.defined.items()]
    ranges += [(variables[u], -np.inf, problem.upper[u]) for u in rest[sign > 0].tolist()]
    return ParametricProgram(
        cover=cover,
        rest=rest,
        origin=origin,
        sign=sign,
        free=np.append(False, np.isinf(lower) & np.isinf(upper)),
        ceiling=np.append(1.0, upper - lower),
        objective=_substitute(problem.objective, variables)[0],
        equations=[shifted(form, 1.0, -low) for form, low, high in ranges if low == high],
        inequalities=[
            shifted(form, side, -side * limit)
            for form, low, high in ranges
            for side, limit in ((1.0, low), (-1.0, high))
            if low != high and np.isfinite(limit)
        ],
        matrices=[(block.size, _substitute(block.entries, variables)) for block in problem.psd],
    )


def _binding_bounds(problem: Problem, q: int, rule: Definition) -> tuple[float, float]:
    """A defined variable's bounds, less those that its factors' bounds imply."""
    low = high = rule.coefficient
    for u, power in Counter(rule.factors).items():
        lower, upper = problem.lower[u], problem.upper[u]
        extremes = [value**power for value in (lower, upper, min(max(0.0, lower), upper))]
        products = [end * extreme for end in (low, high) for extreme in extremes]
        low, high = min(products), max(products)
    lower, upper = problem.lower[q], problem.upper[q]
    return lower if lower > low else -np.inf, upper if upper < high else np.inf


def shifted(form: Form, factor: float, constant: float) -> Form:
    """`factor * form + constant`."""
    result = {key: factor * value for key, value in form.items()}
    result[CONSTANT] = result.get(CONSTANT, 0.0) + constant
    return {key: float(value) for key, value in result.items() if value}


def involves_y(form: Form) -> bool:
    return any(variable for variable, _ in form)


def evaluate(form: Form, h: Floats, y: Floats) -> float:
    return float(sum(c * y[i] * math.prod(h[k] for k in monomial) for (i, monomial), c in form.items()))


def _substitute(functions: Quadratics, variables: dict[int, Form]) -> list[Form]:
    forms: list[Form] = [defaultdict(float) for _ in range(functions.count)]
    columns = (functions.row, functions.first, functions.second, functions.coefficient)
    for row, u, v, coefficient in zip(*(column.tolist() for column in columns), strict=True):
        for (i, left), a in variables[u].items():
            for (j, right), b in variables[v].items():
                assert not (i and j), "the cover misses a product"
                forms[row][i + j, tuple(sorted(left + right))] += coefficient * a * b
    return [{key: value for key, value in form.items() if value} for form in forms]
