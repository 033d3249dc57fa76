"""Random small cases, and their worst case by enumeration, which shares no code with the product."""

from itertools import combinations, product
from pathlib import Path

import numpy as np

from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.circuit_bounds import BoxBounder
from pep_models.verification.trace import trace_of

EXAMPLES = Path(__file__).parents[2] / "examples" / "verification"
POLYTOPES = ("box", "l1", "linf", "polyhedron", "segment")
KINDS = (*POLYTOPES, "l2")
ALGORITHMS = ("projected-gradient", "ista", "fista")


def random_set(kind, random):
    """A set in the plane."""
    center, radius = random.uniform(-0.7, 0.7, 2), random.uniform(0.3, 1.5)
    if kind == "point":
        return {"point": center.tolist()}
    if kind == "box":
        return {"box": {"lower": (center - radius).tolist(), "upper": (center + random.random(2)).tolist()}}
    if kind in ("l1", "l2", "linf"):
        norm = {"l1": 1, "l2": 2, "linf": "inf"}[kind]
        return {"ball": {"center": center.tolist(), "radius": radius, "norm": norm}}
    sides = 4 if kind == "segment" else 5
    angles = random.uniform(0, 6) + 2 * np.pi * np.arange(sides) / sides
    rows = np.c_[np.cos(angles), np.sin(angles)]
    limits = rows @ center + radius * random.uniform(0.5, 1, sides)
    if kind == "segment":
        rows[2], limits[2] = -rows[0], -limits[0]
    return {"polyhedron": {"A": rows.tolist(), "b": limits.tolist()}}


def random_case(seed, algorithm, parameters, start, iterations=2):
    random = np.random.default_rng(seed)
    A = random.standard_normal((2, 2))
    case = {
        "algorithm": algorithm,
        "A": A.tolist(),
        "stepsizes": (random.uniform(0.4, 1.9, iterations) / np.linalg.norm(A, 2) ** 2).tolist(),
        "parameters": random_set(parameters, random),
        "start": random_set(start, random),
    }
    return case if algorithm == "projected-gradient" else case | {"lambda": random.uniform(0.05, 0.4)}


def inequalities(given):
    """Rows (b, -A) that are nonnegative at (1, v) for v in a polytope."""
    ((kind, spec),) = given.items()
    if kind == "polyhedron":
        return np.c_[spec["b"], -np.array(spec["A"])]
    if kind == "ball" and spec["norm"] == 1:
        signs = np.array(list(product((1, -1), repeat=2)))
        return np.c_[spec["radius"] + signs @ spec["center"], -signs]
    if kind == "ball":
        spec = {
            "lower": np.array(spec["center"]) - spec["radius"],
            "upper": np.add(spec["center"], spec["radius"]),
        }
    return np.r_[np.c_[spec["upper"], -np.eye(2)], np.c_[np.negative(spec["lower"]), np.eye(2)]]


def contains(given, points, slack=1e-9):
    points = np.atleast_2d(points)
    if "point" in given:
        return np.abs(points - given["point"]).max(axis=1) <= slack
    if "ball" in given:
        ball = given["ball"]
        return np.linalg.norm(points - ball["center"], float(ball["norm"]), axis=1) <= ball["radius"] + slack
    return (np.c_[np.ones(len(points)), points] @ inequalities(given).T).min(axis=1) >= -slack


def last_step(case, b, z, prox):
    """Columns of b and z are runs. `prox(y, threshold)` is the nonlinear step."""
    A, w, beta = np.array(case["A"]), z, 1.0
    for stepsize in case["stepsizes"]:
        new = prox(w - stepsize * A.T @ (A @ w - b), stepsize * case.get("lambda", 0.0))
        next_beta = (1 + np.sqrt(1 + 4 * beta**2)) / 2
        step, z = new - z, new
        w = z + (beta - 1) / next_beta * step * (case["algorithm"] == "fista")
        beta = next_beta
    return step


