"""The Cholesky form, for solvers that know no PSD constraints.

Each matrix gets variables Z equal to its entries, a lower triangular P with a nonnegative diagonal and
Z = PP', and the inequalities |Z_ij| <= (Z_ii + Z_jj) / 2 that this implies.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bnbqcqp.problem import Problem, PsdConstraint, distinct_names
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Ints
from bnbqcqp.toolkit.local import with_factors


def cholesky_form(
    problem: Problem, largest: float = math.inf, columns: Sequence[Ints] | None = None
) -> Problem:
    """Two restrictions are optional: `largest` bounds Z and each variable that has no bound, and `columns`
    lists for each matrix the columns of P that may be nonzero."""
    factored = with_factors(_with_matrix_variables(problem)).problem
    names = list(problem.names)
    lower = [np.where(np.isinf(problem.lower), -largest, problem.lower)]
    upper = [np.where(np.isinf(problem.upper), largest, problem.upper)]
    for letter, bound in (("Z", largest), ("P", math.sqrt(largest))):
        for index, block in enumerate(problem.psd):
            left, right = np.tril_indices(block.size)
            names += [f"{letter}{index}_{i}_{j}" for i, j in zip(left, right, strict=True)]
            kept = np.isin(right, right if letter == "Z" or columns is None else columns[index])
            lower.append(np.where(kept & (left != right), -bound, 0.0))
            upper.append(np.where(kept, bound, 0.0))
    return replace(
        factored, lower=np.concatenate(lower), upper=np.concatenate(upper), names=distinct_names(names)
    )


def _with_matrix_variables(problem: Problem) -> Problem:
    equations, inequalities, blocks, size = [], [], [], problem.size
    for block in problem.psd:
        entries, own = block.entries, np.arange(block.entries.count)
        variables = Quadratics.from_terms(
            len(own), own, np.full(len(own), ONE), size + own, np.ones(len(own))
        )
        equations.append(
            Quadratics.from_terms(
                len(own),
                np.append(entries.row, own),
                np.append(entries.first, variables.first),
                np.append(entries.second, variables.second),
                np.append(entries.coefficient, -variables.coefficient),
            )
        )
        inequalities += [_implied(block.size, size, sign) for sign in (1.0, -1.0)]
        blocks.append(PsdConstraint(block.size, variables))
        size += len(own)
    added, implied = size - problem.size, sum(part.count for part in inequalities)
    return replace(
        problem,
        lower=np.append(problem.lower, np.full(added, -np.inf)),
        upper=np.append(problem.upper, np.full(added, np.inf)),
        integer=np.append(problem.integer, np.zeros(added, dtype=bool)),
        rows=Quadratics.stack([problem.rows, *equations, *inequalities]),
        row_lower=np.append(problem.row_lower, np.zeros(added + implied)),
        row_upper=np.concatenate([problem.row_upper, np.zeros(added), np.full(implied, np.inf)]),
        psd=tuple(blocks),
        names=(),
        row_names=(),
    )


def _implied(size: int, first: int, sign: float) -> Quadratics:
    """Z_ii + Z_jj + 2 sign Z_ij, for a matrix whose triangle begins at variable `first`."""
    i, j = np.tril_indices(size, -1)
    places = np.concatenate([i * (i + 3) // 2, j * (j + 3) // 2, i * (i + 1) // 2 + j])
    rows, weights = np.tile(np.arange(len(i)), 3), np.repeat([1.0, 1.0, 2 * sign], len(i))
    return Quadratics.from_terms(len(i), rows, np.full(len(rows), ONE), first + places, weights)
