"""The Schur complement M = A' H A, where H V = W V W and W = T'T, and its factors.

Only the upper triangle is filled. Equations E enter M as rows too, which changes no solution and keeps M
definite where a variable appears in equations alone. Their multipliers come from a factor of E M^-1 E'.
"""

import numpy as np

from bnbqcqp.backends.cones import Cones
from bnbqcqp.backends.dense_sdp.layout import Entries, Products, Rows
from bnbqcqp.backends.lapack import LEFT, LOWER, NO, TRANSPOSE, dgemm, dpotrf, dsyrk, dtrsm
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel

# From this share of nonzeros on, BLAS adds a row faster than a sparse loop.
DENSE_SHARE = 0.2
# Multiplications that BLAS does in the time of one step of a sparse loop.
BLAS_SPEEDUP = 16
# The diagonal grows by the first of these shares that lets the factorisation through. Refinement undoes it.
SMALLEST_SHIFT, SHIFT_GROWTH, LARGEST_SHIFT = 1e-15, 30.0, 1e-5
# The pivot of a variable that appears nowhere.
EMPTY_PIVOT = 1e-12


@kernel
def add_linear_rows(rows: Rows, first: int, last: int, scaling: Floats, schur: Floats) -> None:
    size, starts, variable, value = len(schur), rows.starts, rows.variable, rows.value
    dense, count = np.empty((64, size)), 0
    for row in range(first, last):
        start, end = starts[row], starts[row + 1]
        if end - start > DENSE_SHARE * size:
            for j in range(size):
                dense[count, j] = 0.0
            for k in range(start, end):
                dense[count, variable[k]] = scaling[row] * value[k]
            count += 1
        else:
            for k in range(start, end):
                weight, i = scaling[row] * scaling[row] * value[k], np.uint64(variable[k])
                for other in range(np.uint64(k), np.uint64(end)):
                    schur[i, np.uint64(variable[other])] += weight * value[other]
        if count == len(dense) or (count > 0 and row == last - 1):
            dsyrk((LOWER, NO, size, count, 1.0, dense, size, 1.0, schur, size))
            count = 0


@kernel
def add_block(entries: Entries, first: int, last: int, weight: Floats, schur: Floats) -> None:
    """Add <A_i, W A_j W>, entry by entry for a sparse A_i and through the matrix W A_i W for a dense one."""
    variable, row, column, value = entries.variable, entries.row, entries.column, entries.value
    n = len(weight)
    left, right, product = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    slots, support = np.empty(n, dtype=np.int64), np.empty(n, dtype=np.int64)
    slots.fill(0)
    while first < last:
        i, end, used = variable[first], first, 0
        while end < last and variable[end] == i:
            if slots[row[end]] >= used or support[slots[row[end]]] != row[end]:
                slots[row[end]], support[used] = used, row[end]
                used += 1
            end += 1
        out = schur[i]
        if (end - first - 1) * (last - first) * BLAS_SPEEDUP <= (used + 4) * n * n:
            for k in range(first, end):
                p, q, scale = weight[row[k]], weight[column[k]], 2 * value[k]
                for e in range(np.uint64(first), np.uint64(last)):
                    r, c = np.uint64(row[e]), np.uint64(column[e])
                    out[np.uint64(variable[e])] += scale * value[e] * (p[r] * q[c] + p[c] * q[r])
        else:
            for slot in range(used):
                for j in range(n):
                    left[slot, j], right[slot, j] = weight[support[slot], j], 0.0
            for k in range(first, end):
                p, q, scale = weight[column[k]], right[slots[row[k]]], 2 * value[k]
                for j in range(n):
                    q[j] += scale * p[j]
            dgemm((NO, TRANSPOSE, n, n, used, 1.0, left, n, right, n, 0.0, product, n))
            for e in range(np.uint64(first), np.uint64(last)):
                r, c = np.uint64(row[e]), np.uint64(column[e])
                out[np.uint64(variable[e])] += value[e] * (product[r, c] + product[c, r])
        first = end


@kernel
def add_blocks(cones: Cones, entries: Entries, scaling: Floats, schur: Floats) -> None:
    for block in range(len(cones.size)):
        n, factor = cones.size[block], scaling[cones.start[block] :]
        weight = np.empty((n, n))
        dgemm((NO, TRANSPOSE, n, n, n, 1.0, factor, n, factor, n, 0.0, weight, n))
        add_block(entries, entries.starts[block], entries.starts[block + 1], weight, schur)


def add_products(products: Products, scaling: Floats, schur: Floats) -> None:
    """Products are sparse matrices in the space of the forms F, where the weight is F W F'."""
    forms = products.forms
    scaled = forms @ scaling.reshape(forms.shape[1], -1).T
    entries = Entries(products.variable[:0], *products[1:])
    add_block(entries, 0, len(products.value), scaled @ scaled.T, schur)


@kernel
def cholesky(matrix: Floats, factor: Floats, shift: float) -> float:
    """Factor with the least shift that works, from the given one on. Return it, or inf if there is none."""
    size = len(matrix)
    while shift <= LARGEST_SHIFT:
        for i in range(size):
            source, target = matrix[i, i:], factor[i, i:]
            for j in range(size - i):
                target[j] = source[j]
            target[0] = source[0] * (1 + shift) if source[0] > 0 else EMPTY_PIVOT
        if size == 0 or dpotrf((LOWER, size, factor, size, 0)) == 0:
            return shift
        shift *= SHIFT_GROWTH
    return np.inf


@kernel
def reduce_equations(rows: Rows, factor: Floats, reduced: Floats, complement: Floats) -> None:
    """With M = L L': the rows of E L^-T, and E M^-1 E'."""
    count, size = reduced.shape
    stride = size + (size == 0)
    for row in range(count):
        for j in range(size):
            reduced[row, j] = 0.0
        for k in range(rows.starts[row], rows.starts[row + 1]):
            reduced[row, rows.variable[k]] = rows.value[k]
    dtrsm((LEFT, LOWER, NO, NO, size, count, 1.0, factor, stride, reduced, stride))
    dsyrk((LOWER, TRANSPOSE, count, size, 1.0, reduced, stride, 0.0, complement, count))
