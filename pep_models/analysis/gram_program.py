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

from bnbqcqp.backends.conic import triangle_blocks
from bnbqcqp.support.arrays import Flags, Floats, Ints
from pep_models.language.sums import EVALUATION_ERROR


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
    # Basis vectors, then scalars, with equal numbers here share a unit. If it is empty, each has its own.
    kinds: tuple[int, ...] = ()
    initial: tuple[str, ...] = ()  # the labels of the conditions that set the scale

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of forms and of columns."""
        entries = sum(size * (size + 1) // 2 for size in self.matrix_sizes)
        triangle = self.gram_size * (self.gram_size + 1) // 2
        return 1 + self.inequalities + self.equations + entries, triangle + self.scalars + 1

    def matrices(self) -> list[tuple[int, slice]]:
        """The size and the forms of each matrix."""
        return triangle_blocks(1 + self.inequalities + self.equations, self.matrix_sizes)

    def at(self, parameters: Floats, fixed: Flags | None = None) -> "GramProgram":
        """The same program with numbers in place of the parameters, or of those that are `fixed`."""
        numbers = np.asarray(parameters, dtype=float).tolist()
        stays = np.zeros(len(numbers), dtype=bool) if fixed is None else ~fixed
        values = np.array([math.prod(numbers[k] for k in m if not stays[k]) for m in self.monomials])
        rests = [tuple(k for k in monomial if stays[k]) for monomial in self.monomials]
        numbering = {rest: k for k, rest in enumerate(dict.fromkeys(rests))}
        monomial = np.array([numbering[rest] for rest in rests])[self.monomial]
        shape = (*self.shape, len(numbering))
        keys = np.ravel_multi_index((self.form, self.column, monomial), shape)
        keys, coefficient = sum_equal(keys, self.coefficient * values[self.monomial])
        form, column, monomial = np.unravel_index(keys, shape)
        return replace(
            self,
            monomials=tuple(numbering),
            form=form,
            monomial=monomial,
            column=column,
            coefficient=coefficient,
        )


def sum_equal(keys: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """The distinct keys, and the sum of the weights of each, without the sums that cancel."""
    distinct, inverse = np.unique(keys, return_inverse=True)
    sums = np.bincount(inverse, weights, len(distinct))
    kept = ~(
        np.abs(sums) <= EVALUATION_ERROR * np.bincount(inverse, np.abs(weights), len(distinct))
    ) | np.isinf(sums)
    return distinct[kept], sums[kept].astype(float)
