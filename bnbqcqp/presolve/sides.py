"""Moving constants from rows to their sides, so that the new rows hold whatever the data's rounding was.

Later steps allow for rounding in proportion to the numbers that they see. A cancellation hides how large the
numbers were, so the step in which it happens must widen the side.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.decimals import DATA_ROUNDING, rounded_sizes, stray_sides
from bnbqcqp.certify.tolerances import NEAR_MISS, ROUNDING, STRAY
from bnbqcqp.presolve.reduction import Presolved
from bnbqcqp.problem import Problem, changed
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints

# A sum has cancelled if it is below this share of its parts.
CANCELLED = 1 / 8
# Later steps absorb an error below this share of a row's largest coefficient, as their jumps need `STRAY`.
ABSORBED = STRAY / 10


class Constants(NamedTuple):
    """Numbers to take off the sides of rows. `parts` may have several lines, whose columns share a row."""

    row: Ints
    parts: Floats
    doubtful: Floats  # for each row, the size of the rounded numbers that its constants were made of


def moved_sides(problem: Problem, constants: Constants) -> Problem:
    is_equation = problem.row_lower == problem.row_upper
    return changed(
        problem,
        row_lower=moved_side(problem.rows, problem.row_lower, -1.0, constants, is_equation),
        row_upper=moved_side(problem.rows, problem.row_upper, 1.0, constants, is_equation),
    )


def moved_side(
    rows: Quadratics, side: Floats, way: float, constants: Constants, is_equation: Flags
) -> Floats:
    """`way` is -1 for the lower side and 1 for the upper. An equation may turn into a narrow range."""
    row, parts, doubtful = constants
    unit = rows.max_by_row(rows.coefficient)
    nearest = exact.sums_plus(row, -parts, side)
    outwards = exact.directed_sums(row, -parts, side, way * np.inf)
    size = doubtful + rounded_sizes(side) * (np.bincount(row, minlength=rows.count) + doubtful > 0)
    # Two equal numbers stand for the same decimal.
    has_cancelled = (nearest != 0) & (np.abs(nearest) < CANCELLED * size)
    is_lost = has_cancelled & (DATA_ROUNDING * size > ABSORBED * unit)
    is_rounding = has_cancelled & (np.abs(nearest) <= ROUNDING * size)
    is_stray = has_cancelled & (np.abs(nearest) <= np.minimum(STRAY * (size + unit), NEAR_MISS))
    # Beyond a near miss, the points of the wider row would not pass the tolerance of the user's.
    outwards += way * is_lost * np.minimum(DATA_ROUNDING * size, NEAR_MISS)
    # A side that may be 0 must admit it: a product with a positive factor says much more.
    outwards = np.where((is_rounding | is_stray) & (way * outwards < 0), 0.0, outwards)
    stays_equation = is_equation & ~is_lost & (is_rounding | ~is_stray)
    return np.where(stays_equation, np.where(is_rounding, 0.0, nearest), outwards)


def admit_zero(problem: Problem) -> Presolved | None:
    """Widen to 0 a side that may be all that the user's own arithmetic left of 0."""
    stray = stray_sides(problem, ROUNDING)
    if not stray.any():
        return None
    sides = np.where(stray > 0, 0.0, problem.row_lower), np.where(stray < 0, 0.0, problem.row_upper)
    return Presolved(changed(problem, row_lower=sides[0], row_upper=sides[1]))
