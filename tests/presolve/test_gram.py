"""Z = PP' becomes a PSD constraint exactly when the two are equivalent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp import Model
from bnbqcqp.certify.feasibility import is_feasible
from bnbqcqp.options import Options
from bnbqcqp.presolve import presolve
from bnbqcqp.presolve.factored import with_factors
from bnbqcqp.presolve.gram import cholesky
from bnbqcqp.support.clock import Clock

TRIANGLE = np.tri(3, dtype=bool)


def cholesky_form(pattern=TRIANGLE, reach=2.0, least=None, spoil=lambda model, p, z: None):
    """Minimise y with y I + h (E_10 + E_01) - diag(0, 0, 1/2) = Z = PP' and Z_ii <= 4. The optimum is 1."""
    model = Model()
    h, y = model.add_variable(lower=1, upper=3, name="h"), model.add_variable(lower=0, upper=9, name="y")
    lower = np.where(np.eye(*pattern.shape), 0.0, -reach) if least is None else np.full(pattern.shape, least)
    p = np.zeros(pattern.shape, dtype=object)
    for i, k in np.argwhere(pattern)[::-1]:
        p[i, k] = model.add_variable(lower=lower[i, k], upper=reach)
    matrix = np.array([[y, h, 0], [h, y, 0], [0, 0, y - 0.5]], dtype=object)
    z = {}
    for i, j in np.argwhere(TRIANGLE):
        z[i, j] = model.add_variable(lower=0 if i == j else -4, upper=4)
        model.add_constraint([z[i, j] == matrix[i, j], 2 * (p[i] * p[j]).sum() == 2 * z[i, j]])
    model.add_constraint([2 * z[1, 0] <= z[0, 0] + z[1, 1], -2 * z[1, 0] <= z[0, 0] + z[1, 1]])
    spoil(model, p, z)
    model.minimize(y)
    return model


def presolved(model):
    return presolve(model.to_problem(), Options(), Clock())


@pytest.mark.parametrize("pattern", [TRIANGLE, np.ones((3, 3), dtype=bool), np.ones((3, 4), dtype=bool)])
def test_only_the_matrix_and_its_diagonal_bounds_remain(pattern):
    model = cholesky_form(pattern, least=-2.0)
    result = presolved(model)
    assert result.problem.names == ("h", "y") and result.problem.rows.count == 3
    assert np.linalg.eigvalsh(result.problem.psd[0](np.array([1.0, 2.0]))) == pytest.approx([1, 1.5, 3])
    for point, feasible in (([1, 1], True), ([3, 4], True), ([1, 0.9], False), ([1, 4.1], False)):
        x = np.array(point, dtype=float)
        assert (
            is_feasible(result.problem, x) == is_feasible(model.to_problem(), result.restore(x)) == feasible
        )


def test_the_solve_returns_a_factor_of_the_singular_optimum():
    model = cholesky_form()
    result = model.solve(threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(1, abs=2e-4)
    assert is_feasible(model.to_problem(), np.array(list(result.x.values())))


@pytest.mark.parametrize(
    "keywords",
    [
        {"reach": 1.9},
        {"least": 0.0},
        {"pattern": np.ones((3, 2), dtype=bool), "least": -2.0},
        {"pattern": np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]], dtype=bool)},
        {"spoil": lambda model, p, z: model.add_constraint(p[1, 0] + p[2, 1] <= 1)},
        {"spoil": lambda model, p, z: model.add_constraint(p[1, 0] * p[2, 0] == 0.5)},
        {"spoil": lambda model, p, z: model.add_constraint(p[1, 1] * p[1, 1] == 0.5)},
    ],
    ids=["tight", "nonnegative", "low rank", "sparse", "linear", "product", "square"],
)
def test_a_restricted_factor_is_left_alone(keywords):
    assert not presolved(cholesky_form(**keywords)).problem.psd


def test_a_row_that_the_cone_does_not_imply_stays():
    model = cholesky_form(spoil=lambda model, p, z: model.add_constraint(3 * z[1, 0] <= z[0, 0] + z[1, 1]))
    problem = presolved(model).problem
    assert not is_feasible(problem, np.array([1.0, 1.4])) and is_feasible(problem, np.array([1.0, 1.5]))


def test_a_problem_with_psd_constraints_keeps_its_structure():
    model = Model()
    y = model.add_variables(3, lower=0, upper=np.inf)
    model.add_constraint([y[0] + y[1] == 1, y[2] == 1])
    model.add_psd_constraint([[y[0], y[2]], [y[2], 9 * y[1]]])
    problem = presolved(model).problem
    assert (problem.size, problem.rows.count) == (3, 2) and np.isinf(problem.upper).all()


def test_factoring_a_psd_constraint_is_undone_by_presolve():
    conic = presolved(cholesky_form()).problem
    again = presolve(with_factors(conic).problem, Options(), Clock()).problem
    x = np.array([1.5, 2.5])
    assert again.size == 2 and again.psd[0](x) == pytest.approx(conic.psd[0](x))


@given(st.integers(0, 2**32), st.integers(0, 4))
def test_cholesky_takes_any_rank(seed, rank):
    tall = np.random.default_rng(seed).integers(-2, 3, (4, rank)).astype(float)
    factor = cholesky(tall @ tall.T)
    assert factor @ factor.T == pytest.approx(tall @ tall.T, abs=1e-12)
    assert not np.triu(factor, 1).any() and (np.diag(factor) >= 0).all()
