"""Ready algorithms. Their arguments are the keys of a case file."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.case import MOST_ITERATIONS, Algorithm
from pep_models.verification.families import (
    AffineMap,
    DouglasRachford,
    ProximalGradient,
    extreme_eigenvalues,
)
from pep_models.verification.linear_systems import solver_of
from pep_models.verification.steps import maximum, momentum_step, soft_threshold
from pep_models.verification.symbols import Vector, concatenate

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
            w = momentum_step(z, previous, momentum) if accelerated else z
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
    size, maps = arguments.parameter_maps(
        B=(sparse.eye_array(m) if B is None and C is None else B, m), C=(C, n)
    )
    limits = AffineMap(np.zeros(m) if b is None else arguments.vector(b, "b", m), maps["B"])
    costs = AffineMap(arguments.vector(c, "c", n), maps["C"])
    skew = sparse.block_array([[None, sparse.csr_array(matrix.T)], [-sparse.csr_array(matrix), None]])
    resolvent = solver_of(sparse.eye_array(n + m) + skew, "I + M")
    floor = np.r_[np.full(n, -np.inf), np.zeros(m)]

    def run(theta: Vector, z: Vector) -> Iterator[Vector]:
        q = concatenate(costs(theta), limits(theta))
        while True:
            u = resolvent(z - q)
            z = z + maximum(2 * u - z, floor) - u
            yield z

    return Algorithm(run, iterations, size, n + m, DouglasRachford(matrix, costs, limits))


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


def _schedule(matrix: arguments.Matrix, stepsizes: Stepsizes, iterations: int | None) -> Floats:
    length = None if iterations is None else arguments.count(iterations, "iterations", MOST_ITERATIONS)
    if isinstance(stepsizes, str) and stepsizes != "silver":
        raise InputError(
            f'stepsizes must be a list of numbers, one number or "silver", not {stepsizes!r:.40}'
        )
    if length is None and isinstance(stepsizes, str | Real):
        raise InputError("iterations is needed unless stepsizes is a list")
    if not isinstance(stepsizes, str):
        return arguments.positives(stepsizes, "stepsizes", length)
    if not abs(matrix).max():
        raise InputError("A is zero, so it has no silver stepsizes")
    return silver_stepsizes(length or 0, *extreme_eigenvalues(matrix.T @ matrix))
