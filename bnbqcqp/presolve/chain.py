"""The order of the reductions."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from bnbqcqp.certify.decimals import whole_bounds
from bnbqcqp.options import Options
from bnbqcqp.presolve import bounds, columns, rows, scaling
from bnbqcqp.presolve.distances import with_differences
from bnbqcqp.presolve.gram import recognise_factors
from bnbqcqp.presolve.matrix_variables import remove_matrix_variables
from bnbqcqp.presolve.ratios import with_ratios
from bnbqcqp.presolve.reciprocals import with_reciprocals
from bnbqcqp.presolve.reduction import Infeasible, Presolved
from bnbqcqp.presolve.shifting import may_lie_far, shift_variables
from bnbqcqp.presolve.sides import admit_zero
from bnbqcqp.presolve.symmetry import order_symmetric
from bnbqcqp.problem import Problem, changed
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError

Reduction = Callable[[Problem], Presolved | None]

MAX_ROUNDS = 10


def presolve(problem: Problem, options: Options, clock: Clock) -> Presolved:
    """An equivalent problem that is minimised. When the clock ends, it is the one reached so far."""
    if problem.maximize:
        problem = replace(problem, objective=problem.objective.scaled(-1.0), maximize=False)
    lower, upper = whole_bounds(problem.integer, problem.lower, problem.upper)
    if _is_empty(lower, upper) or _is_empty(problem.row_lower, problem.row_upper):
        return Presolved(problem, infeasible=True)
    if not options.uses("presolve"):
        return Presolved(problem)
    try:
        with np.errstate(all="ignore"):
            return _reduce(Presolved(changed(problem, lower=lower, upper=upper)), options, clock)
    except Infeasible:
        return Presolved(problem, infeasible=True)


def _reduce(result: Presolved, options: Options, clock: Clock) -> Presolved:
    given = len(result.problem.psd)
    result = _apply(result, (recognise_factors,), clock)
    for index in range(given, len(result.problem.psd)):
        result = _apply(result, (partial(remove_matrix_variables, index=index),), clock)
    if result.problem.psd:
        # The other reductions would hide the structure that the cover relaxation looks for.
        return _apply(result, (partial(_shift, derivations=(), options=options, clock=clock),), clock)
    if options.uses("symmetry"):
        result = _apply(result, (order_symmetric,), clock)
    result = _apply(result, (with_reciprocals, partial(with_ratios, clock=clock)), clock)
    derivations = (bounds.bound_by_ellipsoids, *([bounds.propagate] * options.uses("propagation")))
    shift = partial(_shift, derivations=derivations, options=options, clock=clock)
    # Derived bounds come late, since they would hide that a variable is free.
    first = admit_zero, scaling.scale_small_products, shift, scaling.scale_rows, rows.merge_parallel
    result = _simplify(_apply(result, first, clock), options, clock)
    tightened = _apply(result, (*derivations, rows.tighten_coefficients), clock)
    if tightened is not result:
        result = _simplify(tightened, options, clock)
    return _apply(result, (scaling.scale_variables, scaling.scale_rows, with_differences), clock)


def _shift(
    problem: Problem, derivations: tuple[Reduction, ...], options: Options, clock: Clock
) -> Presolved | None:
    """Shift before anything else is rounded. Bounds are derived on a copy, to see where the points lie."""
    singletons = partial(rows.singletons_to_bounds, tolerance=options.feasibility_tol)
    derived = given = _apply(Presolved(problem), (singletons,), clock)
    if may_lie_far(given.problem):
        with suppress(Infeasible):
            derived = _apply(given, derivations, clock)
    return shift_variables(problem, given.problem, derived.problem)


def _simplify(result: Presolved, options: Options, clock: Clock) -> Presolved:
    simplifications = (
        partial(rows.singletons_to_bounds, tolerance=options.feasibility_tol),
        partial(rows.forgive_near_misses, tolerance=options.feasibility_tol),
        rows.drop_redundant,
        columns.remove_fixed,
        rows.linearise_binary_squares,
        columns.substitute_defined,
        columns.substitute_doubletons,
        columns.fix_dominated,
    )
    idle = 0
    for simplification in simplifications * MAX_ROUNDS:
        before, result = result, _apply(result, (simplification,), clock)
        if (idle := idle + 1 if result is before else 0) == len(simplifications):
            break
    return result


def _apply(result: Presolved, reductions: tuple[Reduction, ...], clock: Clock) -> Presolved:
    for reduction in reductions:
        if not clock.expired():
            # A problem refuses coefficients that have overflowed, and the reduction is then left out.
            with suppress(InputError):
                result = result.then(reduction(result.problem))
    return result


def _is_empty(lower: Floats, upper: Floats) -> bool:
    return bool(np.count_nonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)))
