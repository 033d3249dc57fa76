"""Tighter bounds, and bounds for variables that have none."""

import numpy as np

from bnbqcqp.certify.ellipsoids import cut_by_ellipsoids
from bnbqcqp.presolve.convexity import blocks, curvature
from bnbqcqp.presolve.reduction import Infeasible, Presolved
from bnbqcqp.problem import Problem, changed
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats

# A derived bound beyond this harms a relaxation more than a missing one.
LARGEST_USEFUL = 1e15


def propagate(problem: Problem) -> Presolved | None:
    """The box that interval propagation leaves."""
    from bnbqcqp.tighten.propagation import Propagator  # problems with PSD constraints never load it

    box = Propagator(problem).tighten(problem.lower, problem.upper)
    if box is None:
        raise Infeasible
    return _with_box(problem, *box)


def bound_by_ellipsoids(problem: Problem) -> Presolved | None:
    """Bounds from rows that are strictly convex in variables without them."""
    rows, free = problem.rows, ~np.isfinite(problem.upper - problem.lower)
    if not (np.count_nonzero(free) and np.count_nonzero(rows.first == rows.second)):
        return None
    crosses = (rows.first != ONE) & (rows.first != rows.second)
    wanted = rows.sum_by_row((crosses & (free[rows.first] | free[rows.second])).astype(float)) > 0
    if not wanted.any():
        return None
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for sign, side in ((1.0, problem.row_upper), (-1.0, problem.row_lower)):
        chosen = np.flatnonzero(wanted & np.isfinite(side))
        functions = rows.take(chosen).scaled(sign)
        convex = blocks(functions, curvature(functions).convex)
        cut_by_ellipsoids(functions, convex, sign * side[chosen], lower, upper)
    if (lower > upper).any():
        raise Infeasible
    return _with_box(problem, lower, upper)


def _with_box(problem: Problem, lower: Floats, upper: Floats) -> Presolved | None:
    lower = np.where(np.abs(lower) < LARGEST_USEFUL, lower, problem.lower)
    upper = np.where(np.abs(upper) < LARGEST_USEFUL, upper, problem.upper)
    if (lower == problem.lower).all() and (upper == problem.upper).all():
        return None
    return Presolved(changed(problem, lower=lower, upper=upper))
