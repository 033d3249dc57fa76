"""The relaxation by Douglas-Rachford splitting (ADMM), which takes thousands of cuts and a warm start.

    Y = the nearest moment matrix to Z,
    X = the nearest matrix to 2Y - Z - C / rho that satisfies the rows,
    Z = Z + OVER_RELAXATION (X - Y).

The second projection is a few sweeps of Hildreth's method from the previous multipliers. The variables
outside the matrix follow its entries in each of these vectors, and the first projection clips them.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.lapack import NO, TRANSPOSE, UPPER, VECTORS, dgemm, dsyrk, routine
from bnbqcqp.relaxations.shor.interior import ShorAnswer
from bnbqcqp.relaxations.shor.relaxation import ShorProgram
from bnbqcqp.relaxations.shor.state import State
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.jit import kernel

OVER_RELAXATION = 1.8
SWEEPS = 2
# rho is this multiple of the ratio between the norms of the dual and the primal matrix.
PENALTY = 0.8
# The constant's row and column are scaled up by this times the root of the size, to weigh against the rest.
CORNER = 0.4
# An objective that vanishes on the subspace must still give a positive rho.
LEAST_DUAL = 1e-6
# A row with a smaller squared norm is rounding error.
LEAST_NORM = 1e-20
STEPS, STEPS_PER_CLOCK_CHECK = 30, 10

ssyevd = routine("lapack", "ssyevd")


class Halfspaces(NamedTuple):
    """A unit of row i's multiplier moves X by `step` and the row's slack by 1 / `softness[i]`."""

    starts: Ints
    entry: Ints
    value: Floats
    step: Floats
    softness: Floats
    equations: Flags


@kernel
def project_on_moments(basis: Floats, z: Floats, out: Floats) -> bool:
    """The nearest basis R basis' with R PSD, in the lower triangle. Single precision is enough to steer."""
    size, n = basis.shape
    reduced = z
    if n < size:
        half, reduced = np.empty(size * n), np.empty(n * n)
        for i in range(size):
            for j in range(i):
                z[j * size + i] = z[i * size + j]
        dgemm((NO, NO, n, size, size, 1.0, basis, n, z, size, 0.0, half, n))
        dgemm((NO, TRANSPOSE, n, n, size, 1.0, half, n, basis, n, 0.0, reduced, n))
    vectors, spectrum = np.empty(n * n, dtype=np.float32), np.empty(n, dtype=np.float32)
    for k in range(n * n):
        vectors[k] = reduced[k]
    work, indices = np.empty(2 * n * n + 40 * n + 1, dtype=np.float32), np.empty(5 * n + 3)
    if ssyevd((VECTORS, UPPER, n, vectors, n, spectrum, work, len(work), indices, len(indices), 0)) != 0:
        return False
    roots, rank = np.empty(n * n), 0
    while rank < n and spectrum[n - 1 - rank] > 0:
        length = math.sqrt(spectrum[n - 1 - rank])
        for j in range(n):
            roots[rank * n + j] = length * vectors[(n - 1 - rank) * n + j]
        rank += 1
    if n < size:
        lifted = np.empty(size * n)
        dgemm((TRANSPOSE, NO, size, rank, n, 1.0, basis, n, roots, n, 0.0, lifted, size))
        roots = lifted
    dsyrk((UPPER, NO, size, rank, 1.0, roots, size, 0.0, out, size))
    return True


@kernel
def sweep(rows: Halfspaces, x: Floats, multipliers: Floats) -> None:
    for i in range(len(multipliers)):
        start, end, slack = np.uint64(rows.starts[i]), np.uint64(rows.starts[i + 1]), 0.0
        for k in range(start, end):
            slack += rows.value[k] * x[np.uint64(rows.entry[k])]
        change = -slack * rows.softness[i]
        if change < -multipliers[i] and not rows.equations[i]:
            change = -multipliers[i]
        if change != 0:
            multipliers[i] += change
            for k in range(start, end):
                x[np.uint64(rows.entry[k])] += change * rows.step[k]


