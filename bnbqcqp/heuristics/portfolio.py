"""The methods that suit a problem, and whose turn it is.

The next one is that which has used the least work for its weight. Each success raises a method's weight.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bnbqcqp.heuristics import continuous, integers
from bnbqcqp.heuristics.context import Context

# Where one iteration of the local solver costs this much, tabu search is the quicker way to a first point.
HEAVY_ITERATION = 3e6
# Ipopt is slow to load, so it starts with this debt unless our own solver cannot take the problem.
IPOPT_DELAY = 1.5e8
MOST_COUNTED_SUCCESSES = 4

Weights = dict[Callable[[Context], None], float]


@dataclass
class Method:
    run: Callable[[Context], None]
    weight: float
    work: float = 0.0
    successes: int = 0

    def debt(self) -> float:
        return self.work / (self.weight * (1 + min(self.successes, MOST_COUNTED_SUCCESSES)))


def choose_methods(shop: Context, uses_ipopt: bool) -> list[Method]:
    """In the order of their first turns."""
    methods = [Method(run, weight) for run, weight in _weights(shop).items()]
    if uses_ipopt and not shop.problem.integer.all():
        weight, debt = (10.0, 0.0) if shop.solver is None else (0.2, IPOPT_DELAY)
        methods.append(Method(continuous.with_ipopt, weight, work=weight * debt))
    return methods


def _weights(shop: Context) -> Weights:
    problem = shop.problem
    if problem.integer.all() and not problem.rows.count:
        return {integers.tabu_search: 1.0}
    if shop.solver is None:
        return {integers.tabu_search: 4.0, integers.round_relaxation: 0.3}
    if problem.integer.all():
        return {
            integers.tabu_search: 4.0,
            integers.round_relaxation: 0.3,
            integers.dive: 0.5,
            integers.search_neighbourhood: 1.0,
        }
    first: Weights = {integers.tabu_search: 0.5} if shop.solver.iteration_work > HEAVY_ITERATION else {}
    if problem.integer.any():
        return first | {
            integers.round_relaxation: 1.0,
            integers.dive: 1.0,
            integers.tabu_search: 0.5,
            integers.search_neighbourhood: 2.0,
            integers.exchange: 0.5,
            continuous.fix_cover: 0.1,
        }
    starts: Weights = {continuous.from_relaxation: 1.0, continuous.multistart: 1.0, continuous.shake: 1.0}
    last: Weights = {continuous.fix_cover: 0.2} if problem.rows.count else {integers.tabu_search: 2.0}
    return first | starts | last
