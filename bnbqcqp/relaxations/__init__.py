"""The ways to bound a box, and the order in which the search tries them. See docs/internals/search.md."""

from collections.abc import Sequence

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.shapes import UNLIKELY, Offer, Shape
from bnbqcqp.search.relaxator import Plan, Relaxation
from bnbqcqp.support.clock import Clock


def choose_plan(
    problem: Problem, options: Options, clock: Clock, products: Sequence[tuple[str, str]] = ()
) -> Plan:
    """Each part loads only when it is asked for, as its imports take time."""
    if problem.psd and options.uses("cover"):
        from bnbqcqp.relaxations import cover

        if plan := cover.plan(problem, options, clock):
            return plan
    from bnbqcqp.pipeline import Pipeline

    relaxations = ranked_relaxations(problem, options, clock, products)
    return Plan(relaxations[0].description, Pipeline(problem, options, relaxations).parts)


def ranked_relaxations(
    problem: Problem, options: Options, clock: Clock, products: Sequence[tuple[str, str]] = ()
) -> list[Relaxation]:
    from bnbqcqp.relaxations import linear, shor, sparse

    shape = Shape.of(problem)
    lp = linear.offer(problem, shape, options, clock)
    if problem.psd or not len(shape.first):
        return [lp.relaxation]
    dense = shor.offer(problem, shape, options, products)
    dense_leads = dense is not None and dense.price < lp.price
    conic = sparse.offer(problem, options, dense_leads)
    offers = sorted((each for each in (conic, dense, lp) if each is not None), key=lambda each: each.price)
    return [each.relaxation._replace(wait=_wait(each, offers[0] is conic, each is lp)) for each in offers]


def _wait(offer: Offer, conic_leads: bool, is_lp: bool) -> float:
    """Structure says little about the sparse relaxation against the LP, so those two meet at the root."""
    if conic_leads and is_lp:
        return 0.0
    return UNLIKELY * offer.root_work if is_lp or conic_leads else offer.price
