"""Cuts  u'M(z)v >= 0  on matrices that are affine in the lifted columns.

For a PSD constraint, and for the matrix [1 x'; x X] of a clique of variables, u = v is an eigenvector of M
at the LP's point. On a clique, u and v may also be two linear rows, which is their RLT product.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.relaxations.linear.pool import NO_CUTS, Cuts, from_rows
from bnbqcqp.relaxations.linear.products import LEAST_MISS, LEAST_SHARE
from bnbqcqp.support.arrays import Floats, Ints

VECTORS_PER_BLOCK = 4
PRODUCTS_PER_CLIQUE = 20
# Smaller entries of a unit vector are set to zero, which leaves a valid and sparser cut.
SMALL_ENTRY = 1e-9
SMALL_CLIQUE_ENTRY = 0.03
# A diagonal entry counts as at least this share of the matrix's largest entry.
LEAST_DIAGONAL = 1e-4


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
        """The eigenvectors are taken with a unit diagonal, as the matrix's rows may differ in size."""
        values = symmetric_matrix(self.size, self.constant + self.matrix @ z[self.columns])
        diagonal = np.abs(np.diag(values))
        units = 1 / np.sqrt(np.maximum(diagonal, max(LEAST_DIAGONAL * np.abs(values).max(), 1e-300)))
        eigenvalues, vectors = np.linalg.eigh(values * np.outer(units, units))
        vectors = vectors[:, eigenvalues < 0][:, :VECTORS_PER_BLOCK].T
        vectors = vectors * (np.abs(vectors) > SMALL_ENTRY) * units
        left, right = np.tril_indices(self.size)
        weights = vectors[:, left] * vectors[:, right] * (1 + (left != right))
        rows, floor = weights @ self.matrix, -weights @ self.constant
        sizes = np.abs(weights) @ abs(self.matrix)
        rows[np.abs(rows) <= ROUNDING * sizes] = 0.0
        floor -= (
            ROUNDING * self.size * (np.abs(weights) @ np.abs(self.constant) + sizes @ np.abs(z[self.columns]))
        )
        return _violated(rows, np.broadcast_to(self.columns, rows.shape), floor, z, scale)


@dataclass(frozen=True, eq=False)
class Cliques:
    """Cliques of one size: sets of variables whose products all have columns. Axis 0 is the clique."""

    variables: Ints
    products: Ints

    def eigenvector_cuts(self, z: Floats, lower: Floats, upper: Floats, scale: Floats, limit: int) -> Cuts:
        """M is PSD when X - xx' is, whose eigenvectors are taken in units of the box."""
        x, size = z[self.variables], scale[self.variables]
        widths = np.minimum(upper[self.variables] - lower[self.variables], 1e3 * (size + np.abs(x)))
        units = (widths > 1e-6 * size) / np.maximum(widths, 1e-100)
        eigenvalues, vectors = np.linalg.eigh((z[self.products] - _outer(x, x)) * _outer(units, units))
        eigenvalues = eigenvalues[:, :VECTORS_PER_BLOCK]
        worst = np.argsort(eigenvalues, axis=None)[: min(limit, np.count_nonzero(eigenvalues < -LEAST_SHARE))]
        if not len(worst):
            return NO_CUTS
        clique, place = np.unravel_index(worst, eigenvalues.shape)
        vectors = vectors[clique, :, place]
        vectors = vectors * (np.abs(vectors) > SMALL_CLIQUE_ENTRY) * units[clique]
        forms = np.column_stack([-(vectors * x[clique]).sum(axis=1), vectors])
        return self.cuts(clique, forms, forms, z, scale)

    def cuts(self, clique: Ints, left: Floats, right: Floats, z: Floats, scale: Floats) -> Cuts:
        """Those products of two affine forms in (1, x), each on its clique, that z makes negative."""
        variables = self.variables[clique]
        i, j = np.tril_indices(variables.shape[1])
        u, v = left[:, 1:], right[:, 1:]
        linear = left[:, :1] * v + right[:, :1] * u
        rows = np.hstack([linear, u[:, i] * v[:, j] + (i != j) * u[:, j] * v[:, i]])
        size = np.column_stack([np.ones(len(clique)), scale[variables] + np.abs(z[variables])])
        margin = ROUNDING * (np.abs(left) * size).sum(axis=1) * (np.abs(right) * size).sum(axis=1)
        columns = np.hstack([variables, self.products[clique][:, i, j]])
        return _violated(rows, columns, -left[:, 0] * right[:, 0] - margin, z, scale)


@dataclass(frozen=True, eq=False)
class RowClique:
    """One clique, and the linear rows on its variables. Each of `slacks` is nonnegative against (1, x)."""

    clique: Cliques
    slacks: Floats

    def row_products(self, z: Floats, scale: Floats) -> Cuts:
        variables, products = self.clique.variables[0], self.clique.products[0]
        x, constants, slopes = z[variables], self.slacks[:, 0], self.slacks[:, 1:]
        slack, sizes = constants + slopes @ x, np.abs(slopes) @ (scale[variables] + np.abs(x))
        values = np.outer(slack, slack) + slopes @ (z[products] - np.outer(x, x)) @ slopes.T
        shares = np.triu(values / np.outer(sizes, sizes)).ravel()
        worst = np.argsort(shares)[:PRODUCTS_PER_CLIQUE]
        left, right = np.divmod(worst[shares[worst] < -(LEAST_SHARE**2)], len(slack))
        if not len(left):
            return NO_CUTS
        return self.clique.cuts(np.zeros_like(left), self.slacks[left], self.slacks[right], z, scale)


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]


def _violated(rows: Floats, columns: Ints, floor: Floats, z: Floats, scale: Floats) -> Cuts:
    """`columns` names the column of each entry of `rows`."""
    largest = (np.abs(rows) * scale[columns]).max(axis=1, initial=0.0)
    missed = floor - (rows * z[columns]).sum(axis=1) > 2 * LEAST_MISS * largest
    kept = (rows != 0) & missed[:, None]
    return from_rows(kept.sum(axis=1)[missed], columns[kept], rows[kept], floor[missed])
