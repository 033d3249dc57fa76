"""The tree search with a relaxation of the caller's own, which a `Strategy` hands to `solve_with`."""

from bnbqcqp.engine import Strategy, general_strategy, solve_with
from bnbqcqp.pipeline import Pipeline
from bnbqcqp.presolve import Presolved
from bnbqcqp.search.relaxator import Goal, Node, Parts, Plan, Relaxation, Relaxator, Relaxed, Stalled

__all__ = [
    "Goal",
    "Node",
    "Parts",
    "Pipeline",
    "Plan",
    "Presolved",
    "Relaxation",
    "Relaxator",
    "Relaxed",
    "Stalled",
    "Strategy",
    "general_strategy",
    "solve_with",
]
