"""Each family of problems with and without the part of the LP relaxation that is meant for it.

    python bench/cut_families.py [--time-limit 10] [--seeds 3]

The problems are generated. The conic relaxations are off, so that every solve uses the LP.
"""

import argparse
import math
from itertools import combinations

import numpy as np

import bnbqcqp


def band(random: np.random.Generator, size: int = 40, width: int = 3) -> bnbqcqp.Model:
    """An indefinite banded quadratic on a box."""
    model = bnbqcqp.Model()
    x = model.add_variables(size, -1, 1)
    bands = sum(random.normal(size=size - k) @ (x[k:] * x[:-k]) for k in range(1, width + 1))
    model.minimize(4 * random.random(size) @ (x * x) + bands + random.normal(size=size) @ x)
    return model


def facilities(random: np.random.Generator, sites: int = 15, clients: int = 30) -> bnbqcqp.Model:
    """Facility location with quadratic costs of service."""
    model = bnbqcqp.Model()
    built, served = model.add_variables(sites, 0, 1, integer=True), model.add_variables((sites, clients), 0)
    distances = np.linalg.norm(random.random((sites, 1, 2)) - random.random((clients, 2)), axis=2)
    model.add_constraint([served <= built[:, None], served.sum(axis=0) == 1])
    model.minimize(random.uniform(1, 100, sites) @ built + (50 * distances * served * served).sum())
    return model


def spin_glass(random: np.random.Generator, side: int = 12) -> bnbqcqp.Model:
    """A maximum cut of a grid on a torus."""
    model = bnbqcqp.Model()
    x = model.add_variables((side, side), 0, 1, integer=True)
    pairs = [(x, np.roll(x, 1, axis)) for axis in (0, 1)]
    model.maximize(sum((random.normal(size=x.shape) * (a + b - 2 * a * b)).sum() for a, b in pairs))
    return model


def piecewise(random: np.random.Generator, functions: int = 5, points: int = 30) -> bnbqcqp.Model:
    """A sum of piecewise linear functions under a budget. Each has an SOS2 set of weights."""
    model = bnbqcqp.Model()
    weights = model.add_variables((functions, points), 0, 1)
    apart = [(i, j) for i, j in combinations(range(points), 2) if j > i + 1]
    model.add_constraint([row[i] * row[j] == 0 for row in weights for i, j in apart])
    places = weights @ np.linspace(0, 1, points)
    model.add_constraint([weights.sum(axis=1) == 1, random.random((3, functions)) @ (places - 0.4) == 0])
    model.minimize((random.normal(size=(functions, points)).cumsum(axis=1) * weights).sum())
    return model


FAMILIES = {
    "eigenvector-cuts": band,
    "perspective-cuts": facilities,
    "odd-cycle-cuts": spin_glass,
    "sos": piecewise,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--time-limit", type=float, default=10.0)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    others = ["shor", "convex"]
    print("| family | part | solved | mean nodes | mean time | without: solved | mean nodes | mean time |")
    print("|---" * 8 + "|")
    for part, make in FAMILIES.items():
        models = [make(np.random.default_rng(seed)) for seed in range(arguments.seeds)]
        models[0].solve(threads=1, node_limit=5, disable=others)  # loads the kernels
        cells = [make.__name__.replace("_", " "), f"`{part}`"]
        for disable in (others, [*others, part]):
            results = [m.solve(threads=1, time_limit=arguments.time_limit, disable=disable) for m in models]
            cells.append(f"{sum(result.status == 'optimal' for result in results)} of {len(results)}")
            cells.append(f"{math.fsum(result.nodes for result in results) / len(results):.0f}")
            cells.append(f"{math.fsum(result.seconds for result in results) / len(results):.2f} s")
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
