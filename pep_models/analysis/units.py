"""Taking the units out of a Gram program.

Give a unit to each kind of vector and of scalar, each parameter and each form. A coefficient becomes

    coefficient * unit of its column * unit of its monomial / unit of its form.

The units are those that bring the terms of each form nearest to one size, by least squares in logarithms.
Writing the model in other units, with another L or R say, only shifts that fit. So the normalised program is
the same, up to rounding, and so is everything that is computed from it.

A coefficient can be small for another reason than units, as mu/L can. So the fit is repeated with each term
weighted by its size, which leaves the small ones small.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import linalg, sparse

from bnbqcqp.support.arrays import Flags, Floats, Ints
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.monomials import Monomials

# The fit ends once no unit moves by more than this power of 2.
MOST_FITS, SETTLED = 10, 0.3
LEAST_WEIGHT = 1e-6
# A square on the small side of an inequality, such as mu |x|^2, may be tiny and so says little about units.
SQUARE_WEIGHT = 1e-2
# A parameter's box sets its unit where the terms leave that open, and holds a unit that would be larger.
BOX_WEIGHT, BOX_PENALTY = 1e-2, 1e3
# The fit is singular along changes of units that change no coefficient. A ridge makes it definite, and
# refinement removes the ridge's bias.
RIDGE, REFINEMENTS = 1e-10, 3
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


def normalise(
    program: GramProgram,
    box: tuple[Floats, Floats] | None = None,
    *,
    parameter_units: Floats | None = None,
    binary: bool = False,
) -> tuple[GramProgram, Units]:
    """The program without units, in which the largest coefficient of each form is 1, and the units.

    A program with parameters needs their `box`, or else `parameter_units` to adopt. The far end of a finite
    side of the box becomes a power of 2. With `binary` every unit is a power of 2 instead: the program is
    then exactly equivalent, but depends on the model's units by factors below 2.
    """
    if parameter_units is None:
        extents = np.zeros(0) if box is None else np.maximum(np.abs(box[0]), np.abs(box[1]))
        fitted = _fit(program, extents)
        parameter_units = _aligned(fitted[program.gram_size + program.scalars :], extents, binary)
    else:
        plain = replace(Units.ones(program, 0), parameters=parameter_units).applied_to(program)
        fitted = _fit(replace(plain, monomials=((),), monomial=0 * plain.monomial), np.zeros(0))
    leaves = np.exp2(_rounded(fitted) if binary else fitted)[: program.gram_size + program.scalars]
    vectors, scalars = np.split(leaves, [program.gram_size])
    units = Units(vectors, scalars, parameter_units, np.ones(program.shape[0]))
    units = replace(units, forms=_form_units(units.applied_to(program), binary))
    return units.applied_to(program), units


def _fit(program: GramProgram, extents: Floats) -> Floats:
    """The base-2 logarithms of the units of the vectors, the scalars and the parameters."""
    size, first_entry = program.gram_size, 1 + program.inequalities + program.equations
    leaves = size + program.scalars
    wanted = leaves + len(extents)
    count = wanted + sum(program.matrix_sizes)
    terms = np.flatnonzero(_sets_a_size(program))
    if not len(terms) or not count:
        return np.zeros(wanted)
    form, column = program.form[terms], program.column[terms]

    # Each term lists the unknowns whose logarithms add to its own, where `count` stands for none. A matrix
    # has one unknown for each row, and then its entries have one size, as the terms of a form have.
    left, right = np.tril_indices(size)
    table = Monomials(program.monomials, len(extents)).table
    rows, group = [np.full((first_entry, 2), count)], [np.arange(first_entry)]
    for k, order in enumerate(program.matrix_sizes):
        rows.append(wanted + sum(program.matrix_sizes[:k]) + np.transpose(np.tril_indices(order)))
        group.append(np.full(len(rows[-1]), first_entry + k))
    kinds = np.array(program.kinds or range(leaves), dtype=np.int64)
    unknowns = np.column_stack(
        [
            np.concatenate([kinds[left], kinds[size:], [count]])[column],
            np.append(kinds[right], np.full(program.scalars + 1, count))[column],
            np.where(table < len(extents), leaves + table, count)[program.monomial[terms]],
            np.vstack(rows)[form],
        ]
    )
    term, slot = np.nonzero(unknowns < count)
    powers = sparse.csr_array((np.ones(len(term)), (term, unknowns[term, slot])), shape=(len(terms), count))
    groups = np.unique(np.concatenate(group)[form], return_inverse=True)[1]
    places = groups[term] * count + unknowns[term, slot]

    boxed = (extents > 0) & np.isfinite(extents)
    has_box, anchor = np.zeros((2, count))
    has_box[leaves:wanted], anchor[leaves:wanted] = boxed, np.log2(np.where(boxed, extents, 1.0))
    pull = BOX_WEIGHT * has_box

    is_square = np.append(left == right, np.zeros(program.scalars + 1, dtype=bool))[column]
    is_bounded = (form > 0) & (form <= program.inequalities) & (program.coefficient[terms] > 0)
    weights = trust = np.where(is_square & is_bounded, SQUARE_WEIGHT, 1.0)
    sizes = given = np.log2(np.abs(program.coefficient[terms]))
    logs, transposed = np.zeros(count), powers.T.tocsr()
    for fit in range(MOST_FITS):
        # The unit of a form is the weighted mean of its terms, and is eliminated.
        totals = np.bincount(groups, weights)
        misses = sizes - (np.bincount(groups, weights * sizes) / totals)[groups]
        sums = np.bincount(places, weights[term], len(totals) * count)
        sums = sums.reshape(-1, count) / np.sqrt(totals)[:, None]
        weighted = transposed.copy()
        weighted.data *= weights[weighted.indices]
        normal = (weighted @ powers).toarray() + np.diag(pull)
        ridge = RIDGE * np.where(normal.diagonal() > 0, normal.diagonal(), 1.0)
        step = _solve_singular(normal - sums.T @ sums, pull * (anchor - logs) - weighted @ misses, ridge)
        logs += step
        if fit and np.abs(step).max() < SETTLED:
            break
        sizes = given + powers @ logs
        pull = has_box * np.where(logs > anchor, BOX_PENALTY, BOX_WEIGHT)
        weights = trust * _weights(sizes, groups, term, places)
    return np.append(logs[kinds], logs[leaves:wanted])


def _weights(sizes: Floats, groups: Ints, term: Ints, places: Ints) -> Floats:
    """Terms count in proportion to their size. But an unknown's largest term in a form counts even where it
    is small, or else the unknown could shrink out of sight. `places` numbers the pairs (form, unknown)."""
    top = _largest_of_each(groups, sizes)[groups]
    own = _largest_of_each(places, sizes[term])[places]
    weights = np.maximum(np.exp2(sizes - top), LEAST_WEIGHT)
    np.maximum.at(weights, term, np.exp2(sizes[term] - own) / (1 + top[term] - own) ** 2)
    return weights


def _largest_of_each(keys: Ints, values: Floats) -> Floats:
    largest = np.full(keys.max(initial=0) + 1, -np.inf)
    np.maximum.at(largest, keys, values)
    return largest


def _sets_a_size(program: GramProgram) -> Flags:
    """All terms but zeros and the objective's constant."""
    return (program.coefficient != 0) & ((program.form > 0) | (program.column < program.shape[1] - 1))


