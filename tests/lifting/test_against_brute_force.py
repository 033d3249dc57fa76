"""Random formulas in two variables, each run on expressions and on a grid of numbers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bnbqcqp import InputError, Model
from bnbqcqp.certify.feasibility import snap, violation

OPERATIONS = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - 2 * b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "safe /": lambda a, b: a / (1 + b * b),
    "max": np.maximum,
    "min": np.minimum,
    "norm": lambda a, b: np.linalg.norm(np.stack(np.broadcast_arrays(a, b + 0.5)), axis=0),
    "abs": lambda a, b: abs(a) - b,
    "cube": lambda a, b: a**3 + b,
    "fourth": lambda a, b: (a - b) ** 4,
    "root": lambda a, b: np.sqrt(a) + b,
    "power": lambda a, b: abs(a) ** 1.5 - b,
}
BOXES = st.tuples(*[st.sampled_from([(-1.0, 2.0), (0.0, 1.5), (0.5, 2.0), (-2.0, -0.25)])] * 2)


def formulas(operations, leaves):
    names = st.sampled_from(operations)
    inner = st.recursive(st.sampled_from("xy"), lambda part: st.tuples(names, part, part), max_leaves=leaves)
    return st.tuples(names, inner, inner)


def run(formula, x, y):
    if isinstance(formula, str):
        return x if formula == "x" else y - 0.125
    return OPERATIONS[formula[0]](run(formula[1], x, y), run(formula[2], x, y))


def on_numbers(formula, x, y):
    """NaN where the formula, or a part of it, has no value."""
    if isinstance(formula, str):
        return run(formula, x, y)
    with np.errstate(all="ignore"):
        values = OPERATIONS[formula[0]](on_numbers(formula[1], x, y), on_numbers(formula[2], x, y))
    return np.where(np.isfinite(values), values, np.nan)


def built(formula, box):
    model = Model()
    x = model.add_variables(2, *np.transpose(box))
    try:
        return model, x, run(formula, *x)
    except InputError:  # such as x / (y - y)
        assume(False)


@settings(max_examples=150)
@given(formulas(list(OPERATIONS), 4), BOXES, st.sampled_from(["min", "max", "=="]))
def test_every_point_of_the_model_is_a_point_of_the_qcqp(formula, box, use):
    model, _, expression = built(formula, box)
    if use == "==":
        model.add_constraint(model.add_variable() == expression)
    (model.maximize if use == "max" else model.minimize)(expression)
    problem = model.to_problem()
    plain, random = replace(problem, auxiliaries=None), np.random.default_rng(0)
    for x in [*random.uniform(*np.transpose(box), size=(4, 2)), *np.transpose(box)]:
        value = float(on_numbers(formula, *x))
        if abs(value) < 1e4:
            point = snap(problem, np.r_[x, [value] * (use == "=="), np.zeros(problem.size)][: problem.size])
            assert problem.value(point) == pytest.approx(value, abs=1e-8)
            assert violation(plain, point) <= 1e-12 * max(1, abs(point).max()) ** 2


@settings(max_examples=30)
@given(*[formulas([name for name in OPERATIONS if name != "/"], 2)] * 2, BOXES, st.sampled_from([1, -1]))
def test_the_optimum_is_that_of_a_grid(objective, row, box, sign):
    grid = np.meshgrid(*(np.linspace(*side, 101) for side in box))
    values, bodies = (sign * on_numbers(formula, *grid) for formula in (objective, row))
    assume(np.isfinite(values + bodies).mean() > 0.2)
    side = np.nanquantile(bodies + 0 * values, 0.6) + 1e-3
    best = np.nanmin(values[bodies <= side])
    model, x, expression = built(objective, box)
    model.minimize(sign * expression)
    model.add_constraint(sign * run(row, *x) <= side)
    result = model.solve(threads=1, rel_gap=1e-3, abs_gap=1e-3, node_limit=2000)
    assert result.status == "optimal"
    assert result.bound <= best + 1e-9 * max(1, abs(best))
    point = result.value(x)
    assert list(result.x) == ["x1", "x2"]
    if np.isfinite(value := sign * on_numbers(objective, *point)):  # not at -1e-9 under a root
        assert result.objective == pytest.approx(value, abs=1e-9) == result.value(sign * expression)
    assert not sign * on_numbers(row, *point) - side > result.violation + 1e-9
    assert result.violation <= 1e-6
