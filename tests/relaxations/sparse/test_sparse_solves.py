"""Whole solves on the sparse relaxation."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relaxations.chosen import solve_on
from relaxations.shor.shor_problems import random_problem, scip_optimum
from scipy.optimize import nnls

from bnbqcqp import Model
from bnbqcqp.backends import clarabel
from bnbqcqp.options import Options
from bnbqcqp.pipeline import choice, steps
from bnbqcqp.relaxations import choose_plan, sparse
from bnbqcqp.relaxations.linear.convex import with_squares
from bnbqcqp.support.clock import Clock

KINDS = ["linear", "linear equation", "ball", "paraboloid", "quadratic", "quadratic equation"]


def assert_one_solve(model, value):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bnbqcqp.relaxations.linear.formulation.Formulation", None)
        result = model.solve(threads=1, abs_gap=0)
    assert (result.status, result.nodes) == ("optimal", 1)
    assert result.objective == pytest.approx(value, rel=1e-4)
    assert result.bound <= value + 1e-9 * abs(value)


def solve_on_cliques(problem, conic_tree, *disable, **options):
    """Whether or not that pays, and whichever bound is better."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "MARGIN", -math.inf if conic_tree else math.inf)
        return solve_on(problem, "sparse", "convex", "one", "LP", disable=("presolve", *disable), **options)


@pytest.mark.parametrize(
    ("size", "origin", "unit"), [(601, 0, 1), (601, 1e4, 1), (50, 0, 1e-7), (50, 0, 1e8)]
)
def test_a_convex_problem_without_bounds_takes_one_solve(size, origin, unit):
    model, data = Model(), np.round(8 * np.random.default_rng(0).normal(size=size))
    x = model.add_variables(size)
    model.minimize(((x[1:] - x[:-1]) ** 2).sum() + ((x - unit * (data + origin)) ** 2).sum())
    steps = np.diff(np.eye(size), axis=0)
    best = np.linalg.solve(steps.T @ steps + np.eye(size), data)
    assert_one_solve(model, unit**2 * (((steps @ best) ** 2).sum() + ((best - data) ** 2).sum()))


@pytest.mark.parametrize("lower", [-math.inf, 0])
def test_least_squares_with_dependent_columns(lower):
    rng, model = np.random.default_rng(1), Model()
    matrix, target = 1.0 * rng.integers(-3, 4, (12, 3)) @ rng.integers(0, 3, (3, 6)), rng.normal(size=12)
    model.minimize(((matrix @ model.add_variables(6, lower=lower) - target) ** 2).sum())
    x = nnls(matrix, target)[0] if lower == 0 else np.linalg.lstsq(matrix, target)[0]
    assert_one_solve(model, ((matrix @ x - target) ** 2).sum())


def test_a_norm_of_free_variables():
    rng, model = np.random.default_rng(2), Model()
    matrix, target = rng.normal(size=(15, 5)), rng.normal(size=15)
    x, residual, length = model.add_variables(5), model.add_variables(15), model.add_variable(lower=0)
    model.add_constraint(residual == matrix @ x - target)
    model.add_constraint(residual @ residual <= length**2)
    model.minimize(length)
    assert_one_solve(model, math.sqrt(np.linalg.lstsq(matrix, target)[1][0]))


def test_a_free_variable_above_convex_rows():
    """The smallest ball around a cube's alternate corners."""
    model = Model()
    centre, level = model.add_variables(3), model.add_variable()
    for corner in np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1], [0, 0, 0.5]]):
        model.add_constraint(((centre - corner - 7) ** 2).sum() <= level)
    model.minimize(level)
    assert_one_solve(model, 3)


@pytest.mark.parametrize("slope", [1.0, 1e-9])
def test_a_slope_along_a_flat_direction_leaves_no_bound(slope):
    model = Model()
    x, y = model.add_variables(2)
    model.minimize((x - y - 1) ** 2 + slope * y)
    assert model.solve(threads=1, node_limit=20).bound in (None, -math.inf)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=2),
    integers=st.integers(0, 2),
    conic_tree=st.booleans(),
)
def test_nonconvex_problems_agree_with_scip(seed, kinds, integers, conic_tree):
    problem = random_problem(seed, 4, kinds, integers)
    x = scip_optimum(problem)
    result = solve_on_cliques(problem, conic_tree, watch=x)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(problem.value(x), rel=2e-4, abs=1e-5)


@pytest.mark.parametrize("damage", [math.nan, 1e200, -1.0, 0.0])
def test_a_lying_solver_hands_the_tree_to_the_lp(monkeypatch, damage):
    honest = clarabel.solve_with_clarabel

    def lie(*arguments, **keywords):
        solution = honest(*arguments, **keywords)
        return type(solution)("infeasible" if damage == -1 else "solved", solution.x, damage * solution.dual)

    monkeypatch.setattr(clarabel, "solve_with_clarabel", lie)
    problem = random_problem(4, 3, ["quadratic", "linear"])
    x = scip_optimum(problem)
    result = solve_on_cliques(problem, True, watch=x, threads=2)
    assert result.status == "optimal" and result.objective == pytest.approx(problem.value(x), rel=2e-4)


