"""Weak duality as a bound on products of variables that have none."""

import numpy as np
import pytest

from bnbqcqp import Model
from bnbqcqp.relaxations.duality import with_sign_products


def economy(seed, discount=0.0):
    """The worth of the resources less that of the goods. It is 0 at an equilibrium, and at any multiple."""
    random, model = np.random.default_rng(seed), Model()
    makes, uses = random.uniform(0.1, 1, (2, 2, 4)).round(2)
    stock = random.uniform(5, 9, 2).round(1)
    prices, goods, rents = (model.add_variables(2, lower) for lower in (0.5, 0, 0))
    activities = model.add_variables(4, 0)
    model.add_constraint([goods <= makes @ activities, uses @ activities <= stock])
    model.add_constraint(prices @ makes <= rents @ uses)
    model.minimize((stock - discount) @ rents - prices @ goods)
    return model


@pytest.mark.parametrize("seed", range(2))
def test_an_equilibrium_is_proved(seed):
    result = economy(seed).solve(threads=1, node_limit=300, abs_gap=1e-6)
    assert result.status == "optimal" and result.bound <= 0 and abs(result.objective) < 1e-6


def test_a_gap_that_falls_without_end_gets_no_bound():
    assert economy(0, discount=1e-3).solve(threads=1, node_limit=25).bound is None


def test_the_products_are_the_slacks_times_the_sizes_of_the_signed_variables():
    model = Model()
    x = model.add_variables(3, [0, -np.inf, -1], [np.inf, -1, 1])
    model.add_constraint([x[0] + 2 * x[1] <= 3, x[0] - x[2] >= -4, x.sum() == 5])
    model.minimize(x[0] * x[1])
    problem = with_sign_products(model.to_problem())
    expected = np.outer([2 - 0.5 + 4, 2 - 3 + 0.5 - 5, 3 - (2 - 6)], [2, 3]).ravel()
    assert problem.rows(np.array([2, -3, 0.5]))[3:] == pytest.approx(expected)
    assert not problem.row_lower[3:].any() and (problem.row_upper[3:] == 0).tolist() == [0, 0, 1, 1, 0, 0]
