from dataclasses import replace

import numpy as np
import pytest
from backends.conic_programs import gradient_descent, gradient_descent_multipliers, random_program
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from bnbqcqp.backends.clarabel import solve_with_clarabel
from bnbqcqp.backends.conic import ConicProgram, off_diagonal
from bnbqcqp.backends.dense_sdp import solve_dense_sdp
from bnbqcqp.problem import symmetric_matrix

BACK_ENDS = pytest.mark.parametrize("solve", [solve_dense_sdp, solve_with_clarabel])


def program(cost, matrix, offset, **cones):
    matrix = np.array(matrix, float).reshape(len(offset), len(cost))
    return ConicProgram(np.array(cost, float), sparse.csr_array(matrix), np.array(offset, float), **cones)


def cone_miss(conic, vector, dual):
    misses = [0.0, *-vector[conic.zeros : conic.zeros + conic.nonnegatives]]
    misses += [] if dual else list(np.abs(vector[: conic.zeros]))
    for size, rows in conic.blocks():
        matrix = symmetric_matrix(size, vector[rows] / (1 + dual * off_diagonal(size)))
        misses.append(-np.linalg.eigvalsh(matrix)[0])
    return max(misses)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 25),
    zeros=st.integers(0, 4),
    nonnegatives=st.integers(1, 30),
    psd=st.lists(st.integers(1, 9), max_size=3),
    density=st.sampled_from([0.1, 0.5, 1.0]),
)
def test_random_programs_agree_with_clarabel(seed, size, zeros, nonnegatives, psd, density):
    conic = random_program(seed, size, zeros, nonnegatives, psd, density)
    ours, theirs = solve_dense_sdp(conic), solve_with_clarabel(conic)
    assert ours.status == "solved"
    # Clarabel fails on a few. The rest of the test shows by duality that our answer is optimal.
    if theirs.status == "solved":
        assert conic.cost @ ours.x == pytest.approx(conic.cost @ theirs.x, rel=1e-5, abs=1e-5)
    assert conic.cost @ ours.x == pytest.approx(-conic.offset @ ours.dual, rel=1e-7, abs=1e-7)
    assert cone_miss(conic, conic.offset + conic.matrix @ ours.x, dual=False) < 1e-5
    assert cone_miss(conic, ours.dual, dual=True) <= 0
    assert conic.matrix.T @ ours.dual == pytest.approx(conic.cost, abs=1e-5)


@pytest.mark.parametrize("count", [1, 4, 12])
@pytest.mark.parametrize(("side", "sign"), [(gradient_descent, -1), (gradient_descent_multipliers, 1)])
def test_degenerate_programs_are_solved_accurately(count, side, sign):
    conic = side(np.ones(count))
    solution = solve_dense_sdp(conic, 1e-9)
    assert solution.status == "solved"
    assert conic.cost @ solution.x == pytest.approx(sign / (4 * count + 2), abs=1e-9)


@BACK_ENDS
@pytest.mark.parametrize(
    "conic",
    [
        program([1], [1, -1], [-2, 1], nonnegatives=2),
        program([0, 0], [1, 1, 1, 1], [-1, -2], zeros=2),
        program([1], [1, 0, -1], [0, 1, 0], psd=(2,)),
    ],
)
def test_infeasibility_comes_with_a_ray(solve, conic):
    solution = solve(conic)
    assert solution.status == "infeasible"
    ray = solution.dual / -(conic.offset @ solution.dual)
    assert np.abs(conic.matrix.T @ ray).max() < 1e-7
    assert cone_miss(conic, ray, dual=True) <= 0


@BACK_ENDS
@pytest.mark.parametrize(
    "conic",
    [
        program([-1], [1], [0], nonnegatives=1),
        program([1, 1], [1, 0], [0], nonnegatives=1),
        program([1, 2], [1, 1], [-1], zeros=1),
        program([-1], [1, 0, 1], [0, 1, 0], psd=(2,)),
    ],
)
def test_unboundedness_comes_with_a_ray(solve, conic):
    solution = solve(conic)
    assert solution.status == "unbounded"
    assert cone_miss(conic, conic.matrix @ solution.x / -(conic.cost @ solution.x), dual=False) < 1e-7


@pytest.mark.parametrize(
    ("conic", "value"),
    [
        (program([1, 1], [1, 1, 2, 2, 1, 0], [-1, -2, 0], zeros=2, nonnegatives=1), 1),
        (program([1, 0], [1, 0], [-3], nonnegatives=1), 3),
        (program([1], [1, -1], [-1, 1], nonnegatives=2), 1),
        (program([1], [1, -1], [-1e-3, 1e9], nonnegatives=2), 1e-3),
        (program([1e7], [1e-4], [-1e3], nonnegatives=1), 1e14),
        (program([], [], [1], nonnegatives=1), 0),
        (program([0], [], []), 0),
    ],
    ids=["repeated equation", "idle variable", "no interior", "idle bound", "scale", "no variable", "no row"],
)
def test_awkward_programs(conic, value):
    solution = solve_dense_sdp(conic)
    assert solution.status == "solved"
    assert conic.cost @ solution.x == pytest.approx(value, rel=1e-7, abs=1e-7)


def test_a_cutoff_stops_early_only_below_the_optimum():
    conic = gradient_descent_multipliers(np.ones(5))
    below, above = (solve_dense_sdp(conic, cutoff=share / 22) for share in (0.5, 1.001))
    assert (below.status, above.status) == ("stopped", "solved")
    assert below.iterations < above.iterations
    assert -conic.offset @ below.dual > 0.5 / 22
    assert conic.matrix.T @ below.dual == pytest.approx(conic.cost, abs=1e-3)


def test_callers_can_stop_the_run():
    conic = gradient_descent(np.ones(3))
    assert solve_dense_sdp(conic, should_stop=lambda: True).status == "stopped"
    solution = solve_dense_sdp(conic, suffices=lambda x, _: conic.cost @ x < -0.05)
    assert solution.status == "stopped" and conic.cost @ solution.x < -0.05


def test_an_unreachable_tolerance_is_reported():
    conic = gradient_descent(np.ones(3))
    solution = solve_dense_sdp(conic, tolerance=0.0)
    assert solution.status == "inaccurate"
    assert conic.cost @ solution.x == pytest.approx(-1 / 14, abs=1e-9)


def test_data_that_is_not_finite_fails():
    conic = program([1], [1], [0], nonnegatives=1)
    assert solve_dense_sdp(replace(conic, offset=np.array([np.nan]))).status == "failed"


@pytest.mark.parametrize("seed", range(5))
def test_a_start_changes_the_steps_and_not_the_value(seed):
    conic = random_program(seed, 12, 2, 10, [6, 3], 0.5)
    cold = solve_dense_sdp(conic)
    near = solve_dense_sdp(conic, start=(cold.x, cold.dual))
    assert near.iterations < cold.iterations
    for x, dual in [(cold.x, cold.dual), (-cold.x, -cold.dual), (cold.x * np.nan, cold.dual)]:
        warm = solve_dense_sdp(conic, start=(x, dual))
        assert warm.status == "solved"
        assert conic.cost @ warm.x == pytest.approx(conic.cost @ cold.x, rel=1e-6, abs=1e-6)
