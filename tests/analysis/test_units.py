"""The normalised program does not depend on the units in which a model is written."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pep_models import PEP
from pep_models.analysis.units import normalise
from pep_models.functions import (
    ConvexFunction,
    ConvexLipschitzFunction,
    SmoothConvexLipschitzFunction,
    SmoothStronglyConvexFunction,
    SmoothStronglyConvexQuadraticFunction,
)
from pep_models.operators import SymmetricLinearOperator
from pep_models.primitive_steps import proximal_step


def momentum(L, R, kind=SmoothStronglyConvexFunction, ratio=0.1):
    pep = PEP()
    f = pep.declare_function(kind, mu=ratio * L, L=L)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= R**2)
    step, beta = pep.declare_parameters(2, bounds=([0.1 / L, 0], [3 / L, 1]), start=[1 / L, 0.2])
    last = x
    for _ in range(2):
        x, last = x - step * f.gradient(x) + beta * (x - last), x
    pep.set_performance_metric(f(x) - f(best))
    return pep


def nonsmooth(L, R, proximal):
    pep = PEP()
    f = pep.declare_function(ConvexFunction) if proximal else ConvexLipschitzFunction(M=L * R)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= R**2)
    for step in pep.declare_parameters(2, bounds=(0, 1 / L), start=0.5 / L):
        x = proximal_step(x, f, step)[0] if proximal else x - step * f.gradient(x)
    pep.set_performance_metric(f(x) - f(best))
    return pep


MODELS = {
    "momentum": momentum,
    "ill conditioned": lambda L, R: momentum(L, R, ratio=1e-9),
    "quadratic": lambda L, R: momentum(L, R, SmoothStronglyConvexQuadraticFunction),
    "subgradient": lambda L, R: nonsmooth(L, R, False),
    "proximal": lambda L, R: nonsmooth(L, R, True),
}


def box_of(pep):
    return tuple(np.array([parameter.bounds for parameter in pep.parameters]).T)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(L=st.integers(-8, 8), R=st.integers(-8, 8))
def test_the_normalised_program_has_no_units(name, L, R):
    L, R = 10.0**L, 10.0**R
    plain, scaled = MODELS[name](1, 1), MODELS[name](L, R)
    (first, old), (second, new) = (normalise(pep.compile(), box_of(pep)) for pep in (plain, scaled))
    assert second.coefficient == pytest.approx(first.coefficient, rel=1e-9, abs=0)
    assert new.objective == pytest.approx(L * R**2 * old.objective, rel=1e-9, abs=0)
    box = np.array(new.box(*box_of(scaled)))
    assert box == pytest.approx(np.array(old.box(*box_of(plain))), rel=1e-15)
    for low, high, unit, parameter in zip(*box, new.parameters, scaled.parameters, strict=True):
        assert Fraction(low) * Fraction(unit) <= parameter.bounds[0]
        assert Fraction(high) * Fraction(unit) == parameter.bounds[1]


def test_a_small_constant_is_not_taken_for_a_unit():
    pep = momentum(1, 1, ratio=1e-12)
    units = normalise(pep.compile(), box_of(pep))[1]
    assert np.abs(np.log2([*units.vectors, *units.scalars, *units.parameters])).max() < 2.5


@pytest.mark.parametrize("joint", [True, False])
@pytest.mark.parametrize("weight", [1e-4, 1e-7, 1e-12])
def test_a_regularisation_is_not_taken_for_a_unit(weight, joint):
    """Only the tiny weight links the size of x to that of the others."""
    pep = PEP()
    operator = pep.declare_function(SymmetricLinearOperator, mu=1, L=2)
    x, v, new = (pep.set_initial_point() for _ in range(3))
    for size in [x**2 + v**2] if joint else [x**2, v**2]:
        pep.set_initial_condition(size <= 1)
    operator.add_point((new, weight * (x - new) + v, 0))
    pep.set_performance_metric((new - x) ** 2)
    assert pep.solve() == pytest.approx(2 if joint else 4, rel=1e-3)


@pytest.mark.parametrize("L", [1, 1e4])
@pytest.mark.parametrize("far", [1e3, 1e7])
@pytest.mark.parametrize("idle", ["M", "D", "R"])
def test_a_bound_that_is_far_away_does_not_set_the_scale(idle, far, L):
    pep = PEP()
    f = pep.declare_function(SmoothConvexLipschitzFunction, L=L, M=far * L if idle == "M" else np.inf)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= (far**2 if idle == "R" else 1))
    if idle == "R":
        pep.add_constraint((x - best) ** 2 <= 1)
    for _ in range(4):
        x = x - f.gradient(x) / L
        if idle == "D":
            pep.add_constraint((x - best) ** 2 <= far**2)
    pep.set_performance_metric(f(x) - f(best))
    assert pep.solve() == pytest.approx(L / 18, rel=1e-4)


@pytest.mark.parametrize("state", ["set_initial_condition", "add_constraint"])
@pytest.mark.parametrize("noise", [1e-4, 1e-14])
def test_a_tiny_bound_does_not_set_the_scale(noise, state):
    """A step on each of two functions, whose gradients at the minimiser of their sum are all but 0."""
    pep = PEP()
    parts = [pep.declare_function(SmoothStronglyConvexFunction, mu=0.5, L=1) for _ in range(2)]
    best, x = (parts[0] + parts[1]).stationary_point(), pep.set_initial_point()
    getattr(pep, state)(parts[0].gradient(best) ** 2 <= noise)
    getattr(pep, state)((x - best) ** 2 <= 1)
    pep.set_performance_metric(sum((x - f.gradient(x) - best) ** 2 for f in parts) / 2)
    assert 0.25 - 1e-5 <= pep.solve() <= (0.5 + noise**0.5) ** 2 + 1e-5
