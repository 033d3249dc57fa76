"""The check on the other checks: no true bound on a box lies above the value of a feasible point in it.

A point is feasible only to a tolerance, so it may lie a little below a true bound. A row that is missed by m
can move a point by about sqrt(m), as x^2 <= 0 does, and the value that such a move gains is allowed for.
"""

import math

import numpy as np

from bnbqcqp.certify.feasibility import violation
from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Floats

# Each variable may have moved by this many times sqrt(m) of its size. No miss counts as less than rounding.
MOVE, LEAST_MISS = 100.0, 1e-16
# A point that misses by more may lie in a box that holds no feasible point, and so refutes no such claim.
EXACT_ENOUGH = 1e-9


def refutes(problem: Problem, x: Floats, bound: float) -> bool:
    """Whether x shows that `bound` is no lower bound on the objective (negated if it is maximised)."""
    value = (-1 if problem.maximize else 1) * problem.value(x)
    if not bound > value:
        return False
    miss = violation(problem, x)
    if bound == math.inf:
        return miss <= EXACT_ENOUGH
    size, share = np.abs(x), MOVE * math.sqrt(max(miss, LEAST_MISS))
    moved = size + share * (size + np.minimum(problem.upper - problem.lower, 1.0))
    terms, moved_terms = (np.abs(problem.objective.terms_at(at)).sum() for at in (size, moved))
    return share < 1 and bool(bound - value > moved_terms - terms + 10 * LEAST_MISS * terms)
