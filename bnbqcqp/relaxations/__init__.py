"""The ways to bound a box, and the choice between them."""

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.search.relaxator import Plan
from bnbqcqp.support.clock import Clock


def choose_plan(problem: Problem, options: Options, clock: Clock) -> Plan:
    """The first relaxator that takes the problem. Each loads only when asked, as its imports take time."""
    if problem.psd and options.uses("cover"):
        from bnbqcqp.relaxations import cover

        if plan := cover.plan(problem, options, clock):
            return plan
    if problem.psd or all((part.first == ONE).all() for part in problem.parts):
        return _linear(problem, options, clock)
    from bnbqcqp.relaxations import shor, sparse

    split = sparse.Split.of(problem, clock.time_limit)
    is_convex = sparse.needs_no_blocks(split) and options.uses("convex")
    if options.uses("shor") and not is_convex and (plan := shor.plan(problem, options, clock)):
        return plan
    return sparse.plan(split, options, clock, _linear) or _linear(problem, options, clock)


def _linear(problem: Problem, options: Options, clock: Clock) -> Plan:
    from bnbqcqp.relaxations import linear

    return linear.plan(problem, options, clock)
