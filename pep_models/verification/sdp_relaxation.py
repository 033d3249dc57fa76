"""The SDP relaxation of Ranjan and Stellato (section 4), on the steps that affine forms leave undecided.

Each constraint is a sum of products of two affine functions of w = (1, u, y), and so is linear in a matrix
W that stands for w w'. The RLT and triangle products are many, so they join in rounds while W violates them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from pep_models.quadratic import solve_products
from pep_models.verification.circuits.network import Network

CUTS_PER_ROUND = 300
# Beyond this many, a round's dense factorisation takes too long and too much memory.
MOST_CUTS = 4000
# The factors range over about [0, 1], so this is relative.
VIOLATION = 1e-7

# The sum over the rows of (first @ w) (second @ w).
Factors = tuple[Floats, Floats]


class _Constraints(NamedTuple):
    equations: list[Factors]
    inequalities: list[Factors]
    # Each row of the first factor times each row of the second is nonnegative.
    families: list[Factors]


def relaxation_bound(network: Network, scale: float, clock: Clock) -> float:
    """An upper bound from a checked dual point. It is weaker, or inf, if time runs out."""
    equations, inequalities, families = _constraints(network)
    waiting = [np.ones((len(first), len(second)), dtype=bool) for first, second in families]
    waiting = [np.triu(flags) if a is b else flags for flags, (a, b) in zip(waiting, families, strict=True)]
    best, limit = np.inf, len(inequalities) + MOST_CUTS
    while not clock.expired() and len(inequalities) <= limit:
        bound, moments = _solve(network, scale, equations, inequalities, clock)
        best = min(best, bound)
        cuts = sorted(_violated(families, waiting, moments))[:CUTS_PER_ROUND]
        if not cuts:
            break
        for _, family, i, j in cuts:
            waiting[family][i, j] = False
            inequalities.append((families[family][0][[i]], families[family][1][[j]]))
    return best


def _constraints(network: Network) -> _Constraints:
    w = np.eye(network.steps.shape[1])
    one, found = w[:1], _Constraints([], [], [])
    for region, at in network.inputs.parts:
        u = w[1:][at]
        if region.is_round:
            found.inequalities.append((np.vstack([one, u]), np.vstack([one, -u])))
            continue
        low, high = u - region.lower * one, one - u
        found.inequalities.extend(_each(low, high))
        found.inequalities.extend(_each(region.limits[:, None] * one - region.rows @ u, one))
        found.families.extend([(low, low), (high, high), (low, high)])
    for layer in network.layers:
        x, y = network.steps[layer], w[network.first_output :][layer]
        lower, upper = network.lower[layer, None], network.upper[layer, None]
        above, below, room = x - lower * one, upper * one - x, upper * one - y
        triangle = upper / (upper - lower) * above - y
        found.equations.append((y, y - x))
        found.inequalities.extend([*_each(np.vstack([y, y - x, triangle]), one), *_each(y, room)])
        found.families.extend([(above, above), (below, below), (above, below), (triangle, below)])
        found.families.extend([(y, y), (room, room), (y, room)])
    return found


def _each(first: Floats, second: Floats) -> list[Factors]:
    return [(a[None], b[None]) for a, b in zip(*np.broadcast_arrays(first, second), strict=True)]


def _violated(
    families: list[Factors], waiting: list, moments: Floats
) -> Iterator[tuple[float, int, int, int]]:
    for family, (first, second) in enumerate(families):
        values = first @ moments @ second.T
        for i, j in np.argwhere(waiting[family] & (values < -VIOLATION)):
            yield values[i, j], family, i, j


def _solve(
    network: Network, scale: float, equations: list[Factors], inequalities: list[Factors], clock: Clock
) -> tuple[float, Floats]:
    """A bound and the matrix W."""
    factors, metric = [*inequalities, *equations], network.left.T @ network.right / scale
    first, second = (np.vstack([metric[:0], *(pair[side] for pair in factors)]) for side in (0, 1))
    owner = np.repeat(np.arange(len(factors)), [len(a) for a, _ in factors])
    weights, level, moments = solve_products(metric, first, second, owner, len(inequalities), clock.expired)
    return network.bound_from(first, second, scale * weights[owner], scale * level), moments
