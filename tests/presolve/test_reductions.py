"""Each reduction does its work, and holds back where it would be wrong."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp import Model
from bnbqcqp.certify.feasibility import is_feasible
from bnbqcqp.options import Options
from bnbqcqp.presolve import bounds, columns, presolve, rows, scaling
from bnbqcqp.presolve.convexity import curvature
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.clock import Clock

INF = np.inf


def presolved(model, **options):
    return presolve(model.to_problem(), Options(**options), Clock())


def box(count=2, lower=-1.0, upper=1.0, integer=False):
    model = Model()
    return model, *(
        model.add_variable(lower=lower, upper=upper, integer=integer, name=n) for n in "xyz"[:count]
    )


@pytest.mark.parametrize("equation", [True, False])
def test_an_objective_variable_leaves_with_its_row(equation):
    model, x, y = box()
    t = model.add_variable(lower=-INF, upper=INF, name="t")
    model.add_constraint(2 * t == x * y + 3 if equation else 2 * t >= x * y + 3)
    model.minimize(t)
    result = presolved(model)
    assert (result.problem.names, result.problem.rows.count) == (("x", "y"), 0)
    assert result.restore(np.array([1.0, -1.0])).tolist() == [1, -1, 1]
    assert result.problem.value(np.array([1.0, -1.0])) == 1


def test_an_objective_variable_stays_if_its_bound_may_bind_or_its_row_does_not_stop_it():
    for lower, sign in ((0.0, 1), (-INF, -1)):
        model, x, y = box()
        t = model.add_variable(lower=lower, upper=INF)
        model.add_constraint(t >= x * y)
        model.minimize(sign * t)
        assert columns.substitute_defined(model.to_problem()) is None


def test_a_doubleton_hands_its_bounds_over():
    model, x, y, z = box(3, 0, 4)
    model.add_constraint(x + 2 * y == 6)
    model.minimize(y * z - y - 2 * z)
    result = presolved(model)
    assert result.problem.names == ("y", "z")
    assert (result.problem.lower[0], result.problem.upper[0]) == (1, 3)
    assert result.restore(np.array([2.5, 0.0])).tolist() == [1, 2.5, 0]


def test_a_doubleton_keeps_integers_whole():
    model, x, y = box(2, 0, 9, integer=True)
    model.add_constraint(2 * x == 3 * y)
    assert columns.substitute_doubletons(model.to_problem()) is None


def test_dual_fixing_follows_the_slope_over_the_box():
    model, x, y, z = box(3, 0, 1)
    model.minimize(x * (2 - y) + (2 * y - 1) * (2 * z - 1))
    result = presolved(model)
    assert result.problem.names == ("y", "z")
    assert result.restore(np.ones(2))[0] == 0


def test_opposite_inequalities_become_an_equation():
    model, x, y = box()
    model.add_constraint([x * y + x <= 0.5, -x * y - x <= -0.5])
    merged = rows.merge_parallel(model.to_problem()).problem
    assert merged.rows.count == 1 and merged.row_lower[0] == merged.row_upper[0]


def test_binary_squares_stay_only_where_they_keep_convexity():
    model, x, y = box(2, 0, 1, integer=True)
    model.add_constraint([x * x + y * y + x * y <= 2, x * x + y * y + 5 * x * y <= 2, x * x + y <= 1])
    functions = rows.linearise_binary_squares(model.to_problem()).problem.rows
    assert functions.row[functions.first == functions.second].tolist() == [0, 0]


def test_a_big_m_shrinks_to_the_bound():
    model, x = box(1, 0, 5)
    switch = model.add_variable(lower=0, upper=1, integer=True)
    model.add_constraint([x <= 1000 * switch, x + 1000 * switch <= 1002])
    problem = rows.tighten_coefficients(model.to_problem()).problem
    assert problem.rows.coefficient.tolist() == [1, -5, 1, 3]
    assert problem.row_upper.tolist() == [0, 5]


def test_a_convex_row_bounds_its_free_variables():
    model, x, y = box(2, -INF, INF)
    z = model.add_variable(lower=-2, upper=5)
    model.add_constraint((x - 1) ** 2 + (x - 1) * y + y * y + z <= 10)
    problem = bounds.bound_by_ellipsoids(model.to_problem()).problem
    assert problem.lower[:2] == pytest.approx([-3, -4], abs=1e-4) and (problem.lower[:2] <= [-3, -4]).all()
    assert problem.upper[:2] == pytest.approx([5, 4], abs=1e-4) and (problem.upper[:2] >= [5, 4]).all()


@pytest.mark.parametrize("cross", [2, 3])
def test_a_singular_or_indefinite_row_bounds_nothing(cross):
    model, x, y = box(2, -INF, INF)
    model.add_constraint(x * x + cross * x * y + y * y <= 1)
    assert bounds.bound_by_ellipsoids(model.to_problem()) is None


def test_scaling_is_exact_and_keeps_the_objective():
    model, x = box(1, 1e-7, 3e-7)
    y = model.add_variable(lower=1e6, upper=5e6)
    model.add_constraint(1e-9 * x * y <= 7e-10)
    model.minimize(x * y + y)
    problem, point = model.to_problem(), np.array([2e-7, 3e6])
    result = scaling.scale_variables(problem)
    image = result.reduce(point)
    assert ((image > 0.5) & (image < 10)).all() and np.array_equal(result.restore(image), point)
    assert result.problem.value(image) == problem.value(point)
    assert 1 <= scaling.scale_rows(result.problem).problem.rows.coefficient[0] < 2


@pytest.mark.parametrize(("miss", "infeasible"), [(1e-15, False), (1e-14, False), (1e-10, True)])
@pytest.mark.parametrize("fixed", [True, False])
def test_rounded_data_in_large_rows_is_not_taken_for_infeasibility(miss, infeasible, fixed):
    model, x, y = box(2, 0, 1e6)
    model.add_constraint([x + y == 9e5, 3 * x + 3 * y == 27e5 * (1 + miss)])
    if fixed:
        model.add_constraint([x == 4e5, y == 5e5])
    model.minimize(x)
    assert presolved(model).infeasible == infeasible


def test_a_rounded_coefficient_does_not_cut_off_an_integer():
    model, k = box(1, 0, 9, integer=True)
    model.add_constraint(0.33333333 * k >= 1)
    model.minimize(k)
    result = presolved(model)
    assert result.restore(np.zeros(0)).tolist() == [3]
    assert is_feasible(model.to_problem(), np.array([3.0]))


def test_an_interval_without_a_whole_number_is_infeasible_even_without_presolve():
    model, _ = box(1, 0.2, 0.8, integer=True)
    assert presolved(model, disable="presolve").infeasible


def test_a_substitution_that_would_overflow_is_left_out():
    model, x, y = box(2, 1e200, 1e200)
    model.minimize(x * y)
    assert presolved(model).problem.size == 2


@given(st.integers(0, 2**32))
def test_curvature_agrees_with_eigenvalues(seed):
    random = np.random.default_rng(seed)
    factors = random.integers(-2, 3, (12, 4, 3)) * (random.random((12, 4, 3)) < 0.6)
    signs = random.choice([-1, 1], (12, 1, 1)) * random.choice([1, 1, 1, -1], (12, 1, 3))
    matrices = (factors * signs) @ factors.transpose(0, 2, 1)
    found = curvature(Quadratics.from_terms(12, *np.indices(matrices.shape).reshape(3, -1), matrices.ravel()))
    eigenvalues = np.linalg.eigvalsh(matrices)
    assert found.convex.tolist() == (eigenvalues[:, 0] > -1e-9).tolist()
    assert found.concave.tolist() == (eigenvalues[:, -1] < 1e-9).tolist()
