"""Starts for the local solver. Integer variables are rounded and fixed."""

import numpy as np

from bnbqcqp.backends.ipopt import has_ipopt, solve_with_ipopt
from bnbqcqp.heuristics import barrier
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.local import LocalPoint
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags


def from_relaxation(shop: Context) -> None:
    shop.complete(shop.hint, *_random_settings(shop))


def polish(shop: Context) -> None:
    """Descend from the best point, which may be a relaxation's."""
    if shop.best is not None:
        shop.complete(shop.best, mu=1e-5, softness=1e-5)


def multistart(shop: Context) -> None:
    shop.complete(shop.random_point(shop.hint), *_random_settings(shop))


def shake(shop: Context) -> None:
    """Basin hopping: redraw a part of the best point, and descend."""
    random, centre = shop.random, shop.hint if shop.best is None else shop.best
    score = shop.neighbourhood(int(random.integers(len(centre))), random.choice([0.5, 5.0]))
    redrawn = score >= np.quantile(score, 1 - 0.5 * random.random() ** 2)
    start = np.where(redrawn & ~shop.problem.integer, shop.random_point(centre), centre)
    mu = 10 ** random.uniform(-4, -2)
    shop.complete(start, mu, mu * 10 ** random.uniform(-1.5, 0.5))


def fix_cover(shop: Context) -> None:
    """Fix a vertex cover of the products, solve the linear rest, and descend from there."""
    problem = shop.problem
    lower, upper = shop.with_integers_at(shop.hint)
    cover = random_cover(shop, lower < upper)
    if cover.any():
        shop.work += 1000 * problem.size
        values = np.clip(shop.hint, lower, upper)
        rest = shop.descend(
            values, (np.where(cover, values, lower), np.where(cover, values, upper)), rough=True, prune=False
        )
        if rest.status != barrier.DIVERGED:
            shop.complete(rest.x, mu=1e-4, softness=1e-4)


def with_ipopt(shop: Context) -> None:
    """A second opinion, and the only local solver for problems that are too large for ours."""
    if has_ipopt():
        lower, upper = shop.with_integers_at(shop.hint)
        start = shop.hint + 0.1 * shop.random.random() * (shop.random_point(shop.hint) - shop.hint)
        result = solve_with_ipopt(
            shop.problem, start, shop.clock, lower=lower, upper=upper, max_iterations=200
        )
        shop.work += (5 + result.iterations) * (1e6 + 500 * shop.terms)
        if result.converged:
            shop.offer_solution(LocalPoint(result.x, barrier.CONVERGED, 0.0))


def random_cover(shop: Context, free: Flags) -> Flags:
    """A minimal set of free variables that leaves no product of two."""
    products = Quadratics.stack(shop.problem.parts)
    shop.work += 2e5 + 200 * shop.terms
    live = (products.first != ONE) & free[products.first] & free[products.second]
    first, second = products.first[live], products.second[live]
    rank = shop.random.random(len(free))
    cover = np.zeros(len(free), dtype=bool)
    cover[first[first == second]] = True
    # In each round, a variable that outranks its open neighbours is spared and they join the cover.
    while (is_open := ~(cover[first] | cover[second])).any():
        first, second = first[is_open], second[is_open]
        beaten = np.zeros(len(free), dtype=bool)
        beaten[np.where(rank[first] < rank[second], first, second)] = True
        cover[first[~beaten[second]]] = cover[second[~beaten[first]]] = True
    return cover


def _random_settings(shop: Context) -> tuple[float, float]:
    mu = 10 ** shop.random.uniform(-3, -1.7)
    return mu, mu * 10 ** shop.random.uniform(-2, 0.5)
