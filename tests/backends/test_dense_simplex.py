"""The dense simplex method against SciPy's LP solver and NumPy's inverse."""

import math

import numpy as np
import pytest
from backends.linear_programs import program
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from bnbqcqp.backends.dense_simplex import DenseSimplex
from bnbqcqp.backends.dense_simplex.basis import invert
from bnbqcqp.backends.highs import Simplex
from bnbqcqp.certify.linear import dual_bound, proves_infeasible
from bnbqcqp.support.clock import Clock

seeds = st.integers(0, 10**6)


def random_lp(random, columns=7, rows=10):
    """Small whole numbers make it degenerate, and often infeasible."""
    matrix = random.integers(-2, 3, (rows, columns)) * (random.random((rows, columns)) < 0.5)
    floor = random.integers(-4, 2, rows).astype(float)
    ceiling = floor + random.choice([0, 3, math.inf, math.inf, math.inf], rows)
    lower = random.integers(-2, 1, columns)
    upper = lower + random.choice([0, 2, 5, 5], columns)
    return random.integers(-2, 3, columns).astype(float), lower, upper, matrix, floor, ceiling


def assert_solves(simplex, cost, lower, upper, matrix, floor, ceiling):
    capped, lp = ceiling < math.inf, program(cost, lower, upper, matrix, floor, ceiling)
    sides = np.append(-floor, ceiling[capped])
    truth = linprog(cost, np.vstack([-matrix, matrix[capped]]), sides, bounds=np.column_stack([lower, upper]))
    outcome, point, duals = simplex.solve()
    if truth.success:
        assert outcome == "solved"
        assert ((floor - 1e-8 <= matrix @ point) & (matrix @ point <= ceiling + 1e-8)).all()
        assert [cost @ point, dual_bound(lp, 1.0, duals, point).value] == pytest.approx(
            [truth.fun] * 2, abs=1e-7
        )
    else:
        assert outcome == "infeasible"
        assert proves_infeasible(lp, duals, np.zeros(len(duals)))


@settings(max_examples=60)
@given(seeds)
def test_it_solves_from_any_basis_and_after_new_rows_and_costs(seed):
    random, simplex = np.random.default_rng(seed), DenseSimplex(Clock(), 7)
    cost, lower, upper, matrix, floor, ceiling = random_lp(random)
    first = cost, lower, upper, matrix[:4], floor[:4], ceiling[:4]
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(Simplex, "solve")  # HiGHS may not help
        simplex.load(program(*first), random.integers(-1, 2, 11).astype(np.int8))
        assert_solves(simplex, *first)
        simplex.extend(program(cost, lower, upper, matrix, floor, ceiling))
        assert_solves(simplex, cost, lower, upper, matrix, floor, ceiling)
        cost[0] = -9.0
        simplex.change_cost(0, cost[0])
        assert_solves(simplex, cost, lower, upper, matrix, floor, ceiling)


@given(seeds)
def test_the_inverse_is_that_of_the_active_constraints(seed):
    random = np.random.default_rng(seed)
    parts = random_lp(random)
    sides, active, inverse = (
        random.integers(-1, 2, 17).astype(np.int8),
        np.zeros(7, np.int64),
        np.ones((7, 7)),
    )
    invert(program(*parts), sides, active, inverse)
    assert sorted(active) == np.flatnonzero(sides).tolist()
    assert inverse == pytest.approx(np.linalg.inv(np.vstack([np.eye(7), parts[3]])[active]), abs=1e-10)


@pytest.mark.parametrize(("low", "cost", "outcome"), [(-math.inf, 1, "solved"), (0, -1, "unbounded")])
def test_highs_takes_over_free_columns_and_unbounded_lps(low, cost, outcome):
    simplex = DenseSimplex(Clock(), 2)
    simplex.load(program([cost, 0], [low, 0], [math.inf, 1], [[1, 1]], [3], [math.inf]))
    assert simplex.solve().outcome == outcome


@given(seeds)
def test_it_takes_over_a_basis_of_highs_with_the_same_tableau(seed):
    cost, lower, upper, matrix, floor, _ = random_lp(np.random.default_rng(seed))
    lp = program(cost + np.sqrt(np.arange(2, 9)), lower, upper + 1, matrix, floor - 2, floor + math.inf)
    highs, dense = Simplex(Clock()), DenseSimplex(Clock(), 7)
    highs.load(lp)
    if highs.solve().outcome == "solved":
        dense.load(lp, highs.basis())
        assert dense.solve(iterations=1).outcome == "solved"
        ours, theirs = (dict(each.inverse_rows(np.arange(7))) for each in (dense, highs))
        assert ours.keys() == theirs.keys()
        assert all(ours[j] == pytest.approx(theirs[j], abs=1e-9) for j in ours)
