import numpy as np
import pytest
from scipy import sparse

from bnbqcqp import InputError
from pep_models.verification import Box, Case, Point, ista, make_case, osqp, solve, stopping_test, verify
from pep_models.verification.trace import trace_of

RHO, SIGMA = 0.7, 1e-3


def random_qp(seed):
    """Three variables, with an equation, a range and two one-sided rows."""
    random = np.random.default_rng(seed)
    root = random.standard_normal((3, 3))
    lower, upper = np.array([0.3, -0.5, 0.1, -np.inf]), np.array([0.3, 0.4, np.inf, 0.2])
    return root @ root.T, 3 * random.standard_normal(3), random.standard_normal((4, 3)), lower, upper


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
        rho=RHO,
        sigma=SIGMA,
        **fixed | settings,
    )
    return solver.solve(raise_error=False)


def our_osqp(P, A, lower, upper, iterations, alpha):
    # OSQP gives an equation 1,000 times the rho, and its cold start does not project.
    rho = RHO * np.where(lower == upper, 1e3, 1.0)
    return osqp(P, A, lower, upper, iterations, rho=rho, sigma=SIGMA, alpha=alpha, project_start=False), rho


@pytest.mark.parametrize("alpha", [0.5, 1.0, 1.6])
@pytest.mark.parametrize("iterations", [1, 2, 15])
def test_the_iterates_and_residuals_are_those_of_the_osqp_package(alpha, iterations):
    P, q, A, lower, upper = random_qp(0)
    theirs = real_osqp(P, q, A, lower, upper, alpha=alpha, max_iter=iterations, eps_abs=1e-14, eps_rel=0)
    algorithm, rho = our_osqp(P, A, lower, upper, iterations, alpha)
    iterates = algorithm.iterates(q, np.zeros(7))
    x, v = np.split(iterates[-1], [3])
    assert x == pytest.approx(theirs.x, abs=1e-8)
    assert rho * (v - np.clip(v, lower, upper)) == pytest.approx(theirs.y, abs=1e-7)
    for name, expected in (
        ("primal_residual", theirs.info.prim_res),
        ("dual_residual", theirs.info.dual_res),
    ):
        assert stopping_test(algorithm, of=[name])(q, iterates) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_the_stopping_test_passes_where_the_osqp_package_stops(seed):
    P, q, A, lower, upper = random_qp(seed)
    theirs = real_osqp(P, q, A, lower, upper, alpha=1.6, eps_abs=1e-4, eps_rel=1e-3, check_dualgap=False)
    algorithm, _ = our_osqp(P, A, lower, upper, theirs.info.iter, 1.6)
    iterates, metric = algorithm.iterates(q, np.zeros(7)), stopping_test(algorithm, eps_rel=1e-3)
    passes = [metric(q, iterates[: k + 1]) <= 1e-4 for k in range(1, len(iterates))]
    assert theirs.info.status == "solved" and passes[-1] and not any(passes[:-1])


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
