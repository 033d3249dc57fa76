"""Searches of the linear model. A local solve completes their points.

Fixing a cover of the products gives Berthold and Gleixner's Undercover. Fixing the integers in which the best
point agrees with the relaxation gives Danna, Rothberg and Le Pape's RINS.
"""

import math

import numpy as np

from bnbqcqp.heuristics.context import Box, Context
from bnbqcqp.heuristics.continuous import random_cover
from bnbqcqp.heuristics.linear_model import linear_model, search
from bnbqcqp.support.arrays import Floats
from bnbqcqp.tighten.lifting import OBJECTIVE_ROW

# A new point must promise this share of the objective.
LEAST_GAIN = 1e-3
FIRST_POLLS, NEIGHBOURHOOD_POLLS = 300, 100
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
    integers = context.open_integers(context.box)
    if best is None or not len(integers):
        return
    score = context.neighbourhood(int(random.choice(integers)), random.choice([0.5, 2.0]))
    if random.random() < 0.5:
        score += np.abs(context.hint - best) > 0.1
    box = context.box_around(best, score, context.free_share)
    if random.random() < 0.3:
        box = _with_cover_at(context, box, best)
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
