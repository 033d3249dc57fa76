"""Which relaxation bounds the nodes: the first, until another achieves more for its work.

Each of the others gets one try, on the root's box, once the search has done the work that it waits for.
Gaps are taken to fall with the power `PACE` of the nodes, so the challenger wins if

    its gap * (its work for a node / the leader's) ** PACE  <  MARGIN * the gap that the leader has left.
"""

import math
import threading
from collections.abc import Sequence

from bnbqcqp.search.relaxator import Goal, Relaxation

# A node that costs a hundred times more must leave less than 40% of the gap.
PACE = 0.2
# A change throws the tree away, so a tie goes to the leader.
MARGIN = 0.8
# While the gap is below this share of the incumbent, a challenger waits for this many nodes, and so many
# times as long.
NARROW_GAP, PATIENCE = 0.01, 20
# While the leader has no bound, the waits are shorter by this factor.
HASTE = 40
# Without an incumbent, a gap is taken to be this share of the size of the bound.
BLIND_GAP = 0.1


class Choice:
    """The workers share it. Relaxations are known by their places in the list."""

    def __init__(self, relaxations: Sequence[Relaxation]) -> None:
        self.relaxations, self.leader = relaxations, 0
        self._untried = sorted(range(1, len(relaxations)), key=lambda k: relaxations[k].wait)
        self._work, self._nodes = 0.0, 0
        self._lock = threading.Lock()

    def count(self, work: float) -> None:
        self._work, self._nodes = self._work + work, self._nodes + 1

    def challenger(self, bound: float, goal: Goal) -> int | None:
        """The relaxation whose try has come, if any. `bound` is the leader's."""
        untried = self._untried[:1]
        if not untried:
            return None
        wait = self.relaxations[untried[0]].wait / (HASTE if bound == -math.inf else 1)
        if self._work < wait:
            return None
        is_narrow = goal.incumbent - bound < NARROW_GAP * abs(goal.incumbent)
        if is_narrow and (self._nodes <= PATIENCE or self._work < PATIENCE * wait):
            return None
        with self._lock:
            return self._untried.pop(0) if self._untried[:1] == untried else None

    def judge(self, challenger: int, bound: float, to_beat: float, goal: Goal) -> bool:
        """Whether the challenger's bound makes it the leader."""
        best = max(bound, to_beat)
        aim = goal.cutoff if goal.cutoff < math.inf else best + BLIND_GAP * abs(best)
        cost = self.relaxations[challenger].node_work / self.relaxations[self.leader].node_work
        wins = bound >= goal.cutoff or (aim - bound) * cost**PACE < MARGIN * (aim - to_beat)
        if wins:
            self.leader = challenger
        return wins

    def successor(self, failed: tuple[int, ...]) -> int | None:
        """The relaxation for a node on which these have stalled."""
        others = (k for k, each in enumerate(self.relaxations) if each.takes_over and k not in failed)
        return next(others, None)
