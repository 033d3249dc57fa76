"""Two ways to solve   (M + D) dy - B dF = r,   -B' dy - S dF = t,   the core of a Newton step.

M holds the overlaps of the forms, D the cones' stiffness, B the forms' scalars, and S is a diagonal that is
usually 0. The objective has no row. Both ways first scale the rows and columns to length 1.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dgetrf, dgetrs

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.factored import Numbers
from pep_models.analysis.interior.cones import FormCones, roots_of_two

# Added to the scaled diagonal, so that dependent equations and idle scalars leave the system regular.
SHIFT, ROOT_SHIFT = 1e-15, 1e-11
# The multiplications that a `RootSystem` may take.
ROOT_WORK = 1.5e9


class SquareSystem:
    """Factors the matrix itself. It is quick, as M comes from the pairs of points."""

    def __init__(self, numbers: Numbers, cones: FormCones, softness: Floats | float = 0.0) -> None:
        overlaps, scalars = numbers.overlaps(), numbers.linear[1:, :-1]
        cones.add_stiffness(overlaps)
        rows, columns = _scales(overlaps.diagonal()[1:], scalars, softness)
        self._scales, count = np.append(rows, columns), len(rows)
        matrix = np.zeros((len(self._scales),) * 2)
        matrix[:count, :count] = overlaps[1:, 1:]
        matrix[:count, count:], matrix[count:, :count] = -scalars, -scalars.T
        matrix *= self._scales
        matrix *= self._scales[:, None]
        own = np.arange(len(matrix))
        matrix[own, own] += np.append(np.full(count, SHIFT), -SHIFT - softness * columns**2)
        self._factor, self._pivots, singular = dgetrf(matrix.T, overwrite_a=1)
        if singular:
            raise np.linalg.LinAlgError("the Newton system is singular")

    def solve(self, right: Floats) -> Floats:
        """(dy, dF) from (r, t), for one column or several."""
        return (dgetrs(self._factor, self._pivots, (right.T * self._scales).T)[0].T * self._scales).T


class RootSystem:
    """Factors a root of M + D + B B' by QR, from the forms' whole matrices. It keeps twice the digits."""

    @staticmethod
    def is_affordable(numbers: Numbers) -> bool:
        forms, size = len(numbers.linear), numbers.left.shape[1]
        return forms**2 * (size**2 / 2 + forms) <= ROOT_WORK

    def __init__(self, numbers: Numbers, cones: FormCones) -> None:
        size, scalars = numbers.left.shape[1], numbers.linear[1:, :-1]
        (i, j), left, right = np.tril_indices(size), numbers.left, numbers.right
        products = (left[:, i] * right[:, j] + left[:, j] * right[:, i]) * (roots_of_two(size) / 2)
        root = np.hstack([numbers.program.gather @ products, cones.root_of_stiffness()])[1:]
        self._rows, self._columns = _scales((root**2).sum(axis=1), scalars, 0.0)
        self._scalars = scalars * self._rows[:, None] * self._columns
        self._first = _triangular_root(np.vstack([root.T * self._rows, self._scalars.T]))
        self._half = solve_triangular(self._first, self._scalars, trans="T", check_finite=False)
        self._second = _triangular_root(self._half)

    def solve(self, right: Floats) -> Floats:
        """(dy, dF) from (r, t)."""
        r, t = right[: len(self._rows)] * self._rows, right[len(self._rows) :] * self._columns
        half = solve_triangular(self._first, r - self._scalars @ t, trans="T", check_finite=False)
        scalars = solve_triangular(self._second, -t - half @ self._half, trans="T", check_finite=False)
        scalars = solve_triangular(self._second, scalars, check_finite=False)
        multipliers = solve_triangular(self._first, half + self._half @ scalars, check_finite=False)
        return np.append(multipliers * self._rows, scalars * self._columns)


def _triangular_root(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.vstack([matrix, ROOT_SHIFT * np.eye(matrix.shape[1])]), mode="r"))


def _scales(diagonal: Floats, scalars: Floats, softness: Floats | float) -> tuple[Floats, Floats]:
    """An equation among scalars alone takes its scale from those."""
    rows, squares = _inverse(diagonal, 0.0), scalars**2
    columns = _inverse(rows @ squares + softness, 1.0)
    return np.sqrt(np.where(diagonal > 0, rows, _inverse(squares @ columns, 0.0))), np.sqrt(columns)


def _inverse(values: Floats, of_zero: float) -> Floats:
    return np.divide(1.0, values, out=np.full(len(values), of_zero), where=values > 0)
