"""A reported worst case is a guarantee, at any conditioning and in any units."""

import gc
import math
import warnings
from fractions import Fraction

import numpy as np
import pytest

from pep_models import PEP, SolverError, UnboundedError
from pep_models.analysis.check import checked_bound
from pep_models.analysis.checked import Analysis
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.recession import free_directions
from pep_models.functions import (
    ConvexFunction,
    ConvexIndicatorFunction,
    SmoothConvexFunction,
    SmoothStronglyConvexFunction,
)
from pep_models.primitive_steps import linear_optimization_step, proximal_step
from pep_models.setups import StronglyConvex, methods

NONE = np.zeros(0)


def gradient_steps(steps, mu=0.0, L=1.0, R=1.0, pep=None):
    """The metric is the squared distance if mu is positive, and else the value."""
    pep = pep or PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, mu=mu * L, L=L)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= R**2)
    for step in steps:
        x = x - step / L * f.gradient(x)
    pep.set_performance_metric((x - best) ** 2 if mu else f(x) - f(best))
    return pep


def on_quadratics(steps, mu):
    return max(math.prod(1 - Fraction(c) * Fraction(step) for step in steps) ** 2 for c in (mu, 1))


@pytest.mark.parametrize("seed", range(12))
def test_no_quadratic_passes_the_value_of_long_steps(seed):
    rng = np.random.default_rng(seed)
    mu, L, R = 10 ** rng.uniform(-6, -2), 10.0 ** rng.integers(-4, 5), 10.0 ** rng.integers(-4, 5)
    steps = [float(mu ** -rng.uniform(0, 1)) if rng.random() < 0.5 else 1.0 for _ in range(4)]
    with warnings.catch_warnings(action="ignore"):
        value = gradient_steps(steps, mu, L, R).solve()
    assert value >= float(on_quadratics(steps, mu)) * R**2 * (1 - 1e-12)


def test_a_design_never_prefers_a_false_value():
    pep, mu = PEP(), 1e-5
    gradient_steps(pep.declare_parameters(4, bounds=(0, 1 / mu), start=1), mu, pep=pep)
    design = pep.design(local=True, threads=1, effort=0, starts=[[1e5, 1, 1e4, 1]])
    assert on_quadratics(design.parameters, mu) <= design.value < 1


@pytest.mark.parametrize(("steps", "mu"), [(1, 0.5), (6, 0.9), (20, 0.3)])
def test_a_small_value_keeps_its_digits_and_is_never_below(steps, mu):
    exact = float((1 - Fraction(mu)) ** (2 * steps))
    assert exact <= gradient_steps([1] * steps, mu).solve() <= exact * (1 + 1e-5)


def test_known_methods_are_compared_by_checked_values():
    weight = 0.0
    for _ in range(8):
        weight = (1.5 * weight + 2 * (1 + math.sqrt((1 + weight) * (1 + weight / 2)))) * 4
    exact = 1 / (1 + weight / 2)  # ITEM's rate, which L/2 x^2 attains
    assert exact * (1 - 1e-9) <= StronglyConvex(8, mu=0.5).compare()["item"] <= exact * (1 + 1e-4)


def test_the_check_refuses_multipliers_that_prove_too_much():
    analysis = Analysis(compile_pep(gradient_steps([1, 1, 1])))
    found, program = analysis.worst_case(NONE), analysis.working.whole
    frame, rng = found.point.frame, np.random.default_rng(0)
    assert checked_bound(program, NONE, found.multipliers, frame)[0] == pytest.approx(1 / 14, rel=1e-7)
    bounds = []
    for noise in np.geomspace(1e-12, 1e-1, 60):
        weights = found.multipliers * np.append(1, 1 + noise * rng.normal(size=len(program.cone) - 1))
        weights[1] -= 1e-6  # of the initial condition
        bounds += [checked_bound(program, NONE, weights, own)[0] for own in (frame, np.eye(len(frame)))]
    assert min(bounds) >= 1 / 14
    assert checked_bound(program, NONE, found.multipliers, 0 * frame)[0] == math.inf


def test_a_value_that_cannot_be_pinned_down_is_a_bound_with_a_warning():
    with pytest.warns(RuntimeWarning, match="is a guarantee, but"):
        assert 0.99e-20 <= gradient_steps([1] * 10, mu=0.9).solve() < 1e-18


