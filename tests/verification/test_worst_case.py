import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from verification.small_cases import (
    ALGORITHMS,
    EXAMPLES,
    KINDS,
    POLYTOPES,
    contains,
    enumerated_maximum,
    random_case,
    rejection_samples,
    residuals,
    whole_network,
)

import bnbqcqp
from pep_models.verification import (
    Algorithm,
    Ball,
    Box,
    Case,
    Point,
    make_case,
    maximiser,
    maximum,
    projected_gradient,
    read_case,
    sweep,
    verify,
)
from pep_models.verification.formulation import formulate
from pep_models.verification.trace import trace_of

seeds = st.integers(0, 10**6)


def solved(case):
    worst = verify(make_case(case), threads=1, abs_gap=1e-9)
    assert worst.status == "optimal"
    assert contains(case["parameters"], worst.parameters) and contains(case["start"], worst.start)
    assert worst.value == pytest.approx(
        residuals(case, worst.parameters, worst.start)[0], rel=1e-9, abs=1e-20
    )
    return worst


def assert_matches_enumeration(case):
    worst, exact = solved(case), enumerated_maximum(case)
    assert worst.value == pytest.approx(exact, rel=1e-4, abs=1e-9)
    assert worst.upper_bound >= exact * (1 - 1e-9)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=5)
@given(seed=seeds, algorithm=st.sampled_from(ALGORITHMS), start_varies=st.booleans())
def test_one_varying_set_agrees_with_enumeration(kind, seed, algorithm, start_varies):
    kinds = ("point", kind) if start_varies else (kind, "point")
    assert_matches_enumeration(random_case(seed, algorithm, *kinds, 2 if algorithm != ALGORITHMS[0] else 3))


@settings(max_examples=8)
@given(seeds, st.sampled_from(POLYTOPES), st.sampled_from(POLYTOPES))
def test_two_polytopes_agree_with_enumeration(seed, parameters, start):
    assert_matches_enumeration(random_case(seed, "projected-gradient", parameters, start))


@settings(max_examples=10)
@given(seeds, st.sampled_from(ALGORITHMS), *[st.sampled_from(("l2", "box", "l1", "linf", "polyhedron"))] * 2)
def test_no_sample_passes_the_bound(seed, algorithm, parameters, start):
    case, random = random_case(seed, algorithm, parameters, start, 3), np.random.default_rng(seed)
    samples = [rejection_samples(case[key], random, 1000) for key in ("parameters", "start")]
    assert residuals(case, *samples).max() <= solved(case).upper_bound * (1 + 1e-9)


@settings(max_examples=25)
@given(seeds, st.sampled_from(ALGORITHMS), st.sampled_from(KINDS), st.sampled_from(KINDS))
def test_every_input_is_a_feasible_point_with_its_own_residual(seed, algorithm, parameters, start):
    description, random = random_case(seed, algorithm, parameters, start, 5), np.random.default_rng(seed)
    case = make_case(description)
    network, own_inputs, crude_bound = whole_network(case)
    inputs = trace_of(case).inputs
    model = formulate(network, 2.0)
    _, extremes = inputs.support(random.standard_normal((20, inputs.size)))
    for u in np.r_[extremes, inputs.sample(10, random)]:
        x, residual = model.variables_at(own_inputs(u)), residuals(description, *case.inputs_at(u))[0]
        problem = model.problem
        assert (problem.lower - 1e-8 <= x).all() and (x <= problem.upper + 1e-8).all()
        rows = problem.rows(x)
        assert (problem.row_lower - 1e-8 <= rows).all() and (rows <= problem.row_upper + 1e-8).all()
        assert 2.0 * problem.value(x) == pytest.approx(residual, rel=1e-7, abs=1e-12)
        assert residual <= crude_bound * (1 + 1e-9) + 1e-20


def spike(theta, z):
    """1 at theta = 0.3, and 0 but for a tiny interval, which sampling misses."""
    yield maximum(1 - 1e4 * (maximum(theta - 0.3, 0) + maximum(0.3 - theta, 0)), 0)


SPIKE = Case(Algorithm(spike, 1), Box([-1], [1]), Point([0]))


def test_the_engine_finds_what_ascent_misses():
    assert verify(SPIKE, node_limit=0).value == 0
    worst = verify(SPIKE, threads=1)
    assert (worst.status, worst.value) == ("optimal", pytest.approx(1, rel=1e-4))


@pytest.mark.parametrize("limit", ["node_limit", "time_limit"])
def test_a_limit_leaves_a_point_and_a_true_bound(limit):
    worst = verify(SPIKE, 0.5, **{limit: 0})
    assert (worst.status, worst.verified) == (limit, None)
    assert worst.value == SPIKE.replay(worst.parameters, worst.start) and worst.upper_bound >= 1


