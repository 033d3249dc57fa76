"""Each class holds a real member, and gives the worst cases that are known in closed form."""

import math

import numpy as np
import pytest

from bnbqcqp import InputError
from pep_models import PEP, Function, Point, functions, operators
from pep_models import primitive_steps as steps
from pep_models.functions import (
    ConvexFunction,
    ConvexIndicatorFunction,
    SmoothConvexFunction,
    SmoothStronglyConvexFunction,
)
from pep_models.proofs import prove
from pep_models.proofs.checker.classes import CLASSES


def start(name, **constants):
    pep = PEP()
    if name.startswith("Block"):
        constants["partition"] = pep.declare_block_partition(d=len(constants["L"]))
    f = pep.declare_function(getattr(functions, name, None) or getattr(operators, name), **constants)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    return pep, f, best, x


def gap_after_step(f, best, x):
    return f(x - 0.5 * f.gradient(x)) - f(best)


def forward(f, best, x):
    return (x - 0.5 * f.gradient(x) - best) ** 2


def backward(f, best, x):
    return (steps.proximal_step(x, f, 1)[0] - best) ** 2


def gap(f, best, x):
    return f(x) - f(best)


def image(f, best, x):
    return f.gradient(x) ** 2


KNOWN = [
    ("ConvexFunction", {}, lambda f, best, x: steps.proximal_step(x, f, 2)[2] - f(best), 1 / 8),
    ("StronglyConvexFunction", {"mu": 1}, backward, 1 / 4),
    ("ConvexLipschitzFunction", {"M": 3}, gap, 3),
    ("ConvexSupportFunction", {"M": 3}, gap, 3),
    ("ConvexQGFunction", {"L": 3}, gap, 1.5),
    ("ConvexIndicatorFunction", {"D": 0.5}, backward, 1 / 4),
    ("ConvexIndicatorFunction", {"R": 0.2}, backward, 0.16),
    ("WeaklyConvexLipschitzFunction", {"rho": 1, "M": 3}, lambda *a: -gap(*a), 0.5),
    ("RsiEbFunction", {"mu": 0.5, "L": 1}, forward, 0.75),
    ("SmoothConvexFunction", {"L": 1}, gap_after_step, 1 / 4),
    ("SmoothConvexLipschitzFunction", {"L": 1, "M": 0.5}, gap, 3 / 8),
    ("SmoothFunction", {"L": 1}, forward, 9 / 4),
    ("SmoothStronglyConvexFunction", {"mu": 0.2, "L": 1}, forward, 0.81),
    ("SmoothStronglyConvexQuadraticFunction", {"mu": 0.2, "L": 1}, gap_after_step, 4 / 27),
    ("SmoothQuadraticLojasiewiczFunctionCheap", {"mu": 0.2, "L": 1}, gap, 0.5),
    ("SmoothQuadraticLojasiewiczFunctionExpensive", {"mu": 0.2, "L": 1}, gap, 0.5),
    ("BlockSmoothConvexFunctionCheap", {"L": [1]}, gap_after_step, 1 / 4),
    ("MonotoneOperator", {}, backward, 1),
    ("StronglyMonotoneOperator", {"mu": 1}, backward, 1 / 4),
    ("NegativelyComonotoneOperator", {"rho": 0.75}, backward, 9),
    ("CocoerciveOperator", {"beta": 0.2}, forward, 9 / 4),
    ("LipschitzOperator", {"L": 2}, forward, 4),
    ("NonexpansiveOperator", {}, forward, 9 / 4),
    ("LipschitzStronglyMonotoneOperatorCheap", {"mu": 0.5, "L": 1}, forward, 0.75),
    ("CocoerciveStronglyMonotoneOperatorCheap", {"mu": 0.5, "beta": 1}, forward, 0.625),
    ("LinearOperator", {"L": 2}, lambda f, best, x: f.T.gradient(f.gradient(x)) ** 2, 16),
    ("SkewSymmetricLinearOperator", {"L": 2}, forward, 2),
    ("SymmetricLinearOperator", {"mu": -3, "L": 2}, image, 9),
]


@pytest.mark.parametrize(("name", "constants", "metric", "value"), KNOWN, ids=[row[0] for row in KNOWN])
def test_known_worst_case_is_found_and_proved(name, constants, metric, value):
    pep, f, best, x = start(name, **constants)
    pep.set_performance_metric(metric(f, best, x))
    assert pep.solve() == pytest.approx(value, rel=1e-4)
    if name in CLASSES:
        assert value * (1 - 1e-14) <= prove(pep).bound <= value * (1 + 1e-5)


def test_every_class_of_the_checker_is_tested():
    assert CLASSES.keys() <= {row[0] for row in KNOWN}


# These values are PEPit 0.5.1's, which writes the conditions differently.
@pytest.mark.parametrize(
    ("name", "constants", "cheap", "expensive"),
    [
        ("BlockSmoothConvexFunction", {"L": [1, 3]}, 0.675449, 0.668164),
        ("SmoothQuadraticLojasiewiczFunction", {"mu": 0.3, "L": 1.2}, 0.254429, 0.246362),
        ("CocoerciveStronglyMonotoneOperator", {"mu": 0.2, "beta": 0.6}, 1.984127, 1.967537),
    ],
)
def test_refined_classes(name, constants, cheap, expensive):
    for suffix, value in (("Cheap", cheap), ("Expensive", expensive)):
        pep, f, best, x = start(name + suffix, **constants)
        for k in range(2):
            g = f.gradient(x)
            x = x - (f.partition.get_block(g, k) / f.L[k] if "Block" in name else (0.7 + 0.9 * k) * g)
        pep.set_performance_metric((image if "Operator" in name else gap)(f, best, x))
        assert pep.solve() == pytest.approx(value, rel=1e-5)


