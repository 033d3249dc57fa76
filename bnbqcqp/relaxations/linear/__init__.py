"""The general relaxator: an LP relaxation with a column for each product, tightened by cuts."""

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.pseudocosts import Pseudocosts
from bnbqcqp.relaxations.linear.relaxator import LinearRelaxator
from bnbqcqp.search.relaxator import Plan
from bnbqcqp.support.clock import Clock

__all__ = ["plan"]


def plan(problem: Problem, options: Options, clock: Clock) -> Plan:
    formulation = Formulation(problem, options, clock)
    products = len(formulation.lifting.first)
    pseudocosts = Pseudocosts(problem.size)
    return Plan(
        f"LP relaxation with {products} product{'' if products == 1 else 's'}",
        lambda worker: LinearRelaxator(formulation, pseudocosts, options, clock, worker),
    )
