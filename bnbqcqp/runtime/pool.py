"""The k best points that differ in their integers.

Each comes from a whole solve, of the problem with a row that excludes the integers of each earlier point. So
each has the guarantee of the first, and presolve may still drop points that are not the best of their solve.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bnbqcqp.certify.decimals import whole_bounds
from bnbqcqp.certify.feasibility import violation
from bnbqcqp.certify.lifted import user_names
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.result import Interrupted, Progress, Result, Solution, relative_gap
from bnbqcqp.runtime.callbacks import Callback
from bnbqcqp.runtime.points import as_point, pricing
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.words import plural

# Up to here doubles hold every whole number, and so the rows that exclude points are exact.
LARGEST_EXACT = 2.0**53

Point = dict[str, float]


def with_pool(
    first: Result,
    count: int,
    problem: Problem,
    clock: Clock,
    solve: Callable[..., Result],
    on_progress: Callback | None,
    keywords: dict[str, Any],
) -> Result:
    """`first` is the problem's own solve, by `clock`. The limits in `keywords` are for all solves."""
    node_limit = Options.from_keywords(**keywords).node_limit
    found, last, nodes, remaining = [first], first, first.nodes, problem

    def report(progress: Progress) -> object:
        shown = {name: getattr(first, name) for name in ("objective", "bound", "gap", "x")}
        total = replace(progress, seconds=clock.elapsed(), nodes=nodes + progress.nodes, **shown)
        return on_progress and on_progress(replace(total, share_done=None, seconds_left=None))

    def finished() -> Result:
        ending = last.status, last.message
        if last.status == "infeasible" and last is not first:
            ending = "optimal", f"there is no further choice of the integers after {len(found)}"
        elif last.status != "optimal" and last is not first:
            lack = f"the pool has {plural(len(found), 'point')} of {count}"
            ending = last.status, "; ".join(filter(None, (lack, last.message)))
        return replace(
            _merged(found, problem), status=ending[0], message=ending[1], nodes=nodes, seconds=clock.elapsed()
        )

    while len(found) < count and last.status == "optimal" and last.x is not None:
        if (excluding := _without(remaining, last.x)) is None:
            last = replace(
                last, status="stalled", message="the integers are too large to be excluded exactly"
            )
            break
        remaining = excluding
        limits = {"time_limit": max(0.0, clock.time_limit - clock.elapsed()), "checkpoint": None}
        limits |= {"checkpoint_every": None, "node_limit": node_limit and max(0, node_limit - nodes)}
        try:
            with clock.pausing_for_compilation():
                last = solve(remaining, on_progress=report, **keywords | limits)
        except Interrupted as interruption:
            last = interruption.result
            raise Interrupted(finished()) from None
        nodes += last.nodes
        found += [last] * (last.status == "optimal")
    return finished()


def _merged(found: list[Result], problem: Problem) -> Result:
    """The best of the results, with the bound of the first. Within the gap, a later one can be better."""
    sign, first = -1.0 if problem.maximize else 1.0, found[0]
    ranked = sorted(found, key=lambda result: sign * (result.objective or 0.0))
    pool = [Solution(r.objective, r.x) for r in ranked if r.objective is not None and r.x is not None]
    if ranked[0] is first or first.bound is None:
        return replace(first, solutions=pool)
    objective, x = pool[0].objective, as_point(problem, pool[0].x, "pool")
    bound = sign * min(sign * first.bound, sign * objective)
    return replace(
        first,
        objective=objective,
        bound=bound,
        gap=relative_gap(objective, bound),
        x=pool[0].x,
        violation=violation(problem, x),
        pricing=pricing(problem, x),
        solutions=pool,
    )


def _without(problem: Problem, point: Point) -> Problem | None:
    """The problem with a first row: the integers' distances from the point add up to 1 or more.

    A distance is linear where the point is at a bound, and else squared.
    """
    names = user_names(problem)
    columns = np.flatnonzero(problem.integer[: len(names)])
    values = np.array([point[names[j]] for j in columns])
    lower, upper = (side[columns] for side in whole_bounds(problem.integer, problem.lower, problem.upper))
    sign = np.where(values == lower, 1.0, np.where(values == upper, -1.0, 0.0))
    constants = np.where(sign != 0, -sign * values, values**2)
    if np.abs(constants).sum() >= LARGEST_EXACT:
        return None
    first = np.append(np.full(len(columns), ONE), columns)
    coefficients = np.append(np.where(sign != 0, sign, -2 * values), sign == 0)
    row = Quadratics.from_terms(1, 0 * first, first, np.tile(columns, 2), coefficients)
    added = problem.auxiliaries
    return replace(
        problem,
        rows=Quadratics.stack([row, problem.rows]),
        row_lower=np.append(1 - constants.sum(), problem.row_lower),
        row_upper=np.append(np.inf, problem.row_upper),
        row_names=("pool", *problem.row_names),
        auxiliaries=added and replace(added, user_rows=added.user_rows + 1),
    )
