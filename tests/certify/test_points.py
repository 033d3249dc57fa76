"""Exact sums, feasible points and rays, against fractions."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp import Model
from bnbqcqp.certify import exact
from bnbqcqp.certify.feasibility import Ray, is_feasible, violation
from bnbqcqp.certify.rays import proves_unbounded

INF = np.inf


@given(st.integers(0, 2**32))
def test_sums_of_products_are_those_of_fractions(seed):
    random = np.random.default_rng(seed)
    factors = random.normal(size=(3, 12)) * 10.0 ** random.integers(-9, 10, (3, 12))
    group = random.integers(3, size=12)
    constants = -np.bincount(group, factors.prod(axis=0), 3) * random.integers(2, size=3)
    terms = exact.triple_product(*factors)
    nearest = exact.sums_plus(group, terms, constants)
    low, high = (exact.directed_sums(group, terms, constants, way) for way in (-INF, INF))
    for k in range(3):
        products = (Fraction(a) * Fraction(b) * Fraction(c) for a, b, c in factors.T[group == k])
        true = sum(products, Fraction(constants[k]))
        assert nearest[k] == pytest.approx(float(true), rel=1e-15, abs=0)
        assert Fraction(low[k]) <= true <= Fraction(high[k])
        assert high[k] - low[k] <= 2e-15 * abs(true)


@pytest.mark.parametrize("origin", [0, 1e3, 2.0**24])
def test_a_miss_is_the_same_at_any_origin(origin):
    model = Model()
    x, y = model.add_variables(2, -INF, INF)
    model.add_constraint((x - origin) ** 2 + (y - origin) ** 2 <= 1)
    problem, step = model.to_problem(), 2.0**-9
    assert violation(problem, origin + np.array([1, step])) == step**2
    assert not is_feasible(problem, origin + np.array([1, step]))
    assert is_feasible(problem, origin + np.array([1, step]), 1e-5)


def test_a_row_with_tiny_coefficients_has_a_tighter_test():
    model = Model()
    model.add_constraint(1e-9 * model.add_variable(0, 10) <= 2e-9)
    assert not is_feasible(model.to_problem(), np.array([2.001]))


@pytest.mark.parametrize("large", [1.0, 1e7, 1e14])
def test_a_large_entry_hides_no_negative_eigenvalue(large):
    model = Model()
    x = model.add_variable(-1, 1)
    model.add_psd_constraint([[large, large + x], [large + x, large]])
    assert violation(model.to_problem(), np.array([1e-5])) == pytest.approx(1e-5, rel=1e-3)
    assert is_feasible(model.to_problem(), np.array([-1e-5]))


def unbounded(rows, objective, point, direction):
    model = Model()
    x, y = model.add_variables(2, -INF, INF)
    rows(model, x, y)
    model.maximize(objective(x, y))
    return proves_unbounded(model.to_problem(), Ray(np.array(point, float), np.array(direction, float)))


def test_a_ray_may_follow_an_equation_to_rounding():
    assert unbounded(lambda m, x, y: m.add_constraint(0.1 * x == 0.3 * y), lambda x, y: x, [0, 0], [1, 1 / 3])


def test_a_slope_does_not_vanish_far_from_the_origin():
    def rows(model, x, y):
        model.add_constraint((x - y) ** 2 + x <= 2e15)

    assert not unbounded(rows, lambda x, y: x, [1e15, 1e15], [1, 1])


def test_a_ray_does_not_grow_from_the_last_digit():
    def rows(model, x, y):
        model.add_constraint([x * x - y * y >= 1, x <= y])

    assert not unbounded(rows, lambda x, y: x, [np.nextafter(1e8, INF), 1e8], [1, 1])


def test_a_ray_does_not_grow_from_the_tolerance():
    assert not unbounded(lambda m, x, y: m.add_constraint(y * y <= 0), lambda x, y: x * y, [0, 1e-4], [1, 0])
    assert unbounded(lambda m, x, y: m.add_constraint(y * y <= 1), lambda x, y: x * y, [0, 1e-4], [1, 0])


@pytest.mark.parametrize(("slope", "proved"), [(-1e-9, False), (1e-9, True)])
def test_a_fast_entry_of_a_matrix_hides_no_slow_one(slope, proved):
    def rows(model, x, y):
        model.add_psd_constraint([[1e9 * x, 0], [0, 1 + slope * x]])

    assert unbounded(rows, lambda x, y: x, [0, 0], [1, 0]) == proved
