import numpy as np
import pytest
from scipy import sparse
from verification.small_cases import whole_network

from bnbqcqp import InputError
from pep_models.verification import (
    Algorithm,
    Ball,
    Box,
    Case,
    Point,
    affine_step,
    concatenate,
    gradient_step,
    maximum,
    minimum,
    momentum_step,
    project_box,
    quadratic_prox,
    soft_threshold,
    solve,
    verify,
)
from pep_models.verification.trace import trace_of

P = np.array([[2.0, 1.0], [1.0, 3.0]])

# Each step of (x, q), and its value at x = (1, -2) and q = (0.5, 1).
STEPS = {
    "maximum": (maximum, [1, 1]),
    "minimum": (lambda x, q: minimum(x, [np.inf, -3]), [1, -3]),
    "affine": (lambda x, q: affine_step(x, P, q, 2 * np.eye(2), D=[[2, 0], [1, 1]]), [0.5, -3.5]),
    "gradient": (lambda x, q: gradient_step(x, P, q, 0.5), [0.75, 0]),
    "momentum": (lambda x, q: momentum_step(x, q, 2.0), [2, -8]),
    "soft threshold": (lambda x, q: soft_threshold(x, [1.5, 0.5]), [0, -1.5]),
    "box": (lambda x, q: project_box(x, q - 2, q), [0.5, -1]),
    "open box": (lambda x, q: project_box(x, [-np.inf, 0], q + np.array([0, np.inf])), [0.5, 0]),
    "prox": (lambda x, q: quadratic_prox(x, P, q, 2.0), [8 / 31, -20 / 31]),
    "slices": (lambda x, q: concatenate(x[1:] / 2, maximum(q @ P[0], x.sum())), [-1, 2]),
    "sparse": (lambda x, q: sparse.csr_array(P) @ x + q, [0.5, -4]),
    "products": (lambda x, q: np.array([2, 3]) * x - q @ P, [0, -9.5]),
}


def one_step(step, parameters=None, **more):
    algorithm = Algorithm(lambda q, x: [step(x, q)], 1)
    return Case(algorithm, parameters or Ball([0, 0], 2), Box([-3, -3], [3, 3]), **more)


@pytest.mark.parametrize("name", STEPS)
def test_a_step_has_its_value_and_its_trace_agrees(name):
    step, expected = STEPS[name]
    assert step(np.array([1.0, -2.0]), np.array([0.5, 1.0])) == pytest.approx(expected)
    case = one_step(step)
    for traced in (trace_of(case), whole_network(case)[0]):
        points = traced.inputs.sample(50, np.random.default_rng(0))
        assert traced.values(points) == pytest.approx([case.replay(*case.inputs_at(u)) for u in points])


@pytest.mark.parametrize("traced", [trace_of, lambda case: whole_network(case)[0]])
def test_gradients_agree_with_differences(traced):
    network = traced(one_step(lambda x, q: project_box(P @ soft_threshold(x, 1.0), q, 2)))
    points = network.inputs.sample(20, np.random.default_rng(0))
    differences = [(network.values(points + h) - network.values(points - h)) / 2e-7 for h in 1e-7 * np.eye(4)]
    assert network.gradients(points) == pytest.approx(np.transpose(differences), abs=1e-4)


def test_affine_forms_decide_what_intervals_cannot():
    def step(x, q):
        y = maximum(x, 0)
        return maximum(y - x + 0.01, 0) + maximum(q.sum() + 2.9, 0)

    # y - x >= 0 needs the right slope, and q.sum() >= -2 sqrt(2) needs the ball itself.
    network = whole_network(one_step(step))[0]
    assert len(network.steps) == 2


def test_what_the_metric_does_not_see_is_dropped():
    case = one_step(
        lambda x, q: concatenate(maximum(q.sum(), 0), maximum(x[1], 0)), metric=lambda q, z: z[1][0]
    )
    network, _ = whole_network(case)[0].reduced()
    assert (len(network.steps), network.inputs.size) == (1, 1)
    assert verify(case, threads=1).value == pytest.approx(8**0.5)


def test_a_step_in_place_leaves_earlier_iterates_alone():
    def run(q, z):
        while True:
            z -= q
            yield z

    assert Case(Algorithm(run, 2), Point([3]), Point([0])).replay([3], [0]) == 9


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x, q: solve([[1, 2], [2, 4]], x), "D is singular"),
        (lambda x, q: affine_step(x, P, q, P, D=np.zeros((2, 2))), "D is singular"),
        (lambda x, q: affine_step(x, P, q, np.ones((2, 3))), "B has 3 columns, not 2"),
        (lambda x, q: quadratic_prox(x, -np.eye(2), q), "stepsize P is singular"),
        (lambda x, q: np.ones((2, 3)) @ x, r"shapes \(2, 3\) and \(2,\)"),
        (lambda x, q: x + np.ones(3), r"shapes \(2,\) and \(3,\)"),
        (lambda x, q: x * q, "must be affine"),
        (lambda x, q: x if x[0] > 0 else q, "cannot test"),
        (lambda x, q: np.maximum(x, 0), "maximum and minimum"),
        (lambda x, q: soft_threshold(x, -1), "threshold must not be negative"),
        (lambda x, q: maximum(1e300 * x * 1e300, 0), "overflow"),
        (lambda x, q: x + np.nan, "not numbers"),
    ],
)
def test_a_bad_step_is_named(step, message):
    with pytest.raises(InputError, match=message):
        verify(one_step(step))


def test_a_bad_algorithm_or_metric_is_named():
    with pytest.raises(InputError, match="iterations is 2, but run yields 1"):
        verify(one_step(maximum).stopped_after(2))
    with pytest.raises(InputError, match="the metric must be a scalar"):
        verify(one_step(maximum, metric=lambda q, z: z[-1]))
    with pytest.raises(InputError, match="parameters must be a Point"):
        one_step(maximum, parameters=[1, 2])


def test_thousands_of_undecided_steps_are_no_obstacle():
    case = one_step(lambda x, q: maximum(np.ones((5000, 2)) @ x, 0).sum(), metric=lambda q, z: z[1])
    worst = verify(case, threads=1)
    assert (worst.status, worst.undecided, worst.value) == ("optimal", 5000, pytest.approx(30_000))
