"""Known fixed-step methods, for comparison and as starts. Steps are in units of 1/L.

A method with memory is a lower triangular table h:  x_{i+1} = x_i - sum_j h[i, j] grad f(x_j).
"""

import math
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats

# Stepsizes from a local solve fit the momentum form to about this, where they have one.
MOMENTUM_FIT = 1e-3


def triangle(table: Floats) -> Floats:
    return table[np.tril_indices(len(table))]


def table_of(entries: Floats) -> Floats:
    size = math.isqrt(2 * len(entries))
    table = np.zeros((size, size))
    table[np.tril_indices(size)] = entries
    return table


def rows_of(entries: Any) -> list[Any]:
    """A triangle's entries as rows of length 1, 2, ..."""
    return [entries[i * (i + 1) // 2 : (i + 1) * (i + 2) // 2] for i in range(math.isqrt(2 * len(entries)))]


def best_constant_step(horizon: int) -> float:
    """The root in (1, 2) of (2Nh + 1)(1 - h)^2N = 1, conjectured best by Taylor, Hendrickx and Glineur."""
    from scipy.optimize import brentq  # slow to import, and needed only here

    return float(brentq(lambda h: (2 * horizon * h + 1) * (1 - h) ** (2 * horizon) - 1, 1, 2))


def silver_schedule(horizon: int) -> Floats:
    """Altschuler and Parrilo's steps, whose guarantee holds when the horizon is 2^k - 1."""
    return np.array([1 + (1 + math.sqrt(2)) ** ((k & -k).bit_length() - 2) for k in range(1, horizon + 1)])


def composed_schedule(horizon: int) -> Floats:
    """The best of Grimmer, Shu and Wang's schedules, each two shorter ones around one long step."""
    Schedule = tuple[float, list[float]]

    def join(first: Schedule, second: Schedule, final: bool) -> Schedule:
        (a, head), (b, tail) = first, second
        if final:
            step = 1 + (math.sqrt(a * a + 8 * a * b) - a) / (4 * a * b)
        else:
            step = 1 + (math.sqrt(a * a + 6 * a * b + b * b) - a - b) / (2 * a * b)
        steps = [*head, step, *tail]
        return 1 / (1 + (1 + final) * sum(steps)), steps

    inner: list[Schedule] = [(1.0, [])]
    final: list[Schedule] = [(1.0, [])]
    for length in range(horizon):
        final.append(min(join(inner[k], final[length - k], True) for k in range(length + 1)))
        inner.append(min(join(inner[k], inner[length - k], False) for k in range(length + 1)))
    return np.array(final[-1][1])


def from_momentum(zeta: Floats, eta: Floats) -> Floats:
    """The table of  y+ = x - grad f(x),  x+ = y+ + zeta_i (y+ - y) + eta_i (y+ - x)."""
    table = np.diag(1 + zeta + eta)
    for i in range(1, len(zeta)):
        table[i, :i] = zeta[i] * (table[i - 1, :i] - np.eye(i)[-1])
    return table


def momentum_form(table: Floats) -> dict[str, list[float]] | None:
    """The coefficients of `from_momentum` that give this table, or None if there are none."""
    zeta = np.zeros(len(table))
    for i in range(1, len(table)):
        zeta[i] = np.linalg.lstsq((table[i - 1, :i] - np.eye(i)[-1])[:, None], table[i, :i])[0][0]
    eta = table.diagonal() - 1 - zeta
    if np.abs(from_momentum(zeta, eta) - table).max() > MOMENTUM_FIT:
        return None
    return {"zeta": zeta.tolist(), "eta": eta.tolist()}


def ogm(horizon: int) -> Floats:
    """Kim and Fessler's optimised gradient method."""
    theta = np.ones(horizon + 1)
    for i in range(horizon):
        theta[i + 1] = (1 + math.sqrt(1 + (8 if i == horizon - 1 else 4) * theta[i] ** 2)) / 2
    return from_momentum((theta[:-1] - 1) / theta[1:], theta[:-1] / theta[1:])


def ogm_g(horizon: int) -> Floats:
    """Kim and Fessler's method for the gradient's norm: `ogm`, flipped about the antidiagonal."""
    return ogm(horizon)[::-1, ::-1].T


def item(horizon: int, ratio: float) -> Floats:
    """Taylor and Drori's information-theoretic exact method for mu / L = `ratio`, which ends at its z_N."""
    q, weight = ratio, 0.0
    x, z, queries = np.zeros(horizon), np.zeros(horizon), []
    for gradient in np.eye(horizon):
        grown = ((1 + q) * weight + 2 * (1 + math.sqrt((1 + weight) * (1 + q * weight)))) / (1 - q) ** 2
        beta = weight / ((1 - q) * grown)
        delta = ((1 - q) ** 2 * grown - (1 + q) * weight) / (2 * (1 + q + q * weight))
        y = (1 - beta) * z + beta * x
        x, z, weight = y - gradient, (1 - q * delta) * z + q * delta * y - delta * gradient, grown
        queries.append(y)
    return -np.diff([*queries, z], axis=0)


def akz(horizon: int) -> Floats:
    """Abbaszadehpeivasti, de Klerk and Zamani's constant step for smooth nonconvex functions."""
    return np.eye(horizon) * 2 / math.sqrt(3)
