"""A mixed-integer linear model of the problem in a box, and HiGHS's search of it.

Each product w = x y is held by its four McCormick planes. They are exact where a factor is binary or fixed.
So the model is a relaxation on the whole box, and becomes the problem itself once a vertex cover of the
products is fixed.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.heuristics.context import Context
from bnbqcqp.search.relaxator import Box
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.tighten.lifting import OBJECTIVE_ROW, Lifting

if TYPE_CHECKING:
    from bnbqcqp.backends.milp import Points

# A plane through a corner beyond this size would spoil the LPs.
LARGEST_CORNER = 1e7
# The polls of a search in a small box, and those that any search goes on for once it has a point.
POLLS, POLLS_AFTER_POINT = 100, 30
# A new point must promise this share of the objective.
LEAST_GAIN = 1e-3
MOST_COMPLETED = 3
# The most work for a model without integers, in which HiGHS never polls.
LP_WORK = 2e9
# What each free column adds to a search with integers, and to a plain one.
COLUMN_WORK, PLAIN_COLUMN_WORK = 2e5, 2e4


class LinearModel(NamedTuple):
    """Its first rows and columns are those of the lifting."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats


def linear_model(context: Context, columns: Box) -> LinearModel:
    """`columns` bounds the products too."""
    lifting = context.propagator.lifting
    planes, below, above = _planes(lifting, *columns, [context.hint, *context.visited[-4:]])
    return LinearModel(
        lifting.matrix[[OBJECTIVE_ROW]].toarray().ravel(),
        *columns,
        sparse.vstack([lifting.matrix, planes], format="csr"),
        np.append(lifting.row_lower, below),
        np.append(lifting.row_upper, above),
    )


def search(
    context: Context,
    model: LinearModel,
    polls: int,
    *,
    plain: bool = False,
    relaxed: bool = False,
    start: Floats | None = None,
) -> "Points":
    """A `plain` search spends little on cuts and on HiGHS's own heuristics. A `relaxed` one is an LP."""
    from bnbqcqp.backends.highs import LinearProgram  # most designs never load HiGHS
    from bnbqcqp.backends.milp import Effort, find_points

    cost, lower, upper, matrix, *sides = model
    pattern = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    program = LinearProgram(cost, lower, upper, *pattern, *sides)
    free, seed = int((lower < upper).sum()), int(context.random.integers(2**30))
    step_work = 5e4 + 40 * free
    jump = context.best is None and not plain
    effort = Effort(polls, polls if plain else POLLS_AFTER_POINT, int(LP_WORK / step_work), seed, jump, plain)
    integer = np.append(
        context.problem.integer & (not relaxed), np.zeros(len(cost) - context.problem.size, dtype=bool)
    )
    found = find_points(program, integer, effort, context.clock, start)
    context.work += (
        1e7
        + (PLAIN_COLUMN_WORK if plain else COLUMN_WORK) * free * bool(integer.any())
        + found.iterations * step_work
    )
    return found


def search_box(context: Context, box: Box, polls: int, aimless: bool = False) -> bool:
    """Offer the model's best points, completed. Returns whether it was solved to the end."""
    lifting = context.propagator.lifting
    lower, upper = lifting.box(*box)
    context.work += 2e6 + 500 * context.terms
    if not context.propagator.narrow(lower, upper, context.value):
        return True
    model = linear_model(context, (lower, upper))
    if context.best is not None:
        model.row_upper[OBJECTIVE_ROW] = context.value - LEAST_GAIN * abs(context.value) - lifting.offset
    found = search(context, model._replace(cost=model.cost * (not aimless)), polls, plain=aimless)
    value = context.value
    for point in found.points[:MOST_COMPLETED]:
        x = point[: lifting.size]
        context.visited = [*context.visited[-8:], x]
        context.offer(x)
        # A first point is handed over at once, as a local solve may take long.
        if not context.value < value == math.inf:
            context.complete(x, mu=1e-3)
        if context.value < value:
            break
    return found.finished


def tangent_rows(lifting: Lifting, products: Ints, a: Floats, b: Floats) -> tuple[sparse.csr_array, Floats]:
    """Both sides of  w - b x - a y = -a b  for some of the products."""
    k = products
    columns = np.concatenate([lifting.size + k, lifting.first[k], lifting.second[k]])
    entries, rows = np.concatenate([np.ones(len(k)), -b[k], -a[k]]), np.tile(np.arange(len(k)), 3)
    return sparse.csr_array((entries, (rows, columns)), shape=(len(k), lifting.columns)), -a[k] * b[k]


def _planes(
    lifting: Lifting, lower: Floats, upper: Floats, points: list[Floats]
) -> tuple[sparse.csr_array, Floats, Floats]:
    """The planes at the corners of the box, and tangents of squares at the points."""
    first, second = lifting.first, lifting.second
    is_square = first == second
    corners = [
        (lower[first], lower[second], 1, True),
        (upper[first], upper[second], 1, True),
        (lower[first], upper[second], -1, True),
        (upper[first], lower[second], -1, ~is_square),
    ]
    inner = [lower + share * (upper - lower) for share in (0.1, 0.25, 0.5, 0.75)]
    corners += [(x[first], x[first], 1, is_square) for x in (*inner, *points)]
    blocks, below, above = [], [], []
    for a, b, side, wanted in corners:
        k = np.flatnonzero(wanted & (np.abs(a) < LARGEST_CORNER) & (np.abs(b) < LARGEST_CORNER))
        block, level = tangent_rows(lifting, k, a, b)
        blocks.append(block)
        open_side = np.full(len(k), side * np.inf)
        below.append(level if side > 0 else open_side)
        above.append(open_side if side > 0 else level)
    return sparse.vstack(blocks, format="csr"), np.concatenate(below), np.concatenate(above)
