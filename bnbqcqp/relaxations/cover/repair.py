"""Repair a dual point on the boundary of its cones, where no variable without a bound has a margin.

A Lyapunov matrix that may grow for free forces the dual matrices to have low rank, so every point of an
interior-point method leaves a residual. Here z is written as squares, `t^2` and `RR'`, small eigenvalues are
set to zero, and Gauss-Newton steps take the residuals of those variables down to rounding error.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bnbqcqp.certify.cover import BoxData, Shape
from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.support.arrays import Floats

# The rank is unknown, so eigenvalues below each of these shares of the largest are tried as zero.
NEGLIGIBLE = (1e-4, 1e-7, 1e-10)
# An unknown that falls below this share of the largest is on its way to zero, and is put there.
VANISHING = 1e-10
MOST_STEPS = 25
# A point whose residual is a larger share of the largest terms is beyond repair.
NEARLY_FEASIBLE = 1e-4
# The entries of the largest Jacobian that is worth a dense least-squares solve.
LARGEST_JACOBIAN = 1e6


def repaired_points(shape: Shape, data: BoxData, w: Floats, z: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Candidates (w, z), which the check may well refuse."""
    columns = np.flatnonzero(np.isinf(data.ceiling).repeat(np.diff(shape.columns)))
    if not (0 < len(columns) * (len(w) + len(z)) <= LARGEST_JACOBIAN and np.isfinite([*w, *z]).all()):
        return
    coupling = sparse.csc_array(data.coupling[::-1], (len(w), len(data.cost)))[:, columns]
    rows = sparse.csr_array(shape.rows[::-1], (len(z), len(data.cost)))
    scalars = len(w) - len(data.cost) + shape.columns[-1]
    in_w = coupling[:scalars].T.toarray()
    in_z = (rows[:, columns] + rows[:, shape.columns[-1] :] @ coupling[scalars:]).T.toarray()
    sizes = np.abs(data.cost[columns]) + np.abs(in_w) @ np.abs(w[:scalars]) + np.abs(in_z) @ np.abs(z)
    if np.abs(data.cost[columns] - in_w @ w[:scalars] - in_z @ z).max() > NEARLY_FEASIBLE * sizes.max():
        return
    for share in NEGLIGIBLE:
        squares = _Squares(shape, z, share)
        unknowns = np.append(w[:scalars], squares.start)
        for _ in range(MOST_STEPS):
            unknowns[np.abs(unknowns) < VANISHING * np.abs(unknowns).max()] = 0.0
            weights, roots = unknowns[:scalars], unknowns[scalars:]
            cone_part = squares.of(roots)
            residual = data.cost[columns] - in_w @ weights - in_z @ cone_part
            terms = (
                np.abs(data.cost[columns]) + np.abs(in_w) @ np.abs(weights) + np.abs(in_z) @ np.abs(cone_part)
            )
            if (np.abs(residual) <= ROUNDING * terms).all() or not np.isfinite(terms).all():
                break
            jacobian = np.hstack([in_w, squares.chain(in_z, roots)]) * (unknowns != 0)
            lengths = np.linalg.norm(jacobian, axis=1)
            lengths[lengths == 0] = 1.0
            unknowns = unknowns + np.linalg.lstsq(jacobian / lengths[:, None], residual / lengths, 1e-11)[0]
        yield np.append(weights, w[scalars:]), squares.of(roots, inside=True)


class _Squares:
    """z as a function of its roots: one for each linear row, and a square matrix R for each PSD cone."""

    def __init__(self, shape: Shape, z: Floats, share: float) -> None:
        cones, floor = shape.cones, share * np.abs(z).max()
        self._cones = [
            (n, slice(first, first + n * n)) for first, n in zip(cones.start, cones.size, strict=False)
        ]
        self.start = np.sqrt(np.where(z > floor, z, 0.0))
        for size, own in self._cones:
            values, vectors = np.linalg.eigh(z[own].reshape(size, size))
            root = vectors * np.sqrt(np.where(values > floor, values, 0.0))
            self.start[own] = (root * ((root**2).sum(axis=1, keepdims=True) > floor)).ravel()

    def of(self, roots: Floats, inside: bool = False) -> Floats:
        """With `inside`, diagonals grow by just enough to pass a Cholesky test."""
        z = roots**2
        for size, own in self._cones:
            root = roots[own].reshape(size, size)
            z[own] = (root @ root.T * (1 + inside * 2 * size * ROUNDING * np.eye(size))).ravel()
        return z

    def chain(self, in_z: Floats, roots: Floats) -> Floats:
        """Derivatives in z, as derivatives in the roots."""
        result = 2 * in_z * roots
        for size, own in self._cones:
            part = in_z[:, own].reshape(-1, size, size)
            result[:, own] = ((part + part.mT) @ roots[own].reshape(size, size)).reshape(len(part), -1)
        return result
