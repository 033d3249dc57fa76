"""A worst case as a function, and the lists of constraints with their multipliers."""

import math

import numpy as np
import pytest

from bnbqcqp import InputError
from pep_models import PEP
from pep_models.functions import (
    ConvexFunction,
    SmoothConvexFunction,
    SmoothFunction,
    SmoothStronglyConvexFunction,
    StronglyConvexFunction,
)
from pep_models.operators import MonotoneOperator
from pep_models.primitive_steps import proximal_step


def proximal_steps(kind, step, R=1, **constants):
    pep = PEP()
    f = pep.declare_function(kind, **constants)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= R**2)
    for _ in range(2):
        x, _, value = proximal_step(x, f, step)
    pep.set_performance_metric(value - f(best))
    return pep, f


@pytest.mark.parametrize("options", ["lowest", "highest"])
@pytest.mark.parametrize(
    ("kind", "constants", "mu", "L", "R"),
    [
        (ConvexFunction, {}, 0, math.inf, 1),
        (StronglyConvexFunction, {"mu": 0.3}, 0.3, math.inf, 1),
        (SmoothStronglyConvexFunction, {"mu": 100, "L": 1000}, 100, 1000, 1e-3),
        (SmoothFunction, {"L": 1}, -1, 1, 1),
    ],
)
def test_the_function_has_the_samples_and_the_curvature(kind, constants, mu, L, R, options):
    pep, f = proximal_steps(kind, 0.5 / min(L, max(1, 10 * mu)), R, **constants)
    unit = pep.solve()
    function = f.get_interpolator(options)
    for x, _, value in f.list_of_points:
        assert function(x.eval()) == pytest.approx(value.eval(), abs=2e-3 * unit)
    end = f.list_of_points[1].x.eval()
    line = np.array([function(t * end) for t in np.linspace(0, 1, 6)])
    curvatures = np.diff(line, 2) / (end @ end / 25)
    margin = 0.02 * max(abs(mu), 1)
    assert mu - margin <= curvatures.min() <= curvatures.max() <= L + margin


def test_the_worst_case_of_a_gradient_step_is_hubers_function():
    pep = PEP()
    f = pep.declare_function(SmoothConvexFunction, L=1)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    pep.set_performance_metric(f(x - f.gradient(x)) - f(best))
    pep.worst_case()
    side, lowest, highest = np.sign(x.eval()[0]), f.get_interpolator(), f.get_interpolator("highest")
    assert [lowest(side * t) for t in (-1, 0.2, 0.5, 3)] == pytest.approx([0, 0.02, 1 / 9, 17 / 18], abs=5e-3)
    assert highest(-side) == pytest.approx(0.5, abs=1e-4)


def test_bad_uses_of_an_interpolator():
    pep, f = proximal_steps(ConvexFunction, 1)
    with pytest.raises(InputError, match="solve the PEP first"):
        f.get_interpolator()
    pep.solve()
    assert f.get_interpolator("highest")(100) == math.inf
    with pytest.raises(InputError, match="'lowest' or 'highest'"):
        f.get_interpolator("middle")
    for point in (np.ones(9), math.nan, "a"):
        with pytest.raises(InputError, match="a point must be"):
            f.get_interpolator()(point)
    with pytest.raises(InputError, match="MonotoneOperator has no interpolator"):
        MonotoneOperator().get_interpolator()


def test_the_lists_of_constraints_hold_a_proof():
    pep, _ = proximal_steps(ConvexFunction, 1)
    with pytest.raises(InputError, match="solve"):
        pep.multipliers()
    value, listed = pep.solve(), pep._list_of_prepared_constraints
    assert [c.get_name() for c in listed[:3]] == ["metric0", "condition0", "convexity(*,0)"]
    assert [c.eval_dual() for c in listed] == list(pep.multipliers().values())
    assert [c.eval_dual() for c in listed[:2]] == pytest.approx([1, value], rel=1e-6)
    for constraint in listed[2:]:
        if constraint.eval_dual() < 1e-6:
            constraint.deactivate()
    assert pep.solve() == pytest.approx(value, rel=1e-5)
    assert len(pep._list_of_constraints_sent_to_wrapper) < len(pep._list_of_prepared_constraints) == 8