@kernel
def iterate(
    rows: Halfspaces,
    basis: Floats,
    corner: float,
    lower: Floats,
    upper: Floats,
    z: Floats,
    y: Floats,
    pull: Floats,
    multipliers: Floats,
) -> bool:
    """`pull` is the rows times their multipliers, less C / rho. Only lower triangles are kept up."""
    size, x = len(basis), np.empty(len(z))
    for _ in range(STEPS_PER_CLOCK_CHECK):
        if not project_on_moments(basis, z, y):
            return False
        for j in range(len(lower)):
            y[size * size + j] = min(max(z[size * size + j], lower[j]), upper[j])
        for k in range(len(z)):
            x[k] = 2 * y[k] - z[k] + pull[k]
        x[0] = corner
        for _ in range(SWEEPS):
            sweep(rows, x, multipliers)
        for i in range(size + 1):
            for k in range(i * size, i * size + i + 1 if i < size else len(z)):
                pull[k] = x[k] - 2 * y[k] + z[k]
                z[k] += OVER_RELAXATION * (x[k] - y[k])
    return True


def solve_by_splitting(relaxation: ShorProgram, state: State, target: float, clock: Clock) -> ShorAnswer:
    """A fixed number of steps from where the state left off."""
    multipliers, moments = state.multipliers() / relaxation.functions.scale, state.moments
    multipliers = np.where(relaxation.equations, multipliers, np.maximum(multipliers, 0.0))
    size, basis = relaxation.frame.size, relaxation.frame.basis
    scales = np.append(CORNER * math.sqrt(size), np.ones(size - 1))
    weights = np.outer(scales, scales)
    dual = relaxation.program.lagrangian(multipliers)
    dual[0, 0] -= np.vdot(dual, moments)
    dual, primal = dual / weights, moments * weights
    outside = relaxation.functions.outside
    point, reduced = outside.scaled(state.values), outside.reduced_costs(multipliers)
    # A large reduced cost only holds its variable on a bound.
    pressure = np.linalg.norm(np.append(basis.T @ dual @ basis, np.clip(reduced, -1.0, 1.0)))
    rho = PENALTY * max(float(pressure), LEAST_DUAL) / np.linalg.norm(primal)
    y, pull, scaled = np.append(primal, point), -np.append(dual, reduced) / rho, multipliers / rho
    z, rows, box = y + pull, _halfspaces(relaxation, weights.ravel()), outside.program[1:3]
    for _ in range(0, STEPS, STEPS_PER_CLOCK_CHECK):
        if not iterate(rows, basis, weights[0, 0], *box, z, y, pull, scaled):
            return ShorAnswer(multipliers, None, point)
        if clock.expired():
            break
    triangle = np.tril(y[: size * size].reshape(size, size)) / weights
    if not (np.isfinite(y).all() and triangle[0, 0] > 0):
        return ShorAnswer(scaled * rho, None, point)
    return ShorAnswer(scaled * rho, (triangle + np.tril(triangle, -1).T) / triangle[0, 0], y[size * size :])


def _halfspaces(relaxation: ShorProgram, weights: Floats) -> Halfspaces:
    (row, first, second, value), starts = relaxation.entries, relaxation.starts
    index = first * relaxation.frame.size + second
    value = value / weights[index]
    step = value * np.where(first == second, first > 0, 0.5)
    if (linear := relaxation.functions.outside.matrix).nnz:
        more = linear.tocoo()
        pairs = (row, more.row), (index, len(weights) + more.col), (value, more.data), (step, more.data)
        row, index, value, step = (np.insert(old, starts[more.row], new) for old, new in pairs)
        starts = np.searchsorted(row, np.arange(len(starts)))
    norms = np.bincount(row, value * step, len(relaxation.equations))
    softness = np.divide(1.0, norms, out=np.zeros(len(norms)), where=norms > LEAST_NORM)
    return Halfspaces(starts, index, value, step, softness, relaxation.equations)