def _solve_singular(matrix: Floats, right: Floats, ridge: Floats) -> Floats:
    factor = linalg.cho_factor(matrix + np.diag(ridge), check_finite=False)
    solution = np.zeros(len(right))
    for _ in range(REFINEMENTS):
        solution += linalg.cho_solve(factor, right - matrix @ solution, check_finite=False)
    return solution


def _form_units(program: GramProgram, binary: bool) -> Floats:
    """The largest coefficient of each form; for a matrix, the geometric mean of two on its diagonal."""
    units, terms = np.zeros(program.shape[0]), _sets_a_size(program)
    np.maximum.at(units, program.form[terms], np.abs(program.coefficient[terms]))
    units[units == 0] = 1.0
    if binary:
        units = np.exp2(2 * _rounded(np.log2(units) / 2))
    for order, forms in program.matrices():
        left, right = np.tril_indices(order)
        roots = np.sqrt(units[forms][left == right])
        units[forms] = roots[left] * roots[right]
    return units


def _aligned(logs: Floats, extents: Floats, binary: bool) -> Floats:
    """Units near the fitted ones, each of which divides its extent into 1, 2, 4, ... parts."""
    boxed = (extents > 0) & np.isfinite(extents)
    ends = np.where(boxed, extents, 1.0)
    units = np.where(boxed, ends / np.exp2(_rounded(np.log2(ends) - logs).clip(0)), np.exp2(logs))
    return np.exp2(_rounded(np.log2(units))) if binary else units


def _rounded(exponents: Floats) -> Floats:
    return np.floor(exponents + 1 - ROUND_UP_FROM)


def _divided(ends: Floats, units: Floats, outwards: int) -> Floats:
    quotients = ends / units
    for k in np.flatnonzero(np.isfinite(quotients)):
        if outwards * (Fraction(quotients[k]) * Fraction(units[k]) - Fraction(ends[k])) < 0:
            quotients[k] = np.nextafter(quotients[k], outwards * np.inf)
    return quotients
