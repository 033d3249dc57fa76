import numpy as np
import pytest

from bnbqcqp import Options
from pep_models.verification import douglas_rachford, osqp, silver_stepsizes


def test_silver_stepsizes():
    root = np.sqrt(2)
    assert silver_stepsizes(7, 2.0) * 2 == pytest.approx([root, 2, root, 2 + root, root, 2, root])
    assert silver_stepsizes(7, 1.0, 1e-9) == pytest.approx(silver_stepsizes(7, 1.0), rel=1e-6)
    assert silver_stepsizes(3, 4.0, 4.0) == pytest.approx([0.25] * 3)
    # The first step of the best pair is 2 / (mu + sqrt(L^2 + (L - mu)^2)).
    assert silver_stepsizes(1, 5.0, 1.0) == pytest.approx([2 / (1 + np.sqrt(41))])


def test_douglas_rachford_solves_its_lp():
    A = [[1, 1], [0, 1], [-1, 0], [0, -1]]
    algorithm = douglas_rachford(A, [-1, 0], 400, b=[1, 1, 0, 0], B=[[1], [0], [0], [0]], C=[[0], [-1]])
    theta = np.array([2.0])
    z = algorithm.iterates(theta, np.zeros(6))[-1]
    # min -x - 2 y over x + y <= 3, y <= 1. Below x stand the multipliers plus the slacks.
    assert z == pytest.approx([2, 1, 1, 1, 2, 1], abs=1e-6)
    assert algorithm.family.squared_distance(theta, z, Options()) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("rho", [[2, 2, 2], [10, 1, 0.5]])
def test_osqp_is_admm_without_relaxation(rho):
    P, A, q = np.diag([2.0, 1.0]), np.array([[1.0, 1], [1, 0], [0, 1]]), np.array([0.5, -1])
    lower, upper, moves = np.array([0, 0, -np.inf]), np.array([0, np.inf, 0.6]), np.eye(3, 1)
    algorithm = osqp(
        P, A, lower, upper, 300, q=q, L=moves, U=moves, rho=rho, sigma=0.1, alpha=1, project_start=True
    )
    theta, v = np.array([1.5]), np.array([0.3, -0.2, 0.9])
    iterates = algorithm.iterates(theta, np.r_[0, 0, v])
    lower, upper, rho = lower + moves @ theta, upper + moves @ theta, np.broadcast_to(rho, 3)
    x, z = np.zeros(2), np.clip(v, lower, upper)
    y = rho * (v - z)
    for iterate in iterates[1:]:
        x = np.linalg.solve(P + 0.1 * np.eye(2) + A.T * rho @ A, 0.1 * x - q + A.T @ (rho * z - y))
        z = np.clip(A @ x + y / rho, lower, upper)
        y = y + rho * (A @ x - z)
        assert iterate == pytest.approx(np.r_[x, z + y / rho])
    assert x == pytest.approx([0.9, 0.6])
    if np.ptp(rho):
        assert algorithm.family is None
    else:
        assert algorithm.family.squared_distance(theta, iterates[-1], Options()) == pytest.approx(
            0, abs=1e-10
        )


def test_osqp_may_skip_the_first_projection():
    steps = [
        osqp([[1]], [[1]], [1], [2], 1, rho=1, sigma=0, alpha=1, project_start=flag).iterates(
            np.zeros(1), np.zeros(2)
        )[1]
        for flag in (True, False)
    ]
    assert np.array(steps) == pytest.approx(np.array([[1, 0], [0, 0]]))
