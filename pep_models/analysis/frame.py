"""Coordinates in which a design's SDP is well scaled.

A guarantee of 1e-10 is a sum of terms of size 1, so no absolute tolerance suits it. In the frame of a
central point, the guarantee is 1 and the worst-case Gram matrix is the identity, so tolerances are relative.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.dual import DualProgram

# Below this eigenvalue of the central Gram matrix, with its diagonal scaled to 1, scaling the basis vectors
# is not enough. The basis is then changed, which makes the SDP dense.
NEARLY_DEPENDENT = 1e-6
# Eigenvalues below this share of the largest are rounding error.
ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Frame:
    """`rows` maps the dual's rows to scaled ones, of which the first is the objective over `unit`."""

    rows: sparse.csr_array
    unit: float
    dense: bool = False

    @staticmethod
    def identity(dual: DualProgram) -> "Frame":
        return Frame(sparse.eye_array(dual.shape[0], format="csr"), 1.0)

    @staticmethod
    def around(
        dual: DualProgram, terms: Floats, weights: Floats, unit: float, diagonal: bool = False
    ) -> "Frame":
        """The frame of a central point, where the dual's rows have these `weights` and sizes of `terms`."""
        scales = np.append(1 / unit, 1 / np.where(terms > 0, terms, unit)[1:])
        changes = {}
        for index, (size, rows) in enumerate(dual.blocks()):
            gram = symmetric_matrix(size, -weights[rows] / (1 + off_diagonal(size))) / unit
            lengths = np.sqrt(np.maximum(gram.diagonal(), ROUNDING**2 * gram.diagonal().max()))
            left, right = np.tril_indices(size)
            scales[rows] = lengths[left] * lengths[right]
            eigenvalues, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
            if eigenvalues[0] < NEARLY_DEPENDENT and not diagonal:
                changes[index] = _congruence(vectors * np.sqrt(np.maximum(eigenvalues, ROUNDING)))
        matrix = sparse.diags_array(scales, format="csr")
        if changes:
            blocks = [changes.get(k, sparse.eye_array(n * (n + 1) // 2)) for k, n in enumerate(dual.psd)]
            matrix = sparse.csr_array(sparse.block_diag([sparse.eye_array(1 + dual.zeros), *blocks]) @ matrix)
        return Frame(matrix, unit, bool(changes))

    def apply(self, matrix: sparse.sparray) -> sparse.coo_array:
        if self.dense:
            return sparse.coo_array(self.rows.toarray() @ matrix.toarray())
        terms = matrix.tocoo()
        return sparse.coo_array((terms.data * self.rows.data[terms.row], terms.coords), shape=terms.shape)


def _congruence(basis: Floats) -> Floats:
    """The matrix that takes the triangle of Z to that of basis' Z basis."""
    left, right = np.tril_indices(len(basis))
    first, second = basis[left], basis[right]
    both = first[:, left] * second[:, right] + second[:, left] * first[:, right]
    return (both * np.where(left == right, 0.5, 1.0)[:, None]).T
