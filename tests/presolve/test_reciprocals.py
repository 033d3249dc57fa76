"""Rows that are linear in reciprocals."""

from itertools import combinations

import numpy as np
import pytest

from bnbqcqp import Model
from bnbqcqp.presolve.reciprocals import with_reciprocals


def harmonic_rows(random, lower=1.0):
    """A row with random coefficients for each three of the variables and the constant 1."""
    model = Model()
    x = model.add_variables(4, lower, 3)
    for k, (p, q, r) in enumerate(combinations([1, *x], 3)):
        a, b, c = random.normal(size=3)
        row = a * p * q + b * p * r + c * q * r
        model.add_constraint(row <= 0 if k % 2 else row >= 0)
    model.minimize(x.sum())
    return model.to_problem()


@pytest.mark.parametrize("seed", range(3))
def test_each_row_is_the_old_one_over_its_variables(seed):
    random = np.random.default_rng(seed)
    problem, x = harmonic_rows(random), random.uniform(1, 3, 4)
    presolved = with_reciprocals(problem)
    new, point = presolved.problem, presolved.reduce(x)
    divisors = [np.prod(three) for three in combinations([1, *x], 3)]
    assert new.rows(point) == pytest.approx([*(problem.rows(x) / divisors), 1, 1, 1, 1])
    assert (new.lower <= point).all() and (point <= new.upper).all()
    assert presolved.restore(point).tolist() == x.tolist()


@pytest.mark.parametrize("lower", [-1, 0, 1e-9])
def test_variables_that_come_near_zero_are_not_inverted(lower):
    assert with_reciprocals(harmonic_rows(np.random.default_rng(0), lower)) is None


def test_a_single_product_is_not_traded_for_two():
    model = Model()
    x, y = model.add_variables(2, 1, 3)
    model.add_constraint(x * y <= x + y)
    model.minimize(x - y)
    assert with_reciprocals(model.to_problem()) is None


@pytest.mark.parametrize("unit", [1e-4, 1, 3e4])
def test_a_convex_polar_curve_stays_below_its_first_tangent(unit):
    model, count, angle = Model(), 30, 0.03
    radius = model.add_variables(count, unit, [unit, unit, *[2 * unit] * (count - 2)])
    before, at, after = radius[:-2], radius[1:-1], radius[2:]
    model.add_constraint(2 * np.cos(angle) * before * after <= before * at + at * after)
    model.maximize(radius.sum())
    line = unit * np.cos(angle / 2) / np.cos(angle * (np.arange(count) - 0.5))
    result = model.solve(threads=1, node_limit=5)
    assert result.status == "optimal" and result.objective == pytest.approx(line.sum(), rel=1e-4)
    assert result.bound >= line.sum() * (1 - 1e-12)
