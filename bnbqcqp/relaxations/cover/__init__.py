"""The relaxation for PSD-constrained problems that are convex once a few bounded variables are fixed.

Those variables are a vertex cover of the graph of products, called the cover. The search splits them alone.
"""

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.cover.problem_relaxator import plan_on_cover
from bnbqcqp.relaxations.cover.structure import find_cover
from bnbqcqp.search.relaxator import Plan
from bnbqcqp.support.clock import Clock

# Beyond these, one step of one node takes seconds: the cover's size, and the rows that one matrix couples.
LARGEST_COVER = 24
LARGEST_COUPLING = 2500


def plan(problem: Problem, options: Options, clock: Clock) -> Plan | None:
    cover = find_cover(problem)
    if cover is None or len(cover.variables) > LARGEST_COVER:
        return None
    size = len(cover.variables)
    if size and (size + 1) * max(block.entries.count for block in problem.psd) > LARGEST_COUPLING:
        return None
    return plan_on_cover(problem, cover, options)
