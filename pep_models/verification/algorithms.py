"""Ready algorithms. Their arguments are the keys of a case file."""

import math
from collections.abc import Iterator
from itertools import count
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.case import MOST_ITERATIONS, Algorithm
from pep_models.verification.families import (
    AffineMap,
    DouglasRachford,
    Osqp,
    ProximalGradient,
    extreme_eigenvalues,
)
from pep_models.verification.steps import (
    Vector,
    concatenate,
    invertible,
    maximum,
    momentum_step,
    project_box,
    soft_threshold,
)

Stepsizes = ArrayLike | Literal["silver"]


def projected_gradient(A: ArrayLike, stepsizes: Stepsizes, iterations: int | None = None) -> Algorithm:
    """For min |A z - b|^2 / 2 over z >= 0. The parameters are b."""
    return _proximal_gradient(A, stepsizes, iterations, None, accelerated=False)


def ista(A: ArrayLike, lambda_: float, stepsizes: Stepsizes, iterations: int | None = None) -> Algorithm:
    """For min |A z - b|^2 / 2 + lambda |z|_1. The parameters are b."""
    weight = arguments.nonnegative(lambda_, "lambda")
    return _proximal_gradient(A, stepsizes, iterations, weight, accelerated=False)


def fista(A: ArrayLike, lambda_: float, stepsizes: Stepsizes, iterations: int | None = None) -> Algorithm:
    """ISTA with Nesterov's momentum. The extrapolated point begins at the start."""
    weight = arguments.nonnegative(lambda_, "lambda")
    return _proximal_gradient(A, stepsizes, iterations, weight, accelerated=True)


def _proximal_gradient(
    A: ArrayLike, stepsizes: Stepsizes, iterations: int | None, weight: float | None, accelerated: bool
) -> Algorithm:
    matrix = arguments.matrix(A, "A")
    schedule = _schedule(matrix, stepsizes, iterations)
    momenta = nesterov_momenta(len(schedule)) if accelerated else np.zeros(len(schedule))

    def run(b: Vector, z: Vector) -> Iterator[Vector]:
        w = z
        for stepsize, momentum in zip(schedule, momenta, strict=True):
            y = w - stepsize * (matrix.T @ (matrix @ w - b))
            z, previous = maximum(y, 0.0) if weight is None else soft_threshold(y, stepsize * weight), z
            w = momentum_step(z, previous, momentum)
            yield z

    return Algorithm(
        run,
        len(schedule),
        matrix.shape[0],
        matrix.shape[1],
        ProximalGradient(matrix, weight, schedule, momenta),
    )


def douglas_rachford(
    A: ArrayLike,
    c: ArrayLike,
    iterations: int,
    b: ArrayLike | None = None,
    B: ArrayLike | None = None,
    C: ArrayLike | None = None,
) -> Algorithm:
    """For min (c + C theta)'x subject to A x <= b + B theta. An iterate is z = (x, y).

    Without B and C, B is the identity.
    """
    matrix = arguments.matrix(A, "A")
    m, n = matrix.shape
    size, maps = _maps(B=(np.eye(m) if B is None and C is None else B, m), C=(C, n))
    limits = AffineMap(np.zeros(m) if b is None else arguments.vector(b, "b", m), maps["B"])
    costs = AffineMap(arguments.vector(c, "c", n), maps["C"])
    skew = np.block([[np.zeros((n, n)), matrix.T], [-matrix, np.zeros((m, m))]])
    resolvent = np.linalg.inv(np.eye(n + m) + skew)
    floor = np.r_[np.full(n, -np.inf), np.zeros(m)]

    def run(theta: Vector, z: Vector) -> Iterator[Vector]:
        q = concatenate(costs(theta), limits(theta))
        while True:
            u = resolvent @ (z - q)
            z = z + maximum(2 * u - z, floor) - u
            yield z

    return Algorithm(run, iterations, size, n + m, DouglasRachford(matrix, costs, limits))


