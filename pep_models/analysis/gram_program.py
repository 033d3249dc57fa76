"""A performance estimation problem as arrays: an SDP whose data are polynomials in unknown parameters p.

    maximise  form_0   subject to   form_k <= 0 or = 0,   matrices of forms PSD,   G PSD.

A form is linear in the Gram matrix G and the scalars F. Its columns are the lower triangle of G row by row
(G_ij for i > j counts once), then F, then the constant 1. Term t adds to form `form[t]`

    coefficient[t] * product of p[k] for k in monomials[monomial[t]] * column[t].

Form 0 is the objective. Then come the `inequalities`, the `equations`, and the lower triangle of each matrix.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram
from bnbqcqp.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class GramProgram:
    gram_size: int
    scalars: int
    inequalities: int
    equations: int
    matrix_sizes: tuple[int, ...]
    monomials: tuple[tuple[int, ...], ...]  # sorted parameter indices, with repeats; the first is ()
    form: Ints
    monomial: Ints
    column: Ints
    coefficient: Floats
    labels: tuple[str, ...]  # a distinct name for each inequality and equation

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of forms and of columns."""
        entries = sum(size * (size + 1) // 2 for size in self.matrix_sizes)
        triangle = self.gram_size * (self.gram_size + 1) // 2
        return 1 + self.inequalities + self.equations + entries, triangle + self.scalars + 1

    def forms_at(self, parameters: Floats) -> sparse.csr_array:
        numbers = np.asarray(parameters, dtype=float).tolist()
        values = np.array([math.prod(numbers[k] for k in monomial) for monomial in self.monomials])
        entries = self.coefficient * values[self.monomial]
        return sparse.csr_array((entries, (self.form, self.column)), shape=self.shape)

    def at(self, parameters: Floats) -> "GramProgram":
        """The same program with numbers in place of the parameters."""
        forms = self.forms_at(parameters).tocoo()
        form, column = forms.row.astype(np.int64), forms.col.astype(np.int64)
        return replace(
            self,
            monomials=((),),
            form=form,
            monomial=np.zeros_like(form),
            column=column,
            coefficient=forms.data,
        )

    def conic_at(self, parameters: Floats) -> tuple[ConicProgram, float]:
        """The SDP in (G, F), and the objective's constant: the worst case is that constant less the minimum.

        Its rows are the equations, the inequalities, G and the matrices.
        """
        forms = self.forms_at(parameters)
        first, last = 1 + self.inequalities, 1 + self.inequalities + self.equations
        gram = sparse.eye_array(self.gram_size * (self.gram_size + 1) // 2, forms.shape[1], format="csr")
        rows = sparse.vstack([-forms[first:last], -forms[1:first], gram, forms[last:]], format="csr")
        objective = forms[:1].toarray()[0]
        sizes = tuple(size for size in (self.gram_size, *self.matrix_sizes) if size)
        offset = rows[:, -1:].toarray()[:, 0]
        conic = ConicProgram(-objective[:-1], rows[:, :-1], offset, self.equations, self.inequalities, sizes)
        return conic, float(objective[-1])
