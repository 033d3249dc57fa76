"""Seeded families on which good points are hard to find. Each takes a size of about 4 to 12, and a seed."""

from collections.abc import Callable
from itertools import combinations

import cut_families
import numpy as np
import sparse_models

from bnbqcqp import Model, Problem


def sensors(size: int, seed: int) -> Problem:
    """Points in the plane from noisy distances to their neighbours and to three anchors."""
    rng, model = np.random.default_rng(seed), Model()
    places, x = rng.random((2 * size + 3, 2)), model.add_variables((2 * size, 2), 0, 1)
    points, errors = [*x, *places[-3:]], []
    for i, j in combinations(range(len(places)), 2):
        if i < 2 * size and (squared := ((places[i] - places[j]) ** 2).sum()) < 1.2 / size:
            errors.append(model.add_variable(-1, 1))
            model.add_constraint(
                ((points[i] - points[j]) ** 2).sum() + errors[-1] == squared * rng.uniform(0.8, 1.2)
            )
    model.minimize(sum(error**2 for error in errors))
    return model.to_problem()


def factors(size: int, seed: int) -> Problem:
    """A nonnegative matrix of rank two that is near a given one in the 1-norm."""
    rng, model = np.random.default_rng(seed), Model()
    left, right = model.add_variables((size, 2), 0, 1), model.add_variables((2, size), 0, 1)
    errors, given = model.add_variables((size, size), 0), rng.random((size, size))
    model.add_constraint([left @ right - given <= errors, given - left @ right <= errors])
    model.minimize(errors.sum())
    return model.to_problem()


def spheres(size: int, seed: int) -> Problem:
    """Balls of several radii in the smallest ball."""
    rng, model = np.random.default_rng(seed), Model()
    radii, x, outer = rng.uniform(1, 2, size), model.add_variables((size, 3), -8, 8), model.add_variable(2, 8)
    for i, j in combinations(range(size), 2):
        model.add_constraint(((x[i] - x[j]) ** 2).sum() >= (radii[i] + radii[j]) ** 2)
    model.add_constraint([x[i] @ x[i] <= (outer - radii[i]) ** 2 for i in range(size)])
    model.minimize(outer)
    return model.to_problem()


def mixing(size: int, seed: int, charged: bool = False) -> Problem:
    """Sources are mixed in tanks, and the mixtures again for buyers who limit three impurities."""
    rng, model, tanks = np.random.default_rng(seed), Model(), size // 2 + 1
    inflow, outflow = model.add_variables((size, tanks), 0, 60), model.add_variables((tanks, size), 0, 60)
    impurity, mixed = rng.uniform(0, 4, (3, size)), model.add_variables((3, tanks), 0, 4)
    held, sold = inflow.sum(axis=0), outflow.sum(axis=0)
    model.add_constraint([held == outflow.sum(axis=1), held <= 120, sold <= rng.uniform(30, 90, size)])
    model.add_constraint(impurity @ inflow == mixed * outflow.sum(axis=1))
    model.add_constraint(mixed @ outflow <= rng.uniform(1.3, 3, (3, size)) * sold)
    cost = (14 - impurity.sum(axis=0)) @ inflow.sum(axis=1) - rng.uniform(9, 14, size) @ sold
    for flow in (inflow, outflow) if charged else ():
        built = model.add_variables(flow.shape, 0, 1, integer=True)
        model.add_constraint([flow <= 60 * built, flow >= 10 * built])
        cost = cost + (rng.uniform(5, 30, flow.shape) * built).sum()
    model.minimize(cost)
    return model.to_problem()


def piping(size: int, seed: int) -> Problem:
    """The same, where each pipe has a price and a least flow."""
    return mixing(size, seed, charged=True)


def batches(size: int, seed: int) -> Problem:
    """Three tanks are filled or drawn from, never both at once, to meet a demand of limited impurity."""
    rng, model = np.random.default_rng(seed), Model()
    fill, draw = model.add_variables((size, 3, 3), 0, 6), model.add_variables((size, 3), 0, 6)
    filling = model.add_variables((size, 3), 0, 1, integer=True)
    level, share = model.add_variables((size + 1, 3), 0, 9), model.add_variables((size + 1, 3), 0, 1)
    impurity, added = np.array([0.1, 0.5, 0.9]), fill.sum(axis=2)
    model.add_constraint([level[0] == 5, share[0] == rng.uniform(0.3, 0.5, 3)])
    model.add_constraint([added <= 6 * filling, added >= 2 * filling, draw <= 6 - 6 * filling])
    model.add_constraint([level[1:] == level[:-1] + added - draw, filling.sum(axis=1) <= 1])
    model.add_constraint(level[1:] * share[1:] == (level[:-1] - draw) * share[:-1] + fill @ impurity)
    demand = rng.uniform(3, 6, size)
    model.add_constraint(draw.sum(axis=1) == demand)
    model.add_constraint((draw * share[:-1]).sum(axis=1) <= rng.uniform(0.4, 0.6, size) * demand)
    model.minimize((rng.uniform(0.8, 1.2, (size, 3, 3)) * (1.2 - impurity) * fill).sum() + filling.sum())
    return model.to_problem()


