"""Bounds on free variables from a row that is strictly convex in them.

Write the row as a rest plus, for each definite block Q, (x - c)'Q(x - c) - c'Qc. The row's limit, less the
least value of the rest on the box, leaves some room for each block, and then

    (x_j - c_j)^2 <= room (Q^-1)_jj.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.ranges import term_ranges
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats, Ints

# A block that is closer to singular, with a unit diagonal, is inverted too inexactly.
LEAST_DEFINITE = 1e-6
# An ellipsoid grows by this share of its terms, times a bound on the error growth of the inversion.
ELLIPSOID_MARGIN = 1e-13


class Block(NamedTuple):
    """The part x' matrix x of a function."""

    function: int
    variables: Ints
    matrix: Floats


def cut_by_ellipsoids(
    functions: Quadratics, blocks: Iterable[Block], limit: Floats, lower: Floats, upper: Floats
) -> None:
    """Shrink the box in place, around the points at which each function is at most its limit."""
    size = len(lower)
    keys = functions.row * size + functions.second
    linear = (functions.first == ONE) & (functions.second != ONE)
    slopes = dict(zip(keys[linear].tolist(), functions.coefficient[linear], strict=True))
    room, margin, growth = limit.copy(), np.abs(limit), np.ones(len(limit))
    ellipsoids: list[tuple[Block, Floats, Floats]] = []
    for block in blocks:
        if (least := _least_eigenvalue(block.matrix)) >= LEAST_DEFINITE:
            units = np.sqrt(np.outer(np.diag(block.matrix), np.diag(block.matrix)))
            inverse = np.linalg.inv(block.matrix / units) / units
            growth[block.function] = max(growth[block.function], len(inverse) ** 2 / least)
            slope = np.array([slopes.get(block.function * size + j, 0.0) for j in block.variables])
            centre = -inverse @ slope / 2
            depth = -slope @ centre / 2
            room[block.function] += depth
            margin[block.function] += depth
            ellipsoids.append((block, centre, np.diag(inverse)))
    if not ellipsoids:
        return
    covered = np.concatenate([block.function * size + block.variables for block, _, _ in ellipsoids])
    is_rest = ~np.isin(keys, covered) | (functions.second == ONE)
    rest = np.where(is_rest, term_ranges(functions, lower, upper)[0], 0.0)
    room += ELLIPSOID_MARGIN * growth * (margin + functions.sum_by_row(np.abs(rest[0])))
    room -= exact.sums(functions.row, rest, functions.count)
    for (function, variables, _), centre, spread in ellipsoids:
        radius = np.sqrt(max(room[function], 0.0) * spread)
        lower[variables] = np.fmax(lower[variables], centre - radius)
        upper[variables] = np.fmin(upper[variables], centre + radius)


def _least_eigenvalue(matrix: Floats) -> float:
    """That of a matrix with a positive diagonal, once it is scaled to a unit one."""
    root = np.sqrt(np.diag(matrix))
    scaled = matrix / root / root[:, None]
    return float(np.linalg.eigvalsh(scaled)[0]) if np.isfinite(scaled).all() else -np.inf
