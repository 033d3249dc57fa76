"""Two ways to solve   (M + D) dy - B dF = r,   -B' dy - S dF = t,   the core of a Newton step.

M holds the overlaps of the forms, D the cones' stiffness, B the forms' scalars, and S is a diagonal that is
usually 0. The objective has no row. M + D can be singular, so both ways take B times the second equation from
the first, and find a triangular root of  H = M + D + B B'.  B is first scaled to suit M + D.
"""

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dtpqrt, dtrtrs

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.factored import Numbers
from pep_models.analysis.interior.cones import FormCones, roots_of_two, triangle

# Shares of the diagonal that are added to it, so that dependent equations and idle scalars leave the system
# regular. Each is tried where rounding has spoilt the factor of the one before it.
SHIFTS, ROOT_SHIFT = (2e-15, 3e-14, 1e-12, 1e-9), 1e-11
# The multiplications that a `RootSystem` may take.
ROOT_WORK = 1.5e9
QR_BLOCK = 32


class SquareSystem:
    """Factors the matrix itself. It is quick, as M comes from the pairs of points."""

    def __init__(self, numbers: Numbers, cones: FormCones, softness: Floats | float = 0.0) -> None:
        matrix, scalars = numbers.overlaps(), numbers.linear[1:, :-1]
        cones.add_stiffness(matrix)
        self._columns = _column_scales(matrix.diagonal(), scalars, softness)
        self._scalars, self._softness = scalars * self._columns, softness * self._columns**2
        if scalars.size:
            matrix = dsyrk(1.0, self._scalars.T, 1.0, matrix.T, trans=1, overwrite_c=1).T
        self._root = _shifted_root(matrix)
        self._half = _divided(self._root, self._scalars, transposed=True)
        if scalars.shape[1]:
            rest = self._half.T @ self._half * (1 - self._softness)
            rest.flat[:: len(rest) + 1] += SHIFTS[0] + self._softness
            self._rest = dgetrf(rest)[:2]

    def solve(self, right: Floats) -> Floats:
        """(dy, dF) from (r, t), for one column or several."""
        r, t = right[: len(self._root)], (right[len(self._root) :].T * self._columns).T
        half = _divided(self._root, r - self._scalars @ t, transposed=True)
        if not len(t):
            return _divided(self._root, half)
        scalars = self._scalars_from(-t - self._half.T @ half).T
        multipliers = _divided(self._root, half + self._half @ (scalars * (1 - self._softness)).T)
        return np.concatenate([multipliers, (scalars * self._columns).T])

    def _scalars_from(self, right: Floats) -> Floats:
        return np.asarray(dgetrs(*self._rest, right)[0])


class RootSystem(SquareSystem):
    """Finds the root by QR, from the forms' whole matrices. It keeps twice the digits."""

    @staticmethod
    def is_affordable(numbers: Numbers) -> bool:
        forms, size = len(numbers.linear), numbers.left.shape[1]
        return forms**2 * (size**2 / 2 + forms) <= ROOT_WORK

    def __init__(self, numbers: Numbers, cones: FormCones) -> None:
        size, scalars = numbers.left.shape[1], numbers.linear[1:, :-1]
        (i, j), left, right = triangle(size), numbers.left, numbers.right
        products = (left[:, i] * right[:, j] + left[:, j] * right[:, i]) * (roots_of_two(size) / 2)
        root = np.hstack([(numbers.program.gather @ products)[1:], cones.root_of_matrices()])
        squares = np.vecdot(root, root) + cones.ratios[1:]
        self._columns = _column_scales(squares, scalars, 0.0)
        self._scalars, self._softness = scalars * self._columns, np.zeros(len(self._columns))
        squares += np.vecdot(self._scalars, self._scalars)
        diagonal = np.where(squares > 0, cones.ratios[1:] + ROOT_SHIFT**2 * squares, 1.0)
        self._root = _triangular_root(np.hstack([root, self._scalars]).T, np.sqrt(diagonal))
        self._half = _divided(self._root, self._scalars, transposed=True)
        self._second = _triangular_root(self._half, np.full(len(self._columns), ROOT_SHIFT))

    def _scalars_from(self, right: Floats) -> Floats:
        return _divided(self._second, _divided(self._second, right, transposed=True))


def _shifted_root(matrix: Floats) -> Floats:
    """The upper Cholesky factor, from the lower triangle of the matrix."""
    diagonal = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)
    for shift in SHIFTS:
        matrix.flat[:: len(matrix) + 1] = diagonal * (1 + shift)
        root, failed = dpotrf(matrix.T, clean=0)
        if not failed:
            return np.asarray(root)
    raise np.linalg.LinAlgError("the Newton system is singular")


def _triangular_root(matrix: Floats, diagonal: Floats) -> Floats:
    """R of the QR factorisation of this diagonal above the matrix."""
    if not matrix.size:
        return np.diag(diagonal)
    return np.asarray(dtpqrt(0, min(QR_BLOCK, len(diagonal)), np.diag(diagonal).T, matrix, overwrite_a=1)[0])


def _divided(root: Floats, right: Floats, transposed: bool = False) -> Floats:
    return np.asarray(dtrtrs(root, right, trans=transposed)[0]) if right.size else right


def _column_scales(diagonal: Floats, scalars: Floats, softness: Floats | float) -> Floats:
    """They give the columns of B the length 1, once its rows are scaled as those of M + D."""
    squares = 1 / np.where(diagonal > 0, diagonal, np.inf) @ scalars**2 + softness
    return 1 / np.sqrt(np.where(squares > 0, squares, 1.0))
