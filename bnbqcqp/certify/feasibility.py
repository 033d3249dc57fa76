"""What counts as a feasible point, and as a proof of unboundedness."""

from typing import NamedTuple

import numpy as np

from bnbqcqp.problem import Problem, symmetric_matrix
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats

# A row may be missed by this share of its own scale.
FEASIBILITY_TOLERANCE = 1e-6
# A sum this small beside its terms is rounding error.
CANCELLATION = 1e-13


class Ray(NamedTuple):
    point: Floats
    direction: Floats


def snap(problem: Problem, x: Floats) -> Floats:
    """Round the integers and move into the bounds."""
    lower = np.where(problem.integer, np.ceil(problem.lower - 1e-9), problem.lower)
    upper = np.where(problem.integer, np.floor(problem.upper + 1e-9), problem.upper)
    return np.clip(np.where(problem.integer, np.round(x), x), lower, upper) + 0.0


def row_scales(functions: Quadratics, x: Floats) -> Floats:
    """The largest variable term at x; where all vanish, the largest coefficient up to 1."""
    varies = functions.second != ONE
    floor = np.minimum(1.0, functions.max_by_row(functions.coefficient * varies))
    scales = np.maximum(functions.max_by_row(functions.terms_at(x) * varies), floor)
    return np.where(scales > 0, scales, FEASIBILITY_TOLERANCE)


def violation(problem: Problem, x: Floats) -> float:
    """The worst miss of a bound, an integer, a row or a PSD constraint, each on its own scale."""
    if not np.isfinite(x).all():
        return np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        values = problem.rows(x)
        misses = [
            np.maximum(problem.lower - x, x - problem.upper) / np.maximum(1.0, np.abs(x)),
            np.abs(x - np.round(x))[problem.integer],
            np.maximum(problem.row_lower - values, values - problem.row_upper) / row_scales(problem.rows, x),
        ]
        for block in problem.psd:
            matrix = block(x)
            if not np.isfinite(matrix).all():
                return np.inf
            scale = max(row_scales(block.entries, x).max(), np.abs(matrix).max())
            misses.append(-np.linalg.eigvalsh(matrix)[:1] / scale)
    worst = float(np.concatenate(misses).max(initial=0.0))
    return np.inf if np.isnan(worst) else worst


def is_feasible(problem: Problem, x: Floats) -> bool:
    return violation(problem, x) <= FEASIBILITY_TOLERANCE


def proves_unbounded(problem: Problem, ray: Ray) -> bool:
    """Whether `point + t * direction` is feasible for all large whole t and improves without limit."""
    point, direction = ray
    if not (np.isfinite(direction).all() and is_feasible(problem, point)):
        return False
    leaves_box = np.isfinite(np.where(direction > 0, problem.upper, problem.lower)) & (direction != 0)
    if leaves_box.any() or (direction != np.round(direction))[problem.integer].any():
        return False
    trend = _trend(problem.rows, ray)
    if (np.isfinite(np.where(trend > 0, problem.row_upper, problem.row_lower)) & (trend != 0)).any():
        return False
    for block in problem.psd:
        for growth in _growth(block.entries, ray):
            eigenvalues = np.linalg.eigvalsh(symmetric_matrix(block.size, growth))
            if eigenvalues[0] < -CANCELLATION * abs(eigenvalues[-1]):
                return False
    return bool(_trend(problem.objective, ray)[0] == (1 if problem.maximize else -1))


def _growth(functions: Quadratics, ray: Ray) -> tuple[Floats, Floats]:
    """The coefficients of t and of t^2 along the ray."""
    x, d = np.append(ray.point, 1.0), np.append(ray.direction, 0.0)
    first, second = functions.first, functions.second

    def total(products: Floats) -> Floats:
        terms = functions.coefficient * products
        sums = functions.sum_by_row(terms)
        return np.where(np.abs(sums) > CANCELLATION * functions.max_by_row(terms), sums, 0.0)

    return total(x[first] * d[second] + d[first] * x[second]), total(d[first] * d[second])


def _trend(functions: Quadratics, ray: Ray) -> Floats:
    slope, curvature = _growth(functions, ray)
    return np.sign(np.where(curvature != 0, curvature, slope))
