"""The units that bring the terms of each form of a Gram program nearest to one size.

In logarithms a term's size is linear in the units, so this is least squares. Writing the model in other
units only shifts the solution. A coefficient can also be small for another reason, as mu/L can. So the fit is
repeated with each term weighted by its size, which leaves the small ones small.
"""

import numpy as np
from scipy import linalg, sparse

from bnbqcqp.support.arrays import Flags, Floats, Ints
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.sdp.polynomial.monomials import Monomials

# The fit ends once no unit moves by more than this power of 2.
MOST_FITS, SETTLED = 10, 0.3
LEAST_WEIGHT = 1e-6
# A square on the small side of an inequality, such as mu |x|^2, may be tiny and so says little about units.
SQUARE_WEIGHT = 1e-2
# Constants outside the initial conditions may be limits that are never reached. This is their joint weight.
LIMIT_WEIGHT = 1e-2
# A parameter's box sets its unit where the terms leave that open, and holds a unit that would be larger.
BOX_WEIGHT, BOX_PENALTY = 1e-2, 1e3
# The fit is singular along changes of units that change no coefficient. A ridge makes it definite, and
# refinement removes the ridge's bias.
RIDGE, REFINEMENTS = 1e-10, 3
# A fit is suspect if it sinks a part of the metric, or of an initial condition, by this many powers of 2.
SUSPECT = 10.0


def level(program: GramProgram, extents: Floats) -> Floats:
    """The base-2 logarithms of the units of the vectors, the scalars and the parameters.

    `extents` are the largest sizes of the parameters.
    """
    fit = _Fit(program, extents)
    logs = fit.run()
    # A tiny coefficient, such as that of a regularisation, can pass for a change of units. Only the metric
    # and the initial conditions give it away, and then the model's own units may be better.
    if fit.imbalance(logs) > SUSPECT + fit.imbalance(0 * logs):
        logs = 0 * logs
    return np.append(logs[fit.kinds], logs[len(fit.kinds) : len(fit.kinds) + len(extents)])


