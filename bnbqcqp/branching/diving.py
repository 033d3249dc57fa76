"""When a worker takes a child at once, instead of the open node with the lowest bound."""

import math

from bnbqcqp.search.relaxator import Goal, Node
from bnbqcqp.support.jit import kernel

# A dive goes on while the child's bound lies in this lowest share of the gap.
DIVE_SHARE = 0.3
# The nodes of diving that each best node pays for, without a point and with one, and the most that are saved.
DIVE_BLIND, DIVE_INFORMED, DIVE_SAVINGS = 40, 10, 200


class Diver:
    """Dives find points. They are paid for by the nodes that raise the bound."""

    def __init__(self) -> None:
        self._credit = 0

    def dives(self, child: Node, goal: Goal) -> bool:
        if is_near(child.bound, goal.bound, goal.cutoff) and child.bound > -math.inf and self._credit > 0:
            self._credit -= 1
            return True
        self._credit = min(self._credit + (DIVE_BLIND if goal.point is None else DIVE_INFORMED), DIVE_SAVINGS)
        return False


@kernel
def is_near(bound: float, least: float, cutoff: float) -> bool:
    """Whether a child's bound lies near enough to the tree's for a dive."""
    return cutoff == math.inf or bound - least <= DIVE_SHARE * (cutoff - least)
