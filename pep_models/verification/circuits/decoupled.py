"""A proved bound on a quadratic function of many blocks of variables, which only sums over the blocks tie.

Block i has the variables x_i, and a *vector* has one entry for each block: an affine function of (1, x_i).
The objective and the constraints are sums of inner products of such vectors. With multipliers for the
constraints, the Lagrangian falls apart into one small quadratic for each block. An SDP proposes the
multipliers, and Cholesky factorisations bound what is left.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from bnbqcqp.backends.conic import ConicProgram
from bnbqcqp.support.arrays import EPSILON, Floats
from bnbqcqp.support.clock import Clock

# The SDP leaves this much curvature in each block, for its own inaccuracy and for rounding. The second is
# tried if the first was too little.
MARGINS = 1e-7, 1e-4

# The sum of the inner products of these pairs. A vector has a row of coefficients for each block.
Form = Sequence[tuple[Floats, Floats]]


def decoupled_bound(
    objective: Form, constraints: Sequence[Form], errors: tuple[float, float], clock: Clock
) -> float:
    """The objective is at most this wherever no constraint is negative. It is inf if nothing is proved.

    The true value of each form may be off by `errors[0] + errors[1] |x|^2`. The units should make x about 1.
    """
    from bnbqcqp.backends.dense_sdp import solve_dense_sdp  # numba takes half a second to load

    (blocks, size), count = objective[0][0].shape, len(constraints)
    columns = sparse.hstack([triangles(form) for form in constraints], format="csr")
    scales = np.maximum(abs(columns).max(axis=0).toarray().ravel(), 1.0)
    own, (first, second) = triangles(objective).toarray().ravel(), np.tril_indices(size)
    below = sparse.hstack([-columns / scales, corners(blocks, size)])
    matrix = sparse.vstack([sparse.eye_array(count, count + blocks), below], format="csr")
    for margin in MARGINS:
        offset = np.r_[np.zeros(count), -own - margin * np.tile((first == second) & (first > 0), blocks)]
        program = ConicProgram(
            np.r_[np.zeros(count), np.ones(blocks)], matrix, offset, 0, count, (size,) * blocks
        )
        weights = np.maximum(solve_dense_sdp(program, margin / 10, clock.expired).x[:count], 0.0) / scales
        lagrangian = np.zeros((blocks, size, size))
        lagrangian[:, first, second] = lagrangian[:, second, first] = (own + columns @ weights).reshape(
            blocks, -1
        )
        # Each entry is a sum of at most as many terms as there are forms and products in them.
        terms = (np.abs(own) + abs(columns) @ weights).reshape(blocks, -1) * (count + 8) * EPSILON
        off = np.array(errors) * (1 + weights.sum())
        off += terms[:, first * second == 0].sum(), 2 * terms[:, first > 0].sum(axis=1).max()
        bound = _largest(lagrangian, off[1]) + off[0]
        if math.isfinite(bound) or clock.expired():
            return float(np.fmin(bound, math.inf))
    return math.inf


def corners(blocks: int, size: int) -> sparse.csr_array:
    """As `triangles`, with a column for the constant of each block."""
    length, each = size * (size + 1) // 2, np.arange(blocks)
    return sparse.csr_array((np.ones(blocks), (length * each, each)), shape=(blocks * length, blocks))


def triangles(form: Form) -> sparse.csc_array:
    """The lower triangles of the form's symmetric matrices, block after block, as one column."""
    blocks, size = form[0][0].shape
    used = np.flatnonzero(np.any([vector.any(axis=0) for pair in form for vector in pair], axis=0))
    first, second = (used[side] for side in np.tril_indices(len(used)))
    entries = sum(a[:, first] * b[:, second] + a[:, second] * b[:, first] for a, b in form) / 2
    length = size * (size + 1) // 2
    rows = (length * np.arange(blocks)[:, None] + first * (first + 1) // 2 + second).ravel()
    return sparse.csc_array((np.ravel(entries), rows, [0, len(rows)]), shape=(blocks * length, 1))


def _largest(forms: Floats, curvature: float) -> float:
    """The largest sum of these forms of (1, x_i), plus `curvature |x|^2`.

    It completes a Cholesky factorisation whose last pivot is 0. That is exact for a matrix whose entries are
    off by (n + 1) eps times the roots of their two diagonal entries, which a share of the diagonal covers.
    """
    size = forms.shape[1]
    concave, share = -forms[:, 1:, 1:], 2 * size * (size + 2) * EPSILON
    diagonal = np.arange(size - 1)
    concave[:, diagonal, diagonal] -= curvature + share * np.abs(concave[:, diagonal, diagonal])
    if not np.isfinite(forms).all():
        return math.inf
    try:
        factors = np.linalg.cholesky(concave)
    except np.linalg.LinAlgError:
        return math.inf
    gains = [
        solve_triangular(factor, form[1:, 0], lower=True) for factor, form in zip(factors, forms, strict=True)
    ]
    terms = np.r_[forms[:, 0, 0], np.square(gains).sum(axis=1)]
    return float(terms.sum() + (share + len(terms) * EPSILON) * np.abs(terms).sum())
