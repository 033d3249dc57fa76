"""The heuristics alone, with no relaxation to help them."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from presolve.planted import feasible_grid, planted_problem

from bnbqcqp import Model
from bnbqcqp.backends.ipopt import has_ipopt
from bnbqcqp.certify.feasibility import violation
from bnbqcqp.heuristics import Heuristics, diving, local, starts, undercover
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.tabu import TabuSearch
from bnbqcqp.options import Options
from bnbqcqp.presolve import presolve
from bnbqcqp.search.relaxator import Goal, Node, Relaxed
from bnbqcqp.support.clock import Clock


def candidates(problem, calls, bound=-1e9, clock=None, **options):
    """What that many nodes would get. A bound at the optimum ends the search there."""
    heuristics = Heuristics(problem, Options(**{"disable": "ipopt", **options}), 0)
    value, point, found = math.inf, None, []
    for _ in range(calls):
        goal = Goal(value, value, bound, point, clock or Clock())
        if value - bound <= max(1e-6, 1e-4 * abs(bound)):
            break
        for candidate in heuristics.suggest(Relaxed(Node(problem.lower, problem.upper, bound)), goal):
            found.append(candidate)
            assert violation(problem, candidate) < 1e-7 and problem.value(candidate) < value
            value, point = problem.value(candidate), candidate
    return found


def assert_finds(model, optimum, calls=400, **options):
    problem = model.to_problem()
    found = candidates(problem, calls, optimum, **options)
    assert problem.value(found[-1]) == pytest.approx(optimum, rel=1e-4, abs=1e-6)


def spread_points():
    """Five points in the unit square. The best least squared distance is 1/2."""
    model = Model()
    points, least = model.add_variables((5, 2), lower=0, upper=1), model.add_variable(lower=0, upper=2)
    model.add_constraint([(a - b) @ (a - b) >= least for a, b in itertools.combinations(points, 2)])
    model.minimize(-least)
    return model


def sparse_regression():
    """Fit with 3 of 9 columns. Returns the model, and its optimum by enumeration."""
    random, model = np.random.default_rng(0), Model()
    matrix, target = random.normal(size=(12, 9)), random.normal(size=12)
    x, used = (
        model.add_variables(9, lower=-9, upper=9),
        model.add_variables(9, lower=0, upper=1, integer=True),
    )
    model.add_constraint([x <= 9 * used, x >= -9 * used, used.sum() <= 3])
    model.minimize((matrix @ x - target) @ (matrix @ x - target))
    return model, min(
        np.linalg.lstsq(matrix[:, s], target)[1][0] for s in itertools.combinations(range(9), 3)
    )


@given(st.integers(0, 2**32))
def test_small_integer_problems_are_solved(seed):
    problem = presolve(planted_problem(seed, whole=True)[0], Options(disable="presolve"), Clock()).problem
    optimum = problem.value(feasible_grid(problem)[0])
    assert problem.value(candidates(problem, 100, optimum)[-1]) == pytest.approx(optimum)


def test_a_continuous_problem_with_many_local_optima():
    assert_finds(spread_points(), -0.5)


def test_a_mixed_problem():
    assert_finds(*sparse_regression())


def test_a_quadratic_assignment():
    random, model = np.random.default_rng(0), Model()
    flow, distance = random.integers(0, 9, (2, 6, 6))
    x = model.add_variables((6, 6), lower=0, upper=1, integer=True)
    model.add_constraint([x.sum(axis=0) == 1, x.sum(axis=1) == 1])
    model.minimize((flow * (x @ distance @ x.T)).sum())
    assert_finds(model, min((flow * distance[np.ix_(p, p)]).sum() for p in itertools.permutations(range(6))))


def test_a_psd_constraint():
    model = Model()
    x = model.add_variables(2, lower=-3, upper=3)
    model.add_psd_constraint([[1, x[0]], [x[0], 4 - x[1] * x[1]]])
    model.minimize(x[0] * x[1])
    assert_finds(model, -2)


@pytest.mark.parametrize("method", [starts.LocalSolve, starts.Multistart])
def test_each_continuous_method_finds_a_point(method):
    context = Context(spread_points().to_problem(), np.random.default_rng(0), Clock())
    context.hint = context.random_point(context.hint)
    method(context).run()
    assert context.value < -0.1


@pytest.mark.parametrize("method", [diving.FixAndPropagate, diving.Diving, TabuSearch])
@pytest.mark.parametrize("improve", [diving.Mutation, diving.TwoOpt])
def test_each_integer_method_finds_a_point_that_each_local_search_takes_to_the_optimum(method, improve):
    model, optimum = sparse_regression()
    context = Context(model.to_problem(), np.random.default_rng(0), Clock())
    method(context).run()
    assert context.best is not None
    for _ in range(200):
        if context.value > optimum + 1e-6:
            improve(context).run()
    assert context.value == pytest.approx(optimum)


def test_a_cover_leaves_no_product_and_has_no_variable_to_spare():
    model = Model()
    x = model.add_variables(7, lower=0, upper=1)
    model.minimize(x[:-1] @ x[1:])
    context = Context(model.to_problem(), np.random.default_rng(0), Clock())
    for _ in range(10):
        spared = "".join(
            ".s"[not k] for k in undercover.random_cover(context, np.ones(7, dtype=bool), np.zeros(7))
        )
        assert "ss" not in spared and "..." not in f".{spared}."


def test_variables_end_exactly_on_their_bounds():
    model = Model()
    x = model.add_variables(3, lower=0, upper=[0.1, 7, 9])
    model.add_constraint(x.sum() <= 8)
    model.minimize(x[2] - x[0] * x[1])
    assert candidates(model.to_problem(), 5)[-1].tolist() == [0.1, 7, 0]


def test_runs_repeat_and_follow_the_seed():
    problem = spread_points().to_problem()
    first, again, other = (np.array(candidates(problem, 30, seed=seed)) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_the_heuristics_spend_in_proportion_to_the_search(monkeypatch):
    problem, turns = spread_points().to_problem(), []
    monkeypatch.setattr(starts.LocalSolve, "_solve_from", lambda self, _: turns.append(self))
    counts = []
    for work in (1e2, 1e3):
        heuristics, node = Heuristics(problem, Options(), 0), Node(problem.lower, problem.upper)
        list(heuristics.suggest(Relaxed(node, work=work), Goal(math.inf, math.inf, -1.0, None, Clock())))
        counts.append(len(turns))
    assert 0 < 3 * counts[0] < counts[1] - counts[0] < 10 * counts[0]


def test_nothing_runs_when_disabled_or_out_of_time():
    problem = spread_points().to_problem()
    assert not candidates(problem, 5, disable="heuristics") and not candidates(problem, 5, clock=Clock(0.0))


@pytest.mark.skipif(not has_ipopt(), reason="cyipopt is not installed")
def test_ipopt_stands_in_for_our_solver_unless_it_is_disabled(monkeypatch):
    monkeypatch.setattr(local, "MAX_MULTIPLICATIONS", 0)
    model = Model()
    x = model.add_variables(3, lower=-2, upper=3)
    model.add_constraint(x @ x == 3)
    model.minimize(x.sum())
    assert_finds(model, -3, disable=())
    monkeypatch.setattr(starts, "solve_with_ipopt", lambda *_, **__: pytest.fail("Ipopt was called"))
    assert candidates(model.to_problem(), 100)


@pytest.mark.parametrize("unit", [1, 30])
def test_nearly_dependent_rows_are_met(unit):
    """The largest convex cam that starts on a circle: each row bounds a second difference of the radius."""
    model, count = Model(), 1000
    angle = 0.4 * np.pi / count
    radius = model.add_variables(count, lower=unit, upper=[unit, unit, *[2 * unit] * (count - 2)])
    before, at, after = radius[:-2], radius[1:-1], radius[2:]
    model.add_constraint(2 * np.cos(angle) * before * after <= before * at + at * after)
    model.add_constraint([at - after <= 1.5 * angle * unit, after - at <= 1.5 * angle * unit])
    model.minimize(-radius.sum())
    problem = model.to_problem()
    context = Context(problem, np.random.default_rng(0), Clock())
    with np.errstate(all="ignore"):
        starts.LocalSolve(context).run()
        starts.Multistart(context).run()
    assert violation(problem, context.best) < 1e-6 * unit**2 and context.best[-1] > 1.9 * unit
