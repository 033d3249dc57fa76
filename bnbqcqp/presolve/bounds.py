"""Tighter bounds, and bounds for variables that have none."""

from dataclasses import replace

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.presolve.convexity import Block, blocks, curvature, least_eigenvalue
from bnbqcqp.presolve.intervals import term_ranges
from bnbqcqp.presolve.reduction import Infeasible, Presolved
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats

# A block that is closer to singular, with a unit diagonal, is inverted too inexactly.
LEAST_DEFINITE = 1e-6
# An ellipsoid grows by this share of its terms, times a bound on the error growth of the inversion.
ELLIPSOID_MARGIN = 1e-13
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
    crosses = (rows.first != ONE) & (rows.first != rows.second)
    wanted = rows.sum_by_row((crosses & (free[rows.first] | free[rows.second])).astype(float)) > 0
    if not wanted.any():
        return None
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for sign, side in ((1.0, problem.row_upper), (-1.0, problem.row_lower)):
        chosen = np.flatnonzero(wanted & np.isfinite(side))
        functions = rows.take(chosen).scaled(sign)
        _cut_by_ellipsoids(functions, curvature(functions).convex, sign * side[chosen], lower, upper)
    if (lower > upper).any():
        raise Infeasible
    return _with_box(problem, lower, upper)


def _cut_by_ellipsoids(
    functions: Quadratics, convex: Flags, limit: Floats, lower: Floats, upper: Floats
) -> None:
    """Write each function as a rest plus, for each definite block, (x - c)'Q(x - c) - c'Qc."""
    size = len(lower)
    keys = functions.row * size + functions.second
    linear = (functions.first == ONE) & (functions.second != ONE)
    slopes = dict(zip(keys[linear].tolist(), functions.coefficient[linear], strict=True))
    room, margin, growth = limit.copy(), np.abs(limit), np.ones(len(limit))
    ellipsoids: list[tuple[Block, Floats, Floats]] = []
    for block in blocks(functions, convex):
        if (least := least_eigenvalue(block.matrix)) >= LEAST_DEFINITE:
            units = np.sqrt(np.outer(np.diag(block.matrix), np.diag(block.matrix)))
            inverse = np.linalg.inv(block.matrix / units) / units
            growth[block.function] = max(growth[block.function], len(inverse) ** 2 / least)
            slope = np.array([slopes.get(block.function * size + j, 0.0) for j in block.variables])
            centre = -inverse @ slope / 2
            depth = -slope @ centre / 2
            room[block.function] += depth
            margin[block.function] += depth
            ellipsoids.append((block, centre, np.diag(inverse)))
    if not ellipsoids:
        return
    covered = np.concatenate([block.function * size + block.variables for block, _, _ in ellipsoids])
    is_rest = ~np.isin(keys, covered) | (functions.second == ONE)
    rest = np.where(is_rest, term_ranges(functions, lower, upper)[0], 0.0)
    room += ELLIPSOID_MARGIN * growth * (margin + functions.sum_by_row(np.abs(rest[0])))
    room -= exact.sums(functions.row, rest, functions.count)
    for (function, variables, _), centre, spread in ellipsoids:
        radius = np.sqrt(max(room[function], 0.0) * spread)
        lower[variables] = np.fmax(lower[variables], centre - radius)
        upper[variables] = np.fmin(upper[variables], centre + radius)


def _with_box(problem: Problem, lower: Floats, upper: Floats) -> Presolved | None:
    lower = np.where(np.abs(lower) < LARGEST_USEFUL, lower, problem.lower)
    upper = np.where(np.abs(upper) < LARGEST_USEFUL, upper, problem.upper)
    if (lower == problem.lower).all() and (upper == problem.upper).all():
        return None
    return Presolved(replace(problem, lower=lower, upper=upper))
