"""Proofs whose slack must be singular."""

import math
import random
from fractions import Fraction

import pytest

from pep_models import PEP, Expression, Function
from pep_models.functions import (
    ConvexFunction,
    SmoothConvexFunction,
    SmoothQuadraticLojasiewiczFunctionExpensive,
    SmoothStronglyConvexFunction,
)
from pep_models.operators import LinearOperator
from pep_models.primitive_steps import proximal_step
from pep_models.proofs.recognition import recognise


def started(kind, radius=1, **constants):
    pep = PEP()
    f = pep.declare_function(kind, **constants)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= radius**2)
    return pep, f, best, x


@pytest.mark.parametrize(
    ("steps", "h", "L", "radius"),
    [
        (4, "1", 1, 1),
        (12, "1.1", 1, 1),
        (7, "3/2", 1, 1),
        (5, "1/2", 3, 2),
        (4, "1", 10**6, 1),
        (4, "1", 1, Fraction(1, 1000)),
    ],
)
def test_gradient_descent_gets_the_fraction_of_drori_and_teboulle(steps, h, L, radius):
    pep, f, best, x = started(SmoothConvexFunction, radius, L=L)
    for _ in range(steps):
        x = x - float(Fraction(h)) / L * f.gradient(x)
    pep.set_performance_metric(f(x) - f(best))
    assert pep.prove().bound == L * radius**2 / (4 * steps * Fraction(h) + 2)


def test_proximal_steps_get_their_fraction():
    pep, f, best, x = started(ConvexFunction)
    for gamma in (1, 2.5, 0.3, 4):
        x, _, value = proximal_step(x, f, gamma)
    pep.set_performance_metric(value - f(best))
    assert pep.prove().bound == 1 / (4 * Fraction("7.8"))


@pytest.mark.parametrize(("tau", "sigma"), [(0.9, 0.9), (math.sqrt(0.5), math.pi / 4)])
def test_a_saddle_point_of_a_linear_operator(tau, sigma):
    pep = PEP()
    f, g = pep.declare_function(ConvexFunction), pep.declare_function(ConvexFunction)
    K = pep.declare_function(LinearOperator, L=1)
    x_star, y_star, x, y = (pep.set_initial_point() for _ in range(4))
    f.add_point((x_star, -K.T.gradient(y_star), f_star := Expression()))
    g.add_point((y_star, K.gradient(x_star), g_star := Expression()))
    pep.set_initial_condition((x - x_star) ** 2 + (y - y_star) ** 2 <= 1)
    for _ in range(2):
        last = x
        x, _, fx = proximal_step(x - tau * K.T.gradient(y), f, tau)
        y, _, gy = proximal_step(y + sigma * K.gradient(2 * x - last), g, sigma)
    gap = fx - f_star + gy - g_star + y_star * K.gradient(x) - y * K.gradient(x_star)
    pep.set_performance_metric(gap)
    assert pep.prove().bound == pytest.approx(pep.solve(), rel=5e-5)


def test_rounded_weights_keep_the_symmetries_of_a_splitting_method():
    """Twice the decimal of a float need not be the decimal of twice that float."""
    pep, gamma, theta = PEP(), math.sqrt(10), math.sqrt(1.7)
    f = pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1)
    g = pep.declare_function(ConvexFunction)

    def step(w):
        x = proximal_step(w, g, gamma)[0]
        return w + theta * (proximal_step(2 * x - w, f, gamma)[0] - x)

    v, w = pep.set_initial_point(), pep.set_initial_point()
    pep.set_initial_condition((v - w) ** 2 <= 1)
    pep.set_performance_metric((step(v) - step(w)) ** 2)
    contraction = 1 - theta / 2 + theta / 2 * (gamma - 1) / (gamma + 1)  # Giselsson and Boyd
    assert pep.prove().bound == pytest.approx(contraction**2, rel=1e-5)


class StarConvex(Function):
    def add_class_constraints(self):
        x_star, _, f_star = self.list_of_stationary_points[0]
        self.for_each("star", lambda x, g, f: f_star >= f + g * (x_star - x))
        self.for_each("bounded", lambda x, g, f: g**2 <= 4)


def test_the_inequalities_of_an_unknown_class_become_hypotheses():
    pep, f, best, x = started(StarConvex)
    pep.set_performance_metric(f(x) - f(best))
    proof = pep.prove()
    assert proof.bound == 2 and not proof.document["statement"]["functions"]
    assert "|g0|^2 - 4 <= 0" in proof.theorem()


def test_a_refined_class():
    pep = PEP()
    f = pep.declare_function(SmoothQuadraticLojasiewiczFunctionExpensive, mu=0.2, L=1)
    least, x = f(f.stationary_point()), pep.set_initial_point()
    pep.set_initial_condition(f(x) - least <= 1)
    pep.set_performance_metric(f(x - f.gradient(x)) - least)
    assert pep.prove().bound == pytest.approx(pep.solve(), rel=1e-5)


def test_fractions_are_recognised_in_any_power_of_ten():
    generator = random.Random(0)
    for _ in range(200):
        unit = Fraction(10) ** generator.randint(-8, 8)
        fraction = Fraction(generator.randint(-40, 40), generator.randint(20, 40)) * unit
        noisy = float(fraction) + generator.uniform(-1e-8, 1e-8) * float(unit)
        assert recognise(noisy, float(unit)).fraction == fraction
