"""An LP with a column for each product, tightened by cuts. See docs/internals/linear-relaxation.md."""

from functools import cache
from typing import TYPE_CHECKING

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.shapes import Offer, Shape
from bnbqcqp.search.relaxator import Relaxation, Relaxator
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.words import plural

if TYPE_CHECKING:
    from bnbqcqp.relaxations.linear.formulation import Formulation

__all__ = ["offer"]


def offer(problem: Problem, shape: Shape, options: Options, clock: Clock) -> Offer:
    """Nothing is built, and HiGHS is not loaded, until the search asks for it."""

    @cache
    def formulation() -> "Formulation":
        from bnbqcqp.relaxations.linear.formulation import Formulation

        return Formulation(problem, options, clock)

    def make() -> Relaxator:
        from bnbqcqp.relaxations.linear.relaxator import LinearRelaxator

        return LinearRelaxator(formulation(), options, clock)

    lines = problem.size + problem.rows.count + len(shape.first)
    description = f"LP relaxation with {plural(len(shape.first), 'product')}"
    return Offer(Relaxation(description, make, 300 + 0.3 * lines**1.6), 3e3 + 10 * lines**1.5, 1.0)
