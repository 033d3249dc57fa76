"""The multipliers of a point's rows and bounds, with its integers fixed.

They are the duals of an LP: the problem linearised at the point, in a small box around it. What that box has
to bear is what they lack of stationarity. A point that is optimal to a gap of 1e-4 can lie 1% away from its
local optimum, so Newton steps on the active rows first take it there. Prices are local, and prove nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bnbqcqp.backends.derivatives import hessian, jacobian
from bnbqcqp.backends.highs import LinearProgram, Simplex
from bnbqcqp.certify.feasibility import along, block_scale, row_excess, spectrum
from bnbqcqp.certify.lifted import user_names
from bnbqcqp.problem import Problem, distinct_names
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.result import Prices
from bnbqcqp.search.polish import step_units
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock

# The boxes that are tried, beside each variable's size. A row or bound inside the box can have a price.
RADII = 1e-7, 1e-5, 1e-3, 3e-2
# Shares of a slope's terms that prices may leave unexplained: to be taken at once, and to be taken at all.
STATIONARY, NEARLY_STATIONARY = 1e-7, 1e-3
# A slope whose terms are below this share of the largest is judged as if they were that large.
NOISE = 1e-6
NEWTON_STEPS, REGULARISATION = 8, 1e-10
# Newton steps that move a variable by this share of its size, or multiply the prices so, have gone astray.
FURTHEST, MOST_GROWTH = 0.1, 8.0
# An eigenvalue below this share of its matrix binds.
BINDING = 1e-5
# A row's slopes vanish if they are below this share of its curvature.
APEX = 1e-5

NONE_EXIST = (
    "no prices explain the objective's slope at the point: it is not a local optimum for its integers, "
    "or its active constraints only touch, as x^2 <= 0 does"
)


class _Estimate(NamedTuple):
    """For the minimised objective. `error` is the largest share of a slope that is left unexplained."""

    rows: Floats
    bounds: Floats
    is_held: Flags  # the variables that are fixed, or pressed against a bound
    error: float


def local_prices(problem: Problem, x: Floats) -> Prices:
    """At a feasible point, for the user's own rows and variables."""
    added = problem.auxiliaries
    own_rows = added.user_rows if added else problem.rows.count
    with np.errstate(all="ignore"):
        best = _best_estimate(_local_problem(problem, x), x, own_rows)
    if best is None or not best.error <= NEARLY_STATIONARY:
        return Prices(None, None, NONE_EXIST)
    sign, names = -1.0 if problem.maximize else 1.0, distinct_names(problem.row_names[:own_rows])
    return Prices(
        dict(zip(names, (sign * best.rows + 0.0).tolist(), strict=False)),
        dict(zip(user_names(problem), (sign * best.bounds + 0.0).tolist(), strict=False)),
    )


def _local_problem(problem: Problem, x: Floats) -> Problem:
    """Minimised, with the integers fixed, and with a row v'Mv >= 0 for each eigenvector that binds."""
    lower, upper = (np.where(problem.integer, x, side) for side in (problem.lower, problem.upper))
    for step in problem.auxiliaries.definitions if problem.auxiliaries else ():
        # Their bounds follow from the user's, and would take those bounds' prices.
        if step.operation in ("value", "quotient"):
            lower[step.columns], upper[step.columns] = -np.inf, np.inf
    rows = [problem.rows]
    for block in problem.psd:
        eigenvalues, vectors = spectrum(block, x)
        rows += [along(block, v) for v in vectors.T[eigenvalues < BINDING * block_scale(block, x)]]
    return Problem(
        lower=lower,
        upper=upper,
        integer=np.zeros(problem.size, dtype=bool),
        objective=problem.objective.scaled(-1.0 if problem.maximize else 1.0),
        rows=Quadratics.stack(rows),
        row_lower=np.append(problem.row_lower, np.zeros(len(rows) - 1)),
        row_upper=np.append(problem.row_upper, np.full(len(rows) - 1, np.inf)),
    )


def _best_estimate(problem: Problem, x: Floats, own_rows: int) -> _Estimate | None:
    found: list[_Estimate] = []
    for radius in RADII:
        if (first := _estimate(problem, x, radius, own_rows)) is None:
            continue
        moved = _newton_point(problem, x, first)
        if moved is not None and first.rows[:own_rows][_at_apex(problem, moved)[:own_rows]].any():
            continue
        second = None if moved is None else _estimate(problem, moved, RADII[0], own_rows)
        second = second or first
        before, after = (np.abs(estimate.rows[:own_rows]).max(initial=0.0) for estimate in (first, second))
        # Where rows only touch, each step halves the distance and doubles the prices.
        if not (after > MOST_GROWTH * before > 0 and second.error <= NEARLY_STATIONARY):
            found += [second, first]
        if any(estimate.error <= STATIONARY for estimate in found):
            break
    return min(found, key=lambda estimate: max(estimate.error, STATIONARY), default=None)


