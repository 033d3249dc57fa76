"""Linear systems, solved by the same multiplications for NumPy vectors and for symbols.

A small or dense matrix is inverted. A large sparse one is factored as L U, and each triangle is solved a few
rows at a time, with the inverse of its diagonal block.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, onenormest, splu

from bnbqcqp.support.errors import InputError
from pep_models.verification.arguments import Matrix, dense
from pep_models.verification.symbols import Vector, concatenate

# Beyond this condition number a solve keeps too few digits to verify anything.
SINGULAR = 1e13
BLOCK = 32

Solver = Callable[[Vector], Vector]


def solver_of(matrix: Matrix, name: str) -> Solver:
    size, largest = matrix.shape[0], dense(abs(matrix).max(axis=1)).ravel()
    if not largest.all():
        raise InputError(f"{name} is singular")
    if _is_worth_factoring((matrix != 0).sum(), size):
        solver = _factored(sparse.csc_array(sparse.diags_array(1 / largest) @ matrix), name)
        if solver is not None:
            return lambda x: solver(x / largest)
    if np.linalg.cond(dense(matrix) / largest[:, None]) > SINGULAR:
        raise InputError(f"{name} is singular")
    inverse = np.linalg.inv(dense(matrix))
    return lambda x: inverse @ x


def _is_worth_factoring(entries: int, size: int) -> bool:
    """Whether the factors and their diagonal blocks take under half the multiplications of the inverse."""
    return bool(2 * (entries + BLOCK * size) < size**2)


def _factored(matrix: Matrix, name: str) -> Solver | None:
    try:
        factors = splu(matrix)
    except RuntimeError:
        raise InputError(f"{name} is singular") from None
    inverse = LinearOperator(matrix.shape, factors.solve, lambda x: factors.solve(x, "T"), dtype=float)
    if not onenormest(inverse, t=1) * abs(matrix).sum(axis=0).max() <= SINGULAR:
        raise InputError(f"{name} is singular")
    if not _is_worth_factoring(factors.L.nnz + factors.U.nnz, matrix.shape[0]):
        return None
    # Read backwards, an upper triangle is a lower one.
    forward, backward = _substitution(factors.L.tocsr()), _substitution(factors.U.tocsr()[::-1, ::-1])
    rows, columns = np.argsort(factors.perm_r), factors.perm_c
    return lambda x: backward(forward(x[rows])[::-1])[::-1][columns]


def _substitution(triangle: Matrix) -> Solver:
    blocks = [slice(first, first + BLOCK) for first in range(0, triangle.shape[0], BLOCK)]
    inverses = [np.tril(np.linalg.inv(triangle[at, at].toarray())) for at in blocks]
    couplings = [triangle[at, : at.start] for at in blocks]

    def solve(x: Vector) -> Vector:
        y = inverses[0] @ x[blocks[0]]
        for at, inverse, coupling in zip(blocks[1:], inverses[1:], couplings[1:], strict=True):
            y = concatenate(y, inverse @ (x[at] - coupling @ y))
        return y

    return solve
