"""The claims of the dense Shor relaxation in other units and far from the origin, in exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relaxations.chosen import named
from relaxations.shor.shor_problems import make_problem

from bnbqcqp.certify.shor_frame import LinearRows, make_frame
from bnbqcqp.certify.shor_tangents import as_convex_row, tangent_planes
from bnbqcqp.options import Options
from bnbqcqp.pipeline import Pipeline
from bnbqcqp.relaxations.shor.structure import ShorStructure
from bnbqcqp.search.relaxator import Goal, Node
from bnbqcqp.support.clock import Clock

SEEDS = st.integers(0, 10**6)
exact = np.vectorize(Fraction, otypes=[object])


def restated(seed, origin, spread):
    """A problem on [0, 4]^3 moved and rescaled without rounding, and its feasible grid points by value."""
    rng = np.random.default_rng(seed)
    shift, unit = origin * rng.integers(-3, 4, 3), 2.0 ** rng.integers(-spread, spread + 1, 3)
    back = np.eye(4)
    back[1:, 0], back[1:, 1:] = -shift, np.diag(1 / unit)
    objective, ball, linear, saddle = rng.integers(-3, 4, (4, 4, 4)).astype(float)
    ball[1:, 1:], linear[1:] = ball[1:, 1:] @ ball[1:, 1:].T + np.eye(3), 0
    grid = np.array([(1, *point) for point in itertools.product(range(5), repeat=3)])
    values = [((grid @ matrix) * grid).sum(axis=1) for matrix in (objective, ball, linear, saddle)]
    chosen, is_equation = rng.integers(len(grid)), rng.random() < 0.3
    feasible = np.all([row <= row[chosen] for row in values[1:]], axis=0)
    feasible &= (values[2] == values[2][chosen]) | (not is_equation)
    rows = []
    for matrix, row in zip((ball, linear, saddle), values[1:], strict=True):
        factor = 2.0 ** rng.integers(-spread, spread + 1)
        side = factor * row[chosen]
        floor = side if matrix is linear and is_equation else -math.inf
        rows.append((factor * back.T @ matrix @ back, floor, side))
    problem = make_problem(back.T @ objective @ back, shift * unit, (shift + 4) * unit, rows)
    order = np.flatnonzero(feasible)[np.argsort(values[0][feasible])]
    return problem, (grid[order, 1:] + shift) * unit, values[0][order]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=SEEDS, origin=st.sampled_from([0, 1000, 10**6]), spread=st.sampled_from([0, 30]))
def test_a_feasible_point_survives_bounds_and_tightening_down_the_tree(seed, origin, spread):
    problem, points, values = restated(seed, origin, spread)
    x, value, node = points[0], values[0], Node(problem.lower, problem.upper)
    options = Options(threads=1)
    relaxator = Pipeline(problem, options, named(problem, options, Clock(), "Shor")).parts(0)
    goal = Goal(value + 1e-3, value + 1e-3, -math.inf, x, Clock())
    for _ in range(5):
        relaxed = relaxator.relax(node, goal)
        assert relaxed.node.bound <= value
        if (node.upper - node.lower <= 1e-7 * np.abs(x)).all():
            return
        node = next(k for k in relaxator.branch(relaxed, goal) if ((k.lower <= x) & (x <= k.upper)).all())


@pytest.mark.parametrize("origin", [0.0, 1e3, 1e6])
def test_a_tangent_keeps_the_point_at_which_it_touches(origin):
    rng = np.random.default_rng(0)
    for centre in np.round(origin * rng.uniform(1, 2, (20, 2))):
        matrix = np.eye(3)
        matrix[0, 0], matrix[0, 1:], matrix[1:, 0] = centre @ centre - 25, -centre, -centre
        x, row = np.append(1, centre + np.array([3, 4])), as_convex_row(np.arange(2), matrix)
        near = x + np.append(0, 1e-7 * rng.normal(size=2))
        plane = tangent_planes(row, near[None], np.append(1, centre), np.array([0, 5, 5]))[0]
        assert 0 <= exact(plane) @ exact(x) <= 1e-9 + 1e-12 * origin**2


@pytest.mark.parametrize("unit", [1.0, 1e-8, 1e8])
def test_convexity_does_not_depend_on_units(unit):
    def is_convex(form):
        scale = np.array([1, 1, unit])
        return as_convex_row(np.arange(2), np.pad(form, (1, 0)) * np.outer(scale, scale)) is not None

    assert is_convex([[1.0, 1], [1, 1]])
    assert not is_convex([[1.0, 1.001], [1.001, 1]])
    assert not is_convex([[1.0, 1], [1, 0]])


def test_a_row_with_large_terms_that_is_missed_by_one_leaves_no_point():
    x, rows = np.array([3e8, 2e8]), np.ones((1, 2))
    for limit, is_empty in ((5e8, False), (5e8 - 1, True)):
        linear = LinearRows(rows, np.array([-math.inf]), np.array([limit]))
        assert (make_frame(linear, x, x, np.zeros(2, dtype=bool)) is None) == is_empty


def test_many_equations_do_not_go_into_a_dense_table():
    line = np.zeros((8, 8))
    line[0, 1:] = 1
    rows = [(line, 1, 1)] * 1000
    problem = make_problem(np.ones((8, 8)), np.zeros(7), np.ones(7), rows)
    assert len(ShorStructure(problem, most_rows=100).linear.matrix) <= 100 + problem.size
