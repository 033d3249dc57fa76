"""Presolve loses no optimum and admits no new point."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from presolve.planted import feasible_grid, planted_problem

from bnbqcqp import solve
from bnbqcqp.certify.feasibility import is_feasible, snap
from bnbqcqp.options import Options
from bnbqcqp.presolve import presolve
from bnbqcqp.support.clock import Clock

seeds = st.integers(0, 2**32)


@settings(max_examples=200)
@given(seeds, st.booleans(), st.booleans())
def test_feasible_points_map_both_ways(seed, whole, free):
    problem, point = planted_problem(seed, whole, free)
    sign = -1 if problem.maximize else 1
    presolved = presolve(problem, Options(), Clock())
    reduced = presolved.problem
    assert not presolved.infeasible and not reduced.maximize
    assert set(reduced.names) <= set(problem.names)
    for x in [point, *feasible_grid(problem, most=10)]:
        image = presolved.reduce(x)
        assert is_feasible(reduced, image)
        assert reduced.value(image) <= sign * problem.value(x) + 1e-8
        assert is_feasible(problem, snap(problem, presolved.restore(image)))
    for image in feasible_grid(reduced, most=10):
        x = presolved.restore(image)
        assert is_feasible(problem, x)
        assert sign * problem.value(x) == pytest.approx(reduced.value(image), abs=1e-8)


@given(seeds)
def test_the_optimum_is_that_of_brute_force(seed):
    problem, _ = planted_problem(seed, whole=True)
    result = solve(problem, threads=1, rel_gap=0)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(problem.value(feasible_grid(problem)[0]), abs=1e-6)


@given(seeds)
def test_the_optimum_is_the_same_without_presolve(seed):
    problem, _ = planted_problem(seed)
    on, off = (solve(problem, threads=1, disable=parts) for parts in ((), ("presolve",)))
    assert on.status == off.status == "optimal"
    assert on.objective == pytest.approx(off.objective, rel=3e-4, abs=1e-4)


def test_an_ended_clock_leaves_the_problem_whole():
    problem, point = planted_problem(1)
    presolved = presolve(problem, Options(), Clock(0.0))
    assert presolved.problem.size == problem.size
    assert np.array_equal(presolved.restore(presolved.reduce(point)), point)
