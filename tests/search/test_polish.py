"""Near misses are moved into the absolute tolerance, and nothing else is."""

import numpy as np
import pytest

from bnbqcqp import Model
from bnbqcqp.certify.feasibility import is_feasible, violation
from bnbqcqp.search.polish import polished
from bnbqcqp.support.clock import Clock


def polish(model, x, tolerance=1e-6):
    problem, x = model.to_problem(), np.array(x, dtype=float)
    assert not is_feasible(problem, x, tolerance)
    point, feasible = polished(problem, x, tolerance, Clock())
    if feasible:
        assert violation(problem, point) <= tolerance
        assert point == pytest.approx(x, rel=1e-4)
    return point if feasible else None


@pytest.mark.parametrize("size", [1e2, 1e6, 1e8])
def test_an_inequality_is_met_however_large_its_terms(size):
    model = Model()
    x, y, t = model.add_variables(3, 0, np.inf)
    model.add_constraint([x * y <= t, x + y >= 3 * size])
    assert polish(model, [size, 2 * size * (1 - 1e-7), 2 * size**2 * (1 - 1e-6)]) is not None


@pytest.mark.parametrize("angle", [0.3, 0.7, 1.1])
def test_an_equation_is_met_although_each_last_digit_overshoots_it(angle):
    model = Model()
    x, y = model.add_variables(2, 0, 2e6)
    model.add_constraint(x * x + y * y == 1e12)
    assert polish(model, 1.000001e6 * np.array([np.cos(angle), np.sin(angle)])) is not None


def test_a_smaller_tolerance_is_met():
    model = Model()
    x, y = model.add_variables(2, 0, 2)
    model.add_constraint([x * y == 1, x - y == 0.5])
    assert polish(model, [1.2807764, 0.7807764], 1e-12) is not None


def test_a_singular_matrix_with_large_entries_is_moved_into_the_cone():
    model = Model()
    a, b, c = model.add_variables(3, -np.inf, np.inf)
    model.add_psd_constraint([[a, b, b], [b, c, c], [b, c, a]])
    assert polish(model, [1e9, 1e9 + 3, 1e9]) is not None


def test_integers_and_bounds_do_not_move():
    model = Model()
    k, x = model.add_variable(0, 10, integer=True), model.add_variable(0, 1)
    model.add_constraint(1e6 * k + x >= 3e6 + 2)
    assert polish(model, [3, 1]) is None


def test_the_tolerance_of_one_row_is_not_spent_to_meet_another():
    model = Model()
    x, y = model.add_variables(2, 0, np.inf)
    model.add_constraint([x * x - y * y >= 1, x <= y])
    assert polish(model, [1e7, 1e7]) is None


def test_an_equation_that_no_double_meets_stalls_and_says_what_helps():
    model = Model()
    x = model.add_variable(0, 1e9)
    model.add_constraint(x * x == 2e16)
    model.minimize(x)
    result = model.solve(threads=1)
    assert (result.status, result.x) == ("stalled", None)
    assert "feasibility_tol" in result.message
    assert result.bound <= 2**0.5 * 1e8
    assert model.solve(feasibility_tol=10).objective == pytest.approx(2**0.5 * 1e8)


def test_a_remote_point_does_not_lean_on_the_tolerance():
    model = Model()
    x, y = model.add_variables(2, 0, np.inf)
    model.add_constraint([x * x - y * y >= 1, x <= y])
    leaning = np.array([np.nextafter(1e8, np.inf), 1e8])
    assert is_feasible(model.to_problem(), leaning)
    assert model.solve(start=leaning, node_limit=0).x is None


@pytest.mark.parametrize("reach", [np.inf, 1e16])
@pytest.mark.parametrize("unit", [0.1, 1, 100])
@pytest.mark.parametrize("has_start", [False, True])
def test_a_miss_that_a_large_factor_magnifies_does_not_become_the_optimum(reach, unit, has_start):
    """The least surface of a box of volume 27 is 54. Missing w = p q by 3e-8 would bring it down to 0."""
    model = Model()
    p, q, r, w = model.add_variables(4, lower=0, upper=reach)
    model.add_constraint(p * q == w)
    model.add_constraint(w * r == 27 * unit**3)
    model.minimize(2 * (p * q + q * r + p * r))
    start = np.array([0, 0, 27 * unit**3 * 2**25, 2**-25]) if has_start else None
    result = model.solve(start=start, threads=1, node_limit=5000)
    assert result.status == "optimal" and result.objective == pytest.approx(54 * unit**2, rel=1e-4)
