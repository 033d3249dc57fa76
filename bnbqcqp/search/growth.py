"""How a tree has grown so far, and from that an estimate of the nodes that it still needs.

Let s be the open nodes over the processed ones. It starts at 1 and is 0 at the end. There are two trends, and
each is far too high where it does not apply, so the lesser is taken:

- s goes on falling in proportion to the nodes processed;
- so does the cube root of the gap. The gap itself falls by even steps in some trees and by even factors in
  others, and a root lies between the two.

Both are noisy. So the estimate is their geometric mean with what trees usually have left at the same s.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

# A stage is noted each time that the count of nodes has grown by this factor.
NOTING_FACTOR = 1.05
# A trend is measured on this last share of the nodes.
RECENT = 0.5
# A tree usually has (1 - s)^-USUAL_POWER nodes left for each open one. s counts up to the second number.
# The power, the next two numbers and the root were chosen on 35 trees, of designs and of general problems.
USUAL_POWER, LARGEST_SHARE = 1.7, 0.9
# The trend has this weight in the mean, and counts up to so many times the usual number.
TREND_WEIGHT, LONGEST_TREND = 0.25, 50.0
LEAST_NODES = 20


class Stage(NamedTuple):
    """A tree after so many nodes."""

    nodes: int
    open: int
    bound: float


def nodes_left(history: list[Stage], now: Stage, cutoff: float, value: float) -> float | None:
    """`value` is the incumbent's. None with too little to go by."""
    if now.nodes < LEAST_NODES or not history or not now.open or cutoff == math.inf:
        return None
    then = history[max(0, bisect_right(history, ((1 - RECENT) * now.nodes, math.inf)) - 1)]
    usual = now.open / (1 - min(now.open / now.nodes, LARGEST_SHARE)) ** USUAL_POWER
    trend = min(_by_open_nodes(then, now), _by_gap(then, now, cutoff, value), LONGEST_TREND * usual)
    return float(max(now.open, usual * (trend / usual) ** TREND_WEIGHT))


def _by_open_nodes(then: Stage, now: Stage) -> float:
    share = now.open / now.nodes
    fall = then.open / then.nodes - share
    return share * (now.nodes - then.nodes) / fall if fall > 0 else math.inf


def _by_gap(then: Stage, now: Stage, cutoff: float, value: float) -> float:
    if not -math.inf < then.bound < now.bound < value < math.inf:
        return math.inf
    before, root, last = np.cbrt(value - np.array([then.bound, now.bound, cutoff])).tolist()
    fall = before - root
    return max(0.0, root - last) * (now.nodes - then.nodes) / fall if fall > 0 else math.inf
