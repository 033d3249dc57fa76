"""The ways to bound a box, and the choice between them."""

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.search.relaxator import Plan
from bnbqcqp.support.clock import Clock


def choose_plan(problem: Problem, options: Options, clock: Clock) -> Plan:
    """The first relaxator that takes the problem. Each loads only when asked, as its imports take time."""
    if problem.psd and options.uses("cover"):
        from bnbqcqp.relaxations import cover

        if plan := cover.plan(problem, options, clock):
            return plan
    if problem.psd:
        return _linear(problem, options, clock)
    from bnbqcqp.relaxations import shor, sparse

    return (
        sparse.plan(problem, options, clock, _linear, only_convex=True)
        or (shor.plan(problem, options, clock) if options.uses("shor") else None)
        or sparse.plan(problem, options, clock, _linear)
        or _linear(problem, options, clock)
    )


def _linear(problem: Problem, options: Options, clock: Clock) -> Plan:
    from bnbqcqp.relaxations import linear

    return linear.plan(problem, options, clock)
