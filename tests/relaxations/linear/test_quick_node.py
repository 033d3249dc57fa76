"""The node in one kernel, against the node step by step and against independent answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relaxations.linear.small_problems import KINDS, assert_agrees, random_problem, reference_point, solve

import bnbqcqp
from bnbqcqp.backends.highs import Simplex
from bnbqcqp.relaxations.linear import bounding
from bnbqcqp.relaxations.linear.node_lp import NodeLp
from bnbqcqp.relaxations.linear.pool import from_dense, from_rules, join, with_best
from bnbqcqp.relaxations.linear.quick_node import QuickNodes
from bnbqcqp.support.clock import Clock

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
        assert_agrees(solve(problem, *STEPWISE_PARTS, watch=point), problem, point)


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
