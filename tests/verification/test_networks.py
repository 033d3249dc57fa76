"""Regions, bounds on boxes and networks against exact arithmetic, in other units and far from the origin."""

from fractions import Fraction

import numpy as np
import pytest
from verification.test_circuits import exact_values

from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.circuit import ONE, CircuitBuilder
from pep_models.verification.circuits.circuit_bounds import BoxBounder
from pep_models.verification.circuits.polytope import normal_form
from pep_models.verification.circuits.products import GateProducts
from pep_models.verification.circuits.regions import Product, UnitBall, unit_ball

KINDS = ("cube", "ball", "diamond", "polytope")
exact = np.vectorize(Fraction, otypes=[object])


def region_of(kind, size, random):
    if kind == "polytope":
        rows = np.r_[random.standard_normal((size, size)), np.eye(size), -np.eye(size)]
        return normal_form(rows, random.uniform(0.5, 1, len(rows)))[2]
    return unit_ball(size, {"cube": np.inf, "ball": 2, "diamond": 1}[kind])[1]


def on_the_edge(region, point):
    """In fractions: the point, moved towards the origin by no more than it takes to lie in the region."""
    u = exact(np.clip(point, region.lower, 1.0))
    if region.is_round:
        return u * min(1, 2 / (1 + u @ u))
    return u / max([1, *(exact(region.rows) @ u / exact(region.limits))])


def random_function(random, region, unit, origin, width=3, depth=3):
    """Layers of clipped sums, whose values are about `unit` wide and lie `origin` units from 0."""
    builder = CircuitBuilder(region.size)

    def affine(gates, matrix, constant):
        weights, row = np.c_[matrix, constant], np.repeat(np.arange(width), len(gates) + 1)
        return builder.sums(width, row, np.tile(np.r_[gates, ONE], width), weights.ravel())

    middle = np.full(width, origin * unit)
    drive = unit * random.standard_normal((width, region.size)) / region.size**0.5
    z = affine(builder.inputs, drive, middle)
    for _ in range(depth):
        low, high = (
            middle - unit * random.uniform(0, 0.3, width),
            middle + unit * random.choice([0.2, np.inf], width),
        )
        matrix = random.standard_normal((width, width))
        z = affine(builder.clips(z, low, high), matrix, middle - matrix @ middle)
    left, right = (affine(z, matrix, -matrix @ middle) for matrix in (np.eye(width), matrix))
    return GateProducts(builder.circuit(), Product([region]), left, right if random.random() < 0.5 else left)


def exact_function(function, u):
    values = np.array(exact_values(function.circuit, list(u)))
    return values[function.left] @ values[function.right]


def assert_follows(network, t, value):
    """The network, run exactly, keeps its steps' bounds and comes within its error of the value."""
    w = np.array([Fraction(1), *t, *[Fraction(0)] * len(network.steps)])
    for k, row in enumerate(network.steps):
        x = exact(row) @ w
        assert Fraction(network.lower[k]) <= x <= Fraction(network.upper[k])
        w[network.first_output + k] = max(x, Fraction(0))
    own = (exact(network.left) @ w) @ (exact(network.right) @ w) if len(network.left) else 0
    assert abs(own - value) <= Fraction(network.error)


def assert_meets(region, t):
    rows, limits = region.constraints(0)
    x, sums = np.append(t, Fraction(1)), [Fraction(0)] * rows.count
    for row, first, second, weight in zip(rows.row, rows.first, rows.second, rows.coefficient, strict=True):
        sums[row] += Fraction(weight) * x[first] * x[second]
    assert all(abs(entry) <= 1 for entry in t) and all(map(Fraction.__le__, sums, map(Fraction, limits)))


def assert_holds_at(function, lower, upper, points):
    bounder = BoxBounder(function, 1e-10)
    box = bounder.bound(*function.inputs.tighten(lower, upper), Clock())
    network = bounder.network(box, 0, Clock())
    for u in points(network):
        t, value = (u - exact(box.domain.center)) / exact(box.domain.scale), exact_function(function, u)
        assert value <= Fraction(box.bounds[0])
        assert_meets(network.inputs.parts[0][0], t)
        assert_follows(network, t, value)
    return network


