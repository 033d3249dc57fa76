"""Our own simplex method against SciPy's LP solver and NumPy's inverse."""

import math

import numpy as np
import pytest
from backends.linear_programs import program
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from bnbqcqp.backends.highs import Simplex
from bnbqcqp.backends.simplex import OwnSimplex
from bnbqcqp.backends.simplex.basis import by_columns, empty_inverse, exchange, tableau_row
from bnbqcqp.backends.simplex.factors import invert
from bnbqcqp.backends.simplex.walk import find_edge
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
    random, simplex = np.random.default_rng(seed), OwnSimplex(Clock(), 7)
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


@settings(max_examples=40)
@given(seeds, st.sampled_from([7, 40]))
@example(524289, 40)
def test_the_factors_invert_the_active_constraints_also_after_exchanges(seed, size):
    """Random sides are often too many, too few or dependent. With 40 columns the lists outgrow their room."""
    random = np.random.default_rng(seed)
    parts = random_lp(random, size, size + 3)
    lp, constraints = program(*parts), np.vstack([np.eye(size), parts[3]])
    sides = random.choice([-1, 0, 0, 0, 1], size).tolist() + random.choice([0, 1, 1, 1], size + 3).tolist()
    sides, active, inverse = np.array(sides, np.int8), np.zeros(size, np.int64), empty_inverse(size)
    assert invert(lp, sides, active, inverse)
    assert sorted(active) == np.flatnonzero(sides).tolist()
    row, edge = np.empty(size), np.empty(len(sides))
    for entering in random.permutation(len(sides))[:4].tolist():
        tableau = constraints @ np.linalg.inv(constraints[active])
        tableau_row(lp, inverse, entering, row)
        slot = int(np.argmax(np.abs(row)))
        find_edge(by_columns(lp), inverse, slot, edge)
        expected = np.append(tableau[entering], tableau[:, slot])
        assert np.append(row, edge) == pytest.approx(expected, abs=1e-9 * np.abs(tableau).max())
        if abs(row[slot]) > 0.1:
            exchange(inverse, row, slot)
            active[slot] = entering


@pytest.mark.parametrize("seed", range(3))
def test_it_solves_lps_that_need_several_factorisations(seed, monkeypatch):
    monkeypatch.delattr(Simplex, "solve")
    random, simplex = np.random.default_rng(seed), OwnSimplex(Clock(), 120)
    cost, lower, upper, matrix, _, _ = random_lp(random, 120, 200)
    matrix *= random.random(matrix.shape) < 0.15
    floor = matrix @ random.uniform(lower, upper) - random.integers(0, 2, 200)
    parts = cost, lower, upper, matrix, floor, floor + random.choice([1, math.inf], 200)
    simplex.load(program(*parts))
    assert_solves(simplex, *parts)


@pytest.mark.parametrize(("low", "cost", "outcome"), [(-math.inf, 1, "solved"), (0, -1, "unbounded")])
def test_highs_takes_over_free_columns_and_unbounded_lps(low, cost, outcome):
    simplex = OwnSimplex(Clock(), 2)
    simplex.load(program([cost, 0], [low, 0], [math.inf, 1], [[1, 1]], [3], [math.inf]))
    assert simplex.solve().outcome == outcome


@given(seeds)
def test_it_takes_over_a_basis_of_highs_with_the_same_tableau(seed):
    cost, lower, upper, matrix, floor, _ = random_lp(np.random.default_rng(seed))
    lp = program(cost + np.sqrt(np.arange(2, 9)), lower, upper + 1, matrix, floor - 2, floor + math.inf)
    highs, own = Simplex(Clock()), OwnSimplex(Clock(), 7)
    highs.load(lp)
    if highs.solve().outcome == "solved":
        own.load(lp, highs.basis())
        assert own.solve(iterations=1).outcome == "solved"
        ours, theirs = (dict(each.inverse_rows(np.arange(7))) for each in (own, highs))
        assert ours.keys() == theirs.keys()
        assert all(ours[j] == pytest.approx(theirs[j], abs=1e-9) for j in ours)