def test_the_refined_lipschitz_class_holds_a_rotation():
    pep, A, _, x = start("LipschitzStronglyMonotoneOperatorExpensive", mu=0.3, L=1.2)
    for h in (0.7, 1.6):
        x = x - h * A.gradient(x)
    pep.set_performance_metric(A.gradient(x) ** 2)
    z = complex(0.3, math.sqrt(1.2**2 - 0.3**2))
    assert pep.solve() == pytest.approx(abs(z * (1 - 0.7 * z) * (1 - 1.6 * z)) ** 2, rel=1e-6)


@pytest.mark.parametrize(
    ("step", "value"),
    [
        (lambda x, f: steps.exact_linesearch_step(x, f, [f.gradient(x)])[0], (0.9 / 1.1) ** 2),
        (lambda x, f: steps.inexact_gradient_step(x, f, 2 / 1.19, 0.1, "relative")[0], (1.01 / 1.19) ** 2),
        (lambda x, f: steps.inexact_gradient_step(x, f, 1, 0)[0], 0.81),
        (lambda x, f: steps.proximal_step(x, f, 1)[0], 1 / 1.1**2),
        (lambda x, f: steps.shifted_optimization_step(f.gradient(x), f)[0], 1),
    ],
)
def test_steps_on_a_strongly_convex_function(step, value):
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1)
    lowest, x = f(f.stationary_point()), Point()
    pep.set_initial_condition(f(x) - lowest <= 1)
    pep.set_performance_metric(f(step(x, f)) - lowest)
    assert pep.solve() == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize(("option", "value"), [("I", 0.140335), ("II", 0.140335), ("III", 0.103058)])
def test_inexact_proximal_steps_as_pepit(option, value):
    pep, f, best, x = start("ConvexFunction")
    for _ in range(2):
        last, (x, *_, epsilon) = x, steps.inexact_proximal_step(x, f, 1.3, f"PD_gap{option}")
        pep.add_constraint(epsilon <= 0.1 * (x - last) ** 2)
    pep.set_performance_metric(f(x) - f(best))
    assert pep.solve() == pytest.approx(value, rel=1e-4)


def test_epsilon_subgradient():
    pep, f, best, x = start("ConvexFunction")
    _, g, value, epsilon = steps.epsilon_subgradient_step(x, f, 1)
    pep.add_constraint(epsilon <= 0.25)
    pep.add_constraint(g**2 <= 4)
    pep.set_performance_metric(value - f(best))
    assert pep.solve() == pytest.approx(2.25, rel=1e-5)


def test_linear_optimization():
    pep, direction = PEP(), Point()
    indicator = pep.declare_function(ConvexIndicatorFunction, D=2)
    inside = steps.proximal_step(Point(), indicator, 1)[0]
    pep.add_constraint(direction**2 <= 9)
    pep.set_performance_metric(direction * (inside - steps.linear_optimization_step(direction, indicator)[0]))
    assert pep.solve() == pytest.approx(6, rel=1e-5)


def test_bregman_steps_have_their_rates():
    for implicit in (True, False):
        pep = PEP()
        f = pep.declare_function(ConvexFunction, reuse_gradient=True)
        rest = pep.declare_function(ConvexFunction, reuse_gradient=True)
        h = rest if implicit else f + rest
        best, x = f.stationary_point(), Point()
        s, value = h.oracle(x)
        pep.set_initial_condition(h(best) - value - s * (best - x) <= 1)
        for _ in range(2):
            x, s, *_ = (
                steps.bregman_proximal_step(s, h, f, 1)
                if implicit
                else steps.bregman_gradient_step(f.gradient(x), s, h, 1)
            )
        pep.set_performance_metric(f(x) - f(best))
        assert pep.solve() == pytest.approx(1 / 2, rel=1e-4)


def test_a_step_on_a_weighted_sum():
    pep = PEP()
    parts = [pep.declare_function(SmoothStronglyConvexFunction, mu=1, L=2) for _ in range(3)]
    total = np.sum([parts[0] / 2, 2 * parts[1], parts[2]]) - parts[2]
    best, x = total.stationary_point(), Point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    pep.set_performance_metric(backward(total, best, x))
    assert pep.solve() == pytest.approx(1 / 3.5**2, rel=1e-5)


def test_a_class_of_ones_own():
    class Bounded(Function):
        def add_class_constraints(self):
            for _, _, value in self.list_of_points:
                self.add_constraint(value <= 7)

    pep = PEP()
    pep.set_performance_metric(pep.declare_function(Bounded)(Point()))
    assert pep.solve() == pytest.approx(7)
    assert pep.compile().inequalities == 1
    assert pep.prove().bound == 7


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: SmoothStronglyConvexFunction(mu=1, L=1), "less than L"),
        (lambda: SmoothConvexFunction(L=0), "positive"),
        (lambda: SmoothConvexFunction(L=math.nan), "number"),
        (lambda: ConvexIndicatorFunction(D=-1), "at least 0"),
        (lambda: operators.CocoerciveStronglyMonotoneOperatorCheap(mu=2, beta=1), "at most 1"),
        (lambda: functions.SmoothQuadraticLojasiewiczFunctionCheap(L=1, mu=0.5, alpha=0.5), "alpha"),
        (lambda: PEP().declare_block_partition(2).get_block(Point(), 2), "from 0 to 1"),
        (lambda: steps.inexact_proximal_step(Point(), ConvexFunction(), 1, "gap"), "opt"),
    ],
)
def test_bad_constants(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
