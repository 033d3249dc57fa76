"""How a tree has grown so far, and from that an estimate of the nodes that it still needs.

There are two estimates. Each is far too high where it does not apply, so the lesser is taken.

By depth: the open nodes are carried down the tree, each with as many children as recent nodes of its
depth had. Those had the worst bounds, so the count is reduced by the ratio of the open nodes' mean gap to
the tree's. This suits a search that clears wide regions while its bound hardly moves.

By gap: the count n of nodes grows like gap^-a, with an exponent a that is measured on the recent nodes. It
falls to 0 as the open nodes run out. If it does so linearly in log(gap), the search ends at
n (gap / final gap)^(a / 2) nodes. This suits a search that closes in on a minimum.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from bnbqcqp.search.relaxator import Node

# The bound is noted each time that the count of nodes has grown by this factor.
NOTING_FACTOR = 1.05
# Nodes of a wider gap had more children. Their counts fade with this power of the gap, by at most that much.
FADING, LEAST_KEPT = 6, 0.1
# The exponent is measured on this last share of the nodes.
RECENT = 0.3
# A depth starts with one imagined node, which has this share of the children of the depth above.
DECLINE = 0.7
LEAST_NODES = 20
# Without a gap to stop at, a search is taken to end at this share of the present one.
LEAST_GAP = 1e-9


@dataclass
class Growth:
    """`parents` counts nodes by depth, and `children` their children by the two depths."""

    nodes: int = 0
    bounds: list[tuple[int, float]] = field(default_factory=list)  # of the tree, after so many nodes
    parents: dict[int, float] = field(default_factory=dict)
    children: dict[tuple[int, int], float] = field(default_factory=dict)

    def count(self, depth: int, child_depths: Iterable[int]) -> None:
        self.nodes += 1
        self.parents[depth] = self.parents.get(depth, 0.0) + 1
        for child in child_depths:
            key = depth, max(child, depth + 1)
            self.children[key] = self.children.get(key, 0.0) + 1

    def note(self, bound: float, cutoff: float) -> None:
        nodes, earlier = self.bounds[-1] if self.bounds else (0, -math.inf)
        if self.nodes > NOTING_FACTOR * nodes:
            self.bounds.append((self.nodes, bound))
            if -math.inf < earlier < bound < cutoff < math.inf:
                kept = max(LEAST_KEPT, ((cutoff - bound) / (cutoff - earlier)) ** FADING)
                self.parents = {key: kept * count for key, count in self.parents.items()}
                self.children = {key: kept * count for key, count in self.children.items()}

    def add(self, other: "Growth") -> None:
        """Count the nodes of a search elsewhere. Its bounds are those of a part of the tree."""
        self.nodes += other.nodes
        for key, count in other.parents.items():
            self.parents[key] = self.parents.get(key, 0.0) + count
        for pair, count in other.children.items():
            self.children[pair] = self.children.get(pair, 0.0) + count

    def copy(self) -> "Growth":
        return Growth(self.nodes, self.bounds.copy(), self.parents.copy(), self.children.copy())

    def nodes_left(self, nodes: list[Node], bound: float, cutoff: float, value: float) -> float | None:
        """`nodes` are the open ones, and `value` is the incumbent's. None with too little to go by."""
        if self.nodes < LEAST_NODES or not self.bounds or not nodes or cutoff == math.inf:
            return None
        gap, share = value - bound, 1.0
        if 0 < gap < math.inf:
            share = sum(min(value - node.bound, gap) for node in nodes) / (gap * len(nodes))
        descendants = share * (self._by_depth([node.depth for node in nodes]) - len(nodes))
        return max(len(nodes), min(len(nodes) + descendants, self._by_gap(bound, cutoff, value)))

    def _by_depth(self, open_depths: list[int]) -> float:
        below: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)
        for (depth, child), count in self.children.items():
            below[depth].append((child, count))
        arriving: defaultdict[int, float] = defaultdict(float, Counter(open_depths))
        depth, total, ratio = min(arriving, default=0), 0.0, 2.0
        while arriving and total < math.inf:
            weight, imagined = self.parents.get(depth, 0.0) + 1, DECLINE * ratio
            shares = [(child, count / weight) for child, count in (*below[depth], (depth + 1, imagined))]
            nodes, ratio = arriving.pop(depth, 0.0), sum(share for _, share in shares)
            total += nodes
            for child, share in shares:
                if nodes * share > 1e-3:
                    arriving[child] += nodes * share
            depth += 1
        return total

    def _by_gap(self, bound: float, cutoff: float, value: float) -> float:
        nodes, earlier = self.bounds[max(0, bisect_left(self.bounds, ((1 - RECENT) * self.nodes,)) - 1)]
        gap = value - bound
        if not (0 < gap < value - earlier < math.inf):
            return math.inf
        exponent = math.log(self.nodes / nodes) / math.log1p((bound - earlier) / gap)
        rise = exponent / 2 * math.log(gap / max(value - cutoff, LEAST_GAP * gap))
        return self.nodes * math.expm1(rise) if rise < 100 else math.inf
