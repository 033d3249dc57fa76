"""Seeded families of problems with sparse or convex structure."""

import numpy as np
from scipy.spatial import Delaunay

from bnbqcqp import Model, Problem


def power_network(buses: int, seed: int = 0) -> Problem:
    """AC optimal power flow in rectangular voltages e + jf, on a random planar grid, in per-unit values."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, np.sqrt(buses), (buses, 2))
    model = Model()
    e, f = (model.add_variables(buses, lower=-1.06, upper=1.06, name=name) for name in "ef")
    load = rng.uniform(0.1, 0.6, buses)
    real, reactive = list(-load), list(-load * rng.uniform(0.1, 0.4, buses))
    cost = 0
    for k in range(0, buses, 4):
        p = model.add_variable(lower=0, upper=rng.uniform(2, 4), name=f"p{k}")
        q = model.add_variable(lower=-2, upper=2, name=f"q{k}")
        real[k], reactive[k] = real[k] + p, reactive[k] + q
        cost = cost + rng.uniform(100, 800) * p * p + rng.uniform(1000, 3000) * p
    for i, j in _lines(places, rng):
        reactance = 0.01 + 0.015 * np.linalg.norm(places[i] - places[j])
        admittance = 1 / complex(rng.uniform(0.1, 0.35) * reactance, reactance)
        g, b = admittance.real, admittance.imag
        for near, far in ((i, j), (j, i)):
            drop = e[near] ** 2 + f[near] ** 2 - e[near] * e[far] - f[near] * f[far]
            turn = f[near] * e[far] - e[near] * f[far]
            real[near] = real[near] - (g * drop - b * turn)
            reactive[near] = reactive[near] + (b * drop + g * turn)
    for k in range(buses):
        model.add_constraint(real[k] == 0)
        model.add_constraint(reactive[k] == 0)
    model.add_constraint(e**2 + f**2 >= 0.94**2)
    model.add_constraint(e**2 + f**2 <= 1.06**2)
    model.add_constraint(f[0] == 0)
    model.add_constraint(e[0] >= 0)
    model.minimize(cost)
    return model.to_problem()


def _lines(places: np.ndarray, rng: np.random.Generator) -> list[tuple[int, int]]:
    """A shortest spanning tree of the places, and further short lines up to 1.4 for each bus."""
    corners = Delaunay(places).simplices.tolist()
    pairs = {(min(t[k], t[k - 1]), max(t[k], t[k - 1])) for t in corners for k in range(3)}
    island, tree, spare = np.arange(len(places)), [], []
    for i, j in sorted(pairs, key=lambda pair: np.linalg.norm(places[pair[0]] - places[pair[1]])):
        (spare if island[i] == island[j] else tree).append((i, j))
        island[island == island[j]] = island[i]
    return tree + [spare[k] for k in rng.permutation(len(spare) // 2)[: int(0.4 * len(places))]]


def smoothing(size: int, seed: int = 0) -> Problem:
    """A convex banded problem: a smooth nonnegative signal near noisy data, with a limit on each step."""
    rng, model = np.random.default_rng(seed), Model()
    x, data = model.add_variables(size, lower=0), np.sin(np.arange(size) / 20) + rng.normal(size=size)
    model.add_constraint(x[1:] - x[:-1] <= 0.1)
    model.minimize(((x - data) ** 2).sum() + 10 * ((x[2:] - 2 * x[1:-1] + x[:-2]) ** 2).sum())
    return model.to_problem()


def banded_box(size: int, seed: int = 0, width: int = 3) -> Problem:
    """A nonconvex banded problem: a random quadratic on the unit box."""
    rng, model = np.random.default_rng(seed), Model()
    x = model.add_variables(size, lower=0, upper=1)
    bands = ((rng.normal(size=size - k) * x[k:] * x[: size - k]).sum() for k in range(width + 1))
    model.minimize(sum(bands) + rng.normal(size=size) @ x)
    return model.to_problem()


def change_points(size: int, seed: int = 0) -> Problem:
    """A convex problem with integers: a smooth signal with a few jumps of whole heights, near noisy data."""
    rng, model = np.random.default_rng(seed), Model()
    places = np.linspace(0, size, 14)[1:-1].astype(int)
    jumps = np.zeros(size)
    jumps[places] = rng.uniform(-3, 3, len(places))
    x, heights = model.add_variables(size), model.add_variables(len(places), lower=-5, upper=5, integer=True)
    steps = list(x[1:] - x[:-1])
    for place, height in zip(places, heights, strict=True):
        steps[place - 1] = steps[place - 1] - height
    data = np.cumsum(jumps) + 0.1 * rng.normal(size=size)
    model.minimize(((x - data) ** 2).sum() + 20 * sum(step**2 for step in steps))
    return model.to_problem()


def detour(size: int, seed: int = 0) -> Problem:
    """A smooth path of free points near a straight line, around a unit disc for each ten points."""
    rng, model = np.random.default_rng(seed), Model()
    x, line = model.add_variables((size, 2)), np.column_stack([np.arange(size) / 2, np.zeros(size)])
    for place in np.linspace(0, size / 2, size // 10 + 2)[1:-1]:
        centre = np.array([place, 0]) + 0.3 * rng.normal(size=2)
        for k in np.flatnonzero(np.abs(line[:, 0] - centre[0]) < 2):
            model.add_constraint(((x[k] - centre) ** 2).sum() >= 1)
    model.minimize(((x - line) ** 2).sum() + 5 * ((x[2:] - 2 * x[1:-1] + x[:-2]) ** 2).sum())
    return model.to_problem()


def closest_vector(size: int, seed: int = 0) -> Problem:
    """Integer least squares with a dense matrix."""
    rng, model = np.random.default_rng(seed), Model()
    x, basis = model.add_variables(size, lower=-20, upper=20, integer=True), rng.normal(size=(2 * size, size))
    model.minimize(((basis @ x - basis @ rng.uniform(-9, 9, size)) ** 2).sum())
    return model.to_problem()


FAMILIES = {
    family.__name__.replace("_", "-"): family
    for family in (power_network, smoothing, banded_box, change_points, detour, closest_vector)
}
