"""MOSEK in Clarabel's place. Without a licence it can still measure the residuals of a given solution."""

from fractions import Fraction

import mosek
import numpy as np
import pytest
from scipy import sparse

import bnbqcqp
from bnbqcqp.backends import clarabel
from bnbqcqp.backends import mosek as mosek_backend
from bnbqcqp.backends.clarabel import solve_with_clarabel
from bnbqcqp.backends.conic import ConicProgram
from bnbqcqp.backends.mosek import build_task, read_solution
from pep_models import PEP, UnboundedError
from pep_models.functions import SmoothConvexFunction


def test_mosek_accepts_a_solution_with_a_singular_hessian_and_a_second_order_cone():
    random, interior = np.random.default_rng(1), mosek.soltype.itr
    factor = random.normal(size=(3, 6)) * [1, 1, 0, 1, 1, 1] * (random.random((3, 6)) < 0.7)
    hessian, ball = sparse.csr_array(factor.T @ factor), sparse.csr_array(np.eye(7, 6, -1))
    given = ConicProgram(random.normal(size=6), ball, np.eye(1, 7)[0])
    known = solve_with_clarabel(given, 1e-10, None, hessian, [7])
    height = known.x @ hessian @ known.x / 2
    with build_task(given, 1e-8, hessian, [7]) as task:
        rows, columns, values = task.getaccftrip()
        root = sparse.coo_array((values, (rows, columns))).toarray()[9:, :6]
        assert root.T @ root == pytest.approx(hessian.toarray(), abs=1e-9)
        task.putxx(interior, np.append(known.x, height))
        task.putaccdoty(interior, 0, known.dual)
        task.putaccdoty(interior, 1, np.append([1.0, height], -root @ known.x))
        report = task.getsolutioninfonew(interior)
        assert max(*report[1:8], *report[9:]) < 1e-6
        assert [report[0], report[8]] == pytest.approx([given.cost @ known.x + height] * 2, abs=1e-6)
        back = read_solution(given, task, mosek.rescode.trm_stall)
    assert (back.x, back.dual) == (pytest.approx(known.x), pytest.approx(known.dual))


@pytest.fixture
def only_mosek(monkeypatch):
    """Clarabel answers to MOSEK's name alone."""
    monkeypatch.setattr(mosek_backend, "solve_with_mosek", solve_with_clarabel)
    monkeypatch.setattr(clarabel, "solve_with_clarabel", None)


def test_a_convex_problem_goes_to_the_solver_that_was_asked_for(only_mosek):
    model = bnbqcqp.Model()
    x = model.add_variables(3)
    model.add_constraint(x @ x <= 3)
    model.minimize(x.sum())
    assert model.solve(conic_solver="mosek", threads=1).objective == pytest.approx(-3, rel=1e-4)


def test_every_question_about_a_method_goes_to_the_solver_that_was_asked_for(only_mosek):
    pep = PEP()
    f = pep.declare_function(SmoothConvexFunction, L=1)
    best, start = f.stationary_point(), pep.set_initial_point()
    (step,) = pep.declare_parameters(1, bounds=(0, 3), name="h")
    pep.set_performance_metric(f(start - step * f.gradient(start)) - f(best))
    with pytest.raises(UnboundedError):
        pep.worst_case([1], conic_solver="mosek")
    pep.set_initial_condition((start - best) ** 2 <= 1)
    design = pep.design(threads=1, rel_gap=0.01, conic_solver="mosek")
    assert design.status == "optimal"
    assert float(design.closed_forms()["h[0]"]) == 1.5
    assert pep.prove([1.5], conic_solver="mosek").bound == Fraction(1, 8)
    assert pep.solve(parameters=[1.5], conic_solver="mosek") == pytest.approx(1 / 8)
    assert f.get_interpolator(conic_solver="mosek")(start.eval()) == pytest.approx(f(start).eval(), abs=1e-5)
