import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from relaxations.linear.small_problems import random_problem, solve, whole_points

import bnbqcqp
from bnbqcqp.certify.intervals import factor_range, parabola_preimage, parabola_range, product_range
from bnbqcqp.presolve.distances import with_differences
from bnbqcqp.tighten.propagation import Propagator

numbers = st.integers(-40, 40).map(lambda k: k / 4)
room = st.sampled_from([0.0, 0.25, 3.0, 17.0, math.inf])


@st.composite
def around(draw, value):
    return value - draw(room), value + draw(room)


@given(x=numbers, y=numbers, data=st.data())
def test_products_and_factors_hold_every_point(x, y, data):
    for _ in range(10):
        first, second, product = (data.draw(around(value)) for value in (x, y, x * y))
        low, high = product_range(*first, *second)
        assert low <= x * y <= high
        low, high = factor_range(*first, *second, *product)
        assert low <= x <= high


@given(x=numbers, linear=numbers, square=numbers.filter(bool), data=st.data())
def test_parabolas_hold_every_point(x, linear, square, data):
    value = linear * x + square * x * x
    for _ in range(10):
        domain, values = data.draw(around(x)), data.draw(around(value))
        low, high = parabola_range(*domain, linear, square)
        assert low <= value <= high
        low, high = parabola_preimage(*domain, linear, square, *values)
        assert low <= x <= high


@given(seed=st.integers(0, 10**6), cutoff=st.sampled_from([-10, 0, math.inf]))
def test_no_point_up_to_the_cutoff_is_lost(seed, cutoff):
    problem = random_problem("integer", seed)
    box = Propagator(problem).tighten(problem.lower, problem.upper, cutoff)
    for x in whole_points(problem):
        assert problem.value(x) > cutoff or ((box[0] <= x) & (x <= box[1])).all()


def test_bounds_follow_from_parabolas_products_and_the_cutoff():
    model = bnbqcqp.Model()
    x, y, t = model.add_variables(3, lower=[0, -math.inf, -math.inf])
    model.add_constraint([x * x - 2 * x >= 3, x * x <= 25, x * y == 15, t >= y])
    model.minimize(2 * t + 1)
    problem = model.to_problem()
    propagator = Propagator(problem)
    lower, upper = propagator.tighten(problem.lower, problem.upper, 21)
    assert (lower, upper) == (pytest.approx([3, 3, 3]), pytest.approx([5, 5, 10]))
    assert propagator.tighten(problem.lower, problem.upper, 6.9) is None


def test_differences_keep_every_row_and_the_optimum():
    model = bnbqcqp.Model()
    points, least = model.add_variables((3, 2), lower=0, upper=1), model.add_variable()
    for i, j in ((0, 1), (0, 2), (1, 2)):
        model.add_constraint(((points[i] - points[j]) ** 2).sum() >= least)
    model.minimize(-least)
    problem = model.to_problem()
    step, x = with_differences(problem), np.random.default_rng(0).random(problem.size)
    assert step.problem.rows(step.reduce(x)) == pytest.approx(np.append(problem.rows(x), np.zeros(6)))
    assert step.restore(step.reduce(x)).tolist() == x.tolist()
    assert solve(step.problem).objective == pytest.approx(4 * math.sqrt(3) - 8, rel=2e-4)
    assert with_differences(step.problem) is None
