"""Which quadratic functions are convex."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints

# With a unit diagonal, a negative eigenvalue smaller than this is rounding error.
EIGENVALUE_TOLERANCE = 1e-12
# A larger block would take too long to decompose, and counts as indefinite.
MAX_BLOCK = 1000


class Curvature(NamedTuple):
    """One flag for each function. A linear one is both."""

    convex: Flags
    concave: Flags


class Block(NamedTuple):
    """The part x' matrix x of a function, on variables that its products link to each other and no more."""

    function: int
    variables: Ints
    matrix: Floats


def curvature(functions: Quadratics) -> Curvature:
    """Up to rounding: a bound that relies on it must allow for `EIGENVALUE_TOLERANCE`."""
    product, square = functions.first != ONE, (functions.first == functions.second) & (functions.first != ONE)
    stride = int(functions.second.max(initial=0)) + 1
    left, right = (functions.row * stride + side for side in (functions.first, functions.second))
    unsupported = product & ~(np.isin(left, left[square]) & np.isin(right, left[square]))
    convex, concave = (
        functions.sum_by_row((unsupported | (square & (sign * functions.coefficient < 0))).astype(float)) == 0
        for sign in (1, -1)
    )
    undecided = (convex | concave) & (functions.sum_by_row((product & ~square).astype(float)) > 0)
    checked = np.zeros(functions.count)
    for block in blocks(functions, undecided):
        if _is_semidefinite(block.matrix):
            checked[block.function] += len(block.variables)
    failed = undecided & (checked < functions.sum_by_row(square.astype(float)))
    return Curvature(convex & ~failed, concave & ~failed)


def blocks(functions: Quadratics, chosen: Flags) -> Iterator[Block]:
    """The blocks of the chosen functions, but for those of more than `MAX_BLOCK` variables."""
    terms = np.flatnonzero(chosen[functions.row] & (functions.first != ONE))
    if not len(terms):
        return
    stride = int(functions.second.max()) + 1
    ends = functions.row[terms] * stride + np.stack([functions.first[terms], functions.second[terms]])
    nodes, ends = np.unique(ends, return_inverse=True)
    graph = sparse.coo_matrix((np.ones(len(terms)), tuple(ends)), shape=(len(nodes), len(nodes)))
    label = connected_components(graph, directed=False)[1][ends[0]]
    order = np.argsort(label, kind="stable")
    for part in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
        members, local = np.unique(ends[:, part], return_inverse=True)
        if len(members) <= MAX_BLOCK:
            half = np.zeros((len(members), len(members)))
            half[local[0], local[1]] = functions.coefficient[terms[part]] / 2
            yield Block(int(nodes[members[0]] // stride), nodes[members] % stride, half + half.T)


def least_eigenvalue(matrix: Floats) -> float:
    """That of a matrix with a positive diagonal, once it is scaled to a unit one."""
    root = np.sqrt(np.diag(matrix))
    scaled = matrix / root / root[:, None]
    return float(np.linalg.eigvalsh(scaled)[0]) if np.isfinite(scaled).all() else -np.inf


def _is_semidefinite(matrix: Floats) -> bool:
    return least_eigenvalue(matrix * np.sign(matrix[0, 0])) >= -EIGENVALUE_TOLERANCE
