"""Many iterations: split inputs, carried bounds, sweeps and checkpoints."""

import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from verification.small_cases import EXAMPLES, KINDS, random_set

from bnbqcqp import InputError
from bnbqcqp.support.clock import Clock
from pep_models.cli import main
from pep_models.verification import (
    Algorithm,
    Box,
    Case,
    Point,
    Polyhedron,
    ista,
    least_iterations,
    make_case,
    norm,
    read_case,
    sweep,
    verify,
)
from pep_models.verification.case_file import ALGORITHMS
from pep_models.verification.circuits.circuit_bounds import BoxBounder
from pep_models.verification.trace import Recording, trace_of

seeds = st.integers(0, 10**6)
METRICS = ({}, {"norm": "inf"}, {"norm": 1}, {"of": ["last"], "norm": "inf"})
STOPPING = {"of": ["primal_residual", "dual_residual"], "norm": "inf", "eps_rel": 1e-3}


def in_units(region, unit):
    ((kind, spec),) = region.items()
    return {
        kind: {
            key: value if key in ("norm", "A") else np.multiply(value, unit) for key, value in spec.items()
        }
    }


def random_long_case(seed, algorithm, kind, unit, iterations):
    """Two parameters, and three variables."""
    random = np.random.default_rng(seed)
    A, slopes = random.standard_normal((2, 3)), random.standard_normal((3, 2))
    case = {"algorithm": algorithm, "A": A, "iterations": iterations}
    if algorithm == "osqp":
        case |= {
            "P": np.diag(random.uniform(0.2, 2, 3)),
            "Q": slopes,
            "l": [-0.3 * unit, 0],
            "u": [0.3 * unit, None],
        }
        case |= {"rho": random.uniform(0.3, 3, 2), "alpha": random.choice([1.0, 1.6]), "L": 0.1 * slopes[:2]}
        case["metric"] = random.choice([*METRICS, STOPPING])
    else:
        case["metric"] = random.choice(METRICS)
    if algorithm == "douglas-rachford":
        case["c"] = -unit * A.T @ random.random(2)
    elif algorithm != "osqp":
        case["stepsizes"] = random.choice([0.5, 1.0, 1.9, 2.05]) / np.linalg.norm(A, 2) ** 2
        case |= {} if algorithm == "projected-gradient" else {"lambda": 0.2 * unit}
    start = unit * random.standard_normal(5 if algorithm in ("osqp", "douglas-rachford") else 3)
    return make_case(
        case | {"parameters": in_units(random_set(kind, random), unit), "start": {"point": start}}
    )


def replayed(case, u):
    return case.replay(*case.inputs_at(case.parameters.region.pull_inside(u[None])[0]))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@settings(max_examples=4)
@given(
    seed=seeds,
    kind=st.sampled_from(KINDS),
    unit=st.sampled_from([1e-8, 1.0, 1e6]),
    limit=st.sampled_from([0, 60]),
)
def test_no_sampled_or_climbed_input_passes_the_bound(algorithm, seed, kind, unit, limit):
    case = random_long_case(seed, algorithm, kind, unit, 9)
    worst = verify(case, threads=1, rel_gap=1e-2, node_limit=limit)
    samples = case.parameters.region.sample(40, np.random.default_rng(seed))
    start = max(samples, key=lambda u: replayed(case, u))
    climbed = optimize.minimize(
        lambda u: -replayed(case, u), start, method="Nelder-Mead", options={"maxfev": 40}
    )
    assert -climbed.fun <= worst.upper_bound + 1e-12 * (abs(worst.upper_bound) + min(unit, unit**2))
    assert worst.status != "optimal" or worst.upper_bound - worst.value <= 1e-2 * abs(worst.value)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@settings(max_examples=2)
@given(seed=seeds, unit=st.sampled_from([1e-8, 1e6]))
def test_with_two_inputs_the_value_agrees_with_a_fine_grid(algorithm, seed, unit):
    case = random_long_case(seed, algorithm, "box", unit, 12)
    worst, axis = (
        verify(case, threads=1, rel_gap=1e-2, abs_gap=1e-12 * min(unit, unit**2)),
        np.linspace(-1, 1, 101),
    )
    grid = np.reshape(np.meshgrid(axis, axis), (2, -1)).T
    highest = replayed(case, grid[trace_of(case).values(grid).argmax()])
    noise = 1e-12 * max(unit, unit**2)
    assert worst.status == "optimal" and highest <= worst.upper_bound * (1 + 1e-9) + noise
    assert worst.value == pytest.approx(highest, rel=0.1, abs=noise)


def test_a_point_is_filed_under_the_piece_that_gives_its_value():
    # Under another piece it would seem to refute that piece's lower, and true, bound.
    run = Algorithm(lambda q, _: [q], 1)
    trace = trace_of(Case(run, Box([-1, -1], [1, 1]), Point([0, 0]), lambda _, z: norm(z[-1], "inf")))
    for point in 0.5 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]):
        bounds = BoxBounder(trace, 1e-9).bound(point, point, Clock()).bounds
        assert bounds[trace.piece_at(point)] == pytest.approx(0.5)