@pytest.mark.parametrize(("factor", "verified"), [(0.5, False), (0.999, False), (1.001, True), (1.2, True)])
def test_yes_or_no(factor, verified):
    case = read_case(EXAMPLES / "projected-gradient.json")
    tolerance = factor * verify(case, threads=1).value
    worst = verify(case, tolerance, threads=1)
    assert worst.verified is verified
    assert (
        worst.upper_bound <= tolerance if verified else case.replay(worst.parameters, worst.start) > tolerance
    )


def test_an_easy_answer_needs_no_search():
    worst = verify(SPIKE, 1e12)
    assert (worst.verified, worst.nodes, worst.status) == (True, 0, "interrupted")


def test_a_tiny_residual_keeps_its_relative_accuracy():
    # Every step is decided, and halves the distance to b. The last one is b / 2^K.
    case = Case(projected_gradient(np.eye(2), 0.5, 25), Ball([3, 4], 1), Point([0, 0]))
    worst = verify(case, threads=1)
    assert worst.value == pytest.approx(36 / 4**25, rel=1e-6, abs=0)
    assert worst.upper_bound <= worst.value * (1 + 1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1e6])
def test_units_do_not_matter(unit):
    description = json.loads((EXAMPLES / "projected-gradient.json").read_text())
    expected, ball = verify(make_case(description), threads=1).value, description["parameters"]["ball"]
    ball |= {"center": np.multiply(ball["center"], unit), "radius": ball["radius"] * unit}
    worst = verify(make_case(description), threads=1)
    assert worst.status == "optimal" and worst.value / unit**2 == pytest.approx(expected, rel=2e-4)
    assert worst.upper_bound <= worst.value * (1 + 1e-4)


def test_one_input_and_a_zero_residual():
    algorithm = projected_gradient([[1.0]], [0.5, 0.5])
    single = verify(Case(algorithm, Point([4]), Point([0])))
    assert (single.status, single.value, single.upper_bound) == ("optimal", 1, pytest.approx(1, rel=1e-12))
    at_rest = verify(Case(algorithm, Box([-2], [-1]), Point([0])))
    assert (at_rest.status, at_rest.value, at_rest.upper_bound) == ("optimal", 0, 0)


def test_an_indefinite_metric_with_an_interior_maximum():
    def metric(b, z):
        return z[-1][0] * z[-1][1] - (b - 1) @ (b - 1) * 2 - 3

    # With z = b >= 0 the gradient vanishes at b = (4/3, 4/3).
    case = Case(projected_gradient(np.eye(2), [1.0]), Box([-1, -1], [2, 2]), Point([0, 0]), metric)
    worst = verify(case, threads=1)
    assert (worst.status, worst.value) == ("optimal", pytest.approx(-5 / 3, rel=1e-4))


def test_a_sweep_solves_each_length():
    case = Case(projected_gradient([[1.0]], 0.5, 3), Box([-1], [4]), Point([0]))
    assert [(worst.iterations, worst.value) for worst in sweep(case, threads=1)] == [
        (1, pytest.approx(4)),
        (2, pytest.approx(1)),
        (3, pytest.approx(0.25)),
    ]


def after_each_search(monkeypatch, change, **options):
    real = maximiser.solve_with
    monkeypatch.setattr(maximiser, "solve_with", lambda *a, **k: change(real(*a, **k | options)))


def test_ctrl_c_carries_the_worst_case_so_far(monkeypatch):
    def interrupted(result):
        raise bnbqcqp.Interrupted(result)

    after_each_search(monkeypatch, interrupted, node_limit=0)
    with pytest.raises(bnbqcqp.Interrupted) as caught:
        verify(SPIKE)
    assert caught.value.result.status == "interrupted" and caught.value.result.upper_bound >= 1


def test_a_bound_that_the_replay_refutes_is_not_reported(monkeypatch):
    after_each_search(monkeypatch, lambda result: replace(result, bound=result.bound / 2))
    worst = verify(read_case(EXAMPLES / "ista.json"), threads=1)
    assert worst.status == "stalled" and "refutes" in worst.message and worst.upper_bound > worst.value


def test_an_algorithm_that_changes_between_calls_is_refused():
    stepsizes = iter(range(1, 100))
    drifting = Algorithm(lambda q, z: [z - next(stepsizes) * q], 1)
    with pytest.raises(bnbqcqp.InputError, match="must do the same on every call"):
        verify(Case(drifting, Box([1], [2]), Point([0])))


def test_a_residual_at_rounding_level_is_not_called_optimal():
    case = Case(projected_gradient([[1, 0.2], [0.1, 1]], 0.9, 60), Ball([3, 4], 1), Point([0, 0]))
    worst = verify(case, threads=1)
    assert worst.status == "stalled" and "rounding" in worst.message
    assert worst.value <= worst.upper_bound < 1e-25


def test_a_zero_worst_case_with_undecided_steps_closes_to_an_absolute_gap():
    case = Case(projected_gradient(np.eye(2), [1.0, 1.0]), Ball([0, 0], 1), Point([0, 0]))
    worst = verify(case, abs_gap=1e-6, threads=1)
    assert worst.status == "optimal" and worst.value < 1e-30 and worst.upper_bound <= 1e-6
