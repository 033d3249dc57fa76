from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from relaxations.cover.cover_problems import SETUPS, eigenvalue_problem, pep_problem
from scipy.linalg import solve_continuous_lyapunov

import bnbqcqp
from bnbqcqp.backends import clarabel
from bnbqcqp.backends.conic import ConicSolution
from bnbqcqp.relaxations import choose_plan
from bnbqcqp.relaxations.cover import interior_point
from bnbqcqp.support.clock import Clock

QUICK = {"threads": 1, "abs_gap": 0, "node_limit": 5000}


def solve_on_the_cover(model, **options):
    problem = model.to_problem()
    assert "cover" in choose_plan(problem, bnbqcqp.Options(), Clock()).description
    return bnbqcqp.solve(problem, threads=1, node_limit=2000, disable="presolve", **options)


def point_at(problem, h):
    """The best multipliers for these steps."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[: len(h)] = upper[: len(h)] = h
    return bnbqcqp.solve(replace(problem, lower=lower, upper=upper), **QUICK)


@pytest.mark.parametrize("name", SETUPS)
def test_a_poor_incumbent_still_ends_at_the_watched_optimum(name):
    (setup, optimum), problem = SETUPS[name], pep_problem(name)
    best = setup.design(local=True, threads=1).parameters
    poor = point_at(problem, np.full(len(best), 0.3))
    assert poor.objective > 1.5 * optimum
    result = bnbqcqp.solve(problem, start=poor.x, watch=point_at(problem, best).x, rel_gap=1e-3, **QUICK)
    assert result.status == "optimal" and result.bound <= optimum * (1 + 1e-6)
    assert result.objective == pytest.approx(optimum, rel=1e-3)


def test_a_run_repeats_exactly_and_two_threads_agree():
    problem = pep_problem("gradient-descent")
    first, second = (replace(bnbqcqp.solve(problem, **QUICK), seconds=0) for _ in range(2))
    assert first == second
    assert bnbqcqp.solve(problem, threads=2).objective == pytest.approx(first.objective, rel=1e-4)


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), integer=st.booleans())
def test_a_bilinear_matrix_inequality_agrees_with_a_grid(seed, integer):
    model, top = eigenvalue_problem(seed, integer)
    sampled = top(*np.meshgrid(np.linspace(-2, 2, 5 if integer else 161), np.linspace(-1, 1, 81))).min()
    result = solve_on_the_cover(model)
    assert result.status == "optimal" and result.bound <= sampled + 1e-7
    assert result.objective == pytest.approx(top(np.array(result.x["a"]), np.array(result.x["y"])), abs=1e-5)


def hyperbola(scale=1.0):
    """h y >= scale, as a PSD constraint."""
    model = bnbqcqp.Model()
    h, y = model.add_variable(0.5, 4, name="h"), model.add_variable(lower=0, name="y")
    model.add_psd_constraint([[h * y, scale], [scale, scale]])
    return model, h, y


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e4])
def test_the_scale_of_the_data_does_not_matter(scale):
    model, h, y = hyperbola(scale)
    model.minimize(scale * h + y)
    result = solve_on_the_cover(model, abs_gap=0)
    assert result.status == "optimal" and result.bound <= 2 * scale * (1 + 1e-9)
    assert result.objective == pytest.approx(2 * scale, rel=1e-4)


def test_an_inequality_that_was_left_out_joins_when_it_matters():
    model, h, y = hyperbola()
    model.add_constraint([y <= 0.5, y <= 3, h * y <= 7])
    model.minimize(h + y)
    result = solve_on_the_cover(model)
    assert result.status == "optimal" and result.objective == pytest.approx(2.5, rel=1e-4)


def test_an_equation_on_the_cover_alone_is_met():
    model, h, y = hyperbola()
    other = model.add_variable(0, 4)
    model.add_constraint(h * h + other * other == 4)
    model.minimize(y - other)
    angles = np.linspace(0, np.arccos(0.25), 10**5)
    result = solve_on_the_cover(model)
    assert result.status == "optimal"
    assert result.objective == pytest.approx((0.5 / np.cos(angles) - 2 * np.sin(angles)).min(), rel=2e-4)


def test_infeasibility_and_unboundedness_are_proved():
    model, h, y = hyperbola()
    model.maximize(y - h)
    assert solve_on_the_cover(model).status == "unbounded"
    model.add_constraint(h + y <= 1.9)
    assert solve_on_the_cover(model).status == "infeasible"


def test_a_convex_problem_closes_at_the_root():
    model, matrix = bnbqcqp.Model(), np.array([[2.0, 1.0], [1.0, -3.0]])
    top = model.add_variable()
    model.add_psd_constraint(top * np.eye(2) - matrix)
    model.minimize(top)
    result = solve_on_the_cover(model)
    assert (result.status, result.nodes) == ("optimal", 1)
    assert result.objective == pytest.approx(np.linalg.eigvalsh(matrix)[-1])


def test_the_general_solver_takes_over_when_ours_fails(monkeypatch):
    monkeypatch.setattr(interior_point, "iterate", lambda *_: (interior_point.FAILED, 0, -np.inf))
    result = bnbqcqp.solve(pep_problem("gradient-descent"), rel_gap=0.01, **QUICK)
    assert result.status == "optimal" and result.bound <= SETUPS["gradient-descent"][1] <= result.objective


@pytest.mark.parametrize("status", ["solved", "infeasible", "failed"])
def test_a_lying_solver_closes_nothing(monkeypatch, status):
    def lie(program, *_):
        dual = np.ones(len(program.offset))
        return ConicSolution(status, np.full(len(program.cost), np.nan if status == "failed" else 9.0), dual)

    problem = pep_problem("gradient-descent")
    poor = point_at(problem, [0.3, 0.3])
    monkeypatch.setattr(clarabel, "solve_with_clarabel", lie)
    result = bnbqcqp.solve(problem, start=poor.x, conic_solver="clarabel", threads=1, node_limit=40)
    assert result.status == "node_limit" and result.bound == 0  # what the multipliers' signs give


def test_an_optimum_at_an_isolated_value_of_the_cover_is_found():
    model = bnbqcqp.Model()
    h, y = model.add_variable(-1, 2), model.add_variable(-3, 3)
    model.add_psd_constraint([[4 + h * y, 1], [1, 1]])
    model.add_constraint(h * (y - 1) == 0)
    model.minimize(y + h * h)
    result = solve_on_the_cover(model)
    assert result.status == "optimal" and result.objective == pytest.approx(-3, abs=1e-3)


def lyapunov_rate(system, unit=1.0, origin=0.0, limit=np.inf):
    """The least rate r with A'P + PA <= 2 r P and P >= I is the largest real part of an eigenvalue."""
    model = bnbqcqp.Model()
    shifted = model.add_variable((origin - 3) * unit, origin * unit, name="rate")
    a, b, c = (model.add_variable(-limit, limit, name=name) for name in "abc")
    lyapunov, rate = np.array([[a, b], [b, c]]), shifted - origin * unit
    model.add_psd_constraint(lyapunov - np.eye(2))
    model.add_psd_constraint((2 * rate * lyapunov - system.T @ lyapunov - lyapunov @ system) / unit)
    model.minimize(rate)
    return model.solve(rel_gap=0.01, abs_gap=0, threads=1, node_limit=200)


