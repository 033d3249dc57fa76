from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp import InputError, Model, piecewise, solve
from bnbqcqp.certify.feasibility import violation
from bnbqcqp.certify.lifted import with_auxiliaries
from bnbqcqp.lifting.powers import means


@given(st.fractions(0, 2, max_denominator=10**6).filter(lambda f: f % 1))
def test_means_use_only_known_powers_and_end_at_the_exponent(exponent):
    known = {Fraction(0), Fraction(1), exponent}
    for a, b in means(exponent):
        assert {a, b} <= known and a != b
        known.add((a + b) / 2)
    assert (a + b) / 2 == min(exponent, 1)


@pytest.mark.parametrize("exponent", [0.6, 1 / 3, 1.5, 1.852, 2.7, -0.7])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("unit", [1, 1e4])
def test_rational_powers_agree_with_a_grid(exponent, sign, unit):
    lower = 0.25 * (exponent < 0)

    def cost(x):
        return (
            sign * (x**exponent + 1.3 * (4 * unit - x) ** exponent) / unit**exponent + (x / unit - 1) ** 2 / 4
        )

    model = Model()
    model.minimize(cost(model.add_variable(lower * unit, 3.5 * unit)))
    best = cost(np.linspace(lower, 3.5, 20001) * unit).min()
    result = model.solve(threads=1, node_limit=3000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4))
    assert result.bound <= best + 1e-9
    assert result.objective == pytest.approx(cost(result.x["x1"]), rel=1e-12)


@pytest.mark.parametrize("upper", [50, None])
def test_a_power_is_not_zero_where_its_base_is_not(upper):
    model = Model()
    x, y = model.add_variables(2, -1, upper)
    model.add_constraint([x + y >= 8, x * x + y * y <= 100])
    model.minimize(x**0.6 + 2 * y ** (1 / 3))
    result = model.solve(threads=1, node_limit=3000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(8**0.6, rel=2e-4))


@pytest.mark.parametrize("upper", [50, None])
def test_a_power_is_zero_where_its_base_is(upper):
    model = Model()
    x, y = model.add_variables(2, 0, upper)
    model.add_constraint(x * x + y * y <= 16)
    model.maximize(x**1.3 + 0.5 * y**1.5 - 3 * y)
    result = model.solve(threads=1, node_limit=3000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4**1.3, rel=2e-4))


@pytest.mark.parametrize("exponent", [0.37, 1.852, 4.6])
def test_convex_uses_of_powers_need_no_branching(exponent):
    model = Model()
    x = model.add_variables(8, 0, 5)
    model.add_constraint(x.sum() == 12)
    (model.maximize if exponent < 1 else model.minimize)((x**exponent).sum())
    result = model.solve(threads=1, node_limit=5)
    assert (result.status, result.objective) == ("optimal", pytest.approx(8 * 1.5**exponent, rel=2e-4))


def test_powers_of_variables_that_only_rows_bound():
    model, shares = Model(), np.array([0.2, 0.3, 0.5])
    x = model.add_variables(3, lower=0)
    model.add_constraint(x.sum() <= 10)
    model.maximize(np.prod(x**shares))
    result = model.solve(threads=1, node_limit=500)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(np.prod((10 * shares) ** shares), rel=2e-4),
    )


def extended(x, breakpoints, values):
    slopes = np.diff(values) / np.diff(breakpoints)
    beyond = slopes[0] * np.minimum(x - breakpoints[0], 0) + slopes[-1] * np.maximum(x - breakpoints[-1], 0)
    return np.interp(x, breakpoints, values) + beyond


@pytest.mark.parametrize("seed", range(12))
def test_piecewise_functions_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    origin, count = [0, 5411234.56][seed % 2], rng.integers(2, 8)
    breakpoints = origin + np.cumsum(rng.uniform(0.2, 2, count)).round(2)
    values, tilt = rng.uniform(-3, 3, count).round(1), rng.uniform(-1, 1)
    ends = np.sort(
        rng.choice([*breakpoints, breakpoints[0] - 2, breakpoints[-1] + 2, origin + 1.111], 2, False)
    )
    model = Model()
    x = model.add_variable(*ends) if seed % 3 else model.add_variable()
    model.add_constraint([x >= ends[0], x <= ends[1]])
    y = piecewise(x, breakpoints, values)
    if seed % 4 == 0:
        model.add_constraint(2 * (twin := model.add_variable()) == 2 * y)
        y = twin
    sign = rng.choice([1, -1])
    model.minimize(sign * y + tilt * (x - origin) + 20)
    corners = np.clip([*breakpoints, *ends], *ends)
    best = (sign * extended(corners, breakpoints, values) + tilt * (corners - origin) + 20).min()
    problem = model.to_problem()
    plain = replace(problem, auxiliaries=None)
    for result in (model.solve(threads=1), solve(plain, threads=1)):
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4))
    for corner in corners:
        point = [corner, extended(corner, breakpoints, values)][: problem.auxiliaries.user_variables]
        assert violation(plain, with_auxiliaries(problem, np.array(point))) < 1e-7


def test_only_kinks_that_are_not_convex_get_binaries():
    model = Model()
    x = model.add_variables(2, 0, 9)
    cost = piecewise(x, [0, 1, 2, 3, 4, 5], [0, 1, 3, 6, 7, 9]).sum()
    for set_objective, binaries in ((model.minimize, 1), (model.maximize, 3)):
        set_objective(cost)
        assert model.to_problem().integer.sum() == 2 * binaries
    assert cost.evaluate([cost, piecewise(7, [0, 1], [1, 3])], np.array([2.5, -1])).tolist() == [3.5, 15]


@pytest.mark.parametrize(
    ("breakpoints", "values", "cause"),
    [
        ([0, 2, 1], [0, 1, 2], "sorted in rising order, but 1.0 follows 2.0"),
        ([0, 1, 1], [0, 1, 2], "1.0 is repeated"),
        ([0, 1], [0, 1, 2], "a value for each"),
        ([0], [0], "two or more"),
        ([0, np.inf], [0, 1], "NaN or infinite"),
        ("ab", [0, 1], "must be numbers"),
    ],
)
def test_bad_breakpoints_are_refused(breakpoints, values, cause):
    with pytest.raises(InputError, match=cause):
        piecewise(Model().add_variable(), breakpoints, values)
