"""A partial start is completed, and never changes what is proved."""

import numpy as np
import pytest

from bnbqcqp import InputError, Model


def model():
    model = Model()
    k = model.add_variable(0, 5, integer=True, name="k")
    x, y = (model.add_variable(0, 10, name=name) for name in "xy")
    model.add_constraint([x * y >= k, k >= 1])
    model.minimize(x + y)
    return model


@pytest.mark.parametrize("start", [{"k": 4}, [4, None, None], np.array([4.1, np.nan, np.nan])])
def test_the_given_values_stay_and_the_others_are_optimised(start):
    result = model().solve(start=start, node_limit=0)
    assert result.x == pytest.approx({"k": 4, "x": 2, "y": 2}, abs=0.05)
    assert result.bound is None


@pytest.mark.parametrize("start", [{"k": 4}, {"x": 0}, {}])
def test_a_poor_impossible_or_empty_start_leaves_the_answer(start):
    result = model().solve(start=start)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2, rel=2e-4))


def test_a_start_of_a_lifted_model_is_completed():
    lifted = Model()
    x, y = (lifted.add_variable(1, 4, name=name) for name in "xy")
    lifted.add_constraint(x / y >= 2)
    lifted.maximize(y)
    assert lifted.solve(start={"x": 3}, node_limit=0).objective == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize(("start", "cause"), [({"z": 1}, "not the name"), ({"x": np.inf}, "not finite")])
def test_a_bad_value_is_refused(start, cause):
    with pytest.raises(InputError, match=cause):
        model().solve(start=start)
