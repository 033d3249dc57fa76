"""Moving the origin to the box, where terms no longer cancel.

Near x = 1e6 the row (x - 1e6)^2 <= 1 is a difference of terms of size 1e12, of which a relaxation sees four
digits. In u = x - 1e6 it has none of that. All variables move in one step, so each new coefficient is the
exact one, rounded once.
"""

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.decimals import DATA_ROUNDING, rounded_sizes
from bnbqcqp.presolve.reduction import Presolved
from bnbqcqp.presolve.substitution import rewritten
from bnbqcqp.problem import Problem, changed
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats, nearest_zero

# An interval is far if it lies this many widths from zero.
FAR = 2.0**6
# The origin stays this share of its own size away from a narrower interval. Such a width is the rounding of
# the data, which the new variable must not magnify. Derived intervals are narrow wherever equations meet.
NARROWEST_GIVEN, NARROWEST_DERIVED = 2.0**-32, 2.0**-16
# A derived interval closer to zero than this loses too few digits to matter.
LEAST_DERIVED_ORIGIN = 2.0**10


def may_lie_far(problem: Problem) -> bool:
    """Whether derived bounds could move the origin."""
    return bool(np.count_nonzero(np.maximum(-problem.lower, problem.upper) >= LEAST_DERIVED_ORIGIN))


def shift_variables(problem: Problem, given: Problem, derived: Problem) -> Presolved | None:
    """`given` and `derived` have boxes that hold the feasible points. They only choose the origin."""
    if not nearest_zero(derived.lower, derived.upper).any():
        return None
    origin = _origin(problem, given.lower, given.upper, NARROWEST_GIVEN)
    second = _origin(problem, derived.lower, derived.upper, NARROWEST_DERIVED)
    origin = np.where(origin != 0, origin, second * (np.abs(second) >= LEAST_DERIVED_ORIGIN))
    fixed = problem.lower == problem.upper
    if not origin[~fixed].any():
        return None
    origin = np.where(fixed, problem.lower, origin)
    every, ones = np.arange(problem.size), np.ones(problem.size)
    definitions = Quadratics.from_terms(
        problem.size,
        np.tile(every, 2),
        np.full(2 * len(every), ONE),
        np.append(every, ONE * ones),
        np.append(ones, origin),
    )
    # The new bounds are too small to show the rounding of the old ones.
    doubt = DATA_ROUNDING * ((origin != 0) & ~fixed)
    lower, upper = (
        exact.directed_sums(every, np.array([-origin, way * doubt * rounded_sizes(side)]), side, way * np.inf)
        for side, way in ((problem.lower, -1.0), (problem.upper, 1.0))
    )
    shifted = rewritten(changed(problem, lower=lower, upper=upper), every, definitions)[0]
    return Presolved(shifted, lambda x: x + origin, lambda x: x - origin)


def _origin(problem: Problem, lower: Floats, upper: Floats, narrowest: float) -> Floats:
    """For each far interval a number with few digits, between it and zero; for the others 0."""
    distance, width = np.abs(nearest_zero(lower, upper)), upper - lower
    room = np.maximum(width, np.where(problem.integer, 1.0, narrowest * distance))
    grid = np.exp2(np.floor(np.log2(room)))
    origin = np.sign(lower) * grid * (np.floor(distance / grid) - (width < room))
    return np.where((distance > 0) & (distance >= FAR * room), origin, 0.0)
