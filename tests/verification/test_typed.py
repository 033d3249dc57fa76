"""Bounds are true of the case as it was typed. The references are exact, in fractions of the decimals."""

from fractions import Fraction
from itertools import count

import numpy as np
import pytest
from scipy import sparse

from bnbqcqp.support.clock import Clock
from pep_models.verification import (
    Algorithm,
    Box,
    Case,
    Point,
    Polyhedron,
    ista,
    maximum,
    osqp,
    pep_bound,
    projected_gradient,
    sdp_bound,
    solve,
    stopping_test,
    verify,
)
from pep_models.verification.circuits.circuit_bounds import BoxBounder
from pep_models.verification.trace import trace_of


def linear_case(direction, parameters):
    return Case(Algorithm(lambda v, _: [v], 1), parameters, Point([0]), lambda _, z: z[-1] @ direction)


@pytest.mark.parametrize("length", [1e3, 1e7, 1e10, 1e13, 1e15, 1e18])
@pytest.mark.parametrize("seed", range(3))
def test_a_thin_polyhedron_keeps_its_width(seed, length):
    random = np.random.default_rng(seed)
    a, b, c = random.integers(1, 10, 3)
    # |a x - b y| <= 1 on a long strip, within the plane z = c x + 1.
    rows = np.array([[a, -b, 0], [1, 0, 0], [-c, 0, 1]])
    strip = Polyhedron(np.r_[rows, -rows], [1, length, 1, 1, length, -1])
    worst = verify(linear_case(rows[0], strip), threads=1, node_limit=20)
    assert 1 <= worst.upper_bound <= 1.001 + 1e-12 * length
    assert strip.region.size == 2 or length > 1e12
    assert verify(linear_case(rows[2], strip), threads=1, node_limit=20).upper_bound >= 1


@pytest.mark.parametrize("digits", [4, 8, 12])
def test_the_error_of_an_inverse_is_charged(digits):
    random = np.random.default_rng(digits)
    for a, b, c in random.integers(1, 100, (8, 3)).tolist():
        # The last entry is b c / a, cut to so many digits and raised by one in the last.
        d = Fraction(b * c * 10**digits // a + 1, 10**digits) / 100
        matrix = [[a / 100, b / 100], [c / 100, float(d)]]
        exact = d / (Fraction(a, 100) * d - Fraction(b * c, 100**2))
        run = Algorithm(lambda v, _, matrix=matrix: [solve(matrix, v)], 1)
        for sign in (1, -1) if exact * float(d) < 1e13 else ():
            case = Case(run, Point([1, 0]), Point([0]), lambda _, z, sign=sign: sign * z[-1][0])
            assert sign * exact <= min(verify(case).upper_bound, sdp_bound(case))


def test_the_error_of_sparse_factors_is_charged():
    size, shift = 400, Fraction(1, 10**7)
    # Each row sums to the shift, so the solution for a vector of ones is known.
    diagonal = np.r_[0.7, np.full(size - 2, 1.4), 0.7] + float(shift)
    matrix = sparse.diags_array([[-0.7] * (size - 1), diagonal, [-0.7] * (size - 1)], offsets=[-1, 0, 1])
    run = Algorithm(lambda v, _: [solve(matrix, v)], 1)
    for sign in (1, -1):
        case = Case(run, Point(np.ones(size)), Point([0]), lambda _, z, sign=sign: sign * z[-1][0])
        assert len(trace_of(case).circuit.weight) < size**2 / 2
        assert sign / shift <= verify(case).upper_bound <= (sign + 0.1) / shift


def test_a_single_run_far_from_the_origin_is_no_bound_of_itself():
    run = Algorithm(lambda v, _: [maximum(v - 5411234.56, 0.0)], 1)
    for decimal in ("5411234.57", "5411234.58", "5411234.59", "5411234.6"):
        exact = (Fraction(decimal) - Fraction("5411234.56")) ** 2
        assert exact <= verify(Case(run, Point([float(decimal)]), Point([0]))).upper_bound <= exact * 1.0001


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_changes_neither_the_status_nor_the_digits(unit):
    def worst(unit):
        method = ista([[1, 2], [0, 1]], 0.5 * unit, 0.1, 4)
        return verify(Case(method, Box([-unit] * 2, [2 * unit] * 2), Point([0, 0])), threads=1)

    assert (worst(unit).status, worst(unit).value / unit**2) == (
        "optimal",
        pytest.approx(worst(1).value, 1e-4),
    )


def test_a_worst_case_of_0_ends():
    # One step of length 1 solves the problem.
    case = Case(projected_gradient(np.eye(2), 1.0, 2), Box([-1, -1], [1, 1]), Point([1, 1]))
    worst = verify(case, threads=1)
    assert worst.value == pytest.approx(0, abs=1e-28) and worst.upper_bound < 1e-12


def test_the_pep_bound_holds_where_its_samples_miss_the_farthest_solution():
    case = Case(projected_gradient([[1.0]], 2.0, 1), Box([-1000], [1]), Point([0]))
    assert 4 <= pep_bound(case, samples=3) <= 4.01


@pytest.mark.parametrize("seed", range(4))
def test_no_run_passes_the_bound_on_the_duality_gap(seed):
    random = np.random.default_rng(seed)
    root, A, Q = (random.standard_normal(shape) for shape in ((3, 3), (4, 3), (3, 2)))
    method = osqp(root @ root.T, A, [-1, -1, 0, None], [1, 0.5, 0, 1], 5, Q=3 * Q, rho=1)
    case = Case(
        method, Box([-1, -1], [1, 1]), Point(np.zeros(7)), stopping_test(method, 0.01, ["duality_gap"])
    )
    bounder = BoxBounder(trace_of(case), 1e-9)
    for radius in (0.5, 1e-2, 1e-5):
        center = random.uniform(-0.5, 0.5, 2)
        runs = [case.replay(u, np.zeros(7)) for u in center + radius * random.choice([-1, 0, 1], (20, 2))]
        bound = bounder.bound(center - radius, center + radius, Clock()).bounds.max()
        assert max(runs) <= bound and (radius > 1e-5 or bound < max(runs) + 1e-6)


def test_the_recording_stops_at_the_time_limit():
    clock, recorded = Clock(), []

    def run(q, z):
        for k in count():
            if not isinstance(z, np.ndarray):
                recorded.append(k)
            if k == 4:
                clock.stop()
            z = maximum(z + q, 0)
            yield z

    worst = verify(Case(Algorithm(run, 1000), Box([1], [3]), Point([0])), 5.0, clock=clock)
    assert (worst.status, worst.value, worst.upper_bound, worst.verified) == ("time_limit", 4, np.inf, None)
    assert len(recorded) == 5