def test_steps_that_overflow_give_no_value():
    with pytest.raises(SolverError, match="no guarantee passed"):
        gradient_steps([1e90] * 4).solve()


@pytest.mark.parametrize(
    ("steps", "share"), [(np.ones(30), 0.25), (methods.silver_schedule(31), 0.6)], ids=["plain", "silver"]
)
def test_a_working_set_gives_the_answer_of_the_whole_model(steps, share):
    pep = gradient_steps(steps.tolist())
    analysis = Analysis(compile_pep(pep))
    assert len(analysis.worst_case(NONE).chosen) < share * len(analysis.working.pairs)
    assert pep.solve() == pytest.approx(1 / (2 + 4 * steps.sum()), rel=1e-6)
    assert max(c.eval() for c in pep.list_of_functions[0].list_of_class_constraints) < 1e-6


def optimised_gradient(steps):
    pep = PEP()
    f = pep.declare_function(SmoothConvexFunction, L=1)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    y, old = x, 1.0
    for k in range(steps):
        last, y = y, x - f.gradient(x)
        new = (1 + math.sqrt(1 + (8 if k == steps - 1 else 4) * old**2)) / 2
        x, old = y + (old - 1) / new * (y - last) + old / new * (y - x), new
    pep.set_performance_metric(f(x) - f(best))
    return Analysis(compile_pep(pep)), 1 / (2 * old**2)


def test_the_smallest_worst_case_is_followed_until_it_is_one_of_the_whole_model():
    analysis, exact = optimised_gradient(26)
    found = analysis.worst_case(NONE, accuracy=1e-6)
    assert len(found.chosen) == len(analysis.working.chosen)
    assert exact <= found.value <= exact * (1 + 1e-5)


def test_a_set_that_keeps_growing_keeps_its_first_proof(monkeypatch):
    monkeypatch.setattr("pep_models.analysis.checked.SHRINKING", 0.0)
    analysis, exact = optimised_gradient(26)
    found = analysis.worst_case(NONE)
    assert len(found.chosen) > len(analysis.working.chosen)
    assert exact <= found.value <= exact * (1 + 1e-6)


def composite(steps):
    pep = PEP()
    f, h = pep.declare_function(SmoothConvexFunction, L=1), pep.declare_function(ConvexFunction)
    best, x = (f + h).stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    for step in steps:
        x, _, value = proximal_step(x - step * f.gradient(x), h, step)
    pep.set_performance_metric(f(x) + value - (f + h)(best))
    return pep


@pytest.mark.parametrize("step", [1, 1e7])
def test_long_steps_do_not_pass_for_free_directions(step):
    """A composite model can move a linear function from one part to the other, and nothing else."""
    counts = [
        free_directions(Analysis(compile_pep(pep)).working.whole.at(NONE)).shape[1]
        for pep in (gradient_steps([step] * 3), composite([step] * 3))
    ]
    assert counts[0] == 0 < counts[1] <= 2


def test_a_model_with_a_free_direction_keeps_its_value():
    assert 1 / 12 <= composite([1] * 3).solve() <= (1 + 1e-6) / 12


@pytest.mark.parametrize("short", [1e-3, 1e-6])
def test_a_method_just_past_a_wall_is_unbounded(short):
    pep = PEP()
    f, region = pep.declare_function(SmoothConvexFunction, L=1), ConvexIndicatorFunction(D=1)
    best, x = (f + region).stationary_point(), pep.set_initial_point()
    region(x)
    x = short * x + (1 - short) * linear_optimization_step(f.gradient(x), region)[0]
    pep.set_performance_metric(f(x) - f(best))
    with pytest.raises(UnboundedError):
        pep.solve()


def test_a_design_lists_the_inequalities_that_are_switched_off():
    pep = PEP()
    gradient_steps(pep.declare_parameters(1, bounds=(0, 4)), pep=pep).solve(parameters=[1])
    pep.list_of_functions[0].tables_of_constraints["smoothness_convexity"]["1", "0"].deactivate()
    assumptions = pep.design(local=True, effort=0).assumptions
    assert assumptions[0].endswith("switched off: f.smoothness_convexity(1,0)")


def test_compiling_leaves_the_garbage_collector_on():
    with pytest.raises(ValueError, match="no performance metric"):
        compile_pep(PEP())
    assert gc.isenabled()
