"""The parts of a Newton step, each against the dense matrices that it avoids."""

import numpy as np
import pytest

from pep_models import PEP
from pep_models.analysis.checked import Analysis
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.interior.path import Path
from pep_models.analysis.interior.systems import RootSystem, SquareSystem
from pep_models.functions import SmoothStronglyConvexFunction
from pep_models.operators import LipschitzOperator

NONE = np.zeros(0)


@pytest.fixture(scope="module")
def newton():
    """Several tiles of forms, equations with and without inner products, and matrices of two sizes."""
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 == 1)
    for k in range(10):
        x = x - (g := f.gradient(x))
        if k < 3:
            pep.add_psd_matrix([[2, g * (x - best)], [g * (x - best), f(x) - f(best) + k]])
    pep.add_psd_matrix([[1, 0, g**2], [0, 1, 0], [g**2, 0, 3]])
    pep.add_constraint(f(x) - f(best) == 1e-3)
    pep.set_performance_metric(g**2)
    analysis = Analysis(compile_pep(pep))
    working = analysis.working.choosing(analysis.working.among(True))
    steps = iter(Path(working, NONE, analysis.sizes(NONE), grows=False))
    return [next(steps) for _ in range(4)][-1]


def dense_overlaps(numbers):
    matrices = np.array([numbers.slack(row).ravel() for row in np.eye(len(numbers.linear))[1:]])
    return matrices @ matrices.T


def test_overlaps_are_the_traces_of_products(newton):
    expected = dense_overlaps(newton.numbers)
    assert len(newton.numbers.program.squares.tiles) > 1
    assert np.tril(newton.numbers.overlaps()) == pytest.approx(np.tril(expected), abs=1e-13 * expected.max())


@pytest.mark.parametrize(
    ("system", "softness"), [(SquareSystem, 0.0), (SquareSystem, 0.7), (RootSystem, 0.0)]
)
def test_a_system_solves_the_saddle_point_equations(newton, system, softness):
    numbers, cones = newton.numbers, newton.cones
    stiffness = np.array([cones.response(row)[1:] for row in np.eye(len(numbers.linear))[1:]])
    scalars = numbers.linear[1:, :-1]
    matrix = np.block(
        [[dense_overlaps(numbers) + stiffness, -scalars], [-scalars.T, -softness * np.eye(scalars.shape[1])]]
    )
    right = np.random.default_rng(0).normal(size=(len(matrix), 2))
    solver, expected = system(numbers, cones, *[softness] * bool(softness)), np.linalg.solve(matrix, right)
    assert solver.solve(right) == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())
    assert solver.solve(right[:, 0]) == pytest.approx(expected[:, 0], abs=1e-7 * np.abs(expected).max())


def halpern(steps):
    pep = PEP()
    operator = pep.declare_function(LipschitzOperator, L=1)
    fixed, x = operator.fixed_point()[0], (anchor := pep.set_initial_point())
    pep.set_initial_condition((x - fixed) ** 2 <= 1)
    for k in range(steps):
        x = (anchor + (k + 1) * operator.gradient(x)) / (k + 2)
    pep.set_performance_metric((x - operator.gradient(x)) ** 2)
    return Analysis(compile_pep(pep))


def test_a_growing_set_ends_at_an_instance_of_the_whole_model():
    found = (analysis := halpern(36)).worst_case(NONE)
    assert len(analysis.working.chosen) < len(found.chosen) < 0.7 * len(analysis.working.pairs)
    assert 4 / 37**2 <= found.value <= 4 / 37**2 * (1 + 1e-6)
    values, sizes = analysis.working.whole.values(NONE, found.point.root, found.point.scalars)
    # A tight inequality that is one inner product has a size, so its rounding error is no violation.
    assert (values / sizes)[1:].max() < 1e-5
    assert np.sum(np.abs(values / sizes) < 1e-5) >= 36