@pytest.mark.parametrize("algorithm", ["osqp", "douglas-rachford", "projected-gradient"])
@settings(max_examples=5)
@given(seed=seeds)
def test_the_proved_constant_holds_along_every_run(algorithm, seed):
    case, random = random_long_case(seed, algorithm, "box", 1.0, 10), np.random.default_rng(seed)
    recording = Recording(case)
    recording.extend(10, Clock())
    carry = recording.carry(10, Clock())
    factor = carry.contraction.natural.factor
    assert carry.first <= 2 and factor <= (1.05 if algorithm == "projected-gradient" else 1) + 1e-4
    for theta in 3 * random.standard_normal((10, 2)):
        residuals = np.diff(case.algorithm.iterates(theta, case.start.center), axis=0)[carry.first - 1 :]
        lengths = np.linalg.norm(recording.weights * residuals, axis=1)
        assert (lengths[1:] <= factor * lengths[:-1] + 1e-12).all()


def test_the_bound_does_not_grow_with_the_iterations():
    random = np.random.default_rng(0)
    A = random.standard_normal((6, 8))
    case = Case(ista(A, 0.3, 1 / np.linalg.norm(A, 2) ** 2, 60), Box([-1] * 6, [1] * 6), Point([0] * 8))
    first, late = (verify(case.stopped_after(k), threads=1, node_limit=0).upper_bound for k in (1, 60))
    assert late <= first * (1 + 1e-6)


CART = read_case(EXAMPLES / "cart.json")


def test_the_least_number_of_iterations_comes_with_a_failure_before_it():
    least = least_iterations(CART, 1e-2, threads=1)
    before = CART.stopped_after(least.iterations - 1)
    assert least.is_least and least.failure.iterations == before.algorithm.iterations
    assert before.replay(least.failure.parameters, least.failure.start) > 1e-2 >= least.sweep[-1].upper_bound


def test_a_tolerance_that_no_number_of_iterations_meets(capsys):
    assert main(["verify", str(EXAMPLES / "ista.json"), "--least", "--tolerance", "1e-9", "--json"]) == 0
    least = json.loads(capsys.readouterr().out)["least"]
    assert least["iterations"] is None and "no K up to 3 meets the tolerance; at K = 3" in least["message"]


def test_a_search_resumes_from_its_checkpoint(tmp_path):
    case, options = CART.stopped_after(8), {"threads": 1, "rel_gap": 1e-2, "checkpoint": tmp_path / "file"}
    whole = verify(case, threads=1, rel_gap=1e-2)
    first = verify(case, node_limit=whole.nodes // 2, **options)
    assert first.status == "node_limit" and len(list(tmp_path.iterdir())) == 2
    second = verify(case, node_limit=whole.nodes - first.nodes + 5, **options)
    assert (second.status, second.value) == ("optimal", pytest.approx(whole.value, rel=1e-2))
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_sweep_resumes_without_searching_again(tmp_path):
    options = {"threads": 1, "rel_gap": 1e-2, "checkpoint": tmp_path / "file"}
    first, second = (list(islice(sweep(CART, **options), count)) for count in (4, 5))
    assert first[-1].nodes > 0 and [result.nodes > 0 for result in second] == [False] * 4 + [True]
    assert [result.upper_bound for result in second[:4]] == [result.upper_bound for result in first]


def test_a_file_that_is_not_this_case_s_checkpoint_is_left_alone(tmp_path):
    path = tmp_path / "file"
    verify(read_case(EXAMPLES / "ista.json"), 1e9, checkpoint=path)
    saved = path.read_text()
    for text, message in (
        (saved, "is the checkpoint of another case"),
        (saved.replace("[[", "[[1, "), "is damaged"),
        (saved.replace('"version": 2', '"version": 3'), "needs a later release"),
        ("notes", "is not the checkpoint of a verification"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            verify(CART, checkpoint=path)
        assert path.read_text() == text


def test_a_checkpoint_of_version_1_gives_its_inputs_but_no_bounds(tmp_path):
    case, options = CART.stopped_after(8), {"threads": 1, "rel_gap": 1e-2, "checkpoint": tmp_path / "file"}
    first = verify(case, **options)
    (tmp_path / "file").write_text((tmp_path / "file").read_text().replace('"version": 2', '"version": 1'))
    second = verify(case, node_limit=0, **options)
    assert second.value >= first.value and second.upper_bound > 2 * first.upper_bound


def test_a_checkpoint_of_the_first_release_is_kept_beside_the_new_one(tmp_path):
    (tmp_path / "file").write_bytes(b"bnbqcqp checkpoint 1\nnodes")
    assert verify(CART.stopped_after(1), 1e9, checkpoint=tmp_path / "file").verified
    assert (tmp_path / "file.old").read_bytes().endswith(b"nodes")


def test_threads_and_a_cluster_find_the_same_worst_case():
    distributed = pytest.importorskip("distributed")
    states = Polyhedron([[1, 0], [-1, 0], [0, 1], [0, -1], [1, 2]], [5, 5, 2, 2, 6])
    case = replace(CART, parameters=states).stopped_after(8)
    alone = verify(case, threads=1, rel_gap=1e-2)
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None
    ) as client:
        others = [
            verify(case, rel_gap=1e-2, **options) for options in ({"threads": 3}, {"scheduler": client})
        ]
    for other in others:
        assert (other.status, other.value) == ("optimal", pytest.approx(alone.value, rel=1e-2))
        assert other.nodes > 0
