"""Our local solver and Ipopt, on one battery, and the factorisation under ours."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp import InputError, Model
from bnbqcqp.backends import ipopt, ldl
from bnbqcqp.certify.feasibility import violation
from bnbqcqp.heuristics import barrier
from bnbqcqp.heuristics.local import LocalSolver
from bnbqcqp.presolve.factored import with_factors
from bnbqcqp.support.clock import Clock

needs_ipopt = pytest.mark.skipif(not ipopt.has_ipopt(), reason="cyipopt is not installed")


def by_our_solver(problem, start, clock):
    factored = with_factors(problem)
    smooth = factored.problem
    point = LocalSolver.build(smooth).solve(factored.reduce(start), smooth.lower, smooth.upper, clock)
    return factored.restore(point.x), point.status == barrier.CONVERGED


def by_ipopt(problem, start, clock):
    factored = with_factors(problem)
    x, converged, _ = ipopt.solve_with_ipopt(factored.problem, factored.reduce(start), clock)
    return factored.restore(x), converged


@pytest.fixture(params=[by_our_solver, pytest.param(by_ipopt, marks=needs_ipopt)])
def minimise(request):
    def run(constraints, objective, lower=-np.inf, upper=np.inf, start=(0.6, 0.4, 0.3), limit=np.inf):
        model = Model()
        x = model.add_variables(3, lower=lower, upper=upper)
        constraints(model, x)
        model.minimize(objective(x))
        return model.to_problem(), *request.param(model.to_problem(), np.array(start), Clock(limit))

    return run


def rows(*functions):
    return lambda model, x: [model.add_constraint(function(x)) for function in functions]


CASES = {
    "no rows": (rows(), lambda x: (x - 2) @ (x - 2), 0, 1, 3),
    "constant row": (rows(lambda x: 0 * x[0] <= 1), lambda x: x.sum(), 1, 2, 3),
    "sphere": (rows(lambda x: x @ x == 9), lambda x: x @ [1, 2, 2], -np.inf, np.inf, -9),
    "linear": (rows(lambda x: x.sum() <= 1), lambda x: -x @ [1, 2, 3], 0, np.inf, -3),
    "fixed": (rows(lambda x: x[0] * x[1] >= x[2]), lambda x: x.sum(), [0, 0, 4], [9, 9, 4], 8),
    "large": (rows(lambda x: x @ x <= 3e8), lambda x: -x.sum(), 0, 1e5, -3e4),
    "complementary": (rows(lambda x: x[0] * x[1] == 0), lambda x: (x - 1) @ (x - 1), 0, 5, 1),
    "dependent": (rows(lambda x: x.sum() == 3, lambda x: 2 * x.sum() == 6), lambda x: x @ x, -9, 9, 3),
    "psd": (lambda m, x: m.add_psd_constraint([[x[0], 2], [2, x[1]]]), lambda x: x.sum(), 0, 9, 4),
}


@pytest.mark.parametrize("case", CASES)
def test_the_optimum_is_reached_silently(minimise, case, capfd):
    *arguments, optimum = CASES[case]
    problem, x, converged = minimise(*arguments)
    assert converged and violation(problem, x) < 1e-8
    assert problem.value(x) == pytest.approx(optimum, rel=1e-6)
    assert capfd.readouterr() == ("", "")


def test_infeasible_and_unbounded_problems_do_not_converge(minimise):
    assert not minimise(rows(lambda x: x @ x <= 1, lambda x: x.sum() >= 2), lambda x: x[0])[2]
    assert not minimise(rows(lambda x: x[0] * x[1] >= 1), lambda x: -x @ x)[2]


def test_an_ended_clock_returns_the_start(minimise):
    _, x, converged = minimise(*CASES["sphere"][:4], limit=0)
    assert not converged and x == pytest.approx([0.6, 0.4, 0.3])


@needs_ipopt
def test_ipopt_maximises_and_stops_with_the_clock():
    class Countdown(Clock):
        looks = 3

        def expired(self):
            self.looks -= 1
            return self.looks < 0

    model = Model()
    x = model.add_variables(2, lower=-9, upper=9)
    model.add_constraint(x @ x <= 2)
    model.maximize(x.sum())
    assert ipopt.solve_with_ipopt(model.to_problem(), np.zeros(2), Clock()).x == pytest.approx([1, 1])
    assert ipopt.solve_with_ipopt(model.to_problem(), np.zeros(2), Countdown())[1:] == (False, 2)


@needs_ipopt
def test_ipopt_begins_no_step_that_may_pass_the_limit(monkeypatch):
    def slow_hessian(self, *arguments, hessian=ipopt._Callbacks.hessian):
        now[0] += 2.0
        return hessian(self, *arguments)

    now = [0.0]
    monkeypatch.setattr(ipopt._Callbacks, "hessian", slow_hessian)
    monkeypatch.setattr(Clock, "elapsed", lambda _: now[0])
    model = Model()
    x = model.add_variables(2, lower=-9, upper=9)
    model.add_constraint(x @ x <= 2)
    model.maximize(x.sum())
    assert not ipopt.solve_with_ipopt(model.to_problem(), np.zeros(2), Clock(9)).converged
    assert 0 < now[0] <= 9


def test_a_missing_ipopt_is_named(monkeypatch):
    monkeypatch.setattr(ipopt, "has_ipopt", lambda: False)
    model = Model()
    model.minimize(model.add_variable(lower=0, upper=1))
    with pytest.raises(InputError, match=r"bnbqcqp\[ipopt\]"):
        ipopt.solve_with_ipopt(model.to_problem(), np.zeros(1), Clock())


@given(st.integers(0, 2**32), st.integers(1, 20))
def test_the_factorisation_agrees_with_numpy(seed, size):
    random = np.random.default_rng(seed)
    triangle = np.tril(random.normal(size=(size, size)) * (random.random((size, size)) < 0.2), -1)
    diagonal, right = random.choice([-9.0, 9.0], size), random.normal(size=size)
    pattern, places = ldl.analyse(size, *np.nonzero(triangle), max_entries=size * size)
    entries, factor = np.zeros((2, len(pattern.rows)))
    entries[places] = triangle[np.nonzero(triangle)]
    pivots, work, solution = np.zeros(size), np.zeros(size), right.copy()
    negative = ldl.factorise(pattern, entries, diagonal, factor, pivots, work)
    ldl.solve(pattern, factor, pivots, solution, work)
    matrix = triangle + triangle.T + np.diag(diagonal)
    assert negative == (np.linalg.eigvalsh(matrix) < 0).sum()
    assert matrix @ solution == pytest.approx(right)


def test_the_ordering_keeps_an_arrow_sparse_and_a_large_factor_is_refused():
    hub, others = np.zeros(29, dtype=np.int64), np.arange(1, 30)
    assert len(ldl.analyse(30, hub, others, max_entries=29)[0].rows) == 29
    assert ldl.analyse(30, hub, others, max_entries=28) is None