def osqp(
    P: ArrayLike,
    A: ArrayLike,
    l: ArrayLike,  # noqa: E741
    u: ArrayLike,
    iterations: int,
    q: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    L: ArrayLike | None = None,
    U: ArrayLike | None = None,
    rho: ArrayLike = 0.1,
    sigma: float = 1e-6,
    project_start: bool = True,
) -> Algorithm:
    """For min x'Px / 2 + (q + Q theta)'x subject to l + L theta <= A x <= u + U theta.

    An iterate is z = (x, v). There is no over-relaxation, and rho is one number or a diagonal. Without Q, L
    and U, Q is the identity. Without `project_start` the first step takes v as it is, not its projection.
    """
    matrix = arguments.matrix(A, "A")
    m, n = matrix.shape
    cost, penalties = arguments.semidefinite(P, "P", n), arguments.positives(rho, "rho", m)
    damping = arguments.nonnegative(sigma, "sigma")
    if not isinstance(project_start, bool):
        raise InputError("project_start must be true or false")
    size, maps = _maps(Q=(np.eye(n) if Q is None and L is None and U is None else Q, n), L=(L, m), U=(U, m))
    low, high = arguments.vector(l, "l", m, allow=-np.inf), arguments.vector(u, "u", m, allow=np.inf)
    crossed = (low > high) & (maps["L"] == maps["U"]).all(axis=1)
    if crossed.any():
        raise InputError(f"l exceeds u in entry {crossed.argmax() + 1}")
    linear = AffineMap(np.zeros(n) if q is None else arguments.vector(q, "q", n), maps["Q"])
    lower, upper = AffineMap(low, maps["L"]), AffineMap(high, maps["U"])
    weighted = matrix.T * penalties
    inverse = np.linalg.inv(
        invertible(cost + damping * np.eye(n) + weighted @ matrix, "P + sigma I + A' rho A")
    )

    def run(theta: Vector, z: Vector) -> Iterator[Vector]:
        x, v = z[:n], z[n:]
        for k in count():
            w = project_box(v, lower(theta), upper(theta)) if k or project_start else v
            x = inverse @ (damping * x - linear(theta) + weighted @ (2 * w - v))
            v = v + matrix @ x - w
            yield concatenate(x, v)

    # A PEP has no coordinates, so it cannot tell the entries of a diagonal rho apart.
    family = Osqp(cost, matrix, linear, lower, upper, penalties[0], damping, project_start)
    return Algorithm(run, iterations, size, n + m, None if np.ptp(penalties) else family)


def nesterov_momenta(iterations: int) -> Floats:
    beta = [1.0]
    for _ in range(iterations):
        beta.append((1 + math.sqrt(1 + 4 * beta[-1] ** 2)) / 2)
    return (np.array(beta[:-1]) - 1) / beta[1:]


def silver_stepsizes(iterations: int, L: float, mu: float = 0.0) -> Floats:
    """The schedules of Altschuler and Parrilo. Step k depends only on how often 2 divides k."""
    levels = [(k & -k).bit_length() - 1 for k in range(1, iterations + 1)]
    if mu == 0:
        return (1 + (1 + math.sqrt(2)) ** (np.array(levels) - 1.0)) / L
    z, by_level = mu / L, []
    for _ in range(max(levels) + 1):
        growth = 1 - z + math.hypot(1, 1 - z)
        y, z = z / growth, z * growth
        by_level.append((1 + y * L / mu) / (1 + y))
    return np.array(by_level)[levels] / L


def _schedule(matrix: Floats, stepsizes: Stepsizes, iterations: int | None) -> Floats:
    length = None if iterations is None else arguments.count(iterations, "iterations", MOST_ITERATIONS)
    if isinstance(stepsizes, str) and stepsizes != "silver":
        raise InputError(
            f'stepsizes must be a list of numbers, one number or "silver", not {stepsizes!r:.40}'
        )
    if length is None and isinstance(stepsizes, str | Real):
        raise InputError("iterations is needed unless stepsizes is a list")
    if not isinstance(stepsizes, str):
        return arguments.positives(stepsizes, "stepsizes", length)
    if not matrix.any():
        raise InputError("A is zero, so it has no silver stepsizes")
    return silver_stepsizes(length or 0, *extreme_eigenvalues(matrix.T @ matrix))


def _maps(**given: tuple[ArrayLike | None, int]) -> tuple[int, dict[str, Floats]]:
    """The number of parameters, and each named matrix with its number of rows. Missing ones are zero."""
    size, maps = None, {}
    for name, (value, rows) in given.items():
        if value is not None:
            maps[name] = arguments.matrix(value, name, rows, size)
            size = maps[name].shape[1]
    assert size is not None
    return size, {name: maps.get(name, np.zeros((rows, size))) for name, (_, rows) in given.items()}
