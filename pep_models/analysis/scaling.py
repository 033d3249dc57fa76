"""Changes of variables that ease a PEP's SDP: G = T G' T^T, and each scalar in its own unit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram, ConicSolution, off_diagonal
from bnbqcqp.support.arrays import Floats

MILD = 1e-3  # entries whose ratio is above this are left to the solver's own equilibration
FLOOR = 1e-2  # the share of the old metric that a new one keeps, so that no direction collapses
PIVOTS = 2  # long directions that are split off at a time; each makes the rows denser


@dataclass(frozen=True, eq=False)
class Scaling:
    """For a program in (G, F), laid out as by `GramProgram.conic_at`."""

    basis: Floats  # T
    scalars: Floats
    objective: float

    @property
    def is_plain(self) -> bool:
        return np.array_equal(self.basis, np.eye(len(self.basis))) and bool(np.all(self.scalars == 1))

    def around(self, x: Floats, value: float) -> "Scaling":
        """The scaling in which the point x and its value have size 1."""
        inverse = np.linalg.inv(self.basis)
        basis = self.basis @ _sparse_root(inverse @ symmetric(x, len(inverse)) @ inverse.T)
        scalars = np.maximum(np.abs(x[len(x) - len(self.scalars) :]), self.scalars)
        return Scaling(basis, scalars, max(abs(value), FLOOR**2 * self.objective))


class Scaled:
    """`program` is the scaled program, and `restore` maps its solution back."""

    def __init__(self, conic: ConicProgram, scaling: Scaling) -> None:
        self.scaling, first = scaling, conic.zeros + conic.nonnegatives
        gram = _congruence(scaling.basis)
        self._gram_rows = slice(first, first + gram.shape[0])
        self._columns = sparse.block_diag([gram, sparse.diags_array(scaling.scalars)], format="csr")
        matrix = conic.matrix @ self._columns
        sizes = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), np.abs(conic.offset))
        self._rows = 1 / np.where(sizes > 0, sizes, 1)
        for size, rows in conic.blocks():
            i, j = np.tril_indices(size)
            roots = np.sqrt(self._rows[rows][i == j])
            self._rows[rows] = roots[i] * roots[j]
        matrix = sparse.diags_array(self._rows) @ matrix
        identity = sparse.eye_array(gram.shape[0], matrix.shape[1])
        self.program = replace(
            conic,
            cost=conic.cost @ self._columns / scaling.objective,
            matrix=sparse.vstack([matrix[:first], identity, matrix[self._gram_rows.stop :]], format="csr"),
            offset=self._rows * conic.offset,
        )

    def restore(self, solution: ConicSolution) -> ConicSolution:
        dual = self._rows * solution.dual
        dual[self._gram_rows] = solution.dual[self._gram_rows] @ _congruence(
            np.linalg.inv(self.scaling.basis)
        )
        return replace(solution, x=self._columns @ solution.x, dual=self.scaling.objective * dual)


def plain_units(conic: ConicProgram, gram_size: int) -> Scaling:
    scalars = np.ones(len(conic.cost) - gram_size * (gram_size + 1) // 2)
    return Scaling(np.eye(gram_size), scalars, float(np.abs(conic.cost).max(initial=0)) or 1.0)


def natural_units(conic: ConicProgram, gram_size: int) -> Scaling:
    """Units in which a model solves as well for L = 1e6 or R = 1e-4 as for L = R = 1."""
    rows = sparse.hstack([conic.matrix, conic.offset[:, None]])
    rows = sparse.csr_array(sparse.vstack([rows, np.append(conic.cost, 0)[None]]))
    rows.eliminate_zeros()
    rows = abs(rows[np.diff(rows.indptr) > 1])
    i, j = np.tril_indices(gram_size)
    count = len(conic.cost) - len(i)
    if _is_balanced(rows, np.append(i == j, np.ones(count + 1, dtype=bool))):
        return plain_units(conic, gram_size)
    leaves = sparse.eye_array(gram_size + count, format="csr")
    powers = sparse.vstack(
        [leaves[i] + leaves[j], leaves[gram_size:], np.zeros((1, gram_size + count))], "csr"
    )
    exponents = _levelling_exponents(rows, powers)
    objective = np.abs(conic.cost * 2.0 ** (powers @ exponents)[:-1]).max(initial=0)
    return Scaling(
        np.diag(2.0 ** exponents[:gram_size]), 2.0 ** exponents[gram_size:], float(objective) or 1.0
    )


def _is_balanced(rows: sparse.csr_array, watched: Any) -> bool:
    """Whether each row has two entries that matter, and each watched column that is used has one."""
    if not rows.nnz:
        return True
    starts = rows.indptr[:-1]
    matters = rows.data >= MILD * np.repeat(np.maximum.reduceat(rows.data, starts), np.diff(rows.indptr))
    neglected = np.setdiff1d(rows.indices, rows.indices[matters])
    return bool(np.add.reduceat(matters, starts, dtype=int).min() > 1 and not watched[neglected].any())


def _levelling_exponents(rows: sparse.csr_array, powers: sparse.csr_array) -> Floats:
    """Powers of 2 that bring the entries of each row near to each other, by least squares in logarithms."""
    lengths, logs, terms = np.diff(rows.indptr), np.log2(rows.data), powers[rows.indices]
    weights = np.repeat(lengths, lengths) ** -0.5
    sums = sparse.csr_array((weights, np.arange(rows.nnz), rows.indptr), shape=(len(lengths), rows.nnz))
    means = sums @ terms
    normal = (terms.T @ terms - means.T @ means).toarray()
    return np.linalg.lstsq(normal, means.T @ (sums @ logs) - terms.T @ logs, rcond=1e-10)[0].round()


def symmetric(triangle: Floats, size: int) -> Floats:
    matrix = np.zeros((size, size))
    rows, columns = np.tril_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = triangle[: len(rows)]
    return matrix


def _sparse_root(gram: Floats) -> Floats:
    """A few columns of the pivoted Cholesky factor, and a diagonal for the rest."""
    root, rest = np.zeros_like(gram), gram.copy()
    for _ in range(min(PIVOTS, len(gram))):
        pivot = np.argmax(np.diag(rest))
        if rest[pivot, pivot] > 1:
            root[:, pivot] = rest[pivot] / np.sqrt(rest[pivot, pivot])
            rest -= np.outer(root[:, pivot], root[:, pivot])
            rest[pivot] = rest[:, pivot] = 0
    return root + np.diag(np.sqrt(np.diag(rest).clip(FLOOR)) * (np.diag(root) == 0))


def _congruence(basis: Any) -> sparse.csr_array:
    """The map from the triangle of X to that of T X T^T."""
    i, j = np.tril_indices(len(basis))
    if not np.any(basis - np.diag(np.diag(basis))):
        return sparse.diags_array(basis[i, i] * basis[j, j], format="csr")
    mirrored = basis[np.ix_(i, j)] * basis[np.ix_(j, i)] * off_diagonal(len(basis))
    return sparse.csr_array(basis[np.ix_(i, i)] * basis[np.ix_(j, j)] + mirrored)
