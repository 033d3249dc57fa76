import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relaxations.chosen import first_relaxation, named, solve_on
from relaxations.shor.shor_problems import (
    box_optimum,
    box_problem,
    make_problem,
    random_problem,
    rectifier_problem,
    scip_optimum,
)

import bnbqcqp
from bnbqcqp.backends.conic import ConicSolution
from bnbqcqp.options import Options
from bnbqcqp.pipeline import Pipeline
from bnbqcqp.relaxations import shor
from bnbqcqp.relaxations.shor import interior, rounds
from bnbqcqp.relaxations.shor.relaxation import ShorProgram
from bnbqcqp.relaxations.shor.relaxator import ShorRelaxator
from bnbqcqp.search.relaxator import Goal, Node
from bnbqcqp.search.watch import LostOptimum
from bnbqcqp.support.clock import Clock

KINDS = ["linear", "linear equation", "ball", "paraboloid", "pair", "quadratic", "quadratic equation"]
SEEDS = st.integers(0, 10**6)


def solve(problem, *disable, **options):
    """Solve on the Shor relaxator whether or not it pays."""
    return solve_on(problem, "Shor", disable=("presolve", *disable), **{"node_limit": 3000} | options)


def assert_optimum(result, value):
    assert result.status == "optimal"
    assert result.bound <= value + 1e-6 * max(1, abs(value))
    assert result.objective == pytest.approx(value, rel=2e-4, abs=1e-5)


def use_method(monkeypatch, name):
    monkeypatch.setattr(ShorRelaxator, "_method", lambda *_: getattr(rounds, name))


def root_bound(problem, value, *disable):
    options = Options(disable=disable)
    relaxator = Pipeline(problem, options, named(problem, options, Clock(), "Shor")).parts(0)
    goal = Goal(value, value - 1e-5 * abs(value), -math.inf, problem.lower, Clock())
    return relaxator.relax(Node(problem.lower, problem.upper, depth=1), goal).node.bound


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=SEEDS, size=st.integers(1, 5), disable=st.sampled_from([(), ("heuristics",)]))
def test_box_problems_agree_with_enumeration(seed, size, disable):
    problem = box_problem(seed, size)
    assert_optimum(solve(problem, *disable), box_optimum(problem))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    seed=SEEDS,
    size=st.integers(2, 5),
    kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=3),
    integers=st.integers(0, 2),
)
def test_constrained_problems_agree_with_scip(seed, size, kinds, integers):
    problem = random_problem(seed, size, kinds, integers)
    x = scip_optimum(problem)
    assert_optimum(solve(problem, watch=x), problem.value(x))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=SEEDS, kinds=st.lists(st.sampled_from(KINDS), max_size=2))
def test_integer_problems_agree_with_enumeration_on_the_relaxation_alone(seed, kinds):
    problem = random_problem(seed, 4, kinds, integers=4)
    grid = itertools.product(*map(np.arange, problem.lower, problem.upper + 1))
    misses = lambda x: np.maximum(problem.rows(x) - problem.row_upper, problem.row_lower - problem.rows(x))  # noqa: E731
    best = min((x for x in map(np.array, grid) if (misses(x) < 1e-9).all()), key=problem.value)
    assert_optimum(solve(problem, "heuristics", "propagation", watch=best), problem.value(best))


@pytest.mark.parametrize("seed", range(3))
def test_rectifiers_over_a_ball_agree_with_a_dense_grid(seed):
    model, metric = rectifier_problem(seed, 2, 4)
    angles = np.linspace(0, 2 * np.pi, 2001)
    grid = np.multiply.outer(np.linspace(0, 1, 101), np.c_[np.cos(angles), np.sin(angles)]).reshape(-1, 2)
    result = solve(model.to_problem())
    assert result.status == "optimal"
    assert metric(grid).max() <= result.bound
    assert result.objective == pytest.approx(metric(grid).max(), rel=5e-3)


@pytest.mark.parametrize("method", ["SPLITTING", "INTERIOR"])
@pytest.mark.parametrize("part", ["rlt", "triangle-cuts", "reduced-costs", "sdp-tightening", "propagation"])
def test_each_part_can_be_switched_off(monkeypatch, method, part):
    use_method(monkeypatch, method)
    problem = random_problem(3, 5, ["linear", "ball", "quadratic"])
    x = scip_optimum(problem)
    assert_optimum(solve(problem, part, watch=x), problem.value(x))


def test_triangle_cuts_close_an_odd_cycle():
    objective = np.zeros((6, 6))
    for i, j in zip(range(1, 6), [2, 3, 4, 5, 1], strict=True):
        objective[i, j] = 1
    problem = make_problem(objective, -np.ones(5), np.ones(5))
    assert root_bound(problem, -3) == pytest.approx(-3, abs=1e-2)
    assert root_bound(problem, -3, "triangle-cuts") == pytest.approx(5 * math.cos(0.8 * math.pi), abs=1e-2)


def test_products_with_a_ball_close_a_trust_region_with_a_cut(monkeypatch):
    use_method(monkeypatch, "INTERIOR")
    ball, cut, objective = np.diag([0.0, 1, 1, 1]), np.zeros((4, 4)), np.diag([0.0, 1, -4, 1])
    cut[0, 1:], objective[0, 1:] = 1, (2, -1, -2)
    problem = make_problem(objective, -np.ones(3), np.ones(3), [(ball, -np.inf, 1), (cut, -np.inf, 0)])
    value = problem.value(scip_optimum(problem))
    assert root_bound(problem, value) == pytest.approx(value, abs=1e-3)
    assert root_bound(problem, value, "rlt") < value - 0.1


