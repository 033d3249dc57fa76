"""Perspective cuts, odd-cycle cuts, special ordered sets and cliques, each against brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relaxations.linear.small_problems import solve, whole_points
from scipy.optimize import linprog

import bnbqcqp
from bnbqcqp.relaxations.linear.odd_cycles import OddCycles
from bnbqcqp.relaxations.linear.sos import without_sets
from bnbqcqp.tighten.lifting import lift

seeds = st.integers(0, 10**6)


def root_bound(problem, *parts):
    return solve(problem, "integer-cuts", *parts, node_limit=1).bound


@pytest.mark.parametrize("form", ["on", "off", "product"])
@pytest.mark.parametrize(("rest", "unit"), [(0, 1), (-3, 1), (1000, 1), (0, 1e4)])
def test_perspective_cuts_give_the_convex_hull_of_a_switched_square(form, rest, unit):
    """Off costs 0, and on at best 3 - 4 = -1. Plain tangents let the switch be nearly off."""
    model = bnbqcqp.Model()
    binary, x = model.add_variable(0, 1, integer=True), model.add_variable(rest, rest + 20 * unit)
    on, moved = 1 - binary if form == "off" else binary, (x - rest) / unit
    model.add_constraint(moved * (1 - on) == 0 if form == "product" else moved <= 20 * on)
    model.minimize(moved * moved - 4 * moved + 3 * on)
    problem = model.to_problem()
    assert -1.01 < root_bound(problem, "eigenvector-cuts") <= -1
    assert root_bound(problem, "eigenvector-cuts", "perspective-cuts") < -3


@settings(max_examples=8)
@given(seeds)
def test_switched_squares_agree_with_brute_force(seed):
    random, model = np.random.default_rng(seed), bnbqcqp.Model()
    on, x = model.add_variables(5, 0, 1, integer=True), model.add_variables(5, -9, 9)
    curvature, fixed = random.uniform(1, 5, 5), random.uniform(0, 3, 5)
    model.add_constraint([x <= 9 * on, x >= -9 * on, x.sum() == 3])
    model.minimize(curvature @ (x * x) + fixed @ on)
    choices = np.array(list(itertools.product([0, 1], repeat=5)))[1:]
    points = [np.append(s, 3 * s / curvature / (s / curvature).sum()) for s in choices]
    problem = model.to_problem()
    best = min(points, key=problem.value)
    assert solve(problem, watch=best).objective == pytest.approx(problem.value(best), rel=2e-4)


def max_cut(size, edges, weights):
    model = bnbqcqp.Model()
    x = model.add_variables(size, 0, 1, integer=True)
    model.maximize(sum(w * (x[i] + x[j] - 2 * x[i] * x[j]) for (i, j), w in zip(edges, weights, strict=True)))
    return model.to_problem()


@pytest.mark.parametrize("size", [15, 61])
def test_an_odd_ring_cannot_be_cut_everywhere(size):
    problem = max_cut(size, [(j, (j + 1) % size) for j in range(size)], np.full(size, np.pi))
    assert root_bound(problem) == pytest.approx(np.pi * (size - 1))
    assert root_bound(problem, "odd-cycle-cuts") == pytest.approx(np.pi * size)


@given(seeds)
def test_odd_cycle_cuts_are_violated_and_keep_every_whole_point(seed):
    random = np.random.default_rng(seed)
    edges = [
        (j, (j + step) % 8) for j in range(8) for step in (1, 3, 4) if step == 1 or random.random() < 0.5
    ]
    lifting = lift(max_cut(8, edges, np.ones(len(edges))))
    z = np.append(np.full(8, 0.5), random.choice([0.0, 0.05, 0.5], len(lifting.first)))
    cuts = OddCycles.of(lifting).cuts(z, 100)
    rows = np.zeros((cuts.size, lifting.columns))
    rows[np.repeat(np.arange(cuts.size), cuts.rules[:, 3]), cuts.column] = cuts.value
    assert (rows @ z < cuts.number).all()
    assert all((rows @ lifting.point(x) >= cuts.number).all() for x in whole_points(lifting.problem))


def ordered_set(kind, order, low=0.0):
    model = bnbqcqp.Model()
    x = model.add_variables(len(order), low, 1)
    model.add_constraint([x[order[i]] * x[order[j]] == 0 for j in range(len(x)) for i in range(j - kind + 1)])
    return model, x


@pytest.mark.parametrize("kind", [1, 2])
def test_a_shuffled_set_is_split_into_halves(kind):
    order = np.random.default_rng(0).permutation(21)
    rest, conflicts = without_sets(ordered_set(kind, order)[0].to_problem())
    x = np.zeros(21)
    x[conflicts.members[[2, 18]]] = 0.5
    sides = conflicts.split(x, np.ones(21))
    assert (rest.rows.count, sorted(map(len, sides))) == (0, [10, 12 - kind])
    if kind == 2:
        assert {frozenset(side) for side in sides} == {frozenset(order[:10]), frozenset(order[11:])}


@settings(max_examples=15)
@given(seed=seeds, kind=st.sampled_from([1, 2]), low=st.sampled_from([0.0, -1.0]))
def test_sets_agree_with_trying_every_support(seed, kind, low):
    random = np.random.default_rng(seed)
    order, cost, matrix = random.permutation(9), random.normal(size=9), random.normal(size=(2, 9))
    model, x = ordered_set(kind, order, low)
    model.add_constraint(matrix @ x <= [0.3, -0.2])
    model.minimize(cost @ x)
    supports = [order[j : j + kind] for j in range(10 - kind)]
    answers = [linprog(cost[s], matrix[:, s], [0.3, -0.2], bounds=(low, 1)) for s in supports]
    result = solve(model.to_problem())
    assert result.objective == pytest.approx(
        min((a.fun for a in answers if a.success), default=None), abs=2e-4
    )
    assert result.status in ("optimal", "infeasible")


def test_a_set_of_unbounded_variables_closes():
    model = bnbqcqp.Model()
    x = model.add_variables(6, 0)
    model.add_constraint([x[i] * x[j] == 0 for j in range(6) for i in range(j)])
    model.add_constraint([x[j] - x[j - 1] <= j + 1 for j in range(6)])
    model.maximize(x.sum())
    result = solve(model.to_problem())
    assert (result.status, result.objective) == ("optimal", pytest.approx(6))


def test_eigenvector_cuts_cover_every_clique_of_a_band():
    """A chain of squares (x_j - x_{j+1})^2, made indefinite at its end. Its least value is -2."""
    model = bnbqcqp.Model()
    x = model.add_variables(30, -1, 1)
    model.minimize(((x[1:] - x[:-1]) ** 2).sum() - 2 * x[0] * x[0])
    assert -2.2 < root_bound(model.to_problem()) <= -2
    assert root_bound(model.to_problem(), "eigenvector-cuts") < -20


@pytest.mark.parametrize("volume", [27, 8e6])
def test_a_triple_product_of_unbounded_variables_closes(volume):
    """The cube has the least surface."""
    model = bnbqcqp.Model()
    p, q, r, base = model.add_variables(4, 0)
    model.add_constraint([p * q == base, base * r == volume])
    model.minimize(p * q + q * r + p * r)
    side = volume ** (1 / 3)
    cube = np.array([side, side, side, side * side])
    result = solve(model.to_problem(), start=cube * [2, 0.5, 1, 1], watch=cube)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3 * side * side, rel=2e-4))


def test_a_row_times_a_bound_closes_a_hyperbola():
    model = bnbqcqp.Model()
    x, y = model.add_variables(2, 0)
    model.add_constraint([x * x - y * y <= 9, x - y >= 1])
    model.maximize(x)
    result = solve(model.to_problem())
    assert (result.status, result.objective) == ("optimal", pytest.approx(5, rel=2e-4))
