import json

import numpy as np
import pytest
from scipy import sparse
from verification.small_cases import EXAMPLES

from bnbqcqp import InputError
from pep_models.verification import Box, Case, Point, ista, make_case, osqp, solve, stopping_test, verify
from pep_models.verification.trace import trace_of


def random_qp(seed):
    """Three variables, with an equation, a range, two one-sided rows, a free row and a very narrow range."""
    random = np.random.default_rng(seed)
    root, A = random.standard_normal((3, 3)), random.standard_normal((6, 3))
    lower, upper = np.array([0, -0.5, -0.1, -np.inf, -1e30, 0]), np.array([0, 0.4, np.inf, 0.2, np.inf, 5e-5])
    inside = A @ random.standard_normal(3)
    return root @ root.T, 3 * random.standard_normal(3), A, lower + inside, upper + inside


def real_osqp(P, q, A, lower, upper, **settings):
    solver = pytest.importorskip("osqp").OSQP()
    fixed = {
        "adaptive_rho": False,
        "scaling": 0,
        "polishing": False,
        "check_termination": 1,
        "verbose": False,
    }
    solver.setup(
        sparse.csc_matrix(np.triu(P)),
        q,
        sparse.csc_matrix(A),
        lower,
        upper,
        **fixed | settings,
    )
    return solver.solve(raise_error=False)


