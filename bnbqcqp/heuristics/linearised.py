"""Searches on a mixed-integer linear model of the problem. A local solve completes their points.

In a box, each product w = x y is held by its four McCormick planes. They are exact where a factor is binary
or fixed. So the model is a relaxation on the whole box, and becomes the problem itself once a vertex cover of
the products is fixed (Berthold and Gleixner's Undercover). Fixing the integers in which the best point agrees
with the relaxation gives Danna, Rothberg and Le Pape's RINS.
"""

import math

import numpy as np
from scipy import sparse

from bnbqcqp.heuristics.context import Box, Context
from bnbqcqp.heuristics.continuous import random_cover
from bnbqcqp.support.arrays import Floats
from bnbqcqp.tighten.lifting import OBJECTIVE_ROW, Lifting

# A plane through a corner beyond this size would spoil the LPs.
LARGEST_CORNER = 1e7
# A new point must promise this share of the objective.
LEAST_GAIN = 1e-3
FIRST_POLLS, NEIGHBOURHOOD_POLLS, POLLS_AFTER_POINT = 300, 100, 30
# The most work for a model without integers, in which HiGHS never polls.
LP_WORK = 2e9
MOST_COMPLETED = 3


def solve_relaxation(context: Context) -> None:
    """Look for a first point in the whole box, in turn with the objective and without."""
    context.linear_tries += 1
    tries, seen = context.linear_tries, context.visited
    _search(context, context.box, FIRST_POLLS * tries, aimless=tries % 2 == 1)
    if context.best is None and context.visited is not seen:
        _search(context, _with_cover_at(context, context.box, context.visited[-1]), FIRST_POLLS)


def solve_under_cover(context: Context) -> None:
    """Fix a cover at the best point, or at the relaxation's. Calls alternate between the factors."""
    centre = context.hint if context.best is None or context.random.random() < 0.3 else context.best
    _search(context, _with_cover_at(context, context.box, centre), NEIGHBOURHOOD_POLLS)


def search_near_best(context: Context) -> None:
    """Free some integers of the best point. Their share grows while that is easy, and shrinks while not."""
    best, random = context.best, context.random
    lower, upper = (side.copy() for side in context.box)
    integers = np.flatnonzero(context.problem.integer & (lower < upper))
    if best is None or not len(integers):
        return
    score = context.neighbourhood(int(random.choice(integers)), random.choice([0.5, 2.0]))
    if random.random() < 0.5:
        score += np.abs(context.hint - best) > 0.1
    raised = best[integers] > lower[integers]
    for group in (integers[raised], integers[~raised]):
        fixed = group[np.argsort(-score[group])[math.ceil(context.free_share * len(group)) :]]
        lower[fixed] = upper[fixed] = best[fixed]
    box = _with_cover_at(context, (lower, upper), best) if random.random() < 0.3 else (lower, upper)
    finished = _search(context, box, NEIGHBOURHOOD_POLLS)
    context.free_share = min(1.0, context.free_share * (1.25 if finished else 0.7))


def _with_cover_at(context: Context, box: Box, x: Floats) -> Box:
    """Covers take narrow variables, wide ones and any in turn: shares, then flows, in a blending problem."""
    context.covers += 1
    widths = np.log(np.clip(box[1] - box[0], 1e-9, 1e9)) * (0, 10, -10)[context.covers % 3]
    # Squares stay free, as tangents follow them well.
    cover = random_cover(context, ~context.problem.integer & (box[0] < box[1]), widths, spare_squares=True)
    values = np.clip(x, *box)
    return np.where(cover, values, box[0]), np.where(cover, values, box[1])


def _search(context: Context, box: Box, polls: int, aimless: bool = False) -> bool:
    """Returns whether the model was solved to the end."""
    from bnbqcqp.backends.highs import LinearProgram  # most designs never load HiGHS
    from bnbqcqp.backends.milp import Effort, find_points

    lifting = context.propagator.lifting
    lower, upper = lifting.box(*box)
    context.work += 2e6 + 500 * context.terms
    if not context.propagator.narrow(lower, upper, context.value):
        return True
    planes, below, above = _planes(lifting, lower, upper, [context.hint, *context.visited[-4:]])
    matrix = sparse.vstack([lifting.matrix, planes], format="csr")
    row_lower, row_upper = np.append(lifting.row_lower, below), np.append(lifting.row_upper, above)
    if context.best is not None:
        row_upper[OBJECTIVE_ROW] = context.value - LEAST_GAIN * abs(context.value) - lifting.offset
    cost = lifting.matrix[[OBJECTIVE_ROW]].toarray().ravel() * (not aimless)
    pattern = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    program = LinearProgram(cost, lower, upper, *pattern, row_lower, row_upper)
    free, seed = int((lower < upper).sum()), int(context.random.integers(2**30))
    step_work = 5e4 + 40 * free
    effort = Effort(polls, POLLS_AFTER_POINT, int(LP_WORK / step_work), seed, jump=context.best is None)
    integer = np.append(context.problem.integer, np.zeros(len(lifting.first), dtype=bool))
    found = find_points(program, integer, effort, context.clock)
    context.work += 1e7 + 2e5 * free * bool(integer.any()) + found.iterations * step_work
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


def _planes(
    lifting: Lifting, lower: Floats, upper: Floats, points: list[Floats]
) -> tuple[sparse.csr_array, Floats, Floats]:
    """Rows  w - b x - a y  >= or <=  -a b  for corners (a, b), and tangents of squares at the points."""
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
        where = np.tile(np.arange(len(k)), 3), np.concatenate([lifting.size + k, first[k], second[k]])
        entries = np.concatenate([np.ones(len(k)), -b[k], -a[k]])
        blocks.append(sparse.csr_array((entries, where), shape=(len(k), lifting.columns)))
        level, open_side = -a[k] * b[k], np.full(len(k), side * np.inf)
        below.append(level if side > 0 else open_side)
        above.append(open_side if side > 0 else level)
    return sparse.vstack(blocks, format="csr"), np.concatenate(below), np.concatenate(above)
