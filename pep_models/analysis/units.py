"""Taking the units out of a Gram program.

Give a unit to each kind of vector and of scalar, each parameter and each form. A coefficient becomes

    coefficient * unit of its column * unit of its monomial / unit of its form.

The units are fitted to the coefficients, in a way that follows any change of the model's own. So with another
L or R the normalised program is the same, up to rounding, and so is everything that is computed from it.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.levelling import level, sets_a_size
from pep_models.analysis.sdp.polynomial.monomials import Monomials

# Exponents round up from here and not from 1/2, which they often equal and where rounding error would decide.
ROUND_UP_FROM = 0.5137


@dataclass(frozen=True, eq=False)
class Units:
    """A quantity of the model is its unit times that of the normalised program."""

    vectors: Floats
    scalars: Floats
    parameters: Floats
    forms: Floats  # an entry (i, j) of a matrix has the unit d_i d_j, which keeps the matrix PSD

    @staticmethod
    def ones(program: GramProgram, parameters: int) -> "Units":
        return Units(*map(np.ones, (program.gram_size, program.scalars, parameters, program.shape[0])))

    @property
    def objective(self) -> float:
        return float(self.forms[0])

    @property
    def columns(self) -> Floats:
        left, right = np.tril_indices(len(self.vectors))
        return np.concatenate([self.vectors[left] * self.vectors[right], self.scalars, [1.0]])

    @property
    def multipliers(self) -> Floats:
        """Of the multiplier of each form."""
        return self.objective / self.forms

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A box of the model in these units, rounded outwards."""
        return _divided(lower, self.parameters, -1), _divided(upper, self.parameters, 1)

    def applied_to(self, program: GramProgram) -> GramProgram:
        monomials = Monomials(program.monomials, len(self.parameters)).at(self.parameters)
        factors = self.columns[program.column] * monomials[program.monomial] / self.forms[program.form]
        return replace(program, coefficient=program.coefficient * factors)


def normalise(program: GramProgram, box: tuple[Floats, Floats] | None = None) -> tuple[GramProgram, Units]:
    """The program without units, in which the largest coefficient of each form is 1, and the units.

    A program with parameters needs their `box`. The far end of each finite side becomes a power of 2.
    """
    extents = np.zeros(0) if box is None else np.maximum(np.abs(box[0]), np.abs(box[1]))
    ends = [program.gram_size, program.gram_size + program.scalars]
    vectors, scalars, parameters = np.split(level(program, extents), ends)
    units = Units(
        np.exp2(vectors), np.exp2(scalars), _aligned(parameters, extents), np.ones(program.shape[0])
    )
    units = replace(units, forms=_form_units(units.applied_to(program)))
    return units.applied_to(program), units


def _form_units(program: GramProgram) -> Floats:
    """The largest coefficient of each form; for a matrix, the geometric mean of two on its diagonal."""
    units, terms = np.zeros(program.shape[0]), sets_a_size(program)
    np.maximum.at(units, program.form[terms], np.abs(program.coefficient[terms]))
    units[units == 0] = 1.0
    for order, forms in program.matrices():
        left, right = np.tril_indices(order)
        roots = np.sqrt(units[forms][left == right])
        units[forms] = roots[left] * roots[right]
    return units


def _aligned(logs: Floats, extents: Floats) -> Floats:
    """Units near the fitted ones, each of which divides its extent into 1, 2, 4, ... parts."""
    boxed = (extents > 0) & np.isfinite(extents)
    ends = np.where(boxed, extents, 1.0)
    halvings = np.floor(np.log2(ends) - logs + 1 - ROUND_UP_FROM).clip(0)
    return np.where(boxed, ends / np.exp2(halvings), np.exp2(logs))


def _divided(ends: Floats, units: Floats, outwards: int) -> Floats:
    quotients = ends / units
    for k in np.flatnonzero(np.isfinite(quotients)):
        if outwards * (Fraction(quotients[k]) * Fraction(units[k]) - Fraction(ends[k])) < 0:
            quotients[k] = np.nextafter(quotients[k], outwards * np.inf)
    return quotients
