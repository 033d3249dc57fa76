"""Cuts  u'M(z)v >= 0  on matrices that are affine in the lifted columns.

For a PSD constraint, and for the matrix [1 x'; x X] of a clique of variables, u = v is an eigenvector of M
at the LP's point. On a clique, u and v may also be two linear rows, which is their RLT product.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.relaxations.linear.pool import NO_CUTS, Cuts, from_dense
from bnbqcqp.relaxations.linear.products import LEAST_MISS, LEAST_SHARE
from bnbqcqp.support.arrays import Floats, Ints

VECTORS_PER_BLOCK = 4
PRODUCTS_PER_CLIQUE = 20
# Smaller entries of a unit vector are set to zero, which leaves a valid and sparser cut.
SMALL_ENTRY = 1e-9
SMALL_CLIQUE_ENTRY = 0.03


@dataclass(frozen=True, eq=False)
class Block:
    """A matrix whose lower triangle is  constant + matrix @ z[columns]."""

    size: int
    columns: Ints
    matrix: sparse.csr_array
    constant: Floats

    @staticmethod
    def of(size: int, matrix: sparse.csr_array, constant: Floats) -> "Block":
        columns = np.unique(matrix.indices).astype(np.int64)
        return Block(size, columns, matrix[:, columns], constant)

    def cuts(self, z: Floats, scale: Floats) -> Cuts:
        eigenvalues, vectors = np.linalg.eigh(
            symmetric_matrix(self.size, self.constant + self.matrix @ z[self.columns])
        )
        vectors = vectors[:, eigenvalues < 0][:, :VECTORS_PER_BLOCK].T
        vectors[np.abs(vectors) < SMALL_ENTRY] = 0.0
        left, right = np.tril_indices(self.size)
        weights = vectors[:, left] * vectors[:, right] * (1 + (left != right))
        rows, floor = weights @ self.matrix, -weights @ self.constant
        sizes = np.abs(weights) @ abs(self.matrix)
        rows[np.abs(rows) <= ROUNDING * sizes] = 0.0
        floor -= (
            ROUNDING * self.size * (np.abs(weights) @ np.abs(self.constant) + sizes @ np.abs(z[self.columns]))
        )
        return _violated(rows, self.columns, floor, z, scale)


@dataclass(frozen=True, eq=False)
class Clique:
    """Variables whose products all have columns. Each of `slacks` is nonnegative against (1, x)."""

    variables: Ints
    products: Ints
    slacks: Floats

    def eigenvector_cuts(self, z: Floats, lower: Floats, upper: Floats, scale: Floats) -> Cuts:
        """M is PSD when X - xx' is, whose eigenvectors are taken in units of the box."""
        x = z[self.variables]
        widths = np.minimum(
            upper[self.variables] - lower[self.variables], 1e3 * (scale[self.variables] + np.abs(x))
        )
        units = (widths > 1e-6 * scale[self.variables]) / np.maximum(widths, 1e-100)
        eigenvalues, vectors = np.linalg.eigh((z[self.products] - np.outer(x, x)) * np.outer(units, units))
        vectors = vectors[:, eigenvalues < -LEAST_SHARE][:, :VECTORS_PER_BLOCK].T
        if not len(vectors):
            return NO_CUTS
        vectors = vectors * (np.abs(vectors) > SMALL_CLIQUE_ENTRY) * units
        forms = np.column_stack([-vectors @ x, vectors])
        return self._cuts(forms, forms, z, scale)

    def row_products(self, z: Floats, scale: Floats) -> Cuts:
        x, constants, slopes = z[self.variables], self.slacks[:, 0], self.slacks[:, 1:]
        slack, sizes = constants + slopes @ x, np.abs(slopes) @ (scale[self.variables] + np.abs(x))
        values = np.outer(slack, slack) + slopes @ (z[self.products] - np.outer(x, x)) @ slopes.T
        shares = np.triu(values / np.outer(sizes, sizes)).ravel()
        worst = np.argsort(shares)[:PRODUCTS_PER_CLIQUE]
        left, right = np.divmod(worst[shares[worst] < -(LEAST_SHARE**2)], len(slack))
        return self._cuts(self.slacks[left], self.slacks[right], z, scale) if len(left) else NO_CUTS

    def _cuts(self, left: Floats, right: Floats, z: Floats, scale: Floats) -> Cuts:
        i, j = np.tril_indices(len(self.variables))
        u, v = left[:, 1:], right[:, 1:]
        linear = left[:, :1] * v + right[:, :1] * u
        rows = np.hstack([linear, u[:, i] * v[:, j] + (i != j) * u[:, j] * v[:, i]])
        size = scale[self.variables] + np.abs(z[self.variables])
        margin = ROUNDING * (np.abs(left) @ np.append(1.0, size)) * (np.abs(right) @ np.append(1.0, size))
        columns = np.append(self.variables, self.products[i, j])
        return _violated(rows, columns, -left[:, 0] * right[:, 0] - margin, z, scale)


def _violated(rows: Floats, columns: Ints, floor: Floats, z: Floats, scale: Floats) -> Cuts:
    largest = (np.abs(rows) * scale[columns]).max(axis=1, initial=0.0)
    missed = floor - rows @ z[columns] > 2 * LEAST_MISS * largest
    return from_dense(rows[missed], columns, floor[missed])
