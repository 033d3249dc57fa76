"""The directions in which a model may let an instance grow without limit.

Such a direction meets every inequality without its constant. So it lies in the null space of any inequality,
or any sum of two whose scalars cancel, that is a sum of squares on the directions that are left. For gradient
descent the initial condition rules out x_0, smoothness then g_0, then g_1, and so on. Each step looks at one
inequality, so long steps do not blur it. If no direction is left, the multipliers have an interior.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Flags, Floats, Ints
from pep_models.analysis.factored import FREE, SIGNED, Numbers
from pep_models.analysis.forms import as_columns

# A sum this small beside its terms is 0, and an eigenvalue this large beside the terms is positive.
VANISHES, POSITIVE = 1e-13, 1e-10
# The inequalities with opposite scalars that each one is tried with.
MOST_PARTNERS = 8
# The candidates that are screened together, and a share of their terms that is clearly no rounding error.
BLOCK, CLEAR = 48, 1e-9


class Candidates(NamedTuple):
    """Candidate k is the sum of the products of rows `starts[k]` to `starts[k + 1]` of the two sides."""

    left: Floats
    right: Floats
    starts: Ints


def free_directions(numbers: Numbers) -> Floats:
    """Columns whose span holds every direction of unlimited growth."""
    directions, blocks, count = np.eye(numbers.left.shape[1]), list(_candidates(numbers)), None
    while count != (count := directions.shape[1]):
        for block in blocks:
            directions = _narrowed(directions, block)
    return directions


def _narrowed(directions: Floats, block: Candidates) -> Floats:
    while directions.shape[1]:
        left, right = _product(block.left, directions), _product(block.right, directions)
        for k in np.flatnonzero(_may_be_squares(left, right, block.starts[:-1])):
            own = slice(*block.starts[k : k + 2])
            if len(roots := _roots(left[own], right[own])):
                directions = _without(directions, roots)
                break
        else:
            break
    return directions


def _may_be_squares(left: Floats, right: Floats, starts: Ints) -> Flags:
    """A sum of squares has a diagonal that is positive, except in rows that are 0."""
    terms, probe = left * right, np.cos(np.arange(left.shape[1]))
    diagonal, noise = np.add.reduceat(terms, starts), VANISHES * np.add.reduceat(np.abs(terms), starts)
    rows = np.add.reduceat(left * (right @ probe)[:, None] + right * (left @ probe)[:, None], starts)
    sizes = np.add.reduceat(np.sqrt(np.vecdot(left, left) * np.vecdot(right, right)), starts)
    is_positive, is_zero = diagonal > noise, np.abs(rows) <= CLEAR * sizes[:, None]
    return np.asarray(is_positive.any(axis=1) & (is_positive | is_zero).all(axis=1))


def _candidates(numbers: Numbers) -> Iterator[Candidates]:
    """In the order of the last basis vector that each needs, which is that of the method's steps."""
    sums = _sums_without_scalars(numbers) @ numbers.program.gather
    is_used = (numbers.left != 0) | (numbers.right != 0)
    last = (is_used * np.arange(1, 1 + is_used.shape[1])).max(axis=1, initial=0)
    filled = np.flatnonzero(np.diff(sums.indptr))
    sums = sums[
        filled[np.argsort(np.maximum.reduceat(last[sums.indices], sums.indptr[filled]), kind="stable")]
    ]
    for first in range(0, len(filled), BLOCK):
        starts = sums.indptr[first : first + BLOCK + 1]
        products, weights = sums.indices[starts[0] : starts[-1]], sums.data[starts[0] : starts[-1]]
        yield Candidates(
            numbers.left[products] * weights[:, None], numbers.right[products], starts - starts[0]
        )


def _sums_without_scalars(numbers: Numbers) -> sparse.csr_array:
    """A row of weights for each form, and for each pair of forms, in which no scalar is left."""
    program, scalars = numbers.program, numbers.linear[:, :-1]
    signed = [(k, 1.0) for k in np.flatnonzero((program.cone == SIGNED) | (program.cone == FREE)).tolist()]
    signed += [(k, -1.0) for k in np.flatnonzero(program.cone == FREE).tolist()]
    for forms in program.matrices:
        diagonal = np.cumsum(np.arange(1, 1 + int(np.sqrt(2 * len(forms))))) - 1
        signed += [(k, 1.0) for k in forms[diagonal].tolist()]
    largest = np.abs(scalars).max(axis=1, initial=0.0)
    shapes = np.round(scalars / np.where(largest > 0, largest, 1.0)[:, None], 13)
    keys = {sign: [row.tobytes() for row in sign * shapes + 0.0] for sign in (1.0, -1.0)}
    seen: dict[bytes, list[tuple[int, float]]] = defaultdict(list)
    sums: list[list[tuple[int, float]]] = []
    for form, sign in signed:
        if largest[form]:
            alone = form, sign / largest[form]
            sums += [[alone, other] for other in seen[keys[-sign][form]][:MOST_PARTNERS]]
            seen[keys[sign][form]].append(alone)
        else:
            sums.append([(form, sign)])
    rows, forms, weights = as_columns(
        [x for k, own in enumerate(sums) for term in own for x in (k, *term)], 3
    )
    return sparse.csr_array((weights, (rows, forms)), shape=(len(sums), len(largest)))


def _product(first: Floats, second: Floats) -> Floats:
    """With exact zeros where the terms cancel."""
    product = first @ second
    return product * (np.abs(product) > VANISHES * (np.abs(first) @ np.abs(second)))


def _roots(left: Floats, right: Floats) -> Floats:
    """Rows whose squares make up the sum of these products, or no rows if it is no sum of squares."""
    count = left.shape[1]
    used = np.flatnonzero(left.any(axis=0) | right.any(axis=0))
    left, right = left[:, used], right[:, used]
    matrix = _product(np.vstack([left, right]).T, np.vstack([right, left]))
    diagonal = matrix.diagonal()
    if (diagonal < 0).any() or matrix[diagonal == 0].any():
        return np.zeros((0, count))
    used, lengths = used[diagonal > 0], np.sqrt(diagonal[diagonal > 0])
    values, vectors = np.linalg.eigh(matrix[np.ix_(diagonal > 0, diagonal > 0)] / np.outer(lengths, lengths))
    if values.min(initial=0.0) < -VANISHES * len(values):
        return np.zeros((0, count))
    roots = np.zeros((int(np.sum(values > POSITIVE)), count))
    roots[:, used] = (vectors * (np.abs(vectors) > VANISHES)).T[values > POSITIVE] * lengths
    return roots


def _without(directions: Floats, roots: Floats) -> Floats:
    """The combinations of the directions on which the roots vanish, by Gaussian elimination."""
    table = np.vstack([roots, directions])
    for _ in roots:
        root, table = table[0], table[1:]
        if root.any():
            pivot = int(np.abs(root).argmax())
            change = np.outer(table[:, pivot], root / root[pivot])
            table = (table - change) * (np.abs(table - change) > VANISHES * np.abs(change))
            table = np.delete(table, pivot, axis=1)
    return table