def test_the_plan_goes_by_structure():
    def description(size, form, time_limit=math.inf, **options):
        model = Model()
        model.minimize(form(model.add_variables(size, lower=-1, upper=1)))
        return choose_plan(model.to_problem(), Options(**options), Clock(time_limit)).description

    def band(x):
        return (x[1:] * x[:-1]).sum() - x @ x

    assert description(400, band).startswith("sparse Shor relaxation with 399 blocks")
    assert description(400, band, disable="shor").startswith("LP")
    assert description(400, band, time_limit=1e-3) == description(400, band)
    assert description(400, lambda x: (x[1:] * x[:-1]).sum()).startswith("LP")
    assert description(400, lambda x: -band(x)) == "one convex solve"
    assert description(400, lambda x: -band(x), disable="convex").startswith("LP")


def test_integers_beside_a_large_convex_block():
    rng, model = np.random.default_rng(3), Model()
    data, shapes = rng.normal(size=120) + 4.4, rng.integers(0, 2, (120, 2))
    x, levels = model.add_variables(120), model.add_variables(2, lower=0, upper=5, integer=True)
    model.minimize(((x[1:] - x[:-1]) ** 2).sum() + x @ x + ((x + shapes @ levels - data) ** 2).sum())
    steps = np.diff(np.eye(120), axis=0)
    rest = np.eye(120) - np.linalg.inv(steps.T @ steps + 2 * np.eye(120))
    residuals = [data - shapes @ levels for levels in np.ndindex(6, 6)]
    result = model.solve(threads=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(r @ rest @ r for r in residuals), rel=1e-4)


def test_the_search_moves_on_when_every_hint_is_lost(monkeypatch):
    branch = steps._Steps.branch
    monkeypatch.setattr(choice, "NARROW_GAP", 0)
    monkeypatch.setattr(
        steps._Steps,
        "branch",
        lambda *arguments: [k._replace(hint=None, origin=None) for k in branch(*arguments)],
    )
    model = Model()
    x = model.add_variables(5, lower=-1, upper=1)
    model.minimize(x[1:] @ x[:-1] + x[0] * x[4])
    result = solve_on_cliques(model.to_problem(), False, node_limit=300)
    assert result.status == "optimal" and result.objective == pytest.approx(-3)


@pytest.mark.parametrize("anchor", [0.0, 1.0])
def test_the_lp_gets_sparse_squares_for_a_large_form_even_if_it_is_singular(anchor):
    model = Model()
    x = model.add_variables(700)
    model.minimize(((x[1:] - x[:-1]) ** 2).sum() + anchor * x[0] ** 2)
    problem, point = model.to_problem(), np.random.default_rng(0).normal(size=700)
    extended, factors = with_squares(problem, Clock())
    assert (extended.objective.first == extended.objective.second).all() and len(factors.row) <= 1400
    assert extended.value(np.append(point, factors(point))) == pytest.approx(problem.value(point), rel=1e-12)


def test_blocks_that_would_not_fit_in_memory_are_left_to_the_lp(monkeypatch):
    model = Model()
    x = model.add_variables(400, lower=-1, upper=1)
    model.minimize(x[1:] @ x[:-1] - x @ x)
    monkeypatch.setattr(sparse, "usable_bytes", lambda: 4e6)
    one, four = (choose_plan(model.to_problem(), Options(threads=k), Clock()).description for k in (1, 4))
    assert one.startswith("sparse Shor") and four.startswith("LP")


@pytest.mark.parametrize(("switches", "relaxation"), [(5, "convex solves"), (100, "Shor")])
def test_a_dense_convex_form_gets_psd_blocks_only_if_its_variables_have_switches(switches, relaxation):
    model, matrix = Model(), np.random.default_rng(0).normal(size=(100, 100))
    x, on = (
        model.add_variables(100, lower=0, upper=1),
        model.add_variables(switches, lower=0, upper=1, integer=True),
    )
    model.add_constraint(x <= on[np.arange(100) % switches])
    model.minimize(x @ (matrix.T @ matrix) @ x - 100 * x.sum() + on.sum())
    assert choose_plan(model.to_problem(), Options(), Clock()).description.startswith(relaxation)


def test_the_bound_of_an_objective_of_integers_is_rounded_up():
    """On a cycle of five signs the semidefinite bound is -4.05, and every value is odd."""
    model = Model()
    x = model.add_variables(5, lower=0, upper=1, integer=True)
    model.minimize((2 * x - 1) @ (2 * x[[1, 2, 3, 4, 0]] - 1))
    result = solve_on_cliques(model.to_problem(), True, node_limit=1)
    assert result.bound == -3