def _at_apex(problem: Problem, x: Floats) -> Flags:
    """The rows with a side of 0 whose slopes vanish, as at the apex of a cone. They have no finite price."""
    rows, units = problem.rows, step_units(problem, x)
    curvature = rows.sum_by_row(np.abs(rows.terms_at(units)) * (rows.first != ONE))
    has_zero_side = (problem.row_lower == 0) | (problem.row_upper == 0)
    return has_zero_side & (abs(jacobian(rows, x)) @ units < APEX * curvature)


def _estimate(problem: Problem, x: Floats, radius: float, own_rows: int) -> _Estimate | None:
    """The LP's duals. Its variables are steps, in units of the box."""
    units = step_units(problem, x)
    steps = radius * np.where(units > 0, units, 1.0)
    slopes, gradient = jacobian(problem.rows, x), jacobian(problem.objective, x).toarray()[0]
    matrix, norms = _with_unit_rows(slopes * (radius * units))
    cost = gradient * radius * units
    # The LP's tolerance is absolute, and must not hide the cheaper variables behind a penalty.
    unit = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 1.0
    below, above = row_excess(problem, x)
    priceless = np.flatnonzero(_at_apex(problem, x)[:own_rows])
    below[priceless] = above[priceless] = -np.inf
    lower, upper = np.minimum(problem.lower - x, 0.0) / steps, np.maximum(problem.upper - x, 0.0) / steps
    pattern = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    sides = np.minimum(below, 0.0) / norms, np.maximum(-above, 0.0) / norms
    simplex = Simplex(Clock())
    simplex.load(
        LinearProgram(cost / unit, np.maximum(lower, -1.0), np.minimum(upper, 1.0), *pattern, *sides)
    )
    solution = simplex.solve(afresh=True)
    if solution.outcome != "solved":
        return None
    prices = solution.duals * unit / norms
    reduced = gradient - slopes.T @ prices
    is_held = np.where(reduced > 0, lower >= -1, upper <= 1)
    functions, weights = Quadratics.stack([problem.objective, problem.rows]), np.abs(np.append(1.0, prices))
    sizes = jacobian(
        replace(functions, coefficient=np.abs(functions.coefficient)), np.maximum(np.abs(x), units)
    )
    terms = (weights @ sizes) * units
    error = np.nan_to_num(np.abs(reduced) * units / (terms + NOISE * terms.max(initial=0.0)))[~is_held].max(
        initial=0.0
    )
    return _Estimate(prices, reduced * is_held, is_held, float(error))


def _newton_point(problem: Problem, x: Floats, estimate: _Estimate) -> Floats | None:
    """The stationary point on the rows and bounds that have a price, if it is feasible and near."""
    start = x
    units, prices = step_units(problem, x), estimate.rows.copy()
    active = np.flatnonzero((prices != 0) | (problem.row_lower == problem.row_upper))
    at_lower, free = prices[active] > 0, np.flatnonzero(~estimate.is_held)
    x = np.where(estimate.is_held, np.where(estimate.bounds > 0, problem.lower, problem.upper), x)
    functions = Quadratics.stack([problem.objective, problem.rows])
    for _ in range(NEWTON_STEPS if len(free) else 0):
        weights, scale = np.append(1.0, -prices), sparse.diags_array(units[free])
        slopes = jacobian(functions, x)[:, free] @ scale
        curvature = scale @ hessian(functions, weights, len(x))[free][:, free] @ scale
        rows, norms = _with_unit_rows(slopes[1 + active])
        unit = max(abs(curvature).max(), abs(slopes[[0]]).max()) or 1.0
        below, above = row_excess(problem, x)
        system = sparse.block_array([[curvature / unit, rows.T], [rows, None]], format="csc")
        system += sparse.diags_array(REGULARISATION * np.repeat([1.0, -1.0], [len(free), len(active)]))
        wanted = np.append(
            -(weights @ slopes) / unit, np.where(at_lower, below[active], -above[active]) / norms
        )
        step = spsolve(system, wanted)
        if not np.abs(step[: len(free)]).max() < 1:
            break
        x[free] += step[: len(free)] * units[free]
        prices[active] -= step[len(free) :] * unit / norms
    excess = np.maximum(*row_excess(problem, x)) / _with_unit_rows(jacobian(problem.rows, x) * units)[1]
    outside = np.abs(np.clip(x, problem.lower, problem.upper) - x)
    is_near = (np.abs(x - start) <= FURTHEST * units) & (outside <= RADII[1] * units)
    return x if is_near.all() and (excess <= RADII[1]).all() else None


def _with_unit_rows(matrix: sparse.sparray) -> tuple[sparse.csr_array, Floats]:
    """Each row divided by its 1-norm, and those norms. An empty row has the norm 1."""
    norms = abs(matrix).sum(axis=1)
    norms = np.where(norms > 0, norms, 1.0)
    return sparse.csr_array(sparse.diags_array(1 / norms) @ matrix), norms
