"""Bounds that are carried from early iterations to the last one."""

from itertools import product

import numpy as np
import pytest
from scipy import optimize

from bnbqcqp.options import Options
from bnbqcqp.support.clock import Clock
from pep_models.verification import (
    Algorithm,
    Ball,
    Box,
    Case,
    Point,
    ista,
    least_iterations,
    maximum,
    osqp,
    project_box,
    squared_residual,
    stopping_test,
    verify,
)
from pep_models.verification.circuits import tail
from pep_models.verification.circuits.circuit_bounds import BoxBounder
from pep_models.verification.circuits.contraction import OPEN
from pep_models.verification.splitting import Visits
from pep_models.verification.trace import Recording
from pep_models.verification.verifier import Verifier


@pytest.fixture
def eager(monkeypatch):
    """Carry from every stop, as is done only for a large circuit otherwise."""
    monkeypatch.setattr(tail, "LONG_RUN", 0)


def carried_trace(case):
    recording, count = Recording(case), case.algorithm.iterations
    return recording.trace(recording.metric(count), recording.carry(count, Clock()))


def controller(seed, iterations, state_limit, unit=1.0, alpha=1.6, force_limit=0.3):
    """A random stable plant with two states and one input, over three periods."""
    random = np.random.default_rng(seed)
    A, B = 0.9 * np.linalg.qr(random.standard_normal((2, 2)))[0], random.uniform(0.3, 0.8, 2)
    F, G, rows = np.eye(2), np.zeros((2, 3)), []
    for force in np.eye(3):
        F, G = A @ F, A @ G + np.outer(B, force)
        rows.append((F, G))
    F, G = map(np.vstack, zip(*rows, strict=True))
    limit, shift = unit * np.r_[[force_limit] * 3, [state_limit, 5] * 3], np.vstack([np.zeros((3, 2)), -F])
    data = G.T @ G + np.eye(3), np.vstack([np.eye(3), G]), -limit, limit
    method = osqp(*data, iterations, Q=G.T @ F, L=shift, U=shift, rho=1, alpha=alpha)
    return Case(method, Box([-unit] * 2, [unit] * 2), Point(np.zeros(12)), stopping_test(method, 1e-3))


