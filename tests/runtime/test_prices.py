"""Duals agree with finite differences of the optimum."""

import pickle
from dataclasses import asdict

import numpy as np
import pytest

from bnbqcqp import Model, maximum, norm


def random_model(seed, moved=(0, 0, 0), raised=0.0):
    rng, model = np.random.default_rng(seed), Model()
    size, row_unit, cost_unit = 10.0 ** rng.integers(-2, 4, 3)
    x = model.add_variables(3, 0.1 * size, (2 + np.array([raised, 0, 0])) * size, name="x") / size
    k = model.add_variable(0, 2, integer=True)
    a, b = rng.uniform(0.5, 2, (2, 3))
    kinds = (
        a @ (x * x),
        x[0] * x[1] * x[2] + a @ x,
        norm(a * x) + 2,
        maximum(x[0], 2 * x[1]) + x[2] / (1 + x[0]) + 1,
    )
    model.add_constraint(row_unit * kinds[seed % 4] <= row_unit * (4 + moved[0]), name="cap")
    model.add_constraint(x[0] * x[1] + x[2] + 0.1 * k >= 1 + moved[1], name="floor")
    model.add_constraint(b @ x + x[0] * x[2] == 3.5 + moved[2], name="balance")
    cost = cost_unit * (rng.normal(size=3) @ x + x @ rng.normal(size=(3, 3)) @ x / 4 + 0.2 * k)
    (model.maximize if seed % 3 else model.minimize)(cost)
    return model, np.array([row_unit, 1, 1, size]) / cost_unit


@pytest.mark.parametrize("seed", range(4))
def test_prices_are_the_slopes_of_the_optimum(seed):
    def optimum(change):
        return (
            random_model(seed, change[:3], change[3])[0].solve(threads=1, rel_gap=1e-6, abs_gap=0).objective
        )

    (model, units), step = random_model(seed), 2e-3
    result = model.solve(threads=1)
    assert list(result.duals) == ["cap", "floor", "balance"] and result.why_no_duals == ""
    at_upper = result.x["x[0]"] > 1.999 * units[3] / units[1]
    prices = np.array([*result.duals.values(), result.reduced_costs["x[0]"] * at_upper]) * units
    slopes = [(optimum(change) - optimum(-change)) / (2 * step) * units[1] for change in step * np.eye(4)]
    assert prices == pytest.approx(slopes, rel=2e-3, abs=2e-3)


def product_model():
    model = Model()
    x, y = model.add_variables(2, 0, 10)
    model.add_constraint(x * y >= 4, name="area")
    model.minimize(x + y)
    return model


def test_a_point_that_only_meets_the_gap_has_the_prices_of_its_optimum():
    result = product_model().solve(start=[2.02, 4 / 2.02], node_limit=0)
    assert result.duals == pytest.approx({"area": 0.5}, rel=1e-7)


def test_a_binding_matrix_passes_its_price_on():
    model = Model()
    x, y = model.add_variables(2, 0, 10)
    model.add_psd_constraint([[x, 1], [1, y]])
    model.add_constraint(y <= 2, name="cap")
    model.minimize(x)
    assert model.solve(threads=1).duals == pytest.approx({"cap": -0.25}, rel=1e-2)


def test_where_there_are_no_prices_the_result_says_why():
    assert "not a local optimum" in product_model().solve(start=[8, 1], node_limit=0).why_no_duals
    model = Model()
    x = model.add_variable(-1, 1)
    model.add_constraint(x * x <= 0)
    model.minimize(x)
    assert model.solve().duals is None and model.solve(start=[-1e-4], node_limit=0).duals is None
    model.add_constraint(x >= 0.5)
    result = model.solve()
    assert (result.duals, result.reduced_costs) == (None, None) and "infeasible" in result.why_no_duals
    assert "conflict" in result.message


def test_a_result_with_prices_can_be_pickled_and_listed():
    result = product_model().solve(threads=1)
    assert pickle.loads(pickle.dumps(result)).duals == result.duals
    assert result.as_dict() == asdict(result) and "pricing" not in asdict(result)
