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
    from bnbqcqp.relaxations import duality, linear, shor, sparse

    shape = Shape.of(problem)
    lp = linear.offer(problem, shape, options, clock)
    if problem.psd or not len(shape.first):
        return [lp.relaxation]
    dense = shor.offer(problem, shape, options, products)
    dense_leads = dense is not None and dense.price < lp.price
    conic = sparse.offer(problem, shape, options, dense_leads)
    offers = sorted(filter(None, (conic, dense, lp)), key=lambda each: each.price)
    offers += filter(None, [duality.offer(problem, options)])
    # Structure says little about the sparse relaxation against the LP, so those two meet at the root. Behind
    # the Shor relaxation, the LP comes the sooner, the more of the problem is linear.
    curved_share = len(shape.first) / (problem.size + problem.rows.count + len(shape.first))

    def wait(offer: Offer) -> float:
        if offers[0] is conic:
            return 0.0 if offer is lp else UNLIKELY * offer.root_work
        return UNLIKELY * offer.root_work * curved_share**2 if offer is lp else offer.price

    return [each.relaxation._replace(wait=wait(each)) for each in offers]
