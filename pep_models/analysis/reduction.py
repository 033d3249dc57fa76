"""Exact reductions of a Gram program, valid for every value of its parameters.

Interior-point methods and the engine's bound need a strictly feasible worst case and strictly feasible
multipliers. A model as written has neither: it is invariant under translation, repeats inequalities and
may hold points that can escape to infinity. None of these reductions changes the best provable guarantee.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Flags, Floats, Ints
from pep_models.analysis.degeneracy import appearances, escaping, groups, is_free, sides, slopes
from pep_models.analysis.gram_program import GramProgram

# A linear dependence must hold to this share of its terms, which is rounding error in the model's data.
DEPENDENCE = 1e-11
# Eigenvalues and pivots below this only nominate a dependence, which is then tested as above.
NOMINATION = 1e-9


@dataclass(frozen=True, eq=False)
class Reduction:
    """What remains. `free` lists the columns that no cone restricts, and `blocks` the Gram basis in
    groups between which no form takes an inner product."""

    inequalities: Ints
    equations: Ints
    free: Ints
    blocks: list[Ints]

    @staticmethod
    def none(program: GramProgram) -> "Reduction":
        """Everything remains, so that a solution holds a whole worst case."""
        forms = 1 + np.arange(program.inequalities + program.equations)
        inequalities, equations = np.split(forms, [program.inequalities])
        scalars = program.shape[1] - 1 - program.scalars + np.arange(program.scalars)
        blocks = [np.arange(program.gram_size)] if program.gram_size else []
        return Reduction(inequalities, equations, scalars, blocks)


def reduce(program: GramProgram, without: Collection[str] = ()) -> Reduction:
    """`without` names inequalities to leave out, together with their repeats."""
    reducer = _Reducer(program)
    reducer.drop_idle_columns()
    reducer.merge_repeated_inequalities()
    if without:
        reducer.alive &= ~np.isin(reducer.form, 1 + np.flatnonzero(np.isin(program.labels, list(without))))
        reducer.drop_idle_columns()
    reducer.drop_dependent_equations()
    return reducer.result()


def dependent_columns(rows: Ints, columns: Ints, values: Floats) -> Ints:
    """Columns of a sparse matrix that the others span; the earliest ones where there is a choice.

    Unlike `spanning_rows`, it tests each row on its own, as a bound is false if a needed equation is dropped.
    """
    if not len(values):
        return columns
    used, columns = np.unique(columns, return_inverse=True)
    matrix = sparse.csr_array((values, (np.unique(rows, return_inverse=True)[1], columns)))
    for line in (np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices):
        matrix.data /= np.sqrt(np.bincount(line, matrix.data**2)).clip(np.finfo(float).tiny)[line]
    eigenvalues, vectors = np.linalg.eigh((matrix.T @ matrix).toarray())
    null = vectors[:, eigenvalues < NOMINATION].T
    pivots: dict[int, int] = {}
    for column in range(len(used) if len(null) else 0):
        sizes = np.abs(null[:, column])
        sizes[list(pivots)] = 0
        if sizes.max() > np.sqrt(NOMINATION):
            row = int(sizes.argmax())
            direction = null[row] / null[row, column]
            null = null - np.outer(null[:, column], direction)
            null[row], pivots[row] = direction, column
    null[np.abs(null) < NOMINATION] = 0
    if not pivots:
        return used[:0]
    exact = (np.abs(matrix @ null.T) <= DEPENDENCE * (abs(matrix) @ np.abs(null.T))).all(axis=0)
    return used[[column for row, column in pivots.items() if exact[row]]]


class _Reducer:
    """The program's terms, of which `alive` marks those that remain."""

    def __init__(self, program: GramProgram) -> None:
        forms, self.width = program.shape
        count = len(program.monomials)
        terms = sparse.coo_array(
            (program.coefficient, (program.form * count + program.monomial, program.column)),
            shape=(forms * count, self.width),
        )
        terms.sum_duplicates()
        self.source = terms.row.astype(np.int64)
        self.form, self.monomial = np.divmod(self.source, count)
        self.column, self.coefficient = terms.col.astype(np.int64), terms.data
        self.alive: Flags = self.coefficient != 0
        self.size = program.gram_size
        self.is_inequality, self.is_equation = np.zeros((2, forms), dtype=bool)
        self.is_inequality[1 : 1 + program.inequalities] = True
        self.is_equation[1 + program.inequalities : 1 + program.inequalities + program.equations] = True
        self.summed = replace(
            program, form=self.form, monomial=self.monomial, column=self.column, coefficient=self.coefficient
        )
        self.left, self.right = sides(self.summed)

    def free_terms(self) -> Flags:
        free = self.alive.copy()
        free[self.alive] = is_free(self.left[self.alive], self.right[self.alive])
        return free & (self.column < self.width - 1)

    def drop_idle_columns(self) -> None:
        remaining = -1
        while remaining != self.alive.sum():
            remaining = int(self.alive.sum())
            self.drop_unseen_directions()
            self.drop_escapable_inequalities()

    def drop_unseen_directions(self) -> None:
        """Fix at zero one basis vector, or scalar, for each direction along which no form changes."""
        gram = self.alive & (self.left >= 0)
        terms = self.source[gram], self.left[gram], self.right[gram], self.coefficient[gram]
        unseen = dependent_columns(*appearances(*terms, self.size))
        self.alive &= ~(np.isin(self.left, unseen) | np.isin(self.right, unseen))
        free = self.free_terms()
        unseen = dependent_columns(self.source[free], self.column[free], self.coefficient[free])
        self.alive &= ~np.isin(self.column, unseen)

    def drop_escapable_inequalities(self) -> None:
        alive, slope = self.alive, slopes(self.summed, self.is_inequality)
        escapes = escaping(self.column[alive], self.left[alive], self.right[alive], slope[alive])
        self.alive &= ~np.isin(self.form, self.form[alive][escapes])

    def merge_repeated_inequalities(self) -> None:
        """Keep one of equal inequalities, make opposite ones an equation, and drop those that always hold."""
        terms = np.flatnonzero(self.alive & self.is_inequality[self.form])
        seen: dict[bytes, tuple[int, bool]] = {}
        for group in np.split(terms, np.flatnonzero(np.diff(self.form[terms])) + 1) if len(terms) else []:
            form, values = self.form[group[0]], self.coefficient[group]
            shape = np.round(values / values[0], 13) + 0.0
            key = b"".join(part.tobytes() for part in (self.monomial[group], self.column[group], shape))
            first, positive = seen.setdefault(key, (form, values[0] > 0))
            if positive != (values[0] > 0):
                self.is_inequality[first], self.is_equation[first] = False, True
            if first != form or self._always_holds(group):
                self.alive[group] = False

    def _always_holds(self, group: Ints) -> bool:
        constant = self.column[group] == self.width - 1
        return bool((constant & (self.monomial[group] == 0) & (self.coefficient[group] < 0)).all())

    def drop_dependent_equations(self) -> None:
        terms = self.alive & self.is_equation[self.form]
        places = self.monomial[terms] * self.width + self.column[terms]
        self.alive &= ~np.isin(
            self.form, dependent_columns(places, self.form[terms], self.coefficient[terms])
        )

    def result(self) -> Reduction:
        forms, free = np.unique(self.form[self.alive]), self.free_terms()
        gram = self.alive & ~free & (self.left >= 0)
        left, right = self.left[gram], self.right[gram]
        return Reduction(
            inequalities=forms[self.is_inequality[forms]],
            equations=forms[self.is_equation[forms]],
            free=np.unique(self.column[free]),
            blocks=groups(np.union1d(left, right), left, right),
        )
