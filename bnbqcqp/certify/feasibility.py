"""What counts as a feasible point.

A point is feasible if it misses no bound, whole number, row or PSD constraint by more than the tolerance.
Misses are absolute, in the user's units, and are evaluated without cancellation error: the tolerance never
grows with the point. It shrinks for a constraint whose coefficients and terms are all below 1, which would
otherwise hold everywhere. A PSD constraint is missed by its most negative eigenvalue.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.lifted import with_auxiliaries
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem, PsdConstraint, symmetric_matrix
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats

FEASIBILITY_TOLERANCE = Options.feasibility_tol
# A bound this close to a whole number is not rounded past it.
INTEGER_SLACK = 1e-9
# Eigenvalues below this share of the largest have lost half their digits, and are computed again.
SMALL_EIGENVALUE = 1e-8
# A miss is not harmless if mending it changes another row or the objective by this share of its terms.
LEANING = 1e-2


class Ray(NamedTuple):
    """Points that go on for ever from a first one. `rays.py` checks them."""

    point: Floats
    direction: Floats


def is_feasible(problem: Problem, x: Floats, tolerance: float = FEASIBILITY_TOLERANCE) -> bool:
    return all((miss <= tolerance * unit).all() for miss, unit in _misses(problem, x))


def violation(problem: Problem, x: Floats) -> float:
    """The largest absolute miss."""
    worst = float(np.concatenate([miss for miss, _ in _misses(problem, x)]).max(initial=0.0))
    return np.inf if np.isnan(worst) else worst + 0.0


def leaning_miss(problem: Problem, x: Floats) -> float:
    """The least miss of a row that no variable can mend without a large effect elsewhere, or else 0.

    At w = 3e-8, r = 9e8 and p = 0, the rows w = p and w r = 27 both hold to the tolerance. But no point
    nearby meets them exactly, so this one says nothing of the optimum.
    """
    functions = Quadratics.stack([problem.rows, problem.objective])
    row, weight = np.tile(functions.row, 2), np.abs(np.tile(functions.coefficient, 2))
    variable, other = (
        np.append(functions.first, functions.second),
        np.append(functions.second, functions.first),
    )
    with np.errstate(all="ignore"):
        miss, slope = (
            np.append(np.maximum(*row_excess(problem, x)), 0.0),
            weight * np.abs(np.append(x, 1)[other]),
        )
        # Terms that are mere noise give no size, so that of a row is at least its side, or 1 if that is 0.
        side = np.append(np.minimum(np.abs(problem.row_lower), np.abs(problem.row_upper)), 0.0)
        size = np.maximum(functions.max_by_row(functions.terms_at(x)), np.where(side > 0, side, 1.0))
        room = np.maximum(LEANING * size - np.minimum(miss, 0.0), FEASIBILITY_TOLERANCE)
        effect = np.zeros(problem.size + 1)
        np.maximum.at(effect, variable, slope / room[row])
        # Where the slopes vanish, both factors of a product can move.
        move = np.minimum(miss[row] / slope, np.where(other == ONE, np.inf, np.sqrt(miss[row] / weight)))
        mends = np.append(~problem.integer & (problem.lower < problem.upper), False)[variable] & (
            miss[row] > 0
        )
        least = np.full(functions.count, np.inf)
        np.fmin.at(least, row[mends], (move * effect[variable])[mends])
    leaning = miss[(least > 1) & (least < np.inf)]
    return float(leaning.min()) if len(leaning) else 0.0


def snap(problem: Problem, x: Floats) -> Floats:
    """Round the integers, move into the bounds, and compute the variables that lifting added."""
    lower = np.where(problem.integer, np.ceil(problem.lower - INTEGER_SLACK), problem.lower)
    upper = np.where(problem.integer, np.floor(problem.upper + INTEGER_SLACK), problem.upper)
    return with_auxiliaries(problem, np.clip(np.where(problem.integer, np.round(x), x), lower, upper)) + 0.0


def row_excess(problem: Problem, x: Floats) -> tuple[Floats, Floats]:
    """By how much each row lies below its lower side, and above its upper side."""
    row, terms = problem.rows.row, exact.terms_at(problem.rows, x)
    return exact.sums_plus(row, -terms, problem.row_lower), exact.sums_plus(row, terms, -problem.row_upper)


def row_scales(functions: Quadratics, x: Floats) -> Floats:
    """The largest variable term at x; where all vanish, the largest coefficient up to 1."""
    varies = functions.second != ONE
    floor = np.minimum(1.0, functions.max_by_row(functions.coefficient * varies))
    scales = np.maximum(functions.max_by_row(functions.terms_at(x) * varies), floor)
    return np.where(scales > 0, scales, FEASIBILITY_TOLERANCE)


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
            (np.abs(x - np.round(x))[problem.integer], 1.0),
            (np.maximum(*row_excess(problem, x))[rows], np.minimum(1.0, row_scales(problem.rows, x))[rows]),
            *((-spectrum(block, x)[0][:1], min(1.0, block_scale(block, x))) for block in problem.psd),
        ]
