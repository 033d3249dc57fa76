"""The share of a search that is done, and the time that the rest will take. Nothing depends on either."""

import math
from collections import deque
from typing import NamedTuple

from bnbqcqp.search.growth import nodes_left
from bnbqcqp.search.incumbent import Best
from bnbqcqp.search.tree import Tree

# The speed is that of this last share of the run, which leaves out presolve and a slow root.
RECENT = 0.3
# An estimate reads every open node, so the next one waits for this share of their number and of the time.
WAITING_SHARE = 0.01


class Estimate(NamedTuple):
    share_done: float | None = None
    seconds_left: float | None = None


class Forecast:
    """One thread calls `update`, and any may read `latest`."""

    def __init__(self) -> None:
        self.latest = Estimate()
        self._readings: deque[tuple[float, int]] = deque()  # of the clock and of the count of nodes

    def update(self, tree: Tree, best: Best, seconds: float) -> None:
        readings, processed = self._readings, tree.processed
        then, before = readings[-1] if readings else (-math.inf, -math.inf)
        if processed - before <= WAITING_SHARE * len(tree) or seconds - then < WAITING_SHARE * seconds:
            return
        readings.append((seconds, processed))
        while len(readings) > 2 and readings[1][0] <= (1 - RECENT) * seconds:
            readings.popleft()
        history, now = tree.growth(best.cutoff)
        left = nodes_left(history, now, best.cutoff, best.value)
        if left is None:
            self.latest = Estimate()
            return
        took, nodes = seconds - readings[0][0], processed - readings[0][1]
        self.latest = Estimate(now.nodes / (now.nodes + left), left * took / nodes if nodes else None)
