"""The way back from a PSD constraint M(x) to equations M(x) = PP', for local solvers."""

import numpy as np

from bnbqcqp.presolve.gram import cholesky
from bnbqcqp.presolve.reduction import Presolved
from bnbqcqp.problem import Problem, PsdConstraint
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Floats

# A zero column of P has no gradient and would stay zero, so a start is moved this far into the cone.
INSIDE = 1e-3


def with_factors(problem: Problem) -> Presolved:
    """The problem with a lower triangular P for each PSD constraint, after its own variables."""
    if not problem.psd:
        return Presolved(problem)
    starts = np.cumsum([problem.size, *(block.entries.count for block in problem.psd)])
    added = starts[-1] - problem.size
    equations = [_equations(block, start) for block, start in zip(problem.psd, starts, strict=False)]
    factored = Problem(
        lower=np.append(problem.lower, np.full(added, -np.inf)),
        upper=np.append(problem.upper, np.full(added, np.inf)),
        integer=np.append(problem.integer, np.zeros(added, dtype=bool)),
        objective=problem.objective,
        rows=Quadratics.stack([problem.rows, *equations]),
        row_lower=np.append(problem.row_lower, np.zeros(added)),
        row_upper=np.append(problem.row_upper, np.zeros(added)),
        maximize=problem.maximize,
    )

    def extend(x: Floats) -> Floats:
        factors = (cholesky(block(x)) + INSIDE * np.eye(block.size) for block in problem.psd)
        return np.concatenate([x, *(factor[np.tril_indices(len(factor))] for factor in factors)])

    return Presolved(factored, lambda x: x[: problem.size], extend)


def _equations(block: PsdConstraint, start: int) -> Quadratics:
    entries, (i, j) = block.entries, np.tril_indices(block.size)
    entry = np.repeat(np.arange(entries.count), j + 1)
    column = np.arange(len(entry)) - np.searchsorted(entry, entry)
    left, right = (start + side[entry] * (side[entry] + 1) // 2 + column for side in (i, j))
    return Quadratics.from_terms(
        entries.count,
        np.append(entries.row, entry),
        np.append(entries.first, left),
        np.append(entries.second, right),
        np.append(entries.coefficient, np.full(len(entry), -1.0)),
    )
