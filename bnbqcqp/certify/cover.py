"""The check of a dual point of the cover relaxation.

On a box `h = centre + radius * d`, with d in [-1, 1]^n, the problem is linear in variables y, and y_0 = 1.
A dual point weights the constraints by polynomials in d. Then at every feasible point

    objective  >=  w_0 + s_0(d) + sum_i y_i s_i(d),

provided that the weights of the PSD constraints are PSD on the whole box. The vector `cost - B'w` lists the
coefficients of the slack polynomials s_i, one block of columns for each y_i. The point's cone part z gives
P'z, a sum of polynomials that are nonnegative on the box, so s_i is at least that sum's constant part less
the residual. This least value is the *margin* of y_i >= 0. A negative margin is charged against the bound on
y_i, and without such a bound the point proves nothing.

The slack of a free y_i must vanish, which no floating-point weights achieve. Let E(h) hold the coefficients
of the free variables, and let its least singular value be at least sigma on the box. At each h, some change
of the weights of length at most |slacks| / sigma makes those slacks zero. It is enough that every margin and
every PSD weight has room for such a change. Nothing is forgiven, and all rounding is charged at its worst.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.cones import Cones
from bnbqcqp.backends.vectors import Sparse
from bnbqcqp.certify.tolerances import sum_error
from bnbqcqp.support.arrays import EPSILON, Floats, Ints
from bnbqcqp.support.jit import kernel


class Shape(NamedTuple):
    """What all boxes share. `rows` is P, whose linear rows come in groups that add up to their number.

    Block i has the columns from `columns[i]` and the groups from `groups[i]`; group k has the rows from
    `group_rows[k]`. The columns after the last block belong to the PSD constraints, as do the last rows of B.
    """

    cones: Cones
    rows: Sparse
    columns: Ints
    groups: Ints
    group_rows: Ints
    first_square: int  # the PSD cones from this one on weight the PSD constraints
    squares: int  # so many for each


class BoxData(NamedTuple):
    """`coupling` is B by columns. The `sizes` are those of the terms that add up to each entry."""

    coupling: Sparse
    coupling_sizes: Floats
    cost: Floats
    cost_sizes: Floats
    ceiling: Floats  # a bound on each |y_i|, or inf
    reach: Floats  # a change of the weights of length 1 changes s_i by at most this
    sigma: float  # of E with each row divided by its reach
    rounding: float  # the share of its terms by which a margin can err


class Slacks(NamedTuple):
    """For each y_i its margin and the size of its terms; and w_0 + s_0, in the monomials of block 0."""

    margins: Floats
    terms: Floats
    minorant: Floats


@kernel
def is_definite(square: Floats, size: int, shift: float) -> bool:
    """Whether a matrix less `shift * I` is positive definite but for rows of zeros, despite rounding."""
    factor = np.empty(size * size)
    for i in range(size):
        is_zero = shift == 0
        for j in range(size):
            is_zero &= square[i * size + j] == 0 and square[j * size + i] == 0
        for j in range(i + 1):
            total = 0.5 * (square[i * size + j] + square[j * size + i])
            if i == j:
                total = 1.0 if is_zero else total * (1 - size * (size + 4) * EPSILON) - shift
            for k in range(j):
                total -= factor[i * size + k] * factor[j * size + k]
            if i == j and not total > 0:
                return False
            factor[i * size + j] = np.sqrt(total) if i == j else total / factor[j * size + j]
    return True


@kernel
def measure_slacks(shape: Shape, data: BoxData, w: Floats, z: Floats, slacks: Slacks) -> None:
    """The margin of a free variable is minus the largest size of its slack."""
    (_, rows, columns, groups, group_rows, _, _), (start, index, value) = shape, data.coupling
    nonnegative, nonnegative_sizes = np.zeros(len(data.cost)), np.zeros(len(data.cost))
    for row in range(len(z)):
        for entry in range(rows.start[row], rows.start[row + 1]):
            nonnegative[rows.index[entry]] += rows.value[entry] * z[row]
            nonnegative_sizes[rows.index[entry]] += abs(rows.value[entry] * z[row])
    dual, dual_sizes = w.copy(), np.abs(w)
    # The weights of the PSD constraints are taken from z, which makes them PSD on the whole box.
    for column in range(columns[-1], len(nonnegative)):
        dual[len(w) - len(nonnegative) + column] = nonnegative[column]
        dual_sizes[len(w) - len(nonnegative) + column] = nonnegative_sizes[column]
    for block in range(len(columns) - 1):
        margin, total, is_signed = 0.0, 0.0, groups[block] < groups[block + 1]
        for group in range(groups[block], groups[block + 1]):
            least = np.inf
            for row in range(group_rows[group], group_rows[group + 1]):
                least = min(least, z[row])
            margin += least * (group_rows[group + 1] - group_rows[group])
        for column in range(columns[block], columns[block + 1]):
            slack, terms = data.cost[column], data.cost_sizes[column] + nonnegative_sizes[column]
            for entry in range(start[column], start[column + 1]):
                slack -= value[entry] * dual[index[entry]]
                terms += data.coupling_sizes[entry] * dual_sizes[index[entry]]
            residual = slack - nonnegative[column]
            margin += residual if is_signed and column == columns[block] else -abs(residual)
            total += terms
            if block == 0:
                slacks.minorant[column] = slack
        slacks.margins[block], slacks.terms[block] = margin - data.rounding * total, total
    slacks.margins[0] += w[0]
    slacks.minorant[0] += w[0] - data.rounding * slacks.terms[0]


@kernel
def checked_bound(shape: Shape, data: BoxData, w: Floats, z: Floats, slacks: Slacks) -> float:
    """A bound on the objective in the box, or -inf. With a finite one, the minorant holds too."""
    cones, (margins, _, minorant) = shape.cones, slacks
    measure_slacks(shape, data, w, z, slacks)
    change = 0.0
    for block in range(1, len(margins)):
        if shape.groups[block] == shape.groups[block + 1] and not margins[block] >= 0:
            change += (margins[block] / data.reach[block]) ** 2
    if change != 0 and not data.sigma > 0:
        return -np.inf
    change = np.sqrt(change) / data.sigma if change != 0 else 0.0
    charges = change * data.reach[0]
    for block in range(1, len(margins)):
        margin = margins[block] - change * data.reach[block]
        if shape.groups[block] < shape.groups[block + 1] and not margin >= 0:
            charges -= margin * data.ceiling[block]
    for row in range(cones.start[0]):
        if not z[row] >= 0:
            return -np.inf
    for cone in range(len(cones.size) if charges < np.inf else 0):
        # The factors 1 + d_k and 1 - d_k of a matrix's squares add up to their number.
        shift = change / shape.squares if cone >= shape.first_square else 0.0
        if not is_definite(z[cones.start[cone] :], cones.size[cone], shift):
            return -np.inf
    charges *= 1 + data.rounding
    minorant[0] -= charges
    bound = margins[0] - charges
    return bound if abs(bound) < np.inf else -np.inf


def sensitivity(shape: Shape, coupling: Sparse, errors: Floats, constraints: Ints) -> tuple[Floats, float]:
    """The `reach` and the `sigma` of a box, from B and the errors of its entries.

    `constraints` are the rows of B without a factor d_k.
    """
    (start, index, value), blocks = coupling, len(shape.columns) - 1
    free = np.diff(shape.groups) == 0
    column = np.repeat(np.arange(shape.columns[-1]), np.diff(start[: shape.columns[-1] + 1]))
    kept = np.flatnonzero(np.isin(index[: len(column)], constraints))
    block = np.searchsorted(shape.columns, column[kept], side="right") - 1
    place, is_constant = (
        (block, np.searchsorted(constraints, index[kept])),
        column[kept] == shape.columns[block],
    )
    # Each coefficient at the box's centre, and how far it strays from that.
    centre, spread = np.zeros((2, blocks, len(constraints)))
    np.add.at(centre, place, value[kept] * is_constant)
    np.add.at(spread, place, np.abs(value[kept]) * ~is_constant + errors[kept])
    reach = np.linalg.norm(np.abs(centre) + spread, axis=1)
    free &= reach > 0
    if not (0 < free.sum() <= len(constraints) and np.isfinite(reach).all()):
        return reach, 0.0
    sigma = np.linalg.svd(centre[free] / reach[free, None], compute_uv=False)[-1]
    rounding = free.sum() * sum_error(len(constraints))
    return reach, float(sigma - np.linalg.norm(spread[free] / reach[free, None], 2) - rounding)
