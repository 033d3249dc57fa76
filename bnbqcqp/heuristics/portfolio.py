"""The methods that suit a problem, and whose turn it is.

The next one is that which has used the least work for its weight. Each success raises a method's weight.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bnbqcqp.heuristics import continuous, integers, linearised
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.mending import Mender
from bnbqcqp.quadratics import ONE

# Where one iteration of the local solver costs this much, an LP is the quicker way to a first point.
HEAVY_ITERATION = 3e6
# A method that is slow to start, or to end, begins with a debt, so that the cheap ones come first. Loading
# Ipopt takes most of a second.
IPOPT_DEBT, LINEAR_DEBT = 6e8, 3e7
# From this many rows times variables on, mending is preferred in proportion, up to the second number.
LARGE_MODEL, MOST_PREFERENCE = 4e5, 5.0
ITERATIONS_PER_DIVE = 100
MOST_COUNTED_SUCCESSES = 4

Run = Callable[[Context], None]
# These would do nothing without a best point.
IMPROVERS = (integers.search_neighbourhood, integers.exchange, linearised.search_near_best)


@dataclass
class Method:
    run: Run
    weight: float
    first_debt: float = 0.0
    is_starter: bool = False  # it runs only until there is a point
    work: float = 0.0
    successes: int = 0

    def debt(self) -> float:
        return self.first_debt + self.work / (self.weight * (1 + min(self.successes, MOST_COUNTED_SUCCESSES)))


def next_method(methods: list[Method], context: Context) -> Method:
    if context.best is None:
        return min((method for method in methods if method.run not in IMPROVERS), key=Method.debt)
    return min((method for method in methods if not method.is_starter), key=Method.debt)


def choose_methods(context: Context, uses_ipopt: bool) -> list[Method]:
    """In the order of their first turns."""
    problem, solver = context.problem, context.solver
    if problem.integer.all() and not problem.rows.count:
        return [Method(integers.tabu_search, 1.0)]
    # Linear rows are no obstacle to the local solver, however dear it is.
    is_heavy = solver is None or (
        solver.iteration_work > HEAVY_ITERATION and (problem.rows.first != ONE).any()
    )
    is_heavy &= problem.rows.count > 0
    methods = [Method(linearised.solve_under_cover, 2.0)] if is_heavy and not problem.integer.any() else []
    if solver is None:
        methods += [Method(integers.tabu_search, 4.0), Method(integers.round_relaxation, 0.3)]
    elif problem.integer.any():
        methods += _integer_methods(context, ITERATIONS_PER_DIVE * solver.iteration_work)
    else:
        starts = continuous.from_relaxation, continuous.multistart, continuous.shake
        methods += [
            Method(run, 1.0, LINEAR_DEBT * solver.iteration_work / HEAVY_ITERATION * is_heavy)
            for run in starts
        ]
        if not problem.rows.count:
            methods.append(Method(integers.tabu_search, 2.0))
        elif not is_heavy:
            methods.append(Method(continuous.fix_cover, 0.2))
    if problem.integer.any() and problem.rows.count:
        # A search of the whole linear model cannot be paused, so on a large one mending goes first.
        size = min(max(1.0, problem.size * problem.rows.count / LARGE_MODEL), MOST_PREFERENCE)
        methods += [
            Method(linearised.solve_relaxation, 8.0, LINEAR_DEBT * size**0.6, is_starter=True),
            Method(Mender(), 8.0 * size, LINEAR_DEBT, is_starter=True),
            Method(linearised.search_near_best, 6.0, LINEAR_DEBT),
        ]
    if uses_ipopt and not problem.integer.all():
        run = continuous.with_ipopt
        methods.append(Method(run, 10.0) if solver is None else Method(run, 0.2, IPOPT_DEBT))
    return methods


def _integer_methods(context: Context, dive_work: float) -> list[Method]:
    debt = max(0.0, dive_work - LINEAR_DEBT)
    if context.problem.integer.all():
        return [
            Method(integers.tabu_search, 4.0),
            Method(integers.round_relaxation, 0.3),
            Method(integers.dive, 0.5, debt),
            Method(integers.search_neighbourhood, 1.0, debt),
        ]
    return [
        Method(integers.round_relaxation, 1.0),
        Method(integers.dive, 1.0, debt),
        Method(integers.tabu_search, 0.5),
        Method(integers.search_neighbourhood, 2.0),
        Method(integers.exchange, 0.5),
        Method(continuous.fix_cover, 0.1),
    ]
