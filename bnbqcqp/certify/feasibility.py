"""What counts as a feasible point.

A point is feasible if it misses no bound, whole number, row or PSD constraint by more than the tolerance.
Misses are absolute, in the user's units, and are evaluated without cancellation error: the tolerance never
grows with the point. It shrinks for a constraint whose coefficients and terms are all below 1, which would
otherwise hold everywhere. A PSD constraint is missed by its most negative eigenvalue.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.decimals import whole_bounds
from bnbqcqp.certify.lifted import row_terms, with_auxiliaries
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem, PsdConstraint, symmetric_matrix
from bnbqcqp.quadratics import ONE, Quadratics, with_one
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

FEASIBILITY_TOLERANCE = Options.feasibility_tol
# Eigenvalues below this share of the largest have lost half their digits, and are computed again.
SMALL_EIGENVALUE = 1e-8


class Ray(NamedTuple):
    """Points that go on for ever from a first one. `rays.py` checks them."""

    point: Floats
    direction: Floats


class RowFigures(NamedTuple):
    """For each function at a point: its value, not exactly, the sum of its terms' sizes, and its scale."""

    values: Floats
    sizes: Floats
    scales: Floats


def is_feasible(problem: Problem, x: Floats, tolerance: float = FEASIBILITY_TOLERANCE) -> bool:
    return not any(np.count_nonzero(~(miss <= tolerance * unit)) for miss, unit in _misses(problem, x))


def violation(problem: Problem, x: Floats) -> float:
    """The largest absolute miss."""
    worst = float(np.concatenate([miss for miss, _ in _misses(problem, x)]).max(initial=0.0))
    return np.inf if np.isnan(worst) else worst + 0.0


def snap(problem: Problem, x: Floats) -> Floats:
    """Round the integers, move into the bounds, and compute the variables that lifting added."""
    lower, upper = problem.lower, problem.upper
    if np.count_nonzero(problem.integer):
        x, (lower, upper) = (
            np.where(problem.integer, np.rint(x), x),
            whole_bounds(problem.integer, lower, upper),
        )
    return with_auxiliaries(problem, np.minimum(np.maximum(x, lower), upper)) + 0.0


def row_excess(problem: Problem, x: Floats) -> tuple[Floats, Floats]:
    """By how much each row lies below its lower side, and above its upper side."""
    row, terms = row_terms(problem, x)
    return exact.sums_plus(row, -terms, problem.row_lower), exact.sums_plus(row, terms, -problem.row_upper)


def row_scales(functions: Quadratics, x: Floats) -> Floats:
    """The largest variable term at x; where all vanish, the largest coefficient up to 1."""
    return row_figures(functions, x).scales


def row_figures(functions: Quadratics, x: Floats) -> RowFigures:
    terms = functions.row, functions.first, functions.second, functions.coefficient
    return RowFigures(*_row_figures(functions.count, *terms, with_one(x)))


@kernel
def _row_figures(
    count: int, row: Ints, first: Ints, second: Ints, coefficient: Floats, x: Floats
) -> tuple[Floats, Floats, Floats]:
    values, sizes, scales = np.zeros(count), np.zeros(count), np.zeros(count)
    for t in range(len(row)):
        i, term = row[t], coefficient[t] * x[first[t]] * x[second[t]]
        values[i] += term
        sizes[i] += abs(term)
        if second[t] != ONE:
            scales[i] = max(scales[i], abs(term), min(abs(coefficient[t]), 1.0))
    for i in range(count):
        scales[i] = scales[i] or FEASIBILITY_TOLERANCE
    return values, sizes, scales


def block_scale(block: PsdConstraint, x: Floats) -> float:
    return float(max(row_scales(block.entries, x).max(), np.abs(block.entries(x)).max()))


def spectrum(block: PsdConstraint, x: Floats) -> tuple[Floats, Floats]:
    """Rising eigenvalues and their vectors, with errors of about 1e-22 of the largest in the small ones."""
    terms = exact.terms_at(block.entries, x)
    entries = exact.sums(block.entries.row, terms, block.entries.count)
    if not np.isfinite(entries).all():
        return np.full(block.size, -np.inf), np.eye(block.size)
    matrix = symmetric_matrix(block.size, entries)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    small = np.abs(eigenvalues) < SMALL_EIGENVALUE * np.abs(eigenvalues).max()
    if small.any():
        basis = vectors[:, small]
        remainder = symmetric_matrix(block.size, exact.sums_plus(block.entries.row, terms, -entries))
        eigenvalues[small], turn = np.linalg.eigh(
            basis.T @ (exact.matrix_product(matrix, basis) + remainder @ basis)
        )
        vectors[:, small] = basis @ turn
    return eigenvalues, vectors


def along(block: PsdConstraint, v: Floats) -> Quadratics:
    """The function v'M(x)v, which the constraint keeps from being negative."""
    entries, (i, j) = block.entries, np.tril_indices(block.size)
    weighted = entries.coefficient * (v[i] * v[j] * (2 - (i == j)))[entries.row]
    return Quadratics.from_terms(1, 0 * entries.row, entries.first, entries.second, weighted)


def _misses(problem: Problem, x: Floats) -> list[tuple[Floats, Floats | float]]:
    """Groups of misses, each with the share of the tolerance that it may use."""
    x, added = with_auxiliaries(problem, x), problem.auxiliaries
    # A lifted problem is judged by the user's own bounds and rows.
    columns, rows = slice(added and added.user_variables), slice(added and added.user_rows)
    if not np.isfinite(x).all():
        return [(np.array([np.inf]), 1.0)]
    with np.errstate(over="ignore", invalid="ignore"):
        return [
            (np.maximum(problem.lower - x, x - problem.upper)[columns], 1.0),
            (np.abs(x - np.rint(x))[problem.integer], 1.0),
            (np.maximum(*row_excess(problem, x))[rows], np.minimum(1.0, row_scales(problem.rows, x))[rows]),
            *((-spectrum(block, x)[0][:1], min(1.0, block_scale(block, x))) for block in problem.psd),
        ]