def commitment(size: int, seed: int) -> Problem:
    """Generators with start-up costs, ramps and quadratic costs of either curvature."""
    rng, model = np.random.default_rng(seed), Model()
    on, starts = (model.add_variables((2 * size, size), 0, 1, integer=True) for _ in range(2))
    power, most = model.add_variables((2 * size, size), 0), rng.uniform(2, 6, size)
    model.add_constraint([power <= most * on, power >= 0.4 * most * on, starts[1:] >= on[1:] - on[:-1]])
    model.add_constraint([power[1:] - power[:-1] <= 0.5 * most, power[:-1] - power[1:] <= 0.5 * most])
    model.add_constraint(power.sum(axis=1) == most.sum() * (0.5 + 0.25 * np.sin(np.arange(2 * size))))
    running = power @ rng.uniform(2, 4, size) + (power * power) @ rng.uniform(-0.1, 0.3, size)
    model.minimize((running + on @ rng.uniform(1, 3, size) + starts @ rng.uniform(2, 9, size)).sum())
    return model.to_problem()


def rooms(size: int, seed: int) -> Problem:
    """Rectangles of given areas that do not overlap, with short ways between them."""
    rng, model = np.random.default_rng(seed), Model()
    side = 1.9 * np.sqrt(size)
    centre, half = model.add_variables((size, 2), 0, side), model.add_variables((size, 2), 0.4, 1.6)
    model.add_constraint([centre >= half, centre + half <= side])
    model.add_constraint(4 * half[:, 0] * half[:, 1] >= rng.uniform(1, 4, size))
    cost = 0
    for i, j in combinations(range(size), 2):
        apart, offset = model.add_variables((2, 2), 0, 1, integer=True), centre[i] - centre[j]
        model.add_constraint(apart.sum() == 1)
        for sign, chosen in zip((1, -1), apart, strict=True):
            model.add_constraint(sign * offset >= half[i] + half[j] - side * (1 - chosen))
        cost = cost + rng.random() ** 3 * (offset @ offset)
    model.minimize(cost)
    return model.to_problem()


def subset(size: int, seed: int) -> Problem:
    """Least squares with a few of many correlated columns."""
    rng, model = np.random.default_rng(seed), Model()
    matrix = rng.normal(size=(6 * size, 4 * size)) + rng.normal(size=(6 * size, 1))
    x, used = model.add_variables(4 * size, -3, 3), model.add_variables(4 * size, 0, 1, integer=True)
    model.add_constraint([x <= 3 * used, x >= -3 * used, used.sum() <= size])
    model.minimize(((matrix @ x - rng.normal(size=6 * size)) ** 2).sum())
    return model.to_problem()


def assignment(size: int, seed: int) -> Problem:
    """Tasks that talk to each other go to machines of limited capacity."""
    rng, model = np.random.default_rng(seed), Model()
    x, load = model.add_variables((2 * size, 4), 0, 1, integer=True), rng.integers(3, 20, 2 * size)
    talk = rng.integers(0, 9, (2 * size, 2 * size)) * (rng.random((2 * size, 2 * size)) < 0.3)
    model.add_constraint([x.sum(axis=1) == 1, load @ x <= load.sum() // 4 + 2])
    model.minimize((talk * (x @ (rng.integers(1, 9, (4, 4)) * (1 - np.eye(4))) @ x.T)).sum())
    return model.to_problem()


def printing(size: int, seed: int) -> Problem:
    """Plates with room for eight covers each, and how often each is printed to meet the orders."""
    rng, model, plates = np.random.default_rng(seed), Model(), size // 3 + 1
    copies = model.add_variables((size, plates), 0, 8, integer=True)
    runs = model.add_variables(plates, 0, 60, integer=True)
    model.add_constraint([copies.sum(axis=0) == 8, copies @ runs >= rng.integers(10, 90, size)])
    model.minimize(runs.sum())
    return model.to_problem()


def lattice(size: int, seed: int) -> Problem:
    """Whole numbers on the intersection of two quadrics."""
    rng, model = np.random.default_rng(seed), Model()
    x, planted = model.add_variables(2 * size, -4, 4, integer=True), rng.integers(-4, 5, 2 * size)
    for _ in range(2):
        form = rng.integers(-2, 3, (2 * size, 2 * size)) * (rng.random((2 * size, 2 * size)) < 1 / size)
        model.add_constraint(x @ form @ x == planted @ form @ planted)
    model.minimize(rng.normal(size=2 * size) @ x)
    return model.to_problem()


def _grown(make: Callable[[int, int], Problem], factor: int) -> Callable[[int, int], Problem]:
    return lambda size, seed: make(factor * size, seed)


def _of_cuts(make: Callable[[np.random.Generator, int], Model]) -> Callable[[int, int], Problem]:
    return lambda size, seed: make(np.random.default_rng(seed), size).to_problem()


_OWN = (
    sensors, factors, spheres, mixing, piping, batches, commitment, rooms, subset, assignment, printing,
    lattice,
)  # fmt: skip
FAMILIES: dict[str, Callable[[int, int], Problem]] = {
    **{family.__name__: family for family in _OWN},
    "power-network": _grown(sparse_models.power_network, 3),
    "detour": _grown(sparse_models.detour, 5),
    "banded-box": _grown(sparse_models.banded_box, 10),
    "closest-vector": _grown(sparse_models.closest_vector, 3),
    "switched-band": _grown(_of_cuts(cut_families.switched_band), 5),
    "facilities": _of_cuts(cut_families.facilities),
    "spin-glass": _of_cuts(cut_families.spin_glass),
    "piecewise": _of_cuts(cut_families.piecewise),
}
