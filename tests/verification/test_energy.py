"""FISTA and changing stepsizes: bounds from an energy."""

import numpy as np
import pytest

from bnbqcqp.support.clock import Clock
from pep_models.verification import (
    Ball,
    Box,
    Case,
    Point,
    Polyhedron,
    ascent,
    fista,
    ista,
    norm,
    projected_gradient,
    verify,
)
from pep_models.verification.circuits.decoupled import decoupled_bound
from pep_models.verification.circuits.sparsity import least_curvature
from pep_models.verification.energy import Energy
from pep_models.verification.trace import trace_of


def random_case(seed, iterations):
    random = np.random.default_rng(seed)
    (m, n), gain, unit = random.integers(2, 6, 2), *10.0 ** random.choice([-6, 0, 5], 2)
    A, b, z = (
        gain * random.standard_normal((m, n)),
        unit * random.standard_normal(m),
        unit / gain * random.random(n),
    )
    steps = random.uniform(0.2, [1.0, 1.3, 1.99, 2.5][seed % 4], iterations) / np.linalg.norm(A, 2) ** 2
    method = [
        fista(A, 0.3 * gain * unit, 1 / np.linalg.norm(A, 2) ** 2, iterations),
        fista(A, 0.1 * gain * unit, steps),
        ista(A, 0.3 * gain * unit, steps),
        projected_gradient(A, steps),
    ][seed % 4]
    radius, rows = unit * random.choice([1e-3, 0.2, 3]), np.r_[np.eye(m), -np.eye(m), np.ones((1, m))]
    parameters = [Box(b - radius, b + radius), Ball(b, radius), Polyhedron(rows, rows @ b + radius)][seed % 3]
    return Case(method, parameters, Point(z) if seed % 5 else Ball(z, unit / gain, norm=1))


@pytest.mark.parametrize("seed", range(16))
def test_no_sampled_or_climbed_input_passes_the_bound_of_an_energy(seed):
    case = random_case(seed, 9)
    point = ascent.search(trace_of(case), np.random.default_rng(seed), Clock())
    energy = Energy(case.algorithm.family, case.parameters, case.start)
    for covered in (9, 4):
        assert case.replay(*case.inputs_at(point)) <= energy.length(9, covered, Clock()) ** 2 < np.inf


def sparse_case(seed, iterations):
    """A noisy measurement of one entry, so that most others have slack."""
    random = np.random.default_rng(seed)
    gain, unit = 10.0 ** random.choice([-6, 0, 5], 2)
    A = random.standard_normal((4, 6))
    A *= gain / np.linalg.norm(A, axis=0)
    b, steps = unit / gain * A[:, 0], random.uniform(0.5, 2.2, iterations) / np.linalg.norm(A, 2) ** 2
    if seed % 3 == 2:
        A[:, 1:] *= -np.sign(b @ A[:, 1:])
        method, b = projected_gradient(A, steps), b - unit / gain * A[:, 1:].mean(axis=1)
    else:
        ready, stepsizes = [(fista, np.minimum(steps, steps.mean())), (ista, steps)][seed % 3]
        method = ready(A, 0.3 * gain * unit, stepsizes)
    return Case(method, Ball(b, 0.2 * unit), Point(np.zeros(6)))


@pytest.mark.parametrize("make", [random_case, sparse_case])
@pytest.mark.parametrize("seed", range(6))
def test_no_climbed_input_passes_the_sharper_bound(seed, make):
    case = make(seed, 5)
    point = ascent.search(trace_of(case), np.random.default_rng(seed), Clock())
    energy = Energy(case.algorithm.family, case.parameters, case.start)
    plain, sharper = energy.length(5, 5, Clock()), energy.sharper_length(5, Clock())
    assert case.replay(*case.inputs_at(point)) <= sharper**2
    assert make is random_case or sharper < 0.999 * plain


@pytest.mark.parametrize("seed", range(4))
def test_the_least_curvature_holds_and_beats_the_diagonal(seed):
    random = np.random.default_rng(seed)
    A, slack = random.standard_normal((5, 8)), random.uniform(0.5, 1, 8) * (np.arange(8) >= seed % 2)
    least, flat = least_curvature(slack, 3 * A.T @ A), np.linalg.svd(A)[2][5:]
    z = np.vstack([random.standard_normal((5000, 3)) @ flat, np.eye(8), random.standard_normal((500, 8))])
    assert ((np.abs(z) @ slack) ** 2 + 3 * ((z @ A.T) ** 2).sum(axis=1) >= least * (z**2).sum(axis=1)).all()
    assert least > 1.5 * np.linalg.eigvalsh(np.diag(slack**2) + 3 * A.T @ A)[0]


def test_annealing_finds_the_worst_case_of_a_small_run(monkeypatch):
    monkeypatch.setattr(ascent, "GENERATIONS", 40)
    case = sparse_case(0, 3)
    point = ascent.anneal(trace_of(case), np.random.default_rng(0), Clock())
    assert case.replay(*case.inputs_at(point)) == pytest.approx(verify(case, threads=1).upper_bound, rel=1e-3)


def test_the_bound_of_an_energy_is_nearly_attained_without_a_penalty():
    case = Case(fista(np.diag([1.0, 0.2]), 0.0, 1.0, 6), Ball([0, 0], 1), Point([0, 0]))
    length = Energy(case.algorithm.family, case.parameters, case.start).length(6, 6, Clock())
    assert 1 <= length**2 / case.replay([0, 1], [0, 0]) <= 1.5


@pytest.mark.parametrize("seed", [0, 2])
def test_the_bound_of_an_energy_does_not_grow_with_the_iterations(seed):
    case = random_case(seed, 3000)
    energy, steps = (
        Energy(case.algorithm.family, case.parameters, case.start),
        case.algorithm.family.stepsizes,
    )
    early, late = (energy.length(k, 8, Clock()) / steps[k - 1] for k in (9, 3000))
    assert late <= early * (1 + 1e-6)


def test_fista_is_bounded_near_its_worst_case_without_a_search():
    random = np.random.default_rng(0)
    A, b = random.standard_normal((10, 14)), random.standard_normal(10)
    method, sets = (
        fista(A, 0.5, 1 / np.linalg.norm(A, 2) ** 2, 22),
        (Box(b - 0.3, b + 0.3), Point(np.zeros(14))),
    )
    for case in Case(method, *sets), Case(method, *sets, lambda _, z: norm(z[-1] - z[-2], "inf")):
        worst = verify(case, threads=1, node_limit=0)
        assert worst.value < worst.upper_bound < 15 * worst.value


def test_a_decoupled_bound_is_exact_on_a_ball():
    # The largest (3 + x_1)^2 + (x_2 / 2)^2 for |x| <= 1.
    one, x = np.tile([1.0, 0], (2, 1)), np.tile([0, 1.0], (2, 1))
    vector, ball = np.array([[3, 1], [0, 0.5]]), [(one / 2, one), (-x, x)]
    assert 16 <= decoupled_bound([(vector, vector)], [ball], (0, 0), Clock()) <= 16.00001
    assert decoupled_bound([(vector, vector)], [[(one, one)]], (0, 0), Clock()) == np.inf
