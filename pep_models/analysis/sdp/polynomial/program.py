"""An SDP whose data are polynomials in parameters.

    minimise  row_0(p, y)   subject to   `zeros` rows = 0,   blocks of rows PSD,   y[:nonnegatives] >= 0.

Every row is affine in the multipliers y and a polynomial in the parameters p. Term t adds to row `row[t]`

    coefficient[t] * monomials[monomial[t]](p) * y[multiplier[t]],   where y[len(names)] stands for 1.

A block is a lower triangle, row by row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import triangle_blocks
from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.sdp.polynomial.monomials import Monomials
from pep_models.analysis.sdp.solver import Sdp

CANCELLATION = 1e-14  # a sum this small beside its terms is their rounding error


@dataclass(frozen=True, eq=False, kw_only=True)
class PolynomialSdp:
    names: tuple[str, ...]
    nonnegatives: int
    zeros: int
    psd: tuple[int, ...]
    monomials: Monomials
    row: Ints
    multiplier: Ints
    monomial: Ints
    coefficient: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows, and of multipliers with the constant 1."""
        return 1 + self.zeros + sum(n * (n + 1) // 2 for n in self.psd), len(self.names) + 1

    def blocks(self) -> list[tuple[int, slice]]:
        """The size and the rows of each block."""
        return triangle_blocks(1 + self.zeros, self.psd)

    def at(self, parameters: Floats) -> sparse.csc_array:
        """The rows as a matrix that multiplies [y, 1]."""
        terms, indices, starts = self._by_multiplier
        return sparse.csc_array((terms @ self.monomials.at(parameters), indices, starts), shape=self.shape)

    def sdp_at(self, parameters: Floats) -> Sdp:
        """Coefficients that cancel, as 1 - h does at h = 1, are exactly 0 in it."""
        terms, rows, starts = self._by_multiplier
        monomials = self.monomials.at(parameters)
        values, columns = terms @ monomials, np.repeat(np.arange(self.shape[1]), np.diff(starts))
        kept = ~(np.abs(values) <= CANCELLATION * (abs(terms) @ np.abs(monomials)))
        return Sdp(
            terms=(rows[kept], columns[kept], values[kept]),
            variables=len(self.names),
            signed=self.nonnegatives,
            zeros=self.zeros,
            psd=self.psd,
        )

    def derivatives(self, parameters: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """With `y` ending in its 1: the derivative in p of the rows, and the second derivatives of
        `weights @ rows` in (y, p) and in (p, p)."""
        (rows, columns), count = self.shape, self.monomials.parameters
        row, multiplier, monomial, coefficient, slot, parameter = self._by_factor
        slopes = coefficient * self.monomials.slopes(parameters).ravel()[slot]
        at_y, at_weights = y[multiplier], weights[row]
        jacobian = np.bincount(row * count + parameter, slopes * at_y, rows * count).astype(float)
        mixed = np.bincount(multiplier * count + parameter, slopes * at_weights, columns * count).astype(
            float
        )
        totals = np.bincount(monomial, coefficient * at_y * at_weights, len(self.monomials.factors))
        hessian = self.monomials.hessian(parameters, totals / np.maximum(self.monomials.degrees, 1))
        return jacobian.reshape(rows, count), mixed.reshape(columns, count)[:-1], hessian

    @cached_property
    def _by_factor(self) -> tuple[Ints, Ints, Ints, Floats, Ints, Ints]:
        """Each term once per factor, with that factor's slot in the table and its parameter."""
        table = self.monomials.table
        term, place = np.nonzero((table < self.monomials.parameters)[self.monomial])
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
        """The map from the monomials to the nonzeros of `at`, and the pattern of those."""
        rows, columns = self.shape
        places, entry = np.unique(self.multiplier * rows + self.row, return_inverse=True)
        shape = len(places), len(self.monomials.factors)
        terms = sparse.csr_array((self.coefficient, (entry, self.monomial)), shape=shape)
        return terms, places % rows, np.searchsorted(places, rows * np.arange(columns + 1))
