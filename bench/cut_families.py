"""Each family of problems with and without the part of the LP relaxation that is meant for it.

    python bench/cut_families.py [--time-limit 10] [--seeds 3]

The problems are generated. The first two runs switch the conic relaxations off, so that they use the LP.
A cell gives the number solved, and the means of the nodes and the time.
"""

import argparse
from itertools import combinations
from typing import Any

import numpy as np

import bnbqcqp
from bnbqcqp.support.jit import compile_from_now_on


def banded(random: np.random.Generator, x: Any, curvature: float, width: int = 3) -> Any:
    """A random quadratic whose squares have coefficients between 0 and `curvature`."""
    size = len(x)
    bands = sum(random.normal(size=size - k) @ (x[k:] * x[:-k]) for k in range(1, width + 1))
    return curvature * random.random(size) @ (x * x) + bands + random.normal(size=size) @ x


def band(random: np.random.Generator, size: int = 40, curvature: float = 4.0) -> bnbqcqp.Model:
    """An indefinite banded quadratic on a box."""
    model = bnbqcqp.Model()
    model.minimize(banded(random, model.add_variables(size, -1, 1), curvature))
    return model


def switched_band(random: np.random.Generator, size: int = 30) -> bnbqcqp.Model:
    """The same, where a few binary variables may each add a linear term. It takes the LP by default."""
    model = bnbqcqp.Model()
    x, chosen = model.add_variables(size, -1, 1), model.add_variables((2, size), 0, 1, integer=True)
    model.add_constraint(chosen.sum() <= size // 5)
    model.minimize(banded(random, x, 4.0) + (random.normal(size=(2, size)) * chosen * x).sum())
    return model


def concave_band(random: np.random.Generator) -> bnbqcqp.Model:
    """Its optimum is at a corner, where eigenvector cuts have little to add."""
    return band(random, 150, curvature=-1.0)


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


FAMILIES = [
    ("eigenvector-cuts", band),
    ("eigenvector-cuts", switched_band),
    ("eigenvector-cuts", concave_band),
    ("perspective-cuts", facilities),
    ("odd-cycle-cuts", spin_glass),
    ("sos", piecewise),
]
CONIC = ["shor", "convex"]


def summary(models: list[bnbqcqp.Model], time_limit: float, disable: list[str]) -> str:
    results = [model.solve(threads=1, time_limit=time_limit, disable=disable) for model in models]
    solved = sum(result.status == "optimal" for result in results)
    nodes, seconds = np.mean([(result.nodes, result.seconds) for result in results], axis=0)
    return f"{solved} of {len(results)}, {nodes:,.0f} nodes, {seconds:.2f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--time-limit", type=float, default=10.0)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--match", default="", help="take only the families whose name contains this")
    arguments = parser.parse_args()
    compile_from_now_on()
    print("| family | part | LP with the part | LP without it | default options |\n" + "|---" * 5 + "|")
    for part, make in FAMILIES:
        if arguments.match in make.__name__:
            models = [make(np.random.default_rng(seed)) for seed in range(arguments.seeds)]
            settings = CONIC, [*CONIC, part], []
            for disable in settings[1:]:  # loads the kernels
                models[0].solve(threads=1, node_limit=60, time_limit=1, disable=disable)
            cells = [summary(models, arguments.time_limit, disable) for disable in settings]
            print("|", " | ".join([make.__name__.replace("_", " "), f"`{part}`", *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
