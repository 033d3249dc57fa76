"""Starts for the local solver. Integer variables are rounded and fixed."""

import numpy as np

from bnbqcqp.backends.ipopt import has_ipopt, solve_with_ipopt
from bnbqcqp.heuristics import barrier
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.local import LocalPoint
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats

# The barrier's weight and the rows' softness.
FIRM_START = 0.1, 1e-8


def from_relaxation(context: Context) -> None:
    context.complete(context.hint, *_random_settings(context))


def polish(context: Context) -> None:
    """Descend from the best point, which may be a relaxation's."""
    if context.best is not None:
        context.complete(context.best, mu=1e-5, softness=1e-5)


def multistart(context: Context) -> None:
    context.complete(context.random_point(context.hint), *_random_settings(context))


def shake(context: Context) -> None:
    """Basin hopping: redraw a part of the best point, and descend."""
    random, centre = context.random, context.hint if context.best is None else context.best
    score = context.neighbourhood(int(random.integers(len(centre))), random.choice([0.5, 5.0]))
    redrawn = score >= np.quantile(score, 1 - 0.5 * random.random() ** 2)
    start = np.where(redrawn & ~context.problem.integer, context.random_point(centre), centre)
    mu = 10 ** random.uniform(-4, -2)
    context.complete(start, mu, mu * 10 ** random.uniform(-1.5, 0.5))


def fix_cover(context: Context) -> None:
    """Fix a vertex cover of the products, solve the linear rest, and descend from there."""
    problem = context.problem
    lower, upper = context.with_integers_at(context.hint)
    cover = random_cover(context, lower < upper)
    if cover.any():
        context.work += 1000 * problem.size
        values = np.clip(context.hint, lower, upper)
        rest = context.descend(
            values, (np.where(cover, values, lower), np.where(cover, values, upper)), rough=True, prune=False
        )
        if rest.status != barrier.DIVERGED:
            context.complete(rest.x, mu=1e-4, softness=1e-4)


def with_ipopt(context: Context) -> None:
    """A second opinion, and the only local solver for problems that are too large for ours."""
    if has_ipopt():
        lower, upper = context.with_integers_at(context.hint)
        start = context.hint + 0.1 * context.random.random() * (
            context.random_point(context.hint) - context.hint
        )
        result = solve_with_ipopt(
            context.problem, start, context.clock, lower=lower, upper=upper, max_iterations=200
        )
        context.work += (5 + result.iterations) * (1e6 + 500 * context.terms)
        if result.converged:
            context.offer_solution(LocalPoint(result.x, barrier.CONVERGED, 0.0))


def random_cover(
    context: Context, free: Flags, spared: Floats | float = 0.0, spare_squares: bool = False
) -> Flags:
    """A minimal set of free variables that leaves no product of two, or none but squares.

    A variable with a high value of `spared` is rather left out.
    """
    products = Quadratics.stack(context.problem.parts)
    context.work += 2e5 + 200 * context.terms
    live = (products.first != ONE) & free[products.first] & free[products.second]
    live &= (products.first != products.second) | (not spare_squares)
    first, second = products.first[live], products.second[live]
    rank = spared + context.random.random(len(free))
    cover = np.zeros(len(free), dtype=bool)
    cover[first[first == second]] = True
    # In each round, a variable that outranks its open neighbours is spared and they join the cover.
    while (is_open := ~(cover[first] | cover[second])).any():
        first, second = first[is_open], second[is_open]
        beaten = np.zeros(len(free), dtype=bool)
        beaten[np.where(rank[first] < rank[second], first, second)] = True
        cover[first[~beaten[second]]] = cover[second[~beaten[first]]] = True
    return cover


def _random_settings(context: Context) -> tuple[float, float]:
    """Until there is a point, every other start keeps close to the rows and far from the bounds."""
    context.starts += 1
    if context.best is None and context.starts % 2 == 0:
        return FIRM_START
    mu = 10 ** context.random.uniform(-3, -1.7)
    return mu, mu * 10 ** context.random.uniform(-2, 0.5)
