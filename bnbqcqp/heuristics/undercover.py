"""Berthold and Gleixner's Undercover: fix a vertex cover of the products, and solve the linear rest."""

import numpy as np

from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.heuristic import Heuristic
from bnbqcqp.heuristics.linear_model import POLLS, search_box
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.search.relaxator import Box
from bnbqcqp.support.arrays import Flags, Floats


class Undercover(Heuristic):
    """For continuous problems on which LPs are a quicker way to a point than the local solver."""

    name = "undercover"

    def weight(self) -> float:
        return 2.0 * (not self.problem.integer.any() and self.context.is_heavy)

    def run(self) -> None:
        context = self.context
        centre = context.hint if context.best is None or self.random.random() < 0.3 else context.best
        search_box(context, with_cover_at(context, context.box, centre), POLLS)


def with_cover_at(context: Context, box: Box, x: Floats) -> Box:
    """Covers take narrow variables, wide ones and any in turn: shares, then flows, in a blending problem."""
    context.covers += 1
    widths = np.log(np.clip(box[1] - box[0], 1e-9, 1e9)) * (0, 10, -10)[context.covers % 3]
    cover = random_cover(context, ~context.problem.integer & (box[0] < box[1]), widths)
    values = np.clip(x, *box)
    return np.where(cover, values, box[0]), np.where(cover, values, box[1])


def random_cover(context: Context, free: Flags, spared: Floats) -> Flags:
    """A minimal set of free variables that leaves no product of two. Tangents follow the squares well.

    A variable with a high value of `spared` is rather left out.
    """
    products = Quadratics.stack(context.problem.parts)
    context.work += 2e5 + 200 * context.terms
    live = (products.first != ONE) & free[products.first] & free[products.second]
    live &= products.first != products.second
    first, second = products.first[live], products.second[live]
    rank = spared + context.random.random(len(free))
    cover = np.zeros(len(free), dtype=bool)
    # In each round, a variable that outranks its open neighbours is spared and they join the cover.
    while (is_open := ~(cover[first] | cover[second])).any():
        first, second = first[is_open], second[is_open]
        beaten = np.zeros(len(free), dtype=bool)
        beaten[np.where(rank[first] < rank[second], first, second)] = True
        cover[first[~beaten[second]]] = cover[second[~beaten[first]]] = True
    return cover
