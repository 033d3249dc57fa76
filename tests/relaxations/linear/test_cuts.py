"""Every family of cuts removes the LP's point and no point of the problem."""

import itertools
import math

import numpy as np
import pytest
from relaxations.linear.small_problems import random_problem, solve, whole_points
from scipy import sparse

import bnbqcqp
from bnbqcqp.certify.feasibility import violation
from bnbqcqp.certify.semidefinite import pivoted_squares
from bnbqcqp.relaxations.linear import separation
from bnbqcqp.relaxations.linear.assembly import write_cuts
from bnbqcqp.relaxations.linear.cone_rows import without_cone_rows
from bnbqcqp.relaxations.linear.convex import with_squares
from bnbqcqp.relaxations.linear.pool import KIND, MCCORMICK, RLT, STORED, TANGENT, TRIANGLE
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.lifting import lift


def feasible_points(problem):
    if problem.integer.all():
        return whole_points(problem)
    shares = np.random.default_rng(0).choice([0, 1, 0.1, 0.37, 0.5, 0.8], (60, problem.size))
    return [x for x in problem.lower + shares * (problem.upper - problem.lower) if violation(problem, x) == 0]


def test_cuts_hold_at_every_feasible_point_of_their_box(monkeypatch):
    add, kinds, points = separation.CutLoop.add, set(), []

    def checking(self, lp, cuts, goal, target):
        f = lp.formulation
        rows = write_cuts(f.tables, cuts, lp.lower, lp.upper)
        matrix = sparse.csr_array((rows.value, rows.column, rows.start), shape=(cuts.size, len(lp.lower)))
        assert (matrix @ lp.z < rows.lower).all()
        for z in (f.point(x) for x in points if f.problem.value(x) <= target):
            if ((lp.lower <= z) & (z <= lp.upper)).all():
                assert (matrix @ z >= rows.lower - 1e-9).all()
                kinds.update(cuts.rules[:, KIND].tolist())
        add(self, lp, cuts, goal, target)

    monkeypatch.setattr(separation.CutLoop, "add", checking)
    for kind, seed in itertools.product(("continuous", "integer", "binary", "cone", "packing"), range(10)):
        problem = random_problem(kind, seed)
        points[:] = feasible_points(problem)
        solve(problem, node_limit=6)
    assert kinds == {STORED, MCCORMICK, TANGENT, TRIANGLE, RLT}


OPTIONAL = ("rlt", "eigenvector-cuts", "triangle-cuts", "integer-cuts")


def root_bounds(model, part):
    """The root's bound with no optional cuts, and with this family alone."""
    others = [other for other in OPTIONAL if other != part]
    return [solve(model.to_problem(), *off, "propagation", node_limit=1).bound for off in (OPTIONAL, others)]


def test_triangle_cuts_close_a_triangle():
    model = bnbqcqp.Model()
    x = model.add_variables(3, 0, 1)
    model.maximize((x + np.roll(x, 1) - 2 * x * np.roll(x, 1)).sum())
    assert root_bounds(model, "triangle-cuts") == pytest.approx([3, 2])


def test_rlt_bounds_a_product_with_a_simplex():
    model = bnbqcqp.Model()
    x, y = model.add_variables(3, 0, 1), model.add_variable(0, 1)
    model.add_constraint(x.sum() <= 1)
    model.maximize(y * x.sum() - y)
    weak, strong = root_bounds(model, "rlt")
    assert weak > 0.6 and strong == pytest.approx(0, abs=1e-5)


def test_eigenvector_cuts_approach_the_shor_bound():
    model = bnbqcqp.Model()
    x, y = model.add_variables(2, -1, 1)
    model.add_constraint(x * x + y * y <= 0.5)
    model.maximize(x * y)
    weak, strong = root_bounds(model, "eigenvector-cuts")
    assert weak > 0.9 and 0.25 <= strong < 0.26


def test_gomory_cuts_round_a_row():
    model = bnbqcqp.Model()
    x = model.add_variables(3, 0, 5, integer=True)
    model.add_constraint(2 * x.sum() <= 7)
    model.maximize(math.pi * x.sum())
    assert root_bounds(model, "integer-cuts") == pytest.approx([3.5 * math.pi, 3 * math.pi], rel=2e-4)


def test_a_cone_needs_no_branching():
    model = bnbqcqp.Model()
    x, y, t = model.add_variables(3, lower=[-math.inf, -math.inf, 0])
    model.add_constraint([(x - 1) ** 2 + y * y <= t * t, x + y >= 3])
    model.minimize(t)
    assert solve(model.to_problem(), node_limit=1).bound == pytest.approx(math.sqrt(2), rel=1e-4)


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_factors_reproduce_a_convex_form_and_refuse_any_other(rank):
    root = np.random.default_rng(rank).normal(size=(rank, 6))
    weights, factors = pivoted_squares(root.T @ root)
    assert len(weights) == rank
    assert factors.T * weights @ factors == pytest.approx(root.T @ root)
    assert pivoted_squares(root.T @ root - (np.linalg.eigvalsh(root.T @ root)[0] + 1e-9) * np.eye(6)) is None


def test_squares_keep_the_value_of_every_function():
    problem = random_problem("unbounded", 2)
    extended, factors = with_squares(problem, Clock())
    x = np.random.default_rng(0).normal(size=problem.size)
    z = np.append(x, factors(x))
    added = np.zeros(extended.rows.count - problem.rows.count)
    assert extended.size > problem.size
    assert extended.value(z) == pytest.approx(problem.value(x))
    assert extended.rows(z) == pytest.approx(np.append(problem.rows(x), added), abs=1e-9)


def test_a_cone_of_switched_variables_keeps_its_squares_for_perspective_cuts():
    model = bnbqcqp.Model()
    x, on, t = (
        model.add_variables(4, 0, 1),
        model.add_variables(4, 0, 1, integer=True),
        model.add_variable(0, 2),
    )
    model.add_constraint((x * x).sum() <= t * t)
    model.minimize(t - x.sum() + on.sum())
    assert len(without_cone_rows(lift(model.to_problem())).gone) == 1
    model.add_constraint(x <= on)
    assert len(without_cone_rows(lift(model.to_problem())).gone) == 0