@pytest.mark.parametrize("method", ["SPLITTING", "INTERIOR"])
def test_infeasibility_is_proved(monkeypatch, method):
    use_method(monkeypatch, method)
    spread = np.zeros((4, 4))
    spread[1:, 1:] = np.ones((3, 3))
    problem = make_problem(np.eye(4), -np.ones(3), np.ones(3), [(spread, -np.inf, -0.1)])
    assert solve(problem, "propagation").status == "infeasible"


@pytest.mark.parametrize("factor", [1e-12, 1e9])
def test_the_scale_of_the_objective_does_not_matter(factor):
    problem = random_problem(5, 5, ["ball", "pair"])
    value = solve(problem).objective
    result = solve(replace(problem, objective=problem.objective.scaled(factor)), abs_gap=0)
    assert result.status == "optimal"
    assert result.objective / factor == pytest.approx(value, rel=2e-4)


def test_hints_are_optional(monkeypatch):
    monkeypatch.setattr("bnbqcqp.relaxations.shor.relaxator.HINT_SHARE", -1)
    problem = random_problem(1, 6, ["quadratic", "linear"], integers=2)
    assert_optimum(solve(problem), problem.value(scip_optimum(problem)))


def test_runs_repeat_and_threads_agree():
    problem = random_problem(2, 12, ["quadratic", "quadratic", "linear"])
    first, second = solve(problem), solve(problem)
    assert (first.x, first.bound, first.nodes) == (second.x, second.bound, second.nodes)
    assert_optimum(solve(problem, threads=2), first.objective)


@pytest.mark.parametrize("damage", ["nan", "noise", "huge", "negated", "ray", "wrong moments"])
def test_a_lying_solver_costs_time_and_never_truth(monkeypatch, damage):
    rng, honest = np.random.default_rng(0), rounds.solve_by_splitting

    def lie(*arguments):
        y, moments, point = honest(*arguments)
        if rng.random() < 0.5:
            return y, moments, point
        return *{
            "nan": (y * np.nan, moments),
            "noise": (y + rng.normal(size=len(y)), moments),
            "huge": (y * 1e200, moments),
            "negated": (-y, moments),
            "ray": (y, None),
            "wrong moments": (y, np.eye(len(moments))),
        }[damage], point

    monkeypatch.setattr(rounds, "solve_by_splitting", lie)
    monkeypatch.setattr(rounds, "INTERIOR", rounds.SPLITTING)
    problem = random_problem(4, 4, ["quadratic", "linear"])
    x = scip_optimum(problem)
    assert_optimum(solve(problem, watch=x), problem.value(x))


@pytest.mark.parametrize("largest_fallback", [25, 0])
def test_a_failed_solve_goes_to_clarabel_or_keeps_the_bound(monkeypatch, largest_fallback):
    def fail(program, *_, **__):
        return ConicSolution("failed", program.cost * np.nan, program.offset * np.nan)

    use_method(monkeypatch, "INTERIOR")
    monkeypatch.setattr(interior, "solve_dense_sdp", fail)
    monkeypatch.setattr(interior, "LARGEST_FALLBACK", largest_fallback)
    problem = box_problem(0, 5)
    value = box_optimum(problem)
    assert root_bound(problem, value) == (pytest.approx(value, rel=1e-3) if largest_fallback else -math.inf)


def test_the_watch_catches_a_false_cut(monkeypatch):
    slacks = ShorProgram.slacks
    monkeypatch.setattr(ShorProgram, "slacks", lambda *given: slacks(*given) - 1)
    problem = random_problem(4, 4, ["quadratic", "linear"])
    with pytest.raises(LostOptimum, match="a cut"):
        solve(problem, "heuristics", watch=scip_optimum(problem))


def test_a_stopped_clock_leaves_a_true_bound():
    problem, clock = box_problem(1, 6), Clock()
    relaxator, value = named(problem, Options(), clock, "Shor")[0].make(), box_optimum(problem)
    clock.stop()
    relaxed = relaxator.relax(
        Node(problem.lower, problem.upper), Goal(math.inf, math.inf, -math.inf, None, clock)
    )
    assert relaxed.work == named(problem, Options(), clock, "Shor")[0].node_work / shor.NODE_ROUNDS
    assert relaxed.node.bound <= value


def test_the_plan_goes_by_structure():
    def takes(problem):
        return first_relaxation(problem).startswith("Shor")

    dense, zeros, ones = box_problem(0, 12), np.zeros(12), np.ones(12)
    assert takes(dense)
    assert takes(make_problem(-np.eye(13), -ones, ones, [(np.eye(13), -np.inf, 2)]))
    assert not takes(make_problem(np.eye(13, k=1), zeros, ones))
    assert not takes(replace(dense, upper=ones * np.inf))
    assert not takes(box_problem(0, 3))
    assert takes(box_problem(0, 301))


def test_the_bound_of_an_objective_of_integers_is_rounded_up():
    """On a cycle of five signs the semidefinite bound is -4.05, and every value is odd."""
    model = bnbqcqp.Model()
    x = model.add_variables(5, lower=0, upper=1, integer=True)
    model.minimize((2 * x - 1) @ (2 * x[[1, 2, 3, 4, 0]] - 1))
    assert root_bound(model.to_problem(), -3.0, "triangle-cuts") == -3
