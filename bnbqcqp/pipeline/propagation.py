"""The reductions that a box gets before it is bounded."""

import numpy as np

from bnbqcqp.certify.decimals import whole_bounds
from bnbqcqp.certify.minimisers import LooseVariables
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.search.relaxator import Goal, Node
from bnbqcqp.tighten.propagation import Propagator


class Propagation:
    """It keeps no state, so the workers share one."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._integer, self._loose = problem.integer, LooseVariables(problem)
        self._propagator = Propagator(problem) if options.uses("propagation") else None

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        lower, upper = whole_bounds(self._integer, node.lower, node.upper)
        box = (lower, upper) if np.all(lower <= upper) else None
        if box is not None and self._propagator is not None:
            box = self._propagator.tighten(*box, goal.incumbent)
        if box is not None:
            box = self._loose.tighten(*box)
        return None if box is None else node._replace(lower=box[0], upper=box[1])
