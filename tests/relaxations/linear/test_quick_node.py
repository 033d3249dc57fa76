"""The node in one kernel, against the node step by step and against independent answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relaxations.linear.small_problems import KINDS, assert_agrees, random_problem, reference_point, solve
from scipy import sparse

import bnbqcqp
from bnbqcqp.backends.dense_simplex import DenseSimplex
from bnbqcqp.backends.highs import LinearProgram, Simplex
from bnbqcqp.relaxations.linear import bounding
from bnbqcqp.relaxations.linear.node_lp import NodeLp
from bnbqcqp.relaxations.linear.pool import from_dense, from_rules, join, with_best
from bnbqcqp.relaxations.linear.quick_node import QuickNodes
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.extremes import tighten_by_extremes

STEPWISE_PARTS = ("eigenvector-cuts", "odd-cycle-cuts", "lp-tightening")


def packing():
    model = bnbqcqp.Model()
    x = model.add_variables((4, 2), lower=0, upper=1)
    model.add_constraint([((x[i] - x[j]) ** 2).sum() >= 0.5 for i in range(4) for j in range(i)])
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
        patch.setattr(bounding, "LARGE_TREE", 0)
        assert_agrees(solve(problem, *STEPWISE_PARTS[: 2 + seed % 2], watch=point), problem, point)


def test_its_bound_is_that_of_highs_on_its_cuts(monkeypatch):
    honest, pairs = QuickNodes.bound, []

    def compared(self, lower, upper, *arguments):
        node = honest(self, lower, upper, *arguments)
        if node is not None and node.z is not None:
            lp = NodeLp(
                self._formulation, Simplex(Clock()), lower.copy(), upper.copy(), node.cuts, None, False
            )
            lp.solve(np.inf)
            pairs.append((node.bound, lp.bound))
        return node

    monkeypatch.setattr(QuickNodes, "bound", compared)
    solve(packing(), *STEPWISE_PARTS, "reduced-costs", node_limit=120)
    assert len(pairs) > 20
    assert [ours for ours, _ in pairs] == pytest.approx([theirs for _, theirs in pairs], abs=1e-6)


def test_tightening_by_lps_in_a_kernel_reaches_the_extremes_and_no_further():
    # The square |x| + |y| <= 1, and z = x + 2 y, in the box [-5, 5]^3.
    rows = sparse.csr_array([[0.0, 0, 0], [1, 1, 0], [1, -1, 0], [1, 2, -1]])
    lower, upper, sides = np.full(3, -5.0), np.full(3, 5.0), np.array([np.inf, 1, 1, 0])
    matrix = rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
    program = LinearProgram(np.array([1.0, 0, 0]), lower.copy(), upper.copy(), *matrix, -sides, sides)
    simplex = DenseSimplex(Clock(), 3)
    simplex.load(program)
    simplex.solve = None  # every LP is ordinary
    box = np.ones(3), lower, upper
    assert tighten_by_extremes(simplex, program, 0.5, np.arange(3), None, *box, lambda: True)
    assert (lower <= [-1, -1, -2]).all() and (upper >= [0.5, 1, 2]).all()
    assert [*lower, *upper] == pytest.approx([-1, -1, -2, 0.5, 1, 2])


def test_a_search_with_it_repeats_exactly_and_agrees_with_one_without(monkeypatch):
    first, second = (solve(packing(), *STEPWISE_PARTS, rel_gap=0.02) for _ in range(2))
    monkeypatch.setattr(bounding, "DENSE_COLUMNS", 0)
    plain = solve(packing(), *STEPWISE_PARTS, rel_gap=0.02)
    assert first.nodes > bounding.LARGE_TREE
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
