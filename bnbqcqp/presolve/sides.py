"""Moving constants from rows to their sides, so that the new rows hold whatever the data's rounding was.

Later steps allow for rounding in proportion to the numbers that they see. A cancellation hides how large the
numbers were, so the step in which it happens must widen the side.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.decimals import DATA_ROUNDING, may_be_rounded, stray_sides
from bnbqcqp.certify.exact import directed_group_sums, group_sums
from bnbqcqp.certify.tolerances import NEAR_MISS, ROUNDING, STRAY
from bnbqcqp.presolve.reduction import Presolved
from bnbqcqp.problem import Problem, changed
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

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
    rounded = np.array([doubtful, rows.max_by_row(rows.coefficient), np.bincount(row, minlength=rows.count)])
    return _moved(np.array(row), -np.ravel(parts), np.array(side), way, np.array(is_equation), rounded)


@kernel
def _moved(row: Ints, terms: Floats, side: Floats, way: float, is_equation: Flags, rounded: Floats) -> Floats:
    """`rounded` has each row's doubtful size, its largest coefficient, and the count of its terms."""
    sums = group_sums(row, terms, side.reshape((1, len(side))))
    moved = directed_group_sums(row, terms, side, way * np.inf)
    for i in range(len(side)):
        nearest, size, unit = sums[i], rounded[0, i], rounded[1, i]
        if rounded[2, i] + size > 0 and may_be_rounded(side[i]):
            size += abs(side[i])
        # Two equal numbers stand for the same decimal.
        has_cancelled = nearest != 0 and abs(nearest) < CANCELLED * size
        is_lost = has_cancelled and DATA_ROUNDING * size > ABSORBED * unit
        is_rounding = has_cancelled and abs(nearest) <= ROUNDING * size
        is_stray = has_cancelled and abs(nearest) <= min(STRAY * (size + unit), NEAR_MISS)
        if is_lost:
            # Beyond a near miss, the points of the wider row would not pass the tolerance of the user's.
            moved[i] += way * min(DATA_ROUNDING * size, NEAR_MISS)
        # A side that may be 0 must admit it: a product with a positive factor says much more.
        if (is_rounding or is_stray) and way * moved[i] < 0:
            moved[i] = 0.0
        if is_equation[i] and not is_lost and (is_rounding or not is_stray):
            moved[i] = 0.0 if is_rounding else nearest
    return moved


def admit_zero(problem: Problem) -> Presolved | None:
    """Widen to 0 a side that may be all that the user's own arithmetic left of 0."""
    stray = stray_sides(problem, ROUNDING)
    if not stray.any():
        return None
    sides = np.where(stray > 0, 0.0, problem.row_lower), np.where(stray < 0, 0.0, problem.row_upper)
    return Presolved(changed(problem, row_lower=sides[0], row_upper=sides[1]))
