"""A problem restated in other units and origins has the same answer, judged in fractions."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnbqcqp import Model, solve
from bnbqcqp.certify.lifted import with_auxiliaries
from bnbqcqp.options import Options
from bnbqcqp.presolve import presolve
from bnbqcqp.support.clock import Clock


def exactly(functions, x):
    x, totals = [*map(Fraction, x), 1], [Fraction(0)] * functions.count
    for row, i, j, c in zip(
        functions.row, functions.first, functions.second, functions.coefficient, strict=True
    ):
        totals[row] += Fraction(c) * x[i] * x[j]
    return totals


def exact_miss(problem, x):
    x = with_auxiliaries(problem, np.array(x))
    sides = zip(problem.row_lower, exactly(problem.rows, x), problem.row_upper, strict=True)
    misses = [
        sign * (value - Fraction(side))
        for low, value, high in sides
        for sign, side in ((-1, low), (1, high))
        if np.isfinite(side)
    ]
    return float(max([0, *misses]))


def restated(seed, origin=0.0, unit=1.0, row_unit=1.0, as_rows=False):
    """A random problem in x = origin + unit * u. All its data are exact in doubles."""
    random, model = np.random.default_rng(seed), Model()
    if as_rows:
        x = model.add_variables(3, -np.inf, np.inf)
        model.add_constraint([x[0] >= origin, x[1] >= x[0], x[2] >= x[1], x.sum() <= 3 * origin + 6 * unit])
    else:
        x = model.add_variables(3, origin, origin + 3 * unit)
    u, planted = (x - origin) / unit, np.sort(random.integers(0, 3, 3))

    def function():
        square, slope = random.integers(-2, 3, (3, 3)), random.integers(-5, 6, 3)
        return u @ square @ u + slope @ u, planted @ square @ planted + slope @ planted

    for _ in range(2):
        row, level = function()
        model.add_constraint(row_unit * row <= row_unit * (level + 0.5))
    model.minimize(function()[0])
    return model.to_problem(), origin + unit * planted


@settings(max_examples=25)
@given(
    st.integers(0, 2**32),
    st.sampled_from([0.0, -(2.0**10), 1e6]),
    st.sampled_from([2.0**-12, 1.0, 2.0**20]),
    st.sampled_from([2.0**-20, 1.0, 2.0**20]),
    st.booleans(),
)
def test_the_answer_is_the_same_in_other_units_and_origins(seed, origin, unit, row_unit, as_rows):
    problem, planted = restated(seed, origin * unit, unit, row_unit, as_rows)
    assert exact_miss(problem, planted) == 0
    plain, result = solve(restated(seed, as_rows=as_rows)[0], threads=1), solve(problem, threads=1)
    x = with_auxiliaries(problem, np.array(list(result.x.values())))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(plain.objective, rel=3e-4, abs=1e-4)
    assert result.objective == pytest.approx(float(exactly(problem.objective, x)[0]), rel=1e-14)
    assert result.bound <= exactly(problem.objective, with_auxiliaries(problem, planted))[0]
    assert result.violation == pytest.approx(exact_miss(problem, x), rel=1e-9, abs=0)
    assert result.violation <= 1e-6


def test_a_far_box_is_moved_to_the_origin_with_its_small_coefficients():
    reduced = presolve(restated(3, origin=1e6)[0], Options(), Clock()).problem
    assert all(np.abs(part.coefficient).max() < 100 for part in reduced.parts)


@pytest.mark.parametrize(("needed", "status"), [(100, "optimal"), (100.001, "infeasible")])
def test_a_miss_far_from_the_origin_is_not_forgiven(needed, status):
    model = Model()
    begin, end = model.add_variables(2, 1.7e9, 1.7e9 + 100)
    model.add_constraint(end - begin >= needed)
    assert model.solve().status == status


@pytest.mark.parametrize("size", [1.0, 1e4, 1e8])
def test_rounded_equations_that_meet_in_a_point_are_not_magnified(size):
    model = Model()
    x, y = model.add_variables(2, 0, size)
    model.add_constraint([x + y == 0.3 * size, x - y == 0.1 * size, 3 * x + 7 * y == 1.3 * size])
    model.minimize(x * y)
    assert model.solve().objective == pytest.approx(0.02 * size**2)


@pytest.mark.parametrize("big", [1e3, 1e8, 1e12])
def test_a_big_m_of_any_size_shrinks(big):
    model = Model()
    x, switch = model.add_variable(0, 3), model.add_variable(0, 1, integer=True)
    model.add_constraint(x * x + big * switch <= 2 + big)
    model.maximize(x + 2 * switch)
    assert np.abs(presolve(model.to_problem(), Options(), Clock()).problem.rows.coefficient).max() < 10
    assert model.solve().objective == pytest.approx(2 + 2**0.5, rel=1e-4)


def test_a_large_whole_number_is_not_lost_to_a_division():
    model = Model()
    k = model.add_variable(0, np.inf, integer=True)
    model.add_constraint(0.75 * k <= 0.75 * (2**45 + 1))
    model.maximize(k)
    assert model.solve().objective == 2**45 + 1


@pytest.mark.parametrize("unit", [1.0, 1e-16])
def test_the_gap_is_relative_however_small_the_value(unit):
    problem = restated(5)[0]
    result = solve(replace(problem, objective=problem.objective.scaled(unit)), abs_gap=0, threads=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(unit * solve(problem).objective, rel=2e-4, abs=0)
    assert result.gap == (result.objective - result.bound) / abs(result.objective) <= 1e-4


def test_the_tolerance_decides_whether_a_start_is_taken():
    model = Model()
    k = model.add_variable(0, 3, integer=True)
    model.add_constraint(k * k <= 3.9999)
    model.maximize(k)
    assert model.solve(start=[2], node_limit=0, disable="presolve").x is None
    loose = model.solve(start=[2], node_limit=0, disable="presolve", feasibility_tol=1e-3)
    assert loose.violation == pytest.approx(1e-4)
