"""What counts as a proof of unboundedness.

Along `point + t * direction` each function is `value + t * slope + t^2 * curvature`. If the point is
feasible, no row heads for one of its sides, each PSD constraint grows by PSD matrices, and the objective
heads the right way, then the problem is unbounded.

Slopes and curvatures are evaluated exactly. A direction in doubles cannot follow a general equation, so where
rows are left with slopes of the size of rounding, `remainders` must find a nearby direction without them.
"""

from fractions import Fraction

import numpy as np
from scipy import sparse

from bnbqcqp.certify import exact
from bnbqcqp.certify.feasibility import FEASIBILITY_TOLERANCE, Ray, is_feasible, row_excess
from bnbqcqp.certify.rational import is_semidefinite, symmetric_lines
from bnbqcqp.certify.remainders import LARGEST_CHANGE, Effects, change_to_remove
from bnbqcqp.problem import Problem, PsdConstraint
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats


def proves_unbounded(problem: Problem, ray: Ray, tolerance: float = FEASIBILITY_TOLERANCE) -> bool:
    """Whether `point + t * direction` is feasible for all large whole t and improves without limit."""
    point, direction = ray
    if not (np.isfinite(direction).all() and np.isfinite(point).all()):
        return False
    leaves_box = np.isfinite(np.where(direction > 0, problem.upper, problem.lower)) & (direction != 0)
    if leaves_box.any() or (direction != np.round(direction))[problem.integer].any():
        return False
    if _trend(problem.objective, ray)[0] != (1 if problem.maximize else -1) or not _keeps_rows(problem, ray):
        return False
    x, d = np.append(point, 1.0), np.append(direction, 0.0)
    if not all(_is_psd(block, (x, d), (d, x)) and _is_psd(block, (d, d)) for block in problem.psd):
        return False
    if not is_feasible(problem, point, tolerance):
        return False
    # With y^2 <= 0 the tolerance admits y = 1e-4, and x y would grow along x from there alone.
    return not _slopes_depend_on_point(problem, ray) or _holds_exactly(problem, point)


def _growth(functions: Quadratics, ray: Ray) -> tuple[Floats, Floats]:
    """The slopes and the curvatures."""
    x, d = np.append(ray.point, 1.0), np.append(ray.direction, 0.0)
    row, first, second, coefficient = functions.row, functions.first, functions.second, functions.coefficient
    halves = [exact.triple_product(coefficient, x[i], d[j]) for i, j in ((first, second), (second, first))]
    slope = exact.sums(row, np.concatenate(halves), functions.count)
    return slope, exact.sums(row, exact.triple_product(coefficient, d[first], d[second]), functions.count)


def _linear_terms(functions: Quadratics, ray: Ray) -> Floats:
    """What each linear term adds to its function's slope."""
    return functions.coefficient * np.append(ray.direction, 0.0)[functions.second] * (functions.first == ONE)


def _trend(functions: Quadratics, ray: Ray) -> Floats:
    """The sign in which each function heads; 0 also where a change in the last digits could turn it."""
    slope, curvature = _growth(functions, ray)
    is_level = np.abs(slope) <= LARGEST_CHANGE * functions.sum_by_row(np.abs(_linear_terms(functions, ray)))
    return np.sign(np.where(curvature != 0, curvature, np.where(is_level, 0.0, slope)))


def _keeps_rows(problem: Problem, ray: Ray) -> bool:
    """Whether no row heads for a side, along this direction or one that differs in its last digits."""
    rows, capped, floored = problem.rows, problem.row_upper < np.inf, problem.row_lower > -np.inf
    trend, slope, terms = _trend(rows, ray), _growth(rows, ray)[0], _linear_terms(rows, ray)
    if np.isnan(trend).any() or ((trend > 0) & capped).any() or ((trend < 0) & floored).any():
        return False
    sizes = rows.sum_by_row(np.abs(terms))
    level = (trend == 0) & (capped | floored) & (sizes > 0)
    if not (level & np.where(slope > 0, capped, (slope < 0) & floored)).any():
        return True
    # Only a continuous variable that is in no product and no matrix can change without other effects.
    adjustable = np.append(~problem.integer, False)
    for part in problem.parts:
        tied = (part.first != ONE) | (part is not rows and part is not problem.objective)
        adjustable[part.first[tied]] = adjustable[part.second[tied]] = False
    used = level[rows.row] & adjustable[rows.second]
    places = rows.second[used], (np.cumsum(level) - 1)[rows.row[used]]
    effects = sparse.csr_array((terms[used] / sizes[rows.row[used]], places), (problem.size, level.sum()))
    remainder, may_keep = slope[level] / sizes[level], (1.0 * floored - capped)[level]
    return bool(change_to_remove(Effects.of(effects), remainder, may_keep) < np.inf)


def _is_psd(block: PsdConstraint, *pairs: tuple[Floats, Floats]) -> bool:
    """Whether the sum over the pairs is PSD, where the two factors of each term take a pair's values."""
    entries, (i, j) = block.entries, np.tril_indices(block.size)
    terms = []
    for left, right in pairs:
        numbers = entries.coefficient, left[entries.first], right[entries.second]
        for k, a, b, c in zip(entries.row.tolist(), *(part.tolist() for part in numbers), strict=True):
            if b and c:
                weight = 1 if i[k] == j[k] else 2
                terms.append((int(i[k]), int(j[k]), weight * Fraction(a) * Fraction(b) * Fraction(c)))
    return is_semidefinite(symmetric_lines(terms))


def _slopes_depend_on_point(problem: Problem, ray: Ray) -> bool:
    moves = np.append(ray.direction != 0, False)
    for part in problem.parts:
        is_flat = _growth(part, ray)[1] == 0
        is_flat |= part is not problem.objective and part is not problem.rows
        if (is_flat[part.row] & (part.first != ONE) & (moves[part.first] | moves[part.second])).any():
            return True
    return False


def _holds_exactly(problem: Problem, x: Floats) -> bool:
    rows_hold = (np.maximum(*row_excess(problem, x)) <= 0).all()
    extended = np.append(x, 1.0)
    return bool(rows_hold) and all(_is_psd(block, (extended, extended)) for block in problem.psd)
