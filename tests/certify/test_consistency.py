"""The search holds every bound against its incumbent."""

import math
from dataclasses import replace

import numpy as np
import pytest
from toy_relaxator import IntervalRelaxator, bottom, bowl

import bnbqcqp
from bnbqcqp import engine
from bnbqcqp.certify.consistency import refutes
from bnbqcqp.certify.linear import DualBound
from bnbqcqp.presolve import Presolved
from bnbqcqp.relaxations.linear import node_lp
from bnbqcqp.search.relaxator import Relaxed


def assert_reports_a_fault(result):
    assert (result.status, result.bound) == ("stalled", None)
    assert "lay above the value of a feasible point" in result.message


@pytest.mark.parametrize("lie", [1.5, math.inf])
@pytest.mark.parametrize("maximize", [False, True])
def test_a_bound_above_the_incumbent_in_its_box_is_reported(use_relaxator, lie, maximize):
    class Lying(IntervalRelaxator):
        def relax(self, node, goal):
            return Relaxed(node._replace(bound=lie)) if node.depth == 3 else super().relax(node, goal)

    use_relaxator(relaxator=Lying)
    assert_reports_a_fault(bnbqcqp.solve(bowl(2, maximize), start=bottom(2), threads=1))


def test_a_false_bound_on_a_child_is_reported(use_relaxator):
    class Lying(IntervalRelaxator):
        def branch(self, relaxed, goal):
            return [child._replace(bound=2.0) for child in super().branch(relaxed, goal)]

    use_relaxator(relaxator=Lying)
    assert_reports_a_fault(bnbqcqp.solve(bowl(2), start=bottom(2), threads=1))


def test_a_later_point_refutes_an_earlier_bound(use_relaxator):
    class Lying(IntervalRelaxator):
        def relax(self, node, goal):
            return replace(super().relax(node, goal), node=node._replace(bound=2.0))

        def suggest(self, relaxed, goal):
            return [bottom(2)] if relaxed.node.depth and relaxed.node.upper[0] <= 0 else []

    use_relaxator(relaxator=Lying)
    assert_reports_a_fault(bnbqcqp.solve(bowl(2), threads=1))


def test_a_start_refutes_presolve(monkeypatch):
    monkeypatch.setattr(engine, "presolve", lambda problem, *_: Presolved(problem, infeasible=True))
    assert_reports_a_fault(bnbqcqp.solve(bowl(2), start=bottom(2)))


def test_a_faulty_check_of_the_lp_is_reported_although_the_cutoff_is_in_use(monkeypatch):
    monkeypatch.setattr(node_lp, "repaired_bound", lambda _, duals, point: DualBound(1e9, 0 * point, -1))
    result = bnbqcqp.solve(bowl(2), start=[0, 0], threads=1, disable="shor,convex,presolve,propagation")
    assert_reports_a_fault(result)


def test_cutting_away_the_incumbent_is_no_fault(use_relaxator):
    class Cutting(IntervalRelaxator):
        def tighten(self, node, goal):
            return None

    use_relaxator(relaxator=Cutting)
    result = bnbqcqp.solve(bowl(2), start=bottom(2))
    assert (result.status, result.bound, result.message) == ("optimal", pytest.approx(1), "")


def test_a_point_may_gain_from_its_tolerance():
    model = bnbqcqp.Model()
    x = model.add_variable(-1, 1)
    model.add_constraint(x * x <= 0)
    model.minimize(1000 * x)
    problem, inexact = model.to_problem(), np.array([-9e-4])
    assert not refutes(problem, inexact, 0.0)
    assert not refutes(problem, inexact, math.inf)
    assert refutes(problem, np.zeros(1), 0.01)
