"""The dual of a Gram program: the best guarantee that weighted inequalities prove.

It is an SDP in the multipliers, with polynomials in the parameters as its data. Its first blocks are the
slack of the Gram matrix, and then come the multipliers of the model's matrix constraints.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.backends.parametric import ParametricProgram
from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.reduction import Reduction, reduce
from pep_models.analysis.sdp.polynomial.monomials import Monomials
from pep_models.analysis.sdp.solver import Sdp
from pep_models.language.sums import EVALUATION_ERROR


@dataclass(frozen=True, eq=False, kw_only=True)
class DualProgram(ParametricProgram):
    """Multiplier k is y_(k + 1), and the nonnegative ones come first.

    `forms` gives the form of the Gram program that each multiplier weights, and `columns` the column that
    each row stands for. That is -1 for the rows that only repeat the multipliers of a matrix.
    """

    names: tuple[str, ...]
    forms: Ints
    columns: Ints

    @property
    def nonnegatives(self) -> int:
        return int((~self.free[1:]).sum())

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, len(self.free)

    @cached_property
    def multiplier(self) -> Ints:
        """The place of each term's y_i in [multipliers, 1], which is the order of an `Sdp`."""
        return (self.variable - 1) % len(self.free)

    @cached_property
    def products(self) -> Monomials:
        return Monomials(self.monomials, self.dimension)

    def matrix_at(self, parameters: Floats) -> sparse.csc_array:
        """The rows as a matrix that multiplies [multipliers, 1]."""
        terms, indices, starts = self._by_multiplier
        return sparse.csc_array((terms @ self.products.at(parameters), indices, starts), shape=self.shape)

    def sdp_at(self, parameters: Floats) -> Sdp:
        """Coefficients that cancel, as 1 - h does at h = 1, are exactly 0 in it."""
        terms, rows, starts = self._by_multiplier
        monomials = self.products.at(parameters)
        values, columns = terms @ monomials, np.repeat(np.arange(self.shape[1]), np.diff(starts))
        kept = ~(np.abs(values) <= EVALUATION_ERROR * (abs(terms) @ np.abs(monomials)))
        return Sdp(
            terms=(rows[kept], columns[kept], values[kept]),
            variables=len(self.names),
            signed=self.nonnegatives,
            zeros=self.equations,
            psd=self.psd,
        )

    def derivatives(self, parameters: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """With `y` as [multipliers, 1]: the derivative in p of the rows, and the second derivatives of
        `weights @ rows` in (y, p) and in (p, p)."""
        (rows, columns), count = self.shape, self.dimension
        row, multiplier, monomial, coefficient, slot, parameter = self._by_factor
        slopes = coefficient * self.products.slopes(parameters).ravel()[slot]
        at_y, at_weights = y[multiplier], weights[row]
        jacobian = np.bincount(row * count + parameter, slopes * at_y, rows * count).astype(float)
        mixed = np.bincount(multiplier * count + parameter, slopes * at_weights, columns * count).astype(
            float
        )
        totals = np.bincount(monomial, coefficient * at_y * at_weights, len(self.monomials))
        hessian = self.products.hessian(parameters, totals / np.maximum(self.products.degrees, 1))
        return jacobian.reshape(rows, count), mixed.reshape(columns, count)[:-1], hessian

    @cached_property
    def _by_factor(self) -> tuple[Ints, Ints, Ints, Floats, Ints, Ints]:
        """Each term once per factor, with that factor's slot in the table and its parameter."""
        table = self.products.table
        term, place = np.nonzero((table < self.dimension)[self.monomial])
        monomial = self.monomial[term]
        slot = monomial * table.shape[1] + place
        return (
            self.row[term],
            self.multiplier[term],
            monomial,
            self.coefficient[term],
            slot,
            table.ravel()[slot],
        )

    @cached_property
    def _by_multiplier(self) -> tuple[sparse.csr_array, Ints, Ints]:
        """The map from the monomials to the nonzeros of `matrix_at`, and the pattern of those."""
        rows, columns = self.shape
        places, entry = np.unique(self.multiplier * rows + self.row, return_inverse=True)
        shape = len(places), len(self.monomials)
        terms = sparse.csr_array((self.coefficient, (entry, self.monomial)), shape=shape)
        return terms, places % rows, np.searchsorted(places, rows * np.arange(columns + 1))


def dualise(program: GramProgram, parameters: int, kept: Reduction | None = None) -> DualProgram:
    """The Lagrangian is form_0 - sum y_k form_k + sum <Y, matrix>. Its constant is the objective, its terms
    in the scalars vanish, and its terms in the Gram matrix are minus the slack.

    Only what is `kept` gets multipliers and rows. By default that is `reduce(program)`.
    """
    kept = kept or reduce(program)
    forms, width = program.shape
    constraints = np.append(kept.inequalities, kept.equations)
    entries = np.arange(1 + program.inequalities + program.equations, forms)
    count = len(constraints) + len(entries)

    variable_of, weight_of = np.full(forms, -1), np.full(forms, -1.0)
    variable_of[np.concatenate([[0], constraints, entries])] = np.arange(count + 1)
    weight_of[0] = 1.0
    weight_of[entries] = 1 + np.concatenate([np.zeros(0), *map(off_diagonal, program.matrix_sizes)])

    triangles = [_triangle_columns(basis) for basis in kept.blocks]
    columns = np.concatenate([[width - 1], kept.free, *triangles])
    row_of, factor_of = np.full(width, -1), np.ones(width)
    row_of[columns] = np.arange(len(columns))
    for basis, triangle in zip(kept.blocks, triangles, strict=True):
        factor_of[triangle] = -1 / (1 + off_diagonal(len(basis)))

    terms = (variable_of[program.form] >= 0) & (row_of[program.column] >= 0)
    form, column = program.form[terms], program.column[terms]
    used, monomial = np.unique(np.concatenate([0 * entries, program.monomial[terms]]), return_inverse=True)
    own = np.arange(len(entries))
    coefficient = np.append(
        np.ones(len(own)), program.coefficient[terms] * weight_of[form] * factor_of[column]
    )
    return DualProgram(
        forms=np.append(constraints, entries),
        columns=np.append(columns, np.full(len(entries), -1)),
        names=(*(program.labels[k - 1] for k in constraints), *_entry_names(program.matrix_sizes)),
        dimension=parameters,
        free=np.arange(count + 1) > len(kept.inequalities),
        ceiling=np.append(1.0, np.full(count, np.inf)),
        equations=len(kept.free),
        inequalities=0,
        psd=(*map(len, kept.blocks), *program.matrix_sizes),
        monomials=tuple(program.monomials[k] for k in used),
        row=np.append(len(columns) + own, row_of[column]),
        variable=np.append(1 + len(constraints) + own, variable_of[form]),
        monomial=monomial,
        coefficient=coefficient,
        magnitude=np.abs(coefficient),
    )


def _triangle_columns(basis: Ints) -> Ints:
    left, right = (basis[side] for side in np.tril_indices(len(basis)))
    return left * (left + 1) // 2 + right


def _entry_names(sizes: tuple[int, ...]) -> list[str]:
    return [f"matrix{k}_{i}_{j}" for k, size in enumerate(sizes) for i in range(size) for j in range(i + 1)]
