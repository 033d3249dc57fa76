"""The reduced dual has the model's value, and its derivatives are right."""

import numpy as np
import pytest
from design.design_models import descent, heavy_ball, proximal_gradient, smooth_convex
from hypothesis import given, settings
from hypothesis import strategies as st

from bnbqcqp.certify.feasibility import is_feasible
from pep_models import PEP
from pep_models.analysis.guarantee import evaluate, never
from pep_models.analysis.reduction import dependent_columns
from pep_models.design.cholesky_form import cholesky_form
from pep_models.design.problem import formulate
from pep_models.design.task import Task
from pep_models.functions import ConvexFunction, SmoothFunction, SmoothStronglyConvexQuadraticFunction
from pep_models.setups import GradientDescent, Nonconvex, StronglyConvex, WeaklyConvex


def quadratic():
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexQuadraticFunction, L=1, mu=0.1)
    x_star, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - x_star) ** 2 <= 1)
    for h in pep.declare_parameters(2, bounds=(0, 8)):
        x = x - h * f.gradient(x)
    pep.set_performance_metric((x - x_star) ** 2)
    return pep


MODELS = {
    "descent": lambda: descent(2),
    "strongly convex": StronglyConvex(2).model,
    "nonconvex": Nonconvex(2).model,
    "chain": WeaklyConvex(2).model,
    "degree 3": lambda: heavy_ball(3),
    "composite": lambda: proximal_gradient(1, 0.1),
    "matrix constraint": quadratic,
}


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_the_dual_has_the_value_of_the_model(name, seed):
    pep = MODELS[name]()
    task, joint = Task.of(pep), formulate(Task.of(pep))
    parameters = task.project(task.start + np.random.default_rng(seed).uniform(0, 0.4, len(task.start)))
    point = evaluate(task.dual, parameters, never)
    assert point.value == pytest.approx(pep.solve(parameters=parameters), rel=1e-5)
    x = joint.point(parameters, point.multipliers)
    assert is_feasible(joint.problem, x)
    assert joint.problem.value(x) == pytest.approx(point.value, rel=1e-7)


@pytest.mark.parametrize("name", ["nonconvex", "degree 3", "matrix constraint"])
def test_derivatives_match_differences(name):
    dual, generator, step = Task.of(MODELS[name]()).dual, np.random.default_rng(0), 1e-6
    p, direction = generator.normal(size=(2, dual.dimension))
    y, weights = np.append(generator.normal(size=len(dual.names)), 1), generator.normal(size=dual.shape[0])
    jacobian, mixed, hessian = dual.derivatives(p, y, weights)
    change = (dual.matrix_at(p + step * direction) - dual.matrix_at(p - step * direction)) / (2 * step)
    slopes = [weights @ dual.derivatives(p + sign * step * direction, y, weights)[0] for sign in (1, -1)]
    assert jacobian @ direction == pytest.approx(change @ y, abs=1e-6)
    assert mixed @ direction == pytest.approx((weights @ change)[:-1], abs=1e-6)
    assert hessian @ direction == pytest.approx((slopes[0] - slopes[1]) / (2 * step), abs=1e-6)


@pytest.mark.parametrize(
    ("setup", "blocks", "zeros"),
    [(GradientDescent(3), (5,), 4), (Nonconvex(3), (4,), 5), (WeaklyConvex(2), (3, 3, 3), 9)],
)
def test_translations_leave_the_basis(setup, blocks, zeros):
    dual = Task.of(setup.model()).dual
    assert (dual.psd, dual.equations) == (blocks, zeros)


def test_a_minimiser_that_may_lie_anywhere_leaves_the_basis():
    pep = PEP()
    f = pep.declare_function(SmoothFunction, L=1)
    lowest, x = f(f.stationary_point()), pep.set_initial_point()
    pep.set_initial_condition(f(x) - lowest <= 1)
    (h,) = pep.declare_parameters(1, bounds=(0, 2))
    for point in (x, x - h * f.gradient(x)):
        pep.add_constraint(f(point) - f.gradient(point) ** 2 / 2 >= lowest)
        pep.set_performance_metric(f.gradient(point) ** 2)
    dual = Task.of(pep).dual
    assert dual.psd == (2,)
    assert evaluate(dual, np.ones(1), never).value == pytest.approx(0.8)


def test_repeats_and_dependent_equations_go():
    def method(pep, f, x):
        (h,) = pep.declare_parameters(1, bounds=(0, 2))
        square, value = f.gradient(x) ** 2, f(x) - f(f.list_of_stationary_points[0].x)
        for constraint in (square <= 0.25, 2 * square <= 0.5, square >= 0.25, 3 * square == 0.75):
            pep.add_constraint(constraint)
        pep.add_constraint(0 * value <= 1)
        return x - h * f.gradient(x)

    pep = smooth_convex(method)
    dual = Task.of(pep).dual
    assert (dual.nonnegatives, len(dual.names)) == (7, 8)
    assert evaluate(dual, np.ones(1), never).value == pytest.approx(pep.solve(parameters=[1]), rel=1e-5)


def test_a_subgradient_of_any_length_gives_equations():
    pep = PEP()
    f = pep.declare_function(ConvexFunction)
    x_star, x = f.stationary_point(), pep.set_initial_point()
    (h,) = pep.declare_parameters(1, bounds=(0, 2))
    pep.add_constraint(f.gradient(x) * (x - x_star) <= 2 + h)
    pep.set_performance_metric(f(x) - f(x_star))
    dual = Task.of(pep).dual
    assert dual.psd == ()
    assert evaluate(dual, np.array([0.5]), never).value == pytest.approx(2.5)


def test_nearly_dependent_columns_are_kept():
    rows, columns = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    assert dependent_columns(rows, columns, np.array([1.0, 2.0, 3.0, 6.0])).tolist() == [0]
    assert dependent_columns(rows, columns, np.array([1.0, 2.0, 3.0, 6.0 + 1e-7])).tolist() == []


def test_the_cholesky_form_holds_the_same_points():
    pep = Nonconvex(2).model()
    task, joint = Task.of(pep), formulate(Task.of(pep))
    point = evaluate(task.dual, task.start, never)
    x = joint.point(point.parameters, point.multipliers)
    slack, form = joint.problem.psd[0](x), cholesky_form(joint.problem)
    factor, triangle = np.linalg.cholesky(slack + 1e-8 * np.eye(3)), np.tril_indices(3)
    assert not form.psd
    assert form.rows.count == joint.problem.rows.count + 6 + 6 + 6
    assert is_feasible(form, np.concatenate([x, slack[triangle], factor[triangle]]))
    assert not is_feasible(form, np.concatenate([x, slack[triangle], (factor + 0.1)[triangle]]))
