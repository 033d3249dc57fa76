"""The check of a dual point of the cover relaxation.

On a box `h = centre + radius * d`, with d in [-1, 1]^n, the problem is linear in variables y, and y_0 = 1.
A dual point weights the constraints by polynomials in d. Then at every feasible point

    objective  >=  w_0 + s_0(d) + sum_i y_i s_i(d),

provided that the weights of the PSD constraints are PSD on the whole box. The vector `cost - B'w` lists the
coefficients of the slack polynomials s_i, one block of columns for each y_i. The point's cone part z gives
P'z, a sum of polynomials that are nonnegative on the box, so s_i is at least that sum's constant part less
the residual. This least value is the *margin* of y_i. For a y_i of either sign it is minus the largest |s_i|.

A negative margin is charged against the bound on |y_i|. Without such a bound the point proves nothing, unless
`corrected_bound` shows that an exact dual point lies nearby, or the margin is mere cancellation.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.cones import Cones
from bnbqcqp.backends.vectors import Sparse, add_lines, assign, clear
from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.support.arrays import Flags, Floats, Ints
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


class BoxData(NamedTuple):
    """`coupling` is B by columns. The `sizes` are those of the terms that add up to each entry."""

    coupling: Sparse
    coupling_sizes: Floats
    cost: Floats
    cost_sizes: Floats
    ceiling: Floats  # a bound on each |y_i|, or inf


class Slacks(NamedTuple):
    """For each y_i its margin and the size of its terms; and w_0 + s_0, in the monomials of block 0."""

    margins: Floats
    terms: Floats
    minorant: Floats


class Forms(NamedTuple):
    """The constraints themselves: their rows of B, which end with a triangle for each size in `matrices`."""

    rows: Ints
    matrices: tuple[int, ...]
    squares: int  # the PSD cones of each matrix


@kernel
def is_definite(square: Floats, size: int, shift: Floats) -> bool:
    """Whether a matrix less `diag(shift)` is positive definite but for rows of zeros, despite rounding."""
    factor = np.empty(size * size)
    for i in range(size):
        is_zero = shift[i] == 0
        for j in range(size):
            is_zero &= square[i * size + j] == 0 and square[j * size + i] == 0
        for j in range(i + 1):
            total = 0.5 * (square[i * size + j] + square[j * size + i])
            if i == j:
                total = 1.0 if is_zero else total * (1 - size * ROUNDING) - shift[i]
            for k in range(j):
                total -= factor[i * size + k] * factor[j * size + k]
            if i == j and not total > 0:
                return False
            factor[i * size + j] = np.sqrt(total) if i == j else total / factor[j * size + j]
    return True


@kernel
def measure_slacks(shape: Shape, data: BoxData, w: Floats, z: Floats, slacks: Slacks) -> bool:
    """Fill in `slacks`. False if z is not in the cones."""
    (cones, rows, columns, groups, group_rows), (start, index, value) = shape, data.coupling
    nothing = np.empty(len(z))
    clear(nothing)
    for row in range(cones.start[0]):
        if not z[row] >= 0:
            return False
    for cone in range(len(cones.size)):
        if not is_definite(z[cones.start[cone] :], cones.size[cone], nothing):
            return False
    nonnegative, dual = np.empty(len(data.cost)), np.empty(len(w))
    clear(nonnegative)
    add_lines(rows, z, 1.0, nonnegative)
    assign(dual, 1.0, w)
    # The weights of the PSD constraints are taken from z, which makes them PSD on the whole box.
    for column in range(columns[-1], len(nonnegative)):
        dual[len(w) - len(nonnegative) + column] = nonnegative[column]
    for block in range(len(columns) - 1):
        margin, total, is_signed = 0.0, 0.0, groups[block] < groups[block + 1]
        for group in range(groups[block], groups[block + 1]):
            least = np.inf
            for row in range(group_rows[group], group_rows[group + 1]):
                least = min(least, z[row])
            margin += least * (group_rows[group + 1] - group_rows[group])
        for column in range(columns[block], columns[block + 1]):
            slack, terms = data.cost[column], data.cost_sizes[column] + abs(nonnegative[column])
            for entry in range(start[column], start[column + 1]):
                slack -= value[entry] * dual[index[entry]]
                terms += data.coupling_sizes[entry] * abs(dual[index[entry]])
            residual = slack - nonnegative[column]
            margin += residual if is_signed and column == columns[block] else -abs(residual)
            total += terms
            if block == 0:
                slacks.minorant[column] = slack
        slacks.margins[block], slacks.terms[block] = margin - ROUNDING * total, total
    slacks.margins[0] += w[0]
    slacks.minorant[0] += w[0] - ROUNDING * slacks.terms[0]
    return True


@kernel
def bound_from(slacks: Slacks, ceiling: Floats) -> float:
    """The bound on the objective, or -inf. With a finite one, the objective is also above the minorant."""
    charges = 0.0
    for block in range(1, len(ceiling)):
        if not slacks.margins[block] >= 0:
            charges -= slacks.margins[block] * ceiling[block]
    slacks.minorant[0] -= charges
    bound = slacks.margins[0] - charges
    return bound if abs(bound) < np.inf else -np.inf


def checked_bound(
    shape: Shape, data: BoxData, forms: Forms, w: Floats, z: Floats, forgiven: float = 0.0
) -> tuple[float, Slacks]:
    """`forgiven` is 0, or `CANCELLATION` for a point that has been repaired to the level of rounding."""
    count = len(data.ceiling)
    slacks = Slacks(np.zeros(count), np.zeros(count), np.zeros(shape.columns[1]))
    if not measure_slacks(shape, data, w, z, slacks):
        return -np.inf, slacks
    unbounded = np.isinf(data.ceiling)
    free = unbounded & (np.diff(shape.groups) == 0)
    if forgiven:
        slacks.margins[unbounded] += forgiven * slacks.terms[unbounded]
    elif (slacks.margins[free] < 0).any() and (slacks.margins[unbounded & ~free] >= 0).all():
        return corrected_bound(shape, data, forms, z, slacks, free), slacks
    return bound_from(slacks, data.ceiling), slacks


def corrected_bound(
    shape: Shape, data: BoxData, forms: Forms, z: Floats, slacks: Slacks, free: Flags
) -> float:
    """The bound of an exact dual point near this one, for which the slacks of the `free` variables vanish.

    Let E(h) hold those variables' coefficients, and let its least singular value be at least sigma on the
    box. At each h, a change of the weights by at most |slacks| / sigma makes these slacks zero. The change
    need not be a polynomial. It is enough that every other margin, and every PSD weight, has room for it.
    """
    centre, spread = _coefficients(shape, data, forms)
    squares, lengths = _matrix_weights(forms, z)
    # Changes of a PSD weight are measured beside its diagonal.
    triangles = [np.outer(length, length)[np.tril_indices(len(length))] for length in lengths]
    scalars = len(forms.rows) - sum(map(len, triangles))
    units = np.concatenate([np.full(scalars, max(map(np.max, triangles), default=1.0)), *triangles])
    centre, spread = centre * units, spread * units
    reach = np.linalg.norm(np.abs(centre) + spread, axis=1)
    free = free & (centre.any(axis=1) | spread.any(axis=1))
    if not (0 < free.sum() <= len(units) and np.isfinite(reach).all() and units.all()):
        return -np.inf
    sigma = np.linalg.svd(centre[free] / reach[free, None], compute_uv=False)[-1]
    sigma -= np.linalg.norm(spread[free] / reach[free, None], 2) + len(units) * ROUNDING
    if not sigma > 0:
        return -np.inf
    change = np.linalg.norm(slacks.margins[free] / reach[free]) / sigma
    for own, length in zip(squares, lengths, strict=True):
        # The factors 1 + d_k and 1 - d_k of a matrix's squares add up to their number.
        if not all(is_definite(square, len(length), change * length**2 / len(own)) for square in own):
            return -np.inf
    slacks.margins[:] = np.where(free, 0.0, slacks.margins - change * reach)
    slacks.minorant[0] -= change * reach[0]
    return bound_from(slacks, data.ceiling)


def _coefficients(shape: Shape, data: BoxData, forms: Forms) -> tuple[Floats, Floats]:
    """The coefficient of each y_i in each constraint at the box's centre, and how far it strays from that."""
    start, index, value = data.coupling
    column = np.repeat(np.arange(shape.columns[-1]), np.diff(start[: shape.columns[-1] + 1]))
    kept = np.flatnonzero(np.isin(index[: len(column)], forms.rows))
    block = np.searchsorted(shape.columns, column[kept], side="right") - 1
    place, is_constant = (
        (block, np.searchsorted(forms.rows, index[kept])),
        column[kept] == shape.columns[block],
    )
    centre, spread = np.zeros((2, len(data.ceiling), len(forms.rows)))
    np.add.at(centre, place, value[kept] * is_constant)
    np.add.at(spread, place, np.abs(value[kept]) * ~is_constant + ROUNDING * data.coupling_sizes[kept])
    return centre, spread


def _matrix_weights(forms: Forms, z: Floats) -> tuple[list[Floats], list[Floats]]:
    """For each PSD constraint its squares in z, which come last, and the roots of their sum's diagonal."""
    squares: list[Floats] = []
    end = len(z)
    for size in reversed(forms.matrices):
        end, last = end - forms.squares * size**2, end
        squares.insert(0, z[end:last].reshape(forms.squares, -1))
    return squares, [
        np.sqrt(own.sum(axis=0)[:: n + 1]) for own, n in zip(squares, forms.matrices, strict=True)
    ]
