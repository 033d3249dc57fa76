"""The LP's check, and the repair of multipliers that fail it."""

import math

import numpy as np
import pytest
from backends.linear_programs import program, solved
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from bnbqcqp.certify.linear import dual_bound, proves_infeasible
from bnbqcqp.certify.objective_grid import ObjectiveGrid
from bnbqcqp.tighten.duals import is_infeasible, repaired_bound

INF = math.inf
UNITS = [1e-15, 1e-9, 1.0, 1e12]


def test_any_multipliers_give_the_bound_of_the_formula():
    random = np.random.default_rng(0)
    for _ in range(20):
        matrix, cost, duals = random.normal(size=(3, 4)), random.normal(size=4), random.normal(size=3)
        lp = program(cost, [-1] * 4, [2] * 4, matrix, [-1] * 3, [3] * 3)
        reduced = cost - duals @ matrix
        formula = np.minimum(-duals, 3 * duals).sum() + np.minimum(-reduced, 2 * reduced).sum()
        assert formula - 1e-10 < dual_bound(lp, 1.0, duals, np.zeros(4)).value < formula


@pytest.mark.parametrize("unit", UNITS)
def test_a_residual_on_an_open_column_gives_no_bound_in_any_units(unit):
    """min x with x + unit * y >= 1 and y >= 0 falls without limit."""
    lp = program([1, 0], [-INF, 0], [INF, INF], [[1, unit]], [1], [INF])
    proof = dual_bound(lp, 1.0, np.ones(1), np.zeros(2))
    assert (proof.value, proof.culprit) == (-INF, 1)
    assert repaired_bound(lp, np.ones(1), np.zeros(2)).value == -INF


@pytest.mark.parametrize("unit", UNITS)
def test_a_ray_that_leaves_an_open_column_proves_nothing_in_any_units(unit):
    lp = program([0, 0], [0, 0], [1, INF], [[1, unit]], [2], [INF])
    assert not is_infeasible(lp, np.ones(1), np.zeros(1))


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("side", [INF, 1e30])
def test_cancellation_within_a_column_is_forgiven_in_any_units(unit, side):
    lp = program([unit], [-side], [side], [[3 * unit], [7 * unit]], [3, 7], [INF, INF])
    assert dual_bound(lp, 1.0, np.full(2, 0.1), np.full(1, 1 / unit)).value == pytest.approx(1, rel=1e-12)


@given(st.integers(0, 10**6))
def test_inexact_multipliers_are_repaired_in_any_units(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(12, 5))
    cost, floor = random.random(12) @ matrix, -random.random(12)
    truth = linprog(cost, -matrix, -floor, bounds=(None, None))
    units = 10.0 ** random.integers(-9, 10, 5)
    lp = program(cost * units, [-INF] * 5, [INF] * 5, matrix * units, floor, [INF] * 12)
    duals = -truth.ineqlin.marginals * (1 + 1e-9 * random.normal(size=12)) + 1e-17 * random.random(12)
    assert dual_bound(lp, 1.0, duals, truth.x / units).value == -INF
    bound = repaired_bound(lp, duals, truth.x / units).value
    assert truth.fun - 1e-7 < bound <= truth.fun + 1e-12


def test_an_inexact_ray_is_repaired():
    lp = program([0, 0], [-INF] * 2, [INF] * 2, [[1, 3], [1, 3]], [2, -INF], [INF, 1])
    ray = solved(lp).duals * [1, 1 + 1e-10]
    assert not proves_infeasible(lp, ray, np.zeros(2))
    assert is_infeasible(lp, ray, np.zeros(2))
    assert not is_infeasible(lp, ray, np.full(2, 0.6))


@given(st.floats(-1e6, 1e6), st.sampled_from([0.001, 0.25, 1, 6]), st.floats(-1e9, 1e9))
def test_no_value_of_the_grid_lies_between_the_target_and_the_cutoff(offset, step, cutoff):
    target, nearest = ObjectiveGrid(offset, step).target(cutoff), round((cutoff - offset) / step)
    values = offset + step * np.arange(nearest - 3, nearest + 4)
    assert target <= cutoff
    assert not ((target < values) & (values < cutoff - 1e-15 * (abs(cutoff) + abs(offset)))).any()


def test_a_cutoff_off_the_grid_keeps_the_value_below_it():
    grid = ObjectiveGrid(0.0, 1.0)
    assert 5 < grid.target(5.5) == grid.target(5.9999) < 5.01
    assert (grid.rounded(grid.target(5.5)), grid.rounded(5 + 1e-7)) == (6, 5 + 1e-7)


def test_a_long_column_loses_none_of_its_small_terms():
    """Added to 1 in turn, each small term is rounded away. Together they are 50 times the charge."""
    count = 2000
    column = np.concatenate([[1.0], np.full(count, 1e-16), [-1.0]])
    lp = program([0], [1], [1], column[:, None], np.zeros(count + 2), np.full(count + 2, INF))
    formula = -count * 1e-16
    assert 1.1 * formula < dual_bound(lp, 1.0, np.ones(count + 2), np.ones(1)).value < formula
