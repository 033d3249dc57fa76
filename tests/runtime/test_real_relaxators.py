"""Checkpoints, targets and clusters with the real presolve and relaxators, against brute force."""

import itertools

import numpy as np
import pytest
from distributed import Client

import bnbqcqp
from bnbqcqp import solve

SIZE = 9
# Without these the problem needs a tree.
WEAK = ("rlt", "triangle-cuts", "eigenvector-cuts", "lp-tightening", "reduced-costs")
DISABLED = [(*WEAK, "shor"), WEAK]


@pytest.fixture(scope="module")
def knapsack():
    """A quadratic knapsack with a variable for presolve to remove, and its optimum."""
    random = np.random.default_rng(3)
    profits, weights = random.normal(size=(SIZE, SIZE)), random.uniform(1, 3, SIZE)
    model = bnbqcqp.Model()
    x, load = model.add_variables(SIZE, 0, 2, integer=True), model.add_variable(upper=15.5)
    model.add_constraint(load == weights @ x)
    model.maximize(x @ profits @ x)
    points = np.array(list(itertools.product(range(3), repeat=SIZE)))
    points = points[points @ weights <= 15.5]
    return model.to_problem(), ((points @ profits) * points).sum(axis=1).max()


def assert_proved(result, optimum):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.bound >= optimum - 1e-9


def test_a_run_resumed_after_every_node_by_one_relaxator_and_the_other(knapsack, tmp_path):
    problem, optimum = knapsack
    for disable in itertools.islice(itertools.cycle(DISABLED), 300):
        result = solve(problem, checkpoint=tmp_path / "run", node_limit=1, threads=1, disable=disable)
        if result.status != "node_limit":
            break
    assert result.nodes > 1
    assert_proved(result, optimum)


@pytest.mark.parametrize("disable", DISABLED)
def test_a_target_is_decided_on_the_right_side(knapsack, disable):
    problem, optimum = knapsack
    assert solve(problem, target=0.9 * optimum, threads=1, disable=disable).objective >= 0.9 * optimum
    assert (
        optimum - 1e-9
        <= solve(problem, target=1.1 * optimum, threads=1, disable=disable).bound
        < 1.1 * optimum
    )


def test_a_presolved_problem_travels_to_a_worker_with_two_threads(knapsack):
    problem, optimum = knapsack
    quiet = {
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "set_as_default": False,
    }
    with Client(
        processes=False, protocol="tcp://", host="127.0.0.1", n_workers=1, threads_per_worker=2, **quiet
    ) as client:
        for disable in DISABLED:
            assert_proved(solve(problem, scheduler=client, disable=disable), optimum)
