from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog
from verification.small_cases import KINDS, contains, random_case, rejection_samples, whole_network

from pep_models.verification import Algorithm, Box, Case, Point, Polyhedron, make_case, maximum


def described_set(kind):
    description = random_case(1, "ista", kind, "point")
    return description["parameters"], make_case(description).parameters


@pytest.mark.parametrize("kind", KINDS)
def test_support_is_attained_and_no_point_passes_it(kind):
    (description, given), random = described_set(kind), np.random.default_rng(0)
    directions = random.standard_normal((20, given.region.size))
    values, points = given.region.support(directions)
    pulled = given.region.pull_inside(3 * random.standard_normal((200, given.region.size)))
    assert contains(description, [given.at(u) for u in np.r_[points, pulled]]).all()
    assert (directions * points).sum(axis=1) == pytest.approx(values)
    assert (pulled @ directions.T <= values + 1e-12).all()


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "segment"])
def test_samples_are_uniform(kind):
    (description, given), random = described_set(kind), np.random.default_rng(0)
    ours = np.array([given.at(u) for u in given.region.sample(4000, random)])
    reference = rejection_samples(description, random, 4000)
    assert contains(description, ours).all()
    assert ours.mean(axis=0) == pytest.approx(reference.mean(axis=0), abs=0.06)
    assert ours.std(axis=0) == pytest.approx(reference.std(axis=0), rel=0.05)


@pytest.mark.parametrize(
    ("shift", "size"),
    [(0, 1), (0, 1e-8), (0, 1e8), (1e4, 1e-2), (1e6, 1e-4), (1e9, 1), (0, np.array([1e6, 1, 1e-6, 1]))],
)
@pytest.mark.parametrize("equations", [0, 1, 2, 4])
def test_a_polyhedron_keeps_its_extent(shift, size, equations):
    random = np.random.default_rng(equations)
    flat = random.standard_normal((equations, 4))
    A = np.r_[np.eye(4), -np.eye(4), random.standard_normal((5, 4)), flat, -flat, np.zeros((1, 4))]
    b = np.r_[random.uniform(0.2, 1, 13), np.zeros(2 * equations + 1)]
    given = Polyhedron(A / size, b + (A / size) @ np.full(4, shift))
    assert given.region.size == 4 - equations
    for direction in random.standard_normal((5, 4)):
        reach = given.region.support((direction / size @ given.basis)[None])[0][0]
        assert reach + direction / size @ (given.center - shift) == pytest.approx(
            -linprog(-direction, A, b, bounds=(None, None)).fun, abs=1e-12 + 1e-13 * shift / np.min(size)
        )


@pytest.mark.parametrize("far", [1e15, 1e30])
def test_a_distant_limit_does_not_hide_a_small_polyhedron(far):
    given = Polyhedron([[1, 0], [-1, 0], [0, -1], [1, 1]], [far, 0, 0, 1e-3])
    corners = [given.at(u) for u in given.region.support(np.eye(2) @ given.basis)[1]]
    assert np.array(corners) == pytest.approx(1e-3 * np.eye(2), abs=1e-15)


def test_an_equation_that_several_rows_imply():
    given = Polyhedron([[1, 1, -1], [-1, 0, 0], [0, -1, 1], [0, 1, 0], [0, -1, 0]], [0, 0, 0, 1, 1])
    assert given.region.size == 1
    assert given.at(given.region.support(given.basis[[1]])[1][0]) == pytest.approx([0, 1, 1], abs=1e-12)


@pytest.mark.parametrize("origin", [0.0, 1e6, -1e9])
def test_the_bound_reaches_the_very_ends_of_a_box_whose_center_is_rounded(origin):
    for lower, upper in origin + np.sort(np.random.default_rng(0).uniform(-1e-3, 1e-3, (6, 2))):
        kink = (2 * lower + upper) / 3
        run = Algorithm(lambda q, _, kink=kink: [maximum(q - kink, 0.0)], 1)
        network, _, bound = whole_network(Case(run, Box([lower], [upper]), Point([0])))
        reached = (Fraction(upper) - Fraction(kink)) ** 2
        assert reached <= bound and reached <= network.values(np.ones((1, 1)))[0] + network.error
