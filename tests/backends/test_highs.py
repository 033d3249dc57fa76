"""What the relaxator assumes of HiGHS, and what happens when HiGHS fails or lies."""

import math
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from backends.linear_programs import program, solved
from relaxations.linear.small_problems import random_problem, reference_point, solve

from bnbqcqp.backends.highs import LinearSolution, Simplex
from bnbqcqp.certify.linear import dual_bound, proves_infeasible
from bnbqcqp.relaxations.linear import bounding
from bnbqcqp.support.clock import Clock

TWO_SIDES = program([2, -3], [-9, -9], [9, 9], [[1, 0], [0, 1]], [1, -math.inf], [math.inf, 4])


def test_duals_are_positive_at_a_lower_side_and_negative_at_an_upper_one():
    outcome, point, duals = solved(TWO_SIDES)
    assert (outcome, point.tolist(), duals.tolist()) == ("solved", [1, 4], [2, -3])
    assert -10 - 1e-12 < dual_bound(TWO_SIDES, 1.0, duals, point)[0] <= -10


def test_a_farkas_ray_has_the_signs_of_a_dual():
    lp = program([1, 1], [-9, -9], [9, 9], [[1, 1], [1, 1]], [2, -math.inf], [math.inf, 1])
    outcome, _, ray = solved(lp)
    assert outcome == "infeasible"
    assert proves_infeasible(lp, ray, np.zeros(2))
    assert not proves_infeasible(lp, -ray, np.zeros(2))


def test_huge_bounds_are_finite_and_infinite_ones_are_not():
    lp = program([-1, 0], [0, 0], [1e22, math.inf], [[1, -1]], [-math.inf], [0])
    assert solved(lp).point[0] == 1e22
    assert solved(lp._replace(upper=np.full(2, math.inf))).outcome == "unbounded"


def test_the_time_limit_does_not_count_earlier_runs(monkeypatch):
    clock = Clock()
    simplex = Simplex(clock)
    while simplex._highs.getRunTime() < 0.3:
        simplex.load(TWO_SIDES)
        simplex.solve()
    monkeypatch.setattr(clock, "remaining", lambda: 0.29)
    simplex.load(TWO_SIDES)
    assert simplex.solve().outcome == "solved"
    monkeypatch.undo()
    clock.stop()
    assert simplex.solve().outcome == "stopped"


def test_a_pool_that_the_caller_started_does_not_stop_a_solve():
    def both():
        other = highspy.Highs()
        other.setOptionValue("output_flag", False)
        other.setOptionValue("threads", 2)
        other.run()
        return solved(TWO_SIDES).outcome

    with ThreadPoolExecutor(1) as fresh:
        assert fresh.submit(both).result() == "solved"


FAULTS = {
    "fails": lambda good, noise: LinearSolution("failed", 0 * good.point, 0 * good.duals),
    "claims infeasible": lambda good, noise: good._replace(outcome="infeasible"),
    "claims a cutoff": lambda good, noise: good._replace(outcome="cutoff", duals=noise(good.duals)),
    "claims unbounded": lambda good, noise: good._replace(outcome="unbounded"),
    "wrong duals": lambda good, noise: good._replace(duals=noise(good.duals)),
    "wrong point": lambda good, noise: good._replace(point=noise(good.point)),
    "NaN": lambda good, noise: LinearSolution("solved", math.nan * good.point, math.nan * good.duals),
    "infinite duals": lambda good, noise: good._replace(duals=np.full(len(good.duals), math.inf)),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("rate", [0.3, 1.0])
def test_the_bound_survives_a_faulty_back_end(fault, rate, monkeypatch):
    monkeypatch.setattr(bounding, "OWN_COLUMNS", 0)
    random, honest, faults = np.random.default_rng(1), Simplex.solve, []

    def faulty(*arguments, **keywords):
        good = honest(*arguments, **keywords)
        if random.random() >= rate:
            return good
        faults.append(good)
        return FAULTS[fault](good, lambda vector: vector + random.normal(size=len(vector)))

    monkeypatch.setattr(Simplex, "solve", faulty)
    for kind, seed in (("continuous", 5), ("integer", 3), ("mixed", 3)):
        problem = random_problem(kind, seed)
        point = reference_point(problem)
        result = solve(problem, watch=point, node_limit=40)
        assert result.status in ("optimal", "node_limit", "stalled")
        assert result.bound is None or result.bound <= problem.value(point) + 1e-5
    assert faults


def test_a_run_without_a_valid_count_of_steps_is_charged_for_none(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getInfoValue", lambda *_: (highspy.HighsStatus.kWarning, 10**9))
    simplex = Simplex(Clock())
    simplex.load(TWO_SIDES)
    simplex.solve()
    assert 0 < simplex.work < 1e3
