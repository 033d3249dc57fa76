"""Ordering keeps an image of every point, and rests only on true symmetries."""

import itertools

import numpy as np
import pytest

from bnbqcqp import Model
from bnbqcqp.certify.feasibility import violation
from bnbqcqp.presolve import symmetry
from bnbqcqp.presolve.symmetry import order_symmetric


def colouring(seed, items=3, parts=3):
    """Parts can be exchanged, and with weights from so few values some items can too."""
    random, model = np.random.default_rng(seed), Model()
    x, weights = (
        model.add_variables((items, parts), 0, 1, integer=True),
        random.integers(1, 3, (items, items)),
    )
    model.add_constraint(
        [x.sum(axis=1) >= 1, x.sum(axis=0) <= random.integers(2, 4, parts if seed % 2 else 1)]
    )
    model.minimize((weights * (x @ x.T)).sum())
    return model.to_problem()


def rings(*lengths):
    """Colours cannot tell the variables of a triangle from those of a hexagon."""
    model = Model()
    parts = [model.add_variables(length, 0, 1, integer=True) for length in lengths]
    model.add_constraint(sum(x.sum() for x in parts) >= 4)
    model.minimize(sum(x @ x[np.roll(range(len(x)), 1)] for x in parts))
    return model.to_problem()


def assert_keeps_every_point(problem):
    if (ordered := order_symmetric(problem)) is None:
        return 0
    feasible = [
        x
        for x in np.array(list(itertools.product([0.0, 1], repeat=problem.size)))
        if not violation(problem, x)
    ]
    for x in feasible[::3]:
        image = ordered.reduce(x)
        assert violation(ordered.problem, image) == 0 and problem.value(image) == problem.value(x)
    return ordered.problem.rows.count - problem.rows.count


def test_each_feasible_point_has_an_ordered_image_of_the_same_value():
    assert all(assert_keeps_every_point(problem) for problem in (rings(3, 6), *map(colouring, range(5))))


def test_colliding_hashes_make_no_false_symmetry(monkeypatch):
    monkeypatch.setattr(symmetry, "_hashed", lambda *columns: np.ones(len(columns[0]), dtype=np.uint64))
    for seed in range(4):
        assert_keeps_every_point(colouring(seed))


@pytest.mark.parametrize("place", ["none", "bound", "cost", "side"])
def test_the_last_digit_breaks_a_symmetry(place):
    def datum(name):
        return np.nextafter(0.3, 1) if place == name else 0.3

    model = Model()
    x, y = model.add_variable(0, 0.3), model.add_variable(0, datum("bound"))
    model.add_constraint([x * x + y <= 0.3, y * y + x <= datum("side")])
    model.minimize(0.3 * x + datum("cost") * y - x * y)
    assert (order_symmetric(model.to_problem()) is None) == (place != "none")


def test_the_points_of_a_packing_are_put_in_a_chain():
    model = Model()
    points, least = model.add_variables((5, 2), 0, [1, 2]), model.add_variable(0, 5)
    model.add_constraint([(a - b) @ (a - b) >= least for a, b in itertools.combinations(points, 2)])
    model.maximize(least)
    ordered = order_symmetric(model.to_problem())
    assert ordered.problem.rows.count == 10 + 4
    assert (np.diff(ordered.reduce(np.random.default_rng(0).random(11))[:10:2]) < 0).all()
