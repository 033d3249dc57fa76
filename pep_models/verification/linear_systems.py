"""Linear systems, solved by the same multiplications for NumPy vectors and for symbols.

A small or dense matrix is inverted. A large sparse one is factored as L U, and each triangle is solved a few
rows at a time, with the inverse of its diagonal block. Either way the multiplications solve a
slightly different system. A recording adds a blur that covers the difference, and the rounding of the data.
"""

import hashlib
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bnbqcqp.support.arrays import EPSILON, Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification.arguments import Matrix, dense
from pep_models.verification.symbols import Affine, Vector, blur, concatenate

# A solve that may be wrong by this share keeps too few digits to verify anything.
SINGULAR = 0.1
BLOCK = 32

Solver = Callable[[Vector], Vector]


def solver_of(matrix: Matrix, name: str, rounding: Matrix | None = None) -> Solver:
    """`rounding` bounds the error of each entry, if that is more than one or two roundings of its own."""
    size, largest = matrix.shape[0], dense(abs(matrix).max(axis=1)).ravel()
    rounding = EPSILON * abs(matrix) if rounding is None else rounding
    entries = sparse.find(matrix)
    cause = hashlib.sha256(b"".join(part.tobytes() for part in entries)).digest()
    try:
        if not largest.all():
            raise np.linalg.LinAlgError
        found = None
        if _is_worth_factoring(len(entries[0]), size):
            scaling = sparse.diags_array(1 / largest)
            found = _factored(sparse.csc_array(scaling @ matrix), scaling @ rounding, largest)
        approximate, errors = found or _inverted(dense(matrix), dense(rounding))
    except (np.linalg.LinAlgError, RuntimeError):  # SuperLU raises the second
        raise InputError(f"{name} is singular") from None

    def solve(x: Vector) -> Vector:
        y = error = approximate(x)
        if not isinstance(y, Affine):
            return y
        for sizes in errors:
            error = blur(sizes, error, cause)
        return y + error

    return solve


def _inverted(matrix: Floats, rounding: Floats) -> tuple[Solver, list[Floats]]:
    """The solver, and matrices whose product with |y| bounds the error of its solution y.

    With the stored inverse X, the true solution s has |s - y| <= E |s| for E = |I - X M|. So any B with
    E + E B <= B will do. Nothing here depends on the units of the entries.
    """
    inverse, identity = np.linalg.inv(matrix), np.eye(len(matrix))
    rounding = rounding + ((matrix != 0).sum(axis=0) + 2) * EPSILON * np.abs(matrix)
    miss = np.abs(identity - inverse @ matrix) + np.abs(inverse) @ rounding
    total = miss
    for _ in range(len(matrix).bit_length() + 2):
        wider = miss + miss @ (2 * total)
        if (wider <= 1.9 * total).all() and np.trace(total) < SINGULAR * len(matrix):
            return lambda x: inverse @ x, [2 * total]
        total = wider + total @ total
    raise np.linalg.LinAlgError


def _is_worth_factoring(entries: int, size: int) -> bool:
    """Whether the factors and their diagonal blocks take under half the multiplications of the inverse."""
    return bool(2 * (entries + BLOCK * size) < size**2)


def _factored(matrix: Matrix, rounding: Matrix, largest: Floats) -> tuple[Solver, list[Floats]] | None:
    """As `_inverted`, for rows that were divided by `largest`. The bound on the error has rank 1.

    The multiplications solve a system within some D of M, so the error is at most |M^-1| D |y|.
    """
    factors, size = splu(matrix), matrix.shape[0]
    if not _is_worth_factoring(factors.L.nnz + factors.U.nnz, size):
        return None
    # Read backwards, an upper triangle is a lower one.
    left, right = factors.L.tocsr(), factors.U.tocsr()
    (forward, left_miss), (backward, right_miss) = _substitution(left), _substitution(right[::-1, ::-1])
    rows, columns = np.argsort(factors.perm_r), factors.perm_c
    right_miss = right_miss[::-1, ::-1]
    left_miss += sparse.diags_array((np.diff(left.indptr) + 2) * EPSILON) @ abs(left)
    moved = left_miss @ (abs(right) + right_miss) + abs(left) @ right_miss
    distance = (
        abs((left @ right)[:, columns][factors.perm_r] - matrix)
        + moved[:, columns][factors.perm_r]
        + rounding
    ).T
    errors = [np.ones((1, size)), np.zeros((size, 1))]
    for first in range(0, size, BLOCK):
        miss = distance @ np.abs(factors.solve(np.eye(size, min(BLOCK, size - first), -first), "T"))
        errors[1][first : first + BLOCK, 0] = 2 * miss.max(axis=0)
        if not miss.sum(axis=0).max() < SINGULAR:
            return None
    return lambda x: backward(forward((x / largest)[rows])[::-1])[::-1][columns], errors


def _substitution(triangle: Matrix) -> tuple[Solver, Matrix]:
    """The solver, and how far each entry of the triangle that it solves may lie from this one's."""
    blocks = [slice(first, first + BLOCK) for first in range(0, triangle.shape[0], BLOCK)]
    diagonal = [triangle[at, at].toarray() for at in blocks]
    inverses = [np.tril(np.linalg.inv(block)) for block in diagonal]
    couplings = [triangle[at, : at.start] for at in blocks]
    misses = []
    for block, inverse in zip(diagonal, inverses, strict=True):
        identity, shares = np.eye(len(block)), ((block != 0).sum(axis=1, keepdims=True) + 2) * EPSILON
        residual = np.abs(identity - block @ inverse) + shares * np.abs(block) @ np.abs(inverse)
        misses.append(2 * np.abs(np.linalg.solve(identity - residual, residual @ np.abs(block))))

    def solve(x: Vector) -> Vector:
        y = inverses[0] @ x[blocks[0]]
        for at, inverse, coupling in zip(blocks[1:], inverses[1:], couplings[1:], strict=True):
            y = concatenate(y, inverse @ (x[at] - coupling @ y))
        return y

    return solve, sparse.csr_array(sparse.block_diag([*map(sparse.coo_array, misses)]))