@settings(max_examples=6)
@example(seed=475708, power=0, origin=1e3)  # many empty boxes, in which the predictor's steps are very short
@example(seed=999999, power=0, origin=0.0)  # boxes that are only just empty
@example(seed=475726, power=0, origin=1e3)  # such boxes stay undecided if squares have tangents
@given(seed=st.integers(0, 10**6), power=st.integers(-6, 6), origin=st.sampled_from([0.0, 1e3, 1e6]))
def test_a_lyapunov_inequality_in_any_units(seed, power, origin):
    rng, unit = np.random.default_rng(seed), 10.0**power
    basis, eigenvalues = np.eye(2) + 0.3 * rng.uniform(-1, 1, (2, 2)), -unit * rng.uniform(0.5, 2, 2)
    result = lyapunov_rate(basis @ np.diag(eigenvalues) @ np.linalg.inv(basis), unit, origin, limit=1e3)
    assert result.status == "optimal" and result.bound <= eigenvalues.max() * (1 - 1e-9)
    assert result.objective == pytest.approx(eigenvalues.max(), rel=0.02)


@pytest.mark.parametrize("decays", [(1, 2, 1), (2, 1, 1), (2, 3, 1)])
def test_a_steep_lyapunov_matrix_closes_within_the_default_gap(decays):
    system, model = 100 * np.eye(3, k=1) - np.diag(decays), bnbqcqp.Model()
    entries = model.add_variables((3, 3), -np.inf, np.inf)
    matrix = np.array([[entries[max(i, j), min(i, j)] for j in range(3)] for i in range(3)])
    model.add_psd_constraint(matrix - np.eye(3))
    model.add_psd_constraint(-(system.T @ matrix + matrix @ system) - np.eye(3))
    model.minimize(matrix.trace())
    result, least = model.solve(threads=1), solve_continuous_lyapunov(system.T, -np.eye(3))
    assert result.status == "optimal"
    # Every feasible matrix lies above the equation's solution, and a multiple of that is feasible.
    assert least.trace() <= result.bound <= result.objective <= least.trace() / np.linalg.eigvalsh(least)[0]


def test_free_variables_close_on_a_face_of_the_dual():
    result = lyapunov_rate(np.array([[-1.0, 0.5], [0.0, -2.0]]))
    assert result.status == "optimal" and -1.02 <= result.bound <= -1


def test_free_variables_without_an_exact_dual_point_stall_and_are_named():
    result = lyapunov_rate(np.array([[-1.0, 0.5], [0.3, -2.0]]))
    assert result.status == "stalled" and "finite bounds on" in result.message


@pytest.mark.parametrize("leak", [1e-14, 5e-14])
def test_no_remainder_is_forgiven_on_a_variable_without_a_bound(leak):
    """Along y = z the objective falls without limit, if very slowly."""
    model, h, y = hyperbola()
    z = model.add_variable(0)
    model.add_constraint(z <= y)
    model.minimize(h + y - (1 + leak) * z)
    result = solve_on_the_cover(model)
    assert result.status not in ("optimal", "infeasible") and result.bound is None