@pytest.mark.parametrize("alpha", [1, 1.6])
@pytest.mark.parametrize("seed", range(3))
def test_every_step_keeps_to_the_rate_of_its_pattern(seed, alpha):
    case, random = controller(seed, 4, 5, alpha=alpha), np.random.default_rng(seed)
    admm, contraction = case.algorithm.admm, carried_trace(case).carry.contraction
    rows, system = admm.matrix, admm.cost + admm.sigma * np.eye(3) + admm.matrix.T @ admm.matrix
    pattern = np.r_[random.integers(0, 3, 3), [2] * 6]
    assert contraction.rate(np.full(9, OPEN)) is None and contraction.natural.factor < 1 + 1e-4
    for rate, slopes in (contraction.rate(pattern), pattern / 2), (contraction.natural, np.full(9, 0.5)):
        is_open = slopes == 0.5
        for corner in list(product((0, 1), repeat=is_open.sum()))[::7]:
            slopes[is_open] = corner
            dx, dv = np.vsplit(np.linalg.inv(rate.norm), [3])
            t = np.linalg.solve(system, admm.sigma * dx + rows.T @ ((2 * slopes[:, None] - 1) * dv))
            step = np.vstack([dx + alpha * (t - dx), dv + alpha * (rows @ t - slopes[:, None] * dv)])
            assert np.linalg.norm(rate.norm @ step, 2) <= rate.factor
            assert np.linalg.norm(np.linalg.solve(rate.image, step), 2) <= 1 + 1e-9
            assert (np.linalg.norm(dv, axis=1) <= rate.reach).all()


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("seed", range(8))
def test_no_sampled_or_climbed_input_passes_a_carried_bound(seed):
    random, unit = np.random.default_rng(seed), [1.0, 1e-7, 1e5][seed % 3]
    case, rates = controller(seed, 25, [5, 0.9][seed % 2], unit, [1.6, 1.6, 1][seed % 3]), []
    if seed >= 6:
        case = Case(case.algorithm, Ball([0, 0], unit), case.start, squared_residual)
    bounder = BoxBounder(carried_trace(case), 1e-8)
    for radius, enough in product((0.3, 0.05, 1e-3), (-np.inf, np.inf)):
        lower = random.uniform(-0.7, 0.7 - 2 * radius, 2)
        box = bounder.bound(lower, lower + 2 * radius, Clock(), enough)
        climbed = optimize.minimize(
            lambda u: -case.replay(unit * u, np.zeros(12)),
            np.clip(box.corner, lower, lower + 2 * radius),
            method="Nelder-Mead",
            bounds=optimize.Bounds(lower, lower + 2 * radius),
            options={"maxfev": 10},
        )
        samples = bounder.function.values(lower + 2 * radius * random.random((100, 2)))
        assert max(-climbed.fun, samples.max()) <= box.bounds.max() + 1e-15 * max(unit, unit**2)
        rates.append(box.rate or 1)
    assert min(rates) < 0.999


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("limit", [2.0, 5.0, 7.0, 11.0])
def test_a_limit_that_is_reached_late_is_not_taken_for_inactive(limit):
    def run(q, z):
        # It nears 10 q at the rate 0.9, and runs away once it has passed the limit.
        while True:
            z = 0.9 * z + q + 0.3 * (z - project_box(z, -limit, limit))
            yield z

    case = Case(Algorithm(run, 40), Box([0.9], [1]), Point([0]))
    trace = carried_trace(case)
    bound = BoxBounder(trace, 1e-8).bound(-np.ones(1), np.ones(1), Clock(), np.inf).bounds.max()
    assert case.replay([1], [0]) <= bound
    assert limit < 10 or bound < (0.91**39) ** 2


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("seed", range(4))
def test_no_sampled_input_passes_the_envelope_from_a_longer_run(seed):
    random, case = np.random.default_rng(seed), controller(seed, 24, [5, 0.9][seed % 2], [1, 1e5][seed // 2])
    if seed % 3 == 0:
        case = Case(case.algorithm, case.parameters, case.start)
    recording, lower = Recording(case), random.uniform(-0.3, 0.2, 2)
    recording.extend(24, Clock())
    bounders = {
        k: BoxBounder(recording.trace(recording.metric(k), recording.carry(k, Clock())), 1e-8)
        for k in (3, 6, 11, 23, 24)
    }
    envelope = bounders[23].bound(lower, lower + 0.1, Clock(), np.inf).envelope
    points = lower + 0.1 * np.vstack([random.random((100, 2)), list(product((0, 1), repeat=2))])
    for k, bounder in bounders.items():
        bounds = bounder.within(envelope, lower, lower + 0.1, Clock(), -np.inf)
        assert (bounds is not None) == (envelope.iterations.start <= k <= 23)
        assert bounds is None or bounder.function.values(points).max() <= bounds.max()


@pytest.mark.usefixtures("eager")
def test_a_search_retraces_a_longer_one_and_still_finds_a_failure(monkeypatch):
    case, examined = controller(0, 80, 0.5, force_limit=3), []
    bound = BoxBounder.bound
    monkeypatch.setattr(BoxBounder, "bound", lambda *given: examined.append(1) or bound(*given))
    verifier = Verifier(case, Options(target=1e-3, abs_gap=0, threads=1, node_limit=300), Visits())
    assert verifier.at(80, Clock()).verified
    examined.clear()
    shorter = verifier.at(79, Clock())
    # Only the two bounds on the whole set that come before a search.
    assert shorter.verified and shorter.nodes > 2 == len(examined)
    failed = verifier.at(8, Clock(), climbs=False)
    assert failed.verified is False and failed.value > 1e-3


def test_limits_that_are_never_reached_need_no_search():
    near, far = (verify(controller(0, k, 3), 1e-3, threads=1, node_limit=0) for k in (35, 300))
    assert near.verified and far.verified and far.upper_bound <= near.upper_bound


def test_limits_that_are_reached_in_a_part_of_the_set():
    case = controller(0, 80, 0.5, force_limit=3)
    for state, is_reached in ([0.0, 0.0], False), ([1.0, -1.0], True):
        v = case.algorithm.iterates(np.array(state), np.zeros(12))[-1][3:]
        lower, upper = case.algorithm.admm.lower(state), case.algorithm.admm.upper(state)
        assert ((v < lower) | (v > upper))[3:].any() == is_reached
    assert verify(case, 1e-3, threads=1, node_limit=300).verified


def test_the_rate_of_a_contraction_is_proved():
    case = Case(ista(np.diag([1.0, 2.0]), 0.1, 0.25, 6), Box([-1, -1], [1, 1]), Point([1, 1]))
    carry = carried_trace(case).carry
    assert (carry.first, carry.contraction.natural.factor) == (1, pytest.approx(0.75, rel=1e-6))


def test_nothing_is_carried_across_a_change_of_the_algorithm():
    def run(q, z):
        for k in range(8):
            z = maximum((3.0 if k == 3 else 0.5) * z + q, 0)
            yield z

    assert carried_trace(Case(Algorithm(run, 8), Box([-1], [1]), Point([1]))).carry.first == 5


def test_under_a_limit_the_least_count_is_a_range():
    case = controller(0, 200, 3)
    exact, rough = (least_iterations(case, 1e-3, threads=1, node_limit=limit) for limit in (None, 0))
    assert exact.is_least and [result.iterations for result in exact.sweep] == [
        *range(1, exact.iterations + 1)
    ]
    assert rough.failure.iterations < exact.iterations < rough.iterations <= 3 * exact.iterations
    assert (
        not rough.is_least
        and f"it is not known whether K = {rough.failure.iterations + 1} to" in rough.message
    )
    for failure in exact.sweep[:-1]:
        assert case.stopped_after(failure.iterations).replay(failure.parameters, failure.start) > 1e-3


def test_a_least_count_without_any_time():
    least = least_iterations(controller(0, 200, 3), 1e-3, time_limit=0)
    assert least.iterations is None and least.sweep[0].status == "time_limit"
