import numpy as np
import pytest
from verification.small_cases import EXAMPLES, KINDS, enumerated_maximum, random_case, whole_network

from bnbqcqp import InputError, Options
from pep_models.verification import (
    Ball,
    Box,
    Case,
    Point,
    douglas_rachford,
    make_case,
    osqp,
    pep_bound,
    projected_gradient,
    read_case,
    sample_maximum,
    sdp_bound,
    verify,
)


@pytest.mark.parametrize("kind", KINDS)
def test_samples_and_the_sdp_enclose_the_worst_case(kind):
    description = random_case(3, "projected-gradient", kind, "point", 3)
    case, exact = make_case(description), enumerated_maximum(description)
    assert 0.9 * exact <= sample_maximum(case) <= exact * (1 + 1e-9)
    assert exact * (1 - 1e-9) <= sdp_bound(case) < np.inf


def test_the_sdp_agrees_with_the_whole_relaxation_in_cvxpy():
    cp = pytest.importorskip("cvxpy")
    case = make_case(random_case(3, "projected-gradient", "box", "point", 3))
    network = whole_network(case)[0]
    w = np.eye(network.steps.shape[1])
    W, one = cp.Variable(w.shape, PSD=True), w[:1]
    rules, ranges = [W[0, 0] == 1], [(one + w[1:3], one - w[1:3])]
    for layer in network.layers:
        x, y = network.steps[layer], w[3:][layer]
        low, high = network.lower[layer, None] * one, network.upper[layer, None] * one
        triangle = high[:, :1] / (high - low)[:, :1] * (x - low) - y
        rules += [cp.trace(y @ W @ (y - x).T) == 0, np.r_[y, y - x, triangle] @ W[0] >= 0]
        rules += [triangle @ W @ (high - x).T >= 0]
        ranges += [(x - low, high - x), (y, high - y)]
    rules += [np.vstack(pair) @ W @ np.vstack(pair).T >= 0 for pair in ranges]
    whole = cp.Problem(cp.Maximize(cp.trace(network.left @ W @ network.right.T)), rules).solve("CLARABEL")
    assert sdp_bound(case) == pytest.approx(whole, rel=1e-4)


def test_the_sdp_is_exact_on_one_ball_when_every_step_is_decided():
    case = Case(projected_gradient(np.diag([1.0, 2.0]), 0.2, 3), Ball([5, 5], 1), Point([0, 0]))
    assert sdp_bound(case) == pytest.approx(verify(case, rel_gap=1e-6, threads=1).value, rel=1e-5)


@pytest.mark.parametrize("name", ["projected-gradient", "ista", "fista", "douglas-rachford"])
def test_the_pep_bound_lies_above_the_worst_case(name):
    case = read_case(EXAMPLES / f"{name}.json")
    assert pep_bound(case, samples=20) >= verify(case, threads=1).value


def test_the_pep_bound_of_steps_that_never_converge():
    # With t = 2 / L an error can flip its sign for ever, so the residual is twice the distance of 3.
    case = Case(projected_gradient(np.diag([1.0, 0.5]), 2.0, 3), Point([3, 0]), Point([0, 0]))
    assert pep_bound(case, samples=1) == pytest.approx(36, rel=1e-3)


def test_the_pep_bound_of_douglas_rachford_is_the_rate_of_firmly_nonexpansive_maps():
    family = douglas_rachford([[100.0]], [1], 3).family
    assert family.worst_residual(3, Options()) == pytest.approx((1 - 1 / 3) ** 2 / 3, rel=1e-3)


@pytest.mark.parametrize("project_start", [True, False])
def test_the_pep_bound_of_osqp_holds_for_every_run(project_start):
    P, A, random = np.diag([2.0, 1.0]), [[1, 1], [1, 0]], np.random.default_rng(0)
    algorithm = osqp(P, A, [1, None], [2, 0.3], 2, rho=1.5, alpha=1, project_start=project_start)
    case, rate = Case(algorithm, Point([0, 0]), Point([0] * 4)), algorithm.family.worst_residual(2, Options())
    runs = [(random.standard_normal(2), 3 * random.standard_normal(4)) for _ in range(100)]
    assert (
        rate / 10
        <= max(case.replay(*run) / algorithm.family.squared_distance(*run, Options()) for run in runs)
        <= rate
    )


def test_where_there_is_no_pep_bound():
    assert pep_bound(read_case(EXAMPLES / "osqp.json")) is None
    infeasible = Case(douglas_rachford([[1], [-1]], [1], 2), Box([-2, -2], [-1, -1]), Point([0, 0, 0]))
    assert pep_bound(infeasible) is None
    with pytest.raises(InputError, match="samples must be a whole number"):
        sample_maximum(infeasible, samples=0)


@pytest.mark.parametrize(("iterations", "rate"), [(7, 0.0044012), (8, 0.0025400)])
def test_the_pep_bound_of_a_long_strongly_convex_run(iterations, rate):
    # Clarabel breaks down on these. The paper's table 5 has the same ratio of the two, 0.373 / 0.646.
    family = projected_gradient(np.diag([10, 20**0.5]), 0.01, iterations).family
    assert family.worst_residual(iterations, Options()) == pytest.approx(rate, rel=1e-3)
