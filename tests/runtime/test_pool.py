"""The pool agrees with enumeration."""

from itertools import product

import numpy as np
import pytest

from bnbqcqp import InputError, Model


@pytest.mark.parametrize("seed", range(6))
def test_the_pool_holds_the_best_choices_of_the_integers(seed):
    """The last integer only costs, so presolve fixes it for the first point."""
    rng, model = np.random.default_rng(seed), Model()
    origin, widths, sign = rng.choice([0, -2, 1000]), rng.integers(1, 4, 4), rng.choice([-1, 1])
    k, y = model.add_variables(4, origin, origin + widths, integer=True) - origin, model.add_variable(-1, 1)
    matrix, slope = rng.normal(size=(3, 3)), rng.normal(size=3)

    def cost(k, y):
        return (
            k[:3] @ matrix @ k[:3] + 0.1 * k[3] + y * (slope @ k[:3]) + (abs(k[0] - k[1]) if seed % 2 else 0)
        )

    model.add_constraint(k[:3].sum() <= 4)
    (model.minimize if sign > 0 else model.maximize)(sign * cost(k, y))
    choices = [np.array(z) for z in product(*map(range, widths + 1)) if sum(z[:3]) <= 4]
    best = sorted(min(cost(z, -1), cost(z, 1)) for z in choices)[:5]
    result = model.solve(threads=1, solutions=5)
    assert result.status == "optimal" and (result.objective, result.x) == (
        result.pool[0].objective,
        result.pool[0].x,
    )
    assert [sign * point.objective for point in result.pool] == pytest.approx(best, rel=2e-4, abs=1e-5)
    assert len({tuple(point.value(k)) for point in result.pool}) == 5


def three_choices():
    model = Model()
    k = model.add_variables(3, 0, 1, integer=True)
    model.add_constraint(k.sum() == 1)
    model.minimize(k @ [1, 2, 3])
    return model


def test_a_pool_ends_with_the_last_choice():
    result = three_choices().solve(solutions=10)
    assert (result.status, [point.objective for point in result.pool]) == ("optimal", [1, 2, 3])
    assert "no further choice" in result.message and len(result.as_dict()["pool"]) == 3
    model = Model()
    model.minimize(model.add_variable(0, 1))
    assert len(model.solve(solutions=2).pool) == len(model.solve().pool) == 1


def test_the_limits_hold_for_the_whole_pool():
    first = three_choices().solve(threads=1, disable="presolve")
    result = three_choices().solve(threads=1, disable="presolve", solutions=3, node_limit=first.nodes)
    assert (result.status, result.nodes, len(result.pool)) == ("node_limit", first.nodes, 1)
    assert "1 point of 3" in result.message


@pytest.mark.parametrize("keywords", [{"solutions": 0}, {"solutions": 2.0}, {"solutions": 2, "target": 1}])
def test_a_pool_that_makes_no_sense_is_refused(keywords):
    with pytest.raises(InputError, match="solutions"):
        three_choices().solve(**keywords)
