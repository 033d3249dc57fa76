"""Dense Cholesky factors `A = U'U` and their solves, four rows at a time.

Matrices are stored by rows, a *pitch* apart, and their sizes are padded to whole lanes. A factor holds the
inverses of its diagonal entries. A matrix `[A B]`, of `size` rows and `width` columns, has the factor `[U X]`
with B = U'X.
"""

import numpy as np

from bnbqcqp.backends.lanes import LANES, entry, joined, load, spread, store, total
from bnbqcqp.backends.tiles import add_squares
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import inner_kernel

# Diagonals grow by this share, so that rounding cannot make a factorisation fail.
DIAGONAL_GROWTH = 1 + 4e-15
SMALLEST_PIVOT = 1e-30
# So many rows update all those below them at once. From 32 to 128 it hardly matters.
BAND_ROWS = 64


@inner_kernel
def pitch_for(width: int) -> int:
    """An odd number of cache lines, so that a column's entries do not compete for one place in the cache."""
    return (width + 7) & -8 | 8


@inner_kernel
def cholesky(matrix: Floats, size: int, width: int, pitch: int) -> bool:
    """Factor in place, from the upper triangle of A. False if A is not positive definite."""
    for k in range(size):
        matrix[k * pitch + k] = matrix[k * pitch + k] * DIAGONAL_GROWTH + SMALLEST_PIVOT
    for first in range(0, size, LANES):
        corner = first * pitch + first
        if first:
            # Within a band this is recursion on halves: each finished half updates the next.
            depth = min(first & -first, BAND_ROWS)
            rows = size - first if depth == BAND_ROWS else min(depth, size - first)
            above = matrix[corner - depth * pitch :]
            add_squares(matrix[corner:], pitch, above, pitch, depth, -1.0, rows, width - first)
        if not _factor_rows(matrix[corner:], width - first, pitch):
            return False
    return True


@inner_kernel
def _factor_rows(rows: Floats, width: int, pitch: int) -> bool:
    b, c, d = pitch, 2 * pitch, 3 * pitch
    aa = 1 / np.sqrt(rows[0])
    ab, ac, ad = rows[1] * aa, rows[2] * aa, rows[3] * aa
    bb = 1 / np.sqrt(entry(rows, b + 1) - ab * ab)
    bc, bd = (entry(rows, b + 2) - ab * ac) * bb, (entry(rows, b + 3) - ab * ad) * bb
    cc = 1 / np.sqrt(entry(rows, c + 2) - ac * ac - bc * bc)
    cd = (entry(rows, c + 3) - ac * ad - bc * bd) * cc
    dd = 1 / np.sqrt(entry(rows, d + 3) - ad * ad - bd * bd - cd * cd)
    rows[0], rows[1], rows[2], rows[3] = aa, ab, ac, ad
    rows[b + 1], rows[b + 2], rows[b + 3], rows[c + 2], rows[c + 3], rows[d + 3] = bb, bc, bd, cc, cd, dd
    for j in range(LANES, width, LANES):
        p = load(rows, j) * spread(aa)
        q = (load(rows, b + j) - spread(ab) * p) * spread(bb)
        r = (load(rows, c + j) - spread(ac) * p - spread(bc) * q) * spread(cc)
        s = (load(rows, d + j) - spread(ad) * p - spread(bd) * q - spread(cd) * r) * spread(dd)
        store(rows, j, p)
        store(rows, b + j, q)
        store(rows, c + j, r)
        store(rows, d + j, s)
    return bool(aa + bb + cc + dd < np.inf)


@inner_kernel
def forward(factor: Floats, size: int, width: int, pitch: int, vector: Floats) -> None:
    """Turn `[u v]` into `[y, v - X'y]` with U'y = u."""
    for i in range(0, size, LANES):
        a, k = i * pitch + i, np.uint32(i)
        b, c, d = a + pitch, a + 2 * pitch, a + 3 * pitch
        p = vector[k] * entry(factor, a)
        q = (vector[k + 1] - p * entry(factor, a + 1)) * entry(factor, b + 1)
        r = (vector[k + 2] - p * entry(factor, a + 2) - q * entry(factor, b + 2)) * entry(factor, c + 2)
        s = vector[k + 3] - p * entry(factor, a + 3) - q * entry(factor, b + 3) - r * entry(factor, c + 3)
        s *= entry(factor, d + 3)
        vector[k], vector[k + 1], vector[k + 2], vector[k + 3] = p, q, r, s
        for j in range(LANES, width - i, LANES):
            rest = load(vector, i + j) - spread(p) * load(factor, a + j) - spread(q) * load(factor, b + j)
            store(vector, i + j, rest - spread(r) * load(factor, c + j) - spread(s) * load(factor, d + j))


@inner_kernel
def backward(factor: Floats, size: int, width: int, pitch: int, vector: Floats) -> None:
    """Turn `[u v]` into `[y v]` with Uy = u - Xv."""
    for i in range(size - LANES, -1, -LANES):
        a, k = i * pitch + i, np.uint32(i)
        b, c, d = a + pitch, a + 2 * pitch, a + 3 * pitch
        first = second = third = fourth = spread(0.0)
        # The entries found last come last, so that the others need not wait for them.
        for j in range(width - i - LANES, 0, -LANES):
            known = load(vector, i + j)
            first += load(factor, a + j) * known
            second += load(factor, b + j) * known
            third += load(factor, c + j) * known
            fourth += load(factor, d + j) * known
        s = (vector[k + 3] - total(fourth)) * entry(factor, d + 3)
        r = (vector[k + 2] - total(third) - s * entry(factor, c + 3)) * entry(factor, c + 2)
        q = vector[k + 1] - total(second) - s * entry(factor, b + 3) - r * entry(factor, b + 2)
        q *= entry(factor, b + 1)
        p = vector[k] - total(first) - s * entry(factor, a + 3) - r * entry(factor, a + 2)
        p = (p - q * entry(factor, a + 1)) * entry(factor, a)
        store(vector, i, joined((p, q, r, s)))
