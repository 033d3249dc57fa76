"""The ways to bound a box, and the choice between them."""

from collections.abc import Sequence

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.search.relaxator import Plan
from bnbqcqp.support.clock import Clock


def choose_plan(
    problem: Problem, options: Options, clock: Clock, products: Sequence[tuple[str, str]] = ()
) -> Plan:
    """The first relaxator that takes the problem. Each loads only when asked, as its imports take time."""
    if problem.psd and options.uses("cover"):
        from bnbqcqp.relaxations import cover

        if plan := cover.plan(problem, options, clock):
            return plan
    if problem.psd or all((part.first == ONE).all() for part in problem.parts):
        return _linear(problem, options, clock)
    from bnbqcqp.relaxations import shor

    dense = shor.plan(problem, options, clock, products) if options.uses("shor") else None
    # An equation with a product is never convex.
    if dense and (problem.row_lower == problem.row_upper)[problem.rows.row[problem.rows.first != ONE]].any():
        return dense
    from bnbqcqp.relaxations import sparse

    split = sparse.Split.of(problem, clock.time_limit)
    if dense and not (sparse.needs_no_blocks(split) and options.uses("convex")):
        return dense
    return sparse.plan(split, options, clock, _linear) or _linear(problem, options, clock)


def _linear(problem: Problem, options: Options, clock: Clock) -> Plan:
    from bnbqcqp.relaxations import linear

    return linear.plan(problem, options, clock)
