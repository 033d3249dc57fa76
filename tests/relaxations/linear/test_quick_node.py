"""The node in one kernel, against the node step by step and against independent answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relaxations.linear.small_problems import KINDS, assert_agrees, random_problem, reference_point, solve
from scipy import sparse

import bnbqcqp
from bnbqcqp.backends.highs import LinearProgram, Simplex
from bnbqcqp.backends.simplex import OwnSimplex
from bnbqcqp.pipeline import steps
from bnbqcqp.relaxations.linear import bounding
from bnbqcqp.relaxations.linear.node_lp import NodeLp
from bnbqcqp.relaxations.linear.pool import from_dense, from_rules, join, with_best
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.extremes import tighten_by_extremes

STEPWISE_PARTS = ("eigenvector-cuts", "odd-cycle-cuts", "lp-tightening")


def packing(count=4, distance=0.5):
    model = bnbqcqp.Model()
    x = model.add_variables((count, 2), lower=0, upper=1)
    model.add_constraint([((x[i] - x[j]) ** 2).sum() >= distance for i in range(count) for j in range(i)])
    model.add_constraint(x[1:, 0] >= x[:-1, 0])
    model.minimize(x.sum())
    return model.to_problem()


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_it_keeps_the_optimum(kind, seed):
    problem = random_problem(kind, seed)
    point = reference_point(problem)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(steps, "BLIND_SHARE", 100.0)
        patch.setattr(steps, "SUBTREE_SHARE", 100.0)
        assert_agrees(solve(problem, *STEPWISE_PARTS[: 2 + seed % 2], watch=point), problem, point)


def test_its_bound_is_that_of_highs_on_its_cuts(monkeypatch):
    honest, pairs = bounding.Bounder._quickly, []

    def compared(self, lower, upper, *arguments):
        node = honest(self, lower, upper, *arguments)
        if node is not None and node.z is not None:
            lp = NodeLp(
                self._formulation, Simplex(Clock()), lower.copy(), upper.copy(), node.cuts, None, False
            )
            lp.solve(np.inf)
            pairs.append((node.bound, lp.bound))
        return node

    monkeypatch.setattr(bounding.Bounder, "_quickly", compared)
    monkeypatch.setattr(bounding.Bounder, "explore", lambda *arguments: None)
    solve(packing(), *STEPWISE_PARTS, "reduced-costs", node_limit=120)
    assert len(pairs) > 20
    assert [ours for ours, _ in pairs] == pytest.approx([theirs for _, theirs in pairs], abs=1e-6)


@pytest.fixture
def subtrees(monkeypatch):
    honest, found = bounding.Bounder.explore, []

    def noted(*arguments):
        if subtree := honest(*arguments):
            found.append(subtree)
        return subtree

    monkeypatch.setattr(bounding.Bounder, "explore", noted)
    monkeypatch.setattr(steps, "BLIND_SHARE", 1.0)
    return found


@pytest.mark.parametrize("seed", range(4))
def test_subtrees_keep_the_best_of_all_whole_points(seed, subtrees):
    random, model = np.random.default_rng(seed), bnbqcqp.Model()
    x, weights = model.add_variables(13, 0, 1, True), random.integers(20, 99, (2, 13))
    points = (np.arange(2**13)[:, None] >> np.arange(13)) & 1
    # A market split, whose LP says almost nothing. Odd seeds have an objective on a grid.
    costs, halves = random.integers(1, 30, 13) + (1 - seed % 2) * random.random(13), weights.sum(axis=1) // 2
    model.add_constraint([weights @ x >= halves - 6, weights @ x <= halves + 6])
    model.minimize(costs @ x)
    points = points[(np.abs(points @ weights.T - halves) <= 6).all(axis=1)]
    best = points[np.argmin(points @ costs)]
    result = solve(model.to_problem(), "integer-cuts", watch=best)
    assert (result.status, result.objective) == ("optimal", pytest.approx(costs @ best))
    assert max(subtree.nodes for subtree in subtrees) > 1


@pytest.mark.parametrize("threads", [1, 2])
def test_subtrees_stop_at_the_node_limit(threads, subtrees):
    result = solve(packing(6, 0.3), *STEPWISE_PARTS, node_limit=333, threads=threads)
    assert (result.status, result.nodes) == ("node_limit", 333)
    assert max(subtree.nodes for subtree in subtrees) > 1


def test_tightening_by_lps_in_a_kernel_reaches_the_extremes_and_no_further():
    # The square |x| + |y| <= 1, and z = x + 2 y, in the box [-5, 5]^3.
    rows = sparse.csr_array([[0.0, 0, 0], [1, 1, 0], [1, -1, 0], [1, 2, -1]])
    lower, upper, sides = np.full(3, -5.0), np.full(3, 5.0), np.array([np.inf, 1, 1, 0])
    matrix = rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
    program = LinearProgram(np.array([1.0, 0, 0]), lower.copy(), upper.copy(), *matrix, -sides, sides)
    simplex = OwnSimplex(Clock(), 3)
    simplex.load(program)
    simplex.solve = None  # every LP is ordinary
    box = np.ones(3), lower, upper
    assert tighten_by_extremes(simplex, program, 0.5, np.arange(3), None, *box, lambda: True)
    assert (lower <= [-1, -1, -2]).all() and (upper >= [0.5, 1, 2]).all()
    assert [*lower, *upper] == pytest.approx([-1, -1, -2, 0.5, 1, 2])


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize(("supply", "least"), [(3 * 0.3333333333, 0.0), (0.99, 0.01)])
def test_the_decimals_of_a_balance_keep_no_flow_from_zero(sign, supply, least):
    # a + b + sign * flow = 1 and a + b <= supply. A flow that must not be 0 would open its valve.
    rows = sparse.csr_array([[0.0, 0, 0], [1, 1, sign], [1, 1, 0]])
    lower, upper = np.array([0, 0, -1.0]), np.ones(3)
    matrix = rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
    sides = np.array([-np.inf, 1, 0]), np.array([np.inf, 1, supply])
    program = LinearProgram(np.zeros(3), lower.copy(), upper.copy(), *matrix, *sides)
    simplex = Simplex(Clock())
    simplex.load(program)
    assert tighten_by_extremes(
        simplex, program, 1.0, np.arange(3), None, np.ones(3), lower, upper, lambda: True
    )
    assert min(sign * lower[2], sign * upper[2]) == pytest.approx(least, abs=0, rel=1e-9)


def test_a_search_with_it_repeats_exactly_and_agrees_with_one_without(monkeypatch):
    first, second = (solve(packing(), *STEPWISE_PARTS, rel_gap=0.02) for _ in range(2))
    monkeypatch.setattr(bounding, "OWN_COLUMNS", 0)
    plain = solve(packing(), *STEPWISE_PARTS, rel_gap=0.02)
    assert first.nodes > 50
    assert (first.nodes, first.bound, first.x) == (second.nodes, second.bound, second.x)
    assert (first.status, first.objective) == (plain.status, pytest.approx(plain.objective, rel=0.02))


@pytest.mark.parametrize("limit", [2, 4, 9])
def test_cuts_are_added_as_by_best_and_join(limit):
    rows = np.arange(12.0).reshape(4, 3) % 5
    old = from_dense(rows[:1], np.arange(3), np.ones(1))
    new = join([from_rules(1, np.arange(3), 2, 3), from_dense(rows[1:], np.arange(3), np.arange(3.0))])
    scores = np.array([1.0, 32, 2, 16, 4, 8])
    added, expected = with_best(old, new, scores, 0.0, limit), join([old, new.best(scores, limit)])
    assert all(np.array_equal(a, b) for a, b in zip(added, expected, strict=True))
