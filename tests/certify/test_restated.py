"""Small problems in other units and origins. Each claim must spare the points that are exactly feasible."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import bnbqcqp
from bnbqcqp.certify.lifted import with_auxiliaries

SIZE = 3
GRID = np.array(list(itertools.product(np.linspace(-1.9, 1.9, 14), repeat=SIZE)))


def exact_values(functions, x):
    factors, values = [*map(Fraction, x), 1], [Fraction(0)] * functions.count
    for row, i, j, c in zip(
        functions.row, functions.first, functions.second, functions.coefficient, strict=True
    ):
        values[row] += Fraction(c) * factors[i] * factors[j]
    return values


def exact_miss(problem, x):
    """That of the user's own rows and bounds."""
    x, added = with_auxiliaries(problem, x), problem.auxiliaries
    rows = zip(exact_values(problem.rows, x), problem.row_lower, problem.row_upper, strict=True)
    misses = [value - Fraction(high) if high < np.inf else Fraction(low) - value for value, low, high in rows]
    return max(*misses[: added and added.user_rows], *(problem.lower - x), *(x - problem.upper))


def restated(seed, kind):
    """min max(f, g) with h <= 0 on a cube. Returns it in x = origin + unit * u, with good points."""
    random = np.random.default_rng(seed)
    forms = random.integers(-4, 5, (3, SIZE + 1, SIZE + 1)).astype(float)
    unit = 10.0 ** random.integers(-4, 8, SIZE) if kind != "origins" else np.ones(SIZE)
    origin = 10.0 ** random.integers(1, 5, SIZE) if kind == "origins" else np.zeros(SIZE)
    cost_unit = 10.0 ** random.integers(-3, 13) if kind != "origins" else 1.0
    model = bnbqcqp.Model()
    reach = np.inf if kind == "free" else 2 * unit
    u = (model.add_variables(SIZE, origin - reach, origin + reach) - origin) / unit
    if kind == "free":
        model.add_constraint([u.sum() <= 6, *(np.roll(u, 1)[j] - 2 * u[j] <= 6 for j in range(SIZE))])
    worst, lifted = model.add_variable(), np.append(u, 1)
    model.add_constraint([cost_unit * (lifted @ form @ lifted) <= worst for form in forms[:2]])
    model.add_constraint(lifted @ forms[2] @ lifted <= 0)
    model.minimize(worst)
    points = np.column_stack([GRID, np.ones(len(GRID))])
    f, g, h = np.einsum("pi,kij,pj->kp", points, forms, points)
    costs = np.where(h < -1e-3, np.maximum(f, g) + 1e-3, np.inf)
    best = [p for p in np.argsort(costs)[:3] if costs[p] < np.inf]
    return model.to_problem(), [np.append(origin + unit * GRID[p], cost_unit * costs[p]) for p in best]


@pytest.mark.parametrize("kind", ["units", "origins", "free"])
@pytest.mark.parametrize("disable", ["", "heuristics,presolve,shor,convex"])
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_no_claim_cuts_off_an_exactly_feasible_point(kind, disable, seed):
    problem, points = restated(seed, kind)
    values = [x[-1] for x in points if exact_miss(problem, x) <= 0]
    assume(values)
    result = bnbqcqp.solve(problem, threads=1, node_limit=100, disable=disable)
    assert result.status in ("optimal", "node_limit", "stalled")
    assert "faulty" not in result.message
    assert result.bound is None or result.bound <= min(values)
    assert result.x is None or exact_miss(problem, np.array(list(result.x.values()))) <= 1e-6
    if not disable:
        assert result.status == "optimal"


@pytest.mark.parametrize("cap", [1e3, 1e9, 1e12])
def test_a_free_variable_far_larger_than_any_number_in_the_problem(cap):
    model = bnbqcqp.Model()
    p, q = model.add_variable(0, cap), model.add_variable(0)
    model.add_constraint(p * p <= q)
    model.maximize(p)
    result = model.solve(threads=1, disable="presolve")
    assert result.status == "optimal"
    assert result.bound >= cap


@pytest.mark.parametrize("gain", [1, 30, 1000])
def test_the_lp_never_calls_a_stable_system_infeasible(gain):
    """diag(2, 2 gain^2, 2 gain^4) is a Lyapunov matrix of this chain of lags for a gain above 1."""
    model = bnbqcqp.Model()
    p = model.add_variables(6)[[[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
    system = gain * np.eye(3, k=1) - np.eye(3)
    model.add_psd_constraint(p - np.eye(3))
    model.add_psd_constraint(-(system.T @ p + p @ system) - np.eye(3))
    model.minimize(p[0, 0])
    result = model.solve(threads=1, disable="cover,heuristics", node_limit=100)
    assert (result.status, result.bound) == ("optimal", pytest.approx(1, rel=1e-3))


def test_a_start_off_the_objectives_grid_hides_no_better_point():
    model = bnbqcqp.Model()
    x, y = model.add_variables(2, 0, 10, integer=True)
    cost = model.add_variable(0)
    model.add_constraint([x * y >= 6, cost >= x + y])
    model.minimize(cost)
    assert model.solve(start=[2, 3, 5.5], threads=1).objective == pytest.approx(5)