@pytest.mark.parametrize(
    "settings", [{}, {"rho": 0.7, "sigma": 1e-3, "alpha": 0.5}, {"rho": 1e-9, "alpha": 1}]
)
@pytest.mark.parametrize("iterations", [1, 2, 15])
def test_the_iterates_and_residuals_are_those_of_the_osqp_package(settings, iterations):
    P, q, A, lower, upper = random_qp(0)
    theirs = real_osqp(P, q, A, lower, upper, max_iter=iterations, eps_abs=1e-14, eps_rel=0, **settings)
    algorithm = osqp(P, A, lower, upper, iterations, **settings)
    iterates = algorithm.iterates(q, np.zeros(9))
    x, v = np.split(iterates[-1], [3])
    assert x == pytest.approx(theirs.x, rel=1e-7, abs=1e-8)
    assert algorithm.admm.penalties * (v - np.clip(v, lower, upper)) == pytest.approx(theirs.y, abs=1e-7)
    for name, expected in (
        ("primal_residual", theirs.info.prim_res),
        ("dual_residual", theirs.info.dual_res),
        ("duality_gap", abs(theirs.info.duality_gap)),
    ):
        assert stopping_test(algorithm, of=[name])(q, iterates) == pytest.approx(expected, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("check_dualgap", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_the_stopping_test_passes_where_the_osqp_package_stops(seed, check_dualgap):
    P, q, A, lower, upper = random_qp(seed)
    theirs = real_osqp(
        P, q, A, lower, upper, rho=0.7, eps_abs=1e-4, eps_rel=1e-3, check_dualgap=check_dualgap
    )
    algorithm = osqp(P, A, lower, upper, theirs.info.iter, rho=0.7)
    metric = stopping_test(algorithm, 1e-3, None if check_dualgap else ["primal_residual", "dual_residual"])
    iterates = algorithm.iterates(q, np.zeros(9))
    passes = [metric(q, iterates[: k + 1]) <= 1e-4 for k in range(1, len(iterates))]
    assert theirs.info.status == "solved" and passes[-1] and not any(passes[:-1])


def test_the_proved_count_is_the_package_s_where_the_duality_gap_decides():
    data = json.loads((EXAMPLES / "cart.json").read_text()) | {"rho": 1, "version": 1}
    data["metric"] = {"of": ["primal_residual", "dual_residual"], "norm": "inf", "eps_rel": 1e-3}
    case, limit = make_case(data), np.ones(5)
    fails, holds = (verify(case.stopped_after(k), 1e-3, threads=1) for k in (35, 36))
    problem = np.array(data["P"]), data["Q"] @ fails.parameters, np.eye(5), -limit, limit
    assert (fails.verified, holds.verified) == (False, True)
    assert real_osqp(*problem, rho=1, check_dualgap=False).info.iter <= 35
    assert real_osqp(*problem, rho=1).info.iter == 36
    assert "rho=1, sigma=1e-06, alpha=1.6, eps_rel=0.001, adaptive_rho=False" in holds.assumptions[0]


def test_the_answer_says_where_it_is_not_about_the_package_s_default_test():
    algorithm = osqp([[1]], [[1], [1]], [0, 0], [0, 1], 2, U=[[1], [1]], project_start=True)
    case = Case(algorithm, Box([0], [1]), Point([0] * 3), stopping_test(algorithm, of=["primal_residual"]))
    _, start, skipped, narrow = verify(case, 1e9).assumptions
    assert "cold start" in start and "dual_residual or duality_gap" in skipped and "of row 1 stay" in narrow


def test_a_file_of_version_1_keeps_the_paper_s_iteration():
    data = {"P": [[2]], "A": [[1]], "l": [1], "u": [1], "iterations": 1, "rho": 2, "sigma": 0}
    data |= {"algorithm": "osqp", "parameters": {"point": [0]}, "start": {"point": [0, 0]}}
    # From w = 1 it solves (2 + 2) t = 2 * 2, so x = 1 and v = 0. The package starts at w = 0, and stays.
    assert make_case(data).replay([0], [0, 0]) == 1
    assert make_case(data | {"version": 2}).replay([0], [0, 0]) == 0


def test_equations_are_no_undecided_steps():
    zero, shift = np.zeros(20), np.ones((20, 1))
    algorithm = osqp(np.eye(20), np.eye(20), zero, zero, iterations=30, L=shift, U=shift, rho=0.1)
    case = Case(algorithm, Box([-1], [1]), Point(np.zeros(40)))
    worst = verify(case, threads=1)
    assert (worst.status, worst.undecided) == ("optimal", 0)
    assert worst.value == pytest.approx(case.replay([1], np.zeros(40)), rel=1e-4)


def chain(size):
    return sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(size, size))


def test_sparse_data_stay_sparse():
    size, limits = 400, np.ones(400)
    data = {"P": chain(size), "A": sparse.eye_array(size), "Q": sparse.csr_array(np.ones((size, 1)))}
    cases = [
        Case(
            osqp(l=-limits, u=limits, iterations=2, rho=1.0, **given),
            Box([0], [2]),
            Point(np.zeros(2 * size)),
        )
        for given in (data, {name: matrix.toarray() for name, matrix in data.items()})
    ]
    assert len(trace_of(cases[0]).circuit.weight) < size**2
    worst = verify(cases[0], threads=1, rel_gap=1e-2)
    assert worst.status == "optimal"
    assert worst.value == pytest.approx(cases[1].replay(worst.parameters, worst.start))


def test_a_sparse_system_with_pivoting_is_solved():
    random = np.random.default_rng(0)
    matrix, x = (
        sparse.csr_array(chain(200))[random.permutation(200)] * random.uniform(1, 9, (200, 1)),
        random.random(200),
    )
    assert solve(matrix, matrix @ x) == pytest.approx(x)
    with pytest.raises(InputError, match="D is singular"):
        solve(sparse.vstack([matrix.tocsr()[1:], matrix.tocsr()[[1]]]), x)


def test_a_case_file_may_list_the_entries_of_a_matrix():
    entries = {"shape": [2, 2], "rows": [0, 0, 1], "columns": [0, 1, 1], "values": [1, 2, 1]}
    case = {
        "algorithm": "ista",
        "lambda": 0.5,
        "stepsizes": [0.1],
        "parameters": {"point": [1, 1]},
        "start": {"point": [0, 0]},
    }
    assert verify(make_case(case | {"A": entries})).value == pytest.approx(0.05**2 + 0.25**2)
    for change, message in (
        ({"rows": [0, 0, 2]}, "A.rows must hold whole numbers from 0 to 1"),
        ({"columns": [1, 1, 1]}, "A lists an entry twice"),
        ({"values": [1]}, "A.rows has 3 entries, not 1"),
        ({"data": []}, "or an object with the keys shape, rows"),
    ):
        with pytest.raises(InputError, match=message):
            make_case(case | {"A": entries | change})


def test_the_stopping_test_names_what_it_lacks():
    with pytest.raises(InputError, match="needs an algorithm with residuals"):
        stopping_test(ista([[1]], 1, [1]))
    with pytest.raises(InputError, match="unknown residual 'gap'"):
        stopping_test(osqp([[1]], [[1]], [0], [1], 1), of=["gap"])
