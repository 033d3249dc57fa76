"""What the language cannot state, and matrices of parameters."""

import math

import numpy as np
import pytest

from bnbqcqp import InputError
from pep_models import PEP, Expression, Point
from pep_models.functions import SmoothConvexFunction, SmoothStronglyConvexFunction

G, GAP = Point(), Expression()


@pytest.mark.parametrize(
    ("write", "advice"),
    [
        (lambda: GAP / G**2 * G, "Polyak"),
        (lambda: 1 / G**2, "Polyak"),
        (lambda: np.float64(2) / G**2, "Polyak"),
        (lambda: G / G**2, "Polyak"),
        (lambda: GAP * G, "Polyak"),
        (lambda: PEP().declare_parameters(1)[0] / GAP, "Polyak"),
        (lambda: (G**2) ** 0.5, "squared norms"),
        (lambda: math.sqrt(G**2), "squared norms"),
        (lambda: np.sqrt(G**2), "squared norms"),
        (lambda: abs(GAP), "two conditions"),
        (lambda: PEP().declare_function(SmoothConvexFunction, L=GAP), "several values of L"),
        (
            lambda: PEP().declare_function(SmoothConvexFunction, L=PEP().declare_parameters(1)[0]),
            "values of L",
        ),
        (lambda: PEP().declare_function(SmoothConvexFunction), "SmoothConvexFunction: missing .*'L'"),
        (lambda: PEP().declare_function(SmoothConvexFunction, L=1, M=2), "unexpected .*'M'"),
    ],
)
def test_the_message_gives_a_way_around(write, advice):
    with pytest.raises(InputError, match=advice):
        write()


def test_the_way_around_for_polyaks_step():
    """Barre, Taylor and d'Aspremont (2020): the distance falls by ((L - mu) / (L + mu))^2 at worst."""

    def worst(gamma):
        pep = PEP()
        f = pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1)
        best, x = f.stationary_point(), pep.set_initial_point()
        pep.set_initial_condition((x - best) ** 2 <= 1)
        pep.add_constraint(gamma * f.gradient(x) ** 2 == 2 * (f(x) - f(best)))
        pep.set_performance_metric((x - gamma * f.gradient(x) - best) ** 2)
        return pep.solve()

    assert max(map(worst, [1.2, 2 / 1.1, 4])) == pytest.approx((0.9 / 1.1) ** 2, rel=1e-5)


def test_a_matrix_of_parameters_is_psd_exactly_where_its_constraints_hold():
    pep, generator = PEP(), np.random.default_rng(0)
    entries, places = pep.declare_parameters(6), np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
    matrix = pep.add_psd_matrix(np.array(entries, dtype=object)[places] + np.eye(3))
    for values in generator.integers(-1, 2, (300, 6)):
        misses = [
            sum(
                weight * values[list(monomial)].prod()
                for monomial, weight in c.expression.coefficients().items()
            )
            for c in pep.parameter_constraints
        ]
        assert (max(misses) <= 0) == (np.linalg.eigvalsh(values[places] + np.eye(3))[0] > -1e-9)
    matrix.deactivate()
    assert not any(constraint.activated for constraint in pep.parameter_constraints)


@pytest.mark.parametrize("local", [True, False])
def test_a_matrix_of_parameters_limits_a_design(local):
    pep = PEP()
    f = pep.declare_function(SmoothConvexFunction, L=1)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    (h,) = pep.declare_parameters(1, bounds=(0, 2))
    pep.add_psd_matrix([[1, h, 0], [h, 1, h], [0, h, 1]])
    pep.set_performance_metric(f(x - h * f.gradient(x)) - f(best))
    design = pep.design(local=local, threads=1, rel_gap=1e-3)
    assert design.value == pytest.approx(1 / (2 + 4 * math.sqrt(0.5)), rel=1e-6)
