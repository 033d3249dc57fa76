"""What counts as a proof of unboundedness.

Along `point + t * direction` each function is `value + t * slope + t^2 * curvature`. If the point is
feasible, no row heads for one of its sides, each PSD constraint grows by PSD matrices, and the objective
heads the right way, then the problem is unbounded.

Slopes and curvatures are evaluated exactly. A direction in doubles cannot follow a general equation exactly,
so a slope counts as zero if it is rounding error beside the function's own linear terms along the direction.
The proof is then exact for linear coefficients changed by that share, in any units and at any point.
"""

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.feasibility import FEASIBILITY_TOLERANCE, Ray, is_feasible, row_excess, spectrum
from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.problem import Problem, symmetric_matrix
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
    if _trend(problem.objective, ray)[0] != (1 if problem.maximize else -1):
        return False
    trend = _trend(problem.rows, ray)
    limited = np.isfinite(np.where(trend > 0, problem.row_upper, problem.row_lower)) & (trend != 0)
    if limited.any() or np.isnan(trend).any():
        return False
    for block in problem.psd:
        if not all(_is_psd(symmetric_matrix(block.size, part)) for part in _growth(block.entries, ray)):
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
    noise = ROUNDING * functions.sum_by_row(np.abs(coefficient * d[second]) * (first == ONE))
    curvature = exact.sums(row, exact.triple_product(coefficient, d[first], d[second]), functions.count)
    return np.where(np.abs(slope) <= noise, 0.0, slope), curvature


def _trend(functions: Quadratics, ray: Ray) -> Floats:
    slope, curvature = _growth(functions, ray)
    return np.sign(np.where(curvature != 0, curvature, slope))


def _is_psd(matrix: Floats) -> bool:
    """Each entry is judged beside its own row and column, so a large one elsewhere hides nothing."""
    positive = np.diag(matrix) > 0
    if matrix[~positive].any() or not np.isfinite(matrix).all():
        return False
    root = np.sqrt(np.diag(matrix)[positive])
    scaled = matrix[np.ix_(positive, positive)] / root / root[:, None]
    return bool((np.linalg.eigvalsh(scaled) >= -ROUNDING * len(root)).all())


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
    return bool(rows_hold) and all(spectrum(b, x)[0][0] >= 0 or _is_psd(b(x)) for b in problem.psd)