def residuals(case, parameters, starts):
    def prox(y, threshold):
        return np.sign(y) * np.maximum(np.abs(y) - threshold, 0) if "lambda" in case else np.maximum(y, 0)

    return (last_step(case, np.atleast_2d(parameters).T, np.atleast_2d(starts).T, prox) ** 2).sum(axis=0)


def enumerated_maximum(case):
    """Under one sign pattern the residual is convex, so it is largest at an extreme point of the cell."""
    sets = case["parameters"], case["start"]
    size = 2 * sum("point" not in given for given in sets)
    unit, maps, faces, disc, at = np.eye(1 + size), [], np.zeros((0, 1 + size)), None, 1
    for given in sets:
        if "point" in given:
            maps.append(np.outer(given["point"], unit[0]))
            continue
        maps.append(unit[at : at + 2])
        if given.get("ball", {}).get("norm") == 2:
            assert size == 2
            disc = given["ball"]
        else:
            faces = np.r_[faces, inequalities(given) @ unit[[0, at, at + 1]]]
        at += 2
    best = 0.0
    for pattern in product((0, 1, -1) if "lambda" in case else (0, 1), repeat=2 * len(case["stepsizes"])):
        step, kinks = _under_pattern(case, maps, pattern)
        planes = np.r_[faces, kinks]
        points = (
            _vertices(planes) if disc is None else np.r_[_vertices(planes), _on_circle(disc, planes, step)]
        )
        parameters, starts = (points @ one.T for one in maps)
        inside = contains(sets[0], parameters, 1e-11) & contains(sets[1], starts, 1e-11)
        best = residuals(case, parameters[inside], starts[inside]).max(initial=best)
    return best


def _under_pattern(case, maps, pattern):
    """The last step as an affine map, and the planes at which the pattern changes."""
    signs, kinks, one = iter(np.reshape(pattern, (-1, 2, 1))), [], np.eye(1, maps[0].shape[1])

    def prox(y, threshold):
        kinks.extend([y - threshold * one, y + threshold * one] if threshold else [y])
        sign = next(signs)
        return np.abs(sign) * y - sign * threshold * one

    return last_step(case, *maps, prox), np.vstack(kinks)


def _vertices(planes):
    systems = planes[list(map(list, combinations(range(len(planes)), planes.shape[1] - 1)))]
    systems = systems[np.abs(np.linalg.det(systems[:, :, 1:])) > 1e-12]
    return np.c_[np.ones(len(systems)), np.linalg.solve(systems[:, :, 1:], -systems[:, :, :1])[:, :, 0]]


def _on_circle(disc, planes, step):
    """Where the circle meets a plane or the residual is stationary, as roots in e^(i angle)."""
    (x, y), half = disc["center"], disc["radius"] / 2
    circle = np.array([[0, 1, 0], [half, x, half], [-1j * half, y, 1j * half]])
    slope = sum(np.convolve(row, row) for row in step @ circle) * np.arange(2, -3, -1)
    angles = np.angle(np.concatenate([np.roots(row) for row in (*(planes @ circle), slope)] + [[1.0]]))
    return np.c_[np.ones(len(angles)), x + 2 * half * np.cos(angles), y + 2 * half * np.sin(angles)]


def rejection_samples(given, random, count):
    if "point" in given:
        return np.tile(given["point"], (count, 1))
    points = random.uniform(-3, 3, (100 * count, 2))
    return np.resize(points[contains(given, points)], (count, 2))


def whole_network(case):
    """The network for all inputs, the map from the inputs to its own, and the enclosure's bound."""
    trace = trace_of(case)
    bounder = BoxBounder(trace, 1e-10)
    box = bounder.bound(trace.inputs.lower, trace.inputs.upper, Clock())
    return (
        bounder.network(box, 0, Clock()),
        lambda u: (u - box.domain.center) / box.domain.scale,
        box.bounds[0],
    )
