"""Division by parameters."""

import math
from fractions import Fraction

import numpy as np
import pytest
from design.design_models import smooth_convex
from hypothesis import given, settings
from hypothesis import strategies as st

from bnbqcqp import InputError
from pep_models import PEP
from pep_models.language.quotients import box_of_unknowns, read_unknowns
from pep_models.operators import LipschitzOperator


def inverse_step(bounds=(0.2, 5), L=1):
    def method(pep, f, x):
        (estimate,) = pep.declare_parameters(1, bounds=bounds, start=L, name="L")
        return x - f.gradient(x) / estimate

    return smooth_convex(method, L)


def halpern(steps, a=None):
    pep = PEP()
    operator = pep.declare_function(LipschitzOperator, L=1)
    x = x0 = pep.set_initial_point()
    pep.set_initial_condition((x - operator.fixed_point()[0]) ** 2 <= 1)
    a = a or pep.declare_parameters(1, bounds=(0, 5), start=2, name="a")[0]
    for k in range(1, steps + 1):
        x = a / (k + a) * x0 + k / (k + a) * operator.gradient(x)
    pep.set_performance_metric((x - operator.gradient(x)) ** 2)
    return pep


def test_quotients_cancel():
    a, b = PEP().declare_parameters(2)
    for one in (a / a, a**2 * a**-2, (a * b) / (2 * b) * (2 / a), 3 / (3 + a) + a / (3 + a), 1 / (1 / a) / a):
        assert one.coefficients() == {(): 1}
    with pytest.raises(InputError, match="divisor is 0"):
        1 / (a - a)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(0.5, 2), st.floats(-1, 3), st.floats(1, 9))
def test_values_are_those_of_plain_arithmetic_and_lie_in_the_box(x, y, z):
    def formula(a, b, later):
        first = (a * b + 2) / (1 - b + b**2) - b / (a + 1 / (a + 2))
        return first * a / (3 * a + 1) / later()

    pep = PEP()
    a, b = pep.declare_parameters(2, bounds=([0.5, -1], [2, 3]))
    polynomial = formula(a, b, lambda: pep.declare_parameters(1, bounds=(1, math.inf))[0])
    values = read_unknowns(pep.parameters, [x, y, z])
    total = sum(weight * values[list(places)].prod() for places, weight in polynomial.coefficients().items())
    assert total == pytest.approx(formula(x, y, lambda: z), abs=1e-12)
    lower, upper = box_of_unknowns(pep.parameters)
    assert np.all((lower - 1e-15 <= values) & (values <= upper + 1e-15))


def test_a_model_with_quotients_is_the_model_with_their_values():
    assert halpern(3).compile().gram_size == halpern(3, 1.5).compile().gram_size
    assert halpern(3).solve(parameters=[1.5]) == pytest.approx(halpern(3, 1.5).solve(), rel=1e-6)
    assert Fraction(1, 4) <= halpern(3).prove(parameters=[1]).bound <= 0.25001


@pytest.mark.parametrize("L", [1, 1000])
def test_a_design_hides_the_reciprocal(L):
    design = inverse_step((0.2 * L, 5 * L), L).design(rel_gap=0.01, threads=1, node_limit=200)
    assert (design.status, design.names, len(design.assumptions)) == ("optimal", ("L[0]",), 1)
    assert design.parameters == pytest.approx([L / 1.5], rel=1e-5)
    assert 0.99 * L / 8 <= design.lower_bound <= L / 8


def test_halperns_weights_are_found():
    design = halpern(2).design(rel_gap=0.01, threads=1, node_limit=400)
    assert (design.status, design.value) == ("optimal", pytest.approx(4 / 9, rel=1e-6))
    assert design.parameters == pytest.approx([1], rel=1e-3)


@pytest.mark.parametrize("bounds", [(0, 5), (-1, 2), None])
def test_a_divisor_that_can_vanish_is_named(bounds):
    with pytest.raises(InputError, match=r"divides by L\[0\], which can be 0"):
        inverse_step(bounds).design(local=True)
    with pytest.raises(InputError, match=r"divides by L\[0\], which is 0"):
        inverse_step(bounds).solve(parameters=[0])
