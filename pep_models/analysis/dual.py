"""The dual of a Gram program: the best guarantee that weighted inequalities prove.

It is an SDP in the multipliers, with polynomials in the parameters as its data. Its first blocks are the
slack of the Gram matrix, and then come the multipliers of the model's matrix constraints.
"""

from dataclasses import dataclass

import numpy as np

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.support.arrays import Ints
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.reduction import Reduction, reduce
from pep_models.analysis.sdp.polynomial.monomials import Monomials
from pep_models.analysis.sdp.polynomial.program import PolynomialSdp


@dataclass(frozen=True, eq=False, kw_only=True)
class DualProgram(PolynomialSdp):
    """`forms` gives the form of the Gram program that each multiplier weights, and `columns` the column that
    each row stands for. That is -1 for the rows that only repeat the multipliers of a matrix."""

    forms: Ints
    columns: Ints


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

    multiplier_of, weight_of = np.full(forms, -1), np.full(forms, -1.0)
    multiplier_of[np.concatenate([constraints, entries, [0]])] = np.arange(count + 1)
    weight_of[0] = 1.0
    weight_of[entries] = 1 + np.concatenate([np.zeros(0), *map(off_diagonal, program.matrix_sizes)])

    triangles = [_triangle_columns(basis) for basis in kept.blocks]
    columns = np.concatenate([[width - 1], kept.free, *triangles])
    row_of, factor_of = np.full(width, -1), np.ones(width)
    row_of[columns] = np.arange(len(columns))
    for basis, triangle in zip(kept.blocks, triangles, strict=True):
        factor_of[triangle] = -1 / (1 + off_diagonal(len(basis)))

    terms = (multiplier_of[program.form] >= 0) & (row_of[program.column] >= 0)
    form, column = program.form[terms], program.column[terms]
    used, monomial = np.unique(np.concatenate([0 * entries, program.monomial[terms]]), return_inverse=True)
    own = np.arange(len(entries))
    return DualProgram(
        forms=np.append(constraints, entries),
        columns=np.append(columns, np.full(len(entries), -1)),
        names=(*(program.labels[k - 1] for k in constraints), *_entry_names(program.matrix_sizes)),
        nonnegatives=len(kept.inequalities),
        zeros=len(kept.free),
        psd=(*map(len, kept.blocks), *program.matrix_sizes),
        monomials=Monomials([program.monomials[k] for k in used], parameters),
        row=np.append(len(columns) + own, row_of[column]),
        multiplier=np.append(len(constraints) + own, multiplier_of[form]),
        monomial=monomial,
        coefficient=np.append(
            np.ones(len(own)), program.coefficient[terms] * weight_of[form] * factor_of[column]
        ),
    )


def _triangle_columns(basis: Ints) -> Ints:
    left, right = (basis[side] for side in np.tril_indices(len(basis)))
    return left * (left + 1) // 2 + right


def _entry_names(sizes: tuple[int, ...]) -> list[str]:
    return [f"matrix{k}_{i}_{j}" for k, size in enumerate(sizes) for i in range(size) for j in range(i + 1)]