class _Fit:
    """The unknowns are the units of the kinds, of the parameters and of the rows of each matrix.

    A group of terms is to have one size. It is a form, or a whole matrix once its rows have their units.
    """

    def __init__(self, program: GramProgram, extents: Floats) -> None:
        size, first_entry = program.gram_size, 1 + program.inequalities + program.equations
        leaves, terms = size + program.scalars, np.flatnonzero(sets_a_size(program))
        first_row = leaves + len(extents)
        self.count = count = first_row + sum(program.matrix_sizes)
        self.kinds = kinds = np.array(program.kinds or range(leaves), dtype=np.int64)
        form, column, coefficient = program.form[terms], program.column[terms], program.coefficient[terms]

        # Each term lists the unknowns whose logarithms add to its own, where `count` stands for none.
        left, right = np.tril_indices(size)
        table = Monomials(program.monomials, len(extents)).table
        rows, group = [np.full((first_entry, 2), count)], [np.arange(first_entry)]
        for k, order in enumerate(program.matrix_sizes):
            rows.append(first_row + sum(program.matrix_sizes[:k]) + np.transpose(np.tril_indices(order)))
            group.append(np.full(len(rows[-1]), first_entry + k))
        unknowns = np.column_stack(
            [
                np.concatenate([kinds[left], kinds[size:], [count]])[column],
                np.append(kinds[right], np.full(program.scalars + 1, count))[column],
                np.where(table < len(extents), leaves + table, count)[program.monomial[terms]],
                np.vstack(rows)[form],
            ]
        )
        self.term, slot = np.nonzero(unknowns < count)
        unknown = unknowns[self.term, slot]
        self.powers = sparse.csr_array((np.ones(len(slot)), (self.term, unknown)), shape=(len(terms), count))
        self.groups = np.unique(np.concatenate(group)[form], return_inverse=True)[1]
        self.places = self.groups[self.term] * count + unknown  # numbers the pairs (group, unknown)
        self.given = np.log2(np.abs(coefficient))

        boxed = (extents > 0) & np.isfinite(extents)
        self.has_box, self.box = np.zeros((2, count))
        self.has_box[leaves:first_row], self.box[leaves:first_row] = (
            boxed,
            np.log2(np.where(boxed, extents, 1)),
        )

        is_square = np.append(left == right, np.zeros(program.scalars + 1, dtype=bool))[column]
        is_bounded = (form > 0) & (form <= program.inequalities) & (coefficient > 0)
        is_initial = np.isin(
            form, [1 + k for k, label in enumerate(program.labels) if label in program.initial]
        )
        is_limit = (column == program.shape[1] - 1) & ~is_initial
        self.trust = np.where(is_square & is_bounded & ~is_initial, SQUARE_WEIGHT, 1.0)
        self.trust[is_limit] = LIMIT_WEIGHT / max(1, is_limit.sum())
        self.stated = (is_initial | (form == 0))[self.term] & (unknown < leaves)

    def run(self) -> Floats:
        logs, sizes, pull = np.zeros(self.count), self.given, BOX_WEIGHT * self.has_box
        weights, transposed = self.trust, self.powers.T.tocsr()
        for fit in range(MOST_FITS if self.powers.nnz else 0):
            # The size of a group is the weighted mean of its terms, and is eliminated.
            totals = np.bincount(self.groups, weights)
            misses = sizes - (np.bincount(self.groups, weights * sizes) / totals)[self.groups]
            sums = np.bincount(self.places, weights[self.term], len(totals) * self.count).astype(float)
            sums = sums.reshape(-1, self.count) / np.sqrt(totals)[:, None]
            weighted = transposed.copy()
            weighted.data *= weights[weighted.indices]
            normal = (weighted @ self.powers).toarray() + np.diag(pull)
            ridge = RIDGE * np.where(normal.diagonal() > 0, normal.diagonal(), 1.0)
            step = _solve_singular(
                normal - sums.T @ sums, pull * (self.box - logs) - weighted @ misses, ridge
            )
            logs += step
            if fit and np.abs(step).max() < SETTLED:
                break
            sizes = self.given + self.powers @ logs
            pull = self.has_box * np.where(logs > self.box, BOX_PENALTY, BOX_WEIGHT)
            weights = self.weights(sizes)
        return logs

    def weights(self, sizes: Floats) -> Floats:
        """Terms count in proportion to their size. But an unknown's largest term in a group counts even where
        it is small, or else the unknown could shrink out of sight."""
        top, own = self._largest(sizes)
        weights = np.maximum(np.exp2(sizes - top), LEAST_WEIGHT)
        np.maximum.at(weights, self.term, np.exp2(sizes[self.term] - own) / (1 + top[self.term] - own) ** 2)
        return self.trust * weights

    def imbalance(self, logs: Floats) -> float:
        """How far below the largest term a kind stays, in the metric or in an initial condition."""
        top, own = self._largest(self.given + self.powers @ logs)
        return float((top[self.term] - own)[self.stated].max(initial=0.0))

    def _largest(self, sizes: Floats) -> tuple[Floats, Floats]:
        """The largest size in each term's group, and in each pair of a group and an unknown."""
        return _largest_of_each(self.groups, sizes), _largest_of_each(self.places, sizes[self.term])


def _largest_of_each(keys: Ints, values: Floats) -> Floats:
    largest = np.full(keys.max(initial=0) + 1, -np.inf)
    np.maximum.at(largest, keys, values)
    return largest[keys]


def sets_a_size(program: GramProgram) -> Flags:
    """All terms but zeros and the objective's constant."""
    return (program.coefficient != 0) & ((program.form > 0) | (program.column < program.shape[1] - 1))


def _solve_singular(matrix: Floats, right: Floats, ridge: Floats) -> Floats:
    factor = linalg.cho_factor(matrix + np.diag(ridge), check_finite=False)
    solution = np.zeros(len(right))
    for _ in range(REFINEMENTS):
        solution += linalg.cho_solve(factor, right - matrix @ solution, check_finite=False)
    return solution
