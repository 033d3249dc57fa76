"""The directions in which a model may let an instance grow without limit.

Such a direction meets every inequality without its constant. So it lies in the null space of any inequality,
or any sum of two whose scalars cancel, that is a sum of squares on the directions that are left. For gradient
descent the initial condition rules out x_0, smoothness then g_0, then g_1, and so on. Each step looks at one
inequality, so long steps do not blur it. If no direction is left, the multipliers have an interior.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.factored import FREE, SIGNED, Numbers

# A sum this small beside its terms is 0, and an eigenvalue this large beside the terms is positive.
VANISHES, POSITIVE = 1e-13, 1e-10
# The inequalities with opposite scalars that each one is tried with.
MOST_PARTNERS = 8

Candidate = tuple[Ints, Floats]  # products, and their weights


def free_directions(numbers: Numbers) -> Floats:
    """Columns whose span holds every direction of unlimited growth."""
    directions, waiting = np.eye(numbers.left.shape[1]), list(_candidates(numbers))
    is_used = (numbers.left != 0) | (numbers.right != 0)
    last = (is_used * np.arange(1, 1 + is_used.shape[1])).max(axis=1, initial=0)
    waiting.sort(key=lambda candidate: last[candidate[0]].max())
    count = None
    while count != (count := directions.shape[1]) and count:
        rest = []
        for products, weights in waiting:
            roots = _roots(numbers.left[products], numbers.right[products], weights, directions)
            if roots is None:
                rest.append((products, weights))
            elif not (directions := _without(directions, roots)).shape[1]:
                break
        waiting = rest
    return directions


def _candidates(numbers: Numbers) -> Iterator[Candidate]:
    program, scalars = numbers.program, numbers.linear[:, :-1]
    starts, products, weights = program.gather.indptr, program.gather.indices, program.gather.data
    signed = [(k, 1.0) for k in np.flatnonzero((program.cone == SIGNED) | (program.cone == FREE))]
    signed += [(k, -1.0) for k in np.flatnonzero(program.cone == FREE)]
    for forms in program.matrices:
        diagonal = np.cumsum(np.arange(1, 1 + int(np.sqrt(2 * len(forms))))) - 1
        signed += [(k, 1.0) for k in forms[diagonal]]
    largest = np.abs(scalars).max(axis=1, initial=0.0)
    shapes = np.round(scalars / np.where(largest > 0, largest, 1.0)[:, None], 13)
    seen: dict[bytes, list[Candidate]] = defaultdict(list)
    for form, sign in signed:
        own = slice(starts[form], starts[form + 1])
        alone = products[own], sign * weights[own] / (largest[form] or 1.0)
        if largest[form]:
            partners = seen[(-sign * shapes[form] + 0.0).tobytes()][:MOST_PARTNERS]
            sums = [(np.append(alone[0], other[0]), np.append(alone[1], other[1])) for other in partners]
            seen[(sign * shapes[form] + 0.0).tobytes()].append(alone)
        else:
            sums = [alone]
        yield from (candidate for candidate in sums if len(candidate[0]))


def _product(first: Floats, second: Floats) -> Floats:
    """With exact zeros where the terms cancel."""
    product = first @ second
    return product * (np.abs(product) > VANISHES * (np.abs(first) @ np.abs(second)))


def _roots(left: Floats, right: Floats, weights: Floats, directions: Floats) -> Floats | None:
    """Rows whose squares make up the sum of these products on the directions, or None if there are none."""
    left, right = _product(left, directions) * weights[:, None], _product(right, directions)
    used = np.flatnonzero(left.any(axis=0) | right.any(axis=0))
    left, right = left[:, used], right[:, used]
    matrix = _product(np.vstack([left, right]).T, np.vstack([right, left]))
    diagonal = matrix.diagonal()
    if (diagonal < 0).any() or matrix[diagonal == 0].any():
        return None
    used, lengths = used[diagonal > 0], np.sqrt(diagonal[diagonal > 0])
    values, vectors = np.linalg.eigh(matrix[np.ix_(diagonal > 0, diagonal > 0)] / np.outer(lengths, lengths))
    if values.min(initial=0.0) < -VANISHES * len(values):
        return None
    roots = np.zeros((int(np.sum(values > POSITIVE)), directions.shape[1]))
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