def extreme_points(region):
    """Where the first steps are least and largest, so that their bounds have nothing to spare."""

    def points(network):
        rows = network.steps[:4, 1 : network.first_output]
        return [on_the_edge(region, point) for point in region.support(np.r_[rows, -rows])[1]]

    return points


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-30, 0), (1e30, 3), (1, 1e6), (1e-9, -1e9)])
def test_a_network_holds_on_the_whole_region(kind, unit, origin):
    for seed in range(4):
        random = np.random.default_rng(seed)
        region = region_of(kind, 3, random)
        function = random_function(random, region, unit, origin)
        network = assert_holds_at(
            function, function.inputs.lower, function.inputs.upper, extreme_points(region)
        )
        assert len(network.steps) and network.error <= 1e-9 * (1 + abs(origin)) * unit**2


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("width", [0.3, 1e-6, 1e-13])
def test_a_box_keeps_a_point_that_lies_in_its_corner_and_on_the_region_s_edge(kind, width):
    for seed in range(8):
        random = np.random.default_rng(seed)
        region = region_of(kind, 3, random)
        function = random_function(random, region, 10.0 ** random.integers(-9, 9), 1e3 * (seed % 2))
        outwards = random.standard_normal((1, region.size))
        u = on_the_edge(region, region.support(outwards)[1][0])
        below, above = np.nextafter(u.astype(float), -2), np.nextafter(u.astype(float), 2)
        lower = np.maximum(below - width * random.random(len(u)) * (outwards[0] < 0), region.lower)
        upper = np.minimum(above + width * random.random(len(u)) * (outwards[0] > 0), 1.0)
        assert_holds_at(function, lower, upper, lambda _, u=u: [u])


@pytest.mark.parametrize("kind", ["cube", "ball"])
def test_a_network_holds_for_long_sums(kind):
    random = np.random.default_rng(0)
    region = region_of(kind, 1500, random)
    function = random_function(random, region, 1e5, 10.0, width=2, depth=2)
    assert_holds_at(function, function.inputs.lower, function.inputs.upper, extreme_points(region))


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-20, 0), (1e20, 1e6)])
@pytest.mark.parametrize("size", [2, 40])
def test_a_rotated_network_keeps_its_bounds_and_its_error(size, unit, origin):
    random, ball = np.random.default_rng(size), UnitBall(size)
    function = random_function(random, ball, unit, origin)
    network = assert_holds_at(function, function.inputs.lower, function.inputs.upper, lambda _: [])
    reduced, basis = network.reduced()
    assert not np.array_equal(basis, np.eye(size))
    for u in extreme_points(ball)(network):
        s = u @ exact(basis)
        assert_follows(reduced, s * min(1, 2 / (1 + s @ s)), exact_function(function, u))


def test_a_ball_is_not_rotated_where_that_loses_more_than_its_leeway():
    rows = np.tile([1.0, 0.0], (400, 1))
    rows[0, 1] = 1e-13
    region, basis = UnitBall(2).shadow(rows)
    assert region.size == 2 and np.array_equal(basis, np.eye(2))


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_any_multipliers_give_a_true_bound(unit):
    random = np.random.default_rng(1)
    region = region_of("cube", 3, random)
    function = random_function(random, region, unit, 1e3)
    network = assert_holds_at(function, function.inputs.lower, function.inputs.upper, lambda _: [])
    best = max(exact_function(function, u) for u in extreme_points(region)(network))
    w = np.eye(network.steps.shape[1])
    weights = unit**2 * np.ones(len(w) - 1)
    assert best <= Fraction(network.bound_from(w[0] + w[1:], w[0] - w[1:], weights, weights.sum()))
    # A product and its negative, so large that the function is lost in their rounding.
    ones = np.ones((2, len(w)))
    assert best <= Fraction(network.bound_from(ones, ones, unit**2 * np.array([1e30, -1e30]), 0.0))


@pytest.mark.parametrize("kind", ["ball", "diamond", "polytope"])
def test_tightening_keeps_a_box_that_is_one_point_at_the_edge(kind):
    random = np.random.default_rng(0)
    region = region_of(kind, 12, random)
    for point in region.pull_inside(random.uniform(region.lower, 1, (100, region.size)) * 9):
        while (on_the_edge(region, point) != exact(point)).any():
            point = np.nextafter(point, 0)
        lower, upper = region.tighten(point, point)
        assert (lower <= point).all() and (point <= upper).all()
